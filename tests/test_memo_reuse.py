"""Runs that reuse other runs' results give the volume that they would have given alone."""

import json
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from gate import held
from plates import bead, detail, grainy, write_scan
from services import memory_node
from support import (
    BALLS,
    GEOMETRY,
    LAMINO,
    distance,
    file_size_limit,
    lamino,
    raw_scan,
    read,
    recon,
    refused,
    write,
)

FOLDER = "--memo-dir memo"
SCAN = f"scan.h5 {GEOMETRY}"
MODELS = ["exact", "local"]
VOID = bead((2, 9, -7), width=2.0, strength=-0.015)


@pytest.fixture(params=["folder", "node"])
def store(request):
    if request.param == "folder":
        yield FOLDER
        return
    with memory_node() as node:
        yield f"--memo {node.address}"


def reused(stats):
    return {step["step"] for step in stats["memo"]["reused"]}


def stored_files():
    return [path for path in Path("memo/values-v1").glob("*") if path.is_file()]


def write_series(**plates):
    """Scans of plates, each with noise of its own."""
    for seed, (name, plate) in enumerate(plates.items()):
        write_scan(plate, seed=seed)
        Path("plate.h5").rename(f"{name}.h5")


@pytest.mark.parametrize(
    ("store", "model"), [("folder", "local"), ("node", "local"), ("node", "exact")], indirect=["store"]
)
def test_tuning_reuses_all_that_it_can_and_changes_no_bit(store, model):
    write_scan(grainy(reach=160), size=96)
    run = "plate.h5 --lamino-angle auto --rotation-axis auto --remove-stripe-method fw --z-weight 0.3"
    run += f" --model {model} --tile-size 64"
    wanted, alone = recon(run)
    found, first = recon(f"{run} {store}")
    assert np.array_equal(found, wanted) and not reused(first) and first["memo"]["cache_hits"] == 0

    preparing = {"alignment", "stripes", "check", "survey", "overview"} | (
        {"trial"} if model == "local" else set()
    )
    said = lamino(f"recon {run} {store} -o again.h5 --stats again.json").stderr
    again = json.loads(Path("again.json").read_text())
    assert np.array_equal(read("again.h5"), wanted) and reused(again) == preparing | {"solution"}
    assert again["iterations"] == 0 and again["resumed_objective"] == alone["objective"]
    assert (
        "reused the alignment, the stripes" in said
        and "Reusing these saved" in Path("again.html").read_text()
    )
    assert again["memo"]["seconds_saved"] == pytest.approx(
        sum(step["seconds_saved"] for step in again["memo"]["reused"])
    )
    assert all(again[key] == alone[key] for key in ["warnings", "fit", "slab", "lamino_angle_confidence"])

    for other in [f"--alpha {1.02 * alone['alpha']}", "--iterations 3"]:
        found, stats = recon(f"{run} {other} {store}")
        assert reused(stats) - {"kernels"} == preparing | {"back-projection"}
        assert np.array_equal(found, recon(f"{run} {other}")[0])


def test_a_store_leaves_the_choice_of_model_alone(store):
    assert recon(f"{write_scan(grainy())} {store} --iterations 1")[1]["model"] == "local"


@pytest.mark.parametrize(
    ("flags", "step"),
    [
        ("--motion auto --rotation-axis auto", "motion"),
        ("--file-type double_fov --start-column 16", "widening"),
        ("--method fbp --remove-stripe-method vo-all", "stripes"),
    ],
)
def test_other_steps_are_reused(scan, flags, step):
    run = f"{SCAN} --iterations 2 {flags} {FOLDER}"
    (wanted, first), (found, again) = recon(run), recon(run)
    assert np.array_equal(found, wanted) and step in reused(again) and again["shifts"] == first["shifts"]


