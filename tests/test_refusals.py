"""Bad input ends in a message that names the cause, and leaves the folder as it was."""

import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from gate import held
from support import GEOMETRY, LAMINO, contents, file_size_limit, lamino, refused, write


def test_files_that_are_no_scan(scan):
    whole = Path("scan.h5").read_bytes()
    Path("folder.h5").mkdir()
    refused(f"recon absent.h5 {GEOMETRY}", "absent.h5", "No such file")
    refused(f"recon folder.h5 {GEOMETRY}", "folder.h5", "no views")
    for content, cause in [
        (b"", "empty"),
        (b"a,b\n" * 500, "not an HDF5"),
        (whole[:20], "truncated"),
        (whole[:-1], "truncated"),
    ]:
        Path("bad.h5").write_bytes(content)
        refused(f"recon bad.h5 {GEOMETRY}", "bad.h5", cause)
        refused("info bad.h5", "bad.h5", cause)


@pytest.mark.parametrize(
    ("change", "causes"),
    [
        (lambda s: {"theta": s["theta"][:-1]}, ["59 angles", "60 views"]),
        (lambda s: {"theta": np.where(s["theta"] == 42, np.nan, s["theta"])}, ["view 7", "NaN"]),
        (lambda s: {"theta": None}, ["no /exchange/theta", "/exchange/data_white"]),
        (lambda s: {"theta": 0 * s["theta"]}, ["must turn"]),
        (lambda s: {"theta": s["theta"].astype("S8")}, ["/exchange/theta", "not numeric"]),
        (lambda s: {"data": None}, ["no /exchange/data,"]),
        (lambda s: {"data": s["data"][0]}, ["[36, 48]", "views, rows, columns"]),
        (lambda s: {"data": 0 * s["data"]}, ["brighter than the dark"]),
        (lambda s: {"data_white": s["data_white"][:, 1:]}, ["35 x 48", "36 x 48"]),
        (lambda s: {"data_white": s["data_dark"], "data_dark": s["data_white"]}, ["swapped"]),
        (lambda s: {"data_white": None}, ["no flats", "--minus-log false"]),
    ],
)
def test_scans_whose_parts_disagree(scan, change, causes):
    write("bad.h5", **scan | change(scan))
    refused(f"recon bad.h5 {GEOMETRY}", "bad.h5", *causes)


def test_a_missing_virtual_source_is_not_read_as_zeros(scan):
    write("bad.h5", **scan | {"data": None})
    with h5py.File("bad.h5", "a") as file:
        layout = h5py.VirtualLayout(scan["data"].shape, np.uint16)
        layout[:] = h5py.VirtualSource("gone.h5", "frames", scan["data"].shape)
        file.create_virtual_dataset("exchange/data", layout)
    refused(f"recon bad.h5 {GEOMETRY}", "gone.h5", "missing")


@pytest.mark.parametrize(
    ("flags", "causes"),
    [
        ("--end-row 4", ["--lamino-angle"]),
        ("--lamino-angle 90", ["--lamino-angle", "between -90° and 90°"]),
        ("--lamino-angle nan", ["--lamino-angle", "nan"]),
        ("--lamino-angle 20 --rotation-axis 48", ["--rotation-axis", "0 to 47"]),
        ("--lamino-angle 20 --rotation-axis -3", ["--rotation-axis", "off the detector"]),
        (f"{GEOMETRY} --alpha -1", ["--alpha"]),
        (f"{GEOMETRY} --shape 4,0,4", ["--shape"]),
        (f"{GEOMETRY} --iterations 0", ["--iterations"]),
        (f"{GEOMETRY} --shape 50000,90000,90000", ["90000 x 90000", "memory"]),
        (f"{GEOMETRY} --shape 50000,90000,90000 --method fbp", ["memory"]),
        (f"{GEOMETRY} --shape 9,9,99999999999999", ["--shape", "memory"]),
        (f"{GEOMETRY} --memory-limit 1MiB", ["--memory-limit", "1.0 MiB"]),
        (f"{GEOMETRY} -o nowhere/out.h5", ["nowhere", "does not exist"]),
        (f"{GEOMETRY} -o out.xyz", [".xyz", ".h5"]),
        (f"{GEOMETRY} -o ./scan.h5 --overwrite", ["would overwrite"]),
        (f"{GEOMETRY} -o out.h5 --stats out.h5", ["would overwrite"]),
        (f"{GEOMETRY} -o . --overwrite", ["would overwrite scan.h5"]),
    ],
)
def test_flags(scan, flags, causes):
    refused(f"recon scan.h5 {flags}", *causes)


@pytest.mark.parametrize("shape", [(4000, 30000, 30000), (10, 2**31, 2**31), (2**40, 4, 4)])
def test_a_header_too_large_for_memory(shape):
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("exchange/data", shape, np.uint16, chunks=(1, 4, 4))
        file["exchange/theta"] = np.linspace(0, 360, min(shape[0], 4000))
    refused(f"recon huge.h5 {GEOMETRY}", "memory")


def test_nothing_is_replaced_unasked(scan):
    common = f"recon scan.h5 {GEOMETRY} --method fbp"
    for name in ["a.h5", "b.png", "c.json", "d/notes.txt"]:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("precious")
    refused(f"{common} -o a.h5", "a.h5", "--overwrite")
    refused(f"{common} -o b.h5", "b.png", "--overwrite")
    refused(f"{common} -o c.h5 --stats c.json", "c.json", "--overwrite")
    refused(f"{common} -o d --overwrite", "notes.txt")
    lamino(f"{common} -o a.h5 --overwrite")
    Path("a.h5").unlink()
    lamino(f"{common} -o a.h5")


@pytest.mark.parametrize("output", ["out.h5", "out.tiff", "slices"])
def test_a_failed_write_leaves_nothing(scan, output):
    words = f"recon scan.h5 {GEOMETRY} --method fbp -o {output}"
    refused(words, f"cannot write {output}", code=1, preexec_fn=file_size_limit(5000))


def test_an_interrupted_run_leaves_nothing(scan):
    before = contents()
    with held(f"recon scan.h5 {GEOMETRY}", "progress 1") as run:
        run.process.terminate()
        assert run.process.wait(60) != 0 and contents() == before


def test_project_refuses_a_volume_that_is_not_finite(scan):
    write("volume.h5", data=np.full((2, 3, 4), np.nan))
    refused(f"project volume.h5 --like scan.h5 {GEOMETRY} -o views.h5", "volume.h5", "(0, 0, 0) is NaN")


def test_damage_to_the_header_never_crashes(scan):
    whole, rng = Path("scan.h5").read_bytes(), np.random.default_rng(2)
    codes = set()
    for _ in range(200):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(8, 2600, 6)] = rng.integers(0, 256, 6)
        Path("bad.h5").write_bytes(damaged.tobytes())
        words = f"recon bad.h5 {GEOMETRY} --method fbp --shape 2,8,8 --overwrite --memory-limit 1GiB"
        done = subprocess.run([LAMINO, *words.split()], capture_output=True, timeout=60)
        assert done.returncode in (0, 2), done.stderr
        codes.add(done.returncode)
    assert codes == {0, 2}
