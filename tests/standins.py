"""Runs on the stand-in GPUs, and reads what they have counted. See docs/gpu.md."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from support import Array, distance, lamino, read, recon

AGREEMENT = 1e-3


def figures() -> Counter[str]:
    lines = Path("standin.log").read_text().splitlines()
    return Counter({name: int(amount) for name, amount in map(str.split, lines)})


def moved(counted: Counter[str]) -> int:
    """The bytes between the host and the cards."""
    return counted["uploaded"] + counted["downloaded"]


def on_gpus(run: str, says: str = "") -> tuple[Array, dict[str, Any]]:
    """Reconstructs, and checks that the run says where it keeps its variables."""
    said = lamino(f"recon {run} -o out.h5 --stats out.json --overwrite").stderr
    assert says in said and figures()["leaked"] == 0, said
    return read("out.h5"), json.loads(Path("out.json").read_text())


def check(run: str, says: str = "") -> tuple[dict[str, Any], Counter[str]]:
    """Runs on the CPU and on CUDA, and gives the CUDA run's statistics and the stand-ins' figures."""
    wanted, _ = recon(f"{run} --device cpu")
    found, stats = on_gpus(run, says)
    assert stats["device"] == "cuda" and distance(found, wanted) < AGREEMENT
    return stats, figures()
