"""Offload policies at 60 % of the unconstrained peak, and time and memory per voxel by size."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from harness import Run, balls, best, cube, hardware, read, recon, table

SHARE = 0.6


def offload(scan: Path, size: int, flags: str, repeats: int) -> dict[str, Run]:
    """The policies take turns with the unconstrained run, and each keeps its best time."""
    flags = f"{cube(size)} {flags}"
    runs = {"no limit": [recon(scan, flags)]}
    wanted, peak = read(scan.with_name("out.h5")), runs["no limit"][0]["peak"]
    for policy in ["planned", "greedy", "lru"] + ["no limit", "planned"] * (repeats - 1):
        limit = (
            "" if policy == "no limit" else f"--memory-limit {int(SHARE * peak)} --offload-policy {policy}"
        )
        runs.setdefault(policy, []).append(recon(scan, f"{flags} {limit}"))
        if not np.array_equal(read(scan.with_name("out.h5")), wanted):
            raise SystemExit(f"{policy} changed the volume")
    chosen = {policy: best(done) for policy, done in runs.items()}

    def row(policy: str, run: Run) -> list[object]:
        saved, lost = 1 - run["peak"] / peak, run["wall"] / chosen["no limit"]["wall"] - 1
        shared = [
            policy,
            f"{run['peak'] / 1e6:.0f}",
            f"{run['estimated_bytes'] / 1e6:.0f}",
            f"{run['wall']:.1f}",
        ]
        if not (store := run["offload"]):
            return [*shared, *[""] * 6]
        moved = (store["bytes_read"] + store["bytes_written"]) / 1e9
        merit = f"{saved / lost:.2f}" if lost > 0 else "no loss"
        disk = [f"{moved:.0f} at {moved / store['disk_seconds']:.1f} GB/s", f"{store['waiting_seconds']:.1f}"]
        return [*shared, f"{saved:.0%}", f"{lost:.0%}", merit, *disk, ", ".join(store["offloaded"])]

    title = f"{size}³, {chosen['no limit']['iterations']} iterations"
    header = [
        title,
        "peak MB",
        "estimate",
        "seconds",
        "memory saved",
        "time lost",
        "MT",
        "GB moved",
        "seconds waited",
        "offloaded",
    ]
    table(header, (row(*item) for item in chosen.items()))
    return chosen


def scaling(folder: Path, sizes: list[int], repeats: int) -> dict[int, tuple[float, float]]:
    """For each size, the nanoseconds per voxel of an iteration and the peak bytes per voxel."""
    runs: dict[int, list[Run]] = {size: [] for size in sizes}
    for size in sizes * repeats:
        # Runs of about one length, or the best of the short ones would gain from the machine's quiet moments.
        iterations = min(64, round(8 * (max(sizes) / size) ** 3))
        runs[size].append(recon(balls(folder, size), f"{cube(size)} --iterations {iterations}"))
    figures, rows = {}, []
    for size, done in runs.items():
        seconds, peak = min(run["seconds"]["iterations"] / run["iterations"] for run in done), done[0]["peak"]
        figures[size] = (1e9 * seconds / size**3, peak / size**3)
        rows.append(
            [
                f"{size}³",
                f"{seconds:.3f}",
                f"{peak / 1e6:.0f}",
                *(f"{figure:.1f}" for figure in figures[size]),
            ]
        )
    table(["size", "seconds per iteration", "peak MB", "ns per voxel", "bytes per voxel"], rows)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256, help="voxels along each side, and views")
    parser.add_argument("--flags", default="", help="for lamino recon, such as '--iterations 10'")
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    print(f"on {hardware()}; the scratch disk is that of TMPDIR")
    with tempfile.TemporaryDirectory() as name:
        offload(balls(Path(name), arguments.size), arguments.size, arguments.flags, arguments.repeats)
        scaling(Path(name), [arguments.size, 2 * arguments.size], arguments.repeats)


if __name__ == "__main__":
    main()
