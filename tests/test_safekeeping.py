"""A finished volume is never lost, and one that could not be written is not begun."""

import json
import math
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import GEOMETRY, LAMINO, contents, file_size_limit, lamino, read, recon, refused

RUN = f"scan.h5 {GEOMETRY}"


def interrupted(words, interrupt, **options):
    """Holds a run after its first iteration, calls `interrupt`, and returns its exit code and last words."""
    with subprocess.Popen(
        [LAMINO, "recon", *words.split()], stderr=subprocess.PIPE, text=True, **options
    ) as run:
        assert any("iteration 1 " in line for line in run.stderr)
        run.send_signal(signal.SIGSTOP)
        interrupt(run)
        run.send_signal(signal.SIGCONT)
        said = run.stderr.read()
    return run.returncode, said


@pytest.mark.parametrize("blocked", ["kept.json", "kept.html", "kept.png"])
def test_a_companion_that_cannot_be_written_costs_nothing_else(scan, blocked):
    run = f"{RUN} --iterations 400"
    code, said = interrupted(
        f"{run} -o kept.h5 --stats kept.json", lambda _: Path(blocked, "in").mkdir(parents=True)
    )
    assert code == 1 and "the volume is safe in kept.h5" in said and f"cannot write {blocked}" in said
    assert np.array_equal(read("kept.h5"), recon(run)[0])
    assert all(Path(name).is_file() for name in {"kept.json", "kept.html", "kept.png"} - {blocked})


def test_a_last_checkpoint_that_cannot_be_written_does_not_cost_the_volume(scan):
    run = f"{RUN} --iterations 3"
    wanted = recon(run)[0]
    # A checkpoint is five volumes in one file.
    limit = file_size_limit(2 * wanted.nbytes)
    words = f"recon {run} --checkpoint state -o kept.h5 --stats kept.json"
    said = lamino(words, code=1, preexec_fn=limit).stderr
    assert "the volume is safe in kept.h5" in said and "cannot write a checkpoint" in said
    assert np.array_equal(read("kept.h5"), wanted)
    assert "cannot write a checkpoint" in json.loads(Path("kept.json").read_text())["warnings"][0]


def test_a_volume_too_large_for_its_disk_is_refused_unsolved(scan):
    slices = 131072
    side = math.isqrt(2 * shutil.disk_usage(".").free // (4 * slices))
    words = f"recon {RUN} --shape {slices},{side},{side} --pad none --memory-limit 4TiB"
    refused(words, "scan_rec.h5", "its disk has")


def test_a_hangup_does_what_a_termination_does(scan):
    def hang_up(run):
        run.send_signal(signal.SIGHUP)

    heard = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)}
    before = contents()
    code, _ = interrupted(f"{RUN} --iterations 1000000", hang_up, **heard)
    assert code == -signal.SIGHUP and contents() == before

    code, said = interrupted(f"{RUN} --iterations 1000000 --checkpoint state", hang_up, **heard)
    assert code == 1 and "--resume" in said and Path("state/checkpoint.json").exists()

    nohup = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)}
    code, _ = interrupted(f"{RUN} --iterations 400", hang_up, **nohup)
    assert code == 0 and Path("scan_rec.h5").exists()


def test_a_dry_run_ends_for_any_inner_count(scan):
    words = f"recon {RUN} --dry-run --json --iterations 10 --inner"
    usual, huge = (json.loads(lamino(words, count).stdout)["seconds"] for count in ["2", "2000000000"])
    assert huge > 1e6 * usual
