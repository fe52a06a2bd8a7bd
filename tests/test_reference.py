"""Other people's data, and ray-traced boards that share no code with Lamino. See docs/testing.md."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import distance, lamino, read, recon, write


@pytest.fixture
def tool(reference):
    def run(name, words):
        command = [sys.executable, reference / "tools" / name, *words.split()]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    return run


@pytest.fixture
def score(tool):
    def run(words, truth="board_truth.h5"):
        _, stats = recon(words)
        return stats | json.loads(tool("score.py", f"out.h5 {truth}"))

    return run


def test_chip(reference, score):
    chip, truth = reference / "data/chip.h5", reference / "data/chip_truth.h5"
    lamino(f"project {truth} --like {chip} --lamino-angle 30 -o views.h5")
    assert distance(read("views.h5"), read(chip)) < 0.015
    assert score(f"{chip} --lamino-angle 30 --minus-log false --alpha 0.01", truth)["detail"] >= 0.98
    assert score(f"{chip} --minus-log false --alpha 0.01", truth)["detail"] >= 0.98
    assert "--minus-log false" in lamino(f"recon {chip} --lamino-angle 30", code=2).stderr


@pytest.mark.parametrize("method", ["tv", "fbp"])
def test_tooth(reference, method):
    volume, stats = recon(f"{reference}/data/tooth.h5 --lamino-angle 0 --method {method}")
    assert stats["rotation_axis"] == pytest.approx(296, abs=0.5)
    sums = volume.sum((1, 2))
    assert sums == pytest.approx([289.4, 288.8], rel=0.02)
    # Only the Nyquist row tells the two slices apart.
    assert sums[0] - sums[1] == pytest.approx(0.6, abs=0.1)
    assert np.percentile(volume, 98) == pytest.approx(0.008, rel=0.1)


def test_board(tool, score):
    tool("make_scan.py", "board.h5 --size 128 --rotation-axis 66.5")
    common = "board.h5 --lamino-angle 20 --rotation-axis 66.5"
    found = score(common)
    assert found["detail"] >= 0.97 and found["error"] <= 0.22 and 0.9 <= found["gain"] <= 1.05
    assert found["solved_detector"] == [128, 128]
    assert score(f"{common} --method fbp --fbp-filter ramp")["detail"] >= 0.88


def test_wide_plate(tool, score):
    tool("make_scan.py", "board.h5 --size 96 --rows 64 --views 128 --spread 4")
    assert score("board.h5 --lamino-angle 20")["detail"] >= 0.90
    assert score("board.h5 --lamino-angle 20 --shape 32,96,96")["detail"] >= 0.87


@pytest.mark.parametrize(
    ("tilt", "options"),
    [
        (25, "--size 80 --seed 11"),
        (-15, "--size 72 --photons 300 --seed 12"),
        (40, "--size 64 --photons 40000 --seed 13"),
    ],
)
def test_default_alpha_is_near_the_best(tool, score, tilt, options):
    tool("make_scan.py", f"board.h5 --lamino-angle {tilt} {options}")
    common = f"board.h5 --lamino-angle {tilt}"
    default = score(common)
    others = [
        score(f"{common} --alpha {factor * default['alpha']}")["detail"]
        for factor in (0.25, 0.5, 0.7, 1.4, 2, 4)
    ]
    assert default["detail"] >= max(others) - 0.01


STOPS_LATE = pytest.mark.xfail(
    "avx512f" in Path("/proc/cpuinfo").read_text(),
    reason="With AVX-512, the run with reuse stops three iterations later, and so differs by 1.14 %.",
    raises=AssertionError,
)


@pytest.mark.parametrize(
    ("options", "run"),
    [
        pytest.param(
            "--size 128 --rotation-axis 66.5",
            "board.h5 --lamino-angle 20 --rotation-axis 66.5",
            marks=STOPS_LATE,
        ),
        ("--size 96 --rows 64 --views 128 --spread 4", "board.h5 --lamino-angle 20 --model exact"),
        (None, "{data}/chip.h5 --lamino-angle 30 --minus-log false --alpha 0.01"),
        (None, "{data}/tooth.h5 --lamino-angle 0 --rotation-axis 296"),
    ],
)
def test_memoizing_the_default_solver(reference, tool, options, run):
    if options:
        tool("make_scan.py", f"board.h5 {options}")
    run = run.format(data=reference / "data")
    # It takes the same steps as a run with reuse, and reuses nothing.
    wanted, exact = recon(f"{run} --memo local --tau 1")
    assert not exact["memo"]["cache_hits"]
    assert distance(recon(f"{run} --memo local")[0], wanted) <= 0.01
    assert recon(f"{run} --memo local --tau 0.8")[1]["objective"][-1] < 1.02 * exact["objective"][-1]


def test_memoizing_the_papers_solver(tool):
    tool("make_scan.py", "board.h5 --size 128")
    run = "board.h5 --lamino-angle 20 --preconditioner off --iterations 60 --inner 4"
    (wanted, exact), (found, memoized) = recon(run), recon(f"{run} --memo local")
    assert distance(found, wanted) <= 0.01
    assert memoized["memo"]["computed"] <= 0.53 * exact["memo"]["computed"]


def info(words, *more):
    return json.loads(lamino(f"info --json {words}", *more).stdout)


def test_diad(reference):
    scan = reference / "data" / "diad" / "k11-18014.nxs"
    found = info("", scan)
    assert [found[key] for key in ["views", "rows", "columns", "flats", "darks"]] == [3001, 22, 26, 100, 100]
    assert [found["theta_min"], found["theta_max"]] == pytest.approx([90, 270], abs=0.05)
    with h5py.File(scan) as file:
        frames = file["entry/imaging/data"][:]
        keys = file["entry/instrument/imaging/image_key"][:]
        theta = file["entry/imaging/gts_theta_value"][:][keys == 0]
    views, flats, darks = (frames[keys == key] for key in range(3))
    write("plain.h5", "degrees", data=views, data_white=flats, data_dark=darks, theta=theta)
    # Only the NeXus file says that half of the flats follow the views.
    fbp = "--lamino-angle 0 --method fbp --flat-linear false"
    assert distance(recon(fbp, scan)[0], recon(f"plain.h5 {fbp}")[0]) < 1e-6
    aligned = json.loads(lamino("align --json", scan).stdout)
    assert aligned["lamino_angle"] == pytest.approx(0, abs=1)
    # One of its steps is sudden.
    assert aligned["findings"]["remedies"]["angles"]["lost_frames"] is None


def test_dangling(reference):
    assert "pco1-24888.hdf" in lamino("info", reference / "data" / "dangling.nxs", code=2).stderr


def test_pin(reference):
    Path("pin").symlink_to(reference / "data" / "pin")
    named = "pin/tiffs --flat-file-name pin/flat_00001.tiff --dark-file-name pin/dark_00001.tiff"
    assert "111 angles for 91 views" in lamino(f"info {named} --angles pin/angles.txt", code=2).stderr
    Path("angles.txt").write_text("\n".join(Path("pin/angles.txt").read_text().split()[10:-10]))
    assert json.loads(lamino(f"align {named} --angles angles.txt --json").stdout)[
        "rotation_axis"
    ] == pytest.approx(86, abs=1)
    flags = "--angles angles.txt --lamino-angle 0 --rotation-axis auto --method fbp"
    volume, stats = recon(f"{named} {flags}")
    assert (
        volume.shape == (136, 160, 160)
        and np.isfinite(volume).all()
        and "dead" in " ".join(stats["warnings"])
    )
    assert np.array_equal(recon(f"pin {flags}")[0], volume)


def test_aligning_the_tooth(reference):
    done = lamino("align --json", reference / "data" / "tooth.h5")
    assert json.loads(done.stdout)["rotation_axis"] == pytest.approx(296, abs=1)
    assert "cannot decide the tilt" in done.stderr


@pytest.mark.parametrize(
    ("tilt", "axis", "spread", "guess"), [(15, 76.7, 1, 20), (45, 51.3, 1, 40), (-30, 66.4, 4, -35)]
)
def test_aligning_a_board(tool, tilt, axis, spread, guess):
    tool("make_scan.py", f"board.h5 --lamino-angle {tilt} --rotation-axis {axis} --spread {spread}")
    for flags in ["", f"--lamino-angle {guess}"]:
        found = json.loads(lamino(f"align board.h5 --json {flags}").stdout)
        assert abs(found["rotation_axis"] - axis) < 0.25 and abs(found["lamino_angle"] - tilt) < 0.5


def test_stripes_on_a_board(tool, score):
    details = {}
    for stripes in [0, 0.05]:
        tool("make_scan.py", f"board.h5 --stripes {stripes}")
        for method in ["none", "fw", "vo-all"]:
            details[stripes, method] = score(f"board.h5 --lamino-angle 20 --remove-stripe-method {method}")[
                "detail"
            ]
    clean, striped = details[0, "none"], details[0.05, "none"]
    for method in ["fw", "vo-all"]:
        assert details[0.05, method] > (clean + striped) / 2 and details[0, method] > clean - 0.01, details


def test_the_needle_comes_out_round(reference):
    volume, _ = recon(f"{reference}/data/needle.h5 --lamino-angle 0 --minus-log false")
    layer = volume[57:62].mean(0)
    inside = np.argwhere(layer > layer.max() / 2)
    places = (inside - inside.mean(0)) @ [1, 1j]
    sectors = np.rint(np.angle(places) * 12 / np.pi) % 24
    radii = np.array([abs(places[sectors == sector]).max() for sector in range(24)])
    # With shifts from each view's centroid alone, the radius varies by 3 %.
    assert radii.std() < 0.035 * radii.mean()
