"""What the benchmarks share: running Lamino, and printing results."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Run = dict[str, Any]

ROOT = Path(__file__).parents[1]
BUILD = Path(os.environ.get("LAMINO_BUILD", ROOT / "target" / "release"))
PEAK_MEMORY = ROOT / "tests" / "peak_memory.py"
CORES = len(os.sched_getaffinity(0))
RELEASE = "b299082"
TILT = 20.0
REPEATS = 7
PAPER = "--preconditioner off --iterations 60 --inner 4"


def build_release() -> Path:
    source = BUILD.parent / "released"
    if not source.exists():
        subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
        subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=source, check=True)
    words = "cargo build --release --locked --bin lamino --target-dir target"
    subprocess.run(words.split(), cwd=source, check=True)
    return source / "target" / "release" / "lamino"


def allow_ranks_on_this_host() -> None:
    """More ranks than cores, over shared memory, for any user."""
    os.environ.update(OMPI_MCA_rmaps_base_oversubscribe="1", OMPI_MCA_pml="ob1", OMPI_MCA_btl="self,vader")
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")


def hardware() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return f"{name[1] if name else platform.machine()}, {CORES} cores, {memory:.0f} GiB"


def table(header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Prints Markdown in one piece, so that no warning of a run lands between the rows."""
    lines = [f"\n| {' | '.join(header)} |", f"|{' --- |' * len(header)}"]
    try:
        for row in rows:
            lines.append(f"| {' | '.join(map(str, row))} |")
    finally:
        print("\n".join(lines), end="\n\n", flush=True)


def reference_folder(description: str | None) -> Path:
    """Parses the arguments of a benchmark that takes only --reference."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--reference", type=Path, required=True, help="see docs/testing.md")
    return Path(parser.parse_args().reference)


def read(path: Path) -> Array:
    with h5py.File(path) as file:
        return np.asarray(file["exchange/data"])


def recon(scan: Path, flags: str, ranks: int = 0, binary: Path | None = None) -> Run:
    """Reconstructs to out.h5 beside the scan. The statistics gain `wall` seconds and `peak` bytes."""
    out, stats = scan.with_name("out.h5"), scan.with_name("out.json")
    program: list[str | Path] = (
        ["mpiexec", "-n", str(ranks), BUILD / "lamino-mpi"] if ranks else [binary or BUILD / "lamino"]
    )
    command: list[str | Path] = [
        *program,
        "recon",
        scan,
        "-o",
        out,
        "--stats",
        stats,
        "--overwrite",
        "--quiet",
        *flags.split(),
    ]
    # Freeing the last result's blocks is no part of this run.
    out.unlink(missing_ok=True)
    os.sync()
    done = subprocess.run(
        [sys.executable, PEAK_MEMORY, *command], stdout=subprocess.PIPE, text=True, check=True
    )
    peak, wall = done.stdout.split()
    return dict(json.loads(stats.read_text()), peak=int(peak), wall=float(wall))


def cube(size: int) -> str:
    return f"--lamino-angle {TILT} --shape {size},{size},{size} --pad none --device cpu"


def best(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: run["wall"])


def accuracy(scan: Path, wanted: Array) -> float:
    """Of the scan's last result."""
    return float(1 - np.linalg.norm(read(scan.with_name("out.h5")) - wanted) / np.linalg.norm(wanted))


def work(run: Run, exact: Run) -> float:
    """The share of the chunks that were computed. The paper's rule counts those of every stage."""
    memo = run["memo"]
    own = memo["computed"] + memo["cache_hits"] + memo["store_hits"]
    return float(memo["computed"] / (own if run["memo_reuse"] == "nearest" else exact["memo"]["computed"]))


