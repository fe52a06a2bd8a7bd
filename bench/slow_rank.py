"""A plate on three ranks, one of which has a third of the speed of the others.

Ranks 0 and 1 share a core. Rank 2 shares another with a busy loop, which leaves it a sixth of that core.
"""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from harness import BUILD, TILT, allow_ranks_on_this_host, demo_plate, hardware, table

# Linux gives a process of this niceness a weight of 215, beside the usual 1024.
NICENESS = 7
CORES_IN_USE = 1 + 215 / (215 + 1024)


def seconds_of(command: list[str], output: Path) -> float:
    output.unlink(missing_ok=True)
    os.sync()
    started = time.monotonic()
    subprocess.run(command, check=True)
    return time.monotonic() - started


def measure(scan: Path, flags: str, balances: list[str], repeats: int) -> None:
    shared_core, busy_core = map(str, sorted(os.sched_getaffinity(0))[:2])
    output = scan.with_name("out.h5")
    words = f"--lamino-angle {TILT} --device cpu --threads 1 --overwrite --quiet {flags}".split()
    run = [str(BUILD / "lamino-mpi"), "recon", str(scan), "-o", str(output), *words]
    fast = ["taskset", "-c", shared_core, *run]
    slow = ["taskset", "-c", busy_core, "nice", "-n", str(NICENESS), *run]
    launches = {
        f"--balance {balance}": [
            *["mpiexec", "--bind-to", "none", "-n", "2", *fast, "--balance", balance],
            *[":", "-n", "1", *slow, "--balance", balance],
        ]
        for balance in balances
    }
    seconds: dict[str, list[float]] = {name: [] for name in launches}
    ideals = []
    with subprocess.Popen(["taskset", "-c", busy_core, "sh", "-c", "while :; do :; done"]) as busy_loop:
        try:
            for _ in range(repeats):
                ideals.append(seconds_of(fast, output) / CORES_IN_USE)
                for name, command in launches.items():
                    seconds[name].append(seconds_of(command, output))
        finally:
            busy_loop.kill()
    rows = []
    for name, times in seconds.items():
        ratios = [taken / ideal for taken, ideal in zip(times, ideals, strict=True)]
        figures = [f"{figure(ratios):.2f}" for figure in (statistics.median, min, max)]
        rows.append([f"`{name}`", f"{statistics.median(times):.1f}", *figures])
    table(["three ranks", "seconds", "of the ideal", "least", "most"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=768)
    parser.add_argument("--flags", default="--tile-size 192", help="for lamino recon")
    parser.add_argument("--balance", nargs="+", choices=["auto", "even"], default=["auto"])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(hardware())
    allow_ranks_on_this_host()
    with tempfile.TemporaryDirectory() as folder:
        measure(
            demo_plate(Path(folder), f"--size {arguments.size}"),
            arguments.flags,
            arguments.balance,
            arguments.repeats,
        )


if __name__ == "__main__":
    main()
