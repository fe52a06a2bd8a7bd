"""Scans that the reference tools simulate and score. They share no code with Lamino."""

import hashlib
import importlib
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import h5py
import numpy as np
from harness import BUILD, CORES, Array, Run, output_of, read, recon, result_of
from tables import Row


@dataclass(frozen=True)
class Experiment:
    # A board, or a section of the measured volume of this name.
    sample: str = "board"
    size: int = 96
    rows: int | None = None
    views: int | None = None
    turn: int = 360
    tilt: float = 20
    axis: float | None = None
    photons: int = 5000
    is_wide: bool = False
    height: int = 0
    seed: int = 0
    # More flags of make_scan.py.
    troubles: str = ""

    @property
    def geometry(self) -> str:
        """The flags that both the scan and its reconstruction take."""
        return f"--lamino-angle {self.tilt}" + (f" --rotation-axis {self.axis}" if self.axis else "")

    @property
    def options(self) -> str:
        return (
            f"--size {self.size} --rows {self.rows or self.size} --views {self.views or self.size} "
            f"--turn {self.turn} --photons {self.photons} --spread {4 if self.is_wide else 1} "
            f"--height {self.height} --seed {self.seed} {self.troubles} {self.geometry}"
        )

    @property
    def name(self) -> str:
        kind = "board" if self.sample == "board" else "section"
        return f"a wide {kind}" if self.is_wide else f"a {kind}"

    @property
    def description(self) -> Row:
        return {
            "sample": self.sample,
            "columns": self.size,
            "views": self.views or self.size,
            "turn": f"{self.turn}°",
            "tilt": f"{self.tilt}°",
            "photons": self.photons,
        }


class Experiments:
    """Each scan is made once."""

    def __init__(self, reference: Path, folder: Path) -> None:
        self.reference = reference
        self.folder = folder
        sys.path.append(str(reference / "tools"))
        self.simulator: ModuleType = importlib.import_module("make_scan")
        self.scorer: ModuleType = importlib.import_module("score")

    def scan(self, experiment: Experiment) -> Path:
        scan = self.folder / f"scan_{hashlib.sha256(repr(experiment).encode()).hexdigest()[:12]}.h5"
        if not truth_of(scan).exists():
            words = experiment.options.split()
            if experiment.sample != "board":
                words += ["--volume", str(self.reference / "data" / "volumes" / f"{experiment.sample}.npy")]
            output_of(sys.executable, self.reference / "tools" / "make_scan.py", scan, *words)
        return scan

    def make(self, experiments: Iterable[Experiment]) -> None:
        """On all cores, which is quicker than one by one."""
        with ThreadPoolExecutor(CORES) as pool:
            list(pool.map(self.scan, set(experiments)))

    def score(self, volume: Array, truth: Array) -> dict[str, float]:
        return dict(self.scorer.score(volume, truth))

    def score_last(self, scan: Path) -> dict[str, float]:
        return self.score(read(result_of(scan)), read(truth_of(scan)))

    def run(self, experiment: Experiment, flags: str = "", binary: Path = BUILD / "lamino") -> Run:
        """The statistics and the score of a run that is given the tilt and the axis."""
        scan = self.scan(experiment)
        run = recon(scan, f"{experiment.geometry} --device cpu {flags}", binary=binary)
        return run | self.score_last(scan)


def truth_of(scan: Path) -> Path:
    return scan.with_stem(f"{scan.stem}_truth")


def line_integrals(scan: Path) -> Array:
    """With no correction beyond the flat and the dark."""
    with h5py.File(scan) as file:
        dark = file["exchange/data_dark"][()].mean(0)
        flat = file["exchange/data_white"][()].mean(0)
        transmission = (file["exchange/data"][()] - dark) / (flat - dark)
    return np.asarray(-np.log(transmission.clip(1e-3)), np.float32)
