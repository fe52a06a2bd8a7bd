"""A call while it runs: callbacks, Ctrl-C, threads, and what it costs."""

import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from gate import PATIENCE
from package import POSE, lamino, python
from plates import grainy, write_scan
from services import wait_until
from support import GEOMETRY, LAMINO, ROOT, recon

EXACT = POSE | {"model": "exact", "quiet": True}
ENDLESS = EXACT | {"iterations": 100_000}


def watching(seen, last):
    def look(progress):
        seen.append((progress, np.stack([progress.slice(z) for z in range(progress.shape[0])])))
        assert np.array_equal(progress.slice(), seen[-1][1][progress.shape[0] // 2])
        return progress.iteration == last

    return look


@pytest.mark.filterwarnings("ignore:the local model does not suit")
@pytest.mark.parametrize("model", ["exact", "local"])
def test_a_callback_sees_the_volume_and_can_keep_it(scan, model):
    seen = []
    keywords = EXACT | {"model": model}
    with pytest.warns(UserWarning, match="stopped"):
        result = lamino.reconstruct("scan.h5", callback=watching(seen, 3), iterations=100, **keywords)
    assert [progress.iteration for progress, _ in seen] == [1, 2, 3]
    assert [progress.objective for progress, _ in seen] == result.stats["objective"]
    assert np.array_equal(result.volume, seen[2][1])
    assert np.array_equal(seen[1][1], lamino.reconstruct("scan.h5", iterations=2, **keywords).volume)
    with pytest.raises(ValueError, match="only during the callback"):
        seen[0][0].slice()


def test_a_callback_sees_an_offloaded_volume(scan):
    keywords = EXACT | {"iterations": 3, "shape": (64, 128, 128), "pad": "none", "threads": 2}
    plan = lamino.dry_run("scan.h5", **keywords)
    limit = (plan["least_bytes"] + plan["unlimited_bytes"]) // 2
    seen = []
    result = lamino.reconstruct(
        "scan.h5", callback=lambda now: seen.append(now.slice()), memory_limit=limit, **keywords
    )
    wanted = lamino.reconstruct("scan.h5", **keywords).volume
    assert result.stats["offload"] and np.array_equal(result.volume, wanted)
    assert np.array_equal(seen[-1], wanted[32])


def test_a_callback_sees_tiles_and_can_keep_them():
    write_scan(grainy(), size=96)
    keywords = {"lamino_angle": 25, "model": "local", "tile_size": 64, "threads": 1, "quiet": True}
    whole = []
    wanted = lamino.reconstruct("plate.h5", callback=watching(whole, None), **keywords).volume
    assert np.array_equal(whole[-1][1], wanted) and len(whole) > 2

    seen = []
    with pytest.warns(UserWarning, match="stopped"):
        result = lamino.reconstruct("plate.h5", callback=watching(seen, 2), checkpoint="saved", **keywords)
    assert [(progress.iteration, progress.counts_tiles) for progress, _ in seen] == [(1, True), (2, True)]
    assert np.array_equal(result.volume, whole[1][1]) and not np.array_equal(result.volume, wanted)
    assert np.array_equal(
        lamino.reconstruct("plate.h5", checkpoint="saved", resume=True, **keywords).volume, wanted
    )


def test_a_run_that_a_callback_stopped_can_be_resumed(scan):
    wanted, _ = recon(f"scan.h5 {GEOMETRY} --model exact --iterations 5")
    keywords = EXACT | {"iterations": 5, "checkpoint": "saved"}
    with pytest.warns(UserWarning, match="stopped"):
        lamino.reconstruct("scan.h5", callback=lambda progress: progress.iteration == 2, **keywords)
    seen = []
    result = lamino.reconstruct("scan.h5", callback=seen.append, resume=True, **keywords)
    assert [progress.iteration for progress in seen] == [3, 4, 5] and np.array_equal(result.volume, wanted)


def test_only_true_stops_a_run_and_an_exception_ends_it(scan):
    result = lamino.reconstruct("scan.h5", callback=lambda progress: "a plot", iterations=3, **EXACT)
    assert len(result.stats["objective"]) == 3
    with pytest.raises(ValueError, match="no slice 999"):
        lamino.reconstruct("scan.h5", callback=lambda progress: progress.slice(999), **ENDLESS)


def test_the_bar_is_drawn_on_a_terminal_and_a_log_gets_lines(scan, capsys, monkeypatch):
    lamino.reconstruct("scan.h5", iterations=3, **POSE)
    log = capsys.readouterr().err
    assert "60 views" in log and "iteration 3 of 3\n" in log and "\r" not in log
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    lamino.reconstruct("scan.h5", iterations=3, **POSE)
    assert f"\r[{'#' * 24}] iteration 3 of 3" in capsys.readouterr().err


def thread_count():
    return len(os.listdir("/proc/self/task"))


def test_ctrl_c_returns_while_a_step_is_stuck_and_the_work_then_ends(scan):
    os.mkfifo("angles.txt")
    before = thread_count()
    has_returned = threading.Event()

    def hold_and_interrupt():
        # This opens once the work has opened the other end. That then waits for its angles until this closes.
        with open("angles.txt", "w") as angles:
            os.kill(os.getpid(), signal.SIGINT)
            returned_first = has_returned.wait(PATIENCE)
            np.savetxt(angles, scan["theta"])
        return returned_first

    with ThreadPoolExecutor(1) as pool:
        holding = pool.submit(hold_and_interrupt)
        with pytest.raises(KeyboardInterrupt):
            lamino.reconstruct("scan.h5", angles="angles.txt", output="out.h5", **ENDLESS)
        has_returned.set()
    assert holding.result()
    wait_until(lambda: thread_count() <= before)
    assert sorted(os.listdir()) == ["angles.txt", "scan.h5"]


def test_ctrl_c_ends_the_solver_at_that_iteration(scan):
    before = thread_count()
    seen = []

    def interrupt(progress):
        seen.append(progress.iteration)
        if progress.iteration == 2:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        lamino.reconstruct("scan.h5", callback=interrupt, output="out.h5", **ENDLESS)
    wait_until(lambda: thread_count() <= before)
    assert seen == [1, 2] and os.listdir() == ["scan.h5"]


def test_ctrl_c_leaves_a_checkpoint(scan):
    def interrupt(progress):
        if progress.iteration == 2:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        lamino.reconstruct("scan.h5", callback=interrupt, checkpoint="saved", **ENDLESS)
    # The solver works on while Python handles the signal, so only the checkpoint knows where it stopped.
    saved = len(json.loads(Path("saved/checkpoint.json").read_text())["checkpoint"]["course"]["objective"])
    seen = []
    lamino.reconstruct(
        "scan.h5", callback=seen.append, checkpoint="saved", resume=True, iterations=saved + 2, **EXACT
    )
    assert saved >= 2 and [progress.iteration for progress in seen] == [saved + 1, saved + 2]


def test_two_threads_reconstruct_at_once_with_their_own_thread_counts(scan):
    wanted, _ = recon(f"scan.h5 {GEOMETRY} --model exact --iterations 4")
    # Neither run can pass an iteration unless the other is running too.
    barrier = threading.Barrier(2, timeout=60)

    def run(threads):
        meet = lambda progress: barrier.wait()  # noqa: E731
        return lamino.reconstruct("scan.h5", threads=threads, iterations=4, callback=meet, **EXACT)

    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(run, [1, 3]))
    assert [result.stats["threads"] for result in results] == [1, 3]
    assert all(np.array_equal(result.volume, wanted) for result in results)


def test_python_runs_while_a_projection_does():
    projector = lamino.Projector((96, 128, 128), (96, 128), np.arange(180), lamino_angle=20, threads=1)
    with ThreadPoolExecutor(1) as pool:
        ticks = [time.monotonic()]
        running = pool.submit(projector.forward, np.ones(projector.volume_shape, np.float32))
        while not running.done():
            time.sleep(0.001)
            ticks.append(time.monotonic())
    assert running.result().any() and np.diff(ticks).max() < (ticks[-1] - ticks[0]) / 3


def total_of_fbp():
    return lamino.reconstruct("scan.h5", method="fbp", **EXACT).volume.sum()


def test_a_forked_process_can_reconstruct(scan):
    wanted = total_of_fbp()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(total_of_fbp).get(60) == wanted


MEASURED = """
import resource, numpy as np, lamino
peak = lambda: 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
views = np.load("views.npy")
before = peak()
keywords = {"minus_log": False, "iterations": 2, "pad": "none", "threads": 2}
lamino.reconstruct(views, angles="0:360", lamino_angle=20, **keywords).volume
print(peak() - before)
"""


def test_a_call_needs_no_more_memory_than_the_command():
    # The views are 39 MB, so a copy of them would show.
    np.save("views.npy", np.random.default_rng(0).random((600, 128, 128), np.float32))
    flags = (
        "views.npy --angles 0:360 --lamino-angle 20 --minus-log false --iterations 2 --pad none --threads 2"
    )
    measure = ROOT / "tests/peak_memory.py"
    wanted = python(measure, LAMINO, "recon", *flags.split()).stdout.split()[0]
    found = python(measure, sys.executable, "-c", MEASURED).stdout.split()[0]
    # Peaks vary by a huge page for each array.
    assert int(found) < int(wanted) + (8 << 20)
