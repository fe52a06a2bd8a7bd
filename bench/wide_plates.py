"""A wide plate from file to file, up to the full size."""

import sys
import timeit
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import ducc0
import h5py
import numpy as np
from harness import (
    BUILD,
    CORES,
    LAST_RELEASE,
    PEAK_MEMORY,
    PLATE,
    TILT,
    Run,
    converge,
    distance,
    output_of,
    read,
    recon,
    release,
    result_of,
)
from scans import demo_plate
from tables import Row, in_turn, ratio, rounded, typical, walls
from workbench import Workbench

HALF_SIZE = 1024
HALF_SCAN = "--rows 512 --views 750 --thickness 250"
FULL_SIZE = 2048
FULL_SCAN = "--rows 1024 --views 1500 --thickness 500"

# What an iteration moves: u, the field and twice the gradient there and back, and the eigenvalues.
BYTES_PER_VOXEL = 50
# The tiles along a side are together this much longer than it.
OVERLAPPING = 1.11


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
    columns = {f"{size} columns": figures(scan, runs[size]) for size, scan in scans.items()}
    if not bench.is_quick:
        scan = demo_plate(bench.folder, FULL_SIZE, FULL_SCAN)
        for title, limit in [(f"{FULL_SIZE} columns", 20), (f"{FULL_SIZE} columns in 6 GiB", 6)]:
            run = converge(scan, f"{PLATE} --memory-limit {limit}GiB --scratch {bench.folder}")
            columns[title] = figures(scan, [run])
        run = recon(scan, f"{PLATE} --memory-limit 20GiB", binary=release(LAST_RELEASE))
        columns[f"{FULL_SIZE} columns, {LAST_RELEASE}"] = figures(scan, [run])
    for figure in columns["256 columns"]:
        yield {"": figure, **{title: column[figure] for title, column in columns.items()}}


def gzipped(scan: Path) -> Path:
    """A copy with each view compressed by itself."""
    path = scan.with_name("gzip.h5")
    if not path.exists():
        with h5py.File(scan) as plain, h5py.File(path, "w") as copy:
            for name in plain["exchange"].keys() - {"data"}:
                plain.copy(f"exchange/{name}", copy, f"exchange/{name}")
            views = plain["exchange/data"]
            chunks = (1, *views.shape[1:])
            data = copy.create_dataset_like("exchange/data", views, chunks=chunks, compression="gzip")
            for view, pixels in enumerate(views):
                data[view] = pixels
    return path


def half_size(bench: Workbench) -> Path:
    return demo_plate(bench.folder, 384) if bench.is_quick else demo_plate(bench.folder, HALF_SIZE, HALF_SCAN)


def last_release(bench: Workbench) -> Iterator[Row]:
    scan = half_size(bench)
    details: dict[str, float] = {}

    def scored(name: str, measure: Callable[[], Run]) -> Run:
        run = measure()
        if name not in details:
            details[name], _ = score_by_slices(result_of(scan), scan.with_name("truth.h5"))
        return run

    contenders = {
        LAST_RELEASE: partial(recon, scan, PLATE, binary=release(LAST_RELEASE)),
        "now": partial(converge, scan, PLATE),
        "now, on one thread": partial(converge, scan, f"{PLATE} --threads 1"),
        "now, from gzip": partial(converge, gzipped(scan), PLATE),
        "now, `--method fbp`": partial(recon, scan, f"{PLATE} --method fbp"),
    }
    runs_of = in_turn({name: partial(scored, name, run) for name, run in contenders.items()}, bench.rounds)
    for name, runs in runs_of.items():
        yield {
            "run": name,
            "seconds": typical(walls(runs)),
            **ratio("speed-up", walls(runs_of[LAST_RELEASE]), walls(runs)),
            "peak memory, GiB": rounded(max(run["peak"] for run in runs) / 2**30),
            "detail": f"{details[name]:.3f}",
        }


def best_time(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=5))


