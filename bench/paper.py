"""The paper's evaluation at sizes that one machine can run. It writes report.md and evaluation.png."""

import argparse
import contextlib
import io
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import TextIO

# It sets up BLAS, so it must come before NumPy.
import peers  # isort: skip
import ladder
import large
import node
import plots
import ranks
from harness import BUILD, TILT, balls, hardware, memory_node, tool


class Tee(io.StringIO):
    def __init__(self, *streams: TextIO) -> None:
        super().__init__()
        self.streams = streams

    def write(self, text: str) -> int:
        for stream in self.streams:
            stream.write(text)
            stream.flush()
        return len(text)


def evaluate(folder: Path, full: bool, reference: Path | None, picture: Path) -> None:
    def sample(size: int) -> Path:
        scan = folder / f"board_{size}.h5"
        if reference and not scan.exists():
            tool(reference, "make_scan.py", scan, "--size", str(size))
        return scan if reference else balls(folder, size)

    size = 256 if full else 96
    print(f"# Evaluation\n\nOn {hardware()}. Cubes with as many views as voxels along a side, at {TILT}°.")
    print(f"The solver runs on {'a ray-traced board' if reference else 'a layer of balls'}.\n\n## The ladder")
    rungs = ladder.ladder(sample(size), size)
    print("\n## Against FINUFFT and ducc0")
    peer = peers.compare(sample(size), size)
    ratio = 240 * peer / rungs["preconditioned"]["wall"]
    print(f"\nThe paper's objective takes 1/{ratio:.1f} of the faster peer's time for 240 applications.")
    print("\n## The threshold τ")
    accuracies = ladder.thresholds(sample(size // 2), size // 2)
    print("\n## Misses, hits and caches")
    with memory_node() as address:
        words = [str(size // 2), address, str(sample(size // 4)), str(TILT)]
        print(subprocess.check_output([BUILD / "examples" / "study_caches", *words], text=True), end="")
    print("\n## The memory node, and coalescing")
    node.measure(1_000_000 if full else 50_000)

    # Below this, the program outweighs the variables and there is nothing to offload.
    print("\n## Offload")
    cube = 256 if full else 160
    policies = large.offload(balls(folder, cube), cube, "" if full else "--iterations 8", 3 if full else 1)
    if full:
        large.offload(balls(folder, 512), 512, "--iterations 10", 2)
    print("\n## Ranks")
    spread = ranks.measure(balls(folder, size), size, 3 if full else 1)
    print("\n## Size")
    sizes = large.scaling(folder, [128, 251, 256, 384, 512] if full else [64, 96, 123, 128], 2)
    plots.draw(picture, rungs, accuracies, policies, spread, sizes)
    print(f"\n![The evaluation]({picture.name})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--full", action="store_true", help="256³ and up, which takes half an hour on 2 cores"
    )
    parser.add_argument("--reference", type=Path, help="solve for boards; see docs/testing.md")
    parser.add_argument("-o", "--output", type=Path, default=Path("target/evaluation"), metavar="DIR")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        (arguments.output / "report.md").open("w") as report,
        contextlib.redirect_stdout(Tee(sys.stdout, report)),
    ):
        evaluate(Path(folder), arguments.full, arguments.reference, arguments.output / "evaluation.png")


if __name__ == "__main__":
    main()
