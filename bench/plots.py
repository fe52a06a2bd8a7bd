"""The paper's evaluation on one sheet."""

from pathlib import Path

from harness import hardware
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tables import Table


def column(table: Table, title: str) -> list[float]:
    return [float(row[title]) for row in table]


def draw_seconds(axes: Axes, table: Table, names: str, title: str) -> None:
    bars = axes.barh([row[names].replace("`", "") for row in table], column(table, "seconds"))
    axes.bar_label(bars, padding=2)
    axes.set(title=title, xlabel="seconds")
    axes.margins(x=0.2)
    axes.invert_yaxis()


def draw_thresholds(axes: Axes, table: Table) -> None:
    for row in table:
        if row["figure"] == "accuracy":
            cells = {float(title.split()[-1]): cell for title, cell in row.items() if title.startswith("τ")}
            accuracies = {tau: float(cell) for tau, cell in cells.items() if cell != "diverges"}
            label = f"{row['rule']} {row['keys']}".replace("`", "")
            axes.plot(list(accuracies), list(accuracies.values()), "o-", label=label)
    axes.set(title="Reuse inside the loop", xlabel="τ", ylabel="accuracy")


def draw_curves(axes: Axes, table: Table, across: str, curves: list[str], title: str) -> None:
    for curve in curves:
        axes.plot(column(table, across), column(table, curve), "o-", label=curve)
    axes.set(title=title, xlabel=across, ylim=0)


def draw(path: Path, tables: dict[str, Table]) -> None:
    figure = Figure(figsize=(16, 8), layout="constrained")
    figure.suptitle(f"On {hardware()}")
    (normal, rungs, offload), (thresholds, ranks, sizes) = figure.subplots(2, 3)
    draw_seconds(normal, tables["peers.normal"], "program", "One L*L")
    draw_seconds(rungs, tables["ladder.rungs"], "solver", "To the objective of the paper's solver")
    draw_seconds(offload, tables["large.offload"], "policy", "Offload to 60 % of the memory")
    draw_thresholds(thresholds, tables["ladder.thresholds"])
    draw_curves(ranks, tables["ranks.memory"], "ranks", ["peak MB per rank", "peak, by the model"], "Ranks")
    per_voxel = ["ns per voxel and iteration", "peak bytes per voxel"]
    draw_curves(sizes, tables["large.sizes"], "side", per_voxel, "Size")
    for axes in (thresholds, ranks, sizes):
        axes.legend()
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=80)
