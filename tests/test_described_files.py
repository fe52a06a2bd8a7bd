"""Files that say how to read them, or whose numbers are not what they seem."""

import json
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from beamline import APART, FBP, check_same, info, save_references
from support import GEOMETRY, TILT, distance, lamino, read, recon, refused, write

FRAMES = ["data", "data_white", "data_dark"]
PAGANIN = "--retrieve-phase-method paganin --retrieve-phase-delta-beta 100"


def changed(scan, change):
    return scan | {name: change(scan[name]) for name in FRAMES}


@pytest.mark.parametrize("order", [(1, 0, 2), (0, 2, 1), (1, 2, 0), (2, 1, 0)])
def test_data_exchange_in_any_order(scan, order):
    write("other.h5", **scan | {"data": None})
    with h5py.File("other.h5", "a") as file:
        file.create_dataset("exchange/data", data=scan["data"].transpose(order), compression="gzip")
        file["exchange/data"].attrs["axes"] = ":".join(np.take(["theta", "y", "x"], order))
    check_same("other.h5")


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_in_sinogram_order_and_scaled(scan, version):
    save_references(scan)
    names = ["y", "theta", "x"]
    named = {"dimension_names": names} if version == 3 else {}
    stored = 4.0 * (scan["data"].swapaxes(0, 1) - 50.0)
    array = zarr.create_array("views.zarr", data=stored, zarr_format=version, **named)
    array.attrs.update(
        {"scale_factor": 0.25, "add_offset": 50} | ({} if named else {"_ARRAY_DIMENSIONS": names})
    )
    check_same(f"views.zarr {APART}")


def test_scaled_counts_and_angles_in_hdf5(scan):
    write("other.h5", **scan | {"data": 2.0 * scan["data"] - 900, "theta": np.int32(100 * scan["theta"])})
    with h5py.File("other.h5", "a") as file:
        file["exchange/data"].attrs.update(scale_factor=0.5, add_offset=450)
        file["exchange/theta"].attrs["scale_factor"] = 0.01
    check_same("other.h5")


def test_imagej_calibration_and_an_edf_offset(scan):
    save_references(scan)
    calibration = {"cf": 0, "c0": -32768, "c1": 1}
    tifffile.imwrite("views.tif", scan["data"] + np.uint16(32768), imagej=True, metadata=calibration)
    check_same(f"views.tif {APART}")
    views, rows, columns = scan["data"].shape
    header = f"Dim_1 = {columns} ;\nDim_2 = {rows} ;\nDim_3 = {views} ;\nDataValueOffset = 700 ;\n"
    header = "{\nDataType = FloatValue ;\nByteOrder = LowByteFirst ;\n" + header + "}\n"
    Path("views.edf").write_bytes(header.encode() + (scan["data"].astype("<f4") - 700).tobytes())
    check_same(f"views.edf {APART}")


def test_the_signal_of_nxdata_is_taken_as_it_is_described(scan):
    save_references(scan)
    with h5py.File("maps.nxs", "w") as file:
        for monitor in ["entry/a/incident", "entry/b/monitor"]:
            file[f"{monitor}/data"] = np.ones_like(scan["data"])
            file[monitor].attrs["NX_class"] = "NXmonitor"
        group = file.create_group("entry/stxm")
        group.update(counts=scan["data"].transpose(1, 2, 0) / 2 - 10, theta=scan["theta"])
        group.update(counts_scaling_factor=2, counts_offset=10)
        group.attrs.update(NX_class="NXdata", signal="counts", axes=["y", "x", "theta"])
    refused(f"recon maps.nxs {FBP} {APART}", "axes", "theta_indices")
    with h5py.File("maps.nxs", "a") as file:
        file["entry/stxm"].attrs["theta_indices"] = 2
    assert "several" not in check_same(f"maps.nxs {APART}")


@pytest.mark.parametrize(
    ("choice", "unit", "loss"), [("Different", "s", 1 / 3), ("Different", "ms", 1 / 3), ("Same", "s", 1)]
)
def test_flats_with_another_exposure(choice, unit, loss):
    """A wide plate leaves no air that would show it."""
    rng = np.random.default_rng(0)
    views, flats = rng.poisson(9000 * np.exp(-0.5), (60, 36, 48)), rng.poisson(9000 * loss, (12, 36, 48))
    write("scan.h5", data=views, data_white=flats, theta=np.arange(60) * 6.0)
    with h5py.File("scan.h5", "a") as file:
        file["measurement/instrument/detector/exposure_time"] = [0.3]
        group = file.create_group("process/acquisition/flat_fields")
        group.update(
            flat_exposure_time=[0.1 if unit == "s" else 100], different_flat_exposure=[choice.encode()]
        )
        group["flat_exposure_time"].attrs["units"] = unit
    flux = np.array(recon(f"scan.h5 {FBP}")[1]["flux"])[:, 1]
    assert flux == pytest.approx(1 / loss, rel=0.01)


