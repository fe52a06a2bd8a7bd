"""The same scan as NeXus, TIFF or .npy, with its parts anywhere, gives the same volume."""

import json
import random
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from beamline import APART, FBP, check_same, save_references
from fabio.edfimage import EdfImage
from PIL import Image
from support import LAMINO, lamino, refused, write


@pytest.fixture
def parts(scan):
    save_references(scan)
    return scan


def interleaved(scan):
    """Frames, keys and angles, with flats before and after and an invalid frame among the views."""
    junk, flats = np.full((1, 36, 48), 7, np.uint16), scan["data_white"]
    blocks = [
        (scan["data_dark"], 2),
        (flats[:5], 1),
        (scan["data"][:20], 0),
        (junk, 3),
        (scan["data"][20:], 0),
        (flats[5:], 1),
    ]
    keys = np.concatenate([[key] * len(block) for block, key in blocks])
    angles = np.full(len(keys), np.nan)
    angles[keys == 0] = scan["theta"]
    return np.concatenate([block for block, _ in blocks]), keys, angles


def nxtomo(entry, frames, keys, angles):
    entry["definition"] = "NXtomo"
    entry["instrument/detector/data"], entry["instrument/detector/image_key"] = frames, keys
    entry["sample/rotation_angle"] = angles
    entry["sample/rotation_angle"].attrs["units"] = "degree"
    entry["data/data"] = h5py.SoftLink(f"{entry.name}/instrument/detector/data")


@pytest.mark.parametrize(("entry", "key_type"), [("entry0000", "i4"), ("entry1/tomo_entry", ">f8")])
def test_nxtomo(scan, entry, key_type):
    frames, keys, angles = interleaved(scan)
    with h5py.File("scan.tif", "w") as file:
        file["camera/data"] = np.zeros((3, 4, 5))
        nxtomo(file.create_group(entry), frames, keys.astype(key_type), angles)
        file[f"{entry}/instrument/detector/x_pixel_size"] = 6.5e-7
        file[f"{entry}/instrument/detector/x_pixel_size"].attrs["units"] = "m"
    assert not check_same("scan.tif") and not check_same("scan.tif --angles 0:360")
    found = json.loads(lamino("info scan.tif --json").stdout)
    assert [found[key] for key in ["format", "views", "flats", "darks"]] == ["NeXus", 60, 12, 5]
    assert found["pixel_size_um"] == pytest.approx(0.65)


def test_nexus_behind_links_among_others_that_dangle(scan):
    frames, keys, angles = interleaved(scan)
    with h5py.File("frames.h5", "w") as file:
        file["detector"] = frames
    with h5py.File("inner.h5", "w") as file:
        for name, target in [("a_monitor", "gone.h5"), ("camera", "frames.h5")]:
            file[f"scan/instrument/{name}/data"] = h5py.ExternalLink(target, "detector")
            file[f"scan/instrument/{name}/image_key"] = keys
        file["scan/instrument/stage_theta/value"] = np.radians(angles) + 46 * 2 * np.pi
    with h5py.File("other.nxs", "w") as file:
        file["entry"] = h5py.ExternalLink("inner.h5", "scan")
    warnings = check_same("other.nxs")
    assert "stage_theta/value is taken" in warnings and "as radians" in warnings
    Path("frames.h5").unlink()
    refused("info other.nxs", "is missing")


def test_several_entries_and_bad_keys(scan):
    frames, keys, angles = interleaved(scan)
    with h5py.File("other.nxs", "w") as file:
        nxtomo(file.create_group("a"), frames, keys, angles)
        nxtomo(file.create_group("b"), frames, keys[:-1], angles)
        nxtomo(file.create_group("c"), frames, keys + 0.5, angles)
        nxtomo(file.create_group("d"), frames, keys, angles[:-1])
    assert "several scans" in check_same("other.nxs")
    refused("info other.nxs --data-path b/data/data", "77 values for 78 frames")
    refused("info other.nxs --data-path c/data/data", "image_key", "2.5")
    refused("info other.nxs --data-path d/data/data", "77 angles", "60 views among 78 frames")


