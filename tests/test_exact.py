"""The exact model: it keeps to the slab without cutting the sample, and gives a wide plate its level."""

import h5py
import numpy as np
import pytest
from plates import LEVEL, PHOTONS, Plate, centred, detail, grainy, truth_of, write_scan
from support import distance, recon, write


def small_plate(**more):
    plate = grainy(thickness=9, reach=15, **more)
    plate.layers = []
    plate.strengths = abs(plate.strengths)
    return plate


@pytest.mark.parametrize("turn", [360.0, 180.0])
def test_a_sample_in_view_is_solved_on_its_slab_and_loses_nothing(turn):
    plate = small_plate(middle=6)
    run = write_scan(plate, turn=turn)
    volume, stats = recon(run)
    whole, of_whole = recon(f"{run} --slab none")
    assert stats["model"] == "exact" and stats["converged"] and not stats["warnings"]
    assert stats["solved_shape"][0] < of_whole["solved_shape"][0] / 2 and volume.shape == whole.shape
    assert stats["z_weight"] < 1 == of_whole["z_weight"]
    wanted = truth_of(plate, volume)
    assert detail(volume, wanted) > detail(whole, wanted) - 0.005 > 0.9
    assert abs(volume.sum() / wanted.sum() - 1) < 0.05


def test_a_body_with_no_detail_is_not_cut_away():
    body = Plate(np.array([[-9.0, 0, 0]]), np.array([5.0]), np.array([0.03]), [])
    plate = small_plate(middle=6, contrast=2) + body
    volume, _ = recon(write_scan(plate, rows=80))
    wanted = truth_of(plate, volume)
    below = centred(len(volume)) < -3
    assert distance(volume[below], wanted[below]) < 0.25 and distance(volume, wanted) < 0.3


def test_a_flat_that_has_drifted_leaves_no_haze():
    run = write_scan(small_plate())
    wanted = recon(run)[0]
    with h5py.File("plate.h5", "r+") as scan:
        integrals = -np.log(scan["exchange/data"][()] / PHOTONS)
        theta = scan["exchange/theta"][()]
    write("plate.h5", data=(integrals + 0.004).astype("f4"), theta=theta)
    assert distance(recon(f"{run} --minus-log false")[0], wanted) < 0.05


@pytest.mark.parametrize(
    "scan", [{"turn": 180.0}, {"size": 96, "rows": 72, "views": 32}], ids=["half turn", "few views"]
)
def test_a_wide_plate_gets_its_slab_and_its_level(scan):
    plate = grainy(4)
    run = write_scan(plate, **scan)
    volume, stats = recon(run)
    heights = centred(len(volume))
    levels = volume[:, 16:-16, 16:-16].mean((1, 2)) / LEVEL
    assert stats["model"] == "exact" and stats["converged"] and 13 < stats["thickness"] < 18
    assert (
        abs(levels[abs(heights - 4) < 5].mean() - 1) < 0.2 and abs(levels[abs(heights - 4) > 10]).max() < 0.1
    )
    wanted = truth_of(plate, volume)
    assert detail(volume, wanted) > detail(recon(f"{run} --slab none")[0], wanted)


@pytest.mark.parametrize("flags", ["--inner 2", "--preconditioner off", "--pad none"])
def test_the_flags_of_the_paper_keep_every_slice_and_an_even_weight(flags):
    volume, stats = recon(f"{write_scan(small_plate())} --iterations 2 {flags}")
    assert stats["z_weight"] == 1 and stats["solved_shape"][0] >= len(volume) - 1


def test_the_fixed_step_and_conjugate_gradients_agree_on_angles_from_an_encoder():
    theta = np.arange(60) * 6 + np.random.default_rng(0).normal(0, 1, 60)
    integrals = np.stack([small_plate().view(angle, np.radians(25), 48, 48) for angle in np.radians(theta)])
    write("plate.h5", data=integrals.astype("f4"), theta=theta)
    run = "plate.h5 --lamino-angle 25 --minus-log false --pad none --shape 32,48,48"
    run += " --alpha 0.05 --iterations 150"
    fixed, of_fixed = recon(run)
    conjugate, of_conjugate = recon(f"{run} --inner 3")
    assert of_fixed["inner"] == 1
    # In so small a volume, checking the scan takes more memory than either.
    larger = [recon(f"{run} --shape 64,96,96 --iterations 1 {flags}")[1] for flags in ["", "--inner 3"]]
    assert larger[0]["estimated_bytes"] < larger[1]["estimated_bytes"]
    assert of_fixed["objective"][-1] == pytest.approx(of_conjugate["objective"][-1], rel=5e-3)
    assert distance(fixed, conjugate) < 0.03


def test_a_long_prime_side_is_solved_with_a_few_voxels_more():
    run = f"{write_scan(small_plate(), size=103, rows=110, views=70)} --pad none --shape 101,103,103"
    volume, stats = recon(f"{run} --rotation-axis none")
    assert volume.shape == (101, 103, 103) and stats["solved_shape"] == [105] * 3 and stats["inner"] == 1
    assert detail(volume, truth_of(small_plate(), volume)) > 0.95
