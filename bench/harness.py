"""Builds and runs Lamino."""

import json
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Run = dict[str, Any]

ROOT = Path(__file__).parents[1]
BUILD = Path(os.environ.get("LAMINO_BUILD", ROOT / "target" / "release"))
EXAMPLES = BUILD / "examples"
PEAK_MEMORY = ROOT / "tests" / "peak_memory.py"
CORES = len(os.sched_getaffinity(0))
FIRST_RELEASE = "b299082"
LAST_RELEASE = "91a6afe"
TILT = 20.0
PLATE = f"--lamino-angle {TILT} --device cpu"
NOTHING_SOUGHT = (
    "--rotate-proj-angle none --motion none --correct-angles none --remove-stripe-method none "
    "--dezinger none --file-type none"
)
PAPER_ITERATIONS = 60
PAPER = f"--preconditioner off --iterations {PAPER_ITERATIONS} --inner 4"

# More ranks than cores, over shared memory, for any user.
RANKS_ON_THIS_HOST = os.environ | {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


class RunFailed(Exception):
    """It holds what the program said."""


def output_of(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, env=RANKS_ON_THIS_HOST)
    if done.returncode != 0:
        raise RunFailed(f"{' '.join(map(str, command))}\n{done.stderr}")
    return done.stdout


@cache
def release(commit: str) -> Path:
    """Its `lamino`, built from this repository's history."""
    source = BUILD.parent / f"released-{commit}"
    if not source.exists():
        subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
        subprocess.run(["git", "checkout", "--quiet", commit], cwd=source, check=True)
    words = "cargo build --release --locked --bin lamino --target-dir target"
    subprocess.run(words.split(), cwd=source, check=True)
    return source / "target" / "release" / "lamino"


def best_vectors() -> str:
    """The instruction set that Lamino takes on this machine."""
    # It also answers when it fails because of a GPU.
    devices = subprocess.run([BUILD / "lamino", "devices", "--json"], stdout=subprocess.PIPE).stdout
    return str(json.loads(devices)["simd"][0])


def hardware() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = name[1] if name else platform.machine()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return f"{CORES} cores of {processor} ({best_vectors().upper()}) with {memory:.0f} GiB"


def read(path: Path) -> Array:
    with h5py.File(path) as file:
        return np.asarray(file["exchange/data"])


def result_of(scan: Path) -> Path:
    """Where `recon` leaves its volume."""
    return scan.with_name("out.h5")


def recon(scan: Path, flags: str, ranks: int = 0, binary: Path = BUILD / "lamino") -> Run:
    """The statistics of a run, which gain `wall` seconds and `peak` bytes."""
    volume = result_of(scan)
    stats = volume.with_suffix(".json")
    program = ["mpiexec", "-n", str(ranks), str(BUILD / "lamino-mpi")] if ranks else [str(binary)]
    words = ["recon", str(scan), "-o", str(volume), "--stats", str(stats), "--overwrite", "--quiet"]
    # Freeing the last result's blocks is no part of this run.
    volume.unlink(missing_ok=True)
    os.sync()
    peak, wall = output_of(sys.executable, PEAK_MEMORY, *program, *words, *flags.split()).split()
    return dict(json.loads(stats.read_text()), peak=int(peak), wall=float(wall))


def converge(scan: Path, flags: str) -> Run:
    """`recon`, for a figure that counts only if the run has converged."""
    run = recon(scan, flags)
    if not run["converged"]:
        raise RunFailed(f"{scan} has not converged with {flags}")
    return run


def cube(size: int) -> str:
    return f"--lamino-angle {TILT} --shape {size},{size},{size} --pad none --device cpu"


def distance(found: Array, wanted: Array) -> float:
    return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def accuracy(scan: Path, wanted: Array) -> float:
    """Of the scan's last result."""
    return 1 - distance(read(result_of(scan)), wanted)


def work(run: Run, exact: Run) -> float:
    """The share of the chunks that were computed. The paper's rule counts those of every stage."""
    memo = run["memo"]
    own = memo["computed"] + memo["cache_hits"] + memo["store_hits"]
    return float(memo["computed"] / (own if run["memo_reuse"] == "nearest" else exact["memo"]["computed"]))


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


def time_normal(size: int, isa: str, pipeline: str, repeats: int, *files: Path) -> float:
    """The best time of one L*L."""
    times = output_of(EXAMPLES / "time_normal", str(size), isa, pipeline, str(repeats), *files)
    return min(map(float, times.split()))


def apply_normal(volume: Array, isa: str, pipeline: str, repeats: int, folder: Path) -> tuple[float, Array]:
    """`time_normal` on this volume, and the product."""
    volume.transpose(1, 0, 2).tofile(folder / "volume")
    seconds = time_normal(len(volume), isa, pipeline, repeats, folder / "volume", folder / "product")
    product = np.fromfile(folder / "product", np.float32).reshape(volume.shape)
    return seconds, product.transpose(1, 0, 2)
