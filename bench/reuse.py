"""What a memory node and --memo-dir save while tuning and in a series, and what they must not change."""

import shutil
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Array, Run, RunFailed, memory_node, read, recon, result_of
from series import Series
from tables import Row, ratio, typical
from workbench import Workbench

TUNING = "--lamino-angle auto --rotation-axis auto --remove-stripe-method fw --device cpu"


def solve(scan: Path, flags: str) -> tuple[Array, Run]:
    run = recon(scan, flags)
    return read(result_of(scan)), run


def tuning(bench: Workbench) -> Iterator[Row]:
    scan = Series(bench.experiments, bench.side(384, 96)).sound
    retuned = f"{TUNING} --smoothing 2"
    steps = {"the first": TUNING, "the same again": TUNING, "twice the α": retuned}
    folder = bench.folder / "memo"
    without: dict[str, list[float]] = defaultdict(list)
    with_store: dict[tuple[str, str], list[float]] = defaultdict(list)
    for _ in range(bench.rounds):
        with memory_node() as address:
            stores = {"`--memo-dir`": f"--memo-dir {folder}", "a memory node": f"--memo {address}"}
            for step, flags in steps.items():
                wanted, run = solve(scan, flags)
                without[step].append(run["wall"])
                for store, memo in stores.items():
                    found, run = solve(scan, f"{flags} {memo}")
                    if not np.array_equal(found, wanted):
                        raise RunFailed(f"{store} changed the volume of this run: {step}")
                    with_store[store, step].append(run["wall"])
        shutil.rmtree(folder)
    for (store, step), seconds in with_store.items():
        yield {
            "run": step,
            "kept in": store,
            "seconds without": typical(without[step]),
            "seconds with": typical(seconds),
            **ratio("share of the time", seconds, without[step]),
        }


def series(bench: Workbench) -> Iterator[Row]:
    scans = Series(bench.experiments, bench.side(384, 96))
    pairs = {
        "has a new void": (scans.sound, scans.flawed),
        "has lost the void": (scans.flawed, scans.again),
        "is of another board": (scans.sound, scans.unrelated),
    }
    model = "local"
    flags = f"{TUNING} --model {model}"
    alone = {name: solve(later, flags) for name, (_, later) in pairs.items()}
    depth = scans.depth(alone["has a new void"][0])
    for name, (earlier, later) in pairs.items():
        with memory_node() as address:
            recon(earlier, f"{flags} --memo {address}")
            found, run = solve(later, f"{flags} --memo {address}")
        wanted, run_alone = alone[name]
        detail, detail_alone = (
            bench.experiments.score(volume, scans.truth)["detail"] for volume in (found, wanted)
        )
        yield {
            "model": model,
            "the later scan": name,
            "iterations alone": run_alone["iterations"],
            "iterations in the series": run["iterations"],
            "change of the detail": f"{detail - detail_alone:+.4f}",
            "change at the void": f"{100 * scans.depth(found - wanted) / depth:+.1f} %",
        }