def test_no_flag_is_served_the_results_of_another(scan):
    run = f"{SCAN} --iterations 2 --pixel-size 1"
    paganin = "--retrieve-phase-method paganin --energy 20 --propagation-distance"
    for flags in [
        "",
        "--rotation-axis 24.4",
        "--lamino-angle 20.1",
        "--angles 1:361",
        "--remove-stripe-method fw",
        "--remove-stripe-method fw --fw-level 2",
        "--rotate-proj-angle 0.5",
        "--exclude-views 3",
        "--start-row 1 --end-row 35",
        "--dezinger 3 --dezinger-threshold 100",
        f"{paganin} 1",
        f"{paganin} 2",
        "--pad none",
    ]:
        assert np.array_equal(recon(f"{run} {flags} {FOLDER}")[0], recon(f"{run} {flags}")[0]), flags


@pytest.mark.parametrize("dataset", ["data", "data_white", "data_dark"])
def test_a_copy_matches_and_a_file_changed_in_place_does_not(scan, dataset):
    run = f"{GEOMETRY} --iterations 2 {FOLDER}"
    recon(f"scan.h5 {run}")
    shutil.copy("scan.h5", "copy.h5")
    assert "back-projection" in reused(recon(f"copy.h5 {run}")[1])
    with h5py.File("scan.h5", "r+") as file:
        file[f"exchange/{dataset}"][3, 17, 20] += 1
    shutil.copystat("copy.h5", "scan.h5")
    assert reused(recon(f"scan.h5 {run}")[1]) <= {"kernels"}


def test_a_run_that_reads_no_view_still_warns_of_dead_pixels(scan):
    scan["data_white"][:, 5, 7] = 0
    write("scan.h5", **scan)
    alone = recon(SCAN)[1]["warnings"]
    assert any("dead" in warning for warning in alone)
    assert [recon(f"{SCAN} {FOLDER}")[1]["warnings"] for _ in range(2)] == [alone, alone]


@pytest.mark.parametrize("store", ["folder", "node"], indirect=True)
def test_the_next_scan_of_a_series_starts_from_the_first(store):
    write_series(sound=grainy(), flawed=grainy() + VOID, unrelated=grainy(middle=1.0))
    run = "--lamino-angle 25 --model local"
    sound, _ = recon(f"sound.h5 {run} {store}")
    wanted, alone = recon(f"flawed.h5 {run}")
    found, started = recon(f"flawed.h5 {run} {store}")
    assert "start" in reused(started) and started["converged"]
    # So narrow a plate has little easing to spare. bench/reuse.py measures one of a real width.
    assert started["iterations"] <= alone["iterations"]
    truth = (grainy() + VOID).volume(*wanted.shape[:2])
    assert detail(found, truth) > detail(wanted, truth) - 0.002
    assert share_of_void(found - wanted, wanted - sound) > -0.05

    for scan, flags in [("unrelated.h5", ""), ("flawed.h5", "--iterations 3")]:
        found, stats = recon(f"{scan} {run} {flags} {store}")
        assert "start" not in reused(stats) and np.array_equal(found, recon(f"{scan} {run} {flags}")[0])


