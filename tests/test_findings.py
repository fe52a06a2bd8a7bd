"""What a run has found is in its record. Given back, it is used, and not estimated again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import distance, lamino, recon, refused
from troubles import AXIS, POSE, TILT, TURN, VIEWS, exposed, grains, save, shadows, shake

GIVEN = "scan.h5 --findings found.json"
FBP = "--method fbp --shape 13,40,40"


def troubled(reach=15):
    frames = exposed(
        shadows(grains(reach), shifts=shake(1.5), roll=2), np.linspace(1, 0.85, VIEWS)[:, None, None]
    )
    frames["data"][7] = frames["data_dark"][0]
    save(frames)
    return frames


def found_by(flags):
    volume, stats = recon(f"scan.h5 {flags}")
    shutil.copy("out.json", "found.json")
    return volume, stats


def edit(change):
    record = json.loads(Path("found.json").read_text())
    change(record["findings"])
    Path("found.json").write_text(json.dumps(record))


@pytest.mark.parametrize(
    ("reach", "flags"),
    [(15, ""), (70, ""), (15, "--method fbp"), (15, "--dezinger 2 --remove-stripe-method fw --start-row 2")],
)
def test_findings_give_the_same_volume_and_the_same_record(reach, flags):
    troubled(reach)
    wanted, first = found_by(f"--auto {flags}")
    volume, again = recon(f"{GIVEN} {flags}")
    assert np.array_equal(volume, wanted)
    same = ["findings", "warnings", "origins", "shifts", "flux", "fit", "roll", "lamino_angle_confidence"]
    assert {key: again[key] for key in same} == {key: first[key] for key in same}
    assert list(first["findings"]["frames"]["views"]["left_out"]) == ["7"]


def test_nothing_is_estimated_again():
    """No estimator would give these figures, so they can only come from the file."""
    troubled()
    found_by("--auto --iterations 2")

    def change(findings):
        findings["pose"].update(lamino_angle=31.5, rotation_axis=22.25, roll=0.75)
        findings["shifts"] = [[0.5, -0.25]] * VIEWS
        findings["frames"]["views"]["left_out"]["11"] = "odd"
        findings["check"]["fit"] = 7.5
        findings["sample"]["noise"]["deviation"] = 0.25
        findings["sample"]["slab"]["slices"] = {"start": -9, "end": 3}

    edit(change)
    stats = recon(f"{GIVEN} --auto --iterations 2")[1]
    assert (stats["lamino_angle"], stats["rotation_axis"], stats["roll"]) == (31.5, 22.25, 0.75)
    assert (stats["shifts"][3], stats["views"], stats["fit"]) == ([0.5, -0.25], VIEWS - 2, 7.5)
    assert (stats["noise"], stats["slab"]) == (0.25, [-9, 2])


def test_what_align_found_is_given_back():
    troubled()
    printed = lamino("align scan.h5 --motion auto --binning 0 --json").stdout
    # PowerShell saves what is printed in this encoding.
    Path("found.json").write_text(printed, encoding="utf-16")
    aligned = json.loads(printed)
    volume, stats = recon(f"{GIVEN} {FBP}")
    assert all(stats[key] == aligned[key] for key in ["lamino_angle", "rotation_axis", "roll", "shifts"])
    assert set(stats["origins"].values()) == {"found"}
    assert distance(volume, recon(f"scan.h5 --auto {FBP}")[0]) < 0.05
    lamino(f"try {GIVEN} --sweep alpha --values 0.1 --iterations 2 -o tried")
    assert json.loads(lamino(f"recon {GIVEN} --dry-run --json").stdout)["surveyed"]


@pytest.mark.parametrize(
    "flags",
    ["--lamino-angle 27", "--rotation-axis 24", "--motion none", "--rotate-proj-angle 0", "--binning 1"],
)
def test_a_flag_overrides_the_findings_and_what_followed_from_them(flags):
    troubled()
    first = found_by("--auto --iterations 2")[1]
    np.save("shifts.npy", first["shifts"])
    by_hand = (
        f"--lamino-angle {first['lamino_angle']} --rotation-axis {first['rotation_axis']} "
        f"--rotate-proj-angle {first['roll']} --motion shifts.npy"
    )
    wanted, afresh = recon(f"scan.h5 {by_hand} {flags} --iterations 2")
    volume, stats = recon(f"{GIVEN} {flags} --iterations 2")
    assert np.array_equal(volume, wanted) and stats["fit"] == afresh["fit"] != first["fit"]


def test_what_the_findings_lack_is_found():
    troubled()
    found_by(f"{POSE} --method fbp")
    wanted = recon(f"scan.h5 {POSE} --motion auto --iterations 2")[0]
    volume, stats = recon(f"{GIVEN} --motion auto --iterations 2")
    assert np.array_equal(volume, wanted) and stats["slab"] and stats["origins"]["motion"] == "found"
    assert (stats["lamino_angle"], stats["rotation_axis"]) == (TILT, AXIS)


def test_other_flats_are_judged_anew_and_views_without_a_shift_are_named():
    frames = troubled()
    found_by(f"--auto {FBP} --exclude-views 20-22")
    assert "no shift for 3 of the views" in " ".join(recon(f"{GIVEN} {FBP}")[1]["warnings"])
    first = found_by(f"--auto {FBP}")[1]
    save(frames | {"data_white": frames["data_white"] + 1000})
    assert recon(f"{GIVEN} {FBP}")[1]["flux"][0][1] < 0.95 * first["flux"][0][1]


def test_a_checkpoint_goes_on_with_findings_that_were_given():
    troubled()
    wanted = found_by("--auto --iterations 5")[0]
    recon(f"{GIVEN} --checkpoint kept --iterations 2")
    assert np.array_equal(recon(f"{GIVEN} --checkpoint kept --resume --iterations 5")[0], wanted)


def test_findings_that_cannot_be_used_are_refused():
    frames = troubled()
    found_by(f"--auto {FBP}")
    whole = Path("found.json").read_text()
    refused(f"recon {GIVEN} --stats found.json --overwrite", "found.json")
    for change, cause in [
        (lambda findings: findings.update(format_version=3), "newer"),
        (lambda findings: findings.update(shifts=[[0, 0]]), "shifts"),
        (lambda findings: findings["pose"].update(lamino_angle=95), "--lamino-angle"),
        (lambda findings: findings["pose"].pop("roll"), "roll"),
        (lambda findings: findings["frames"]["views"]["left_out"].update({"999": "odd"}), "view 999"),
        (lambda findings: findings["sample"]["shadow"]["rows"].update(end=999), "sample"),
        (lambda findings: findings["sample"]["slab"]["lower"].update(knots=[]), "sample"),
    ]:
        Path("found.json").write_text(whole)
        edit(change)
        refused(f"recon {GIVEN} {FBP}", cause)
    Path("found.json").write_text(whole[:-9])
    refused(f"recon {GIVEN}", "found.json", "--stats")
    refused("recon scan.h5 --findings scan.h5", "scan.h5", "--stats")
    refused("recon scan.h5 --findings missing.json", "missing.json")
    Path("found.json").write_text(whole)
    save(frames | {"data": frames["data"][::-1]}, TURN)
    refused(f"recon {GIVEN}", "another scan", "--lamino-angle")