@pytest.mark.parametrize(("gain", "kind"), [(1.5, "h5"), (2, "tif"), (2, "npy")])
def test_unsigned_counts_stored_as_signed(scan, gain, kind):
    signed = changed(scan, lambda frames: np.uint16(gain * frames).view(np.int16))
    write("unsigned.h5", **changed(signed, lambda frames: frames.view(np.uint16)))
    assert signed["data_white"].min() < 0 and gain * int(scan["data_white"].max()) < 65536
    write("signed.h5", **signed)
    save_references(signed)
    tifffile.imwrite("signed.tif", signed["data"])
    np.save("signed.npy", signed["data"])
    found, stats = recon(f"signed.{kind} {FBP} {APART}")
    assert "stored as signed" in " ".join(stats["warnings"])
    assert distance(found, recon(f"unsigned.h5 {FBP}")[0]) < 1e-5


@pytest.mark.parametrize(("quarters", "degrees"), [(-1, 90), (1, -90), (1, 270)])
def test_a_camera_on_its_side(scan, quarters, degrees):
    write("side.h5", **changed(scan, lambda frames: np.rot90(frames, quarters, (1, 2))))
    for flags in [FBP, "--method fbp"]:
        said = lamino(f"recon side.h5 {flags} -o side_rec.h5 --overwrite", code=[0, 2]).stderr
        assert "sideways" in said and "--rotate-proj-angle 90" in said
    assert "sideways" not in check_same(f"side.h5 --rotate-proj-angle={degrees}")
    assert json.loads(Path("out.json").read_text())["quarter_turn"] == -90 * quarters


