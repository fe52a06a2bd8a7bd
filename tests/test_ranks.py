"""Real MPI ranks on this machine, over shared memory. LAMINO_MPIEXEC picks another MPI's launcher."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from plates import grainy, write_scan
from ranks_support import MPIEXEC, OUTPUTS, RUN, WITH_MPI, behind_a_gate, check, saved_iterations
from services import memory_node, wait_until
from support import (
    GEOMETRY,
    LAMINO,
    distance,
    lamino,
    read,
    recon,
    use_standins,
    write,
)

pytestmark = pytest.mark.usefixtures("one_machine")


def command(*groups, binary=WITH_MPI):
    """Each group is a number of ranks and their words."""
    return [*MPIEXEC.split(), *" : ".join(f"-n {count} {binary} {words}" for count, words in groups).split()]


def launch(*groups, code=0, **options):
    done = subprocess.run(command(*groups, **options), capture_output=True, text=True, timeout=120)
    assert done.returncode == code, done.stderr
    return done.stderr


@pytest.mark.parametrize("ranks", [2, 3, 4])
@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--method fbp",
        "--shape 7,41,43 --pad none",
        "--shape 9,30,31",
        "--pipeline plain --preconditioner off",
        "--pipeline cancelled",
    ],
)
def test_ranks_give_the_one_rank_volume(scan, ranks, flags):
    said = launch((ranks, f"recon {RUN} {flags} {OUTPUTS}"))
    assert check(f"{RUN} {flags}")["ranks"] == ranks and said.count("wrote") == said.count("views of") == 1
    assert Path("ranks.png").exists()


def test_ranks_make_the_same_figure_and_the_same_table():
    run = f"{write_scan(grainy(reach=160, slope=0.1), size=104, rows=72, views=90)} --tile-size 64"
    run += " --flatten --centre 0,12,-15 --shape 15,40,44 --resolution --dtype uint16"
    wanted, stats = recon(f"{run} --layers alone")
    launch((2, f"recon {run} --layers shared {OUTPUTS}"))
    together = json.loads(Path("ranks.json").read_text())
    assert np.array_equal(read("ranks.h5"), wanted) and together["layers"] == stats["layers"]
    assert together["resolution"] == stats["resolution"] and os.listdir("shared") == os.listdir("alone")
    shutil.copy("plate.h5", "next.h5")
    launch((2, "recon plate.h5 next.h5 --same-setup --method fbp -o out"))
    assert len(Path("out/series.csv").read_text().splitlines()) == 3


def test_ranks_share_the_tiles_of_a_plate_and_change_no_bit():
    run = f"{write_scan(grainy(reach=160), size=104, rows=72, views=90)} --tile-size 64 --checkpoint kept"
    wanted, stats = recon(run)
    assert stats["tiles"] == 4
    for ranks, flags in [(2, ""), (5, ""), (3, "--resume")]:
        launch((ranks, f"recon {run} {flags} {OUTPUTS} --overwrite"))
        assert distance(read("ranks.h5"), wanted) == 0


def test_ranks_offload_and_memoize(scan):
    run = f"{RUN} --shape 38,300,300 --pad none --threads 1"
    launch((3, f"recon {run} {OUTPUTS} --memory-limit 72MiB"))
    assert check(run)["offload"]["bytes_read"]
    words = f"recon {run} --preconditioner off --memo local --memo-cache 20MiB --balance even --overwrite"
    launch((2, f"{words} -o whole.h5"))
    launch((2, f"{words} {OUTPUTS} --memory-limit 385MiB"))
    stats = json.loads(Path("ranks.json").read_text())
    assert stats["offload"]["bytes_read"] and stats["memo"]["cache_hits"]
    assert distance(read("ranks.h5"), read("whole.h5")) == 0


def test_a_checkpoint_goes_on_with_any_number_of_ranks(scan):
    kept = f"recon scan.h5 {GEOMETRY} --checkpoint kept --resume --overwrite {OUTPUTS}"
    for ranks, iterations in [(3, 2), (1, 4), (2, 6), (4, 8)]:
        launch((ranks, f"{kept} --iterations {iterations}"))
        assert len(list(Path("kept").glob("state-*"))) == ranks
    assert check(RUN)["iterations"] == 2


def test_a_signal_to_one_rank_saves_them_all(scan):
    with job(f"{RUN} --checkpoint kept") as ranks:
        ranks.hold_both_at("progress 3")
        ranks.gate.signal(ranks.pid(1), signal.SIGTERM)
        assert ranks.finish() == 1
    assert saved_iterations() == 4
    assert len(list(Path("kept").glob("state-*"))) == 2 and Path("kept/checkpoint.json").exists()


@pytest.mark.parametrize("method", ["tv", "fbp"])
def test_more_ranks_than_rows_planes_or_views(scan, method):
    write("scan.h5", theta=scan["theta"][::20], data=scan["data"][::20, 16:18] / 1e4)
    run = f"{RUN} --minus-log false --shape 2,3,9 --pad none --method {method}"
    launch((4, f"recon {run} {OUTPUTS}"))
    check(run)


def test_ranks_stop_together_and_write_tiff_slices(scan):
    launch((3, f"recon scan.h5 {GEOMETRY} -o slices"))
    found = tifffile.imread(sorted(map(str, Path("slices").glob("*.tiff"))))
    assert distance(found, recon(f"scan.h5 {GEOMETRY}")[0]) < 1e-4


def test_a_slower_rank_gets_a_smaller_share(scan, monkeypatch):
    # The stand-in GPUs run one thread at a time, tens of times slower than the CPU.
    use_standins(monkeypatch.setenv)
    for balance, wanted in [("auto", [0.8, 0.2]), ("even", [0.5, 0.5])]:
        words = f"recon {RUN} {OUTPUTS} --overwrite --balance {balance}"
        launch((1, f"{words} --device cpu"), (1, f"{words} --device cuda"))
        assert check(RUN)["shares"] == wanted


@pytest.mark.parametrize(("ranks", "gpus", "flags"), [(3, "0,1", "--inner 2"), (2, "0,1,2,3", "")])
def test_the_exact_model_is_resident_on_every_ranks_gpus(scan, cuda, monkeypatch, ranks, gpus, flags):
    cuda(DEVICES=4)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpus)
    run = f"scan.h5 {GEOMETRY} --iterations 3 {flags}"
    assert "resident on the GPUs" in launch((ranks, f"recon {run} {OUTPUTS}"))
    assert check(run)["device"] == "cuda"


@pytest.mark.parametrize("other", ["cuda", "cpu"])
def test_ranks_solve_the_tiles_of_a_plate_on_their_gpus(cuda, other):
    plate = write_scan(grainy(reach=70), size=104, rows=48, views=40)
    run = f"{plate} --model local --slab -7:7 --tile-size 64 --iterations 2"
    words = f"recon {run} {OUTPUTS} --balance even"
    said = launch((1, f"{words} --device cuda"), (1, f"{words} --device {other}"))
    assert "resident on a GPU" in said and ("the CPU back-projects" in said) == (other == "cpu")
    assert check(run)["tiles"] == 4


def test_each_rank_takes_its_own_gpu(scan, monkeypatch):
    use_standins(monkeypatch.setenv)
    words = f"{WITH_MPI} recon {RUN} {OUTPUTS}"
    launch((1, f"STANDIN_LOG=0.log {words}"), (1, f"STANDIN_LOG=1.log {words}"), binary="env")
    assert check(RUN)["device"] == "cuda"
    for rank in (0, 1):
        assert [
            line.split()[0] for line in Path(f"{rank}.log").read_text().splitlines() if "launches" in line
        ] == [f"launches_on_{rank}"]


def job(flags):
    """Two ranks."""
    Path("rank").write_text('echo $$ >"$1.pid"; shift; exec "$@" 2>>said\n')
    words = f"{WITH_MPI} recon {flags} {OUTPUTS}"
    return behind_a_gate(
        lambda listen: command(*((1, f"rank {rank} {words} {listen}") for rank in (0, 1)), binary="sh")
    )


def nine_tiles():
    return f"{write_scan(grainy(reach=200), size=128, rows=72, views=64)} --tile-size 64 --iterations 6"


def test_a_rank_that_stands_still_loses_its_tiles_to_the_other():
    run = nine_tiles()

    def tiles_of(rank):
        return ranks.status()["ranks"][rank]["tiles"]

    with job(f"{run} --threads 1 --balance even --checkpoint kept") as ranks:
        ranks.hold_both_at("progress")
        waiting = tiles_of(1)["waiting"]
        assert waiting and "tiles being solved" in lamino(f"status {ranks.address}").stdout
        ranks.gate.release(ranks.pid(0))
        ranks.gate.hold_at("progress 8", ranks.pid(0))
        assert set(waiting) <= set(tiles_of(0)["finished"])
        assert "tiles finished: 0-4" in lamino(f"status {ranks.address}").stdout
        assert ranks.finish() == 0
    wanted, stats = recon(f"{run} --checkpoint kept --resume")
    assert stats["resumed_tiles"] == 9
    assert distance(read("ranks.h5"), wanted) == 0 == distance(recon(run)[0], wanted)


def test_a_signal_to_one_rank_keeps_the_tiles_of_all():
    run = nine_tiles()
    with job(f"{run} --threads 1 --balance even --checkpoint kept") as ranks:
        ranks.hold_both_at("progress")
        ranks.gate.signal(ranks.pid(1), signal.SIGTERM)
        # Rank 0 stays held until the coordinator knows of the signal.
        ranks.gate.release(ranks.pid(1))
        ranks.gate.hold_at("progress", ranks.pid(1))
        assert ranks.finish() == 1
    files = len(list(Path("kept").glob("tile-*")))
    assert 2 <= files < 9 and recon(f"{run} --checkpoint kept --resume")[1]["resumed_tiles"] == files


def test_memory_nodes_are_added_killed_and_drained_mid_run(scan):
    run = f"scan.h5 {GEOMETRY} --iterations 300 --tau 0.94"
    with memory_node() as first, memory_node() as second, job(f"{run} --memo {first.address}") as ranks:
        ranks.gate.hold_when(lambda: first.status()["queries"] > 0)
        assert "rank 1 on" in lamino(f"status {ranks.address}").stdout
        lamino(f"memo add {second.address} --coordinator {ranks.address}")
        first.process.kill()
        wait_for_a_heartbeat(ranks)
        ranks.gate.hold_when(lambda: second.status()["inserts"] > 0)
        lamino(f"memo drain {first.address} --coordinator {ranks.address}")
        assert ranks.status()["memory_nodes"] == [second.address]
        assert (
            "not among" in lamino(f"memo drain {first.address} --coordinator {ranks.address}", code=1).stderr
        )
        assert ranks.finish() == 0
    assert check(run, 0.01)["memo"]["cache_hits"] > 0


def wait_for_a_heartbeat(ranks):
    """Its reply brings each rank the list of memory nodes."""
    started = time.monotonic()

    def all_were_heard():
        waited = time.monotonic() - started
        return all(rank["seconds_silent"] < waited - 0.5 for rank in ranks.status()["ranks"])

    wait_until(all_were_heard)


@pytest.mark.parametrize("model", ["exact", "local"])
def test_results_are_shared_between_any_numbers_of_ranks(model):
    def reused_by(ranks, words):
        launch((ranks, f"recon {words} --memo-dir memo --balance even --overwrite {OUTPUTS}"))
        return {step["step"] for step in json.loads(Path("ranks.json").read_text())["memo"]["reused"]}

    run = f"{write_scan(grainy(reach=160), size=96)} --model {model} --tile-size 64"
    assert not reused_by(3, run)
    first = read("ranks.h5")
    found, stats = recon(f"{run} --memo-dir memo")
    assert stats["iterations"] == 0 and distance(found, first) < 1e-6
    assert "back-projection" in reused_by(2, f"{run} --iterations 5")
    check(f"{run} --iterations 5")
    write_scan(grainy(reach=160), size=96, seed=1)
    assert ("start" in reused_by(2, run)) == (model == "local")
    # A start moves the volume by a few percent.
    check(run, 0.05)


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=lambda fate: fate.name)
def test_a_lost_rank_ends_the_job(scan, rank, fate):
    with job(f"scan.h5 {GEOMETRY} --rank-timeout 2") as ranks:
        ranks.hold_both_at("progress 1")
        os.kill(ranks.pid(rank), fate)
        assert ranks.finish() != 0
        wait_until(lambda: not any(Path(f"/proc/{ranks.pid(rank)}/exe").exists() for rank in (0, 1)))
    assert (
        fate == signal.SIGKILL
        or f"rank {rank} on {os.uname().nodename} has not been heard" in Path("said").read_text()
    )
    assert sorted(os.listdir()) == ["0.pid", "1.pid", "rank", "said", "scan.h5"]


def test_a_rank_that_freezes_during_the_write_leaves_no_partial_output(scan):
    with job(f"{RUN} --rank-timeout 2") as ranks:
        ranks.gate.hold_when(lambda: list(Path().glob(".lamino-partial-*/new")))
        os.kill(ranks.pid(1), signal.SIGSTOP)
        assert ranks.process.wait(timeout=60) != 0
    assert sorted(os.listdir()) == ["0.pid", "1.pid", "rank", "said", "scan.h5"]


def test_a_job_suspended_as_a_whole_goes_on(scan):
    with job(f"{RUN} --rank-timeout 3") as ranks:
        ranks.hold_both_at("progress 1")
        for fate, pause in [(signal.SIGSTOP, 4), (signal.SIGCONT, 1)]:
            for rank in (0, 1):
                os.kill(ranks.pid(rank), fate)
            time.sleep(pause)
        assert ranks.finish() == 0


def test_the_coordinator_has_the_rules_of_the_memory_node(scan, monkeypatch):
    assert "--allow-unauthenticated" in lamino(f"recon {RUN} --coordinator-listen 0.0.0.0:0", code=2).stderr
    monkeypatch.setenv("LAMINO_TOKEN", "right")
    with job(RUN) as ranks:
        ranks.hold_both_at("progress 1")
        assert (
            "does not memoize" in lamino(f"memo add 127.0.0.1:1 --coordinator {ranks.address}", code=1).stderr
        )
        monkeypatch.setenv("LAMINO_TOKEN", "wrong")
        assert "token" in lamino(f"status {ranks.address}", code=1).stderr


def test_bad_input_is_reported_once_or_with_its_rank(scan):
    assert launch((3, f"recon absent.h5 {GEOMETRY}"), code=2).count("error: absent.h5") == 1
    assert "error: rank 1 on" in launch((1, f"recon {RUN}"), (1, f"recon absent.h5 {GEOMETRY}"), code=2)
    assert "different scans or options" in launch((1, f"recon {RUN}"), (1, f"recon {RUN} --inner 3"), code=2)
    assert "different scans" in launch((1, f"recon {RUN}"), (1, f"recon {RUN} --end-proj 50"), code=2)
    scan["data"] = scan["data"].astype("f4")
    scan["data"][38:43] = float("nan")
    write("scan.h5", **scan)
    words = command((2, f"recon {RUN} --minus-log false"))
    said = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert (
        said.returncode != 0 and "view 40 and those around it" in said.stderr and os.listdir() == ["scan.h5"]
    )


def test_copies_that_cannot_talk_are_refused(scan):
    assert "--features mpi" in launch((2, f"recon {RUN}"), binary=LAMINO, code=2)
    assert "only recon" in launch((2, "demo"), code=2)
    # As when the launcher belongs to another MPI.
    environment = os.environ | {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}
    done = subprocess.run(
        [WITH_MPI, "recon", *RUN.split()], capture_output=True, text=True, env=environment, timeout=60
    )
    assert done.returncode == 2 and "MPI sees only one" in done.stderr and os.listdir() == ["scan.h5"]
    launch((1, f"recon {RUN}"), binary=LAMINO)


@pytest.mark.parametrize(
    ("start", "on_terminal", "flag", "code"),
    [
        ("SLURM_PTY_PORT=1 SLURM_TASK_PID=1", True, "", 0),
        ("SLURM_PTY_PORT=1 SLURM_TASK_PID=1 PMI_RANK=0 PMI_SIZE=4", True, "", 0),
        # srun --pty lamino, and then an srun inside the shell.
        ("SLURM_PTY_PORT=1 SLURM_TASK_PID=$$", True, "", 2),
        ("SLURM_PTY_PORT=1 SLURM_TASK_PID=1", False, "", 2),
        ("", True, "", 2),
        ("", False, "--alone", 0),
    ],
)
def test_a_shell_from_srun_is_no_launch(scan, start, on_terminal, flag, code):
    line = f"exec env SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=4 {start} {LAMINO} recon {RUN} --method fbp {flag}"
    keyboard, terminal = os.openpty()
    with open(keyboard), open(terminal):
        stdin = terminal if on_terminal else subprocess.DEVNULL
        done = subprocess.run(["sh", "-c", line], stdin=stdin, capture_output=True, text=True, timeout=120)
    assert done.returncode == code, done.stderr
    assert Path("scan_rec.h5").exists() if code == 0 else "--alone" in done.stderr
