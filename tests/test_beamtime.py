"""Many scans in one command: their table and page, restarts, and one setup for all."""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from plates import grainy
from support import GEOMETRY, distance, lamino, raw_scan, read, recon, refused, write
from troubles import exposed, save

TURN = np.arange(80) * 4.5
FBP = f"{GEOMETRY} --method fbp"
SCRIPT = "=1+1<img src=x onerror=document.body.remove()> #"


def write_plate(name, middle=0.0, tilt=25.0, lost=range(0), shift=0, strength=1.0):
    plate = grainy(middle)
    views = np.stack([plate.view(angle, np.radians(tilt), 56, 72) for angle in np.radians(TURN)])
    views = np.delete(views, lost, 0)[:, :, 4 - shift : 68 - shift]
    save(exposed(strength * views), np.arange(len(views)) * 360 / len(views), name)


def table(path="out/series.csv"):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_an_empty_beam_lost_frames_and_a_wrong_tilt_come_first():
    troubles = {2: {"strength": 0}, 7: {"tilt": 33}, 9: {"lost": range(30, 35)}}
    Path("night").mkdir()
    for number in range(12):
        write_plate(f"night/s{number}.h5", middle=number % 4, **troubles.get(number, {}))
    said = lamino("recon night --lamino-angle 25 -o out").stderr
    rows = table()
    assert {row["scan"] for row in rows[:3]} == {f"night/s{number}.h5" for number in troubles}
    assert all(row["warnings"] for row in rows[:3]) and not any(row["warnings"] for row in rows[3:])
    assert [float(row["fit"]) for row in rows[3:]] == sorted(
        (float(row["fit"]) for row in rows[3:]), reverse=True
    )
    warnings = [line for line in said.splitlines() if line.startswith("warning")]
    assert warnings and all(line.startswith("warning: night/s") for line in warnings)
    assert len(said.splitlines()) < 40 and Path("out/series.html").read_text().count("<img") == 12


def test_a_tilt_that_was_found_but_is_not_that_of_the_others_is_marked():
    for name, tilt in zip("abc", [25, 31, 25], strict=True):
        write_plate(f"{name}.h5", tilt=tilt)
    lamino("recon a.h5 b.h5 c.h5 --method fbp -o out")
    assert table()[0]["scan"] == "b.h5" and "that of most scans" in table()[0]["warnings"]


def test_a_name_stays_text_in_the_page_and_in_the_table(scan, page):
    shutil.copy("scan.h5", f"{SCRIPT}.h5")
    with h5py.File("scan.h5", "r+") as file:
        file["measurement/sample/name"] = f'{SCRIPT}",\nx'
    lamino(f"recon {FBP} -o out", "scan.h5", f"{SCRIPT}.h5")
    cells = {row["scan"]: row["sample_name"] for row in table()}
    assert cells == {"scan.h5": f"'{SCRIPT}\",\nx", f"'{SCRIPT}.h5": ""}
    page.goto(Path("out/series.html").resolve().as_uri())
    assert page.inner_text("#scans").count(SCRIPT) == 2 and not page.locator("img[src=x]").count()
    page.get_by_role("link", name=SCRIPT).click()
    assert page.inner_text("h1") == f"{SCRIPT}.h5"


def test_a_folder_gives_its_scans_and_not_their_parts_or_volumes(scan):
    Path("night/frames").mkdir(parents=True)
    write("night/a.h5", data=scan["data"], theta=scan["theta"])
    write("night/b.h5", data=scan["data"], theta=scan["theta"])
    write("night/flats.h5", data_white=scan["data_white"])
    Path("night/broken.h5").write_text("cut short")
    Path("night/notes.txt").write_text("beam lost at 3")
    run = f"recon night {FBP} --flat-file-name night/flats.h5 -o night --skip-existing"
    for status in ["solved", "kept"]:
        assert "1 of 3 scans failed: night/broken.h5" in lamino(run, code=1).stderr
        assert [row["status"] for row in table("night/series.csv")] == ["failed", status, status]


def test_folders_of_frames_are_scans_of_their_own(scan):
    for name in ["night/one", "night/two"]:
        Path(name).mkdir(parents=True)
        tifffile.imwrite(f"{name}/views.tif", scan["data"])
        tifffile.imwrite(f"{name}/flats.tif", scan["data_white"])
    lamino(f"recon night {FBP} --angles 0:360 -o out")
    assert np.array_equal(read("out/two_rec.h5"), recon(f"night/two {FBP} --angles 0:360")[0])


