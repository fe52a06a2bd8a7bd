"""The solver stays on the stand-in GPUs where it fits, and gives the CPU's volume. See docs/gpu.md."""

from pathlib import Path

import numpy as np
import pytest
from plates import grainy, write_scan
from standins import AGREEMENT, check, figures, moved, on_gpus
from support import GEOMETRY, distance, lamino, raw_scan, recon, write

RUN = f"scan.h5 {GEOMETRY}"
RESIDENT = "the solver is resident on the GPUs"
TILES_RESIDENT = "each tile is resident on a GPU"

# The bytes of the wide plate: its scan as f32, its slab, and its nine tiles with their air.
SCAN = 4 * 128 * 96 * 128
TILES = 4 * 9 * 32 * 64 * 64
# A card that can solve one of those tiles at a time. The state of all would take 30 MB.
SMALL_CARD = 8_000_000
# Each tile launches the kernel `penalise` once, so the other launches count tiles.
PENALISED_IN_SELF_CHECK = 2


@pytest.fixture(scope="module")
def wide_plate(tmp_path_factory):
    """The words that reconstruct it, and the CPU's volume."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("wide"))
        words = write_scan(grainy(thickness=17, reach=80), size=128, rows=96, views=128)
        run = f"{Path.cwd()}/{words} --slab -8:8 --tile-size 64 --iterations 2"
        volume, stats = recon(f"{run} --device cpu")
        assert stats["tiles"] == 9
        return run, volume


def launches(counted):
    return [amount for name, amount in counted.items() if name.startswith("launches")]


def two_more_iterations(run, says):
    """What the second and the third iteration add to the figures."""
    on_gpus(f"{run} --iterations 1", says)
    short = figures()
    stats, long = check(f"{run} --iterations 3", says)
    assert (short["plans"], short["allocations"]) == (long["plans"], long["allocations"])
    return stats, long - short


@pytest.mark.parametrize(
    ("flags", "devices", "steps"),
    [("--slab -8:9", 1, 1), ("--slab -8:9", 2, 1), ("--inner 2", 2, 2), ("--preconditioner off", 1, 4)],
)
def test_an_iteration_of_the_exact_model_moves_only_sums(scan, cuda, flags, devices, steps):
    cuda(DEVICES=devices, SHUFFLE=devices)
    stats, added = two_more_iterations(f"{RUN} {flags}", RESIDENT)
    volume = 4 * np.prod(stats["solved_shape"])
    assert stats["inner"] == steps and added["items_of_shrink_field"] == 2 * volume / 4
    assert added["uploaded"] == 0 and added["downloaded"] / 2 < 0.01 * volume and added["waits"] / 2 <= 3
    # Two cards exchange half of the planes and of the coefficients, there and back, for each step.
    assert added["between_cards"] / 2 < 2.6 * volume * steps * (devices - 1) + 1
    # Each exchange is one copy for each pair of cards, however many rows it has.
    assert added["copies_between_cards"] / 2 < 25 * steps


def test_an_iteration_of_the_local_model_moves_only_sums(cuda):
    cuda(SHUFFLE=5)
    stats, added = two_more_iterations(write_scan(grainy(reach=70)), TILES_RESIDENT)
    volume = 4 * np.prod(stats["solved_shape"])
    assert stats["model"] == "local" and added["items_of_shrink_field"] == 2 * volume / 4
    assert added["uploaded"] == 0 and added["downloaded"] / 2 < 0.01 * volume and added["waits"] / 2 == 2
    # The projection in docs/gpu.md rests on these counts for each voxel and iteration.
    carriers = ["points_in", "points_out", "coefficients_in", "coefficients_out"]
    assert sum(added[f"items_of_{kernel}"] for kernel in carriers) == 5 * added["items_of_shrink_field"]
    assert added["fft_points"] == 3 * added["items_of_shrink_gradient"] == 3 * added["items_of_shrink_field"]
    assert added["items_of_divide_coefficients"] / added["items_of_shrink_field"] == pytest.approx(0.25, 0.05)


@pytest.mark.parametrize("shape", ["1,1,13", "3,2,37", "11,13,1"])
def test_awkward_shapes(scan, cuda, shape):
    check(f"{RUN} --shape {shape} --pad none --slab none --iterations 3", RESIDENT)


def test_more_steps_than_the_cards_hold_sums_for(scan, cuda):
    check(f"{RUN} --shape 9,12,12 --pad none --inner 15 --iterations 2", RESIDENT)


def test_the_exact_model_stops_where_the_cpus_does(scan, cuda):
    (wanted, on_cpu), (found, on_gpu) = (
        recon(f"{RUN} --binning 1 --device {name}") for name in ["cpu", "cuda"]
    )
    assert on_gpu["model"] == "exact" and on_gpu["iterations"] == on_cpu["iterations"]
    assert distance(found, wanted) < AGREEMENT


def test_a_run_stops_where_the_cpus_does_and_starts_from_a_similar_scan(cuda):
    run = f"{RUN} --binning 1 --model local"
    for device in ["cpu", "cuda"]:
        write("scan.h5", **raw_scan())
        cold = recon(f"{run} --device {device} --memo-dir {device}")
        write("scan.h5", **raw_scan(axis=24.52))
        warm = recon(f"{run} --device {device} --memo-dir {device}")
        if device == "cpu":
            wanted = [cold, warm]
    assert warm[1]["iterations"] < cold[1]["iterations"]
    for (found, stats), (volume, cpu_stats) in zip([cold, warm], wanted, strict=True):
        assert stats["iterations"] == cpu_stats["iterations"] and distance(found, volume) < AGREEMENT


@pytest.mark.parametrize("devices", [1, 2])
def test_a_plate_that_does_not_fit_moves_its_scan_once_and_each_tile_thrice(wide_plate, cuda, devices):
    run, wanted = wide_plate
    cuda(DEVICES=devices, MEMORY=SMALL_CARD, SHUFFLE=devices - 1)
    assert distance(on_gpus(f"{run} --threads 2", TILES_RESIDENT)[0], wanted) < AGREEMENT
    counted = figures()
    assert counted["items_of_add_views"] > TILES / 4 and moved(counted) < SCAN + 3 * TILES
    assert counted["between_cards"] <= SCAN * (devices - 1)
    solved = [counted[f"penalise_on_{card}"] - PENALISED_IN_SELF_CHECK for card in range(devices)]
    assert sum(solved) == 9 and min(solved) > 0


def test_a_plate_on_cards_that_give_less_than_they_promise(wide_plate, cuda):
    run, wanted = wide_plate
    cuda(DEVICES=1, MEMORY=5_600_000, PHANTOM_MEMORY=3_000_000)
    assert distance(on_gpus(run, TILES_RESIDENT)[0], wanted) < AGREEMENT
    # The sums could not stay, so they have come down more than once.
    assert figures()["refused"] > 0 and figures()["downloaded"] > 2 * TILES


def test_a_plate_goes_on_on_the_cpu_when_the_cards_fill_up(wide_plate, cuda):
    run, wanted = wide_plate
    lamino("devices")
    cuda(CROWDED_AT=sum(launches(figures())) + 10, CROWDED_MEMORY=1_000_000)
    assert distance(on_gpus(run, "the tiles are solved on the CPU")[0], wanted) < AGREEMENT
    assert figures()["items_of_add_views"] > TILES / 4


@pytest.mark.parametrize("devices", [1, 2])
def test_the_exact_model_streams_when_memory_runs_out_midway(scan, cuda, devices):
    cuda(DEVICES=devices, MEMORY=2_000_000, PHANTOM_MEMORY=10**7)
    assert check(f"{RUN} --iterations 2", "no room for it")[1]["refused"] > 0


def test_a_resident_solver_needs_no_more_memory_once_it_iterates(scan, cuda):
    on_gpus(f"{RUN} --iterations 1", RESIDENT)
    cuda(CROWDED_AT=sum(launches(figures())) - 50)
    assert check(f"{RUN} --iterations 3", RESIDENT)[1]["refused"] == 0


@pytest.mark.parametrize("flags", ["", "--inner 2"])
def test_a_checkpoint_passes_between_the_cpu_and_any_number_of_cards(scan, cuda, flags):
    run = f"{RUN} {flags}"
    for count, (device, cards) in enumerate([("cuda", 2), ("cpu", 2), ("cuda", 1), ("cuda", 2)], 1):
        cuda(DEVICES=cards)
        found, stats = recon(f"{run} --iterations {count} --device {device} --checkpoint kept --resume")
        assert (stats["device"], stats["resumed_iterations"]) == (device, count - 1)
    assert distance(found, recon(f"{run} --iterations 4 --device cpu")[0]) < AGREEMENT


def test_a_plate_goes_on_from_the_tiles_of_a_card_that_failed(wide_plate, cuda):
    run, wanted = wide_plate
    cuda(DEVICES=1, MEMORY=SMALL_CARD, FAIL_AT_penalise=PENALISED_IN_SELF_CHECK + 6)
    assert "GPU 0: cuLaunchKernel" in lamino(f"recon {run} --checkpoint kept", code=1).stderr
    cuda(DEVICES=2, FAIL_AT_penalise=0)
    found, stats = on_gpus(f"{run} --checkpoint kept --resume", TILES_RESIDENT)
    assert 0 < stats["resumed_tiles"] < 9 and distance(found, wanted) < AGREEMENT
