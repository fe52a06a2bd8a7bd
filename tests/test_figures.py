"""From a volume to a figure: regions, unbent plates, layers, the resolution, units, and repeating a run."""

import json
import os
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from instruments import Instrument, write_counts
from plates import LEVEL, centred, detail, grainy, write_scan
from real_plates import RealPlate, expose, line_integrals, look_up, textured, tracks
from support import GEOMETRY, distance, lamino, read, recon, refused

RUN = f"scan.h5 {GEOMETRY}"
REAL = "real.h5 --lamino-angle 30 --rotation-axis 32"


def part_of(whole, centre, shape):
    (z, y, x), (slices, rows, columns) = centre, whole.shape
    first = [
        slices // 2 + z - shape[0] // 2,
        (rows - 1) // 2 - y - (shape[1] - 1) // 2,
        columns // 2 + x - shape[2] // 2,
    ]
    return whole[tuple(slice(start, start + side) for start, side in zip(first, shape, strict=True))]


def region(run, centre, shape):
    return recon(f"{run} --centre={','.join(map(str, centre))} --shape {','.join(map(str, shape))}")


def test_a_region_of_a_wide_plate_is_solved_alone_and_is_that_part_of_the_whole():
    run = write_scan(grainy(3.0, reach=230, slope=0.05), size=192, rows=128, views=200)
    whole, stats = recon(run)
    assert stats["tiles"] > 1
    for centre, shape in [((5, 40, -31), (24, 32, 33)), ((0, -45, 20), (31, 41, 28))]:
        found, stats = region(run, centre, shape)
        wanted = part_of(whole, centre, shape)
        assert stats["centre"] == list(centre[1:]) and np.prod(stats["solved_shape"][1:]) < 192**2 / 5
        # Neighbouring tiles of a whole run agree no better where they overlap.
        assert np.corrcoef(found.ravel(), wanted.ravel())[0, 1] > 0.99 and distance(found, wanted) < 0.06


@pytest.mark.parametrize(("words", "tolerance"), [("--method fbp", 0.005), ("--tile-size 64", 0.06)])
def test_a_region_in_a_cone_beam(words, tolerance):
    cone = Instrument(rows=80, columns=112, source=400)
    run = f"{write_counts(cone.views(grainy()))} --lamino-angle 30 --rotation-axis 56{cone.flags()} {words}"
    wanted = part_of(recon(run)[0], (2, -19, 21), (13, 20, 17))
    # Mapping back rounds each place to 1/64 of a voxel, and the tiles of the two runs differ.
    assert distance(region(run, (2, -19, 21), (13, 20, 17))[0], wanted) < tolerance


@pytest.mark.parametrize("method", ["tv", "fbp"])
def test_a_region_of_a_sample_that_stays_in_view_is_cut_from_the_whole(scan, method):
    whole, _ = recon(f"{RUN} --method {method}")
    found, _ = region(f"{RUN} --method {method}", (1, 8, -7), (9, 14, 15))
    # FBP pads fewer slices less.
    assert distance(found, part_of(whole, (1, 8, -7), (9, 14, 15))) < (1e-6 if method == "tv" else 0.01)


def sagging(y, x):
    return -7.5 + 5 * np.sin(x / 29 + y / 100) + 4 * np.cos(y / 21) - 3


