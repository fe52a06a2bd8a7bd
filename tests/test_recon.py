"""The commands as a scientist uses them."""

import json
import os
import pty
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from support import GEOMETRY, LAMINO, distance, lamino, line_integrals, read, recon, truth, write


def test_defaults_recover_the_balls_and_beat_fbp(scan):
    done = lamino(f"recon scan.h5 {GEOMETRY}")
    volume = read("scan_rec.h5")
    assert volume.shape == (40, 48, 48) and volume.dtype == np.float32
    fbp, stats = recon(f"scan.h5 {GEOMETRY} --method fbp")
    # The missing cone alone puts FBP a quarter off; voxels render a small ball to about a tenth.
    assert distance(volume, truth(volume.shape)) < 0.12 < distance(fbp, truth(volume.shape)) < 0.45
    assert (stats["alpha"], stats["iterations"], stats["fbp_filter"]) == (None, 0, "shepp")
    assert "left" in done.stderr and "\x1b" not in done.stderr and "warning" not in done.stderr
    results = {f"{name}.{end}" for name in ["out", "scan_rec"] for end in ["h5", "png", "html"]}
    assert set(os.listdir()) == results | {"out.json", "scan.h5"}
    assert np.ptp(np.asarray(Image.open("scan_rec.png"))) == 255


def test_statistics_and_parameters(scan):
    _, stats = recon(f"scan.h5 {GEOMETRY} --iterations 7 --inner 3 --alpha 0.2 --threads 1")
    wanted = {"alpha": 0.2, "rotation_axis": 24.5, "lamino_angle": 20, "iterations": 7, "format_version": 1}
    assert stats.items() >= (wanted | {"device": "cpu", "ranks": 1, "threads": 1}).items()
    assert len(stats["objective"]) == 7 and stats["objective"][-1] < stats["objective"][0]
    assert 21 <= stats["normal_applications"] <= 26
    assert stats["seconds"]["total"] > stats["seconds"]["solve"] > stats["seconds"]["normal_operator"] > 0
    assert stats["memo"]["computed"] > 0 == stats["memo"]["cache_hits"] == stats["memo"]["store_hits"]
    with h5py.File("out.h5") as file:
        assert dict(file["process"].attrs).items() >= wanted.items()
        assert json.loads(file["process/parameters"][()]).items() <= stats.items()


@pytest.mark.parametrize("preconditioner", ["on", "off"])
def test_pipelines_and_instruction_sets_agree(scan, preconditioner):
    common = f"scan.h5 {GEOMETRY} --iterations 8 --preconditioner {preconditioner}"
    wanted, _ = recon(common)
    for variant in ["--pipeline plain", "--pipeline cancelled", "--simd portable"]:
        assert distance(recon(f"{common} {variant}")[0], wanted) < 1e-3


def test_tiff_outputs_hold_the_same_volume(scan):
    common = f"recon scan.h5 {GEOMETRY} --method fbp --shape 11,30,41"
    for output in ["v.h5", "slices é", "stack.tif", "alpha_0.5"]:
        lamino(common, "-o", output)
    names = sorted(Path("slices é").glob("*.tiff"))
    assert np.array_equal([tifffile.imread(name) for name in names], read("v.h5"))
    assert np.array_equal(tifffile.imread("stack.tif"), read("v.h5"))
    parameters = json.loads(Path("slices é/parameters.json").read_text())
    # The findings grow with the views, so they stand once in the folder.
    assert parameters.pop("findings")["pose"]
    assert json.loads(tifffile.TiffFile(names[3]).pages[0].description.removeprefix("lamino ")) == parameters
    assert Path("slices é.png").exists() and Path("alpha_0.5.png").exists()

    lamino(f"recon scan.h5 {GEOMETRY} --method fbp --shape 2,8,8 --overwrite -o alpha_0.5/")
    assert len(list(Path("alpha_0.5").glob("*.tiff"))) == 2


def test_info(scan):
    wanted = {
        "format": "Data Exchange",
        "pixel_size_um": None,
        "views": 60,
        "rows": 36,
        "columns": 48,
        "flats": 12,
        "darks": 5,
        "theta_min": 0,
        "theta_max": 354,
    }
    assert json.loads(lamino("info scan.h5 --json").stdout) == wanted
    assert "354.000°" in lamino("info scan.h5").stdout


def test_project_gives_line_integrals_and_a_scan_that_recon_reads(scan):
    write("truth.h5", data=truth((21, 40, 45)))
    assert not lamino(f"project truth.h5 --like scan.h5 {GEOMETRY} -o views.h5").stderr
    # A ball's rim is smooth in voxels and sharp in the exact integrals.
    assert distance(read("views.h5"), line_integrals(scan["theta"])) < 0.07
    volume, _ = recon(f"views.h5 {GEOMETRY} --minus-log false --shape 21,40,45")
    assert distance(volume, read("truth.h5")) < 0.1


def test_project_warns_of_wrapping_and_can_avoid_it(scan):
    z, y, x = np.ogrid[-40:40, -8:8, -8:8]
    write("high.h5", data=np.exp(-((z - 30) ** 2 + y**2 + x**2) / 8))
    common = f"project high.h5 --like scan.h5 {GEOMETRY} -o views.h5 --overwrite"
    assert "wraps" in lamino(f"{common} --pad none").stderr and read("views.h5").max() > 4
    assert not lamino(common).stderr and abs(read("views.h5")).max() < 0.01


def test_a_terminal_gets_a_bar(scan):
    ours, theirs = pty.openpty()
    command = [LAMINO, *f"recon scan.h5 {GEOMETRY} --iterations 30".split()]
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        while b"wrote" not in shown:
            shown += os.read(ours, 4096)
    assert process.returncode == 0 and "█" in shown.decode() and "left" in shown.decode()


def test_demo_runs_twice_and_tv_wins():
    lamino("demo")
    errors = [
        distance(read(f"lamino-demo/{name}.h5"), read("lamino-demo/truth.h5")) for name in ["tv", "fbp"]
    ]
    assert errors[0] < 0.2 < errors[1] < 0.7
    assert "lamino-demo-2/comparison.png" in lamino("demo").stdout
    assert Image.open("lamino-demo-2/comparison.png").width > 1000
    assert "--overwrite" in lamino("demo -o lamino-demo", code=2).stderr
