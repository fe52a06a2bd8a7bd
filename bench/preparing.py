"""Finding the axis and the tilt, and removing stripes."""

import json
from collections.abc import Iterator
from dataclasses import replace

from experiments import Experiment
from harness import BUILD, output_of
from tables import Row
from workbench import Workbench

MISALIGNED = [
    Experiment(size=128, tilt=15, axis=76.7),
    Experiment(size=128, tilt=45, axis=51.3, seed=2),
    Experiment(size=128, tilt=15, axis=51.6, is_wide=True, seed=3),
    Experiment(size=128, tilt=-30, axis=66.4, is_wide=True, seed=4),
    Experiment("cement", tilt=30, axis=44.2, seed=1),
    Experiment("nerve", tilt=45, axis=56.7, is_wide=True, seed=5),
]
STRIPED = [Experiment(size=128), Experiment("cement")]


def alignment(bench: Workbench) -> Iterator[Row]:
    cases = bench.some(MISALIGNED)
    bench.experiments.make(cases)
    for case in cases:
        found = json.loads(output_of(BUILD / "lamino", "align", bench.experiments.scan(case), "--json"))
        yield {
            "sample": case.name,
            "columns": case.size,
            "axis": case.axis,
            "tilt": f"{case.tilt}°",
            "error of the axis, pixels": f"{abs(found['rotation_axis'] - case.axis):.2f}",
            "error of the tilt": f"{abs(found['lamino_angle'] - case.tilt):.2f}°",
        }


def stripes(bench: Workbench) -> Iterator[Row]:
    for sample in bench.some(STRIPED):
        cases = {"none": sample, "5 %": replace(sample, troubles="--stripes 0.05")}
        bench.experiments.make(cases.values())
        for strength, case in cases.items():
            row: Row = {"sample": case.name, "stripes": strength}
            for method in ["none", "fw", "vo-all"]:
                run = bench.experiments.run(case, f"--remove-stripe-method {method}")
                row[f"detail, `{method}`"] = f"{run['detail']:.3f}"
            yield row
