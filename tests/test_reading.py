"""The same scan, spelled in other ways or damaged as detectors damage it, gives the same volume."""

import os
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
from support import GEOMETRY, distance, lamino, recon, refused, write

QUICK = f"{GEOMETRY} --iterations 8"


def check_same(tolerance=1e-5):
    volume, stats = recon(f"other.h5 {QUICK}")
    assert distance(volume, recon(f"scan.h5 {QUICK}")[0]) < tolerance
    return " ".join(stats["warnings"])


@pytest.mark.parametrize(
    "storage",
    [{"dtype": dtype} for dtype in [">u2", "<i4", "<u8", ">f4", "<f8"]]
    + [
        {"compression": "gzip", "shuffle": True, "chunks": (5, 7, 48)},
        {"compression": "lzf", "fletcher32": True},
        dict(hdf5plugin.Blosc()),
        dict(hdf5plugin.Bitshuffle()),
        dict(hdf5plugin.Zstd()),
    ],
    ids=str,
)
def test_storage(scan, storage):
    with h5py.File("other.h5", "w", libver="latest", userblock_size=1024) as file:
        for name in ["data", "data_white", "data_dark"]:
            file.create_dataset(f"exchange/{name}", data=scan[name], **storage)
        file["exchange/theta"] = scan["theta"].astype(">i2")
        file["exchange/theta"].attrs["units"] = np.bytes_("deg")
    assert not check_same()


@pytest.mark.parametrize(
    ("units", "convert", "note"),
    [
        ("rad", np.radians, ""),
        (None, np.radians, "as radians"),
        (None, lambda theta: theta - 720, "as degrees"),
    ],
)
def test_angle_units(scan, units, convert, note):
    write("other.h5", units, **scan | {"theta": convert(scan["theta"] + 0.0)})
    warnings = check_same(1e-3)
    assert note in warnings and bool(note) == bool(warnings)


def test_order_of_views(scan):
    order = np.random.default_rng(1).permutation(60)
    write("other.h5", **scan | {"theta": scan["theta"][order], "data": scan["data"][order]})
    assert not check_same(1e-4)


def test_one_flat_with_the_dark_already_taken_off(scan):
    dark = scan["data_dark"].mean(0)
    write(
        "other.h5",
        theta=scan["theta"],
        data=scan["data"] - dark,
        data_white=scan["data_white"].mean(0) - dark,
    )
    assert not check_same(1e-4)


def test_transmission_without_flats(scan):
    dark = scan["data_dark"].mean(0)
    write("other.h5", theta=scan["theta"], data=(scan["data"] - dark) / (scan["data_white"].mean(0) - dark))
    assert "no flats" in check_same(1e-4)


def test_dead_pixels_and_pixels_without_light(scan):
    damaged = {name: values.astype(np.float32) for name, values in scan.items()}
    for name in ["data", "data_white", "data_dark"]:
        damaged[name][:, 17, 20] = 0
    damaged["data_white"][3, 5, 5] = np.nan
    damaged["data"][[2, 9, 30, 41], 18, [10, 20, 30, 0]] = [0, -5, np.nan, np.inf]
    write("other.h5", **damaged)
    assert "64 pixels" in check_same(0.02)


def test_a_dropped_frame(scan):
    scan["data"][11] = 0
    write("other.h5", **scan)
    assert "left out view(s) 11: blank" in check_same(0.05)


def test_links_to_another_file(scan):
    with h5py.File("other.h5", "w") as file:
        layout = h5py.VirtualLayout(scan["data"].shape, np.uint16)
        layout[:] = h5py.VirtualSource("scan.h5", "exchange/data", scan["data"].shape)
        file.create_virtual_dataset("exchange/data", layout)
        for name in ["data_white", "data_dark", "theta"]:
            file[f"exchange/{name}"] = h5py.ExternalLink("scan.h5", f"exchange/{name}")
    assert not check_same()
    os.rename("scan.h5", "moved.h5")
    assert "scan.h5 is missing" in lamino("info other.h5", code=2).stderr


def test_a_soft_link_to_a_group_in_another_file(scan):
    with h5py.File("other.h5", "w") as file:
        file["raw/entry"] = h5py.ExternalLink("scan.h5", "/")
        file["exchange"] = h5py.SoftLink("raw/entry/exchange")
    assert not check_same()


def test_a_moved_or_nested_virtual_source(scan):
    def virtual(name, source):
        write(name, **scan | {"data": None})
        layout = h5py.VirtualLayout(scan["data"].shape, np.uint16)
        layout[:] = h5py.VirtualSource(source, "exchange/data", scan["data"].shape)
        with h5py.File(name, "a") as file:
            file.create_virtual_dataset("exchange/data", layout)

    write("frames.h5", data=scan["data"])
    virtual("other.h5", "/beamline/raw/frames.h5")
    assert not check_same()
    virtual("middle.h5", "frames.h5")
    virtual("other.h5", "middle.h5")
    assert not check_same()
    write("frames.h5", theta=scan["theta"])
    refused("info other.h5", "exchange/data is missing from frames.h5")
    Path("frames.h5").unlink()
    refused("info other.h5", "frames.h5 is missing")


def test_an_unknown_filter(scan):
    write("bad.h5", **scan | {"data": None})
    with h5py.File("bad.h5", "a") as file:
        data = file.create_dataset(
            "exchange/data",
            (60, 36, 48),
            np.uint16,
            chunks=(1, 36, 48),
            compression=31999,
            allow_unknown_filter=True,
        )
        for view, frame in enumerate(scan["data"]):
            data.id.write_direct_chunk((view, 0, 0), frame.tobytes())
    refused(f"recon bad.h5 {GEOMETRY}", "bad.h5", "filter", "31999")


def test_shifts_as_spreadsheets_and_scripts_save_them(scan):
    shifts = np.random.default_rng(0).integers(-8, 8, (60, 2)) / 4
    np.savetxt("plain.txt", shifts)
    np.save("by_column.npy", np.asfortranarray(shifts))
    texts = {
        "titled.csv": "rows,columns\n" + "".join(f"{row},{column}\n" for row, column in shifts),
        "quoted.csv": "".join(f'"{row}","{column}"\r\n' for row, column in shifts),
        "german.csv": "".join(f"{row};{column}\n".replace(".", ",") for row, column in shifts),
        "x_first.txt": "view\tdx\tdy\n"
        + "".join(f"{view}\t{x}\t{y}\n" for view, (y, x) in enumerate(shifts)),
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    run = f"scan.h5 {GEOMETRY} --method fbp --motion"
    wanted = recon(f"{run} plain.txt")[0]
    assert distance(wanted, recon(f"{run} none")[0]) > 0.05
    for name in [*texts, "by_column.npy"]:
        assert np.array_equal(recon(f"{run} {name}")[0], wanted), name


@pytest.mark.parametrize(
    ("flag", "text", "encoding", "cause"),
    [
        ("--angles", "theta (µrad)\n0\n100", "cp1252", 'line 1: "(�rad)" is not text in UTF-8'),
        ("--motion", "0 1\n–2 3", "cp1252", 'line 2: "�2" is not text in UTF-8'),
        ("--config", "# für\noutput = 'für.h5'", "cp1252", 'line 2: "f�r.h5" is not text in UTF-8'),
        ("--angles", "0\n6\n12", "utf-16-le", "is not a text file"),
    ],
)
def test_text_that_cannot_be_decoded_is_refused(scan, flag, text, encoding, cause):
    Path("saved.txt").write_bytes(text.encode(encoding))
    refused(f"recon scan.h5 {GEOMETRY} {flag} saved.txt", "saved.txt", cause, "UTF-8")
