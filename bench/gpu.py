"""One L*L and whole reconstructions on the GPUs beside the CPU, with the difference between them."""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import BUILD, TILT, Array, apply_normal, distance, hardware, read, recon, result_of
from scans import balls, demo_plate
from tables import Row, markdown

AGREEMENT = 1e-3
REPEATS = 7


def row(name: str, cpu: tuple[float, Array], gpu: tuple[float, Array]) -> Row:
    difference = distance(gpu[1], cpu[1])
    if not difference < AGREEMENT:
        raise SystemExit(f"{name}: the GPUs differ from the CPU by {difference:.1e}")
    return {
        "job": name,
        "CPU, s": f"{cpu[0]:.3f}",
        "GPUs, s": f"{gpu[0]:.3f}",
        "speed-up": f"{cpu[0] / gpu[0]:.2f}",
        "difference": f"{difference:.0e}",
    }


def file_to_file(scan: Path, flags: str) -> tuple[float, Array]:
    return recon(scan, f"--lamino-angle {TILT} {flags}")["wall"], read(result_of(scan))


def rows(size: int, folder: Path) -> Iterator[Row]:
    volume = np.random.default_rng(0).standard_normal((size, size, size), np.float32)
    for pipeline in ("plain", "cancelled", "convolution"):
        yield row(
            f"one `L*L`, `{pipeline}`",
            *(apply_normal(volume, isa, pipeline, REPEATS, folder) for isa in ("auto", "cuda")),
        )
    cube = balls(folder, size)
    plate = demo_plate(folder, size)
    for name, scan, flags in [
        ("balls", cube, "--method fbp"),
        ("balls", cube, "--iterations 20"),
        ("a plate", plate, "--model local --iterations 11"),
    ]:
        runs = (file_to_file(scan, f"{flags} --device {device}") for device in ("cpu", "cuda"))
        yield row(f"{name}, file to file, `{flags}`", *runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=512, help="voxels along each side, and views")
    size = parser.parse_args().size
    print(f"{size}³ with {size} views at {TILT}°, on {hardware()}", flush=True)
    subprocess.run([BUILD / "lamino", "devices"], check=True)
    with tempfile.TemporaryDirectory() as folder:
        measured = []
        try:
            for figures in rows(size, Path(folder)):
                measured.append(figures)
        finally:
            print(f"\n{markdown(measured)}")


if __name__ == "__main__":
    main()
