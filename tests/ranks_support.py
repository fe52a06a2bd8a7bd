"""What the tests of ranks and of deploy/ share."""

import json
import os
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gate import Gate, gate
from services import free_port, running
from support import (
    BUILD,
    GEOMETRY,
    distance,
    lamino,
    read,
    recon,
)

MPIEXEC = os.environ.get("LAMINO_MPIEXEC", "mpiexec")
WITH_MPI = BUILD / "lamino-mpi"
RUN = f"scan.h5 {GEOMETRY} --iterations 8"
OUTPUTS = "-o ranks.h5 --stats ranks.json"


def check(run: str, tolerance: float = 1e-4) -> dict[str, Any]:
    """Compares the ranks' volume with one rank's, and gives their statistics."""
    assert distance(read("ranks.h5"), recon(f"{run} --device cpu")[0]) < tolerance
    return dict(json.loads(Path("ranks.json").read_text()))


class Job:
    """Ranks in the background, behind a gate."""

    def __init__(self, process: subprocess.Popen[str], address: str, gate: Gate) -> None:
        self.process, self.address, self.gate = process, address, gate

    def status(self) -> dict[str, Any]:
        return dict(json.loads(lamino(f"status {self.address} --json").stdout))

    def pid(self, rank: int) -> int:
        return int(Path(f"{rank}.pid").read_text())

    def hold_both_at(self, point: str) -> None:
        self.gate.release()
        self.gate.hold_at(point)
        self.gate.hold_at(point)

    def finish(self) -> int:
        self.gate.open()
        return self.process.wait(120)


@contextmanager
def behind_a_gate(launcher: Callable[[str], Sequence[str | Path]]) -> Iterator[Job]:
    """`launcher` gives the command for the flag that names the coordinator's address."""
    address = f"127.0.0.1:{free_port()}"
    with (
        gate() as behind,
        running("env", behind.variable, *launcher(f"--coordinator-listen={address}")) as process,
    ):
        try:
            yield Job(process, address, behind)
        finally:
            behind.open()
            # The launcher takes its ranks with it.
            process.terminate()
            process.wait(timeout=60)


def saved_iterations() -> int:
    manifest = Path("kept/checkpoint.json")
    return manifest.exists() and len(json.loads(manifest.read_text())["checkpoint"]["course"]["objective"])
