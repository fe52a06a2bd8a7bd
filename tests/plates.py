"""Scans of plates that are wider than the view, with their truths. Line integrals are exact."""

from dataclasses import dataclass

import numpy as np
from support import Array, write

PHOTONS = 5000.0
# The attenuation of a grainy plate's substrate.
LEVEL = 0.015


@dataclass
class Plate:
    """Gaussian grains in a substrate that has no end. Places are (Z, Y, X)."""

    centres: Array
    widths: Array
    strengths: Array
    # The middle, the thickness and the attenuation of each layer of substrate.
    layers: list[tuple[float, float, float]]
    # How much the layers rise with X.
    slope: float = 0.0

    def __add__(self, other: "Plate") -> "Plate":
        grains = [
            np.concatenate([getattr(plate, part) for plate in (self, other)])
            for part in ("centres", "widths", "strengths")
        ]
        return Plate(grains[0], grains[1], grains[2], self.layers + other.layers, self.slope)

    def view(self, angle: float, tilt: float, rows: int, columns: int) -> Array:
        across = np.array([0, np.sin(angle), np.cos(angle)])
        down = np.array([np.cos(tilt), np.sin(tilt) * np.cos(angle), -np.sin(tilt) * np.sin(angle)])
        row, column = self.centres @ down, self.centres @ across
        seen = (abs(row) < rows / 2 + 8) & (abs(column) < columns / 2 + 8)
        widths = self.widths[seen]
        shadows = bells(row[seen], widths, rows) * (self.strengths[seen] * widths * np.sqrt(2 * np.pi))
        integrals = shadows @ bells(column[seen], widths, columns).T
        crossing = abs(np.cross(across, down) @ [1, 0, -self.slope])
        return np.asarray(
            integrals + sum(thickness * level / crossing for _, thickness, level in self.layers)
        )

    def volume(self, slices: int, side: int) -> Array:
        seen = (abs(self.centres[:, 1:]) < side / 2 + 8).all(1)
        z, y, x = (
            bells(self.centres[seen, axis], self.widths[seen], count)
            for axis, count in enumerate([slices, side, side])
        )
        volume = np.stack([(y[::-1] * (height * self.strengths[seen])) @ x.T for height in z])
        heights = centred(slices)[:, None, None] - self.slope * centred(side)
        for middle, thickness, level in self.layers:
            volume += level * np.clip(thickness / 2 + 0.5 - abs(heights - middle), 0, 1)
        return volume


def centred(count: int) -> Array:
    return np.arange(count) - count // 2


def bells(places: Array, widths: Array, count: int) -> Array:
    return np.asarray(np.exp(-0.5 * ((centred(count)[:, None] - places) / widths) ** 2), np.float32)


def grainy(
    middle: float = 0.0,
    thickness: float = 15.0,
    reach: float = 130.0,
    contrast: float = 1.0,
    slope: float = 0.0,
) -> Plate:
    """Grains that are denser or lighter than their substrate, and lie within it."""
    rng = np.random.default_rng(int(middle) + 100)
    count = int(4 * reach**2 * thickness / 250)
    centres = rng.uniform(-1, 1, (count, 3)) * [thickness / 2 - 0.5, reach, reach]
    centres[:, 0] += middle + slope * centres[:, 2]
    strengths = contrast * LEVEL * rng.choice([-0.7, 1.0], count)
    return Plate(centres, rng.uniform(1.0, 1.5, count), strengths, [(middle, thickness, LEVEL)], slope)


def bead(centre: tuple[float, float, float], width: float = 1.5, strength: float = 0.04) -> Plate:
    return Plate(np.array([centre]), np.array([width]), np.array([strength]), [])


def write_scan(
    plate: Plate,
    size: int = 64,
    rows: int = 64,
    views: int = 80,
    tilt: float = 25.0,
    turn: float = 360.0,
    seed: int = 0,
) -> str:
    """Writes plate.h5, and returns the words that reconstruct it."""
    theta = np.arange(views) * turn / views
    integrals = np.stack([plate.view(angle, np.radians(tilt), rows, size) for angle in np.radians(theta)])
    counts = np.random.default_rng(seed).poisson(PHOTONS * np.exp(-integrals)).astype(np.uint16)
    write("plate.h5", data=counts, data_white=np.full((1, rows, size), PHOTONS), theta=theta)
    return f"plate.h5 --lamino-angle {tilt}"


def detail(found: Array, wanted: Array) -> float:
    """The correlation within the view, once each slice's mean is taken out."""
    side = found.shape[-1]
    seen = np.hypot(*np.meshgrid(centred(side), centred(side))) < 0.45 * side
    a, b = (volume[:, seen] - volume[:, seen].mean(1, keepdims=True) for volume in (found, wanted))
    return float(np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b))


def truth_of(plate: Plate, volume: Array) -> Array:
    return plate.volume(len(volume), volume.shape[-1])