def streamed_bytes_per_second() -> float:
    """Of changing arrays in place, on all cores. Each number is read and written."""
    arrays = [np.ones(1 << 26, np.float32) for _ in range(CORES)]
    with ThreadPoolExecutor(CORES) as pool:
        seconds = best_time(lambda: list(pool.map(lambda array: np.negative(array, out=array), arrays)))
    return 2 * sum(array.nbytes for array in arrays) / seconds


def ducc_seconds_per_plane(views: int, columns: int) -> float:
    """On one thread, with its points sorted beforehand, which each plane would need anew."""
    angles = np.linspace(0, 2 * np.pi, views, endpoint=False)[:, None]
    along = np.linspace(-np.pi, np.pi, int(1.3 * columns), endpoint=False)
    points = np.stack([along * np.sin(angles), along * np.cos(angles)], -1).reshape(-1, 2).astype("f4")
    plan = ducc0.nufft.plan(nu2u=True, coord=points, grid_shape=(columns, columns), epsilon=3e-3, nthreads=1)
    samples = np.ones(len(points), np.complex64)
    return best_time(lambda: plan.nu2u(points=samples, forward=False))


def zlib_seconds(scan: Path) -> float:
    """Of decoding every view once, on all cores."""
    with h5py.File(scan) as file:
        views = file["exchange/data"]
        chunks = [views.id.read_direct_chunk((view, 0, 0))[1] for view in range(len(views))]
    with ThreadPoolExecutor(CORES) as pool:
        return timeit.timeit(
            lambda: list(pool.map(lambda chunk: len(zlib.decompress(chunk)), chunks)), number=1
        )


def limits(bench: Workbench) -> Iterator[Row]:
    scan = half_size(bench)
    run = converge(scan, PLATE)
    with h5py.File(scan) as file:
        views, rows, columns = file["exchange/data"].shape
    depth = run["solved_shape"][0]
    tilt = np.radians(TILT)
    planes = (depth * np.cos(tilt) / 2 + columns * np.sin(tilt) / np.sqrt(2) + rows / 2) / 2
    seconds = run["seconds"]
    streamed = BYTES_PER_VOXEL * run["iterations"] * depth * (OVERLAPPING * columns) ** 2
    parts = {
        ("back-projecting", "ducc0's gridding of the planes"): (
            seconds["solve"] - seconds["iterations"],
            planes * ducc_seconds_per_plane(views, columns) / CORES,
        ),
        ("solving the tiles", "streaming their arrays"): (
            seconds["iterations"],
            streamed / streamed_bytes_per_second(),
        ),
        ("what gzip adds", "zlib's decoding of the scan"): (
            converge(gzipped(scan), PLATE)["wall"] - run["wall"],
            zlib_seconds(gzipped(scan)),
        ),
    }
    for (part, yardstick), (taken, least) in parts.items():
        yield {"part": part, "seconds": rounded(taken), "yardstick": yardstick, "its seconds": rounded(least)}


def projecting(bench: Workbench) -> Iterator[Row]:
    scan = half_size(bench)

    def project(binary: Path, name: str) -> Run:
        output = scan.with_name(f"projected_{name}.h5")
        output.unlink(missing_ok=True)
        words = f"project {scan.with_name('truth.h5')} --like {scan} {PLATE} --pad auto -o {output}".split()
        peak, wall = output_of(sys.executable, PEAK_MEMORY, binary, *words).split()
        return {"peak": int(peak), "wall": float(wall)}

    binaries = {LAST_RELEASE: release(LAST_RELEASE), "now": BUILD / "lamino"}
    runs_of = in_turn(
        {name: partial(project, binary, name) for name, binary in binaries.items()}, bench.rounds
    )
    outputs = {name: scan.with_name(f"projected_{name}.h5") for name in binaries}
    views = {name: read(output) for name, output in outputs.items()}
    for name, runs in runs_of.items():
        outputs[name].unlink()
        yield {
            "run": name,
            "seconds": typical(walls(runs)),
            **ratio("speed-up", walls(runs_of[LAST_RELEASE]), walls(runs)),
            "peak memory, GiB": rounded(max(run["peak"] for run in runs) / 2**30),
            "distance from the release's views": f"{distance(views[name], views[LAST_RELEASE]):.4f}",
        }
