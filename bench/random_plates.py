"""Default runs on sound experiments that the reference tools draw at random."""

import importlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import mean, median
from typing import Any

import h5py
import numpy as np
from harness import BUILD, NOTHING_SOUGHT, read
from scipy import ndimage
from tables import Row
from workbench import Workbench

# No setting was chosen on these.
SEEDS = range(1000, 1100)
TOLD_NOTHING = 60
KINDS = {
    "section": "sections",
    "board": "boards",
    "faces": "boards with tracks on both faces",
    "layers": "chips",
    "grains": "grains",
}
# Each metal layer of a chip is so many voxels thick.
METAL = 2


@dataclass
class Outcome:
    folder: Path
    drawn: dict[str, Any]
    faults: list[str]
    scores: dict[str, float]


def outcomes(bench: Workbench, kind: str | None = None) -> Iterator[Outcome]:
    """Each leaves its volume in its folder."""
    volumes = sorted((bench.experiments.reference / "data" / "volumes").glob("*.npy"))
    tool = importlib.import_module("campaign")
    for seed in SEEDS:
        folder = bench.folder / str(seed)
        if not (folder / "drawn.json").exists():
            tool.draw(seed, folder, volumes)
        drawn = json.loads((folder / "drawn.json").read_text())
        if kind in (None, drawn["kind"]):
            yield Outcome(folder, drawn, *tool.faults(str(BUILD / "lamino"), folder, drawn))
            if bench.is_quick:
                return


def campaign(bench: Workbench) -> Iterator[Row]:
    every = list(outcomes(bench))
    groups = {name: [one for one in every if one.drawn["kind"] == kind] for kind, name in KINDS.items()}
    for name, group in (groups | {"all": every}).items():
        scores = [one.scores for one in group if one.scores]
        if group:
            yield {
                "samples": name,
                "experiments": len(group),
                "with a fault": sum(bool(one.faults) for one in group),
                "texture": f"{mean(score['texture'] for score in scores):.3f}",
                "texture, FBP": f"{mean(score['FBP'] for score in scores):.3f}",
                "error": f"{mean(score['error'] for score in scores):.2f}",
                "largest error": f"{max(score['error'] for score in scores):.2f}",
            }


def told_nothing(bench: Workbench) -> Iterator[Row]:
    tool = importlib.import_module("campaign")
    losses: dict[str, list[float]] = {"the tilt and the axis": [], "nothing": []}
    for one in islice(outcomes(bench), TOLD_NOTHING):
        pose = f"--lamino-angle={one.drawn['tilt']} --rotation-axis {one.drawn['axis']}"
        told_all, told_nothing = (
            tool.reconstruct(str(BUILD / "lamino"), one.folder, flags, 60)[0]["texture"]
            for flags in [f"{pose} {NOTHING_SOUGHT}", ""]
        )
        losses["the tilt and the axis"].append(told_all - one.scores["texture"])
        losses["nothing"].append(told_all - told_nothing)
    for told, values in losses.items():
        yield {
            "the run is told": told,
            "experiments": len(values),
            "that lose over 0.01": sum(loss > 0.01 for loss in values),
            "mean loss": f"{mean(values):.4f}",
            "largest loss": f"{max(values):.4f}",
        }


def layers_of(chip: Outcome) -> Iterator[tuple[float, float]]:
    """For each metal layer, the correlation of its wires with the truth, and the share of their contrast."""
    crop = importlib.import_module("score").crop
    found = read(chip.folder / "volume.h5")
    with h5py.File(chip.folder / "truth.h5") as file:
        truth = file["exchange/data"][()]
        body = file["body"][()]
    depths = np.cumsum(body, axis=0) - 0.5
    shape = np.minimum(found.shape, truth.shape)
    found, truth, body, depths = (crop(volume, shape) for volume in (found, truth, body, depths))
    side = shape[1]
    is_seen = np.hypot(*(np.indices((side, side)) - side / 2)) < 0.42 * side
    thickness = chip.drawn["depth"]
    for first in np.linspace(0, thickness - METAL, thickness // 4).astype(int):
        is_in_layer = (depths > first) & (depths < first + METAL) & (body > 0.5)
        counts = is_in_layer.sum(axis=0)
        is_scored = ndimage.binary_erosion(counts > 0, iterations=2) & is_seen
        wires, true_wires = (
            (volume * is_in_layer).sum(axis=0)[is_scored] / counts[is_scored] for volume in (found, truth)
        )
        if true_wires.std() > 0.05 * true_wires.mean():
            yield np.corrcoef(wires, true_wires)[0, 1], np.polyfit(true_wires, wires, 1)[0]


def chips(bench: Workbench) -> Iterator[Row]:
    layers = [layer for chip in outcomes(bench, "layers") for layer in layers_of(chip)]
    for name, values in zip(["correlation", "share of the contrast"], zip(*layers, strict=True), strict=True):
        yield {
            "score of a layer": name,
            "layers": len(values),
            "least": f"{min(values):.2f}",
            "median": f"{median(values):.2f}",
            "most": f"{max(values):.2f}",
        }
