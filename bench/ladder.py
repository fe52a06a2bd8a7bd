"""From the paper's first algorithm to Lamino's default, and the paper's sweep of τ."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from subprocess import CalledProcessError

from harness import PAPER, Run, accuracy, best, cube, read, recon, table, work

PAPER_ACCURACY = {0.86: 0.691, 0.88: 0.808, 0.90: 0.901, 0.92: 0.946, 0.94: 0.958, 0.96: 0.973}


def ladder(scan: Path, size: int) -> dict[str, Run]:
    """The preconditioned solver runs just long enough to reach the objective of the paper's 60 x 4."""
    runs: dict[str, Run] = {}

    def rows() -> Iterator[list[object]]:
        def rung(name: str, flags: str, repeats: int = 1) -> list[object]:
            runs[name] = run = best([recon(scan, f"{cube(size)} {flags}") for _ in range(repeats)])
            speed = next(iter(runs.values()))["wall"] / run["wall"]
            return [
                name,
                run["iterations"],
                f"{run['objective'][-1]:.6g}",
                f"{run['wall']:.1f}",
                f"{speed:.1f}",
            ]

        def memoized(name: str, flags: str, repeats: int = 1) -> list[object]:
            exact, wanted = list(runs.values())[-1], read(scan.with_name("out.h5"))
            row = rung(name, f"{flags} --memo local", repeats)
            return [*row, f"{work(runs[name], exact):.2f}", f"{accuracy(scan, wanted):.4f}"]

        def reaching(flags: str) -> str:
            course, goal = (
                recon(scan, f"{cube(size)} {flags}")["objective"],
                runs["`convolution`"]["objective"][-1],
            )
            count = next((at for at, value in enumerate(course, 1) if value <= goal), None)
            if count is None:
                return reaching(f"--iterations {2 * len(course)}") if len(course) < 200 else flags
            return f"--iterations {count}"

        yield [*rung("`plain`", f"{PAPER} --pipeline plain"), "", ""]
        yield [*rung("`cancelled`", f"{PAPER} --pipeline cancelled"), "", ""]
        yield memoized("`cancelled`, memoized", f"{PAPER} --pipeline cancelled")
        yield [*rung("`convolution`", PAPER), "", ""]
        enough = reaching("")
        yield [*rung("preconditioned", enough, 3), "", ""]
        yield memoized("preconditioned, memoized", enough, 3)

    table([f"{size}³", "iterations", "objective", "seconds", "speed", "work", "accuracy"], rows())
    return runs


def thresholds(scan: Path, size: int) -> dict[str, list[float]]:
    """For each rule and encoder, the accuracy at each τ. The guard is off, since it would change τ."""
    flags = f"{cube(size)} {PAPER} --pipeline cancelled"
    exact, wanted = best([recon(scan, flags) for _ in range(2)]), read(scan.with_name("out.h5"))
    accuracies: dict[str, list[float]] = {}

    @cache
    def stopped_early(iterations: int) -> float:
        # The fastest pipeline gives the same volume.
        recon(scan, f"{cube(size)} {PAPER} --iterations {iterations}")
        return accuracy(scan, wanted)

    def cell(rule: str, encoder: str, tau: float) -> str:
        memo = f"--memo local --memo-guard off --memo-reuse {rule} --memo-encoder {encoder}"
        try:
            run = recon(scan, f"{flags} {memo} --tau {tau}")
        except CalledProcessError as error:
            if "ruined" not in error.stderr:
                raise
            accuracies.setdefault(f"{rule}, {encoder}", []).append(0)
            return "diverges"
        found, time = accuracy(scan, wanted), run["seconds"]["solve"] / exact["seconds"]["solve"]
        accuracies.setdefault(f"{rule}, {encoder}", []).append(found)
        early = stopped_early(max(1, min(60, round(60 * time))))
        return f"{found:.3f}, {work(run, exact):.2f}, {time:.2f} ({early:.3f})"

    kinds = [(rule, encoder) for rule in ["combine", "nearest"] for encoder in ["sketch", "cnn"]]
    print(f"\n{size}³: accuracy, work, time (and the accuracy of stopping early in that time)")
    table(
        ["τ", "the paper", *(f"`{rule}`, {encoder}" for rule, encoder in kinds)],
        (
            [f"{tau:.2f}", paper, *(cell(*kind, tau) for kind in kinds)]
            for tau, paper in PAPER_ACCURACY.items()
        ),
    )
    return accuracies
