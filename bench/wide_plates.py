"""A wide plate from file to file, up to the full size."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import h5py
import numpy as np
from harness import PLATE, Run, converge, result_of
from scans import demo_plate
from tables import Row, in_turn, rounded, typical, walls
from workbench import Workbench

FULL_SIZE = 2048
FULL_SCAN = "--rows 1024 --views 1500 --thickness 500"


def score_by_slices(result: Path, truth: Path) -> tuple[float, float]:
    """The detail and the error, for volumes too large to hold."""
    sums = np.zeros(5)
    with h5py.File(result) as found_file, h5py.File(truth) as wanted_file:
        found_slices = found_file["exchange/data"]
        wanted_slices = wanted_file["exchange/data"]
        first = len(found_slices) // 2 - len(wanted_slices) // 2
        places = np.arange(wanted_slices.shape[1]) - wanted_slices.shape[1] / 2
        seen = np.hypot(places[:, None], places) < 0.45 * len(places)
        for z, wanted in enumerate(wanted_slices):
            found = found_slices[first + z]
            found_detail = found[seen] - found[seen].mean()
            wanted_detail = wanted[seen] - wanted[seen].mean()
            overlap = found_detail * wanted_detail
            products = [overlap, found_detail**2, wanted_detail**2, (found - wanted) ** 2, wanted**2]
            sums += [product.sum(dtype=np.float64) for product in products]
    return sums[0] / np.sqrt(sums[1] * sums[2]), np.sqrt(sums[3] / sums[4])


def shares_of_time(run: Run) -> dict[str, float]:
    seconds = run["seconds"]
    steps = {
        "checking the scan and finding the slab": seconds["total"] - seconds["solve"] - seconds["write"],
        "back-projecting": seconds["solve"] - seconds["iterations"],
        "solving the tiles": seconds["iterations"],
        "writing": seconds["write"],
    }
    return {step: taken / seconds["total"] for step, taken in steps.items()}


def figures(scan: Path, runs: list[Run]) -> Row:
    detail, error = score_by_slices(result_of(scan), scan.with_name("truth.h5"))
    with h5py.File(scan) as file:
        views, rows, columns = file["exchange/data"].shape
    first, last = runs[0]["slab"]
    thickness = last - first + 1
    seconds = walls(runs)
    shares = {
        f"share of the time for {step}": f"{100 * median(shares_of_time(run)[step] for run in runs):.0f} %"
        for step in shares_of_time(runs[0])
    }
    return {
        "rows": rows,
        "views": views,
        "slices in the slab": thickness,
        "runs": len(runs),
        "seconds": typical(seconds),
        "seconds, least": rounded(min(seconds)),
        "seconds, most": rounded(max(seconds)),
        "nanoseconds for each voxel of the slab": rounded(1e9 * median(seconds) / (thickness * columns**2)),
        "peak memory, GiB": rounded(max(run["peak"] for run in runs) / 2**30),
        "detail": f"{detail:.3f}",
        "error": f"{error:.2f}",
        **shares,
    }


def sizes(bench: Workbench) -> Iterator[Row]:
    scans = {size: demo_plate(bench.folder, size) for size in bench.pick([256, 512], [128, 256])}
    runs = in_turn({size: partial(converge, scan, PLATE) for size, scan in scans.items()}, bench.rounds)
    columns = {size: figures(scan, runs[size]) for size, scan in scans.items()}
    if not bench.is_quick:
        scan = demo_plate(bench.folder, FULL_SIZE, FULL_SCAN)
        columns[FULL_SIZE] = figures(scan, [converge(scan, f"{PLATE} --memory-limit 20GiB")])
    for figure in columns[256]:
        yield {"": figure, **{f"{size} columns": column[figure] for size, column in columns.items()}}
