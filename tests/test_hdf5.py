"""Virtual datasets, filters and APS layouts, as h5py and hdf5plugin write them."""

from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
from beamline import FBP, check_same
from support import recon, refused, write


def store(path, frames, **storage):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file.create_dataset("frames", data=frames, **storage)


def source(name, shape):
    return h5py.VirtualSource(name, "frames", shape)


def with_virtual_views(path, scan, parts, libver="earliest", **options):
    """`parts` pairs a slice of the views with its source."""
    layout = h5py.VirtualLayout(scan["data"].shape, np.uint16)
    for where, part in parts:
        layout[where] = part
    write(path, **scan | {"data": None})
    with h5py.File(path, "a", libver=libver) as file:
        file.create_virtual_dataset("exchange/data", layout, **options)


@pytest.mark.parametrize(
    "storage",
    [
        {"chunks": (1, 36, 48)},
        {"chunks": (7, 11, 13), "dtype": ">f4", "fletcher32": True},
        {"chunks": (60, 36, 48), "dtype": "i8"},
    ],
    ids=str,
)
def test_bitshuffle_with_zstd(scan, storage):
    store("frames.h5", scan["data"], **storage, **hdf5plugin.Bitshuffle(cname="zstd"))
    assert not check_same(
        "frames.h5 --data-path frames --flat-file-name scan.h5 --dark-file-name scan.h5 --angles 0:360"
    )
    with_virtual_views("other.h5", scan, [(np.s_[:], source("frames.h5", (60, 36, 48)))])
    assert not check_same("other.h5")


@pytest.mark.parametrize("name", ["Blosc2", "Zfp"])
def test_other_filters_are_refused_by_name(scan, name):
    store("frames.h5", scan["data"].astype("f4"), **getattr(hdf5plugin, name)())
    refused(
        f"recon frames.h5 --data-path frames --angles 0:360 {FBP}",
        {"Zfp": "ZFP"}.get(name, name),
        "save it with",
    )


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_sources_that_take_turns_or_are_modules(scan, libver):
    views = scan["data"]
    store("even.h5", views[::2])
    store("left.h5", np.pad(views[1::2, :, :20], [(3, 0), (0, 2), (1, 1)]))
    store("right.h5", views[1::2, :, 20:].reshape(5, 6, 36, 28))
    parts = [
        (np.s_[::2], source("even.h5", (30, 36, 48))),
        (np.s_[1::2, :, :20], source("left.h5", (33, 38, 22))[3:, :36, 1:21]),
        (np.s_[1::2, :, 20:], source("right.h5", (5, 6, 36, 28))),
    ]
    with_virtual_views("other.h5", scan, parts, libver)
    assert not check_same("other.h5")
    store("even.h5", views[:20])
    refused("info other.h5", "even.h5", "[20, 36, 48]")


def test_a_source_for_each_frame_and_a_fill_value(scan):
    parts = []
    for view, frame in enumerate(scan["data"]):
        store(f"raw/{view}.h5", frame[1:])
        parts.append((np.s_[view, 1:], source(f"raw/{view}.h5", (35, 48))))
    with_virtual_views("other.h5", scan, parts, fillvalue=15000)
    with h5py.File("other.h5") as file:
        write("plain.h5", **scan | {"data": file["exchange/data"][:]})
    assert np.array_equal(recon(f"other.h5 {FBP}")[0], recon(f"plain.h5 {FBP}")[0])


def test_sources_that_are_numbered_without_end(scan):
    for block in range(3):
        store(f"part{block}.h5", scan["data"][20 * block :][:20])
    space = h5py.h5s.create_simple((0, 36, 48), (h5py.h5s.UNLIMITED, 36, 48))
    space.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), (20, 1, 1), (20, 36, 48))
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_virtual(space, b"part%b.h5", b"frames", h5py.h5s.create_simple((20, 36, 48)))
    write("other.h5", **scan | {"data": None})
    with h5py.File("other.h5", "a") as file:
        h5py.h5d.create(file["exchange"].id, b"data", h5py.h5t.NATIVE_UINT16, space, creation)
    assert not check_same("other.h5")
    Path("part0.h5").unlink()
    refused("info other.h5", "part0.h5 is missing")


