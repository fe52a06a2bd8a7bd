"""A run that is cut off goes on to the same volume, and nothing harms its last checkpoint."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import xxhash
from faults import changes_to_files, tampered
from gate import held
from support import GEOMETRY, distance, file_size_limit, lamino, recon, refused, write

RUN = f"scan.h5 {GEOMETRY}"
KEPT = f"{RUN} --checkpoint kept"


def saved():
    """The iterations in the checkpoint."""
    path = Path("kept/checkpoint.json")
    return len(json.loads(path.read_text())["checkpoint"]["course"]["objective"]) if path.exists() else 0


@pytest.mark.parametrize("flags", ["", "--preconditioner off --pipeline cancelled"])
def test_a_finished_run_can_be_taken_further(scan, flags):
    wanted, whole = recon(f"{RUN} {flags} --iterations 12")
    recon(f"{KEPT} {flags} --iterations 5")
    found, stats = recon(f"{KEPT} {flags} --iterations 12 --resume")
    assert np.array_equal(found, wanted) and (stats["iterations"], stats["resumed_iterations"]) == (7, 5)
    assert stats["resumed_objective"] + stats["objective"] == whole["objective"]
    again, stats = recon(f"{KEPT} {flags} --iterations 12 --resume")
    assert np.array_equal(again, wanted) and stats["iterations"] == 0
    assert len(list(Path("kept").glob("state-*"))) == 1


def test_kills_at_every_step_of_a_checkpoint(scan):
    """strace kills the run at one call after the other, among all that write, sync, rename or remove."""
    run = f"{RUN} --shape 38,2,48 --pad none --threads 1 --iterations 3"
    kept = f"{run} --checkpoint kept --checkpoint-every 1 --resume"
    wanted = recon(run)[0]
    recon(f"{kept} --iterations 1")
    shutil.copytree("kept", "first")
    words = f"recon {kept} --iterations 2 -o killed.npy --overwrite --quiet"
    calls = changes_to_files(words)
    calls = calls[: max(at for at, call in enumerate(calls) if "kept" in call.line) + 1]
    mid_write = 0
    for call in calls:
        shutil.rmtree("kept")
        shutil.copytree("first", "kept")
        assert tampered(words, call, "signal=KILL").returncode == -signal.SIGKILL
        mid_write += len(list(Path("kept").glob("state-*"))) > 1
        assert saved() in (1, 2) and np.array_equal(recon(kept)[0], wanted)
        assert len(list(Path("kept").glob("state-*"))) == 1
    assert mid_write > 10


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT])
def test_signals(scan, ending):
    with held(f"recon {KEPT} --iterations 9", "progress 2") as run:
        assert not saved()
        run.signal(signal.SIGUSR1)
        run.go_to("progress 4")
        assert saved() == 3
        refused(f"recon {KEPT} --resume -o other.h5", "another run")
        run.signal(ending)
        assert "--resume" in run.finish(code=1)
    assert saved() == 5 and not Path("scan_rec.h5").exists()
    total = "--iterations 9"
    assert np.array_equal(recon(f"{KEPT} {total} --resume")[0], recon(f"{RUN} {total}")[0])


def test_a_run_that_stops_by_itself_stops_at_the_same_iteration(scan):
    recon(f"{KEPT} --iterations 7")
    (found, stats), (wanted, whole) = recon(f"{KEPT} --resume"), recon(RUN)
    assert np.array_equal(found, wanted) and stats["iterations"] + 7 == whole["iterations"]


def test_resuming_with_a_limit(scan):
    flags = "--shape 38,200,200 --pad none --threads 2"
    assert recon(f"{KEPT} {flags} --iterations 2 --memory-limit 56MiB")[1]["offload"]
    assert recon(f"{KEPT} {flags} --iterations 4 --memory-limit 64MiB --resume")[1]["offload"]
    assert np.array_equal(
        recon(f"{KEPT} {flags} --iterations 6 --resume")[0], recon(f"{RUN} {flags} --iterations 6")[0]
    )


@pytest.mark.parametrize(("first", "second"), [("", "--inner 2"), ("--inner 2", "")])
def test_a_checkpoint_serves_both_kinds_of_linear_step(scan, first, second):
    cube = "--pad none --shape 32,48,48"
    assert recon(f"{RUN} {cube} --iterations 1")[1]["inner"] == 1
    before = recon(f"{KEPT} {cube} --iterations 12 {first}")[1]["objective"]
    after = recon(f"{KEPT} {cube} --iterations 13 {second} --resume")[1]["objective"]
    # A gradient of the other kind would throw the volume far off.
    assert after[-1] == pytest.approx(before[-1], rel=0.1)
    found = recon(f"{KEPT} {cube} --iterations 100 {second} --resume")[0]
    assert distance(found, recon(f"{RUN} {cube} --iterations 100")[0]) < 0.03


def test_resuming_with_a_memo(scan):
    recon(f"{KEPT} --iterations 17 --memo local")
    found, stats = recon(f"{KEPT} --iterations 60 --memo local --resume")
    assert stats["memo"]["cache_hits"] and distance(found, recon(f"{RUN} --iterations 60")[0]) < 0.01


def test_other_data_or_parameters_are_named(scan):
    recon(f"{KEPT} --iterations 3")
    again = f"recon {KEPT} --resume"
    refused(f"recon {KEPT}", "--resume", "--overwrite")
    refused(f"{again} --alpha 0.5", "--alpha", "is 0.5")
    assert "--alpha" in lamino(f"{again} --alpha 0.5 --dry-run").stderr
    refused(f"{again} --inner 3", "--inner", "was 2 and is 3")
    refused(f"{again} --preconditioner off", "--preconditioner")
    refused(f"{again} --shape 9,9,9 --pad none", "--shape", "9 x 9 x 9")
    refused(f"{again} --iterations 2", "3 iterations")
    refused(again.replace("24.5", "24.6"), "--rotation-axis", "24.5", "24.6")
    refused(again.replace("20.0", "21"), "--lamino-angle")
    refused(f"{again} --method fbp", "--method tv")
    for flags in [
        "--binning 1",
        "--dezinger 2",
        "--rotate-proj-angle 1",
        "--remove-stripe-method fw",
        "--slab none",
    ]:
        refused(f"{again} {flags}", "checkpoint", flags.split()[0])
    write("scan.h5", **scan | {"theta": scan["theta"] + 1})
    refused(again, "the angles")
    # One count in one pixel, of a view that the survey of the noise does not read.
    scan["data"][2, 5, 5] += 1
    write("scan.h5", **scan)
    refused(again, "other data")


def test_resuming_reads_the_findings_and_the_recipe(scan):
    """No estimator would give these figures, so they can only come from the manifest."""
    recon(f"{KEPT} --iterations 3")
    path = Path("kept/checkpoint.json")
    sealed = json.loads(path.read_text())
    sealed["checkpoint"]["findings"]["sample"]["noise"]["deviation"] = 0.25
    sealed["checkpoint"]["findings"]["check"]["fit"] = 7.5
    sealed["checkpoint"]["recipe"]["regularisation"]["alpha"] = 0.75
    sealed["checksum"] = xxhash.xxh3_64_hexdigest(json.dumps(sealed["checkpoint"]).encode())
    path.write_text(json.dumps(sealed))
    stats = recon("scan.h5 --lamino-angle auto --checkpoint kept --resume --iterations 5")[1]
    assert (stats["noise"], stats["fit"], stats["alpha"]) == (0.25, 7.5, 0.75)
    assert (stats["lamino_angle"], stats["rotation_axis"], stats["resumed_iterations"]) == (20, 24.5, 3)


def test_damage_is_found(scan):
    recon(f"{KEPT} --iterations 3")
    (part,), manifest = Path("kept").glob("state-*"), Path("kept/checkpoint.json")
    for path, change, cause in [
        (part, lambda data: data[:-1], "cut short"),
        (part, lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:], "checksum"),
        (manifest, lambda data: data[:100], "damaged"),
        (manifest, lambda data: data.replace(b'"rho":', b'"rho":1'), "checksum"),
        (manifest, lambda data: data.replace(b'"format_version":5', b'"format_version":2'), "version 2"),
        (manifest, lambda data: data.replace(b'"format_version":5', b'"format_version":6'), "newer"),
    ]:
        whole = path.read_bytes()
        path.write_bytes(change(whole))
        refused(f"recon {KEPT} --resume", path.name, cause)
        path.write_bytes(whole)
    part.unlink()
    refused(f"recon {KEPT} --resume", part.name, "damaged")


def test_full_disks_spare_the_last_checkpoint(scan):
    wanted = recon(f"{RUN} --iterations 6")[0]
    recon(f"{KEPT} --iterations 3")
    full = {"code": 1, "preexec_fn": file_size_limit(100_000)}
    refused(f"recon {KEPT} --iterations 6 --resume", "cannot write a checkpoint", **full)
    refused(f"recon {KEPT} --iterations 3 --resume", "cannot write scan_rec.h5", **full)
    refused(f"recon {RUN} --checkpoint scan.h5/kept", "cannot hold checkpoints")
    refused(f"recon {RUN} --checkpoint slices/kept -o slices/", "slices/kept", "lie in it")
    lamino(f"recon {KEPT} --iterations 3 --resume -o kept/volume.h5")
    assert np.array_equal(recon(f"{KEPT} --iterations 6 --resume")[0], wanted)
