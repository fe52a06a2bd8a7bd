"""Plates as they really are: they lean, bend and end, and the detector blurs. Nothing of them may be lost."""

import json
import re
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from plates import LEVEL, centred, detail
from real_plates import RealPlate, blobs, blurred, expose, line_integrals, textured, tracks
from support import distance, lamino, read, recon, refused

RUN = "real.h5 --lamino-angle 30"
SEEN = np.hypot(*np.meshgrid(centred(64), centred(64))) < 27

PLATES = {
    "level": RealPlate(textured()),
    "leaning": RealPlate(textured(1), lower=lambda y, x: -7.5 + 0.15 * x - 0.08 * y),
    "bent": RealPlate(textured(2), lower=lambda y, x: -10 + 6 * np.cos(y / 22) + 3 * np.sin(x / 25)),
    "ending": RealPlate(textured(3), outline=lambda y, x: 1.0 * (x + 0.3 * y < 12)),
    "pierced": RealPlate(textured(4), outline=lambda y, x: 1.0 * (np.hypot(y - 5, x + 8) > 10)),
    "a wedge": RealPlate(textured(5), thickness=lambda y, x: 15 + 6 * np.tanh(x / 40)),
    "two faces": RealPlate(
        [0.5 * tracks(6), *[None] * 7, 3 * tracks(7)], lambda y, x: -9.5, lambda y, x: 18.0
    ),
}


@cache
def traced(name, turn=360):
    return line_integrals(PLATES[name], turn=turn)


def error(volume, name):
    return distance(volume[:, SEEN], PLATES[name].volume(len(volume), 64)[:, SEEN])


def texture(volume, name="level"):
    return detail(volume, PLATES[name].volume(len(volume), 64))


@pytest.mark.parametrize(
    ("name", "turn"), [*((name, 360) for name in PLATES), ("leaning", 180), ("bent", 180), ("ending", 180)]
)
def test_a_plate_of_any_shape_gets_its_surfaces_and_its_levels(name, turn):
    expose(traced(name, turn), turn)
    volume, stats = recon(RUN)
    assert not stats["warnings"] and stats["fit"] < 2 and stats["detector_blur"] is None
    # Half a voxel at each surface costs 0.18. An edge is a broad feature, of which the cone hides much.
    assert error(volume, name) < (0.3 if turn == 180 or name == "ending" else 0.22)


