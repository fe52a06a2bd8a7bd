"""Runs the binary, and writes small scans of balls whose line integrals are exact."""

import json
import os
import resource
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Done = subprocess.CompletedProcess[str]
# An exit code, or all that would be right.
Codes = int | tuple[int, ...]

ROOT = Path(__file__).parents[1]
BUILD = Path(os.environ.get("LAMINO_BUILD", ROOT / "target" / "release"))
LAMINO = BUILD / "lamino"
STANDINS = BUILD.parent / "standins"
NVRTC = {
    major: Path(sysconfig.get_path("purelib"), "nvidia", name, "lib")
    for major, name in [(12, "cuda_nvrtc"), (13, "cu13")]
}

TILT, AXIS, ROWS, COLUMNS = 20.0, 24.5, 36, 48
GEOMETRY = f"--lamino-angle {TILT} --rotation-axis {AXIS}"
NOTHING_SOUGHT = (
    "--rotate-proj-angle none --motion none --correct-angles none --remove-stripe-method none "
    "--dezinger none --file-type none --mask none"
)
# Centre (Z, Y, X), radius and attenuation.
Balls = list[tuple[tuple[float, float, float], float, float]]
BALLS: Balls = [((0, 8, -7), 6.0, 0.04), ((2, -9, 4), 4.0, 0.08), ((-3, 3, 11), 3.0, 0.06)]
DARK, BEAM = 100, 20000
# The user and the group that stand for somebody else.
STRANGER = 65534


def lamino(words: str, *more: str | Path, code: Codes = 0, **options: Any) -> Done:  # noqa: ANN401
    """Runs the binary in the current folder and checks its exit code."""
    command = [LAMINO, *words.split(), *more]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode in np.atleast_1d(code), done.stderr
    assert "panic" not in done.stderr and "a bug in" not in done.stderr
    return done


def recon(words: str, *more: str | Path) -> tuple[Array, dict[str, Any]]:
    """Reconstructs to out.h5, and returns the volume and the statistics."""
    lamino(f"recon {words} -o out.h5 --stats out.json --overwrite", *more)
    return read("out.h5"), json.loads(Path("out.json").read_text())


def contents() -> dict[Path, bytes | bool]:
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def refused(words: str, *causes: str, code: int = 2, **options: Any) -> None:  # noqa: ANN401
    """Checks that a command fails, names its causes, and leaves the folder as it was."""

    before = contents()
    message = lamino(words, code=code, **options).stderr
    assert all(cause in message for cause in causes), message
    assert contents() == before


def file_size_limit(size: int) -> Callable[[], None]:
    """A `preexec_fn` that stands in for a full disk."""
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def write_script(path: str, text: str) -> None:
    Path(path).write_text(f"#!/usr/bin/env bash\n{text}\n")
    Path(path).chmod(0o755)


def use_standins(setenv: Callable[[str, str], None]) -> None:
    """Makes the binary find two stand-in GPUs, which leave their figures in standin.log."""
    assert (STANDINS / "libcuda.so.1").exists(), "tests/run builds the stand-ins"
    setenv("LD_LIBRARY_PATH", f"{STANDINS}:{NVRTC[12]}")
    setenv("XDG_CACHE_HOME", str(STANDINS / "cached"))
    setenv("CUDA_VISIBLE_DEVICES", "0,1")
    setenv("STANDIN_LOG", "standin.log")


def read(path: str | Path) -> Array:
    with h5py.File(path) as file:
        return np.asarray(file["exchange/data"])


def write(path: str | Path, units: str | None = "degrees", **datasets: Array | None) -> None:
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            if values is not None:
                file[f"exchange/{name}"] = values
        if units and "exchange/theta" in file:
            file["exchange/theta"].attrs["units"] = units


def distance(found: Array, wanted: Array) -> float:
    return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def line_integrals(theta: Array, balls: Balls = BALLS, tilt: float = TILT, axis: float = AXIS) -> Array:
    angle, lean = np.radians(theta)[:, None, None], np.radians(tilt)
    row, column = np.ogrid[:ROWS, :COLUMNS]
    views = np.zeros((len(theta), ROWS, COLUMNS))
    for (z, y, x), radius, attenuation in balls:
        across = column - (axis + x * np.cos(angle) + y * np.sin(angle))
        down = row - (ROWS // 2 + z * np.cos(lean) - np.sin(lean) * (x * np.sin(angle) - y * np.cos(angle)))
        views += 2 * attenuation * np.sqrt(np.maximum(radius**2 - across**2 - down**2, 0))
    return views


def truth(shape: tuple[int, ...]) -> Array:
    z, y, x = np.meshgrid(*(np.arange(n) - n // 2 for n in shape), indexing="ij")
    volume = np.zeros(shape, np.float32)
    for (cz, cy, cx), radius, attenuation in BALLS:
        away = np.sqrt((z - cz) ** 2 + (y[:, ::-1] - cy) ** 2 + (x - cx) ** 2)
        volume += attenuation * np.clip(radius + 0.5 - away, 0, 1)
    return volume


def raw_scan(
    views: int = 60, balls: Balls = BALLS, tilt: float = TILT, axis: float = AXIS
) -> dict[str, Array]:
    """The datasets of a noisy scan in 16-bit counts."""
    rng = np.random.default_rng(0)
    theta = np.arange(views) * 360 / views
    beam = BEAM * rng.uniform(0.8, 1.2, (ROWS, COLUMNS))
    lights = {
        "data": beam * np.exp(-line_integrals(theta, balls, tilt, axis)),
        "data_white": np.stack([beam] * 12),
        "data_dark": np.zeros((5, ROWS, COLUMNS)),
    }
    return {"theta": theta} | {
        name: rng.poisson(light + DARK).astype(np.uint16) for name, light in lights.items()
    }


def peak_of(words: str, code: Codes = 0) -> tuple[int, str]:
    """Runs the binary and checks its exit code. Gives its peak resident bytes, and what it said."""
    command = [sys.executable, ROOT / "tests" / "peak_memory.py", LAMINO, *words.split()]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300)
    assert done.returncode in np.atleast_1d(code), done.stderr
    return int(done.stdout.split()[-2]), done.stderr


def on_small_disk(size: int, words: str) -> Done:
    """Runs the binary with a disk of so many bytes at disk/, which only it sees."""
    Path("disk").mkdir(exist_ok=True)
    mount = f'mount -t tmpfs -o size={size} tmpfs disk && exec "$@"'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "-", str(LAMINO), *words.split()]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def without_privileges(words: str) -> Done:
    """Runs the binary so that permissions hold, even for root."""
    drop = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    return subprocess.run([*drop, LAMINO, *words.split()], capture_output=True, text=True, timeout=300)
