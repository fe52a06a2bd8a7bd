"""Time, memory and traffic of one-thread MPI ranks, beside the model of docs/clusters.md."""

import argparse
import statistics
import tempfile
from pathlib import Path

from harness import Run, allow_ranks_on_this_host, balls, best, cube, hardware, recon, table

ITERATIONS = 20


def model(size: int, ranks: int) -> tuple[float, float]:
    """For one rank: its peak bytes, and the bytes that it sends in an iteration of one fixed step."""
    volume, planes = 4 * size**3, 8 * size**2 * (size // 2 + 1)
    peak = 30e6 + 64 * size**2 + (5.5 * volume + (2.06 if ranks == 1 else 3.06) * planes) / ranks
    return peak, 2 * (planes + volume) * (ranks - 1) / ranks**2


def measure(scan: Path, size: int, repeats: int) -> dict[int, Run]:
    # Four ranks may not have four cores, and then only their memory and traffic mean anything.
    allow_ranks_on_this_host()
    runs: dict[int, list[Run]] = {1: [], 2: [], 4: []}
    for ranks in [1, 2] * repeats + [4]:
        runs[ranks].append(recon(scan, f"{cube(size)} --iterations {ITERATIONS} --threads 1", ranks))
    chosen = {ranks: best(done) for ranks, done in runs.items()}

    def row(ranks: int) -> list[object]:
        run, (peak, sent) = chosen[ranks], model(size, ranks)
        times = [f"{run['wall']:.1f}", f"{chosen[1]['wall'] / run['wall']:.2f}"]
        memory = [f"{run['peak'] / 1e6:.0f}", f"{run['peak'] / chosen[1]['peak']:.0%}", f"{peak / 1e6:.0f}"]
        return [ranks, *times, *memory, f"{run['sent_per_iteration'] / 1e6:.0f}", f"{sent / 1e6:.0f}"]

    header = [
        "ranks",
        "seconds",
        "speed-up",
        "peak MB per rank",
        "of one rank's",
        "model",
        "MB sent per rank and iteration",
        "model",
    ]
    table(header, map(row, chosen))
    return chosen


def ranks_against_threads(title: str, scan: Path, flags: str, repeats: int) -> None:
    """Two ranks of one thread take turns with one rank of two."""
    pairs = [
        (recon(scan, f"{flags} --threads 2"), recon(scan, f"{flags} --threads 1", 2)) for _ in range(repeats)
    ]
    seconds = {
        "the job": [[run["seconds"]["total"] for run in pair] for pair in pairs],
        "with the launch": [[run["wall"] for run in pair] for pair in pairs],
    }
    rows = []
    for name, times in seconds.items():
        ratios = [of_ranks / of_threads for of_threads, of_ranks in times]
        medians = map(statistics.median, [*zip(*times, strict=True), ratios])
        rows.append([name, *(f"{figure:.2f}" for figure in [*medians, min(ratios), max(ratios)])])
    table([title, "seconds, 1 rank", "seconds, 2 ranks", "ratio", "least", "most"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256, help="voxels along each side, and views")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(f"{arguments.size}³, {ITERATIONS} iterations, on {hardware()}; best of {arguments.repeats}")
    with tempfile.TemporaryDirectory() as folder:
        scan = balls(Path(folder), arguments.size)
        measure(scan, arguments.size, arguments.repeats)
        flags = f"{cube(arguments.size)} --iterations {ITERATIONS}"
        ranks_against_threads(f"{arguments.size}³", scan, flags, arguments.repeats)


if __name__ == "__main__":
    main()
