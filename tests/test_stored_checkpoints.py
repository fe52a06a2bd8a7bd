"""Every later release must pass these, with the files of formats/ as they are."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ROOT, distance, read, recon, refused

FORMATS = ROOT / "tests" / "formats"
RESUME = "--checkpoint kept --resume"
FIRST = "kept/scan.h5 --lamino-angle 20 --minus-log false --pad none --alpha 0.1"
THIRD = "kept/scan.h5 --lamino-angle 20 --shape 3,12,12 --pad none"
PLATE = "plate.h5 --lamino-angle 30"


def take(name):
    shutil.copytree(FORMATS / name, "kept")
    shutil.copy(FORMATS / "plate.h5", ".")


def change_views(path, change):
    with h5py.File(path, "r+") as file:
        file["exchange/data"][...] = change(file["exchange/data"][()])


def distance_from_stored(found, name):
    """Format 2 does not say how far its plate fills the outermost slices, so its level is shared out anew."""
    stored = read("kept/volume.h5")
    if name == "checkpoint-2":
        lacking = (stored - found).mean((1, 2), keepdims=True)
        assert (
            abs(lacking).max() < 0.15 * stored[len(stored) // 2].mean()
            and abs(lacking.sum()) < 0.01 * stored.mean((1, 2)).sum()
        )
        found = found + lacking
    return distance(found, stored)


def version():
    return json.loads(Path("kept/checkpoint.json").read_text())["format_version"]


@pytest.mark.parametrize(("name", "run"), [("checkpoint-1", FIRST), ("checkpoint-3", THIRD)])
def test_a_state_is_taken_up_and_saved_in_todays_format(name, run):
    take(name)
    found, stats = recon(f"{run} {RESUME} --iterations 3")
    assert stats["resumed_iterations"] == 3 and np.array_equal(found, read("kept/volume.h5"))
    assert not any("checkpoint" in warning for warning in stats["warnings"])
    assert recon(f"{run} {RESUME} --iterations 5")[1]["iterations"] == 2 and version() == 5
    further = recon(f"{run} {RESUME} --iterations 300")[0]
    # Both have come near the one minimum.
    assert distance(further, recon(f"{run} --iterations 300 --rotation-axis none")[0]) < 1e-3


@pytest.mark.parametrize(
    ("name", "model"),
    [("checkpoint-1-plate", "exact"), *((f"checkpoint-{number}", "local") for number in [2, 4, 5])],
)
def test_a_plate_goes_on_as_it_was_begun(name, model):
    take(name)
    found, stats = recon(f"{PLATE} {RESUME}")
    assert stats["model"] == model and stats["resumed_iterations"] > 0
    # Another instruction set may stop an iteration sooner or later.
    assert distance_from_stored(found, name) < 0.01
    assert recon(PLATE)[1]["model"] == "local"


@pytest.mark.parametrize("name", ["checkpoint-1-plate", "checkpoint-2"])
def test_a_scan_is_recognised_despite_other_corrections_but_another_is_not(name):
    take(name)
    refused(f"recon {PLATE} {RESUME} --alpha 3", "--alpha", "is 3")
    refused(f"recon {PLATE} {RESUME} --rotation-axis 13", "--rotation-axis", "was 12 and is 13")
    refused(f"recon {PLATE} {RESUME} --end-row 18", "size")
    change_views("plate.h5", lambda views: views[:, :, ::-1])
    refused(f"recon {PLATE} {RESUME}", "other data")

    # A better flat would move the views by about this much.
    change_views("plate.h5", lambda views: views[:, :, ::-1] * np.linspace(0.999, 1.001, 24))
    found, stats = recon(f"{PLATE} {RESUME}")
    assert stats["resumed_iterations"] > 0 and distance_from_stored(found, name) < 0.05
    assert any("other corrections" in warning for warning in stats["warnings"])


def test_format_1_goes_on_without_the_corrections_that_it_lacked():
    take("checkpoint-1-fading")
    change_views("plate.h5", lambda views: views * np.linspace(1, 0.8, 24)[:, None, None])
    run = f"{PLATE} --shape 3,12,12 --pad none --alpha 0.2"
    assert recon(run)[1]["findings"]["frames"]["views"]["corrects_flux"]
    refused(f"recon {run} {RESUME} --flat-linear true", "--flat-linear")
    found, stats = recon(f"{run} {RESUME} --iterations 3")
    assert np.array_equal(found, read("kept/volume.h5")) and "start afresh" in stats["warnings"][0]
    for iterations in [4, 5]:
        stats = recon(f"{run} {RESUME} --iterations {iterations}")[1]
        assert stats["iterations"] == 1 and not stats["findings"]["frames"]["views"]["corrects_flux"]


def test_the_views_that_its_run_left_out_stay_out():
    take("checkpoint-3")
    left_out = recon(THIRD)[1]["findings"]["frames"]["views"]["left_out"]
    (view,) = map(int, left_out)
    with h5py.File("kept/scan.h5", "r+") as file:
        views = file["exchange/data"]
        views[view] = views[view - 1] // 2 + views[view + 1] // 2
    assert recon(THIRD)[1]["views"] == 30
    stats = recon(f"{THIRD} {RESUME} --iterations 4")[1]
    assert (stats["views"], stats["resumed_iterations"]) == (29, 3)


def test_findings_of_format_1():
    shutil.copy(FORMATS / "plate.h5", ".")
    stats = recon("plate.h5", "--findings", FORMATS / "findings-1.json")[1]
    stored = json.loads((FORMATS / "findings-1.json").read_text())["findings"]
    assert (stats["lamino_angle"], stats["rotation_axis"]) == (30, 12) and stats[
        "fit_of_left_out_views"
    ] == stored["check"]["fit"]
    # Its slab may have cut faint layers away, so that is found anew.
    assert stats["findings"]["sample"]["shadow"] == stored["sample"]["shadow"]
    assert stats["findings"]["sample"]["slab"]["bounds"] is None


def test_findings_of_format_2():
    shutil.copy(FORMATS / "plate.h5", ".")
    found = recon("plate.h5", "--findings", FORMATS / "findings-2.json")[1]["findings"]
    stored = json.loads((FORMATS / "findings-2.json").read_text())["findings"]
    for part in ["frames", "pose", "sample"]:
        assert found[part] == stored[part]
