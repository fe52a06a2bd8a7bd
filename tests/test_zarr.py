"""Scans as zarr-python writes them, and the outputs of the first release."""

import json
import shutil
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import zarr
from beamline import APART, FBP, check_same, info, save_references
from support import ROOT, lamino, read, refused
from zarr.codecs import BloscCodec, GzipCodec


@pytest.mark.parametrize(
    ("dtype", "storage"),
    [
        ("u2", {"zarr_format": 2, "compressors": numcodecs.Blosc("lz4"), "chunks": (7, 16, 20)}),
        (">f4", {"zarr_format": 2, "compressors": numcodecs.Zlib(), "order": "F"}),
        ("i4", {"zarr_format": 2}),
        ("u2", {}),
        ("f8", {"compressors": GzipCodec(), "chunks": (1, 36, 48)}),
        (
            "u2",
            {"compressors": BloscCodec(shuffle="bitshuffle"), "chunks": (4, 12, 24), "shards": (32, 36, 48)},
        ),
    ],
)
def test_an_array(scan, dtype, storage):
    save_references(scan)
    zarr.create_array("views.zarr", data=scan["data"].astype(dtype), **storage)
    assert not check_same(f"views.zarr {APART}")


@pytest.mark.parametrize(("version", "group"), [(2, "exchange/"), (3, "")])
def test_a_group_with_every_part(scan, version, group):
    root = zarr.create_group("scan.zarr", zarr_format=version)
    for name, values in (scan | {"theta": np.radians(scan["theta"])}).items():
        root.create_array(group + name, data=values)
    root[group + "theta"].attrs["units"] = "rad"
    assert not check_same("scan.zarr")
    np.save("views.npy", scan["data"])
    assert not check_same(
        "views.npy --flat-file-name scan.zarr --dark-file-name scan.zarr --angles scan.zarr"
    )


def test_flags_name_the_arrays(scan):
    root = zarr.create_group("scan.zarr")
    root.create_array("raw/frames", data=np.r_[scan["data_white"], scan["data"]])
    root.create_array("raw/image_key", data=np.repeat([1, 0], [12, 60]))
    root.create_array("offset", data=scan["data_dark"].mean(0))
    root.create_array("turn", data=scan["theta"])
    check_same("scan.zarr --data-path raw/frames --dark-path offset --angles-path turn")
    refused("info scan.zarr", "none of the arrays", "--data-path")
    refused("info scan.zarr --data-path raw/other", "no array raw/other")


def test_an_ome_zarr_image(scan):
    save_references(scan)
    root = zarr.create_group("scan.zarr")
    root.create_array("s0", data=scan["data"][None, None])
    axes = [{"name": "t"}, {"name": "c"}] + [{"name": name, "unit": "nanometer"} for name in "zyx"]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1, 650, 650]}]}
    root.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    assert not check_same(f"scan.zarr {APART}")
    assert info("scan.zarr")["pixel_size_um"] == 0.65


def test_what_cannot_be_read_is_named(scan):
    save_references(scan)
    zarr.create_array("complex.zarr", data=scan["data"].astype("c8"))
    refused("info complex.zarr", "complex64", "real")
    zarr.create_array("lzma.zarr", data=scan["data"][:2], zarr_format=2, compressors=numcodecs.LZMA())
    refused("info lzma.zarr", "lzma")
    zarr.create_array("huge.zarr", shape=(4096,) * 3, chunks=(4096,) * 3, dtype="u2")
    refused("info huge.zarr", "too large")
    zarr.create_array("cut.zarr", data=scan["data"], chunks=(60, 36, 48))
    chunk = Path("cut.zarr/c/0/0/0")
    chunk.write_bytes(chunk.read_bytes()[:-100])
    refused(f"recon cut.zarr {APART} {FBP}", "cut.zarr", "cannot be read as Zarr")


def test_outputs_of_the_first_release_open_and_can_be_replaced(scan):
    shutil.copytree(ROOT / "tests/formats/outputs-1", "old")
    assert json.loads(Path("old/volume.zarr/0/.zarray").read_text())["compressor"] is None
    views = []
    for output in ["volume.h5", "volume.zarr", "volume.tiff", "slices"]:
        lamino(f"project old/{output} --like scan.h5 --lamino-angle 20 -o views.h5 --overwrite")
        views.append(read("views.h5"))
        refused(f"recon scan.h5 {FBP} -o old/{output}", "--overwrite")
        lamino(f"recon scan.h5 {FBP} -o old/{output} --overwrite")
    assert views[0].any() and all(np.array_equal(other, views[0]) for other in views)
    assert zarr.open_group("old/volume.zarr")["0"].shape == read("old/volume.h5").shape == (40, 48, 48)
