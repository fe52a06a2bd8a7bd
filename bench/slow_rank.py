"""A plate on three ranks, one of which has a third of the speed of the others.

Ranks 0 and 1 share a core. Rank 2 shares another with a busy loop, which leaves it a sixth of that core.
"""

import os
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial

from harness import BUILD, PLATE, output_of, result_of
from scans import demo_plate
from tables import Row, in_turn, ratio, typical
from workbench import Workbench

# Linux gives a process of this niceness a weight of 215, beside the usual 1024.
NICENESS = 7
CORES_IN_USE = 1 + 215 / (215 + 1024)


def plate(bench: Workbench) -> Iterator[Row]:
    scan = demo_plate(bench.folder, bench.side(512, 160))

    def seconds_of(*command: str) -> float:
        result_of(scan).unlink(missing_ok=True)
        os.sync()
        started = time.monotonic()
        output_of(*command)
        return time.monotonic() - started

    shared_core, busy_core = map(str, sorted(os.sched_getaffinity(0))[:2])
    words = f"{PLATE} --threads 1 --tile-size {bench.pick(160, 96)} --overwrite --quiet".split()
    run = [str(BUILD / "lamino-mpi"), "recon", str(scan), "-o", str(result_of(scan)), *words]
    fast = ["taskset", "-c", shared_core, *run]
    slow = ["taskset", "-c", busy_core, "nice", "-n", str(NICENESS), *run]

    def on_three_ranks(balance: str) -> float:
        two_fast = ["-n", "2", *fast, "--balance", balance]
        one_slow = ["-n", "1", *slow, "--balance", balance]
        return seconds_of("mpiexec", "--bind-to", "none", *two_fast, ":", *one_slow)

    balances = ["auto", "even"]
    contenders: dict[str, Callable[[], float]] = {"ideal": lambda: seconds_of(*fast) / CORES_IN_USE}
    contenders |= {balance: partial(on_three_ranks, balance) for balance in balances}
    with subprocess.Popen(["taskset", "-c", busy_core, "sh", "-c", "while :; do :; done"]) as busy_loop:
        try:
            seconds = in_turn(contenders, bench.rounds)
        finally:
            busy_loop.kill()
    for balance in balances:
        yield {
            "`--balance`": f"`{balance}`",
            "seconds": typical(seconds[balance]),
            **ratio("times the ideal", seconds[balance], seconds["ideal"]),
        }
