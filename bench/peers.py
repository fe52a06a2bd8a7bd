"""Lamino beside FINUFFT and ducc0, and beside the limits of the machine."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median

import numpy as np
from harness import (
    CORES,
    Array,
    Run,
    RunFailed,
    apply_normal,
    best_vectors,
    cube,
    distance,
    recon,
    time_normal,
)
from ladder import iterations_to_the_papers_objective
from nufft import DUCC, PEERS, Normal
from tables import Row, in_turn, ratio, typical, walls
from workbench import Workbench

# The peers' tolerance applies to each of two transforms.
AGREEMENT = 3e-3
TRIES = 3
PIPELINES = {
    "plain": "gridding, and the detector's FFTs",
    "cancelled": "gridding",
    "convolution": "a convolution",
}


def fastest(job: Callable[[], object]) -> float:
    times = []
    for _ in range(TRIES):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def noise(size: int) -> Array:
    return np.random.default_rng(0).standard_normal((size, size, size), np.float32)


def normal(bench: Workbench) -> Iterator[Row]:
    size = bench.side(256, 96)
    volume = noise(size)
    _, product = apply_normal(volume, "auto", "convolution", 1, bench.folder)
    contenders: dict[tuple[str, str], Callable[[], float]] = {}
    for name, planner in PEERS.items():
        operator = Normal(size, planner)
        if not (difference := distance(operator(volume), product)) < AGREEMENT:
            raise RunFailed(f"{name} differs from Lamino by {difference:.1e}")
        contenders[name, "gridding"] = partial(fastest, partial(operator, volume))
    peers = list(contenders)
    for pipeline, algorithm in PIPELINES.items():
        contenders[f"Lamino, `{pipeline}`", algorithm] = partial(time_normal, size, "auto", pipeline, TRIES)
    if best_vectors() == "avx512":
        with_avx2 = partial(time_normal, size, "avx2", "convolution", TRIES)
        contenders["Lamino, `convolution` with AVX2", PIPELINES["convolution"]] = with_avx2
    seconds_of = in_turn(contenders, 2 * bench.rounds - 1)
    of_fastest_peer = min((seconds_of[peer] for peer in peers), key=median)
    for (name, algorithm), seconds in seconds_of.items():
        yield {
            "program": name,
            "algorithm": algorithm,
            "seconds": typical(seconds),
            **ratio("speed against the fastest peer", of_fastest_peer, seconds),
        }


def whole_runs(bench: Workbench) -> Iterator[Row]:
    size = bench.side(256, 96)
    scan = bench.cube_scan(size)
    iterations = iterations_to_the_papers_objective(scan, size)
    peer = partial(Normal(size, PEERS[DUCC]), noise(size))
    jobs = {
        "FBP": "--method fbp",
        f"{iterations} iterations of the default solver": f"--iterations {iterations}",
    }
    contenders: dict[str, Callable[[], Run]] = {DUCC: lambda: {"wall": fastest(peer)}}
    contenders |= {name: partial(recon, scan, f"{cube(size)} {flags}") for name, flags in jobs.items()}
    runs_of = in_turn(contenders, bench.rounds)
    for name in jobs:
        runs = runs_of[name]
        yield {
            "from file to file": name,
            "seconds": typical(walls(runs)),
            **ratio("in `L*L` of ducc0", walls(runs), walls(runs_of[DUCC])),
            "peak bytes per voxel": f"{runs[0]['peak'] / size**3:.0f}",
        }


def limits(bench: Workbench) -> Iterator[Row]:
    size = bench.side(256, 96)
    matrix = np.ones((3072, 3072), np.float32)
    array = np.ones((CORES, (1 << 27) // CORES), np.float32)
    with ThreadPoolExecutor(CORES) as pool:
        contenders: dict[str, Callable[[], float]] = {
            "Lamino": partial(time_normal, size, "auto", "convolution", TRIES),
            "product": partial(fastest, lambda: matrix @ matrix),
            "negation": partial(fastest, lambda: list(pool.map(lambda part: np.negative(part, part), array))),
        }
        seconds_of = in_turn(contenders, bench.rounds)
    # FFTs of 2 size points: four along z for each pair of columns, and 6 size in each plane.
    operations = (2 * size**2 + 6 * size * (size // 2 + 1)) * 5 * 2 * size * np.log2(2 * size)
    # The volume is read and written, the planes twice each way, and the kernels are read.
    traffic = 2 * 4 * size**3 + 6 * 8 * size**2 * (size // 2 + 1)
    resources = {
        "arithmetic, GFLOP": (operations, 2 * len(matrix) ** 3, seconds_of["product"]),
        "memory traffic, GB": (traffic, 2 * array.nbytes, seconds_of["negation"]),
    }
    for name, (amount, amount_at_limit, seconds_at_limit) in resources.items():
        rates = [amount / seconds / 1e9 for seconds in seconds_of["Lamino"]]
        highest_rates = [amount_at_limit / seconds / 1e9 for seconds in seconds_at_limit]
        yield {
            "resource": name,
            "used per second": typical(rates),
            "the machine's limit": typical(highest_rates),
            **ratio("share of the limit", rates, highest_rates),
        }
