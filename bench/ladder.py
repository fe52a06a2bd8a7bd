"""From the paper's first algorithm to Lamino's default, and the paper's sweep of τ."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import product
from pathlib import Path

from harness import PAPER, PAPER_ITERATIONS, Run, RunFailed, accuracy, cube, read, recon, result_of, work
from tables import Row, in_turn, ratio, typical, walls
from workbench import Workbench

PAPER_ACCURACY = {0.86: 0.691, 0.88: 0.808, 0.90: 0.901, 0.92: 0.946, 0.94: 0.958, 0.96: 0.973}


def iterations_to_the_papers_objective(scan: Path, size: int) -> int:
    goal = recon(scan, f"{cube(size)} {PAPER}")["objective"][-1]
    for most in (PAPER_ITERATIONS // 2, 4 * PAPER_ITERATIONS):
        course = recon(scan, f"{cube(size)} --iterations {most}")["objective"]
        if min(course) <= goal:
            return next(iteration for iteration, objective in enumerate(course, 1) if objective <= goal)
    raise RunFailed("the default solver does not reach the objective of the paper's")


def rungs(bench: Workbench) -> Iterator[Row]:
    size = bench.side(128, 64)
    scan = bench.cube_scan(size)
    solvers = {
        "the paper's, `plain`": f"{PAPER} --pipeline plain",
        "the paper's, `cancelled`": f"{PAPER} --pipeline cancelled",
        "the paper's, `convolution`": PAPER,
        "the default": f"--iterations {iterations_to_the_papers_objective(scan, size)}",
    }
    contenders = {name: partial(recon, scan, f"{cube(size)} {flags}") for name, flags in solvers.items()}
    runs_of = in_turn(contenders, bench.rounds)
    for name, runs in runs_of.items():
        yield {
            "solver": name,
            "iterations": runs[0]["iterations"],
            "objective": f"{runs[0]['objective'][-1]:.1f}",
            "seconds": typical(walls(runs)),
            **ratio("speed-up", walls(runs_of["the paper's, `plain`"]), walls(runs)),
        }


def thresholds(bench: Workbench) -> Iterator[Row]:
    """The guard is off, since it would change τ."""
    size = bench.side(96, 48)
    scan = bench.cube_scan(size)
    flags = f"{cube(size)} {PAPER} --pipeline cancelled"
    exact = recon(scan, flags)
    wanted = read(result_of(scan))

    @cache
    def stopped_early(iterations: int) -> float:
        # The fastest pipeline gives the same volume.
        recon(scan, f"{cube(size)} {PAPER} --iterations {iterations}")
        return accuracy(scan, wanted)

    def figures(run: Run) -> dict[str, str]:
        share = work(run, exact)
        iterations = min(round(share * PAPER_ITERATIONS), PAPER_ITERATIONS)
        return {
            "accuracy": f"{accuracy(scan, wanted):.3f}",
            "work": f"{share:.2f}",
            "accuracy of stopping early": f"{stopped_early(iterations):.3f}",
        }

    def memoized(memo: str) -> dict[str, str]:
        try:
            return figures(recon(scan, f"{flags} --memo local --memo-guard off {memo}"))
        except RunFailed as failure:
            if "ruined" not in str(failure):
                raise
            return {"accuracy": "diverges"}

    titles = {tau: f"τ = {tau:.2f}" for tau in PAPER_ACCURACY}
    reported = {titles[tau]: value for tau, value in PAPER_ACCURACY.items()}
    yield {"rule": "as the paper reports", "keys": "", "figure": "accuracy", **reported}
    for rule, encoder in product(["combine", "nearest"], ["sketch", "cnn"]):
        memo = f"--memo-reuse {rule} --memo-encoder {encoder}"
        columns = {title: memoized(f"{memo} --tau {tau}") for tau, title in titles.items()}
        for figure in ["accuracy", "work", "accuracy of stopping early"]:
            cells = {title: column.get(figure, "") for title, column in columns.items()}
            yield {"rule": f"`{rule}`", "keys": f"`{encoder}`", "figure": figure, **cells}