@pytest.mark.parametrize("seed", [1, 2])
def test_an_unbent_plate_has_nearly_the_detail_of_one_that_was_never_bent(seed):
    level = RealPlate(textured(seed))
    expose(line_integrals(level))
    never_bent, _ = recon(REAL)
    expose(line_integrals(RealPlate(textured(seed), lower=sagging)))
    unbent, stats = recon(f"{REAL} --flatten")
    assert len(unbent) < 24 and stats["flatten"] and stats["z_offset"] == -(len(unbent) // 2)
    best = detail(never_bent, level.volume(len(never_bent), 64))
    assert detail(unbent, level.volume(len(unbent), 64)) > best - 0.06
    assert np.array_equal(
        region(f"{REAL} --flatten", (2, 9, -8), (5, 20, 21))[0], part_of(unbent, (2, 9, -8), (5, 20, 21))
    )


def test_a_level_plate_keeps_its_slices():
    expose(line_integrals(RealPlate(textured())))
    whole, _ = recon(f"{REAL} --slab=-7:8")
    unbent, _ = recon(f"{REAL} --slab=-7:8 --flatten")
    assert np.allclose(unbent, part_of(whole, (1, 0, 0), unbent.shape), atol=1e-6 * LEVEL)


@pytest.mark.parametrize("seed", [1, 2])
def test_each_layer_of_a_bent_chip_is_written_once(seed):
    patterns = [
        contrast * tracks(10 * seed + number, width)
        for number, (contrast, width) in enumerate([(2, 1.3), (1, 1.8), (2.5, 2.4), (1.5, 3.2)])
    ]
    stack = [layer for pattern in patterns for layer in (pattern, None, None)][:-2]
    expose(
        line_integrals(
            RealPlate(stack, lower=lambda y, x: sagging(y, x) + 0.08 * y, thickness=lambda y, x: 18.0)
        )
    )
    volume, stats = recon(f"{REAL} --layers layers --pixel-size 2")
    assert sorted(os.listdir("layers")) == [f"layer_00{number}.tiff" for number in range(1, 5)]
    assert (
        len(stats["layers"]) == 4
        and len(volume) == 74
        and Path("out.html").read_text().count('alt="Layer') == 4
    )
    y, x = np.meshgrid(centred(64)[::-1], centred(64), indexing="ij")
    for number, pattern in enumerate(patterns, 1):
        image = tifffile.imread(f"layers/layer_00{number}.tiff")
        # Another layer's pattern gives about 0. The broadest lies partly in the cone.
        assert detail(image[None], look_up(pattern, y, x)[None]) > 0.75
    refused(f"recon {REAL} --layers layers -o other.h5", "layers: already exists")


def period_against(truth, found):
    """Where the correlation of frequencies within 30° of the plane falls to 1/2."""
    fades = [np.minimum(np.hanning(side + 2)[1:-1] * 3, 1) for side in truth.shape]
    fade = np.einsum("i,j,k->ijk", *fades)
    one, other = (
        np.fft.fftn((volume - volume.mean((1, 2), keepdims=True)) * fade) for volume in (truth, found)
    )
    kz, ky, kx = np.meshgrid(*map(np.fft.fftfreq, truth.shape), indexing="ij")
    shells = np.where(
        abs(kz) < 0.58 * np.hypot(ky, kx), np.round(32 * np.sqrt(kz**2 + ky**2 + kx**2)), 0
    ).astype(int)
    product, *powers = (
        np.bincount(shells.ravel(), values.real.ravel())[2:17]
        for values in (one * other.conj(), abs(one) ** 2, abs(other) ** 2)
    )
    correlation = product / np.sqrt(powers[0] * powers[1])
    outside = np.argmax(correlation < 0.5)
    return 32 / (2 + np.interp(0.5, correlation[[outside, outside - 1]], [outside, outside - 1]))


@pytest.mark.parametrize("blur", [0, 1])
def test_the_resolution_is_that_against_the_truth_whatever_the_smoothing(blur):
    plate = RealPlate(textured(3))
    integrals = line_integrals(plate)
    periods = []
    for photons in [300, 2000, 15000]:
        expose(integrals, photons=photons, blur=blur)
        volume, stats = recon(f"{REAL} --resolution")
        periods.append(stats["resolution"]["in_plane"]["period"])
        truth, found = (
            part_of(one, (0, 0, 0), (26, 44, 44)) for one in (plate.volume(len(volume), 64), volume)
        )
        assert periods[-1] == pytest.approx(period_against(truth, found), rel=0.2)
        assert stats["resolution"]["in_depth"]["period"] > 2
    assert periods == sorted(periods, reverse=True)
    assert recon(f"{REAL} --resolution --smoothing 8")[1]["resolution"] == stats["resolution"]


def test_noise_has_no_resolution():
    expose(np.full((80, 64, 64), 0.4))
    _, stats = recon(f"{REAL} --resolution --method fbp")
    assert [found["period"] for found in stats["resolution"].values()] == [None, None]


def test_lengths_and_values_with_units(scan):
    wanted, _ = recon(f"{RUN} --binning 1 --centre 1,-2,3 --shape 8,10,12 --bounds=-6:6")
    lengths = "--centre 5,-10,15um --shape 40um,0.05mm,60000nm --bounds=-30:30µm"
    found, stats = recon(f"{RUN} --binning 1 --pixel-size 2.5 {lengths} --unit per-cm")
    assert np.allclose(found, wanted / 5e-4, rtol=1e-6) and stats["unit"] == "1/cm"
    with h5py.File("out.h5") as file:
        assert file["exchange/data"].attrs["units"] == "1/cm"
    page = Path("out.html").read_text()
    assert "attenuation per cm" in page and re.search(
        r'class="scale"><span style="width:33.33%"></span>20 µm', page
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--centre 0,5,5", "needs --shape"),
        ("--centre 0,0,20 --shape 8,16,16", "X = 12 to 27, but the detector sees only -24 to 23"),
        ("--center 24.5 --shape 8,8,8", "Z, Y and X"),
        ("--shape 10,20,20um", "--pixel-size"),
        ("--shape 10um,20,20 --pixel-size 1", "--shape"),
        ("--shape 1,20,20nm --pixel-size 1", "from 1 up"),
        ("--unit per-cm", "--pixel-size"),
        ("--flatten --slab none", "--slab none"),
        ("--dtype uint16 -o volume.npy", ".npy cannot"),
        ("--layers .", "scan.h5"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(scan, words, cause):
    refused(f"recon {RUN} {words}", cause)


FORMATS = ["v.h5", "v.zarr", "v.tiff", "v.ome.tiff", "slices/"]


def stored_numbers(name):
    if name.endswith(".h5"):
        return read(name)
    if name.endswith(".zarr"):
        return zarr.open(name, mode="r")["0"][...]
    return tifffile.imread(sorted(Path(name).glob("*.tiff")) if name.endswith("/") else name)


@pytest.mark.parametrize("name", FORMATS)
def test_whole_numbers_come_with_their_scale_and_every_format_repeats_its_run(scan, name):
    run = f"{RUN} --method fbp --pixel-size 2"
    wanted, _ = recon(run)
    lamino(f"recon {run} --dtype uint16 --unit per-cm -o {name} --stats v.json")
    stats = json.loads(Path("v.json").read_text())
    numbers = stored_numbers(name)
    assert numbers.dtype == np.uint16 and numbers.max() > 65000
    values = numbers * stats["scale_factor"] + stats["add_offset"]
    assert abs(values - wanted / 2e-4).max() < 0.51 * stats["scale_factor"]
    for volume, views in [(name, "back.h5"), ("out.h5", "wanted.h5")]:
        lamino(f"project {volume} --like {RUN} -o {views}")
    assert distance(read("back.h5"), read("wanted.h5")) < 1e-4
    assert np.array_equal(recon(f"--config {name}")[0], numbers)


@pytest.mark.parametrize(
    "words",
    [
        "",
        "--auto --lamino-angle 24 --smoothing 2 --flatten",
        "--lamino-angle 25 --config options.toml",
        "--lamino-angle 25 --motion shifts.txt --model exact --iterations 5",
    ],
)
def test_a_run_is_repeated_from_its_volume_bit_for_bit(monkeypatch, words):
    write_scan(grainy())
    Path("options.toml").write_text(
        'exclude-views = "3,10-12"\nflat-linear = false\nbinning = 1\nangles = "angles.txt"'
    )
    np.savetxt("angles.txt", np.arange(80) * 4.5)
    np.savetxt("shifts.txt", np.random.default_rng(0).normal(0, 0.3, (80, 2)))
    wanted, _ = recon(f"plate.h5 {words}")
    for name in ["options.toml", "shifts.txt"]:
        os.remove(name)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    for record in ["../out.h5", "../out.json"]:
        assert np.array_equal(recon(f"--config {record}")[0], wanted)


def test_a_record_lends_its_options_to_another_scan_and_gives_way_to_flags(scan):
    lamino(f"recon {RUN} --method fbp --binning 1 -o first.h5")
    run = write_scan(grainy())
    found, _ = recon(f"{run} --rotation-axis 32 --config first.h5")
    assert np.array_equal(found, recon(f"{run} --rotation-axis 32 --method fbp --binning 1")[0])
    refused("recon --config first.h5 -o first.h5 --overwrite", "first.h5")
    shutil.copy(Path(__file__).parent / "formats/outputs-1/volume.h5", "old.h5")
    refused("recon --config old.h5", "no options", "recon")


def test_the_report_steps_through_every_slice_of_the_sample_in_its_own_greys():
    run = write_scan(grainy(thickness=35, contrast=0.3), rows=96)
    _, stats = recon(run)
    page = Path("out.html").read_text()
    first, last = (z - stats["z_offset"] for z in stats["slab"])
    assert [int(z) for z in re.findall(r'alt="z = (\d+)"', page)] == list(
        range(first, last + 1)
    ) and last - first > 30
    black, white = map(float, re.search(r"Black is (\S+) and white (\S+),", page).groups())
    assert 0.3 * LEVEL < black < LEVEL < white < 2 * LEVEL
    assert "from 80 views, taken at a laminography angle of 25°" in page


def test_a_sweep_names_its_files_in_their_order(scan):
    lamino(f"try {RUN} --sweep tilt --values=20,-20,9.5 -o tilts")
    assert sorted(os.listdir("tilts")) == [
        "sheet.png",
        "tilt_001_-20.00.tiff",
        "tilt_002_9.50.tiff",
        "tilt_003_20.00.tiff",
    ]
    said = lamino(f"try {RUN} --sweep smoothing --values 1,4 --nsino 0.5 -o smooth").stderr
    wanted, _ = recon(f"{RUN} --smoothing 4")
    assert "smoothing 1.000 (found)" in said
    assert np.array_equal(tifffile.imread("smooth/smoothing_4.000.tiff").squeeze(), wanted[len(wanted) // 2])
