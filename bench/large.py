"""The exact model under a memory limit, and its time and memory by size."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import Run, RunFailed, converge, cube, read, recon, result_of
from scans import balls
from tables import Row, in_turn, ratio, spread, typical, walls
from workbench import Workbench

SHARE_OF_THE_PEAK = 0.6


def offload(bench: Workbench) -> Iterator[Row]:
    # Below the quick size, the program outweighs the variables and there is nothing to offload.
    size = bench.side(256, 160)
    scan = balls(bench.folder, size)
    job = f"{cube(size)} --iterations {bench.pick(20, 8)}"
    peak = recon(scan, job)["peak"]
    wanted = read(result_of(scan))

    def run(flags: str) -> Run:
        done = recon(scan, f"{job} {flags}")
        if not np.array_equal(read(result_of(scan)), wanted):
            raise RunFailed(f"{flags} changed the volume")
        return done

    limit = f"--memory-limit {int(SHARE_OF_THE_PEAK * peak)} --offload-policy"
    policies = {"no limit": ""} | {f"`{name}`": f"{limit} {name}" for name in ["planned", "greedy", "lru"]}
    runs_of = in_turn({name: partial(run, flags) for name, flags in policies.items()}, bench.rounds)
    for name, runs in runs_of.items():
        store = runs[0]["offload"]
        yield {
            "policy": name,
            "peak memory, MB": f"{runs[0]['peak'] / 1e6:.0f}",
            "GB moved": f"{(store['bytes_read'] + store['bytes_written']) / 1e9:.0f}" if store else 0,
            "seconds": typical(walls(runs)),
            **ratio("times as long", walls(runs), walls(runs_of["no limit"])),
        }


def sizes(bench: Workbench) -> Iterator[Row]:
    *sides, largest = bench.pick([128, 251, 256, 512], [61, 64, 96, 128])
    contenders = {side: partial(converge, balls(bench.folder, side), cube(side)) for side in sides}
    runs_of = in_turn(contenders, bench.rounds)
    runs_of[largest] = [converge(balls(bench.folder, largest), cube(largest))]
    for side, runs in runs_of.items():
        iterations = runs[0]["iterations"]
        nanoseconds = [1e9 * run["seconds"]["iterations"] / (iterations * side**3) for run in runs]
        yield {
            "side": side,
            "runs": len(runs),
            "iterations": iterations,
            "seconds": typical(walls(runs)),
            **spread("ns per voxel and iteration", nanoseconds),
            "peak bytes per voxel": f"{runs[0]['peak'] / side**3:.0f}",
        }