def test_a_faint_face_keeps_its_tracks_beside_a_strong_one():
    expose(traced("two faces"), photons=30000)
    volume, stats = recon(RUN)
    wanted = PLATES["two faces"].volume(len(volume), 64)
    assert abs(stats["thickness"] - 18) < 1.5
    for z in (-9, 8):
        found, true = (values[len(volume) // 2 + z, SEEN] for values in (volume, wanted))
        assert np.corrcoef(found, true)[0, 1] > 0.9 and 0.7 < np.polyfit(true, found, 1)[0] < 1.15


def test_a_slab_that_cuts_a_face_away_shows_in_the_fit():
    expose(traced("two faces"), photons=30000)
    whole, cut = (recon(f"{RUN} {flags}")[1] for flags in ["", "--slab -9:3"])
    assert cut["fit"] > 2.5 * whole["fit"] and any("outside --slab" in warning for warning in cut["warnings"])


def test_bounds_say_only_that_the_sample_lies_within():
    expose(traced("leaning"))
    volume, stats = recon(f"{RUN} --bounds -22:20")
    heights = centred(len(volume))
    assert abs(stats["thickness"] - 15) < 1.2 and error(volume, "leaning") < 0.25
    assert not volume[(heights < -22) | (heights > 20)].any()
    for flags in ["--bounds 5:1", "--bounds 300:400", "--bounds low", "--bounds 0:9 --slab 0:9"]:
        refused(f"recon {RUN} {flags} -o other.h5", "--bounds")


def test_tiles_follow_a_leaning_plate():
    expose(line_integrals(PLATES["leaning"], size=112, views=96))
    (tiled, stats), (whole, one) = recon(f"{RUN} --tile-size 64"), recon(RUN)
    assert stats["tiles"] > 1 == one["tiles"] and stats["solved_shape"][0] < one["solved_shape"][0]
    assert distance(tiled, whole) < 0.1


@pytest.mark.parametrize("trouble", ["rings", "every second view"])
def test_the_thickness_is_not_misled_by_streaks(trouble):
    integrals = traced("level")
    rings = np.random.default_rng(2).normal(0, 0.03, integrals.shape[1:])
    expose(integrals + rings if trouble == "rings" else integrals[::2])
    assert abs(recon(f"{RUN} --iterations 2")[1]["thickness"] / 15 - 1) < 0.1


def test_the_blur_is_found_in_the_flats_and_undone():
    expose(traced("level"), blur=1.0)
    (sharp, stats), (plain, of_plain) = recon(RUN), recon(f"{RUN} --detector-blur none")
    assert stats["detector_blur"] == pytest.approx(1.0, rel=0.08) and of_plain["detector_blur"] is None
    assert texture(sharp) > texture(plain) + 0.01 and not stats["warnings"]
    # This is the photons' noise behind the plate, before it was blurred.
    assert stats["noise"] == pytest.approx(np.sqrt(np.exp(15 * LEVEL / 0.5) / 8000), rel=0.2)
    assert recon(f"{RUN} --method fbp")[1]["detector_blur"] is None
    for width in ["-1", "9", "wide"]:
        refused(f"recon {RUN} --detector-blur {width} -o other.h5", "--detector-blur")


def test_a_blur_that_the_noise_does_not_share_can_be_given():
    expose(
        blurred(np.pad(traced("level"), ((0,), (8,), (8,)), "symmetric"), 1.0)[:, 8:-8, 8:-8], photons=30000
    )
    (plain, stats), (sharp, _) = recon(RUN), recon(f"{RUN} --detector-blur 1")
    assert stats["detector_blur"] is None and texture(sharp) > texture(plain) + 0.005


def test_sharpening_does_no_harm_where_half_of_the_noise_is_the_cameras():
    expose(traced("level"), photons=2000, blur=1.0, camera_noise=35)
    fbp = [texture(recon(f"{RUN} --method fbp --fbp-filter {name}")[0]) for name in ["hann", "parzen"]]
    assert texture(recon(RUN)[0]) > max(fbp) + 0.03


def test_left_out_views_find_that_a_bright_board_bears_more_smoothing():
    expose(traced("two faces"), photons=300000)
    volume, stats = recon(RUN)
    factor = stats["findings"]["sample"]["weights"]["smoothing"]
    usual = recon(f"{RUN} --smoothing {1 / factor} --z-weight 0.15 --spare-edges off")[0]
    assert factor > 2 and texture(volume, "two faces") > texture(usual, "two faces") + 0.02


def test_paganins_filter_is_carried_into_the_noise():
    tissue = RealPlate([0.1 * blobs(layer, 2.0) for layer in range(5)])
    integrals = np.pad(0.01 * line_integrals(tissue), ((0,), (32,), (32,)), "symmetric")
    # A weak object's contrast is the inverse of the filter. Its area is π λ distance (δ/β), in square pixels.
    squares = np.fft.fftfreq(128)[:, None] ** 2 + np.fft.rfftfreq(128) ** 2
    area = np.pi * 1.2398e-3 / 20 * 40e3 * 500
    expose(np.fft.irfft2(np.fft.rfft2(integrals) * (1 + area * squares))[:, 32:-32, 32:-32])
    run = f"{RUN} --retrieve-phase-method paganin --retrieve-phase-delta-beta 500 --energy 20"
    run += " --propagation-distance 40 --pixel-size 1"
    (volume, stats), (fbp, _) = recon(run), recon(f"{run} --method fbp")
    wanted = tissue.volume(len(volume), 64)
    assert stats["noise"] == pytest.approx(8000**-0.5 / (1 + area * 0.2**2), rel=0.25)
    assert not stats["warnings"] and detail(volume, wanted) > detail(fbp, wanted)


@pytest.mark.parametrize("model", ["local", "exact"])
def test_the_printed_alpha_gives_the_same_volume_and_smoothing_scales_it(model):
    expose(traced("two faces"), photons=30000)
    run = f"{RUN} --model {model} --iterations 4"
    said = lamino(f"recon {run} -o first.h5 --stats first.json").stderr
    first = json.loads(Path("first.json").read_text())
    printed = re.search(r"α (\S+), z weight", said)[1]
    assert np.array_equal(recon(f"{run} --alpha {printed}")[0], read("first.h5"))
    smoother = recon(f"{run} --smoothing 2")[1]
    assert smoother["alpha"] == pytest.approx(2 * first["alpha"], rel=1e-3)
    assert all(smoother[key] == first[key] for key in ["z_weight", "spares_edges", "slab", "solved_shape"])
    for flags in ["--smoothing 0", "--smoothing 2 --alpha 1"]:
        refused(f"recon {run} {flags} -o other.h5", "--smoothing")


def test_spared_edges_keep_more_of_a_thin_layers_contrast():
    expose(traced("two faces"))
    wanted = PLATES["two faces"].volume(74, 64)[37 + 8, SEEN]
    spared, plain = (recon(f"{RUN} --spare-edges {choice}")[0][37 + 8, SEEN] for choice in ["on", "off"])
    assert 1.1 > np.polyfit(wanted, spared, 1)[0] > np.polyfit(wanted, plain, 1)[0] + 0.01


def test_an_even_plate_is_not_taken_for_air():
    dense = 4 * np.roll(1.0 * (np.hypot(*np.meshgrid(centred(256), centred(256))) < 7), (128, 128), (0, 1))
    expose(line_integrals(RealPlate([dense + 0.01 * blobs(layer) for layer in range(5)])))
    volume, stats = recon(RUN)
    assert not stats["findings"]["frames"]["views"]["corrects_flux"]
    assert abs(volume[32:43, 8:16, 24:40].mean() / LEVEL - 1) < 0.2


def test_a_lean_is_not_taken_for_a_decaying_beam_in_a_half_turn():
    expose(traced("leaning", 180), 180)
    assert not recon(f"{RUN} --method fbp")[1]["findings"]["frames"]["views"]["corrects_flux"]


@pytest.mark.parametrize(("first", "lost", "is_spread"), [(30, 3, False), (55, 1, False), (21, 2, True)])
def test_frames_that_were_lost_get_their_gap_back(first, lost, is_spread):
    """The angles that are listed run on evenly, or are spread over the whole turn."""
    integrals = traced("level")
    kept = np.delete(np.arange(len(integrals)), np.arange(first, first + lost))
    step = 360 / len(integrals)

    def with_angles(degrees, flags=""):
        expose(integrals[kept])
        with h5py.File("real.h5", "r+") as file:
            file["exchange/theta"][:] = degrees
        return recon(f"{RUN} {flags}")

    wanted, stats = with_angles(step * kept)
    assert not stats["warnings"]
    listed = np.arange(len(kept)) * (360 / len(kept) if is_spread else step)
    found, stats = with_angles(listed)
    (warning,) = stats["warnings"]
    assert f"lost before view {first}, so {lost * step:.1f}°" in warning and distance(found, wanted) < 0.01
    Path("out.json").rename("findings.json")
    assert np.array_equal(with_angles(listed, "--findings findings.json")[0], found)
    assert distance(with_angles(listed, "--correct-angles none")[0], wanted) > 0.05


def test_lost_frames_that_may_not_be_corrected_are_named_and_no_other_geometry_is_proposed():
    integrals = traced("level")
    expose(np.concatenate([integrals[:30], integrals[33:], integrals[:3]]))
    (warning,) = recon(f"{RUN} --method fbp --correct-angles none")[1]["warnings"]
    assert "lost before view 30" in warning and "13.5°" in warning


@pytest.mark.parametrize("shift", [(0, 2), (4, 0)])
def test_a_sample_that_jumps_once_has_lost_no_frames(shift):
    integrals = traced("level").copy()
    integrals[30:] = np.roll(integrals[30:], shift, (1, 2))
    expose(integrals)
    findings = recon(f"{RUN} --method fbp")[1]["findings"]
    assert findings["frames"]["views"]["sudden_step"] == 30
    assert findings["remedies"]["angles"]["lost_frames"] is None and findings["shifts"]


def test_the_report_shows_the_surfaces_and_a_left_out_view():
    expose(traced("leaning"))
    lamino(f"recon {RUN} -o out.h5")
    page = Path("out.html").read_text()
    assert "left out" in page and "Its prediction from the other views" in page
    # The first side view that is shown runs along x through the middle, where the plate rises by 0.15.
    lower = re.search(r'<svg class="surfaces" viewBox="0 0 64 [^>]*"><polyline points="([^"]+)"', page)[1]
    first_slice = int(re.search(r"z down from (\d+)", page)[1])
    x, z = np.array([point.split(",") for point in lower.split()], float).T
    assert abs(first_slice + z - 37.5 - (-7.5 + 0.15 * (x - 32.5)))[4:-4].max() < 1


def test_the_demo_can_lean_bend_and_blur():
    lamino("demo --plate --size 96 --lean 6 --bend 0.4 --blur 0.8 -o demo")
    truth, fbp, tv = (read(f"demo/{name}.h5") for name in ["truth", "fbp", "tv"])
    assert distance(tv, truth) < 0.3 and detail(tv, truth) > max(0.9, detail(fbp, truth))
    with h5py.File("demo/tv.h5") as file:
        assert json.loads(file["process/parameters"][()])["detector_blur"] == pytest.approx(0.8, rel=0.1)
    refused("demo --plate --lean 10 --bend 1 -o steep", "--lean", "--bend")
