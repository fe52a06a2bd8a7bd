"""The time to equal detail, beside mbirjax. Both solve only the slices that hold the sample."""

import math
import os
import time
from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import Any

# On two cores, its default of two devices ends in a deadlock. One device uses all cores too.
os.environ.setdefault("MBIRJAX_NUM_CPU_DEVICES", "1")

import h5py
import mbirjax
import numpy as np
from experiments import Experiment, Experiments, line_integrals, truth_of
from harness import Array, Run, RunFailed, read
from tables import Row, in_turn, ratio, typical, walls
from workbench import Workbench

SIZE = 64
# Both samples are 0.24 of the size thick.
SLICES = 15
SLAB = f"--shape {SLICES},{SIZE},{SIZE} --pad none"

# These came out best on the two scans, among a sharpness from -2 to 2, a weight between slices from 0.1 to 1,
# 4 to 64 subsets, 15 or 17 slices, and with or without positivity.
SHARPNESS = {Experiment(size=SIZE, seed=1): -1.0, Experiment("cement", size=SIZE): -1.5}
SIXTEEN_SUBSETS = [4]
MOST_ITERATIONS = 20


class Peer:
    """Its sides are odd, which puts its centre where Lamino's is."""

    def __init__(self, experiments: Experiments, case: Experiment) -> None:
        scan = experiments.scan(case)
        self.score = partial(experiments.score, truth=read(truth_of(scan)))
        self.views = line_integrals(scan)
        with h5py.File(scan) as file:
            theta = np.radians(file["exchange/theta"])
        elevations = np.full_like(theta, -np.radians(case.tilt))
        self.model = mbirjax.MultiAxisParallelModel(self.views.shape, np.stack([theta, elevations], 1))
        self.model.set_params(
            recon_shape=(SIZE + 1, SIZE + 1, SLICES),
            det_row_offset=0.5,
            det_channel_offset=0.5,
            sharpness=SHARPNESS[case],
            positivity_flag=True,
            partition_sequence=SIXTEEN_SUBSETS,
            verbose=0,
        )

    def detail(self, voxels: Array) -> float:
        return self.score(np.asarray(voxels).reshape(SIZE + 1, SIZE + 1, SLICES).transpose(2, 0, 1))["detail"]

    def run(self, iterations: int) -> Run:
        np.random.seed(0)
        started = time.perf_counter()
        volume, _ = self.model.recon(
            self.views,
            max_iterations=iterations,
            stop_threshold_change_pct=0,
            logfile_path=None,
            print_logs=False,
        )
        return {"wall": time.perf_counter() - started, "detail": self.detail(volume)}

    def course(self, iterations: int) -> list[float]:
        """The detail after each iteration. This also compiles all that a run needs."""
        details = []
        iterate = self.model.vcd_partition_iterator

        def watch(*state: object) -> Any:  # noqa: ANN401
            outcome = iterate(*state)
            details.append(self.detail(outcome[0]))
            return outcome

        self.model.vcd_partition_iterator = watch
        self.run(iterations)
        del self.model.vcd_partition_iterator
        return details


def compare(bench: Workbench, case: Experiment) -> Iterator[Row]:
    def lamino(iterations: int) -> Run:
        return bench.experiments.run(case, f"{SLAB} --iterations {iterations}")

    peer = Peer(bench.experiments, case)
    course = peer.course(bench.pick(MOST_ITERATIONS, 3))
    at_the_end = {"Lamino": bench.experiments.run(case, SLAB)["detail"], "mbirjax": max(course)}
    goal = math.floor(1000 * min(at_the_end.values())) / 1000
    needed = {
        "Lamino": next(iterations for iterations in count(1) if lamino(iterations)["detail"] >= goal),
        "mbirjax": next(iterations for iterations, detail in enumerate(course, 1) if detail >= goal),
    }
    contenders = {
        "Lamino": partial(lamino, needed["Lamino"]),
        "mbirjax": partial(peer.run, needed["mbirjax"]),
    }
    runs_of = in_turn(contenders, bench.rounds)
    for solver, runs in runs_of.items():
        if min(run["detail"] for run in runs) < goal:
            raise RunFailed(f"a timed run of {solver} fell short of a detail of {goal}")
        yield {
            "sample": case.name,
            "solver": solver,
            "detail at the end": f"{at_the_end[solver]:.3f}",
            "equal detail": f"{goal:.3f}",
            "iterations to it": needed[solver],
            "seconds": typical(walls(runs)),
            **ratio("times as long", walls(runs), walls(runs_of["Lamino"])),
        }


def equal_detail(bench: Workbench) -> Iterator[Row]:
    for case in bench.some(list(SHARPNESS)):
        yield from compare(bench, case)
