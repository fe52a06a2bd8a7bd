"""Lamino beside FINUFFT and ducc0, and beside the limits of the machine."""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

# Idle BLAS threads otherwise spin, and take the cores from the peers' planes.
os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"

import numpy as np
from harness import CORES, REPEATS, TILT, Array, balls, best, cube, hardware, recon, table, time_lamino
from nufft import PEERS, Normal

# The peers' tolerance applies to each of two transforms.
AGREEMENT = 3e-3


def fastest(job: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def time_peers(volume: Array, wanted: Array) -> dict[str, float]:
    """The best time of each peer, once it is seen to do the same job."""
    times = {}
    for name, planner in PEERS.items():
        normal = Normal(len(volume), planner)
        difference = np.linalg.norm(normal(volume) - wanted) / np.linalg.norm(wanted)
        if not difference < AGREEMENT:
            raise SystemExit(f"{name} differs from Lamino by {difference:.1e}")
        times[name] = fastest(partial(normal, volume))
    return times


def limits(size: int, seconds: float) -> None:
    """One convolution L*L against a large SGEMM and against scaling an array in place, on all cores."""
    matrix, array = np.ones((3072, 3072), np.float32), np.ones((CORES, (1 << 27) // CORES), np.float32)
    arithmetic = 2 * len(matrix) ** 3 / fastest(lambda: matrix @ matrix)
    with ThreadPoolExecutor(CORES) as pool:
        bandwidth = (
            2
            * array.nbytes
            / fastest(lambda: list(pool.map(lambda part: np.negative(part, out=part), array)))
        )
    # FFTs of 2 size points: four along z for each pair of columns, and 6 size in each plane.
    flops = (2 * size**2 + 6 * size * (size // 2 + 1)) * 5 * 2 * size * np.log2(2 * size)
    # The volume is read and written, the planes twice each way, and the kernels are read.
    moved = 2 * 4 * size**3 + 6 * 8 * size**2 * (size // 2 + 1)
    table(
        ["`convolution`", "per `L*L`", "per second", "the machine's limit", "share of it"],
        (
            [
                name,
                f"{amount / 1e9:.2f}",
                f"{amount / seconds / 1e9:.1f}",
                f"{limit / 1e9:.1f}",
                f"{amount / seconds / limit:.0%}",
            ]
            for name, amount, limit in [
                ("GFLOP", flops, arithmetic),
                ("GB of memory traffic", moved, bandwidth),
            ]
        ),
    )


def compare(scan: Path, size: int) -> float:
    """Returns the faster peer's time for one L*L."""
    volume, ours = np.random.default_rng(0).standard_normal((size, size, size), np.float32), {}
    variants = [("auto", pipeline) for pipeline in ("plain", "cancelled", "convolution")]
    if "avx512f" in Path("/proc/cpuinfo").read_text():
        variants.append(("avx2", "convolution"))
    for isa, pipeline in variants:
        ours[f"Lamino `{pipeline}`, `--simd {isa}`"], product = time_lamino(
            volume, isa, pipeline, scan.parent
        )
    peers = time_peers(volume, product)
    peer = min(peers.values())
    table(
        ["one `L*L`", "seconds", "speed against the faster peer"],
        ((name, f"{seconds:.3f}", f"{peer / seconds:.1f}") for name, seconds in (peers | ours).items()),
    )
    fbp = best([recon(scan, f"{cube(size)} --method fbp") for _ in range(REPEATS)])
    table(
        [
            "file to file",
            "iterations",
            "seconds",
            "in `L*L` of the faster peer",
            "peak bytes per voxel",
            "estimate",
        ],
        (
            [name, run["iterations"], f"{run['wall']:.2f}", f"{run['wall'] / peer:.2f}"]
            + [f"{run[key] / size**3:.1f}" for key in ("peak", "estimated_bytes")]
            for name, run in [("FBP", fbp), ("total variation, until converged", recon(scan, cube(size)))]
        ),
    )
    limits(size, ours["Lamino `convolution`, `--simd auto`"])
    return peer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256, help="voxels along each side, and views")
    size = parser.parse_args().size
    print(f"{size}³ with {size} views at {TILT}°, on {hardware()}; best of {REPEATS}")
    with tempfile.TemporaryDirectory() as folder:
        compare(balls(Path(folder), size), size)


if __name__ == "__main__":
    main()
