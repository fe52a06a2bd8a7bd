"""A run that is told nothing finds it, or reads it from its file. It is compared with one that is told."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from real_plates import blurred
from support import NOTHING_SOUGHT, distance, lamino, read, recon, refused, write
from troubles import AXIS, POSE, SIDE, TILT, TURN, VIEWS, exposed, grains, save, shadows, shake

FBP = "--method fbp --fbp-filter hann --shape 13,40,40 --threads 1"
NARROW, WIDE = 15, 70
SAMPLES = pytest.mark.parametrize("reach", [NARROW, WIDE], ids=["narrow", "wide"])
MICROMETRES = {"units": "um"}


def run(flags="", scan="scan.h5"):
    volume, stats = recon(f"{scan} {FBP} {flags}")
    return volume, stats, " | ".join(warning for warning in stats["warnings"] if "--shape" not in warning)


def clean(reach, scale=1.0):
    save(exposed(scale * shadows(grains(reach))))
    return run(f"{POSE} {NOTHING_SOUGHT}")[0]


def save_nexus(frames, fields=None, flat_times=0):
    """`fields` maps a path in the entry to a value and its attributes."""
    views, flats, darks = (frames[name] for name in ["data", "data_white", "data_dark"])
    keys = np.r_[
        np.full(len(darks), 2), np.insert(np.zeros(VIEWS), np.broadcast_to(flat_times, len(flats)), 1)
    ]
    stack = np.zeros((len(keys), *views.shape[1:]), views.dtype)
    for key, values in enumerate([views, flats, darks]):
        stack[keys == key] = values
    with h5py.File("scan.nx", "w") as file:
        entry = file.create_group("entry")
        entry.update({"definition": "NXtomo", "instrument/detector/data": stack})
        entry["instrument/detector/image_key"] = keys.astype(int)
        for name, (value, attributes) in (
            {"sample/rotation_angle": (TURN, {"units": "deg"})} | (fields or {})
        ).items():
            entry[name] = value
            entry[name].attrs.update(attributes)


@SAMPLES
@pytest.mark.parametrize("axis", [AXIS, (SIDE - 1) / 2, SIDE // 2])
def test_a_sound_scan_needs_no_flag_and_gets_no_correction(reach, axis):
    save(exposed(shadows(grains(reach), axis=axis)))
    wanted, told, _ = run(f"--lamino-angle {TILT} --rotation-axis {axis} {NOTHING_SOUGHT}")
    assert set(told["origins"].values()) == {"given"}
    assert np.array_equal(run(f"--lamino-angle {TILT} --rotation-axis {axis}")[0], wanted)
    volume, stats, said = run()
    assert not said and set(stats["origins"].values()) == {"found"} and distance(volume, wanted) < 0.03
    assert (
        stats["rotation_axis"] == pytest.approx(axis, abs=0.06) and not stats["roll"] and not stats["shifts"]
    )


def test_the_middle_is_taken_if_it_is_asked_for_or_if_the_views_cannot_decide():
    save(exposed(shadows(grains(NARROW))))
    _, stats, said = run("--lamino-angle 25 --rotation-axis none")
    assert stats["rotation_axis"] == SIDE // 2 and "--rotation-axis 25.5" in said
    assert run("--lamino-angle 25 --rotation-axis -1")[1]["rotation_axis"] == pytest.approx(AXIS, abs=0.06)
    save(exposed(np.zeros((VIEWS, SIDE, SIDE))))
    _, stats, said = run("--lamino-angle 25")
    assert stats["rotation_axis"] == SIDE // 2 and stats["origins"]["rotation_axis"] == "default"
    assert "cannot decide the axis" in said and "no sample in the beam" in said
    refused("recon scan.h5 --lamino-angle 25 --rotation-axis auto", "cannot decide the axis")
    refused("recon scan.h5", "--lamino-angle", "no sample in the beam")


@SAMPLES
def test_a_given_tilt_is_kept_unless_it_is_a_guess(reach):
    save(exposed(shadows(grains(reach))))
    _, stats, said = run("--lamino-angle 28")
    assert stats["lamino_angle"] == 28 and "fit a tilt of 2" in said
    _, stats, said = run("--lamino-angle 28 --auto")
    assert stats["lamino_angle"] == pytest.approx(TILT, abs=0.5) and not said


@SAMPLES
@pytest.mark.parametrize("size", [0, 1.5])
def test_a_stage_that_turns_the_other_way_is_followed_and_the_mirror_is_said(reach, size):
    wanted = clean(reach)
    save(exposed(shadows(grains(reach), shifts=shake(size) if size else None)), -TURN)
    volume, stats, said = run(POSE)
    assert stats["lamino_angle"] == TILT and "turns the other way" in said and "mirror" in said
    assert distance(volume, wanted) < (0.2 if size else 1e-4)
    _, stats, said = run()
    assert stats["lamino_angle"] == pytest.approx(-TILT, abs=0.5) and "mirror" in said
    assert "negated" not in run(f"{POSE} --correct-angles none")[2]


@pytest.mark.parametrize(
    ("theta", "marked", "unit"), [(np.radians(TURN), "deg", "radians"), (TURN, "rad", "degrees")]
)
def test_a_mismarked_unit_is_corrected_unless_it_is_given(theta, marked, unit):
    wanted = clean(WIDE)
    write("scan.h5", marked, theta=theta, **exposed(shadows(grains(WIDE))))
    volume, _, said = run(POSE)
    assert f"angles are {unit}, so" in said and distance(volume, wanted) < 1e-4
    wrong = "degrees" if unit == "radians" else "radians"
    assert f"try --angle-unit {unit}" in run(f"{POSE} --angle-unit {wrong}")[2]


def test_a_short_arc_is_not_taken_for_radians():
    save(exposed(shadows(grains(NARROW), TURN / 50)), TURN / 50)
    assert run(POSE)[1]["findings"]["remedies"]["angles"]["factor"] == 1


@SAMPLES
@pytest.mark.parametrize(("roll", "size"), [(3, 0), (0, 0.35), (-2, 2)])
def test_roll_and_motion_are_undone(reach, roll, size):
    shifts = shake(size) if size else None
    wanted = clean(reach)
    save(exposed(shadows(grains(reach), roll=roll, shifts=shifts)))
    volume, stats, said = run()
    left, _, warned = run(f"{POSE} {NOTHING_SOUGHT}")
    assert not said and distance(volume, wanted) < 0.65 * distance(left, wanted)
    assert stats["roll"] == pytest.approx(-roll, abs=0.3) and (warned or size < 0.4)
    assert np.std(stats["shifts"] - shifts) < 0.1 if size else not stats["shifts"]


@SAMPLES
@pytest.mark.parametrize("kind", ["drift", "settling", "one jolt"])
def test_motion_that_shows_in_few_views_is_found(reach, kind):
    """A volume takes up most of a slow drift, but for the jump where the turn closes."""
    time = np.linspace(0, 1, VIEWS)[:, None]
    moves = {"drift": 3 * time, "settling": 3 * np.exp(-5 * time), "one jolt": 2.0 * (abs(time - 0.3) < 0.03)}
    save(exposed(shadows(grains(reach), shifts=(moves[kind] - moves[kind].mean()) * [0.3, 1])))
    volume, stats, said = run()
    assert not said and stats["shifts"] and stats["lamino_angle"] == pytest.approx(TILT, abs=0.4)
    assert np.array_equal(volume, run("--motion auto")[0])


@pytest.mark.parametrize(("axis", "reach"), [(7, 34), (40.5, WIDE)])
def test_a_half_acquisition_is_found(axis, reach):
    save(exposed(shadows(grains(reach), axis=axis)))
    method = "--method fbp --lamino-angle 25"
    wanted = recon(f"scan.h5 {method} --rotation-axis {axis} --file-type double_fov")[0]
    volume, stats = recon(f"scan.h5 {method}")
    assert stats["preparing"]["file_type"] == "double_fov" and distance(volume, wanted) < 0.05
    assert json.loads(lamino(f"recon scan.h5 {method} --dry-run --json").stdout)["shape"] == list(
        volume.shape
    )


def test_a_small_sample_near_an_edge_is_no_half_acquisition():
    save(exposed(shadows(grains(4), axis=11)))
    assert recon("scan.h5 --method fbp --lamino-angle 25 --rotation-axis 11")[0].shape[2] == SIDE


@SAMPLES
def test_rings_are_removed(reach):
    wanted = clean(reach)
    save(exposed(shadows(grains(reach)), np.random.default_rng(3).normal(1, 0.08, (SIDE, SIDE))))
    volume, stats, _ = run(POSE)
    assert stats["preparing"]["remove_stripe_method"] == "vo-all"
    assert np.array_equal(volume, run(f"{POSE} --remove-stripe-method vo-all")[0])
    assert distance(volume, wanted) < 0.8 * distance(run(f"{POSE} --remove-stripe-method none")[0], wanted)


def test_the_noise_of_blurred_flats_is_not_taken_for_rings():
    frames = exposed(shadows(grains(NARROW)), photons=1000)
    save({name: (8 * blurred(counts, 0.9)).round().astype("u2") for name, counts in frames.items()})
    stats = run(POSE)[1]
    assert stats["findings"]["frames"]["blur"] and stats["preparing"]["remove_stripe_method"] == "none"


def test_a_tube_on_the_axis_is_not_taken_for_rings():
    across = np.arange(SIDE) - AXIS
    tube = np.sqrt(np.maximum(15**2 - across**2, 0)) - np.sqrt(np.maximum(13.5**2 - across**2, 0))
    save(exposed(shadows(grains(10), tilt=0) + 0.05 * tube))
    assert not run(f"--lamino-angle 0 --rotation-axis {AXIS}")[1]["findings"]["remedies"]["removes_stripes"]


@SAMPLES
def test_zingers_are_removed(reach):
    wanted = clean(reach, 0.3)
    frames = exposed(0.3 * shadows(grains(reach)))
    frames["data"][np.random.default_rng(2).random(frames["data"].shape) < 0.001] = 60000
    save(frames)
    volume, stats, _ = run(POSE)
    assert stats["preparing"]["dezinger"] == 3
    assert distance(volume, wanted) < 0.1 * distance(run(f"{POSE} --dezinger none")[0], wanted)


def test_pinholes_are_not_taken_for_zingers():
    holes = grains(NARROW)[:6] * [1, 1, 1, 0, 0] + [0, 0, 0, 0.9, -0.5]
    save(exposed(1 + shadows(holes)))
    assert run(POSE)[1]["preparing"]["dezinger"] == 0


def test_findings_and_checkpoints_keep_every_correction():
    gains = np.random.default_rng(3).normal(1, 0.04, (SIDE, SIDE))
    frames = exposed(shadows(grains(NARROW), shifts=shake(1), roll=2), gains)
    frames["data"][np.random.default_rng(2).random(frames["data"].shape) < 0.001] = 60000
    save(frames, np.radians(TURN))
    solve = "scan.h5 --shape 13,40,40 --pad none --iterations"
    wanted, first = recon(f"{solve} 3")
    assert first["shifts"] and first["roll"] and first["preparing"]["dezinger"]
    assert first["findings"]["remedies"]["removes_stripes"]
    Path("found.json").write_text(json.dumps(first))
    again, stats = recon(f"{solve} 3 --findings found.json")
    assert np.array_equal(again, wanted) and stats["findings"] == first["findings"]
    recon(f"{solve} 2 --checkpoint kept")
    for flag in ["--dezinger", "--remove-stripe-method", "--correct-angles", "--motion"]:
        refused(f"recon {solve} 3 --checkpoint kept --resume {flag} none", flag)
    assert distance(recon(f"{solve} 3 --checkpoint kept --resume")[0], wanted) < 1e-5
    unmended = recon(f"{solve} 3 --findings found.json --remove-stripe-method none")[1]
    assert unmended["shifts"] == first["shifts"] and unmended["noise"] != first["noise"]


def test_a_search_for_motion_that_would_pass_the_limit_is_refused():
    lamino("demo --plate --troubled --size 96 --views 400 -o board")
    run = "recon board/scan.h5 --lamino-angle 20 --method fbp --shape 1,8,8 --slab none --threads 1"
    refused(f"{run} --memory-limit 120MiB", "motion", "--motion none")
    lamino(f"{run} --memory-limit 120MiB --motion none")


def test_a_projection_is_known_for_one_and_does_not_wrap_around():
    save(exposed(shadows(grains(NARROW))))
    volume = np.zeros((5, 100, 100), "f4")
    volume[1:4] = np.maximum(blurred(np.random.default_rng(1).normal(size=(3, 100, 100)), 1.5), 0) / 10
    np.save("volume.npy", volume)
    project = "project volume.npy --like scan.h5 --lamino-angle 25 --overwrite -o"
    assert not lamino(f"{project} lines.h5").stderr
    assert "wraps around" in lamino(f"{project} wrapped.h5 --pad none").stderr
    assert read("wrapped.h5").sum() > 1.5 * read("lines.h5").sum()
    found, stats, _ = run(scan="lines.h5")
    assert not stats["minus_log"] and stats["lamino_angle"] == pytest.approx(25, abs=0.5)
    assert distance(found, run("--lamino-angle 25 --minus-log false", "lines.h5")[0]) < 0.03
    refused("recon lines.h5 --lamino-angle 25 --minus-log true", "not transmission")


def test_a_recorded_tilt_stands_where_the_views_cannot_decide():
    tilt = (-20.0, {"transformation_type": "rotation", "vector": (1, 0, 0), "units": "deg"})
    save_nexus(exposed(shadows(grains(NARROW))), {"sample/transformations/rx": tilt})
    _, stats, _ = run(scan="scan.nx")
    assert (
        stats["lamino_angle"] == pytest.approx(TILT, abs=0.5) and stats["origins"]["lamino_angle"] == "found"
    )
    _, stats, said = run("--start-row 20 --end-row 28", "scan.nx")
    assert (stats["lamino_angle"], stats["origins"]["lamino_angle"]) == (
        -20,
        "read",
    ) and "cannot decide" in said


@pytest.mark.parametrize(("down", "across"), [(1, -1), (-1, 1), (0, 1)])
def test_recorded_translations_are_followed_with_either_sign(down, across):
    shifts = np.random.default_rng(4).integers(-3, 4, (VIEWS, 2)) * [abs(down), 1.0]
    shifts -= shifts.mean(0)
    places = {"y": 7 + 0.002 * down * shifts[:, 0], "x": 0.002 * across * shifts[:, 1]}
    fields = {f"sample/{axis}_translation": (values, {"units": "mm"}) for axis, values in places.items()}
    fields["sample/x_pixel_size"] = (2.0, MICROMETRES)
    save_nexus(exposed(shadows(grains(NARROW), shifts=shifts)), fields)
    _, stats, said = run(scan="scan.nx")
    assert not said and stats["origins"]["motion"] == "read" and abs(stats["shifts"] - shifts).max() < 0.01
    save_nexus(exposed(shadows(grains(NARROW))), fields)
    _, stats, said = run(scan="scan.nx")
    assert not stats["shifts"] and "have not moved with them" in said


@pytest.mark.parametrize("is_tall", [True, False])
def test_oblong_pixels_are_made_square(is_tall):
    # Two pixels in one, so that the middle of the new detector is where that of the old one was.
    views = shadows(grains(NARROW), shifts=np.tile([0.5, 0] if is_tall else [0, 0.5], (VIEWS, 1)), axis=24)
    frames = exposed(
        (views[:, ::2] + views[:, 1::2]) / 2 if is_tall else (views[..., ::2] + views[..., 1::2]) / 2
    )
    sides = zip("yx", [2.0, 1.0] if is_tall else [1.0, 2.0], strict=True)
    save_nexus(
        frames, {f"instrument/detector/{axis}_pixel_size": (size, MICROMETRES) for axis, size in sides}
    )
    volume, stats, said = run(scan="scan.nx")
    assert not said and stats["lamino_angle"] == pytest.approx(TILT, abs=1)
    assert stats["voxel_size_um"] == (1 if is_tall else 2)
    save(frames)
    assert np.array_equal(run(f"--pixel-aspect {2 if is_tall else 0.5}")[0], volume)
    if is_tall:
        assert distance(volume, clean(NARROW)) < 0.25
    assert run("--lamino-angle 25 --pixel-aspect 1", "scan.nx")[1]["fit"] > 2 * stats["fit"]
    refused("recon scan.nx --pixel-aspect 20", "--pixel-aspect")


@pytest.mark.parametrize(
    ("fields", "size"),
    [
        ({"detector/magnification": (10.0, {})}, 0.65),
        ({"source/distance": (-100.0, {"units": "mm"}), "detector/distance": (0.4, {"units": "m"})}, 1.3),
        ({"source/distance": (-145.0, {"units": "m"}), "detector/distance": (0.1, {"units": "m"})}, 6.5),
    ],
)
def test_the_cameras_pixel_is_divided_by_the_magnification(fields, size):
    fields = fields | {"detector/x_pixel_size": (6.5, MICROMETRES)}
    save_nexus(
        exposed(shadows(grains(NARROW))), {f"instrument/{name}": field for name, field in fields.items()}
    )
    assert json.loads(lamino("info scan.nx --json").stdout)["pixel_size_um"] == pytest.approx(size)


@pytest.mark.parametrize("times", [[0, 18, 36, 54, 72], [0, 72], [10, 40], [*range(0, 72, 4), 70, 72]])
def test_flats_are_interpolated_between_the_times_that_the_file_gives(times):
    # The beam wanders through five patterns in the course of the scan.
    stages = blurred(np.random.default_rng(5).normal(size=(5, SIDE, SIDE)), 1.5)
    nearness = np.maximum(1 - abs(np.subtract.outer(np.multiply(times, 4 / VIEWS), range(5))), 0)
    patterns = np.tensordot(nearness, stages, 1)
    beams = 1 + 0.04 * patterns / patterns.std()
    shares = np.transpose([np.interp(np.arange(VIEWS) + 0.5, times, one) for one in np.eye(len(times))])
    views = 0.2 * shadows(grains(NARROW))
    save(exposed(views, photons=40000))
    wanted = run(POSE)[0]
    repeats = 20 // len(times)
    frames = exposed(views, np.tensordot(shares, beams, 1), photons=40000, flat_flux=beams.repeat(repeats, 0))
    save_nexus(frames, flat_times=np.repeat(times, repeats))
    volume, _, said = run(POSE, "scan.nx")
    averaged = run(f"{POSE} --flat-linear false", "scan.nx")[0]
    assert not said and distance(volume, wanted) < 0.6 * distance(averaged, wanted)

    save_nexus(exposed(views, photons=40000), flat_times=np.repeat(times, repeats))
    assert np.array_equal(run(POSE, "scan.nx")[0], wanted)


@pytest.mark.parametrize("are_lost", [True, False])
def test_a_gap_in_the_files_numbers_is_one_in_the_angles_if_the_views_say_so(are_lost):
    kept = np.delete(np.arange(VIEWS), [30, 31, 32] if are_lost else [])
    frames = exposed(shadows(grains(NARROW), TURN[kept]))
    save(frames, TURN[kept])
    wanted = run(POSE)[0]
    Path("frames").mkdir()
    numbers = kept if are_lost else kept + 3 * (kept >= 30)
    for name, stack in [
        ("tomo", frames["data"]),
        ("flat", frames["data_white"]),
        ("dark", frames["data_dark"]),
    ]:
        for number, frame in zip(numbers, stack, strict=False):
            tifffile.imwrite(f"frames/{name}_{number:04}.tif", frame)
    for angles in ["0:360", "0:360:5"]:
        assert distance(run(f"{POSE} --angles {angles}", "frames")[0], wanted) < 1e-4
