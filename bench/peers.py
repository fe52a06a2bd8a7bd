"""One L*L in Lamino beside FINUFFT and ducc0, and the peak memory of a reconstruction."""

import argparse
import os
import tempfile
import time
from pathlib import Path

# Idle BLAS threads otherwise spin, and take the cores from the peers' planes.
os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"

import numpy as np
from harness import REPEATS, TILT, Array, hardware, recon, table, time_lamino, write_balls
from nufft import PEERS, Normal

# The peers' tolerance applies to each of two transforms.
AGREEMENT = 3e-3


def time_peers(volume: Array, wanted: Array) -> dict[str, float]:
    """The best time of each peer, once it is seen to do the same job."""
    best = {}
    for name, planner in PEERS.items():
        normal, times = Normal(len(volume), planner), []
        for _ in range(REPEATS):
            started = time.perf_counter()
            found = normal(volume)
            times.append(time.perf_counter() - started)
        difference = np.linalg.norm(found - wanted) / np.linalg.norm(wanted)
        if not difference < AGREEMENT:
            raise SystemExit(f"{name} differs from Lamino by {difference:.1e}")
        best[name] = min(times)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256, help="voxels along each side, and views")
    size = parser.parse_args().size
    print(f"{size}³ with {size} views at {TILT}°, on {hardware()}; best of {REPEATS}")
    volume = np.random.default_rng(0).standard_normal((size, size, size), np.float32)
    variants = [("auto", pipeline) for pipeline in ("plain", "cancelled", "convolution")]
    if "avx512f" in Path("/proc/cpuinfo").read_text():
        variants.append(("avx2", "convolution"))

    with tempfile.TemporaryDirectory() as name:
        folder, ours = Path(name), {}
        for isa, pipeline in variants:
            ours[f"Lamino `{pipeline}`, `--simd {isa}`"], product = time_lamino(volume, isa, pipeline, folder)
        peers = time_peers(volume, product)
        rows = [
            (name, f"{seconds:.3f}", f"{min(peers.values()) / seconds:.1f}")
            for name, seconds in (peers | ours).items()
        ]
        table(["one `L*L`", "seconds", "speed against the faster peer"], rows)

        write_balls(folder / "scan.h5", size)
        common = f"--lamino-angle {TILT} --shape {size},{size},{size} --pad none --device cpu"
        runs = {method: recon(folder / "scan.h5", f"{common} --method {method}") for method in ("tv", "fbp")}
        table(
            ["file to file", "iterations", "seconds", "peak bytes per voxel", "estimated"],
            [
                (
                    method,
                    run["iterations"],
                    f"{run['seconds']['total']:.2f}",
                    *(f"{run[key] / size**3:.1f}" for key in ("peak", "estimated_bytes")),
                )
                for method, run in runs.items()
            ],
        )


if __name__ == "__main__":
    main()