def balls(folder: Path, size: int) -> Path:
    """A raw scan of a layer of balls: `size` views of `size` x `size` over a full turn."""
    if (path := folder / f"balls_{size}.h5").exists():
        return path
    rng = np.random.default_rng(0)
    theta = np.arange(size) * 360 / size
    layer = rng.uniform([-0.08, -0.28, -0.28, 0.02], [0.08, 0.28, 0.28, 0.05], (30, 4)) * size
    at, lean = np.arange(size, dtype=np.float32) - size // 2, np.radians(TILT)
    with h5py.File(path, "w") as file:
        data = file.create_dataset("exchange/data", (size, size, size), np.uint16)
        for view, angle in enumerate(np.radians(theta)):
            lengths = np.zeros((size, size), np.float32)
            for z, y, x, radius in layer:
                across = at - (x * np.cos(angle) + y * np.sin(angle))
                down = at - (z * np.cos(lean) - np.sin(lean) * (x * np.sin(angle) - y * np.cos(angle)))
                near = abs(down) < radius
                lengths[near] += 2 * np.sqrt(np.maximum(radius**2 - across**2 - down[near, None] ** 2, 0))
            data[view] = rng.poisson(5000 * np.exp(-4 * lengths / size))
        file["exchange/data_white"] = rng.poisson(5000, (20, size, size)).astype(np.uint16)
        file["exchange/theta"] = theta
        file["exchange/theta"].attrs["units"] = "degrees"
    return path


def demo_plate(folder: Path, options: str) -> Path:
    """The scan of `lamino demo --plate`, with truth.h5 beside it."""
    if not (folder / "truth.h5").exists():
        words = ["demo", "--plate", "--scan-only", *options.split()]
        subprocess.run([BUILD / "lamino", *words, "-o", folder], check=True)
    return folder / "scan.h5"


def tool(reference: Path, name: str, *words: str | Path) -> str:
    """Runs one of the reference tools that docs/testing.md describes."""
    command = [sys.executable, reference / "tools" / name, *words]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


class Scans:
    """Scans of make_scan.py, each made once. The words `cement` and `nerve` name the measured volumes."""

    def __init__(self, reference: Path, folder: Path) -> None:
        self.reference = reference
        self.folder = folder

    def paths(self, options: str, geometry: str) -> tuple[Path, Path]:
        """Of a scan and its truth. `geometry` has the options that the reconstruction needs too."""
        name = "".join(f"{options}{geometry}".split()).replace(".", "_").replace("--", "-")
        scan = self.folder / f"scan{name}.h5"
        truth = self.folder / f"scan{name}_truth.h5"
        if not truth.exists():
            volumes = self.reference / "data" / "volumes"
            words = [
                volumes / f"{word}.npy" if word in ("cement", "nerve") else word for word in options.split()
            ]
            tool(self.reference, "make_scan.py", scan, *words, *geometry.split())
        return scan, truth

    def run(
        self, options: str, geometry: str, flags: str = "", ranks: int = 0, binary: Path | None = None
    ) -> Run:
        """The statistics of a run with its score."""
        scan, truth = self.paths(options, geometry)
        run = recon(scan, f"{geometry} --device cpu {flags}", ranks, binary)
        return run | dict(json.loads(tool(self.reference, "score.py", scan.with_name("out.h5"), truth)))


@contextmanager
def memory_node() -> Iterator[str]:
    """The address of a fresh memory node on loopback."""
    command = [str(BUILD / "memo-server"), "--listen", "127.0.0.1:0", "--log-level", "warn"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            yield process.stdout.readline().split()[-1]
        finally:
            process.kill()


def time_lamino(volume: Array, isa: str, pipeline: str, folder: Path) -> tuple[float, Array]:
    """The best time of one L*L, and the product. `isa` may be "cuda"."""
    volume.transpose(1, 0, 2).tofile(folder / "volume")
    words = [str(len(volume)), isa, pipeline, str(REPEATS), str(folder / "volume"), str(folder / "product")]
    times = subprocess.run(
        [BUILD / "examples" / "time_normal", *words], check=True, capture_output=True
    ).stdout
    product = np.fromfile(folder / "product", np.float32).reshape(volume.shape).transpose(1, 0, 2)
    return min(map(float, times.split())), product
