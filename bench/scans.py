"""Scans that need no reference folder."""

from pathlib import Path

import h5py
import numpy as np
from harness import BUILD, TILT, output_of


def balls(folder: Path, size: int) -> Path:
    """A raw scan of a layer of balls: `size` views of `size` x `size` over a full turn."""
    if (path := folder / f"balls_{size}.h5").exists():
        return path
    rng = np.random.default_rng(0)
    theta = np.arange(size) * 360 / size
    layer = rng.uniform([-0.08, -0.28, -0.28, 0.02], [0.08, 0.28, 0.28, 0.05], (30, 4)) * size
    places = np.arange(size, dtype=np.float32) - size // 2
    tilt = np.radians(TILT)
    with h5py.File(path, "w") as file:
        data = file.create_dataset("exchange/data", (size, size, size), np.uint16)
        for view, angle in enumerate(np.radians(theta)):
            lengths = np.zeros((size, size), np.float32)
            for z, y, x, radius in layer:
                across = places - (x * np.cos(angle) + y * np.sin(angle))
                down = places - (z * np.cos(tilt) - np.sin(tilt) * (x * np.sin(angle) - y * np.cos(angle)))
                near = abs(down) < radius
                lengths[near] += 2 * np.sqrt(np.maximum(radius**2 - across**2 - down[near, None] ** 2, 0))
            data[view] = rng.poisson(5000 * np.exp(-4 * lengths / size))
        file["exchange/data_white"] = rng.poisson(5000, (20, size, size)).astype(np.uint16)
        file["exchange/theta"] = theta
        file["exchange/theta"].attrs["units"] = "degrees"
    return path


def demo_plate(folder: Path, size: int, options: str = "") -> Path:
    """The scan of `lamino demo --plate`, with truth.h5 beside it."""
    place = folder / f"plate_{size}{''.join(options.split())}"
    if not (place / "truth.h5").exists():
        words = f"demo --plate --scan-only --size {size} {options}".split()
        output_of(BUILD / "lamino", *words, "-o", place)
    return place / "scan.h5"
