"""A plate's planes on the stand-in GPUs, and how its kernels use the memory. See docs/gpu.md."""

import os
import subprocess
from pathlib import Path

import pytest
from standins import check, figures, on_gpus
from support import NOTHING_SOUGHT, ROOT, distance, lamino, recon

SIZE, ROWS, VIEWS = 320, 32, 48
PLANES_RESIDENT = "the planes are resident on a GPU"

# Rounding can change the last of the three digits that the planes keep.
AGREEMENT = 2e-3


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """The words for its FBP."""
    folder = tmp_path_factory.mktemp("plate")
    lamino(f"demo --plate --scan-only --size {SIZE} --rows {ROWS} --views {VIEWS} --thickness 8 -o {folder}")
    pose = f"--lamino-angle 20 --rotation-axis none {NOTHING_SOUGHT}"
    return f"{folder}/scan.h5 {pose} --method fbp --shape 9,70,93"


def rebuild_standins(monkeypatch, **settings):
    subprocess.run([ROOT / "tests/cuda/build", "rebuilt"], check=True, env=os.environ | settings)
    monkeypatch.setenv("LD_LIBRARY_PATH", f"{Path('rebuilt').resolve()}:{os.environ['LD_LIBRARY_PATH']}")


@pytest.mark.parametrize("flags", ["", "--end-proj 30"])
def test_the_scan_goes_up_once_and_the_volume_comes_down_once(plate, cuda, flags):
    cuda(DEVICES=1)
    lamino("devices")
    self_check = figures()
    found, stats = on_gpus(f"{plate} {flags}", PLANES_RESIDENT)
    assert stats["back_projection"] == "planes"
    counted = figures() - self_check
    # The dark, the flat and the tables go up too, and one view comes down to be checked.
    assert counted["uploaded"] < 1.05 * 4 * VIEWS * ROWS * SIZE
    assert 0 <= counted["downloaded"] - found.nbytes <= ROWS * SIZE + 4 * VIEWS
    assert distance(found, recon(f"{plate} {flags} --device cpu")[0]) < AGREEMENT


def test_planes_that_do_not_fit_stay_on_the_host(plate, cuda):
    cuda(DEVICES=1, MEMORY=1_000_000)
    check(plate, "no GPU has room for the planes")


def test_the_views_make_way_for_the_planes(plate, cuda):
    cuda(DEVICES=1)
    on_gpus(plate, "the views are corrected on a GPU")
    cuda(MEMORY=figures()["most_allocated"] - 2 * VIEWS * ROWS * SIZE)
    assert distance(on_gpus(plate, PLANES_RESIDENT)[0], recon(f"{plate} --device cpu")[0]) < AGREEMENT


@pytest.mark.parametrize("devices", [1, 2])
def test_a_wide_scan_goes_up_once_for_the_overview_the_strip_and_the_tiles(cuda, devices):
    lamino("demo --plate --scan-only --size 648 --rows 40 --views 48 --thickness 10 -o .")
    run = f"scan.h5 --lamino-angle 20 --rotation-axis none {NOTHING_SOUGHT} --shape 16,40,40 --iterations 2"
    run += " --model local"
    wanted, on_cpu = recon(f"{run} --device cpu")
    cuda(DEVICES=devices)
    lamino("devices")
    self_check = figures()
    found, stats = on_gpus(run, "the views are corrected on a GPU")
    counted = figures() - self_check
    assert counted["items_of_flat_field"] == 48 * 40 * 648 and counted["items_of_bin_view"] > 48 * 10 * 162
    assert stats["slab"] == on_cpu["slab"] and distance(found, wanted) < AGREEMENT


def test_products_that_are_fused_into_sums_change_only_rounding(plate, scan, cuda, monkeypatch):
    rebuild_standins(monkeypatch, FUSE="fast")
    cuda(DEVICES=1)
    check("scan.h5 --lamino-angle 20 --rotation-axis 24 --iterations 2")
    assert distance(on_gpus(plate)[0], recon(f"{plate} --device cpu")[0]) < AGREEMENT


def test_a_warp_uses_most_of_the_sectors_that_it_touches(plate, cuda, monkeypatch):
    rebuild_standins(monkeypatch, COUNT_SECTORS="yes")
    cuda(DEVICES=1)
    lamino("devices")
    self_check = figures()
    lamino("demo --plate --scan-only --size 64 --views 32 --thickness 12 -o .")
    wasteful, seen = {}, set()
    for run in [plate.replace("70,93", "64,96"), "scan.h5 --lamino-angle 20 --iterations 1"]:
        on_gpus(run)
        counted = figures() - self_check
        for kernel in (name.removeprefix("used_by_") for name in counted if name.startswith("used_by_")):
            seen.add(kernel)
            if counted[f"touched_by_{kernel}"] > 1.5 * counted[f"used_by_{kernel}"]:
                wasteful[kernel] = counted[f"touched_by_{kernel}"] / counted[f"used_by_{kernel}"]
    assert seen > {"points_in", "points_out", "resample_view", "shrink_field", "load_rows", "flat_field"}
    assert not wasteful
