"""L*L on a cube by FINUFFT and by ducc0, with every fair advantage.

Half spectrum, single precision, tolerance 1e-3, plans built beforehand, samples beyond the band
left out, F2D cancelled, one real GEMM along z, and the planes spread over all cores.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import ducc0
import finufft
import numpy as np
from harness import CORES, TILT, Array

TOLERANCE = 1e-3

PlaneOperator = Callable[[Array], Array]
Planner = Callable[[int, Array, Array, Array], PlaneOperator]


def samples(size: int) -> Iterator[tuple[Array, Array, Array]]:
    """For each plane, its samples' radians per row and per column, and their weights. See docs/maths.md."""
    theta = np.arange(size)[:, None] * 2 * np.pi / size
    ku = np.arange(-(size // 2), size // 2 + 1) / size
    for kv in np.arange(size // 2 + 1) / size:
        offset = kv * np.sin(np.radians(TILT))
        fx, fy = ku * np.cos(theta) - offset * np.sin(theta), ku * np.sin(theta) + offset * np.cos(theta)
        weight = (1.0 * ((kv < 0.5) & (ku < 0.5)) + ((kv > 0) & (ku > -0.5))) / size**2 + 0 * fx
        kept = (np.maximum(abs(fx), abs(fy)) <= 0.5 + 1e-9) & (weight > 0)
        y, x, weight = (
            values[kept].astype(np.float32) for values in (-2 * np.pi * fy, 2 * np.pi * fx, weight)
        )
        yield y, x, weight


def plan_finufft(oversampling: float, size: int, y: Array, x: Array, weight: Array) -> PlaneOperator:
    options: dict[str, Any] = {
        "eps": TOLERANCE,
        "dtype": "complex64",
        "nthreads": 1,
        "upsampfac": oversampling,
    }
    forward, adjoint = (
        finufft.Plan(kind, (size, size), isign=sign, **options) for kind, sign in [(2, -1), (1, 1)]
    )
    forward.setpts(y, x)
    adjoint.setpts(y, x)
    return lambda plane: np.asarray(adjoint.execute(forward.execute(plane) * weight))


def plan_ducc(size: int, y: Array, x: Array, weight: Array) -> PlaneOperator:
    options = {"coord": np.stack([y, x], 1), "grid_shape": (size, size), "epsilon": TOLERANCE, "nthreads": 1}
    forward, adjoint = (ducc0.nufft.plan(nu2u=nu2u, **options) for nu2u in (False, True))
    return lambda plane: np.asarray(
        adjoint.nu2u(points=forward.u2nu(grid=plane, forward=True) * weight, forward=False)
    )


DUCC = f"ducc0 {ducc0.__version__}"
PEERS: dict[str, Planner] = {
    f"FINUFFT {finufft.__version__}, oversampling 1.25": partial(plan_finufft, 1.25),
    f"FINUFFT {finufft.__version__}, oversampling 2": partial(plan_finufft, 2.0),
    DUCC: plan_ducc,
}


class Normal:
    """Applies L*L to (z, y, x) volumes."""

    def __init__(self, size: int, planner: Planner) -> None:
        self.size = size
        self.operators = [planner(size, *plane) for plane in samples(size)]
        step = 2 * np.pi * np.cos(np.radians(TILT)) / size
        phase = step * np.outer(np.arange(size // 2 + 1), np.arange(size) - size // 2)
        self.along_z = np.stack([np.cos(phase), -np.sin(phase)], 1).reshape(-1, size).astype(np.float32)
        self.planes = np.empty((size // 2 + 1, 2, size, size), np.float32)
        self.out = np.empty((size, size, size), np.float32)
        self.pool = ThreadPoolExecutor(CORES)

    def __call__(self, volume: Array) -> Array:
        flat = self.planes.reshape(-1, self.size**2)
        np.matmul(self.along_z, volume.reshape(self.size, -1), out=flat)
        list(self.pool.map(self.in_plane, self.operators, self.planes))
        np.matmul(self.along_z.T, flat, out=self.out.reshape(self.size, -1))
        return self.out

    def in_plane(self, operator: PlaneOperator, parts: Array) -> None:
        plane = np.empty(parts.shape[1:], np.complex64)
        plane.real, plane.imag = parts
        result = operator(plane)
        parts[0], parts[1] = result.real, result.imag
