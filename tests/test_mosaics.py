"""Several scans as the windows of one detector. See docs/instruments.md."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from instruments import TURN, Instrument, detail_of, write_counts
from plates import detail, grainy, truth_of
from support import distance, lamino, recon, refused
from troubles import exposed, save

PLATE = grainy(reach=130)
WINDOW = Instrument(rows=40, columns=40)
# The first row and column of each scan, in no order.
CORNERS = np.array([[24, 28.4], [0, 0], [0.3, 56], [24, 0], [0, 27.7], [24, 56]])
# On these smooth grains, sparing edges is a close call that costs more than any seam.
TILT = "--lamino-angle 30 --spare-edges off"
SCANS = " ".join(f"scans/{number}.h5" for number in range(len(CORNERS)))


@pytest.fixture(scope="module")
def windows():
    return [WINDOW.views(PLATE, np.array([32, 48]) - corner) for corner in CORNERS]


@pytest.fixture
def mosaic(windows):
    Path("scans").mkdir()
    for number, views in enumerate(windows):
        write_counts(views, f"scans/{number}.h5", flux=0.85 + 0.05 * number)


def offsets(stats):
    return np.array([window["offset"] for window in stats["mosaic"]["windows"]])


def test_a_mosaic_is_as_good_as_one_large_scan(mosaic):
    whole = detail_of(PLATE, f"{write_counts(Instrument(rows=64, columns=96).views(PLATE))} {TILT}")
    volume, stats = recon(f"{SCANS} --mosaic {TILT}")
    assert detail(volume, truth_of(PLATE, volume)) > whole - 0.01 and not stats["warnings"]
    assert abs(offsets(stats) - CORNERS).max() < 0.1 and abs(stats["rotation_axis"] - 48) < 0.2
    assert max(seam["mismatch"] for seam in stats["mosaic"]["seams"]) < 0.1
    assert 'id="mosaic"' in Path("out.html").read_text()
    for scans in ["scans", "scans/*.h5"]:
        assert distance(recon(f"{scans} --mosaic {TILT}")[0], volume) < 1e-6
    refused(f"recon scans --mosaic {TILT} -o scans/3.h5 --overwrite", "scans/3.h5")
    assert "lamino-angle" in lamino("align scans --mosaic").stdout


def test_a_view_that_one_scan_has_lost(mosaic):
    wanted = detail_of(PLATE, f"scans --mosaic {TILT}")
    with h5py.File("scans/2.h5", "r+") as file:
        file["exchange/data"][17] = file["exchange/data_dark"][0]
    assert detail_of(PLATE, f"scans --mosaic {TILT}") > wanted - 0.005
    assert "scans/2.h5: " in Path("out.json").read_text()


def test_the_motors_place_a_scan_that_shows_nothing(mosaic):
    write_counts(np.full((len(TURN), 40, 40), 0.45), "scans/5.h5")
    refused(f"recon scans --mosaic {TILT}", "no overlap", "scans/5.h5")
    for number, (row, column) in enumerate(CORNERS):
        with h5py.File(f"scans/{number}.h5", "r+") as file:
            for name, millimetres in [("x", 3 - column / 500), ("y", row / 500)]:
                file[f"measurement/instrument/sample_motor_stack/setup/{name}"] = [millimetres]
    stats = recon(f"scans --mosaic {TILT} --pixel-size 2 --method fbp")[1]
    assert abs(offsets(stats) - CORNERS).max() < 0.2 and "where its motors say" in stats["warnings"][0]


def test_scans_that_are_no_mosaic_are_named(mosaic, windows):
    refused(f"recon scans/1.h5 scans/5.h5 --mosaic {TILT}", "no overlap", "scans/1.h5", "scans/5.h5")
    refused(f"recon scans/1.h5 --mosaic {TILT}", "two scans or more")
    save(exposed(windows[4]), TURN + 1, "scans/4.h5")
    refused(f"recon scans --mosaic {TILT}", "scans/0.h5 and scans/4.h5", "angles of view 0")
