"""A call while it runs: callbacks, Ctrl-C, threads, and what it costs."""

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
from package import POSE, lamino, python
from services import wait_until
from support import GEOMETRY, LAMINO, ROOT, recon

EXACT = POSE | {"quiet": True}
ENDLESS = EXACT | {"iterations": 100_000}


def test_the_bar_is_drawn_on_a_terminal_and_a_log_gets_lines(scan, capsys, monkeypatch):
    lamino.reconstruct("scan.h5", iterations=3, **POSE)
    log = capsys.readouterr().err
    assert "60 views" in log and "iteration 3 of 3\n" in log and "\r" not in log
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    lamino.reconstruct("scan.h5", iterations=3, **POSE)
    assert f"\r[{'#' * 24}] iteration 3 of 3" in capsys.readouterr().err


def thread_count():
    return len(os.listdir("/proc/self/task"))


def interrupt_after(seconds):
    """Gives a list that will hold the time of the signal."""
    sent = []

    def send():
        sent.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    threading.Timer(seconds, send).start()
    return sent


@pytest.mark.parametrize("seconds", [0.1, 1.5])
def test_ctrl_c_returns_within_a_second_and_the_work_ends(seconds):
    views = np.random.default_rng(0).random((128, 160, 160), np.float32)
    keywords = {"lamino_angle": 20, "minus_log": False, "iterations": 100_000, "pad": "none", "quiet": True}
    before = thread_count()
    sent = interrupt_after(seconds)
    with pytest.raises(KeyboardInterrupt):
        lamino.reconstruct(views, angles="0:360", output="out.h5", **keywords)
    assert time.monotonic() - sent[0] < 1
    wait_until(lambda: thread_count() <= before)
    assert list(Path().iterdir()) == []


def test_ctrl_c_leaves_a_checkpoint(scan):
    def interrupt(progress):
        if progress.iteration == 2:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        lamino.reconstruct("scan.h5", callback=interrupt, checkpoint="saved", **ENDLESS)
    seen = []
    lamino.reconstruct(
        "scan.h5", callback=seen.append, checkpoint="saved", resume=True, iterations=4, **EXACT
    )
    assert seen[0].iteration > 2


def test_two_threads_reconstruct_at_once_with_their_own_thread_counts(scan):
    wanted, _ = recon(f"scan.h5 {GEOMETRY} --iterations 4")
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
