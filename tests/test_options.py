"""Files of options as people type them, and TomocuPy's command lines and files."""

import configparser
import json
from pathlib import Path

import numpy as np
import pytest
import zarr
from support import AXIS, GEOMETRY, TILT, lamino, read, recon, refused

FBP = f"--lamino-angle {TILT} --method fbp"
TOML = f"""# für die Probe
input = "scan.h5"
lamino_angle = {TILT}
rotation-axis = 11
overwrite = true
output = "set.h5"
[solver]
shape = [9, 30, 30]
iterations = 2
preconditioner = false
exclude-views = [
    3,  # blurred
    "10-12",
]
"""


def test_a_toml_file(scan):
    same = f"scan.h5 {GEOMETRY} --shape 9,30,30 --iterations 2 --preconditioner off --exclude-views 3,10-12"
    wanted = recon(same)[0]
    for encoding in ["utf-8", "utf-8-sig", "utf-16", "cp1252"]:
        Path("run.toml").write_bytes(TOML.replace("\n", "\r\n").encode(encoding))
        lamino(f"recon --rotation-axis {AXIS} --config run.toml")
        assert np.array_equal(read("set.h5"), wanted)
    assert "confidence" in lamino("align --config run.toml").stdout


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("alpa = 1", "line 1: alpa is no option"),
        ("alpha = 1,500", "decimals or thousands"),
        ("alpha = 1 500", "--alpha"),
        ("alpha = 2024-01-01", "--alpha"),
        ("alpha = [1, 5]", "--alpha"),
        ("pixel-size = 650 nm", "--pixel-size"),
        ("alpha =", "alpha has no value"),
        ("iterations = 3", "set twice, first on line 1"),
        ("quiet = 'maybe'", "--quiet"),
        ("method = sirt", "tv, fbp"),
    ],
)
def test_what_is_unclear_is_refused(scan, line, cause):
    Path("run.toml").write_text(f"{line}\n{TOML}")
    refused("recon --config run.toml", "run.toml", cause)


@pytest.mark.parametrize(
    "text",
    [
        "input = 1.50\nLamino Angle = 20,5\nmethod = FBP.\nshape = 40, 30, 30\n"
        "pixel_size = 0,65 µm\nquiet = Yes",
        "```toml\ninput\u00a0= “1.50”\nlamino-angle = ２０．５°  # tilt\nmethod = ‘fbp’\n"
        "solver = { shape = '40x30x30', pixel-size = 0.65 }\nmachine.quiet = True\n```",
        "input: '1.50'\nsolver:\n  lamino_angle: 20.5\n  method: fbp\n  shape: [40, 30, 30]\n"
        "pixel_size: .65\nquiet: on",
        json.dumps(
            {"input": "1.50", "lamino-angle": 20.5, "method": "fbp", "shape": [40, 30, 30]}
            | {"pixel-size": 0.65, "quiet": True},
            indent=2,
        ),
        "--file-name 1.50 \\\n--lamino-angle=20.5 \\\n--method fbp\n--shape 40,30,30\n"
        "--pixel-size 0.65\n--quiet",
    ],
    ids=["by hand", "pasted", "yaml", "json", "flags"],
)
def test_options_as_people_type_them(scan, text):
    wanted = recon("scan.h5 --lamino-angle 20.5 --method fbp --shape 40,30,30")[0]
    Path("scan.h5").rename("1.50")
    Path("options.txt").write_text(text)
    assert not lamino("recon --config options.txt -o typed.h5 --stats typed.json").stderr
    assert np.array_equal(read("typed.h5"), wanted)
    assert json.loads(Path("typed.json").read_text())["voxel_size_um"] == 0.65


def test_a_command_line_of_tomocupy(scan):
    done = lamino(
        f"recon_steps --file-name scan.h5 --lamino-angle {TILT} --rotation-axis -1 --reconstruction-type full"
        " --out-path-name volume --save-format h5 --reconstruction-algorithm fourierrec --fbp-filter parzen"
        " --nsino-per-chunk 8 --nproj-per-chunk=4 --verbose --nsino 0.3 --dtype float32 --minus-log True"
        " --clear-folder False --pixel-size 0 --rotation-axis-auto manual --file-type standard"
    )
    assert np.array_equal(read("volume.h5"), recon(f"scan.h5 {FBP} --fbp-filter parzen")[0])
    assert "ignoring --nsino-per-chunk, --nproj-per-chunk: Lamino sizes its chunks" in done.stderr


