"""What the tests of files share: a scan under any spelling must give the volume of the plain one."""

import json
from functools import cache
from typing import Any

import numpy as np
from support import GEOMETRY, Array, distance, lamino, raw_scan, recon, write

FBP = f"{GEOMETRY} --method fbp --threads 1"
APART = "--flat-file-name flats.npy --dark-file-name darks.npy --angles 0:360"


@cache
def plain_volume() -> Array:
    write("plain.h5", "degrees", **raw_scan())
    return recon(f"plain.h5 {FBP}")[0]


def check_same(words: str) -> str:
    """Checks the volume against that of the scan as a plain Data Exchange file, and gives the warnings."""
    volume, stats = recon(f"{FBP} {words}")
    assert distance(volume, plain_volume()) < 1e-5
    return " ".join(stats["warnings"])


def save_references(scan: dict[str, Array]) -> None:
    """Writes the files that APART names."""
    np.save("flats.npy", scan["data_white"])
    np.save("darks.npy", scan["data_dark"].mean(0))


def info(words: str) -> dict[str, Any]:
    described: dict[str, Any] = json.loads(lamino(f"info --json {words}").stdout)
    return described
