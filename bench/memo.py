"""The work, accuracy and time of memoized runs beside exact ones."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import CORES, PAPER, Run, accuracy, hardware, memory_node, read, recon, table, tool, work

HEADER = ["run", "memoization", "work", "accuracy", "time", "encoding"]


def compare(name: str, scan: Path, flags: str, variants: list[str], repeats: int) -> Iterator[list[str]]:
    """Exact and memoized runs take turns, and each keeps its best time."""
    runs: dict[str, list[Run]] = {variant: [] for variant in ["off", *variants]}
    accuracies: dict[str, float] = {}
    for _ in range(repeats):
        for variant, done in runs.items():
            done.append(recon(scan, f"{flags} --memo {variant}"))
            if variant == "off":
                wanted = read(scan.with_name("out.h5"))
            accuracies.setdefault(variant, accuracy(scan, wanted))
    seconds = {variant: min(run["seconds"]["solve"] for run in done) for variant, done in runs.items()}
    for variant in variants:
        encoding = min(run["memo"]["encoding_seconds"] for run in runs[variant]) / CORES / seconds["off"]
        shown = " ".join("NODE" if ":" in word else word for word in variant.split())
        time = seconds[variant] / seconds["off"]
        yield [
            name,
            f"`{shown}`",
            f"{work(runs[variant][0], runs['off'][0]):.2f}",
            f"{accuracies[variant]:.4f}",
            f"{time:.3f}",
            f"{encoding:.2%}",
        ]


def rows(reference: Path, folder: Path, sizes: list[int], repeats: int) -> Iterator[list[str]]:
    board, tilt = folder / "board.h5", "--lamino-angle 20"
    for size in sizes:
        tool(reference, "make_scan.py", board, "--size", str(size))
        paper, small = f"{tilt} {PAPER} --pipeline cancelled", size == sizes[0]
        more = ["local --memo-encoder cnn", "local --tau 1"] if small else []
        yield from compare(f"board {size}, 60 x 4, `cancelled`", board, paper, ["local", *more], repeats)
        yield from compare(
            f"board {size}", board, tilt, ["local", "local --tau 0.8"][: 1 + small], repeats if small else 1
        )
        if small:
            # Its default spelled out makes the second run on the node a variant of its own.
            with memory_node() as address:
                yield from compare(
                    f"board {size}, 60 x 4, `cancelled`", board, paper, [address, f"{address} --tau 0.95"], 1
                )
            with memory_node() as address:
                yield from compare(
                    f"board {size}, 60 x 4, `cancelled`", board, paper, [f"{address} --tau 1"], repeats
                )
    tool(reference, "make_scan.py", board, *"--size 96 --rows 64 --views 128 --spread 4".split())
    for name in ["chip.h5", "tooth.h5"]:
        (folder / name).symlink_to(reference.resolve() / "data" / name)
    for name, scan, flags in [
        ("wide plate", board, f"{tilt} --model exact"),
        ("chip.h5", folder / "chip.h5", "--lamino-angle 30 --minus-log false --alpha 0.01"),
        ("tooth.h5", folder / "tooth.h5", "--lamino-angle 0 --rotation-axis 296"),
    ]:
        yield from compare(name, scan, flags, ["local", "local --tau 0.8"], 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, required=True, help="see docs/testing.md")
    parser.add_argument("--sizes", type=int, nargs="+", default=[128], help="the first gets every variant")
    parser.add_argument("--repeats", type=int, default=3, help="of the timed board runs")
    arguments = parser.parse_args()
    print(f"on {hardware()}; work and time are shares of the exact run's")
    with tempfile.TemporaryDirectory() as folder:
        table(HEADER, rows(arguments.reference, Path(folder), arguments.sizes, arguments.repeats))


if __name__ == "__main__":
    main()