def test_moved_sources_are_read_or_called_missing(scan):
    halves = [np.s_[:30], np.s_[30:]]
    names = [f"../RAW/scan{half}/pco.h5" for half in range(2)]
    for half, where in enumerate(halves):
        store(f"scan{half}/pco.h5", scan["data"][where])
    parts = [(where, source(name, (30, 36, 48))) for where, name in zip(halves, names, strict=True)]
    with_virtual_views("other.h5", scan, parts)
    assert not check_same("other.h5")
    Path("scan0/pco.h5").rename("pco.h5")
    assert not check_same("other.h5")
    Path("scan1/pco.h5").unlink()
    refused("info other.h5", "is missing", "cannot be both")


def test_a_scan_behind_a_symbolic_link(scan):
    store("raw/frames.h5", scan["data"])
    store("raw/white.h5", scan["data_white"])
    scan["data_dark"].tofile("raw/dark.bin")
    store("frames.h5", 0 * scan["data"])
    apart = scan | {"data_white": None, "data_dark": None}
    with_virtual_views("raw/scan.h5", apart, [(np.s_[:], source("frames.h5", (60, 36, 48)))])
    with h5py.File("raw/scan.h5", "a") as file:
        file["exchange/data_white"] = h5py.ExternalLink("white.h5", "frames")
        file.create_dataset(
            "exchange/data_dark", (5, 36, 48), "u2", external=[("dark.bin", 0, 5 * 36 * 48 * 2)]
        )
    Path("link.h5").symlink_to("raw/scan.h5")
    assert not check_same("link.h5")


@pytest.mark.parametrize(
    ("plan", "theta"),
    [
        ({"rotation_start": [-360.0], "rotation_step": [6.0], "num_angles": [60]}, None),
        ({"start": 0, "step": 6}, np.zeros(0)),
    ],
)
def test_a_start_and_a_step_in_place_of_theta(scan, plan, theta):
    write("other.h5", **scan | {"theta": theta})
    with h5py.File("other.h5", "a") as file:
        file.create_group("process/acquisition/rotation").update(plan)
    assert "step by 6" in check_same("other.h5")


def test_a_plan_for_other_views_is_refused(scan):
    write("other.h5", **scan | {"theta": None})
    with h5py.File("other.h5", "a") as file:
        file.create_group("process/acquisition/rotation").update(start=0, step=6, num_angles=61)
    refused("info other.h5", "61 angles", "60 views")
    check_same("other.h5 --angles 0:360")


def test_a_dark_level_in_place_of_darks(scan):
    write("plain.h5", **scan | {"data_dark": np.full((36, 48), 100)})
    write("other.h5", **scan | {"data_dark": np.zeros((1, 36, 48))})
    with h5py.File("other.h5", "a") as file:
        file["process/acquisition/dark_fields/dark_field_value"] = [100.0]
    assert np.array_equal(recon(f"other.h5 {FBP}")[0], recon(f"plain.h5 {FBP}")[0])


def test_blocked_views_are_modulo_pi(scan):
    blocked = (scan["theta"] % 180 >= np.degrees(0.5)) & (scan["theta"] % 180 <= np.degrees(1.0))
    wanted = recon(f"scan.h5 {FBP} --exclude-views {','.join(map(str, np.flatnonzero(blocked)))}")[0]
    for turns in (0, -1, 3):
        write("other.h5", **scan | {"theta": scan["theta"] + 360 * turns})
        volume, stats = recon(f"other.h5 {FBP} --blocked-views [[0.5,1.0]]")
        assert stats["views"] == 50 and np.allclose(volume, wanted, atol=1e-5)
