"""A finished volume is never lost, and one that could not be written is not begun."""

import json
import math
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from gate import held
from support import GEOMETRY, contents, file_size_limit, lamino, read, recon, refused

RUN = f"scan.h5 {GEOMETRY}"


@pytest.mark.parametrize("blocked", ["kept.json", "kept.html", "kept.png"])
def test_a_companion_that_cannot_be_written_costs_nothing_else(scan, blocked):
    run = f"{RUN} --iterations 10"
    with held(f"recon {run} -o kept.h5 --stats kept.json") as job:
        Path(blocked, "in").mkdir(parents=True)
        said = job.finish(code=1)
    assert "the volume is safe in kept.h5" in said and f"cannot write {blocked}" in said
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
    run = f"recon {RUN} --iterations 10"
    heard = "env --default-signal=HUP"
    before = contents()
    with held(run, "progress 1", heard) as job:
        job.process.send_signal(signal.SIGHUP)
        assert job.process.wait(60) == -signal.SIGHUP and contents() == before

    with held(f"{run} --checkpoint state", "progress 1", heard) as job:
        job.signal(signal.SIGHUP)
        assert "--resume" in job.finish(code=1) and Path("state/checkpoint.json").exists()

    with held(run, "progress 1", "env --ignore-signal=HUP") as job:
        job.process.send_signal(signal.SIGHUP)
        job.finish()
    assert Path("scan_rec.h5").exists()


def test_a_dry_run_ends_for_any_inner_count(scan):
    words = f"recon {RUN} --dry-run --json --iterations 10 --inner"
    usual, huge = (json.loads(lamino(words, count).stdout)["seconds"] for count in ["2", "2000000000"])
    assert huge > 1e6 * usual
