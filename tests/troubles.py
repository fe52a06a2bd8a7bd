"""Scans of a plate of grains, into which the tests put the troubles of real experiments."""

from functools import cache
from typing import Any

import numpy as np
from support import Array, write

SIDE, VIEWS, TILT, AXIS = 48, 72, 25.0, 25.5
POSE = f"--lamino-angle {TILT} --rotation-axis {AXIS}"
TURN = np.arange(VIEWS) * 360 / VIEWS
DARK = 100


@cache
def grains(reach: float, lift: float = 0.0) -> Array:
    """Z, Y, X, radius and attenuation of balls that lie in a disc."""
    rng = np.random.default_rng(7)
    count = round(0.16 * reach**2)
    away, around = reach * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
    places = [lift + rng.uniform(-3, 3, count), away * np.sin(around), away * np.cos(around)]
    return np.stack([*places, rng.uniform(1.5, 2.8, count), rng.uniform(0.03, 0.08, count)], 1)


def shadows(
    balls: Array,
    theta: Array = TURN,
    *,
    tilt: float = TILT,
    axis: float = AXIS,
    columns: int = SIDE,
    shifts: Array | None = None,
    roll: float = 0.0,
) -> Array:
    """Exact line integrals. `roll` turns each picture counterclockwise about the detector's centre."""
    moved = np.zeros((len(theta), 2)) if shifts is None else shifts
    angle, lean, turn = np.radians(theta), np.radians(tilt), np.radians(roll)
    views = np.zeros((len(theta), SIDE + 16, columns + 16))
    near = np.arange(-3, 5)
    for z, y, x, radius, attenuation in balls:
        across = axis + x * np.cos(angle) + y * np.sin(angle) + moved[:, 1] - (columns - 1) / 2
        down = 0.5 + z * np.cos(lean) - np.sin(lean) * (x * np.sin(angle) - y * np.cos(angle)) + moved[:, 0]
        row = (SIDE - 1) / 2 + down * np.cos(turn) - across * np.sin(turn)
        column = (columns - 1) / 2 + across * np.cos(turn) + down * np.sin(turn)
        rows = np.floor(row.clip(-5, SIDE + 3)).astype(int)[:, None, None] + near[:, None]
        cols = np.floor(column.clip(-5, columns + 3)).astype(int)[:, None, None] + near
        away = (rows - row[:, None, None]) ** 2 + (cols - column[:, None, None]) ** 2
        chord = 2 * np.sqrt(np.maximum(radius**2 - away, 0))
        views[np.arange(len(theta))[:, None, None], rows + 8, cols + 8] += attenuation * chord
    return views[:, 8:-8, 8:-8]


def exposed(
    views: Array, flux: Array | float = 1.0, *, photons: float = 8000, flat_flux: Array | float = 1.0
) -> dict[str, Array]:
    """The frames of a 16-bit camera whose pixels differ in gain."""
    rng = np.random.default_rng(8)
    beam = photons * rng.normal(1, 0.02, views.shape[1:])
    lights = {
        "data": beam * flux * np.exp(-views),
        "data_white": beam * flat_flux * np.ones((20, 1, 1)),
        "data_dark": np.zeros((8, *beam.shape)),
    }
    return {name: rng.poisson(light + DARK).clip(0, 65535).astype("u2") for name, light in lights.items()}


def save(frames: dict[str, Any], theta: Array = TURN, name: str = "scan.h5") -> None:
    write(name, "degrees", theta=theta, **frames)


def shake(size: float, tilt: float = TILT) -> Array:
    """Shifts of this root mean square, without the part that only moves the sample or the axis."""
    sin, cos, lean = np.sin(np.radians(TURN)), np.cos(np.radians(TURN)), np.sin(np.radians(tilt))
    pairs = [(1 + 0 * sin, 0 * sin), (0 * sin, 1 + 0 * sin), (-lean * sin, cos), (lean * cos, sin)]
    harmless = np.stack([np.stack(pair, 1).ravel() for pair in pairs], 1)
    noise = np.random.default_rng(9).normal(size=(2, VIEWS, 2))
    shifts = (noise[0] + 0.3 * noise[1].cumsum(0)).ravel()
    shifts -= harmless @ np.linalg.lstsq(harmless, shifts)[0]
    return np.reshape(size * shifts / shifts.std(), (VIEWS, 2))
