"""Alignment and stripe removal on ray-traced boards."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from harness import BUILD, recon, reference_folder, table, tool

# The tilt, the axis, the plate's width and the guess.
BOARDS = [
    (15, 76.7, 1, 20),
    (30, 63.3, 1, 25),
    (45, 51.3, 1, 40),
    (15, 51.6, 4, 10),
    (-30, 66.4, 4, -35),
    (45, 76.2, 4, 50),
]
METHODS = ["none", "fw", "vo-all"]


def alignments(reference: Path, scan: Path) -> Iterator[list[object]]:
    for seed, (tilt, axis, spread, guess) in enumerate(BOARDS):
        geometry = f"--lamino-angle {tilt} --rotation-axis {axis}"
        tool(reference, "make_scan.py", scan, *f"{geometry} --spread {spread} --seed {seed}".split())
        started = time.perf_counter()
        found = json.loads(
            subprocess.check_output([BUILD / "lamino", "align", scan, "--json", f"--lamino-angle={guess}"])
        )
        share = (time.perf_counter() - started) / recon(scan, geometry)["wall"]
        errors = [found["rotation_axis"] - axis, found["lamino_angle"] - tilt]
        yield [f"`{geometry} --spread {spread}`", *(f"{error:+.2f}" for error in errors), f"{share:.0%}"]


def stripes(reference: Path, scan: Path) -> Iterator[list[object]]:
    for options in ["--stripes 0", "--stripes 0.05", "--stripes 0 --seed 1", "--stripes 0.05 --seed 1"]:
        tool(reference, "make_scan.py", scan, *options.split())
        row: list[object] = [f"`{options}`"]
        for method in METHODS:
            recon(scan, f"--lamino-angle 20 --remove-stripe-method {method}")
            score = tool(reference, "score.py", scan.with_name("out.h5"), scan.with_name("board_truth.h5"))
            row.append(f"{json.loads(score)['detail']:.4f}")
        yield row


def main() -> None:
    reference = reference_folder(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        scan = Path(folder, "board.h5")
        table(
            ["board", "axis error, pixels", "tilt error, degrees", "of the time to reconstruct"],
            alignments(reference, scan),
        )
        table(["detail", *(f"`{method}`" for method in METHODS)], stripes(reference, scan))


if __name__ == "__main__":
    main()
