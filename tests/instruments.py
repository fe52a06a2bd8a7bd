"""Views of a plate of grains in any instrument. Each ray is summed exactly, with no warp."""

from dataclasses import dataclass

import numpy as np
from plates import Plate, detail, truth_of
from support import Array, recon
from troubles import exposed, save

VIEWS = 80
TURN = np.arange(VIEWS) * 360 / VIEWS


@dataclass
class Instrument:
    tilt: float = 30
    rows: int = 56
    columns: int = 64
    # From the source to the origin, in voxels.
    source: float = np.inf
    is_flat: bool = False
    # The pixels on each side of a grain's middle that its shadow may reach.
    reach: int = 7

    def view(self, plate: Plate, degrees: float, origin: Array) -> Array:
        """The `origin` falls on this row and column."""
        angle, tilt = np.radians([degrees, self.tilt])
        across = np.array([0, np.sin(angle), np.cos(angle)])
        down = np.array([np.cos(tilt), np.sin(tilt) * np.cos(angle), -np.sin(tilt) * np.sin(angle)])
        beam = np.cross(across, down)
        sides = np.eye(3)[1:] if self.is_flat else np.array([down, across])

        def rays(pixels: Array) -> tuple[Array, Array]:
            points = (pixels - origin) @ sides
            directions = beam + points / self.source
            return points, directions / np.linalg.norm(directions, axis=-1, keepdims=True)

        normal = np.cross(*sides)
        towards = beam + plate.centres / self.source
        on_detector = plate.centres - towards * (plate.centres @ normal / (towards @ normal))[:, None]
        middles = np.round(on_detector @ sides.T + origin).astype(int)
        frame = np.array([self.rows, self.columns])
        is_seen = ((middles > -self.reach) & (middles < frame + self.reach)).all(1) & (towards @ beam > 0.3)
        pixels = middles[is_seen, None] + np.argwhere(np.ones((2 * self.reach + 1,) * 2)) - self.reach
        points, directions = rays(pixels)
        away = np.cross(plate.centres[is_seen, None] - points, directions)
        widths = plate.widths[is_seen, None]
        shadows = plate.strengths[is_seen, None] * widths * np.exp(-0.5 * (away**2).sum(-1) / widths**2)

        steepness = abs(rays(np.stack(np.indices(frame), -1))[1][..., 0])
        view = sum(thickness * level for _, thickness, level in plate.layers) / steepness
        is_inside = ((pixels >= 0) & (pixels < frame)).all(-1)
        np.add.at(view, tuple(pixels[is_inside].T), np.sqrt(2 * np.pi) * shadows[is_inside])
        return np.asarray(view)

    def views(self, plate: Plate, origins: Array | None = None) -> Array:
        middle = np.array([self.rows // 2, self.columns // 2])
        places = np.broadcast_to(middle if origins is None else origins, (VIEWS, 2))
        return np.stack([self.view(plate, *view) for view in zip(TURN, places, strict=True)])

    def flags(self) -> str:
        """For voxels of 2 µm, seen four times as large."""
        cone = (
            f" --source-distance {self.source / 500} --detector-distance {self.source / 125} --pixel-size 8"
        )
        plane = " --detector-plane parallel"
        return (cone if np.isfinite(self.source) else "") + (plane if self.is_flat else "")


def write_counts(views: Array, name: str = "scan.h5", flux: float = 1.0) -> str:
    save(exposed(views, flux), TURN, name)
    return name


def detail_of(plate: Plate, words: str) -> float:
    volume, _ = recon(words)
    return detail(volume, truth_of(plate, volume))
