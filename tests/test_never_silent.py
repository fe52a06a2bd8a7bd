"""Damage, a scan that changes and a promise that was not kept are told of."""

import json
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from beamline import FBP
from gate import held
from plates import grainy, write_scan
from support import AXIS, GEOMETRY, TILT, lamino, raw_scan, recon, refused, write

RUN = f"scan.h5 {GEOMETRY}"


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_that_has_lost_a_chunk(scan, version):
    root = zarr.create_group("scan.zarr", zarr_format=version)
    for name, values in scan.items():
        root.create_array(name, data=values, chunks=(20, 12, 12)[: values.ndim])
    assert not recon(f"scan.zarr {FBP} --angle-unit degrees")[1]["warnings"]
    Path("scan.zarr/data", {2: "1.2.3", 3: "c/1/2/3"}[version]).unlink()
    assert "chunk" in " ".join(recon(f"scan.zarr {FBP}")[1]["warnings"])


def test_an_hdf5_chunk_that_was_never_written(scan):
    with h5py.File("scan.h5", "a") as file:
        del file["exchange/data"]
        views = file.create_dataset("exchange/data", scan["data"].shape, "u2", chunks=(20, 36, 12))
        views[:40] = scan["data"][:40]
        views[40:, :, :36] = scan["data"][40:, :, :36]
    assert "chunk" in " ".join(recon(f"scan.h5 {FBP}")[1]["warnings"])


@pytest.mark.parametrize("axis", range(3))
def test_a_damaged_side_of_a_chunk_is_refused_by_name(scan, axis):
    with h5py.File("scan.h5", "a") as file:
        del file["exchange/data"]
        file.create_dataset("exchange/data", data=scan["data"], chunks=(20, 36, 48), compression="lzf")
    sides = [20, 36, 48, 2]
    sound = struct.pack("<4I", *sides)
    sides[axis] |= 0xFF << 24
    Path("scan.h5").write_bytes(Path("scan.h5").read_bytes().replace(sound, struct.pack("<4I", *sides)))
    refused(f"recon scan.h5 {FBP}", "scan.h5")


@pytest.mark.parametrize("method", ["fbp", "tv"])
def test_no_volume_is_written_that_is_not_finite(scan, method):
    integrals = -np.log((scan["data"] - 100.0) / 20000).astype("f4")
    write("scan.h5", data=integrals.byteswap(), theta=scan["theta"])
    lamino(f"recon {RUN} --minus-log false --method {method} --iterations 3", code=(1, 2))
    assert not Path("scan_rec.h5").exists()


@pytest.mark.parametrize("name", ["data", "theta"])
def test_a_scan_that_is_rewritten_during_the_run(scan, name):
    with h5py.File("scan.h5") as file:
        start = file[f"exchange/{name}"].id.get_offset()
    with held(f"recon {RUN} --iterations 8") as job:
        with open("scan.h5", "r+b") as file:
            file.seek(start + scan[name][:30].nbytes)
            file.write(scan[name][:30].tobytes())
        job.gate.open()
        assert "changed" in job.process.communicate(timeout=120)[1]


@pytest.mark.parametrize("part", ["--exclude-views 5", "--start-row 1", "--end-proj 58", "--start-column 1"])
def test_a_run_on_part_of_a_scan_does_not_start_from_the_whole(scan, part):
    recon(f"{RUN} --memo-dir memo")
    assert np.array_equal(recon(f"{RUN} {part} --memo-dir memo")[0], recon(f"{RUN} {part}")[0])


def test_the_scan_is_checked_even_in_the_least_memory():
    datasets = raw_scan(views=512)
    write("scan.h5", **datasets | {"data": None})
    with h5py.File("scan.h5", "a") as file:
        file.create_dataset("exchange/data", data=datasets["data"], chunks=(512, 1, 48), compression="lzf")
    run = f"scan.h5 --lamino-angle {TILT} --rotation-axis {AXIS + 4} --threads 1 --iterations 8"
    least = json.loads(lamino(f"recon {run} --dry-run --json").stdout)["least_bytes"]
    assert "--rotation-axis" in " ".join(recon(f"{run} --memory-limit {least + 1}")[1]["warnings"])


def test_align_drops_no_search_for_want_of_memory(scan):
    refused("align scan.h5 --memory-limit 25MiB", "--memory-limit")


def test_a_resumed_run_takes_no_new_correction(scan):
    # The beam has moved between the first flats and the last.
    slope = np.linspace(0.9, 1.1, 48)
    scan["data_white"][6:] = scan["data_white"][6:] * slope
    write("scan.h5", **scan)
    run = f"{RUN} --iterations 6 --checkpoint state"
    recon(f"{run} --flat-linear false")
    refused(f"recon {run} --resume --flat-linear true", "checkpoint")


def test_a_run_that_ends_before_alpha_has_come_down(scan):
    assert "α" in " ".join(recon(f"{RUN} --alpha 0.3 --iterations 2")[1]["warnings"])
    assert not recon(f"{RUN} --alpha 0.3 --iterations 30")[1]["warnings"]


@pytest.mark.parametrize("tilt", [85, 89, 89.9, -89.99])
def test_a_steep_tilt_is_planned_or_refused(tilt):
    write_scan(grainy(reach=30), size=48, rows=36, views=40)
    for flags in ["--dry-run", "--shape 5,48,48 --iterations 2 --overwrite", "--shape slab --dry-run"]:
        lamino(f"recon plate.h5 --lamino-angle={tilt} --memory-limit 300MiB {flags}", code=(0, 2))
