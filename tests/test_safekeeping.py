"""A finished volume is never lost, and one that could not be written is not begun."""

import json
import math
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gate import held
from support import (
    GEOMETRY,
    contents,
    file_size_limit,
    lamino,
    on_small_disk,
    raw_scan,
    read,
    recon,
    refused,
    write,
)

RUN = f"scan.h5 {GEOMETRY}"
FBP = f"{RUN} --method fbp"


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


@pytest.mark.parametrize(("name", "part"), [("slices", "recon_00000.tiff"), ("volume.zarr", "0/.zarray")])
@pytest.mark.parametrize("flags", ["", "--overwrite"])
def test_a_file_that_appears_in_a_folder_of_slices_costs_neither(scan, name, part, flags):
    with held(f"recon {FBP} -o {name} {flags}", "solved") as job:
        Path(name).mkdir(exist_ok=True)
        Path(name, "notes.txt").write_text("mine")
        said = job.finish(code=1)
    assert Path(name, "notes.txt").read_text() == "mine"
    assert Path(re.search(r"safe in (\S+),", said)[1], part).is_file()


@pytest.mark.parametrize("name", ["kept.png", "kept.html", "kept.json"])
def test_a_file_that_is_saved_during_the_run_is_left(scan, name):
    with held(f"recon {FBP} -o kept.h5 --stats kept.json", "solved") as job:
        Path(name).write_text("mine")
        assert name in job.finish(code=1)
    assert Path(name).read_text() == "mine" and read("kept.h5").any()


def test_the_report_of_another_volume_is_left_even_with_overwrite(scan):
    lamino(f"recon {FBP} -o volume.npy")
    first = {name: Path(name).read_bytes() for name in ["volume.png", "volume.html"]}
    for flags in ["", "--overwrite"]:
        said = lamino(f"recon {FBP} --fbp-filter hann -o volume.h5 {flags}").stderr
        assert "volume.h5.png and volume.h5.html" in said
        assert all(Path(name).read_bytes() == stored for name, stored in first.items())


def test_a_checkpoints_folder_keeps_the_users_files(scan):
    mine = ["lock", "corrected", "state-1-0badf00d-0.f32", "tile-0-0badf00d.f32", "checkpoint.json.new"]
    Path("state").mkdir()
    for name in mine:
        Path("state", name).write_text("mine")
    for flags in ["--iterations 2", "--iterations 4 --resume", "--iterations 1"]:
        recon(f"{RUN} --checkpoint state --checkpoint-every 1 {flags}")
    assert [Path("state", name).read_text() for name in mine] == ["mine"] * len(mine)


@pytest.mark.parametrize(
    "flag", ["-o {}.h5", "-o {}.zarr", "-o out.h5 --stats {}.json", "--checkpoint {}abc"]
)
def test_a_name_that_is_too_long_is_refused_unsolved(scan, flag):
    message = lamino(f"recon {RUN} {flag.format('v' * 253)}", code=2).stderr
    assert "too long" in message and "solving" not in message


@pytest.mark.parametrize("ending", [".h5", ".zarr", ".npy", ".ome.tiff", "/"])
def test_a_folder_whose_name_is_not_utf_8(scan, ending):
    folder = Path(os.fsdecode(b"Pr\xf6be"))
    folder.mkdir()
    lamino(f"recon {FBP} -o", f"{folder}/volume{ending}", errors="replace")
    assert Path(f"{folder}/volume{ending}").exists()


def test_a_colleagues_volume_in_a_shared_folder_is_refused_unsolved(stranger):
    write("scan.h5", **raw_scan())
    recon(FBP)
    before = read("out.h5")
    done = subprocess.run(
        stranger("lamino", f"recon {RUN} -o out.h5 --overwrite"), capture_output=True, text=True
    )
    assert done.returncode == 2 and "another user's" in done.stderr and np.array_equal(read("out.h5"), before)


def test_room_is_checked_for_all_that_a_disk_must_hold(scan):
    plan = json.loads(lamino(f"recon {RUN} --shape slab --dry-run --json").stdout)
    volume, checkpoint = plan["output_bytes"], plan["checkpoint_bytes"]
    for size, flags in [
        (checkpoint // 2, "-o volume.npy --checkpoint disk/state"),
        (checkpoint + volume // 2, "-o disk/volume.npy --checkpoint disk/state"),
        (volume * 3 // 2, "-o disk/volume.zarr"),
    ]:
        done = on_small_disk(size, f"recon {RUN} --shape slab {flags}")
        assert done.returncode == 2 and "disk has" in done.stderr and "solving" not in done.stderr, (
            done.stderr
        )
    roomy = on_small_disk(
        4 * checkpoint, f"recon {RUN} --shape slab -o disk/volume.npy --checkpoint disk/state"
    )
    assert roomy.returncode == 0 and "warning" not in roomy.stderr


@pytest.mark.parametrize("name", ["volume.zarr", "volume.h5", "slices/"])
def test_a_termination_while_the_volume_is_written_leaves_nothing(scan, name):
    before = contents()
    with held(f"recon {FBP} --shape 70,48,48 -o {name}", "solved") as job:
        job.gate.hold_when(lambda: any(Path().glob(".lamino-partial-*/new")))
        for _ in range(40):
            job.go_to("step")
        # The writer goes on while the folder is removed.
        job.process.terminate()
        job.gate.release()
        assert job.process.wait(60) == -signal.SIGTERM
    assert contents() == before
