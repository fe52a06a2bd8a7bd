"""Default runs on boards and sections, beside FBP with its best filter and the first release."""

from collections.abc import Iterator
from dataclasses import replace

from experiments import Experiment, Experiments
from harness import FIRST_RELEASE, release
from tables import Row
from workbench import Workbench

FILTERS = ["ramp", "shepp", "hann", "parzen"]
OTHER_ALPHAS = [0.5, 2]

WIDE = [
    Experiment(rows=72, views=128, tilt=30, seed=5),
    Experiment(rows=72, views=128, photons=300, seed=6),
    Experiment(size=128, views=160, tilt=45, seed=7),
    Experiment(size=128, rows=80, tilt=-12, photons=50000, seed=8),
    Experiment(size=64, views=96, tilt=25, photons=2000, height=6, seed=9),
    Experiment(rows=72, views=24, tilt=30, seed=5),
    Experiment(rows=72, turn=180, seed=6),
    Experiment("cement", rows=72, views=128),
    Experiment("cement", size=80, views=100, tilt=35, photons=300, seed=2),
    Experiment("cement", rows=72, views=30),
    Experiment("nerve", rows=72, views=128, tilt=30),
    Experiment("nerve", size=128, rows=80, tilt=15, photons=50000, seed=3),
    Experiment("nerve", size=128, rows=96, views=96, tilt=25, photons=1000, seed=4),
    Experiment("nerve", rows=72, turn=180, tilt=30),
]
IN_VIEW = [
    Experiment(size=128, axis=66.5),
    Experiment(size=128, tilt=25, seed=21),
    Experiment(photons=100, seed=22),
    Experiment(size=112, tilt=-30, photons=800, seed=23),
    Experiment(tilt=10, photons=50000, seed=24),
    Experiment(size=128, views=36, seed=25),
    Experiment(size=61, views=360, tilt=45, seed=26),
    Experiment(size=160, rows=112, tilt=15, seed=27),
    Experiment("cement"),
    Experiment("cement", turn=180),
    Experiment("nerve", tilt=30),
    Experiment("nerve", turn=180, tilt=30),
]


def compare(experiments: Experiments, cases: list[Experiment]) -> Iterator[Row]:
    experiments.make(cases)
    for case in cases:
        default = experiments.run(case)
        retuned = [experiments.run(case, f"--smoothing {factor}") for factor in OTHER_ALPHAS]
        filtered = {name: experiments.run(case, f"--method fbp --fbp-filter {name}") for name in FILTERS}
        best_filter = max(FILTERS, key=lambda name: filtered[name]["detail"])
        released = experiments.run(case, binary=release(FIRST_RELEASE))
        yield {
            **case.description,
            "detail": f"{default['detail']:.3f}",
            "detail, best α": f"{max(run['detail'] for run in [default, *retuned]):.3f}",
            "detail, FBP": f"{filtered[best_filter]['detail']:.3f}",
            "its filter": best_filter,
            "detail, first release": f"{released['detail']:.3f}",
            "error": f"{default['error']:.2f}",
            "error, first release": f"{released['error']:.2f}",
        }


def wide(bench: Workbench) -> Iterator[Row]:
    return compare(bench.experiments, [replace(case, is_wide=True) for case in bench.some(WIDE)])


def in_view(bench: Workbench) -> Iterator[Row]:
    return compare(bench.experiments, bench.some(IN_VIEW))
