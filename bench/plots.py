"""The evaluation on one sheet."""

from pathlib import Path

import numpy as np
from harness import Run, hardware
from ladder import PAPER_ACCURACY
from matplotlib.figure import Figure


def draw(
    path: Path,
    rungs: dict[str, Run],
    accuracies: dict[str, list[float]],
    policies: dict[str, Run],
    ranks: dict[int, Run],
    sizes: dict[int, tuple[float, float]],
) -> None:
    figure = Figure(figsize=(14, 8), layout="constrained")
    figure.suptitle(hardware())
    (steps, course, taus), (disk, spread, growth) = figure.subplots(2, 3)

    names = [name.replace("`", "") for name in rungs]
    steps.bar_label(steps.barh(names, [run["wall"] for run in rungs.values()]), fmt="%.1f", padding=2)
    steps.set(title="To the objective of the paper's solver", xlabel="seconds, file to file")
    steps.margins(x=0.15)
    steps.invert_yaxis()

    for name, run in zip(names, rungs.values(), strict=True):
        if name not in ("plain", "convolution"):
            style = "--" if "memoized" in name else "-"
            course.loglog(np.arange(1, run["iterations"] + 1), run["objective"], style, label=name)
    course.set(title="Convergence", xlabel="iteration", ylabel="objective")

    for name, values in ({"the paper": list(PAPER_ACCURACY.values())} | accuracies).items():
        taus.semilogy(list(PAPER_ACCURACY), 1 - np.array(values), "o-", label=name)
    taus.set(title="The error of memoization", xlabel="τ", ylabel="1 - accuracy")

    for name, run in policies.items():
        disk.plot(run["peak"] / 1e6, run["wall"], "o", label=name)
    disk.set(title="Offload", xlabel="peak MB", ylabel="seconds", xlim=0, ylim=0)

    spread.plot(list(ranks), [ranks[1]["wall"] / run["wall"] for run in ranks.values()], "o-", label="speed")
    spread.plot(
        list(ranks), [run["peak"] / ranks[1]["peak"] for run in ranks.values()], "o-", label="memory per rank"
    )
    spread.set(
        title="Ranks of one thread", xlabel="ranks", ylabel="against one rank", xticks=list(ranks), ylim=0
    )

    for at, label in enumerate(["ns per voxel and iteration", "peak bytes per voxel"]):
        growth.plot(list(sizes), [figures[at] for figures in sizes.values()], "o-", label=label)
    growth.set(title="Size", xlabel="voxels along a side", ylim=0)

    for axes in (course, taus, disk, spread, growth):
        axes.legend()
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=80)
