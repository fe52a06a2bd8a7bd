"""Plates that lean, bend and end, on a detector that blurs. Rays are marched through the sample's formula."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from plates import LEVEL, centred
from support import Array, write

Map = Callable[[Array, Array], Array | float]

# The side of a pattern in voxels. It repeats beyond that.
PERIOD = 256
# Between the points of a ray, in voxels along z.
STEP = 0.5


def blobs(seed: int, width: float = 1.6) -> Array:
    """A random pattern of unit spread, whose features are about so many voxels wide."""
    noise = np.random.default_rng(seed).standard_normal((PERIOD, PERIOD))
    pattern = blurred(noise, width)
    return np.asarray(pattern / pattern.std())


def tracks(seed: int, width: float = 1.6) -> Array:
    """1 on the metal, which covers a third of the layer."""
    return np.asarray(blurred(1.0 * (blobs(seed, width) > 0.45), 0.5))


def blurred(images: Array, width: float) -> Array:
    rows, columns = images.shape[-2:]
    squares = np.fft.fftfreq(rows)[:, None] ** 2 + np.fft.rfftfreq(columns) ** 2
    spectra = np.fft.rfft2(images) * np.exp(-2 * (np.pi * width) ** 2 * squares)
    return np.fft.irfft2(spectra, (rows, columns))


def look_up(pattern: Array, y: Array, x: Array) -> Array:
    row, column = np.floor(y).astype(int), np.floor(x).astype(int)
    down, across = y - row, x - column
    values = np.zeros(y.shape)
    for rows, of_rows in ((row, 1 - down), (row + 1, down)):
        for columns, of_columns in ((column, 1 - across), (column + 1, across)):
            values += of_rows * of_columns * pattern[rows % PERIOD, columns % PERIOD]
    return values


@dataclass
class RealPlate:
    """Equally thick layers, from the lowest up. Each has a pattern, as a share of the substrate."""

    layers: list[Array | None]
    lower: Map = field(default=lambda y, x: -7.5)
    thickness: Map = field(default=lambda y, x: 15.0)
    # 1 where there is a plate.
    outline: Map = field(default=lambda y, x: 1.0)

    def at(self, z: Array, y: Array, x: Array) -> Array:
        places = np.floor((z - self.lower(y, x)) / self.thickness(y, x) * len(self.layers))
        values = np.zeros(places.shape)
        for number, pattern in enumerate(self.layers):
            is_in = places == number
            values[is_in] = 1 if pattern is None else 1 + look_up(pattern, y[is_in], x[is_in])
        return np.asarray(LEVEL * values * self.outline(y, x))

    def volume(self, slices: int, side: int) -> Array:
        z, y, x = np.meshgrid(centred(slices), centred(side)[::-1], centred(side), indexing="ij")
        return np.asarray(np.mean([self.at(z + part, y, x) for part in np.arange(-0.375, 0.5, 0.25)], 0))

    def view(self, angle: float, tilt: float, rows: int, columns: int) -> Array:
        down, across = np.meshgrid(centred(rows), centred(columns), indexing="ij")

        def at_height(z: Array) -> tuple[Array, Array]:
            along = (down - z * np.cos(tilt)) / np.sin(tilt)
            return across * np.sin(angle) + along * np.cos(angle), across * np.cos(angle) - along * np.sin(
                angle
            )

        # Where each ray crosses the surfaces follows by iteration, since they are less steep than it is.
        enter, leave = np.zeros((2, rows, columns))
        for _ in range(12):
            enter[:] = self.lower(*at_height(enter))
            leave[:] = self.lower(*at_height(leave)) + self.thickness(*at_height(leave))
        count = len(self.layers) * int(np.ceil((leave - enter).max() / len(self.layers) / STEP))
        z = enter + (leave - enter) * (np.arange(count)[:, None, None] + 0.5) / count
        return np.asarray(self.at(z, *at_height(z)).mean(0) * (leave - enter) / abs(np.sin(tilt)))


def textured(seed: int = 0) -> list[Array | None]:
    return [0.35 * blobs(10 * seed + layer, 1.1) for layer in range(3)]


def line_integrals(
    plate: RealPlate, tilt: float = 30, size: int = 64, views: int = 80, turn: float = 360
) -> Array:
    angles = np.radians(np.arange(views) * turn / views)
    return np.stack([plate.view(angle, np.radians(tilt), size, size) for angle in angles])


def expose(
    integrals: Array, turn: float = 360, photons: float = 8000, blur: float = 0, camera_noise: float = 2
) -> None:
    """Writes real.h5. The scintillator blurs the light with its noise, and the camera then adds its own."""
    rng = np.random.default_rng(1)
    beam = photons * rng.normal(1, 0.03, integrals.shape[1:])

    def counts(light: Array) -> Array:
        # The margin keeps one edge from blurring into the other.
        glow = blurred(np.pad(rng.poisson(light), ((0,), (8,), (8,)), "symmetric"), blur)[:, 8:-8, 8:-8]
        return np.asarray(glow + rng.normal(500, camera_noise, light.shape), np.float32)

    write(
        "real.h5",
        data=counts(beam * np.exp(-integrals)),
        data_white=counts(np.tile(beam, (20, 1, 1))),
        data_dark=counts(np.zeros((10, *beam.shape))),
        theta=np.arange(len(integrals)) * turn / len(integrals),
    )
