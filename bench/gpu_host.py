"""The host's work in a run on a GPU, measured beside the stand-ins."""

import resource
import subprocess
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import h5py
from harness import BUILD, RANKS_ON_THIS_HOST, ROOT, TILT, distance, output_of, read, recon, result_of
from scans import demo_plate
from tables import Row, rounded
from workbench import Workbench


def processor_seconds(scan: Path, flags: str) -> float:
    def so_far() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = so_far()
    recon(scan, f"--lamino-angle {TILT} {flags}")
    return so_far() - before


def on_standins(scan: Path, flags: str) -> tuple[float, dict[str, int]]:
    """The processor seconds outside the stand-ins, and what those have counted."""
    standins = BUILD.parent / "standins"
    log = scan.with_name("standin.log")
    nvrtc = Path(sysconfig.get_path("purelib"), "nvidia/cuda_nvrtc/lib")
    settings = {
        "LD_LIBRARY_PATH": f"{standins}:{nvrtc}",
        "XDG_CACHE_HOME": str(standins / "cached"),
        "CUDA_VISIBLE_DEVICES": "0",
        "STANDIN_DEVICES": "1",
        "STANDIN_MEMORY": str(8 << 30),
        "STANDIN_LOG": str(log),
    }
    with patch.dict(RANKS_ON_THIS_HOST, settings):
        # This compiles the kernels, which a user's later runs need not do.
        output_of(BUILD / "lamino", "devices")
        seconds = processor_seconds(scan, f"{flags} --device cuda")
    counted = {name: int(amount) for name, amount in map(str.split, log.read_text().splitlines())}
    return seconds - counted["nanoseconds"] / 1e9, counted


def plate(bench: Workbench) -> Iterator[Row]:
    if not (BUILD.parent / "standins/libcuda.so.1").exists():
        subprocess.run([ROOT / "tests/cuda/build", BUILD.parent / "standins"], check=True)
    size = bench.side(704, 48)
    scan = demo_plate(
        bench.folder, size, f"--rows {size // 2} --views {size * 3 // 4} --thickness {size // 4}"
    )
    with h5py.File(scan) as file:
        raw_bytes = file["exchange/data"].nbytes
    for name, flags in {"default": "", "FBP": "--method fbp"}.items():
        on_cpu = processor_seconds(scan, f"{flags} --device cpu")
        wanted = read(result_of(scan))
        on_host, counted = on_standins(scan, flags)
        yield {
            "run": name,
            "CPU alone, processor s": rounded(on_cpu),
            "host beside a card, processor s": rounded(on_host),
            "share": rounded(on_host / on_cpu),
            "up, in raw scans": rounded(counted["uploaded"] / raw_bytes),
            "down, in volumes": rounded(counted["downloaded"] / wanted.nbytes),
            "difference": f"{distance(read(result_of(scan)), wanted):.0e}",
        }
