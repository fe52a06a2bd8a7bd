"""TIFF and EDF files, as tifffile and fabio write them and as beamlines name them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from beamline import APART, FBP, check_same, info, save_references
from fabio.edfimage import EdfImage
from support import lamino, refused


@pytest.fixture(autouse=True)
def references(scan):
    save_references(scan)
    Path("frames").mkdir()


def save_series(frames, name):
    for number, frame in enumerate(frames):
        tifffile.imwrite(Path("frames", name(number)), frame)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u2", {"compression": "lzw", "tile": (32, 32)}),
        ("u2", {"compression": "lzw", "tile": (16, 64), "predictor": True, "byteorder": ">"}),
        ("i4", {"compression": "lzw", "rowsperstrip": 7, "predictor": True}),
        ("u2", {"compression": "zstd"}),
        ("f4", {"compression": "zstd", "tile": (32, 32), "predictor": True}),
        ("f8", {"compression": "zlib", "predictor": True, "byteorder": ">"}),
        ("u2", {"compression": "packbits", "tile": (16, 32)}),
        ("u2", {"photometric": "palette", "colormap": np.tile(np.arange(65536, dtype="u2")[::-1], (3, 1))}),
        ("i4", {"photometric": "miniswhite"}),
    ],
)
def test_tiff_encodings(scan, dtype, options):
    tifffile.imwrite("views.tif", scan["data"].astype(dtype), **options)
    assert not check_same(f"views.tif {APART}")


def test_another_compression_is_refused_by_name(scan):
    tifffile.imwrite("views.tif", scan["data"][:2], compression="lzma")
    refused(f"recon views.tif {APART} {FBP}", "LZMA", "save it with")


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"imagej": True, "resolution": (1 / 0.65,) * 2, "metadata": {"unit": "um"}}, 0.65),
        ({"imagej": True, "resolution": (1 / 650,) * 2, "metadata": {"unit": "nm"}, "truncate": True}, 0.65),
        ({"description": b"ImageJ=1.54\nunit=\xb5m\n", "resolution": (2, 2), "metadata": None}, 0.5),
        ({"imagej": True, "resolution": (2, 2), "metadata": {"unit": "pixel"}}, None),
        ({"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeX": 0.65}}, 0.65),
        ({"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeX": 650, "PhysicalSizeXUnit": "nm"}}, 0.65),
        ({"resolution": (72, 72), "resolutionunit": "inch"}, None),
    ],
)
def test_the_pixel_size_in_tags(scan, options, size):
    tifffile.imwrite("views.tif", scan["data"][:5], **options)
    assert info("views.tif")["pixel_size_um"] == pytest.approx(size)


@pytest.mark.parametrize(
    "name",
    [
        lambda view: f"p_{6 * view - 180:.1f}.tif",
        lambda view: f"p{6 * view - 180:+04}deg.tif",
        lambda view: f"p_{view / 8}.tif",
        lambda view: f"run2-{view / 8 - 3:.3f}".replace(".", "p") + ".tif",
    ],
)
def test_angles_in_names_give_the_order(scan, name):
    save_series(scan["data"], name)
    warnings = check_same(f"frames {APART}")
    assert "order" in warnings and "skip" not in warnings


def test_angles_that_were_listed_in_another_order_than_the_names(scan):
    save_series(scan["data"], lambda view: f"p_{6 * view - 360:.1f}.tif")
    np.savetxt("angles.txt", scan["theta"][::-1] - 360)
    check_same(f"frames {APART} --angles angles.txt")


@pytest.mark.parametrize("name", ["chip2_{:04}.tif", "{}0.tif", "scan-{}_20keV.tif"])
def test_no_false_gap(scan, name):
    save_series(scan["data"], name.format)
    assert not check_same(f"frames {APART}")


def test_one_file_stands_for_its_series(scan):
    save_series(scan["data"], "tomo_{:04}.tif".format)
    save_series(scan["data"][:30], "align_{:04}.tif".format)
    save_series(scan["data_white"], "flat_{}.tif".format)
    rest = "--dark-file-name darks.npy --angles 0:360"
    assert "all 60 files" in check_same(f"frames/tomo_0000.tif {rest}")
    assert not check_same(f"frames/tomo_*.tif {APART}")
    assert "not named like the rest" in lamino("info frames").stderr
    for views in ["frames/tomo_0000.tif", "frames/tomo_*.tif"]:
        refused(f"recon {views} {APART} {FBP} -o frames/tomo_0007.tif --overwrite", "would overwrite")
    refused("info frames/other_*.tif", "no file", "other_*.tif")


@pytest.mark.parametrize(
    ("views", "flats", "darks"),
    [
        ("wood", "ob", "dc"),
        ("wood", "wood_bak", "wood_drk"),
        ("SAMPLE_T", "BG_BEFORE", "DF_BEFORE"),
        ("wood", "ref", "dar"),
        ("wood", "woodOpenBeam", "woodDarkField"),
        ("flat_chip", "flat", "dark"),
        ("white_oak", "white_oak_white", "white_oak_dark"),
    ],
)
def test_usual_names_of_flats_and_darks(scan, views, flats, darks):
    for name, part in [(views, "data"), (flats, "data_white"), (darks, "data_dark")]:
        save_series(scan[part], (name + "_{:04}.tif").format)
    warnings = check_same("frames --angles 0:360")
    assert "12 file(s)" in warnings and "5 file(s)" in warnings


def test_patterns_name_flats_and_darks_among_the_views(scan):
    frames = np.r_[scan["data_white"], scan["data_dark"], scan["data"]]
    save_series(frames, lambda number: f"im_{'F' * (number < 12)}{'D' * (12 <= number < 17)}{number}.tif")
    assert not check_same(
        "frames --angles 0:360 --flat-file-name frames/im_F*.tif --dark-file-name frames/*_D1[2-6].tif"
    )


def test_a_folder_of_flats_and_darks_only(scan):
    save_series(scan["data_white"], "wood_flat_{}.tif".format)
    save_series(scan["data_dark"], "wood_dark_{}.tif".format)
    np.save("views.npy", scan["data"])
    check_same("views.npy --angles 0:360 --flat-file-name frames --dark-file-name frames")
    refused("info frames", "holds no views")


def test_an_edf_series(scan):
    for view, (frame, angle) in enumerate(zip(scan["data"], scan["theta"], strict=True)):
        header = {"motor_mne": "sx detrot srot", "motor_pos": f"{view} 0.5 {angle}"}
        EdfImage(data=frame, header=header).write(f"frames/wood{view:04}.edf")
    for number, frame in enumerate(scan["data_white"]):
        EdfImage(data=frame.astype("i4")).write(f"frames/ref{number:04}_0000.edf")
    EdfImage(data=scan["data_dark"].mean(0)).write("frames/dark.edf")
    assert "motor srot" in check_same("frames")
    assert info("frames/wood0000.edf")["format"] == "EDF"


@pytest.mark.parametrize("dtype", ["u2", "f4", "i8"])
def test_an_edf_stack(scan, dtype):
    first, *rest = scan["data"].astype(dtype)
    image = EdfImage(data=first)
    for frame in rest:
        image.append_frame(data=frame)
    image.write("views.edf")
    assert not check_same(f"views.edf {APART}")
    Path("views.edf").write_bytes(Path("views.edf").read_bytes()[:-100])
    refused("info views.edf", "truncated")


@pytest.mark.parametrize(
    "options",
    [{"ome": True, "metadata": {"axes": "TCYX"}}, {"imagej": True, "metadata": {"axes": "TCYX"}}, {}],
)
def test_views_in_two_channels_are_refused(scan, options):
    tifffile.imwrite("views.tif", np.stack([scan["data"], scan["data"] // 2], 1), **options)
    refused(f"recon views.tif {APART} {FBP}", "views.tif", "channel")
    tifffile.imwrite("views.tif", scan["data"][:, None], **options)
    assert not check_same(f"views.tif {APART}")


def test_a_series_whose_files_each_have_two_channels_is_warned_of(scan):
    for number, view in enumerate(scan["data"]):
        tifffile.imwrite(
            f"frames/view_{number}.tif", np.stack([view, view]), imagej=True, metadata={"axes": "CYX"}
        )
    assert "2 channels" in lamino(f"recon frames {APART} {FBP}").stderr


@pytest.mark.parametrize(("start", "end"), [("<a>", "</a>"), ("[", "]"), ('{"a":', "}")])
def test_a_description_of_any_depth_is_passed_over(scan, start, end):
    tifffile.imwrite("views.tif", scan["data"], description=50000 * start + 50000 * end, metadata=None)
    assert not check_same(f"views.tif {APART}")


def edf_block(array=None, **keys):
    text = "{\n" + "".join(f"{key} = {value} ;\n" for key, value in keys.items())
    return f"{text:510}}}\n".encode() + (b"" if array is None else array.tobytes())


@pytest.mark.parametrize(("dtype", "name"), [("<u2", "UnsignedShort"), ("<f4", "FloatValue")])
@pytest.mark.parametrize("general", [["ByteOrder"], ["ByteOrder", "DataType", "Dim_1", "Dim_2"]])
def test_edf_frames_inherit_from_a_general_header_and_their_errors_are_no_views(scan, dtype, name, general):
    keys = {"ByteOrder": "LowByteFirst", "DataType": name, "Dim_1": 48, "Dim_2": 36}
    shared = {key: keys.pop(key) for key in general}
    blocks = [edf_block(EDF_DataFormatVersion="2.40", EDF_DataBlocks=120, **shared)]
    for number, view in enumerate(scan["data"].astype(dtype), 1):
        for kind, array in [("Psd", view), ("Error", np.ones_like(view))]:
            blocks.append(
                edf_block(array, EDF_DataBlockID=f"{number}.Image.{kind}", EDF_BinarySize=view.nbytes, **keys)
            )
    Path("views.edf").write_bytes(b"".join(blocks))
    assert not check_same(f"views.edf {APART}")
