"""Each trouble of a real experiment is corrected or warned of. The measure is the same scan without it."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import distance, lamino, recon, refused
from troubles import AXIS, POSE, SIDE, TILT, TURN, VIEWS, exposed, grains, save, shadows, shake

FBP = "--method fbp --fbp-filter hann --shape 13,40,40 --threads 1"
NARROW, WIDE = 15, 70
SAMPLES = pytest.mark.parametrize("reach", [NARROW, WIDE], ids=["narrow", "wide"])
TIME = np.linspace(0, 1, VIEWS)[:, None, None]


def run(frames, flags="", theta=TURN, pose=POSE):
    save(frames, theta)
    volume, stats = recon(f"scan.h5 {pose} {FBP} {flags}")
    return volume, stats, " | ".join(stats["warnings"])


def clean(reach, flags=""):
    return run(exposed(shadows(grains(reach))), flags)[0]


def transmission(frames):
    dark = frames["data_dark"].mean(0)
    return (frames["data"] - dark) / (frames["data_white"].mean(0) - dark)


def number_after(words, said):
    return float(re.search(rf"{words} (-?[\d.]*\d)", said)[1])


@SAMPLES
@pytest.mark.parametrize(
    ("tilt", "axis", "arc", "photons"),
    [(25, AXIS, 360, 8000), (-40, 20, 360, 200), (15, 24, 180, 50000), (0, 27.3, 180, 2000)],
)
def test_a_sound_scan_gets_no_warning_and_no_correction(reach, tilt, axis, arc, photons):
    theta, pose = TURN * arc / 360, f"--lamino-angle {tilt} --rotation-axis {axis}"
    frames = exposed(0.6 * shadows(grains(reach), theta, tilt=tilt, axis=axis), photons=photons)
    volume, stats, said = run(frames, theta=theta, pose=pose)
    # Left-out views of a sample that leaves the view cross parts that the others have not seen.
    assert not said and 0.4 < stats["fit"] < (2 if reach == WIDE else 1.6)
    by_hand = {"data": -np.log(transmission(frames))}
    assert distance(volume, run(by_hand, "--minus-log false", theta, pose)[0]) < 1e-4


@SAMPLES
def test_bad_views_are_named_and_left_out(reach):
    frames = exposed(shadows(grains(reach)))
    frames["data"][10:16] = frames["data_dark"][:6]
    frames["data"][[0, 30, 31]] = frames["data_white"][:3]
    frames["data"][50, :, 30:] = 60000
    frames["data"][60, :24] = 0
    volume, stats, said = run(frames)
    assert all(words in said for words in ["10-15: blank", "0,30-31: lit", "50,60: far"]), said
    wanted, _, said = run(frames, "--exclude-views 0,10-15,30,31,50,60")
    assert np.array_equal(volume, wanted) and stats["views"] == VIEWS - 11 and not said


@SAMPLES
def test_a_view_from_another_angle_is_named(reach):
    frames = exposed(shadows(grains(reach)))
    frames["data"][50] = frames["data"][66]
    assert "--exclude-views 50" in run(frames)[2]


def test_bad_flats_and_darks_are_named_and_left_out():
    frames = exposed(shadows(grains(NARROW)))
    good = {"data_white": np.delete(frames["data_white"], [0, 7], 0), "data_dark": frames["data_dark"][:7]}
    wanted = run(frames | good)[0]
    frames["data_dark"][7] = frames["data_white"][0]
    frames["data_white"][[0, 7]] = frames["data_dark"][0], frames["data"][0]
    volume, _, said = run(frames)
    assert "flat(s) 0,7:" in said and "dark(s) 7:" in said and np.array_equal(volume, wanted)


def test_an_excluded_view_may_have_any_angle():
    frames = exposed(shadows(grains(NARROW)))
    wanted = run(frames, "--exclude-views 5")[0]
    volume = run(frames, "--exclude-views 5", np.where(TURN == TURN[5], np.nan, TURN))[0]
    assert np.array_equal(volume, wanted)
    refused(f"recon scan.h5 {POSE}", "view 5 is NaN", "--exclude-views 5")


@SAMPLES
@pytest.mark.parametrize(
    "flux",
    [1 - 0.2 * TIME, 1 - 0.15 * (3.3 * TIME % 1), np.random.default_rng(1).normal(1, 0.08, TIME.shape)],
    ids=["decay", "refills", "flicker"],
)
def test_the_flux_is_found_with_or_without_air(reach, flux):
    views = 0.3 * shadows(grains(reach)) + (0.5 if reach == WIDE else 0)
    wanted = run(exposed(views, photons=30000))[0]
    volume, stats, said = run(exposed(views, flux, photons=30000))
    found = np.array(stats["flux"])[:, 1] / flux.ravel()
    # Without air, only the changes can be known.
    assert not said and found.std() < 0.02 and (reach == WIDE or abs(found.mean() - 1) < 0.002)
    assert distance(volume, wanted) < 0.15


@pytest.mark.parametrize("field", ["control/data", "instrument/detector/count_time"])
def test_a_monitor_gives_the_flux_that_a_wide_sample_hides(field):
    flux = 0.9 + 0.1 * np.cos(np.radians(2 * TURN))

    def found(recorded):
        with h5py.File("scan.h5", "a") as file:
            file.require_dataset(f"measurement/{field}", VIEWS, "f8")[:] = recorded
        return np.array(recon(f"scan.h5 {POSE} {FBP}")[1]["flux"])[:, 1]

    save(exposed(shadows(grains(WIDE)), flux[:, None, None]))
    assert np.allclose(found(300 * flux), flux, atol=1e-3)
    # A broken monitor is ignored.
    assert np.abs(np.diff(found(np.random.default_rng(4).uniform(1, 2, VIEWS)))).max() < 0.05


def test_a_dim_beam_is_no_wide_sample():
    views = 0.1 * shadows(grains(NARROW))
    wanted, steady, _ = run(exposed(views, photons=50000))
    volume, dim, _ = run(exposed(views, 0.95, photons=50000))
    assert dim["solved_detector"] == steady["solved_detector"] and distance(volume, wanted) < 0.15


def test_flats_from_before_and_after_are_interpolated():
    def beam(time):
        return 1 + 0.15 * np.sin(0.7 * (np.arange(SIDE)[:, None] + np.arange(SIDE) - time))

    views = 0.2 * shadows(grains(NARROW))
    wanted = run(exposed(views, photons=40000))[0]
    frames = exposed(views, beam(TIME), photons=40000, flat_flux=beam(np.arange(20)[:, None, None] >= 12))
    volume = run(frames)[0]
    assert distance(volume, wanted) < 0.4 * distance(run(frames, "--flat-linear false")[0], wanted)
    assert np.array_equal(run(frames, "--flat-linear")[0], volume)
    save(frames | {"data_white": frames["data_white"][:1]})
    refused(f"recon scan.h5 {POSE} --flat-linear True", "--flat-linear", "one from after")


@pytest.mark.parametrize("ceiling", [4095, 6000])
def test_saturation_is_warned_of(ceiling):
    frames = {name: counts.clip(0, ceiling) for name, counts in exposed(shadows(grains(NARROW))).items()}
    assert f"100 % of the flats' read {ceiling}" in run(frames)[2]


def test_the_dezinger_follows_the_noise():
    frames = exposed(shadows(grains(NARROW)), photons=1000)
    wanted = run(frames)[0]
    assert distance(run(frames, "--dezinger 3")[0], wanted) < 0.01
    frames["data"][np.random.default_rng(2).random(frames["data"].shape) < 0.002] = 4095
    volume, stats, _ = run(frames, "--dezinger 3")
    untouched = run(frames, "--dezinger 3 --dezinger-threshold 5000")[0]
    assert distance(volume, wanted) < 0.2 * distance(untouched, wanted)
    assert 150 < stats["preparing"]["dezinger_threshold"] < 1000


def test_opaque_parts_are_not_dead_pixels():
    views = shadows(np.vstack([grains(NARROW), [0, 6, -5, 2.9, 5.0]]))
    frames = exposed(views)
    volume, _, said = run(frames)
    assert "opaque" in said and "dead" not in said
    floor = number_after("kept above", said) / 100
    by_hand = {"data": -np.log(transmission(frames).clip(floor))}
    # The warning rounds the floor to a part in 200.
    assert 0.01 <= floor <= 0.03 and distance(volume, run(by_hand, "--minus-log false")[0]) < 0.005


def test_vo_all_removes_blobs_as_fw_does():
    row, column = np.indices((SIDE, SIDE))
    gain = 1 + 0.4 * (np.hypot(row - 20, column - 15) < 2.2) - 0.35 * (np.hypot(row - 27, column - 32) < 2.2)
    wanted, frames = clean(NARROW), exposed(shadows(grains(NARROW)), gain)
    none, fw, vo = (
        distance(run(frames, f"--remove-stripe-method {method}")[0], wanted)
        for method in ["none", "fw", "vo-all"]
    )
    assert vo < 1.15 * fw < 0.6 * none


def beside_shape(warnings):
    return [warning for warning in warnings if "but --shape" not in warning]


@pytest.mark.parametrize(("axis", "reach"), [(6, 34), (41.5, WIDE)])
def test_half_acquisition(axis, reach):
    flags = "--method fbp --fbp-filter hann --lamino-angle 25"
    save(exposed(shadows(grains(reach), axis=42, columns=84)))
    wanted = recon(f"scan.h5 {flags} --rotation-axis 42 --shape 13,56,56")[0]
    save(exposed(shadows(grains(reach), axis=axis)))
    flags += f" --rotation-axis {axis}"
    cut, stats = recon(f"scan.h5 {flags} --shape 13,56,56 --file-type standard")
    assert "--file-type double_fov" in stats["warnings"][0]
    flags += " --file-type double_fov"
    volume, stats = recon(f"scan.h5 {flags} --shape 13,56,56")
    assert not beside_shape(stats["warnings"]) and distance(volume, wanted) < 0.5 * distance(cut, wanted)
    assert abs(np.vdot(volume, wanted) / np.vdot(wanted, wanted) - 1) < 0.08
    assert json.loads(lamino(f"recon scan.h5 {flags} --dry-run --json").stdout)["shape"][2] in (83, 84)
    refused(f"recon scan.h5 {flags} --end-proj 40", "full turn")


@SAMPLES
def test_motion_is_found_and_can_be_given(reach):
    shifts, wanted = shake(2), clean(reach)
    frames = exposed(shadows(grains(reach), shifts=shifts))
    blurred, _, said = run(frames, "--motion none")
    assert "--motion auto" in said and number_after("moved by", said) == pytest.approx(2, abs=0.4)
    volume, stats, said = run(frames, "--motion auto")
    assert not said and np.std(stats["shifts"] - shifts) < 0.1
    assert distance(volume, wanted) < 0.2 * distance(blurred, wanted)

    np.savetxt("shifts.txt", stats["shifts"], header="rows columns")
    np.save("shifts.npy", stats["shifts"])
    with h5py.File("shifts.h5", "w") as file:
        file["exchange/shifts"] = stats["shifts"]
    for name in ["shifts.txt", "shifts.npy", "shifts.h5"]:
        assert np.array_equal(run(frames, f"--motion {name}")[0], volume)
    assert np.array_equal(run(frames, "--motion auto --threads 3")[0], volume)


def test_align_finds_the_roll_and_writes_the_shifts():
    save(exposed(shadows(grains(NARROW), roll=3)))
    assert json.loads(lamino("align scan.h5 --json").stdout)["roll"] == pytest.approx(-3, abs=0.2)
    save(exposed(shadows(grains(NARROW), shifts=shake(1))))
    assert number_after("--rotation-axis", lamino("align scan.h5 -o shifts.txt").stdout) == pytest.approx(
        AXIS, abs=0.1
    )
    assert np.std(np.loadtxt("shifts.txt") - shake(1)) < 0.1
    refused("align scan.h5 -o shifts.txt", "--overwrite")
    refused("align scan.h5 -o scan.h5 --overwrite", "scan.h5")


@pytest.mark.parametrize(
    ("text", "cause"), [("1 2\n" * 5, "72 views"), ("1 2\n1 2 3\n", "line 2"), ("0 nan\n" * VIEWS, "line 1")]
)
def test_bad_shifts_are_refused(text, cause):
    save(exposed(shadows(grains(NARROW))))
    Path("shifts.txt").write_text(text)
    refused(f"recon scan.h5 {POSE} --motion shifts.txt", "shifts.txt", cause)
    refused(f"recon scan.h5 {POSE} --motion auto --end-row 4", "8 rows")


@SAMPLES
def test_auto_takes_a_raw_scan_to_a_volume(reach):
    wanted = clean(reach)
    frames = exposed(shadows(grains(reach), shifts=shake(1.5), roll=2), 1 - 0.15 * TIME)
    volume, stats, said = run(frames, pose="--auto")
    assert not said and set(stats["origins"].values()) == {"found"}
    assert abs(stats["lamino_angle"] - TILT) < 0.5 and abs(stats["rotation_axis"] - AXIS) < 0.1
    assert abs(stats["roll"] + 2) < 0.2 and distance(volume, wanted) < 0.2
    page = Path("out.html").read_text()
    assert all(words in page for words in ["(found)", "shift in rows", "flux against", "The flat", "View 0"])
    stats = run(frames, pose="--lamino-angle 25 --rotate-proj-angle -2")[1]
    assert (stats["lamino_angle"], stats["roll"], stats["origins"]["roll"]) == (25, -2, "given")


@SAMPLES
@pytest.mark.parametrize(
    ("truth", "flags", "advice", "value", "within"),
    [
        ({}, "--rotation-axis 24", "--rotation-axis", AXIS, 0.2),
        ({}, "--rotation-axis 33", "--rotation-axis", AXIS, 0.2),
        ({}, "--lamino-angle -25 --correct-angles none", "--lamino-angle", TILT, 1),
        ({}, "--lamino-angle 65", "--lamino-angle", TILT, 1),
        ({}, "--lamino-angle 31", "--lamino-angle", TILT, 1),
        ({}, "--angles 360:0 --correct-angles none", "--lamino-angle", -TILT, 1),
        ({}, "--angles 0:180", "fit an arc of", 360, 1),
        ({"theta": TURN / 2}, "", "fit an arc of", 180, 1),
        ({"roll": -4}, "--rotate-proj-angle none", "--rotate-proj-angle", 4, 0.4),
    ],
)
def test_a_wrong_geometry_is_warned_of_and_not_overridden(reach, truth, flags, advice, value, within):
    _, stats, said = run(exposed(shadows(grains(reach), **truth)), flags)
    assert number_after(advice, said) == pytest.approx(value, abs=within), said
    # A wrong geometry smears the sample beyond --shape, which has a warning of its own.
    assert len(beside_shape(stats["warnings"])) == 1, said
    assert stats["roll"] == 0 and stats["lamino_angle_confidence"] is None
    assert stats["fit"] > 1.2 * run(exposed(shadows(grains(reach))))[1]["fit"]


def test_a_wrong_unit_and_shuffled_angles_are_warned_of():
    frames = exposed(shadows(grains(NARROW)))
    assert "try --angle-unit radians" in run(frames, "--correct-angles none", theta=np.radians(TURN))[2]
    assert "try --angle-unit degrees" in run(frames, "--angle-unit radians")[2]
    assert "no volume fits" in run(frames, theta=np.random.default_rng(3).permutation(TURN))[2]


def test_checkpoints_go_on_with_the_corrections_that_they_were_made_with():
    frames = exposed(shadows(grains(NARROW)), 1 - 0.2 * TIME)
    solve = f"scan.h5 {POSE} --shape 13,40,40 --pad none --checkpoint kept --checkpoint-every 1 --iterations"
    save(frames)
    wanted = recon(f"{solve} 3")[0]
    recon(f"{solve} 2")
    assert distance(recon(f"{solve} 3 --resume")[0], wanted) < 1e-5
