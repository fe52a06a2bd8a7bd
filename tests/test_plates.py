"""Wide plates: the slab, the local model, its tiles, and that nothing is cut away silently."""

import json
import re
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from gate import held
from plates import LEVEL, bead, centred, detail, grainy, truth_of, write_scan
from support import GEOMETRY, distance, file_size_limit, lamino, read, recon, refused
from test_large import least, measured


def mean_level(volume, first, last):
    """In the middle of the view, over the slices with these Z."""
    middle = len(volume) // 2
    return volume[middle + first : middle + last + 1, 16:-16, 16:-16].mean()


@pytest.fixture(scope="module")
def wide_scan(tmp_path_factory):
    """A plate of nine tiles of 64."""
    plate = grainy(thickness=17, reach=200)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("wide"))
        words = write_scan(plate, size=128, rows=96, views=128)
        return plate, f"{Path.cwd()}/{words}"


@pytest.mark.parametrize(("middle", "tilt"), [(0, 25), (9, -20), (-6, 35)])
def test_a_plate_is_found_wherever_it_lies_and_gets_its_level(middle, tilt):
    plate = grainy(middle)
    run = write_scan(plate, tilt=tilt)
    volume, stats = recon(run)
    first, last = stats["slab"]
    assert stats["model"] == "local" and stats["converged"] and not stats["warnings"]
    assert middle - 9 <= first <= middle - 6 and middle + 6 <= last <= middle + 9
    heights = centred(len(volume))
    assert abs(volume[(heights < first - 1) | (heights > last + 1), 8:-8, 8:-8]).mean() < 0.01 * LEVEL
    # The grains end half a voxel inside the substrate, and each surface is found to within another half.
    assert abs(mean_level(volume, middle - 4, middle + 4) / LEVEL - 1) < 0.15
    wanted = truth_of(plate, volume)
    assert distance(volume, wanted) < 0.35
    assert detail(volume, wanted) > detail(recon(f"{run} --method fbp --fbp-filter hann")[0], wanted) + 0.02


def test_the_run_and_the_report_say_what_was_chosen():
    run = write_scan(grainy(9))
    said = lamino(f"recon {run} -o out.h5 --stats out.json").stderr
    first, last = json.loads(Path("out.json").read_text())["slab"]
    assert f"Z = {first} to {last}" in said and "the local model, because" in said and "tile 1 of 1" in said
    page = Path("out.html").read_text()
    assert "level rests on its thickness" in page
    shown = int(re.search(r"<output>z = (\d+)", page)[1])
    assert first <= shown - len(read("out.h5")) // 2 <= last
    tried = int(re.search(r"slice (\d+) of", lamino(f"try {run} --values 32").stderr)[1])
    assert first <= tried - len(read("out.h5")) // 2 <= last


def test_true_surfaces_give_the_true_level():
    plate = grainy(3)
    volume, stats = recon(f"{write_scan(plate)} --slab -4:10")
    assert stats["slab"] == [-4, 10] and stats["thickness"] == 15
    assert abs(mean_level(volume, -4, 10) / mean_level(truth_of(plate, volume), -4, 10) - 1) < 0.02


@pytest.mark.parametrize("flags", ["", "--method fbp", "--model exact --iterations 3"])
def test_slices_can_be_picked(flags):
    run = f"{write_scan(grainy(5))} {flags} --slab -2:12"
    whole = recon(run)[0]
    middle = len(whole) // 2
    for picking, first, count in [
        ("--shape slab", middle - 2, 15),
        ("--lamino-start-row 38 --lamino-end-row 43", 38, 5),
    ]:
        part, stats = recon(f"{run} {picking}")
        assert len(part) == count and stats["z_offset"] == first - middle
        with h5py.File("out.h5") as file:
            assert file["process"].attrs["z_offset"] == first - middle
        # FBP pads its views to suit the slices, which changes how their edges are continued.
        assert distance(part, whole[first : first + count]) <= (0.05 if "fbp" in flags else 0)
    refused(f"recon {run} --lamino-start-row 900 -o other.h5", "--lamino-start-row")