def test_a_flipped_camera_on_its_side_with_a_lens(scan):
    Path("lens.txt").write_text("xcenter = 20\nycenter = 12\nfactor0 = 1\nfactor1 = 0.002\n")
    wanted = recon(f"scan.h5 {FBP} --distortion lens.txt")[0]
    rows = scan["data"].shape[1]
    Path("lens.txt").write_text(f"xcenter = {rows - 1 - 12}\nycenter = 20\nfactor0 = 1\nfactor1 = 0.002\n")
    stored = changed(scan, lambda frames: np.rot90(frames, -1, (1, 2))[:, :, ::-1])
    with h5py.File("side.nxs", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector.update(data=np.concatenate([stored[name] for name in FRAMES]), x_flipped=True)
        detector["image_key"] = np.repeat([0, 1, 2], [len(stored[name]) for name in FRAMES])
    found = recon(f"side.nxs {FBP} --angles 0:360 --rotate-proj-angle 90 --distortion lens.txt")[0]
    assert distance(found, wanted) < 1e-4


@pytest.mark.parametrize(
    ("flags", "unit"),
    [
        ("--pixel-size 1.4e-4 --energy 25 --propagation-distance 10", "micrometres"),
        ("--pixel-size 1.4e-3 --energy 25 --propagation-distance 10", "micrometres"),
        ("--pixel-size 1.4 --energy 25000 --propagation-distance 10", "keV"),
        ("--pixel-size 1.4 --energy 25 --propagation-distance 100000", "millimetres"),
    ],
)
def test_units_from_another_tool_are_refused(scan, flags, unit):
    refused(f"recon scan.h5 {FBP} {PAGANIN} {flags}", unit)


@pytest.mark.parametrize("views_folder", ["scan", "scan/views"])
def test_a_folder_with_more_than_the_scan(scan, views_folder):
    save_references(scan)
    Path("scan/extra").mkdir(parents=True)
    Path(views_folder).mkdir(exist_ok=True)
    for number, view in enumerate(scan["data"]):
        tifffile.imwrite(f"{views_folder}/tomo_{number:03}.tif", view)
    tifffile.imwrite("scan/extra/tomo_060.tif", scan["data"][0])
    tifffile.imwrite("scan/preview.tif", np.zeros((9, 9, 3), np.uint8))
    Path("scan/scan.log").write_text("started\n")
    warnings = check_same(f"scan {APART}")
    assert "scan/extra" in warnings and "preview.tif" in warnings


@pytest.mark.parametrize("dtype", ["<u2", ">i2", "<f4"])
def test_mrc(scan, dtype):
    save_references(scan)
    with mrcfile.new("views.st", scan["data"].astype(dtype)) as file:
        file.set_extended_header(np.ones(100, np.uint8))
        file.voxel_size = 6500
    check_same(f"views.st {APART}")
    assert info("views.st")["pixel_size_um"] == pytest.approx(0.65)
    Path("views.st").write_bytes(Path("views.st").read_bytes()[:5000])
    refused(f"recon views.st {FBP} {APART}", "truncated")


@pytest.mark.parametrize("origin", ["bottom-left", "top-right"])
def test_the_nexus_of_cil(scan, origin):
    save_references(scan)
    views = scan["data"] if origin == "bottom-left" else scan["data"][:, ::-1, ::-1]
    with h5py.File("cil.nxs", "w") as file:
        entry = file.create_group("entry1/tomo_entry")
        entry["data/data"] = np.float32(views.swapaxes(0, 1))
        for name, frames in [("flat_field", scan["data_white"]), ("dark_field", scan["data_dark"])]:
            entry[f"data/{name}/data"] = frames if origin == "bottom-left" else frames[:, ::-1, ::-1]
        entry["data/data"].attrs.update(data_type="AcquisitionData", panel_origin=origin)
        entry["data/data"].attrs.update(dim0="vertical", dim1="angle", dim2="horizontal")
        entry["data/data"].attrs.update(pixel_size_h=0.1, pixel_size_v=0.1)
        entry["config/angles"] = np.radians(scan["theta"]) - 0.5
        entry["config/angles"].attrs.update(angle_unit="radian", initial_angle=0.5)
        entry["config/rotation_axis/direction"] = [0, np.sin(np.radians(TILT)), np.cos(np.radians(TILT))]
        entry["config/rotation_axis/position"] = [0, 0, 0]
        entry["config/ray/direction"] = [0, 1, 0]
    assert "several" not in check_same("cil.nxs")
    with h5py.File("cil.nxs", "a") as file:
        file["entry1/tomo_entry/config/source/position"] = [0, -20, 0]
        file["entry1/tomo_entry/config/detector/position"] = [0, 180, 0]
    stats = recon(f"cil.nxs {FBP}")[1]
    assert stats["cone_distances_mm"] == [20, 200] and stats["voxel_size_um"] == pytest.approx(10)


@pytest.mark.parametrize(("name", "words"), [("a.txrm", "Zeiss"), ("b.DCM", "pydicom"), ("c.npz", "unpack")])
def test_other_formats_are_named(name, words):
    Path("scan").mkdir()
    Path("scan", name).write_bytes(bytes(range(256)))
    for path in ["scan", f"scan/{name}"]:
        refused(f"recon {path} {FBP}", words)


def test_no_advice_to_give_what_was_given(scan):
    with h5py.File("fxi.h5", "w") as file:
        file.update(img_tomo=scan["data"], img_bkg=scan["data_white"], img_dark=scan["data_dark"])
        file["angle"] = scan["theta"]
    paths = "fxi.h5 --data-path img_tomo --flat-path img_bkg --dark-path img_dark"
    assert "--angles-path" in check_same(paths)
    for angles in ["--angles-path angle", "--angles 0:360"]:
        assert "--angles-path" not in check_same(f"{paths} {angles}")


def test_imagej_gets_the_spacing_and_a_range_of_grey(scan):
    for output in ["volume.h5", "a=b.tiff"]:
        lamino(f"recon scan.h5 {GEOMETRY} --pixel-size 0.65 -o {output}")
    volume = read("volume.h5")
    with tifffile.TiffFile("a=b.tiff") as file:
        assert np.array_equal(file.asarray(), volume)
        described = file.imagej_metadata
    assert (described["unit"], described["spacing"]) == ("cm", pytest.approx(0.65e-4))
    assert (
        described["min"] < np.median(volume[volume > 0.1 * volume.max()]) < described["max"] <= volume.max()
    )
    assert "a=b.tiff" in str(json.loads(described["lamino"])["command"])


def test_volumes_of_any_shape_lie_at_one_place_in_ome_zarr(scan):
    def first_voxel(name, flags):
        lamino(f"recon scan.h5 {FBP} --pixel-size 2 {flags} -o {name}")
        finest = zarr.open_group(name).attrs["multiscales"][0]["datasets"][0]
        return np.array(finest["coordinateTransformations"][1]["translation"]) / 2

    sides = (9, 21, 30)
    corner = first_voxel("part.zarr", "--shape 9,21,30") - first_voxel("whole.zarr", "")
    part, whole = (zarr.open_group(name)["0"][:] for name in ["part.zarr", "whole.zarr"])
    window = tuple(slice(int(start), int(start) + side) for start, side in zip(corner, sides, strict=True))
    assert distance(part, whole[window]) < 0.02
