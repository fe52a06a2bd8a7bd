"""Outputs open in other people's readers, and the report works in a browser."""

import base64
import io
import json
from pathlib import Path

import h5py
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from PIL import Image
from support import GEOMETRY, lamino, read, recon, refused, write

FBP = f"scan.h5 {GEOMETRY} --method fbp"


def test_ome_zarr(scan):
    run = f"{FBP} --shape 37,261,300 --pixel-size 0.65"
    wanted = recon(run)[0]
    lamino(f"recon {run} -o volume.ome.zarr")
    group = zarr.open_group("volume.ome.zarr", mode="r")
    (multiscale,) = group.attrs["multiscales"]
    assert [axis["unit"] for axis in multiscale["axes"]] == ["micrometer"] * 3 and len(
        multiscale["datasets"]
    ) == 3
    assert np.array_equal(group["0"][:], wanted) and group.attrs["lamino"]["lamino_angle"] == 20
    # Uncompressed, the chunks with their padding would take five times the volume.
    assert group["0"].nbytes_stored() < wanted.nbytes
    for level, dataset in enumerate(multiscale["datasets"]):
        assert dataset["coordinateTransformations"][0]["scale"] == [0.65 * 2**level] * 3
        assert np.allclose(group[dataset["path"]][:], wanted, atol=1e-7)
        even = np.pad(wanted, [(0, side % 2) for side in wanted.shape], "edge")
        wanted = even.reshape(len(even) // 2, 2, -1, 2, even.shape[2] // 2, 2).mean((1, 3, 5))

    refused(f"recon {FBP} -o volume.ome.zarr", "--overwrite")
    lamino(f"recon {FBP} -o volume.ome.zarr --overwrite")
    assert "unit" not in zarr.open_group("volume.ome.zarr").attrs["multiscales"][0]["axes"][0]
    Path("volume.ome.zarr/labels").mkdir()
    refused(f"recon {FBP} -o volume.ome.zarr --overwrite", "holds more")


@pytest.mark.parametrize("side", [3, 128])
def test_empty_slices_read_as_zeros_and_take_no_room_in_hdf5(scan, side):
    run = f"scan.h5 {GEOMETRY} --slab -8:9 --iterations 1 --shape 300,{side},{side}"
    lamino(f"recon {run} -o volume.npy")
    volume, _ = recon(run)
    assert np.array_equal(volume, np.load("volume.npy")) and volume[150].any() and not volume[200:].any()
    assert 512 * Path("out.h5").stat().st_blocks < 0.2 * volume.nbytes + 200_000


def test_the_voxel_size_comes_from_the_scan(scan):
    with h5py.File("scan.h5", "a") as file:
        file["measurement/instrument/objective/resolution"] = [0.69]
        file["measurement/instrument/objective/resolution"].attrs["units"] = "microns"
    recon(f"{FBP} --binning 1")
    with h5py.File("out.h5") as file:
        assert list(file["exchange/data"].attrs["element_size_um"]) == [1.38] * 3
        assert json.loads(file["process/parameters"][()])["voxel_size_um"] == 1.38
    lamino(f"recon {FBP} -o volume.tiff")
    with tifffile.TiffFile("volume.tiff") as file:
        assert file.pages.first.get_resolution(tifffile.RESUNIT.MICROMETER) == pytest.approx([1 / 0.69] * 2)


def test_npy(scan):
    lamino(f"recon {FBP} -o volume.npy")
    assert np.array_equal(np.load("volume.npy", mmap_mode="r"), recon(FBP)[0])


SAMPLE = 'µ-chip </Value> & ]]> "7"'


@pytest.fixture
def described(scan):
    with h5py.File("scan.h5", "a") as file:
        file["measurement/sample/name"] = SAMPLE
        file["measurement/instrument/monochromator/energy"] = [25.5]
        file["measurement/instrument/monochromator/energy"].attrs.update(units="keV", limits=[5, 40])
        file["measurement/instrument/detector/model"] = np.array([b"Oryx"], "S256")
        file["measurement/instrument/detector/lost"] = h5py.ExternalLink("gone.h5", "data")
        file["process/acquisition/rotation/num_angles"] = 60


def test_ome_tiff(described):
    wanted = recon(FBP)[0]
    lamino(f"recon {FBP} --pixel-size 0.65 -o volume.ome.tiff")
    with tifffile.TiffFile("volume.ome.tiff") as file:
        assert file.is_ome and file.series[0].axes == "ZYX" and np.array_equal(file.asarray(), wanted)
        ome = ome_types.from_xml(file.ome_metadata, validate=True)
    pixels = ome.images[0].pixels
    assert (pixels.physical_size_z, pixels.physical_size_z_unit.value) == (0.65, "µm")
    parameters = json.loads(ome.structured_annotations.comment_annotations[0].value)
    assert (
        parameters["lamino_angle"] == 20 and parameters["acquisition"]["/measurement/sample/name"] == SAMPLE
    )


def test_the_scans_metadata_is_copied(described):
    for output in ["volume.h5", "volume.zarr", "volume.tiff", "slices/"]:
        lamino(f"recon {FBP} -o {output}")
    with h5py.File("volume.h5") as file:
        energy = file["measurement/instrument/monochromator/energy"]
        assert (list(energy), energy.attrs["units"], list(energy.attrs["limits"])) == ([25.5], "keV", [5, 40])
        assert file["measurement/sample/name"].asstr()[()] == SAMPLE
        assert list(file["measurement/instrument/detector/model"]) == [b"Oryx"]
        assert file["process/acquisition/rotation/num_angles"][()] == 60
    for parameters in [
        zarr.open_group("volume.zarr").attrs["lamino"],
        json.loads(tifffile.tiffcomment("volume.tiff").split("\nlamino=")[1]),
        json.loads(Path("slices/parameters.json").read_text()),
    ]:
        assert parameters["acquisition"]["/measurement/sample/name"] == SAMPLE
        assert parameters["acquisition"]["/measurement/instrument/monochromator/energy@units"] == "keV"


def test_every_output_can_be_projected(scan):
    views = []
    for output in ["volume.h5", "volume.npy", "volume.zarr", "volume.tiff", "volume.ome.tif", "slices"]:
        lamino(f"recon {FBP} -o {output}")
        lamino(f"project {output} --like scan.h5 {GEOMETRY} -o views.h5 --overwrite")
        views.append(read("views.h5"))
    assert views[0].any() and all(np.array_equal(other, views[0]) for other in views)


def test_the_report(scan, page):
    name = "<img src=x onerror=alert(1)>&'.h5"
    write(name, None, **scan)
    volume, stats = recon(f"{GEOMETRY} --iterations 30 --memo local", name)
    Path("moved").mkdir()
    page.goto(Path("out.html").rename("moved/report.html").resolve().as_uri())
    assert page.inner_text("h1") == name and not page.locator("img[src=x]").count()
    assert "taken as degrees" in page.inner_text("#warnings") and "--memo local" in page.inner_text(
        "#command"
    )
    assert len(page.get_attribute("#convergence polyline", "points").split()) == 30
    assert f"{stats['memo']['cache_hits']} chunks" in page.inner_text("#memoization")
    assert all(
        page.is_visible(part) for part in ["#histogram polygon", "#memoization polyline", "#time .bars"]
    )

    for axis, figure in enumerate(page.locator("figure").all()):
        seen = [figure.locator("output").inner_text()]
        figure.locator("input").press("ArrowLeft")
        seen.append(figure.locator("output").inner_text())
        figure.locator("div").dispatch_event("wheel", {"deltaY": -100})
        seen.append(figure.locator("output").inner_text())
        numbers = [int(label.removeprefix(f"{'zyx'[axis]} = ")) for label in seen]
        assert volume.shape[axis] // 2 == numbers[0] > numbers[1] > numbers[2]
        shown = figure.locator("img:visible")
        pixels = Image.open(io.BytesIO(base64.b64decode(shown.get_attribute("src").split(",")[1])))
        assert shown.evaluate("image => image.naturalWidth") == 48
        first = int(figure.locator("figcaption").inner_text().split("from ")[1].split(",")[0]) if axis else 0
        wanted = volume.take(numbers[2], axis)[first : first + pixels.height]
        assert np.corrcoef(np.ravel(pixels), wanted.ravel())[0, 1] > 0.99


def test_the_report_of_the_smallest_run(scan, page):
    recon(f"{FBP} --shape 1,1,1")
    page.goto(Path("out.html").resolve().as_uri())
    assert "does not iterate" in page.inner_text("#convergence") and "NaN" not in page.content()
    Path("mine.html").write_text("notes")
    refused(f"recon {FBP} -o mine.h5", "mine.html", "--overwrite")
