"""Each preparation against the same thing done in NumPy, or against a scan that never had the fault."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from support import (
    AXIS,
    BALLS,
    GEOMETRY,
    TILT,
    distance,
    lamino,
    line_integrals,
    raw_scan,
    recon,
    refused,
    write,
)

FBP = f"{GEOMETRY} --method fbp"
STRIPED = "--remove-stripe-method none"


def integrals(scan):
    dark = scan["data_dark"].mean(0)
    return -np.log((scan["data"] - dark) / (scan["data_white"].mean(0) - dark))


def by_hand(views, theta, axis=AXIS):
    write("other.h5", data=views, theta=theta)
    return recon(f"other.h5 --minus-log false {FBP} --rotation-axis {axis}")[0]


def test_ranges_and_binning_keep_the_axis_in_raw_pixels(scan):
    ranges = "--start-row 2 --end-row 35 --start-column 3 --end-column -1 --start-proj 4 --end-proj 58"
    left_out = "--exclude-views 9,20-22 --blocked-views [[3.1,3.3]]"
    volume, stats = recon(f"scan.h5 {FBP} {ranges} {left_out} --binning 1 --pixel-size 0.7")
    views = [view for view in range(4, 58) if view not in (9, 20, 21, 22, 30, 31)]
    binned = integrals(scan)[views, 2:34, 3:47].reshape(-1, 16, 2, 22, 2).mean((2, 4))
    assert distance(volume, by_hand(binned, scan["theta"][views], (AXIS - 3.5) / 2)) < 1e-4
    assert (stats["rotation_axis"], stats["voxel_size_um"], stats["preparing"]["binning"]) == (AXIS, 1.4, 1)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--end-row 37", "--end-row 37"),
        ("--start-proj 60", "--start-proj 60"),
        ("--start-column 30", "from 30 to 47"),
        ("--binning 6", "--binning"),
        ("--exclude-views 60", "view 60"),
        ("--exclude-views 0-59", "no view"),
        ("--blocked-views [1,2,3]", "pairs"),
        ("--retrieve-phase-method paganin", "--energy"),
        ("--retrieve-phase-method paganin --energy 20 --propagation-distance 9", "--pixel-size"),
    ],
)
def test_refusals(scan, flags, cause):
    refused(f"recon scan.h5 {FBP} {flags}", cause)


def test_zingers(scan):
    wanted, rng = recon(f"scan.h5 {FBP}")[0], np.random.default_rng(2)
    for name in ["data", "data_white", "data_dark"]:
        scan[name][rng.random(scan[name].shape) < 0.002] = 65000
    write("other.h5", **scan)
    # The median brings in a neighbour's gain, which differs by up to a fifth here.
    cleaned = recon(f"other.h5 {FBP} {STRIPED} --dezinger 3 --dezinger-threshold 15000")[0]
    untouched = recon(f"other.h5 {FBP} {STRIPED} --dezinger none")[0]
    assert distance(cleaned, wanted) < 0.15 * distance(untouched, wanted)


SQUARED = np.fft.fftfreq(36)[:, None] ** 2 + np.fft.fftfreq(48) ** 2


def blurred(theta):
    """Views that are smooth enough to be differentiated and interpolated."""
    return np.fft.ifft2(np.fft.fft2(line_integrals(theta)) * np.exp(-20 * SQUARED)).real


def test_paganin_undoes_propagation(scan):
    """The transport of intensity in a sample of one material is `(1 - δ z / μ ∇²) transmission`."""
    wanted = blurred(scan["theta"]) / 4
    wavelength, distance_m, pixel, delta_beta = 12.398e-10 / 25, 0.04, 1.5e-6, 30
    delta_over_mu = delta_beta * wavelength / (4 * np.pi)
    fringes = 1 + delta_over_mu * distance_m * (2 * np.pi / pixel) ** 2 * SQUARED
    write("scan.h5", theta=scan["theta"], data=np.fft.ifft2(np.fft.fft2(np.exp(-wanted)) * fringes).real)
    wanted, run = by_hand(wanted, scan["theta"]), f"scan.h5 {FBP} --retrieve-phase-method paganin"
    run += " --energy 25 --propagation-distance 40 --pixel-size 1.5"
    assert distance(recon(f"scan.h5 {FBP}")[0], wanted) > 0.3
    for material in ["--retrieve-phase-delta-beta 30", f"--retrieve-phase-alpha {1 / (4 * np.pi**2 * 30)}"]:
        assert distance(recon(f"{run} {material}")[0], wanted) < 0.01


def test_roll(scan):
    views = blurred(scan["theta"]).astype("f4")
    rolled = [Image.fromarray(view).rotate(-6, Image.Resampling.BILINEAR) for view in views]
    wanted = by_hand(views, scan["theta"])
    by_hand(np.stack(rolled), scan["theta"])
    askew = recon(f"other.h5 --minus-log false {FBP} --rotate-proj-angle none --motion none {STRIPED}")[0]
    level = recon(f"other.h5 --minus-log false {FBP} --rotate-proj-angle 6")[0]
    # What is left is the blur of two interpolations. The wrong sign would double the error.
    assert distance(level, wanted) < 0.25 * distance(askew, wanted)


@pytest.mark.parametrize("method", ["fw", "vo-all"])
@pytest.mark.parametrize(("views", "left"), [(120, 0.6), (60, 0.7)], ids=["a full turn", "half a turn"])
def test_stripes_go_and_features_on_the_axis_stay(method, views, left):
    on_axis = [((7, 0, 0), 2.0, 0.15), ((-8, 0.5, 1), 1.5, 0.2)]
    scan = raw_scan(120, BALLS + on_axis)
    scan |= {"data": scan["data"][:views], "theta": scan["theta"][:views]}
    write("scan.h5", **scan)
    gain = np.random.default_rng(3).normal(1, 0.03, (36, 48))
    gain[:, [9, 31]] *= [1.15, 0.85]
    write("striped.h5", **scan | {"data": (scan["data"] - 100.0) * gain + 100})
    wanted, striped = recon(f"scan.h5 {FBP}")[0], recon(f"striped.h5 {FBP} {STRIPED}")[0]
    kept, mended = (
        recon(f"{name}.h5 {FBP} --remove-stripe-method {method}")[0] for name in ["scan", "striped"]
    )
    assert distance(mended, wanted) < left * distance(striped, wanted) and distance(kept, wanted) < 0.05
    for (z, y, x), _, _ in on_axis:
        near = np.s_[19 + z : 22 + z, 22 - int(y) : 25 - int(y), 23 + x : 26 + x]
        assert (
            kept[near].sum() > 0.95 * wanted[near].sum() > 1 and mended[near].sum() > 0.9 * wanted[near].sum()
        )


def test_a_stuck_pixel(scan):
    wanted = recon(f"scan.h5 {FBP}")[0]
    scan["data"][:, 18, 15] = 9000
    write("other.h5", **scan)
    volume, stats = recon(f"other.h5 {FBP} --remove-stripe-method vo-all")
    assert "dead" in stats["warnings"][0] and distance(volume, wanted) < 0.5 * distance(
        recon(f"other.h5 {FBP} {STRIPED}")[0], wanted
    )


def grains(count=25):
    rng = np.random.default_rng(4)
    return [(tuple(rng.uniform([-4, -9, -9], [4, 9, 9])), rng.uniform(1.2, 2.5), 0.08) for _ in range(count)]


def align(words):
    done = lamino(f"align {words} --json")
    return json.loads(done.stdout), done.stderr


@pytest.mark.parametrize(("tilt", "axis"), [(20, 24.5), (-37, 20.2), (0, 27.9)])
def test_align(tilt, axis):
    scan, order = raw_scan(91, grains(), tilt, axis), np.random.default_rng(5).permutation(91)
    write("scan.h5", **scan | {"data": scan["data"][order], "theta": scan["theta"][order]})
    for flags in ["", f"--lamino-angle {tilt + 5}", "--start-column 3"]:
        found, said = align(f"scan.h5 {flags}")
        assert (
            abs(found["rotation_axis"] - axis) < 0.1 and abs(found["lamino_angle"] - tilt) < 0.5 and not said
        )
    volume, stats = recon("scan.h5 --lamino-angle auto --rotation-axis auto --method fbp --shape 9,30,30")
    given = recon(f"scan.h5 --lamino-angle {tilt} --rotation-axis {axis} --method fbp --shape 9,30,30")[0]
    assert distance(volume, given) < 0.05 and stats["rotation_axis_confidence"] > 0.5
    assert abs(align("scan.h5 --binning 1")[0]["rotation_axis"] - axis) < 0.25


@pytest.mark.parametrize(
    ("balls", "flags", "unknown"),
    [
        ([], "", ["axis", "tilt"]),
        ([((0, 0, 0), 9.0, 0.05)], "", ["tilt"]),
        (grains(), "--end-proj 12", ["axis", "tilt"]),
        (grains(), "--start-row 17 --end-row 19", ["tilt"]),
    ],
    ids=["nothing in the beam", "a ball on the axis", "a short arc", "two rows"],
)
def test_data_that_cannot_decide(balls, flags, unknown):
    write("scan.h5", **raw_scan(90, balls))
    found, said = align(f"scan.h5 {flags}")
    for name, key in [("axis", "rotation_axis"), ("tilt", "lamino_angle")]:
        assert (found[key] is None) == (f"cannot decide the {name}" in said) == (name in unknown)
    refused(f"recon scan.h5 {flags} --lamino-angle auto", "cannot decide the tilt", "--lamino-angle")


@pytest.mark.parametrize(
    ("flags", "name", "same", "count"),
    [
        ("--center-search-width 1", "axis_25.00", "--rotation-axis 25 --method fbp", 5),
        ("--sweep tilt --values -5,21", "tilt_21.00", "--lamino-angle 21 --method fbp", 2),
        ("--sweep alpha --alpha 0.1 --iterations 3", "alpha_006_4.00e-1", "--alpha 0.4 --iterations 3", 7),
    ],
)
def test_try(scan, flags, name, same, count):
    lamino(f"try scan.h5 {GEOMETRY} {flags} --nsino 0.55")
    assert (
        len(list(Path("scan_try").glob("*.tiff"))) == count and Image.open("scan_try/sheet.png").width > 600
    )
    # FBP pads the detector by what its volume needs, which differs for one slice.
    assert (
        distance(tifffile.imread(f"scan_try/{name}.tiff"), recon(f"scan.h5 {GEOMETRY} {same}")[0][22]) < 0.02
    )
    refused(f"try scan.h5 {GEOMETRY} {flags}", "--overwrite")
    refused(f"try scan.h5 --lamino-angle {TILT} --center-search-step 0.001 -o other", "201 values")


def test_help_and_completions():
    short, long = lamino("recon -h").stdout, lamino("recon --help").stdout
    assert short.index("--lamino-angle") < short.index("--output") < short.index("--alpha")
    assert "--tau" in long and "--tau" not in short and short.count("\n") < 70
    for shell in ["bash", "zsh", "fish"]:
        assert "remove-stripe-method" in lamino(f"completions {shell}").stdout