def test_a_bead_above_the_plate_is_kept_and_its_air_stays_empty():
    volume, stats = recon(write_scan(grainy(-4) + bead((15, 6, -9))))
    middle = len(volume) // 2
    assert stats["model"] == "local" and stats["slab"][1] >= 17
    assert volume[middle + 15, 31 - 6, 32 - 9] > 0.025
    assert abs(mean_level(volume, 7, 10)) < 0.15 * LEVEL < 0.8 * LEVEL < mean_level(volume, -8, 0)


def test_a_ring_on_the_axis_is_no_speck():
    words = write_scan(grainy(-4))
    _, clean = recon(words)
    with h5py.File("plate.h5", "r+") as scan:
        scan["exchange/data_white"][0, 14, 32] *= 1.04
    assert recon(words)[1]["slab"] == clean["slab"]


def test_two_plates_keep_their_detail_and_are_taken_for_one_board():
    plate = grainy(-11, 9) + grainy(11, 9)
    volume, stats = recon(write_scan(plate, rows=96))
    assert detail(volume, truth_of(plate, volume)) > 0.9 and abs(stats["thickness"] - 31) < 2
    assert abs(mean_level(volume, -15, 15) * 31 / (18 * LEVEL) - 1) < 0.05


def test_a_faint_layer_beside_a_strong_one_is_kept():
    _, stats = recon(write_scan(grainy(-6, 7, contrast=2) + grainy(4, 13, contrast=0.7)))
    assert stats["slab"][0] <= -8 and stats["slab"][1] >= 9


def test_a_plate_mounted_askew_is_kept_whole():
    plate = grainy(slope=np.tan(np.radians(3)), reach=170)
    volume, stats = recon(write_scan(plate, size=128, rows=96, views=128))
    wanted = truth_of(plate, volume)
    assert stats["slab"][0] <= -9 and stats["slab"][1] >= 9
    assert distance(volume, wanted) < 0.35


@pytest.mark.parametrize(
    ("plate", "scan", "flags", "reason"),
    [
        (grainy(thickness=120, reach=110), {"rows": 40}, "", "not known to lie in a slab"),
        (grainy(reach=60) + bead((20, 0, 0)), {"tilt": 0.0}, "", "tilt"),
        (grainy(), {"turn": 180.0}, "", "full turn"),
        (grainy(), {"views": 18}, "", "few"),
        (grainy(), {}, "--pad none", "--pad none"),
        (grainy(), {}, "--memo local", "--memo"),
    ],
    ids=["fills the height", "tomography", "half turn", "few views", "no padding", "memoized"],
)
def test_the_exact_model_is_kept_where_the_local_one_would_be_worse(plate, scan, flags, reason):
    if scan.get("tilt") == 0:
        plate.layers = []
    said = lamino(f"recon {write_scan(plate, **scan)} {flags} --iterations 1 -o out.h5").stderr
    assert re.search(f"the exact model, because .*{reason}", said), said
    if "the slab is" not in said:
        assert read("out.h5")[3:-3].any(axis=(1, 2)).all()


def test_the_local_model_is_refused_or_warned_of_where_it_does_not_hold(scan):
    refused(f"recon {write_scan(grainy(), turn=180.0)} --model local", "--model local", "full turn")
    warnings = recon(f"scan.h5 {GEOMETRY} --model local")[1]["warnings"]
    assert any("fits in the view" in warning for warning in warnings)
    for flags in ["--slab 5:1", "--slab 0:500", "--slab high", "--z-weight 0", "--tile-size 8"]:
        refused(f"recon scan.h5 {GEOMETRY} {flags}", flags.split()[0])


def test_a_shape_that_misses_the_sample_is_warned_of_and_can_be_moved():
    plate = grainy(12, 9, reach=16)
    plate.layers = []
    run = f"{write_scan(plate)} --pad none"
    (warning,) = recon(f"{run} --shape 15,64,64 --iterations 12")[1]["warnings"]
    assert "--shape slab" in warning
    volume, stats = recon(f"{run} --shape slab")
    wanted = plate.volume(72, 64)[36 + stats["z_offset"] :][: len(volume)]
    assert stats["model"] == "exact" and not stats["warnings"] and detail(volume, wanted) > 0.93


