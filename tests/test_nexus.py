"""Files from the nxtomo library. Each field that bears on the result is honoured, or gets a warning."""

import h5py
import numpy as np
import pint
import pytest
from beamline import FBP, check_same, info
from nxtomo import NXtomo
from nxtomo.utils.transformation import Transformation
from support import recon, refused, write

UNITS = pint.get_application_registry()


def entry(scan, turn=lambda frames: frames):
    made = NXtomo()
    made.instrument.detector.data = turn(np.r_[scan["data_dark"], scan["data_white"], scan["data"]])
    made.instrument.detector.image_key_control = np.repeat([2, 1, 0], [5, 12, 60])
    made.sample.rotation_angle = np.r_[np.zeros(17), scan["theta"]] * UNITS.degree
    return made


def save(made, **options):
    made.save("scan.nx", data_path="entry", overwrite=True, **options)
    return "scan.nx"


def mirror(left_right, up_down):
    return lambda frames: frames[:, :: -1 if up_down else 1, :: -1 if left_right else 1]


@pytest.mark.parametrize("version", [None, 1.2])
@pytest.mark.parametrize(
    ("left_right", "up_down"), [(True, False), (False, True), (True, True), (False, False)]
)
def test_flips_are_undone(scan, left_right, up_down, version):
    made = entry(scan, mirror(left_right, up_down))
    made.instrument.detector.set_transformation_from_lr_flipped(left_right)
    made.instrument.detector.set_transformation_from_ud_flipped(up_down)
    save(made, nexus_path_version=version)
    if version:
        with h5py.File("scan.nx", "a") as file:
            file["entry/instrument/detector"].update(x_flipped=left_right, y_flipped=up_down)
    warnings = check_same("scan.nx --data-path entry/data/data")
    assert ("left-right" in warnings, "up-down" in warnings) == (left_right, up_down)
    np.save("flats.npy", mirror(left_right, up_down)(scan["data_white"]))
    check_same("scan.nx --flat-file-name flats.npy")


@pytest.mark.parametrize(
    ("version", "vector", "left_right", "up_down"),
    [(1.5, (0, 0, 1), True, False), (1.5, (0, 1, 0), False, True), (2.0, (0, 0, 1), True, True)],
)
def test_older_layouts_have_x_along_the_beam(scan, version, vector, left_right, up_down):
    made = entry(scan, mirror(left_right, up_down))
    turn = Transformation("turn", np.pi * UNITS.radian, "rotation", vector)
    made.instrument.detector.transformations.add_transformation(turn)
    assert "flipped" in check_same(save(made, nexus_path_version=version))


def test_the_pixel_size_is_the_samples(scan):
    made = entry(scan)
    made.instrument.detector.x_pixel_size = 6.5 * UNITS.micrometer
    made.sample.x_pixel_size = 650 * UNITS.nanometer
    assert info(save(made))["pixel_size_um"] == 0.65
    for unit, size in [("nanometer", 0.65), ("Microns", 650), ("furlong", None)]:
        with h5py.File("scan.nx", "a") as file:
            file["entry/sample/x_pixel_size"].attrs["units"] = unit
        assert info("scan.nx")["pixel_size_um"] == size
    assert "furlong" in check_same("scan.nx")
    assert not check_same("scan.nx --pixel-size 0.65")


def test_what_is_not_used_gets_a_warning(scan):
    made = entry(scan)
    detector = made.instrument.detector
    detector.x_pixel_size = detector.y_pixel_size = 1.0 * UNITS.micrometer
    detector.distance = 0.05 * UNITS.meter
    made.instrument.source.distance = -145.0 * UNITS.meter
    # The sample leaves the beam for the flats, and its encoder jitters.
    made.sample.x_translation = np.r_[np.full(17, 900), 0.01 * np.sin(np.arange(60))] * UNITS.micrometer
    assert not check_same(save(made))

    detector.x_rotation_axis_pixel_position = 3.5
    detector.transformations.add_transformation(Transformation("rz", 2 * UNITS.degree, "rotation", (0, 0, 1)))
    made.sample.z_translation = np.arange(77.0) * UNITS.micrometer
    with h5py.File(save(made), "a") as file:
        file["entry/sample/transformations/rz"] = 20
        tilt = {"transformation_type": "rotation", "vector": (0, 0, 1), "units": "deg"}
        file["entry/sample/transformations/rz"].attrs.update(tilt)
    warnings = check_same("scan.nx")
    for words in [
        "x_rotation_axis_pixel_position is 3.5",
        "rolls the detector by 2.000",
        "tilts the sample by 20.000",
        "z_translation changes",
    ]:
        assert words in warnings


def test_a_file_of_flats_and_darks_only(scan):
    made = NXtomo()
    made.instrument.detector.data = np.r_[scan["data_white"], scan["data_dark"]]
    made.instrument.detector.image_key_control = np.repeat([1, 2], [12, 5])
    save(made)
    write("views.h5", data=scan["data"], theta=scan["theta"])
    assert not check_same("views.h5 --flat-file-name scan.nx --dark-file-name scan.nx")
    refused("info scan.nx", "marks no frame as a view")


def test_the_entrys_metadata_reaches_the_output(scan):
    made = entry(scan)
    made.sample.name = "chip 7"
    made.instrument.beam.incident_energy = 25.5 * UNITS.keV
    recon(f"{save(made)} {FBP}")
    with h5py.File("out.h5") as file:
        assert file["measurement/sample/name"].asstr()[()] == "chip 7"
        energy = file["measurement/instrument/beam/incident_energy"]
        assert (energy[()], energy.attrs["units"]) == (25.5, "keV")
        assert "data" not in file["measurement/instrument/detector"]
