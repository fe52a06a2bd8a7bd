"""Reconstructions of ray-traced boards against their truth, and the default α against the best."""

import json
import tempfile
from pathlib import Path
from typing import Any

from harness import recon, reference_folder, table, tool

FACTORS = (0.25, 0.5, 0.7, 1.4, 2, 4)
# The options of the scan, and those that both the scan and the reconstruction need.
CASES = [
    ("--size 128", "--lamino-angle 20 --rotation-axis 66.5"),
    ("--size 128 --seed 21", "--lamino-angle 25"),
    ("--size 96 --photons 100 --seed 22", "--lamino-angle 20"),
    ("--size 112 --photons 800 --seed 23", "--lamino-angle -30"),
    ("--size 96 --photons 50000 --seed 24", "--lamino-angle 10"),
    ("--size 128 --views 36 --seed 25", "--lamino-angle 20"),
    ("--size 61 --views 360 --seed 26", "--lamino-angle 45"),
    ("--size 160 --rows 112 --seed 27", "--lamino-angle 15"),
]


def measure(reference: Path, folder: Path, options: str, geometry: str) -> list[str]:
    scan = folder / "board.h5"
    tool(reference, "make_scan.py", scan, *options.split(), *geometry.split())

    def score(flags: str) -> dict[str, Any]:
        stats = recon(scan, f"{geometry} {flags}")
        return stats | dict(
            json.loads(tool(reference, "score.py", folder / "out.h5", folder / "board_truth.h5"))
        )

    default, fbp = score(""), score("--method fbp --fbp-filter ramp")
    best = max(default["detail"], *(score(f"--alpha {k * default['alpha']}")["detail"] for k in FACTORS))
    figures = [default["detail"], default["error"], default["gain"], best, fbp["detail"]]
    return [f"`{options} {geometry}`", default["iterations"], *(f"{figure:.3f}" for figure in figures)]


def main() -> None:
    reference = reference_folder(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        header = ["scan", "iterations", "detail", "error", "gain", "detail at the best α", "detail of FBP"]
        table(header, (measure(reference, Path(folder), *case) for case in CASES))


if __name__ == "__main__":
    main()