def test_tiles_lose_no_detail_and_leave_no_seam(wide_scan):
    plate, run = wide_scan
    (tiled, stats), (whole, one) = recon(f"{run} --tile-size 64"), recon(run)
    assert (stats["tiles"], one["tiles"]) == (9, 1)
    wanted = truth_of(plate, whole)
    assert detail(tiled, wanted) > detail(whole, wanted) - 0.005
    # A seam would be a row or a column at which the difference jumps.
    for axis in (1, 2):
        jumps = np.sqrt((np.diff(tiled - whole, axis=axis) ** 2).mean((0, 3 - axis)))
        assert jumps.max() < 0.1 * np.sqrt((np.diff(wanted, axis=axis) ** 2).mean())


def test_a_strong_feature_at_a_surface_leaves_no_step_between_tiles():
    plate = grainy(thickness=17, reach=200) + bead((7, 40, -40), width=4, strength=0.15)
    run = f"{write_scan(plate, size=128, rows=96, views=128)} --slab -8:8"
    difference = (recon(f"{run} --tile-size 64")[0] - recon(run)[0]).sum(0) / 17
    of_tiles = difference[:126, :126].reshape(3, 42, 3, 42).mean((1, 3))
    assert np.ptp(of_tiles) < 0.05 * LEVEL


def test_threads_and_limits_change_no_bit_and_a_dry_run_foretells_them(wide_scan):
    run = f"{wide_scan[1]} --tile-size 64 --shape 40,400,400 --iterations 3"
    wanted, whole, peak = measured(f"{run} --threads 2")
    assert peak <= whole["estimated_bytes"] and np.array_equal(recon(f"{run} --threads 9")[0], wanted)
    limited = f"{run} --threads 1 --memory-limit {least(f'{run} --threads 1')}"
    found, stats, used = measured(limited)
    assert stats["scan_passes"] > 1 and used <= stats["estimated_bytes"] and np.array_equal(found, wanted)
    plan = json.loads(lamino(f"recon {limited} --dry-run --json").stdout)
    assert all(plan[key] == stats[key] for key in ["model", "slab", "estimated_bytes", "scan_passes"])


def test_checkpoints_keep_finished_tiles(wide_scan):
    run = f"{wide_scan[1]} --tile-size 64 --iterations 6"
    kept = f"{run} --checkpoint kept"
    with held(f"recon {kept} --threads 2", "progress") as job:
        job.signal(signal.SIGTERM)
        assert "--resume" in job.finish(code=1)
    found, stats = recon(f"{kept} --resume")
    assert 0 < stats["resumed_tiles"] < 9 and np.array_equal(found, recon(run)[0])
    refused(f"recon {kept} --resume --alpha 3", "--alpha")
    refused(f"recon {kept} --resume --model exact", "--model local")
    tile = next(Path("kept").glob("tile-*"))
    tile.write_bytes(b"\1" + tile.read_bytes()[1:-1])
    refused(f"recon {kept} --resume", tile.name, "damaged")
    refused(f"recon {kept} --resume --iterations 2", "more than --iterations 2")
    assert recon(f"{kept} --iterations 2")[1].get("resumed_tiles", 0) == 0


def test_a_last_tile_that_cannot_be_kept_does_not_cost_the_volume():
    words = (
        f"recon {write_scan(grainy())} --lamino-end-row 37 --lamino-start-row 36 --checkpoint kept -o out.h5"
    )
    said = lamino(words, code=1, preexec_fn=file_size_limit(150_000)).stderr
    assert "the volume is safe" in said and read("out.h5").any()


def test_the_demo_has_a_plate():
    lamino("demo --plate --size 96 -o demo")
    truth, fbp, tv = (read(f"demo/{name}.h5") for name in ["truth", "fbp", "tv"])
    assert distance(tv, truth) < 0.3 and detail(tv, truth) > max(0.9, detail(fbp, truth))
    refused("demo --plate --size 99999 -o large", "--size")