def test_flags_name_the_datasets_and_other_files(parts):
    frames, keys, angles = interleaved(parts)
    with h5py.File("odd.h5", "w") as file:
        file.update(
            {"a": parts["data"], "b": parts["data_white"], "c": parts["data_dark"], "d": parts["theta"]}
        )
        file.update({"all": frames, "kind": keys, "turn": angles})
    check_same("odd.h5 --data-path a --flat-path /b --dark-path c --angles-path d")
    check_same("odd.h5 --data-path all --image-key-path kind --angles-path turn")
    refused("info odd.h5", "no /exchange/data", "/all")
    refused("info odd.h5 --data-path a --flat-path e", "no e", "flats")
    write("views.h5", data=parts["data"])
    write("white.h5", data=parts["data_white"])
    check_same("views.h5 --flat-file-name white.h5 --dark-file-name scan.h5 --angles scan.h5")
    check_same(f"views.h5 {APART}")


def with_pillow(compression):
    def save(path, frames):
        first, *rest = map(Image.fromarray, frames)
        first.save(path, "TIFF", save_all=True, append_images=rest, compression=compression)

    return save


@pytest.mark.parametrize(
    "save",
    [
        tifffile.imwrite,
        lambda path, frames: tifffile.imwrite(path, frames.astype("f4"), bigtiff=True, byteorder=">"),
        lambda path, frames: tifffile.imwrite(
            path, frames, compression="zlib", predictor=True, tile=(16, 32)
        ),
        lambda path, frames: tifffile.imwrite(path, frames.astype("i4"), rowsperstrip=5),
        lambda path, frames: tifffile.imwrite(path, frames, photometric="miniswhite"),
        lambda path, frames: tifffile.imwrite(path, frames, imagej=True, truncate=True, byteorder=">"),
        lambda path, frames: tifffile.imwrite(path, frames.astype("f8"), truncate=True),
        with_pillow("tiff_lzw"),
        with_pillow("packbits"),
        lambda path, frames: np.save(path.open("wb"), frames.astype(">f4")),
        lambda path, frames: np.save(path.open("wb"), np.asfortranarray(frames.astype("i8"))),
    ],
)
def test_stacks(parts, save):
    save(Path("views.dat"), parts["data"])
    save(Path("flats.dat"), parts["data_white"])
    assert not check_same(f"views.dat {APART} --flat-file-name flats.dat")
    whole = Path("views.dat").read_bytes()
    Path("views.dat").write_bytes(whole[: len(whole) // 2])
    refused(f"recon views.dat {APART} {FBP}", "views.dat")


def test_three_flats_stored_as_colour_planes(parts):
    flats = parts["data_white"].reshape(3, 4, 36, 48).mean(1, dtype="f4")
    tifffile.imwrite("flats.tif", flats, photometric="rgb", planarconfig="separate")
    check_same("scan.h5 --flat-file-name flats.tif")
    tifffile.imwrite("flats.tif", np.moveaxis(flats, 0, 2), photometric="rgb")
    refused("info scan.h5 --flat-file-name flats.tif", "flats.tif", "grey")


def test_a_folder(parts):
    Path("frames/notes").mkdir(parents=True)
    for view, frame in enumerate(parts["data"]):
        tifffile.imwrite(f"frames/{'Proj' if view % 7 else 'proj'}_{view}.{['tif', 'TIFF'][view % 2]}", frame)
    for name in ["log.txt", "Thumbs.db", "._Proj_1.tif"]:
        Path("frames", name).write_text("stray")
    assert not check_same(f"frames {APART}")
    refused(f"recon frames {FBP}", "no angles", "--angles")
    assert json.loads(lamino("info frames --json").stdout)["theta_min"] is None

    tifffile.imwrite("frames/preview.tif", np.zeros((3, 3), "u1"))
    tifffile.imwrite("frames/Flat_1.tif", parts["data_white"])
    tifffile.imwrite("frames/dark.tif", parts["data_dark"])
    warnings = check_same("frames/ --angles 0:354:inclusive")
    assert "preview.tif" in warnings and "as flats" in warnings and "as darks" in warnings
    refused(f"recon frames --angles 0:360 {FBP} -o frames/more.tiff", "would overwrite")
    lamino(f"recon frames --angles 0:360 {FBP} -o frames/volume.h5")

    Path("frames/Proj_30.tif").unlink()
    assert "skip or repeat after frames/Proj_29" in lamino("info frames").stderr
    refused("info frames --angles scan.h5", "60 angles for 59 views")
    tifffile.imwrite("frames/Proj_30.tif", parts["data"][30, 1:])
    refused("info frames", "Proj_30.tif", "35 x 48", "36 x 48")
    refused("info frames/notes", "no views")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (lambda angles: "\n".join(map(str, angles)), "utf-8"),
        (
            lambda angles: "Winkel (°)\r\n" + "\r\n".join(f"{a:.2f}".replace(".", ",") for a in angles),
            "cp1252",
        ),
        (
            lambda angles: (
                "n\ttheta [rad]\r\n" + "".join(f"{n}\t{np.radians(a)}\r\n" for n, a in enumerate(angles))
            ),
            "utf-16",
        ),
        (
            lambda angles: "file,angle,current\n" + "".join(f"p{a}.tif,{a},{200 - a / 99}\n" for a in angles),
            "utf-8-sig",
        ),
    ],
)
def test_angle_files(scan, text, encoding):
    write("other.h5", **scan | {"theta": scan["theta"][:7]})
    Path("angles.csv").write_bytes(text(scan["theta"]).encode(encoding))
    check_same("other.h5 --angles angles.csv")