def test_its_formats_and_its_automatic_axis(scan):
    lamino(f"recon --file-name=scan.h5 {FBP} --save-format tiff")
    assert Path("scan_rec/recon_00000.tiff").exists()
    lamino(f"recon scan.h5 {FBP} --save-format zarr --rotation-axis-auto auto --rotation-axis 3")
    assert zarr.open_group("scan_rec.zarr").attrs["lamino"]["rotation_axis"] == pytest.approx(AXIS, abs=0.2)


def test_a_file_that_tomocupy_keeps(scan):
    kept = configparser.ConfigParser()
    kept["general"] = {"verbose": "False", "logs-home": "/home/user/logs"}
    kept["file-reading"] = {"file-name": "scan.h5", "flat-file-name": "None", "blocked-views": "none"}
    kept["retrieve-phase"] = {"retrieve-phase-method": "none", "energy": "0", "retrieve-phase-W": "0.0002"}
    kept["reconstruction"] = {"rotation-axis": "-1.0", "nsino": "0.5", "bright-ratio": "1.0", "end-row": "-1"}
    kept["lamino"] = {"lamino-angle": str(TILT), "reconstruction-algorithm": "linerec", "save-format": "tiff"}
    with open("tomocupy.conf", "w") as file:
        kept.write(file)
    assert np.array_equal(recon("--config tomocupy.conf")[0], recon(f"scan.h5 {FBP}")[0])


@pytest.mark.parametrize(
    ("flags", "swept", "count"),
    [
        ("try --lamino-search-width 2", "tilt", 5),
        (
            "recon_steps --reconstruction-type try_lamino --lamino-search-width 1 --center-search-width 9",
            "tilt",
            3,
        ),
        ("recon --reconstruction-type=try --center-search-width 1 --lamino-search-step 2", "axis", 5),
    ],
)
def test_a_sweep_follows_its_flags(scan, flags, swept, count):
    said = lamino(f"{flags} --file-name scan.h5 {GEOMETRY} --out-path-name tried").stderr
    assert [path.name[:4] for path in Path("tried").glob("*.tiff")] == [swept] * count
    assert ("are for --sweep tilt" in said) == (swept == "axis")


@pytest.mark.parametrize(
    ("flags", "instead"),
    [
        ("--remove-stripe-method ti", "vo-all"),
        ("--fbp-filter hamming", "sharpest to smoothest"),
        ("--dtype float16", "float32"),
        ("--beam-hardening-method standard", "does not correct"),
        ("--save-format h5sino", "(z, y, x)"),
    ],
)
def test_what_lamino_lacks_is_refused_with_what_it_has(scan, flags, instead):
    refused(f"recon scan.h5 {FBP} {flags}", flags, instead)


def test_tips_only_correct_slips(scan):
    assert "'--lamino-angle'" in lamino("recon scan.h5 --lamino_angel 3", code=2).stderr
    for typed, other in [("--start-slice", "--start-"), ("--file", "-file-name"), ("--end-slice", "--end-")]:
        assert other not in lamino(f"recon scan.h5 {FBP} {typed} 8", code=2).stderr.replace(typed, "")
    assert "in quotes" in lamino(f"recon scan.h5 {FBP} --flat-file-name scan.h5 scan.h5", code=2).stderr


def test_the_newer_keys_of_tomocupy(scan):
    Path("new.conf").write_text("[output]\nlarge-data = False\nldchunk = 10\ninfer-seed-number = 10\n")
    found, _ = recon(f"scan.h5 {FBP} --config new.conf")
    assert np.array_equal(found, recon(f"scan.h5 {FBP}")[0])


def test_a_file_with_both_strengths_of_the_phase_filter_means_what_it_does_to_tomocupy(scan):
    phase = (
        f"scan.h5 {FBP} --pixel-size 1 --retrieve-phase-method paganin --energy 20 --propagation-distance 50"
    )
    Path("both.conf").write_text("retrieve-phase-alpha = 0.002\nretrieve-phase-delta-beta = 1500.0\n")
    for given, meant in [("", "--retrieve-phase-alpha 0.002"), 2 * ["--retrieve-phase-delta-beta 3"]]:
        assert np.array_equal(recon(f"{phase} --config both.conf {given}")[0], recon(f"{phase} {meant}")[0])
    assert "ignoring retrieve-phase-delta-beta" in lamino(f"recon {phase} --config both.conf").stderr