def share_of_void(change, defect):
    """How much of the defect a change holds, beyond an offset of each slice around it."""
    z, y, x = (side // 2 + place for side, place in zip(change.shape, (2, 9, -7), strict=True))
    change, defect = (part[:, ::-1][z - 3 : z + 4, y - 6 : y + 7, x - 6 : x + 7] for part in (change, defect))
    void = VOID.volume(2 * z - 4, 64)[:, ::-1][z - 3 : z + 4, y - 6 : y + 7, x - 6 : x + 7]
    void -= void.mean((1, 2), keepdims=True)
    return np.vdot(change, void) / np.vdot(defect, void)


def test_the_exact_model_takes_nothing_from_another_sample():
    write_series(flawed=grainy() + VOID, sound=grainy())
    run = "--lamino-angle 25 --model exact"
    recon(f"flawed.h5 {run} {FOLDER}")
    assert np.array_equal(recon(f"sound.h5 {run} {FOLDER}")[0], recon(f"sound.h5 {run}")[0])


def test_a_start_leaves_no_ghost():
    write_series(flawed=grainy() + VOID, sound=grainy())
    run = "--lamino-angle 25 --model local"
    flawed, _ = recon(f"flawed.h5 {run} {FOLDER}")
    wanted, _ = recon(f"sound.h5 {run}")
    found, stats = recon(f"sound.h5 {run} {FOLDER}")
    assert "start" in reused(stats) and abs(share_of_void(found - wanted, flawed - wanted)) < 0.03


def test_a_start_may_have_a_slice_more_or_less():
    write_series(first=grainy(), second=grainy())
    run = f"--lamino-angle 25 --model local {FOLDER}"
    _, first = recon(f"first.h5 {run} --slab -8:8")
    found, second = recon(f"second.h5 {run} --slab -9:8")
    assert "start" in reused(second) and second["iterations"] < first["iterations"]
    assert distance(found, recon("second.h5 --lamino-angle 25 --model local --slab -9:8")[0]) < 0.05


@pytest.mark.parametrize(("model", "fate"), [("exact", "deleted"), ("local", "damaged")])
def test_what_a_folder_has_lost_is_computed_and_stored_again(model, fate):
    write_series(first=grainy(), second=grainy())
    run = f"--lamino-angle 25 --model {model}"
    wanted, _ = recon(f"first.h5 {run} {FOLDER}")
    for path in stored_files():
        content = path.read_bytes()
        if len(content) > 50_000:
            path.unlink() if fate == "deleted" else path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    found, stats = recon(f"second.h5 {run} {FOLDER}")
    assert "start" not in reused(stats) and np.array_equal(found, recon(f"second.h5 {run}")[0])
    assert any("damaged" in warning for warning in stats["warnings"]) == (fate == "damaged")
    found, stats = recon(f"first.h5 {run} {FOLDER}")
    assert "solution" not in reused(stats) and distance(found, wanted) < 0.05
    again, stats = recon(f"first.h5 {run} {FOLDER}")
    assert "solution" in reused(stats) and np.array_equal(again, found)


def test_runs_at_once_and_a_killed_one_share_a_folder_within_its_limit(scan):
    wanted, _ = recon(SCAN)
    words = f"recon {SCAN} {FOLDER} --memo-dir-limit 3MiB --quiet"

    def start(more):
        return subprocess.Popen([LAMINO, *f"{words} {more}".split()], stderr=subprocess.PIPE, text=True)

    with held(f"{words} -o never.h5") as killed:
        killed.gate.hold_when(stored_files)
        killed.process.kill()
    runs = [start(more) for more in ["-o a.h5", "-o b.h5", "--rotation-axis 24 -o c.h5"]]
    assert [run.communicate(timeout=120)[1] for run in runs[:2]] == ["", ""]
    runs[2].communicate(timeout=120)
    assert [run.returncode for run in runs] == [0, 0, 0]
    assert np.array_equal(read("a.h5"), wanted) and np.array_equal(read("b.h5"), wanted)
    assert 0 < sum(path.stat().st_size for path in stored_files()) <= 3 * 2**20
    assert not list(Path("memo/values-v1/partial").iterdir())


def test_a_folder_that_is_too_small_or_cannot_be_written_costs_only_time(scan):
    run = f"recon {SCAN} --shape 40,96,96 --lamino-end-row 1 --iterations 2 {FOLDER} --overwrite"
    assert "raise --memo-dir-limit" in lamino(f"{run} --memo-dir-limit 1MiB -o small.h5").stderr
    said = lamino(f"{run} -o full.h5", preexec_fn=file_size_limit(600_000)).stderr
    assert said.count("disk is full") == 1 and np.array_equal(read("small.h5"), read("full.h5"))


def test_offloading_and_checkpoints_share_the_results_of_a_plain_run(scan):
    run = f"{SCAN} --shape 64,160,160 --pad none --slab none --iterations 2 --threads 1"
    wanted, _ = recon(f"{run} {FOLDER}")
    least = json.loads(lamino(f"recon {run} {FOLDER} --dry-run --json").stdout)["least_bytes"]
    found, stats = recon(f"{run} {FOLDER} --memory-limit {least}")
    assert stats["offload"] and "back-projection" in reused(stats) and np.array_equal(found, wanted)

    plate = write_scan(grainy())
    wanted, _ = recon(f"{plate} {FOLDER}")
    assert "solution" in reused(recon(f"{plate} {FOLDER} --checkpoint kept")[1])
    found, stats = recon(f"{plate} --checkpoint kept --resume")
    assert stats["resumed_tiles"] == 1 and np.array_equal(found, wanted)


@pytest.mark.parametrize("model", MODELS)
def test_a_sweep_of_alpha_back_projects_once(model):
    run = f"{write_scan(grainy())} --model {model} --iterations 4"
    said = lamino(f"try {run} --sweep alpha --values 0.1,0.2 --nsino 0.5 -o tried").stderr
    assert "the back-projection" in said and sorted(map(str, Path().iterdir())) == ["plate.h5", "tried"]
    wanted, _ = recon(f"{run} --alpha 0.2")
    assert np.array_equal(tifffile.imread("tried/alpha_2.00e-1.tiff").squeeze(), wanted[len(wanted) // 2])
    lamino(f"try {run} --sweep alpha --values 0.1 -o kept {FOLDER}")
    assert "back-projection" in reused(recon(f"{run} {FOLDER}")[1])


def test_a_series_in_one_command_gives_each_scan_its_own_volume_unless_it_names_a_store():
    write_series(a=grainy(), b=grainy() + VOID)
    run = "--lamino-angle 25 --model local"
    lamino(f"recon a.h5 b.h5 {run} -o volumes")
    names = sorted(path.name for path in Path("volumes").iterdir())
    ours = [f"{name}_rec.{end}" for name in "ab" for end in ["h5", "html", "png"]]
    assert names == [*ours, "series.csv", "series.html"]
    assert np.array_equal(read("volumes/b_rec.h5"), recon(f"b.h5 {run}")[0])
    lamino(f"recon a.h5 b.h5 {run} {FOLDER} --stats stats.json")
    first, second = (json.loads(Path(f"stats_{name}.json").read_text()) for name in "ab")
    assert not reused(first) and "start" in reused(second) and second["iterations"] < first["iterations"]


def test_a_series_goes_on_after_a_scan_that_fails(scan):
    write("dark.h5", **scan | {"data_white": 0 * scan["data_white"]})
    said = lamino(f"recon dark.h5 {SCAN} --method fbp", code=1).stderr
    assert "no brighter" in said and "1 of 2 scans failed: dark.h5" in said and Path("scan_rec.h5").exists()


def test_what_is_wrong_with_a_series_or_a_folder_is_refused_at_once(scan):
    write("next.h5", **raw_scan(balls=BALLS[:2]))
    for number in range(2):
        tifffile.imwrite(f"frame_{number}.tif", scan["data"][number])
    Path("next_rec.h5").write_text("mine")
    for words, cause in [
        (f"absent.h5 {SCAN}", "absent.h5"),
        (f"next.h5 {SCAN}", "--overwrite"),
        (f"next.h5 {SCAN} -o one.h5", "folder"),
        (f"scan.h5 {SCAN}", "named twice"),
        (f"next.h5 {SCAN} --checkpoint kept", "--checkpoint"),
        (f"{SCAN} next.h5", "side by side"),
        (f"frame_0.tif frame_1.tif {GEOMETRY} --angles 0:360", "in quotes"),
        (f"{SCAN} --memo-dir next.h5", "--memo-dir next.h5"),
        (f"{SCAN} {FOLDER} --memo 127.0.0.1:1", "not both"),
        (f"{SCAN} {FOLDER} --memo-dir-limit 20", "unit"),
        (f"{SCAN} -o slices --memo-dir slices/memo", "--memo-dir"),
    ]:
        refused(f"recon {words}", cause)


def test_a_volume_records_the_scan_that_gave_its_start():
    write_series(first=grainy(), second=grainy())
    flags = f"{write_scan(grainy()).removeprefix('plate.h5')} --model local {FOLDER}"
    assert recon(f"first.h5 {flags}")[1]["started_from"] == []
    for step in ["start", "solution"]:
        stats = recon(f"second.h5 {flags}")[1]
        assert step in reused(stats) and stats["started_from"] == ["first.h5"]