def test_angles_as_a_range_or_an_array(scan):
    np.save("theta.npy", np.radians(scan["theta"]) + 4 * np.pi * (np.arange(60) % 2))
    check_same("scan.h5 --angles theta.npy --angle-unit radians")
    check_same("scan.h5 --angles -360:0:6")
    check_same("scan.h5 --angles 0:354:6")
    refused("info scan.h5 --angles 0:360:5", "60 views", "72.0 steps")
    refused("info scan.h5 --angles 0:all", "neither a file nor a range")
    refused("info scan.h5 --angles absent.txt", "absent.txt")


def test_repeated_and_multi_turn_angles(scan):
    twice = {"theta": np.r_[scan["theta"], scan["theta"] + 720], "data": np.r_[scan["data"], scan["data"]]}
    write("other.h5", **scan | twice)
    check_same("other.h5")


def test_absurd_headers(parts):
    header = b"{'descr': '<u2', 'fortran_order': False, 'shape': (99999, 99999, 99999)}\n"
    Path("huge.npy").write_bytes(b"\x93NUMPY\1\0" + bytes([len(header), 0]) + header)
    refused("info huge.npy", "truncated", "99999")
    np.save("complex.npy", parts["data"].astype("c8"))
    refused("info complex.npy", "must be real")
    tifffile.imwrite("huge.tif", parts["data"][0])
    with tifffile.TiffFile("huge.tif", mode="r+") as file:
        for tag in ["ImageWidth", "ImageLength", "RowsPerStrip"]:
            file.pages.first.tags[tag].overwrite(2**31, dtype=4)
    refused("info huge.tif", "too large")


@pytest.mark.parametrize("name", ["a.tif", "b.tif", "c.npy", "d.nxs", "e.edf", "f.tif"])
def test_mutated_files_never_cause_a_panic(scan, name):
    frames, keys, angles = (values[8:14] for values in interleaved(scan))
    frames, rng = frames[:, :6, :8] / np.float32(3e4), random.Random(name)
    tifffile.imwrite("a.tif", frames, compression="zlib", photometric="minisblack")
    tifffile.imwrite("b.tif", frames, imagej=True, truncate=True)
    EdfImage(data=frames[0]).write("e.edf")
    tifffile.imwrite(
        "f.tif", frames, compression="lzw", predictor=True, tile=(16, 16), photometric="minisblack"
    )
    np.save("c.npy", np.asfortranarray(frames))
    with h5py.File("d.nxs", "w", libver="earliest") as file:
        nxtomo(file.create_group("entry"), frames, keys, angles)
    whole, codes = Path(name).read_bytes(), set()
    for attempt in range(120):
        data = bytearray(whole[: rng.randrange(len(whole))] if attempt % 8 == 0 else whole)
        for _ in range(rng.randint(1, 4) if data else 0):
            data[rng.randrange(min(len(data), rng.choice([200, len(data)])))] = rng.choice(
                [0, 255, rng.randrange(256)]
            )
        Path("bad").write_bytes(data)
        words = "recon bad --angles 0:180 --lamino-angle 5 --method fbp --shape 2,4,4"
        words += " --overwrite --memory-limit 1GiB"
        done = subprocess.run([LAMINO, *words.split()], capture_output=True, errors="replace", timeout=60)
        assert done.returncode in (0, 2) and "panic" not in done.stderr, done.stderr
        codes.add(done.returncode)
    assert codes == {0, 2}
