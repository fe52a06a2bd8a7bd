"""Reuse inside the loop: whole runs, the cost of a hit and of a miss, and private against shared caches."""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import (
    EXAMPLES,
    PAPER,
    TILT,
    Run,
    RunFailed,
    accuracy,
    cube,
    memory_node,
    output_of,
    read,
    recon,
    result_of,
    work,
)
from tables import Row, ratio, typical, walls
from workbench import Workbench


def study(*words: str | Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in output_of(EXAMPLES / "study_caches", *words).splitlines()]


def runs(bench: Workbench) -> Iterator[Row]:
    size = bench.side(128, 48)
    scan = bench.cube_scan(size)
    flags = f"{cube(size)} {PAPER} --pipeline cancelled"
    runs_of: dict[str, list[Run]] = defaultdict(list)
    for _ in range(bench.rounds):
        runs_of["none"].append(recon(scan, flags) | {"accuracy": 1})
        wanted = read(result_of(scan))
        with memory_node() as address:
            variants = {
                "`--memo local`": "local",
                "the same with `cnn` keys": "local --memo-encoder cnn",
                "the same with τ = 1, where nothing hits": "local --tau 1",
                "an empty memory node": address,
                "that node again": address,
            }
            for name, memo in variants.items():
                runs_of[name].append(
                    recon(scan, f"{flags} --memo {memo}") | {"accuracy": accuracy(scan, wanted)}
                )
    for name, done in runs_of.items():
        yield {
            "reuse": name,
            "work": typical(work(run, runs_of["none"][0]) for run in done),
            "accuracy": f"{min(run['accuracy'] for run in done):.3f}",
            "seconds": typical(walls(done)),
            **ratio("share of the time", walls(done), walls(runs_of["none"])),
        }


def chunk_costs(bench: Workbench) -> Iterator[Row]:
    seconds_of: dict[tuple[str, str], list[float]] = defaultdict(list)
    for _ in range(bench.rounds):
        with memory_node() as address:
            for line in study("costs", str(bench.side(128, 48)), address):
                if line["as_intended"] < 0.95:
                    raise RunFailed(f"too few chunks were {line['case']}")
                seconds_of[line["pipeline"], line["case"]].append(line["seconds"])
    for (pipeline, case), seconds in seconds_of.items():
        yield {
            "pipeline": f"`{pipeline}`",
            "every chunk is": case,
            "ms": typical(1e3 * taken for taken in seconds),
            **ratio("share of the time", seconds, seconds_of[pipeline, "computed, with no memo"]),
        }


def shared_caches(bench: Workbench) -> Iterator[Row]:
    for line in study("sharing", bench.cube_scan(bench.side(64, 48)), str(TILT)):
        yield {
            "cache": line["cache"],
            "hits": f"{100 * line['hits']:.0f} %",
            "of them from another place": f"{100 * line['foreign']:.0f} %",
            "comparisons per lookup": f"{line['comparisons']:.0f}",
            "mean error of a hit": f"{line['error']:.2f}",
        }
