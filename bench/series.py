"""A series of scans of a wide board, in which a void comes and goes."""

from pathlib import Path

import h5py
import numpy as np
from experiments import Experiments
from harness import TILT, Array

PHOTONS = 5000
VOID_WIDTH = 5


class Series:
    """`flawed` and `again` have the board of `sound`, with fresh noise."""

    def __init__(self, experiments: Experiments, size: int) -> None:
        simulator = experiments.simulator
        board = simulator.Board(size, 4, np.random.default_rng(1))
        other = simulator.Board(size, 4, np.random.default_rng(2))
        void = simulator.Board(size, 0, np.random.default_rng(0))
        # The Z, Y and X of its middle.
        self.void = (round(0.04 * size), size // 9, -size // 7)
        half_sides = np.full(3, VOID_WIDTH / 2)
        void.boxes = [simulator.Box(np.array(self.void), half_sides, -board.boxes[0].attenuation)]
        theta = np.arange(size) * 360 / size

        def project(sample: object) -> Array:
            middle = np.full(2, size // 2)
            tilt = np.radians(TILT)
            views = [
                simulator.view(sample, (size, size), middle, angle, tilt, 0) for angle in np.radians(theta)
            ]
            return np.array(views, np.float32)

        paths = [
            experiments.folder / f"{name}_{size}.h5" for name in ("sound", "flawed", "again", "unrelated")
        ]
        self.sound, self.flawed, self.again, self.unrelated = paths
        if not self.unrelated.exists():
            sound = project(board)
            for seed, integrals in enumerate([sound, sound + project(void), sound, project(other)]):
                expose(paths[seed], integrals, theta, np.random.default_rng(seed))
        board.boxes += void.boxes
        self.truth = board.voxels((size // 3, size, size))

    def depth(self, volume: Array) -> float:
        """How far the void's place lies below the voxels beside it, in the same slices."""
        z, y, x = (side // 2 + place for side, place in zip(volume.shape, self.void, strict=True))
        around = volume[:, ::-1][z - 2 : z + 3, y - 6 : y + 7, x - 6 : x + 7]
        inside = np.zeros(around.shape, bool)
        inside[:, 4:9, 4:9] = True
        return float(around[~inside].mean() - around[inside].mean())


def expose(path: Path, integrals: Array, theta: Array, rng: np.random.Generator) -> None:
    with h5py.File(path, "w") as file:
        file["exchange/data"] = [rng.poisson(PHOTONS * np.exp(-view)).astype(np.uint16) for view in integrals]
        file["exchange/data_white"] = rng.poisson(PHOTONS, (40, *integrals.shape[1:])).astype(np.uint16)
        file["exchange/theta"] = theta
        file["exchange/theta"].attrs["units"] = "degrees"