@pytest.mark.parametrize(
    ("form", "ending"),
    [
        ("h5", ".h5"),
        ("zarr", ".zarr"),
        ("tiff", ""),
        ("tiff-stack", ".tiff"),
        ("ome-tiff", ".ome.tiff"),
        ("npy", ".npy"),
    ],
)
def test_a_series_restarts_in_every_format_and_equal_names_stay_apart(scan, form, ending):
    for folder in ["mon", "tue"]:
        Path(folder).mkdir()
        shutil.copy("scan.h5", folder)
    run = f"{FBP} -o out --save-format {form} --skip-existing"
    lamino(f"recon mon/scan.h5 tue/scan.h5 {run}")
    before = table()
    volume = Path(f"out/mon_scan_rec{ending}")
    written = volume.stat().st_mtime_ns
    write("late.h5", **raw_scan(views=48))
    lamino(f"recon mon/scan.h5 tue/scan.h5 late.h5 {run}")
    rows = {row["scan"]: row for row in table()}
    assert volume.stat().st_mtime_ns == written and rows["late.h5"]["status"] == "solved"
    assert all(rows[row["scan"]] == row | {"status": "kept"} for row in before) and before[0]["fit"]
    assert Path("out/series.html").read_text().count("<img") == 3


def test_what_is_kept_is_never_taken_for_something_else(scan):
    Path("other").mkdir()
    shutil.copy("scan.h5", "other")
    shutil.copy("scan.h5", "next.h5")
    Path("series.csv").write_text("my logbook")
    lamino(f"recon scan.h5 next.h5 {FBP} --overwrite")
    assert Path("series.csv").read_text() == "my logbook" and len(table("series.2.csv")) == 2
    refused(f"recon other/scan.h5 next.h5 {FBP} --skip-existing", "scan_rec.h5 is the volume of")
    said = lamino(f"recon scan.h5 next.h5 {FBP} --skip-existing --binning 1").stderr
    assert "scan.h5: its volume is kept, though --binning was not given and is 1" in said
    assert "is there already" in lamino(f"recon scan.h5 {FBP} --skip-existing").stderr


@pytest.mark.parametrize("form", ["", "--shape slab", "--flatten"])
def test_one_setup_gives_one_grid_and_notices_an_axis_that_has_moved(form):
    write_plate("a.h5")
    write_plate("b.h5", middle=4.0, tilt=25.3)
    write_plate("moved.h5", shift=3)
    said = lamino(f"recon a.h5 b.h5 moved.h5 --same-setup {form} -o out").stderr
    moved, *steady = table()
    assert moved["scan"] == "moved.h5" and "moved.h5: its axis has moved" in said
    assert float(moved["rotation_axis"]) == pytest.approx(35, abs=0.1)
    assert steady[0]["rotation_axis"] == steady[1]["rotation_axis"]
    (setup,) = {tuple(row[key] for key in ["lamino_angle", "slices", "rows", "z_offset"]) for row in table()}
    assert float(setup[0]) == pytest.approx(25.1, abs=0.2)
    inner = np.s_[:, 12:-12, 12:-12]
    # The two differ by their noise, and by what the detector's edges cut off.
    assert distance(read("out/moved_rec.h5")[inner], read("out/a_rec.h5")[inner]) < 0.15
    assert np.array_equal(recon("--config out/b_rec.h5")[0], read("out/b_rec.h5"))

    write_plate("late.h5", tilt=24.6)
    lamino(f"recon a.h5 b.h5 late.h5 --same-setup {form} -o out --skip-existing")
    assert {tuple(row[key] for key in ["lamino_angle", "slices", "rows", "z_offset"]) for row in table()} == {
        setup
    }


def test_info_and_align_answer_for_each_scan(scan):
    write("other.h5", **raw_scan(views=48, axis=22.0))
    lines = lamino("info scan.h5 other.h5 --json").stdout.splitlines()
    assert [(found["input"], found["views"]) for found in map(json.loads, lines)] == [
        ("scan.h5", 60),
        ("other.h5", 48),
    ]
    done = lamino("align scan.h5 absent.h5 other.h5 --json", code=2)
    axes = [json.loads(line)["rotation_axis"] for line in done.stdout.splitlines()]
    assert axes == pytest.approx([24.5, 22], abs=0.1) and "1 of 3 scans failed: absent.h5" in done.stderr
    refused("align scan.h5 other.h5 -o shifts.txt", "one scan")
