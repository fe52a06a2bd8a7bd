"""Masks, large motion and phase maps, each against the same scan without its trouble. See docs/masks.md."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from instruments import TURN, VIEWS, Instrument, detail_of, write_counts
from plates import Plate, detail, grainy, truth_of
from support import distance, lamino, recon, refused, write
from troubles import exposed, save

PLATE = grainy(reach=110, contrast=2)
TILT = "--lamino-angle 30"
LINES = f"lines.h5 {TILT} --minus-log false"
ROW, COLUMN = np.indices((56, 64)) - np.array([28, 32])[:, None, None]
ANGLE = np.radians(TURN)[:, None, None]
CLAMP = (abs(COLUMN - 26 * np.sin(ANGLE)) < 5) & (ROW * np.cos(ANGLE) > 0)


@pytest.fixture(scope="module")
def views():
    return Instrument().views(PLATE)


@pytest.fixture(scope="module")
def clean(views, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("clean"))
        return detail_of(PLATE, f"{write_counts(views)} {TILT}")


def noisy(views, deviation=0.012):
    return views + np.random.default_rng(4).normal(0, deviation, views.shape)


def jumps(size):
    """Without the part that only moves the sample or the axis."""
    sin, cos = np.sin(ANGLE.ravel()), np.cos(ANGLE.ravel())
    pairs = [(1 + 0 * sin, 0 * sin), (0 * sin, 1 + 0 * sin), (-0.5 * sin, cos), (0.5 * cos, sin)]
    harmless = np.stack([np.stack(pair, 1).ravel() for pair in pairs], 1)
    shifts = np.random.default_rng(5).normal(0, size, 2 * VIEWS)
    return np.reshape(shifts - harmless @ np.linalg.lstsq(harmless, shifts)[0], (VIEWS, 2))


def test_a_mask_in_any_file_hides_a_clamp(views, clean):
    run = f"{write_counts(views + 1.5 * CLAMP)} {TILT}"
    np.save("mask.npy", ~CLAMP)
    tifffile.imwrite("mask.tif", 255 * np.uint8(~CLAMP), photometric="minisblack")
    with h5py.File("mask.h5", "w") as file:
        file["mask"] = ~CLAMP
    volume, stats = recon(f"{run} --mask mask.npy")
    assert detail(volume, truth_of(PLATE, volume)) > clean - 0.02 and not stats["warnings"]
    assert 'id="mask"' in Path("out.html").read_text()
    assert all(np.array_equal(recon(f"{run} --mask mask.{ending}")[0], volume) for ending in ["tif", "h5"])
    refused(f"recon {run} --mask mask.h5 -o mask.h5 --overwrite", "mask.h5")
    np.save("mask.npy", ~CLAMP[:5])
    refused(f"recon {run} --mask mask.npy", "5 x 56 x 64", "80 x 56 x 64")
    np.save("mask.npy", np.zeros((56, 64)))
    refused(f"recon {run} --mask mask.npy", "hides every pixel")


def test_a_clamp_is_found_and_its_findings_keep_it(views, clean):
    scan = write_counts(views + 1.5 * CLAMP)
    volume, stats = recon(scan)
    assert detail(volume, truth_of(PLATE, volume)) > clean - 0.025 and abs(stats["lamino_angle"] - 30) < 0.5
    assert any("no part of the sample" in warning for warning in stats["warnings"]) and not stats["shifts"]
    Path("out.json").rename("found.json")
    assert distance(recon(f"{scan} --findings found.json")[0], volume) < 1e-5
    assert detail_of(PLATE, f"{scan} {TILT} --mask none") < clean - 0.1


def test_dense_balls_are_no_clamp():
    places = np.argwhere(np.ones((1, 9, 9))) * 24.0 - [0, 96, 96]
    balls = Plate(places, np.full(81, 2.5), np.full(81, 0.4), [])
    stats = recon(f"{write_counts(Instrument().views(PLATE + balls))} {TILT}")[1]
    assert not any(stats["findings"]["remedies"]["masks"].values()) and not stats["shifts"]


@pytest.mark.parametrize("padding", [0, -1])
def test_padding_is_masked_as_nan_is(views, padding):
    is_good = np.hypot(ROW / 24 + np.sin(3 * ANGLE) / 12, COLUMN / 30) < 1
    volumes = []
    for outside in [np.nan, padding]:
        write("lines.h5", data=np.where(is_good, noisy(views), outside), theta=TURN)
        volumes.append(recon(LINES)[0])
    assert distance(*volumes) < 0.02 and detail(volumes[1], truth_of(PLATE, volumes[1])) > 0.9


def test_stray_light_is_masked_and_a_dim_rim_is_not(views):
    is_lit = np.hypot(ROW, COLUMN) < 31

    def run(lines, light):
        save(exposed(lines, light, flat_flux=light), TURN)
        return detail_of(PLATE, f"scan.h5 {TILT}"), "only stray light" in lamino(
            f"recon scan.h5 {TILT} --dry-run"
        ).stderr

    in_darkness, _ = run(views * is_lit, 1.0 * is_lit)
    found, is_masked = run(views * is_lit, np.where(is_lit, 1, 0.05))
    assert is_masked and found > in_darkness - 0.01
    assert not run(views, np.where(is_lit, 1, 0.2))[1]


@pytest.mark.parametrize("mark", [np.uint32(2**32 - 1), np.uint16(65535)])
def test_the_marked_gaps_of_a_counting_detector(views, mark):
    frames = {name: values.astype(mark.dtype) for name, values in exposed(views).items()}
    del frames["data_dark"]
    volumes = []
    for value in [0, mark]:
        for values in frames.values():
            values[:, 20:23] = values[:, :, 40:42] = value
        save(frames, TURN)
        volumes.append(recon(f"scan.h5 {TILT} --method fbp")[0])
    assert distance(*volumes) < 1e-3


@pytest.mark.parametrize("flags", [TILT, ""])
def test_views_that_jump_by_many_pixels(clean, flags):
    shifts = jumps(5)
    volume, stats = recon(f"{write_counts(Instrument().views(PLATE, np.array([28, 32]) + shifts))} {flags}")
    misses = np.hypot(*(stats["shifts"] - shifts).T)
    assert misses.max() < 0.5 and np.median(misses) < 0.05
    assert detail(volume, truth_of(PLATE, volume)) > clean - 0.01


def test_a_steady_array_of_cells_is_left_steady():
    places = np.argwhere(np.ones((2, 31, 25))) * [8.0, 7, 9] - [4, 105, 108]
    cells = Plate(places, np.full(len(places), 1.2), np.full(len(places), 0.05), [(0, 15, 0.015)])
    stats = recon(f"{write_counts(Instrument().views(cells))} {TILT} --auto")[1]
    assert not np.any(stats["shifts"])


def phase_maps(views):
    rng = np.random.default_rng(6)
    planes = rng.normal(0, [[[[3]]], [[[0.03]]], [[[0.03]]]], (3, VIEWS, 1, 1))
    return noisy(10 * views, 0.05) + planes[0] + planes[1] * ROW + planes[2] * COLUMN


def test_phase_maps_wrapped_or_complex_or_not(views, clean):
    phase = np.where(np.hypot(ROW / 30, COLUMN / 34) < 1, phase_maps(views), np.nan)
    wave = np.nan_to_num(np.exp(1j * phase))
    volumes = []
    for form in [phase, np.where(wave == 0, np.nan, np.angle(wave)), wave, wave.astype("c8")]:
        write("maps.h5", data=form, theta=TURN)
        volumes.append(recon(f"maps.h5 {TILT} --phase-maps")[0])
    assert detail(volumes[0], truth_of(PLATE, volumes[0])) > clean - 0.02
    assert all(distance(volume, volumes[0]) < 0.01 for volume in volumes)
    refused(f"recon maps.h5 {TILT}", "complex", "--phase-maps")
    write("maps.h5", data=np.angle(wave), theta=TURN)
    refused(f"recon maps.h5 {TILT} --minus-log false", "wrapped", "--phase-maps")


@pytest.mark.parametrize("ending", ["npy", "h5"])
def test_phase_maps_of_different_sizes_in_air(ending):
    grains = grainy(reach=13, contrast=3)
    grains.layers = []
    for number, wave in enumerate(np.exp(-1j * phase_maps(Instrument().views(grains)))):
        top, left = number % 3, number % 4
        part = wave[top : 56 - top, left : 64 - left]
        np.save(f"map_{number}.npy", part) if ending == "npy" else write(f"map_{number}.h5", data=part)
    volume, _ = recon(f"map_*.{ending} --angles 0:360 {TILT} --phase-maps")
    assert abs(detail(volume, truth_of(grains, volume))) > 0.9 and volume.sum() > 0
