"""MPI ranks beside threads, and beside the model of docs/clusters.md."""

from collections.abc import Iterator
from functools import partial

from harness import PLATE, cube, recon
from scans import balls, demo_plate
from tables import Row, in_turn, ratio, typical, walls
from workbench import Workbench


def against_threads(bench: Workbench) -> Iterator[Row]:
    side = bench.side(256, 96)
    jobs = {
        f"a wide plate of {size} columns": (demo_plate(bench.folder, size), PLATE)
        for size in bench.some([256, 512])
    }
    jobs[f"a cube of side {side}"] = (balls(bench.folder, side), cube(side))
    for name, (scan, flags) in jobs.items():
        contenders = {
            "threads": partial(recon, scan, f"{flags} --threads 2"),
            "ranks": partial(recon, scan, f"{flags} --threads 1", ranks=2),
        }
        seconds = {way: walls(runs) for way, runs in in_turn(contenders, bench.rounds).items()}
        yield {
            "job": name,
            "seconds, two threads": typical(seconds["threads"]),
            "seconds, two ranks": typical(seconds["ranks"]),
            **ratio("times as long", seconds["ranks"], seconds["threads"]),
        }


def memory(bench: Workbench) -> Iterator[Row]:
    side = bench.side(256, 96)
    volume = 4 * side**3
    planes = 8 * side**2 * (side // 2 + 1)
    for ranks in (1, 2, 4):
        run = recon(balls(bench.folder, side), f"{cube(side)} --threads 1", ranks)
        peak = 30e6 + 64 * side**2 + (5.5 * volume + (2 if ranks == 1 else 3) * planes) / ranks
        sent = 2 * (planes + volume) * (ranks - 1) / ranks**2
        yield {
            "ranks": ranks,
            "peak MB per rank": f"{run['peak'] / 1e6:.0f}",
            "peak, by the model": f"{peak / 1e6:.0f}",
            "MB sent per rank and iteration": f"{run['sent_per_iteration'] / 1e6:.0f}",
            "sent, by the model": f"{sent / 1e6:.0f}",
        }
