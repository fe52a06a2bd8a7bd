"""Motion, `--auto`, and that sound scans are left alone."""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

import h5py
import numpy as np
from harness import Scans, demo_plate, hardware, recon, table, tool

TILT = "--lamino-angle 25"
SAMPLES = [
    "--size 96 --views 120",
    "--size 96 --views 120 --spread 4",
    "--size 96 --views 120 --volume cement",
    "--size 96 --views 120 --volume nerve --spread 4",
]
TROUBLES = "--jitter 1.5 --roll 2 --decay 0.15"

# Each of these is taken with each of the five conditions below.
SOUND_SAMPLES = ["", "--spread 4", "--volume nerve", "--volume cement --spread 4"]
SOUND_CONDITIONS = [
    ("--seed 31", "--lamino-angle 20"),
    ("--seed 32 --photons 150", "--lamino-angle -35"),
    ("--seed 33 --turn 180", "--lamino-angle 25"),
    ("--seed 34 --height 7", "--lamino-angle 30 --rotation-axis 43.6"),
    ("--seed 35 --photons 40000 --rows 56", "--lamino-angle 12"),
]
REPEATS = 3


def motion(scans: Scans) -> None:
    def row(sample: str) -> list[object]:
        steady = scans.run(sample, TILT)
        moved = scans.run(f"{sample} --jitter 2", TILT, "--motion auto")
        with h5py.File(scans.paths(f"{sample} --jitter 2", TILT)[1]) as truth:
            error = np.sqrt(np.mean((np.array(moved["shifts"]) - truth["exchange/shifts"]) ** 2))
        off_axis = f"{TILT} --rotation-axis 50.3"
        clean = scans.run(sample, off_axis)
        found = scans.run(f"{sample} {TROUBLES} {off_axis}", "", "--auto")
        details = [f"{run['detail']:.3f}" for run in (steady, moved, clean, found)]
        return [f"`{sample}`", details[0], details[1], f"{error:.2f}", details[2], details[3]]

    header = [
        "scan",
        "detail, steady",
        "with jitter",
        "error of the shifts, px",
        "detail, off axis",
        "with all troubles",
    ]
    table(header, map(row, SAMPLES))


def write_line_integrals(scan: Path, path: Path) -> None:
    """Line integrals are never corrected."""
    with h5py.File(scan) as raw, h5py.File(path, "w") as file:
        dark = raw["exchange/data_dark"][()].mean(0)
        flat = raw["exchange/data_white"][()].mean(0)
        transmission = (raw["exchange/data"][()] - dark) / (flat - dark)
        file["exchange/data"] = -np.log(transmission.clip(1e-3)).astype(np.float32)
        raw.copy("exchange/theta", file["exchange"])


def sound(scans: Scans) -> None:
    warned = []
    losses = []
    for sample in SOUND_SAMPLES:
        for condition, geometry in SOUND_CONDITIONS:
            options = f"--size 80 {sample} {condition}"
            run = scans.run(options, geometry)
            scan, truth = scans.paths(options, geometry)
            plain = scan.with_name("plain.h5")
            write_line_integrals(scan, plain)
            recon(plain, f"{geometry} --device cpu --minus-log false")
            uncorrected = json.loads(tool(scans.reference, "score.py", scan.with_name("out.h5"), truth))
            losses.append(uncorrected["detail"] - run["detail"])
            warned += [f"{options} {geometry}: {warning}" for warning in run["warnings"]]
    table(
        ["sound scans", "warnings", "largest loss of detail"],
        [[len(losses), len(warned), f"{max(losses):.4f}"]],
    )
    print(*warned, sep="\n")


def cost(scans: Scans) -> None:
    rows = []
    for size in (128, 256, 512):
        scan = demo_plate(scans.folder / f"plate_{size}", f"--size {size}")
        pairs = [
            [
                recon(scan, f"--lamino-angle 20 --device cpu {flags}")["wall"]
                for flags in ("", "--motion auto")
            ]
            for _ in range(REPEATS)
        ]
        plain, with_motion = (statistics.median(times) for times in zip(*pairs, strict=True))
        more = with_motion - plain
        rows.append([size, f"{plain:.2f}", f"{more:.2f}", f"{1e9 * more / size**3:.0f}"])
    table(["columns", "seconds", "more with `--motion auto`", "of that, ns for each pixel of the scan"], rows)


def check(scans: Scans) -> None:
    runs = [scans.run("--size 256 --spread 4", "--lamino-angle 20") for _ in range(REPEATS)]
    shares = [run["seconds"]["check"] / (run["wall"] - run["seconds"]["check"]) for run in runs]
    figures = [f"{figure(shares):.1%}" for figure in (statistics.median, min, max)]
    table(["the self-check adds", "least", "most"], [figures])


def main() -> None:
    parts = {part.__name__: part for part in (motion, sound, cost, check)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, required=True, help="see docs/testing.md")
    parser.add_argument("--folder", type=Path, help="where the scans are kept between runs")
    parser.add_argument("--parts", default=",".join(parts))
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as temporary:
        for part in arguments.parts.split(","):
            parts[part](Scans(arguments.reference, arguments.folder or Path(temporary)))


if __name__ == "__main__":
    main()
