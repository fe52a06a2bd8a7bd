"""A run writes to no file that it reads, under whatever name it reaches it."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from beamline import APART, FBP, save_references
from gate import held
from support import lamino, read, refused, write


def link(file, name, scan):
    file[f"exchange/{name}"] = h5py.ExternalLink("raw.h5", f"exchange/{name}")


def link_twice(file, name, scan):
    with h5py.File("between.h5", "w") as between:
        between["all"] = h5py.ExternalLink("raw.h5", "exchange")
    file[f"exchange/{name}"] = h5py.ExternalLink("between.h5", f"all/{name}")


def make_virtual(file, name, scan):
    layout = h5py.VirtualLayout(scan[name].shape, scan[name].dtype)
    layout[:] = h5py.VirtualSource("raw.h5", f"exchange/{name}", scan[name].shape)
    file.create_virtual_dataset(f"exchange/{name}", layout)


@pytest.mark.parametrize("refer", [link, link_twice, make_virtual])
@pytest.mark.parametrize("name", ["data", "data_white", "theta"])
def test_a_file_that_an_hdf5_scan_refers_to(scan, refer, name):
    write("raw.h5", **scan)
    with h5py.File("scan.h5", "a") as file:
        del file[f"exchange/{name}"]
        refer(file, name, scan)
    lamino(f"recon scan.h5 {FBP}")
    for output in ["-o raw.h5", "-o out.h5 --stats raw.h5"]:
        refused(f"recon scan.h5 {FBP} {output} --overwrite", "raw.h5")


@pytest.mark.parametrize("make_link", [os.symlink, os.link])
def test_frames_that_are_links_into_the_outputs_folder(scan, make_link):
    save_references(scan)
    for folder in ["raw", "links"]:
        Path(folder).mkdir()
    for number, view in enumerate(scan["data"]):
        tifffile.imwrite(f"raw/recon_{number:05}.tiff", view)
        make_link(Path(f"raw/recon_{number:05}.tiff").resolve(), f"links/view_{number}.tiff")
    refused(f"recon links {APART} {FBP} -o raw/ --overwrite", "raw")


@pytest.mark.parametrize(
    "output",
    [
        "-o out.h5 --stats scan.zarr/data/zarr.json",
        "-o scan.zarr/data/volume.h5",
        "-o alias/volume.npy",
        "-o scan.zarr",
        "-o out.h5 --checkpoint scan.zarr/data --method tv",
    ],
)
def test_the_inside_of_a_zarr(scan, output):
    root = zarr.create_group("scan.zarr")
    for name, values in scan.items():
        root.create_array(name, data=values)
    os.symlink("scan.zarr/data", "alias")
    refused(f"recon scan.zarr {FBP} {output} --overwrite", "would overwrite")


@pytest.mark.parametrize(
    ("flag", "text"),
    [
        ("--angles", "\n".join(map(str, range(0, 360, 6)))),
        ("--motion", "0 0\n" * 60),
        ("--config", "binning = 0"),
        ("--token-file", "secret"),
    ],
)
@pytest.mark.parametrize("output", ["-o out.h5 --stats side.html", "-o side.h5"])
def test_a_side_file(scan, flag, text, output):
    Path("side.html").write_text(text)
    refused(f"recon scan.h5 {FBP} {flag} side.html {output} --overwrite", "side.html")


def test_other_commands(scan):
    write("raw.h5", **scan)
    write("volume.h5", data=np.ones((4, 16, 16), "f4"))
    with h5py.File("scan.h5", "a") as file:
        del file["exchange/data"]
        link(file, "data", scan)
    os.symlink("raw.h5", "raw.png")
    refused("project volume.h5 --like scan.h5 --lamino-angle 20 -o raw.h5 --overwrite", "raw.h5")
    refused("align scan.h5 --motion auto -o raw.h5 --overwrite", "raw.h5")
    refused("try scan.h5 --lamino-angle 20 --sweep axis -o raw.png --overwrite", "raw.png")


def test_an_output_that_becomes_the_scan_during_the_run(scan):
    lamino(f"recon scan.h5 {FBP} -o out.h5")
    with held(f"recon scan.h5 {FBP} -o out.h5 --overwrite", "solved") as job:
        os.replace("scan.h5", "out.h5")
        assert "the volume is safe" in job.finish(code=1)
    assert np.array_equal(read("out.h5"), scan["data"])
