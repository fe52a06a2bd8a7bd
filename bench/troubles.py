"""Motion, runs that are told nothing, and that sound scans are left alone."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import h5py
import numpy as np
from experiments import Experiment, line_integrals, truth_of
from harness import BUILD, NOTHING_SOUGHT, PLATE, output_of, recon
from scans import demo_plate
from tables import Row, in_turn, ratio, typical, walls
from workbench import Workbench

SAMPLES = [Experiment(), Experiment(is_wide=True), Experiment("cement"), Experiment("nerve", is_wide=True)]
CONDITIONS = [
    Experiment(size=80, seed=31),
    Experiment(size=80, tilt=-35, photons=150, seed=32),
    Experiment(size=80, turn=180, tilt=25, seed=33),
    Experiment(size=80, tilt=30, axis=43.6, height=7, seed=34),
    Experiment(size=80, rows=56, tilt=12, photons=40000, seed=35),
]


def motion(bench: Workbench) -> Iterator[Row]:
    experiments = bench.experiments
    for sample in bench.some(SAMPLES):
        steady = replace(sample, views=120, tilt=25, axis=50.3)
        shaken = replace(steady, troubles="--jitter 2")
        troubled = replace(steady, troubles="--jitter 1.5 --roll 2 --decay 0.15")
        experiments.make([steady, shaken, troubled])
        corrected = experiments.run(shaken)
        with h5py.File(truth_of(experiments.scan(shaken))) as truth:
            misses = np.array(corrected["shifts"]) - truth["exchange/shifts"]
        recon(experiments.scan(troubled), "--device cpu")
        found = experiments.score_last(experiments.scan(troubled))
        yield {
            "sample": sample.name,
            "detail, steady": f"{experiments.run(steady)['detail']:.3f}",
            "shaken, with `--motion none`": f"{experiments.run(shaken, '--motion none')['detail']:.3f}",
            "shaken": f"{corrected['detail']:.3f}",
            "all troubles, told nothing": f"{found['detail']:.3f}",
            "error of the shifts, pixels": f"{np.sqrt(np.mean(misses**2)):.2f}",
        }


def sound(bench: Workbench) -> Iterator[Row]:
    """Line integrals that are left as they are show what the corrections cost."""
    experiments = bench.experiments
    plain = bench.folder / "line_integrals.h5"
    for sample in bench.some(SAMPLES):
        cases = [replace(case, sample=sample.sample, is_wide=sample.is_wide) for case in CONDITIONS]
        experiments.make(cases)
        runs = []
        losses = []
        for case in cases:
            runs.append(experiments.run(case))
            scan = experiments.scan(case)
            with h5py.File(scan) as raw, h5py.File(plain, "w") as file:
                file["exchange/data"] = line_integrals(scan)
                raw.copy("exchange/theta", file["exchange"])
            recon(plain, f"{case.geometry} --device cpu --minus-log false {NOTHING_SOUGHT}")
            losses.append(experiments.score_last(scan)["detail"] - runs[-1]["detail"])
        yield {
            "sample": sample.name,
            "scans": len(runs),
            "warnings": sum(len(run["warnings"]) for run in runs),
            "largest loss of detail": f"{max(0, *losses):.4f}",
            "best fit": min(run["fit"] for run in runs),
            "worst fit": max(run["fit"] for run in runs),
        }


def cost(bench: Workbench) -> Iterator[Row]:
    for size in bench.some([256, 512]):
        sound = demo_plate(bench.folder, size)
        troubled = bench.folder / f"troubled_{size}"
        if not troubled.exists():
            output_of(BUILD / "lamino", "demo", "--plate", "--troubled", f"--size={size}", "-o", troubled)
        contenders = {
            "told": partial(recon, sound, f"{PLATE} --rotation-axis none {NOTHING_SOUGHT}"),
            "sound": partial(recon, sound, "--device cpu"),
            "shaken": partial(recon, troubled / "scan.h5", "--device cpu"),
        }
        runs = in_turn(contenders, bench.rounds)
        for name in ["sound", "shaken"]:
            yield {
                "columns": size,
                "scan": name,
                "seconds, told all": typical(walls(runs["told"])),
                "seconds, told nothing": typical(walls(runs[name])),
                **ratio("times as long", walls(runs[name]), walls(runs["told"])),
            }
