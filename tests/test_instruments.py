"""Cone beams, flat detectors, lenses and scanners' own files. See docs/instruments.md."""

import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from instruments import TURN, Instrument, detail_of, write_counts
from plates import LEVEL, Plate, bead, detail, grainy, truth_of
from support import distance, lamino, read, recon, refused, write

PLATE = grainy(reach=110)
CONE = Instrument(source=150)
TILT = "--lamino-angle 30"


@pytest.fixture(scope="module")
def cone_views():
    return CONE.views(PLATE)


@pytest.fixture(scope="module")
def in_parallel_beam(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("parallel"))
        return detail_of(PLATE, f"{write_counts(Instrument().views(PLATE))} {TILT}")


def test_a_cone_beam_gives_the_sample_in_its_own_frame(cone_views, in_parallel_beam):
    volume, stats = recon(f"{write_counts(cone_views)} {TILT} {CONE.flags()}")
    assert detail(volume, truth_of(PLATE, volume)) > in_parallel_beam - 0.02 and not stats["warnings"]
    assert stats["voxel_size_um"] == pytest.approx(2) and stats["cone_distances_mm"] == [0.3, 1.2]
    below, above = (volume[len(volume) // 2 + z, 16:48, 16:48].mean() for z in (-4, 4))
    # In the solver's perspective they differ by 11 %.
    assert abs(below - above) < 0.05 * LEVEL and abs(stats["slab"][0] + 7.5) <= 1.5


@pytest.mark.parametrize("flags", ["--method fbp", "--shape slab", "--shape 9,20,31", "--binning 1"])
def test_any_part_of_a_cones_volume(cone_views, flags):
    run = f"{write_counts(cone_views)} {TILT} {CONE.flags()}"
    volume, stats = recon(f"{run} {flags}")
    if "binning" in flags:
        assert stats["voxel_size_um"] == pytest.approx(4) and not stats["warnings"]
        return
    whole = truth_of(PLATE, np.zeros((64, 64, 64)))
    top, left = 31 - (volume.shape[1] - 1) // 2, 32 - volume.shape[2] // 2
    sides = [slice(first, first + count) for first, count in zip((top, left), volume.shape[1:], strict=True)]
    slices = np.arange(len(volume)) + stats["z_offset"]
    found, wanted = volume[abs(slices) < 7], whole[32 + slices[abs(slices) < 7]][:, sides[0], sides[1]]
    found, wanted = (part - part.mean((1, 2), keepdims=True) for part in (found, wanted))
    assert np.corrcoef(found.ravel(), wanted.ravel())[0, 1] > 0.8


@pytest.mark.parametrize(("tilt", "sense"), [(30, 1), (-34, 1), (30, -1)])
def test_a_cones_pose_is_found_and_its_volume_is_no_mirror_image(tilt, sense):
    cone = Instrument(tilt, source=150)
    write_counts(cone.views(PLATE, np.array([28, 34.3])))
    with h5py.File("scan.h5", "r+") as file:
        file["exchange/theta"][:] = sense * TURN
    volume, stats = recon(f"scan.h5 {cone.flags()}")
    # In a parallel beam too, the search is 0.4° off on so small and smooth a plate.
    assert abs(stats["lamino_angle"] - tilt) < 0.5 and abs(stats["rotation_axis"] - 34.3) < 0.2
    assert detail(volume, truth_of(PLATE, volume)) > 0.9


def test_a_cones_findings_and_checkpoint_give_its_volume_again(cone_views):
    run = f"{write_counts(cone_views)} {CONE.flags()} --iterations 3"
    wanted, _ = recon(f"{run} --checkpoint kept")
    Path("out.json").rename("found.json")
    assert distance(recon(f"{run} --findings found.json")[0], wanted) < 1e-5
    assert distance(recon(f"{run} --checkpoint kept --resume")[0], wanted) < 1e-5
    lamino(f"try scan.h5 {TILT} {CONE.flags()} --center-search-width 1 -o tried")


@pytest.mark.parametrize("instrument", [CONE, Instrument(50, 64, is_flat=True)])
def test_motion_is_found_in_the_detectors_own_pixels(instrument):
    shifts = np.random.default_rng(3).normal(0, 1, (len(TURN), 2))
    middle = np.array([instrument.rows // 2, 32])
    scan = write_counts(instrument.views(PLATE, middle + shifts))
    found = np.array(recon(f"{scan} --lamino-angle {instrument.tilt} {instrument.flags()}")[1]["shifts"])
    # What only moves the sample is not found, and is the same in neighbouring views.
    assert np.diff(found - shifts, axis=0).std() < 0.2


def test_a_cone_that_is_not_mentioned_is_named(cone_views):
    assert "--source-distance" in recon(f"{write_counts(cone_views)} {TILT}")[1]["warnings"][0]


def test_what_cannot_be_an_instrument_is_refused(cone_views):
    run = f"recon {write_counts(cone_views)}"
    refused(f"{run} --lamino-angle 5 {CONE.flags()}", "at least 11.7°", "--detector-distance none")
    refused(f"{run} --detector-distance 5", "needs --source-distance")
    refused(f"{run} --source-distance 9 --detector-distance 5 --pixel-size 1", "both count from the source")
    refused(f"{run} --source-distance 1 --detector-distance 5", "--pixel-size")
    refused(f"{run} --detector-plane parallel", "--lamino-angle")
    assert "ignored" in lamino(f"{run} {TILT} --source-distance 36 --method fbp").stderr


@pytest.mark.parametrize("source", [np.inf, 200])
def test_a_detector_that_is_parallel_to_the_plate(source):
    upright = detail_of(PLATE, f"{write_counts(Instrument(50, 64).views(PLATE))} --lamino-angle 50")
    flat = Instrument(50, 64, source=source, is_flat=True)
    found = detail_of(PLATE, f"{write_counts(flat.views(PLATE))} --lamino-angle 50 {flat.flags()}")
    assert found > upright - 0.015


@pytest.mark.parametrize(
    "instrument", [CONE, Instrument(50, is_flat=True), Instrument(-40, source=90, is_flat=True)]
)
def test_projecting_follows_the_rays(instrument):
    beads: Plate = bead((3, -9, 14), 2) + bead((-5, 12, -6), 2)
    wanted = replace(instrument, reach=18).views(beads)
    write("like.h5", data=wanted, theta=TURN)
    write("volume.h5", data=beads.volume(24, 48))
    lamino(
        f"project volume.h5 --like like.h5 --lamino-angle {instrument.tilt} {instrument.flags()} -o views.h5"
    )
    # Linear interpolation blurs a bead of two voxels by this much.
    assert distance(read("views.h5"), wanted) < 0.04


def scanner_folder(views, white):
    Path("scan").mkdir()
    for number, view in enumerate(views, 1):
        counts = np.random.default_rng(number).poisson(8000 * np.exp(-view)) * (white / 8000)
        tifffile.imwrite(f"scan/board_{number:04}.tif", counts.astype("u2"))


NIKON = (
    "[XTekCT]\r\nName=board\r\nSrcToObject=0,3\r\nSrcToDetector=1.2\r\nDetectorPixelSizeX=0.008\r\n"
    "WhiteLevel=60000\r\nInitialAngle=0\r\nAngularStep={step}\r\n"
)
BRUKER = (
    "[System]\nCamera Pixel Size (um)=4\n[Acquisition]\n"
    "Object to Source (mm)=0.3\nCamera to Source (mm)=1.2\n"
    "Image Pixel Size (um)=2.0\nDepth (bits)=16\nOptical Axis (line)= 28\nRotation Step (deg)=4.500\n"
)


@pytest.mark.parametrize("form", ["xtekct", "list of angles", "log"])
def test_a_scanners_own_file_gives_the_geometry(cone_views, in_parallel_beam, form):
    scanner_folder(cone_views, 65535 if form == "log" else 60000)
    named = Path("scan/board_.log" if form == "log" else "scan/board.xtekct")
    named.write_text(BRUKER if form == "log" else NIKON.format(step=4.5 if form == "xtekct" else 1))
    if form == "list of angles":
        lines = "".join(f"{number}\t{angle}\t0.1\n" for number, angle in enumerate(TURN, 1))
        Path("scan/_ctdata.txt").write_text(f"Projections: 80\n\nProjection\tAngle(deg)\tTime(s)\n{lines}")
    for scan in ["scan", named]:
        assert detail_of(PLATE, f"{scan} {TILT}") > in_parallel_beam - 0.02
    said = lamino(f"recon scan {TILT} --method fbp --detector-distance 2.4").stderr
    assert named.name in said and "2.4 mm to the detector, so a pixel is 1 µm" in said
    assert recon(f"scan {TILT} --method fbp --detector-distance none")[1]["cone_distances_mm"] is None


def test_counts_that_are_given_as_line_integrals_get_a_warning(cone_views):
    write("scan.h5", data=8000 * np.exp(-cone_views), theta=TURN)
    assert (
        "in place of --minus-log false"
        in lamino(f"recon scan.h5 {TILT} --minus-log false --method fbp").stderr
    )


def test_a_step_that_does_not_divide_the_turn(cone_views):
    np.savetxt("angles.txt", np.arange(0, 360, 4.53))
    run = f"{write_counts(cone_views)} {TILT} --method fbp --correct-angles none --angles"
    assert distance(recon(f"{run} 0:360:4.53")[0], recon(f"{run} angles.txt")[0]) < 1e-5


def test_the_distortion_of_a_lens(in_parallel_beam):
    factor, centre = 3 / 32**3, np.array([26.0, 33.0])
    seen = np.stack(np.indices((56, 64)), -1) - centre
    straight = seen
    for _ in range(30):
        straight = seen / (1 + factor * (straight**2).sum(-1, keepdims=True))
    fine = Instrument(rows=56, columns=64).views(PLATE)
    # A smooth view's Fourier series gives it between its pixels. The mirror images keep its edges smooth.
    whole = np.pad(fine, ((0, 0), (0, 56), (0, 64)), "symmetric")
    waves = [
        np.exp(2j * np.pi * np.outer((straight + centre)[..., axis], np.fft.fftfreq(count)))
        for axis, count in enumerate(whole.shape[1:])
    ]
    bent = [((waves[0] @ np.fft.fft2(view)) * waves[1]).sum(1).real / view.size for view in whole]
    run = f"{write_counts(np.reshape(bent, fine.shape))} {TILT}"
    Path("lens.txt").write_text(f"xcenter = 33\nycenter : 26\nfactor0 = 1\nfactor1 = 0\nfactor2 = {factor}\n")
    Path("lens.json").write_text(json.dumps({"xcenter": 33, "ycenter": 26, "list_fact": [1, 0, factor]}))
    found = [detail_of(PLATE, f"{run} --distortion lens.{ending}") for ending in ["txt", "json"]]
    assert found[0] == found[1] > in_parallel_beam - 0.01 > detail_of(PLATE, run)
    Path("lens.txt").write_text("xcenter = 33\nfactor0 = 1\n")
    refused(f"recon {run} --distortion lens.txt", "lens.txt", "has no ycenter")


@pytest.mark.parametrize("instrument", ["--cone", "--mosaic"])
def test_the_demo_makes_each_and_says_how_to_reconstruct_it(instrument):
    advice = lamino(f"demo --plate --size 80 --scan-only {instrument} -o .").stdout.split(
        "try: lamino recon"
    )[1]
    volume, stats = recon(f"{advice} --shape 27,80,80")
    truth = read("truth.h5")
    first = 13 - len(truth) // 2
    assert detail(volume[first : first + len(truth)], truth) > 0.95 and not stats["warnings"]
