"""The stand-in GPUs correct the views as the CPU does. See docs/gpu.md."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
from real_plates import RealPlate, expose, line_integrals, textured
from standins import AGREEMENT, figures, on_gpus
from support import NOTHING_SOUGHT, ROOT, distance, lamino, recon
from troubles import POSE, VIEWS, exposed, grains, save, shadows, shake

ON_GPU = "the views are corrected on a GPU"
PLATE = "--model local --slab -6:7 --iterations 1"
RUN = f"scan.h5 {POSE} {PLATE}"


def compare(run, says=ON_GPU):
    """Gives the kernels that ran."""
    wanted, on_cpu = recon(f"{run} --device cpu")
    found, stats = on_gpus(run, says)
    assert distance(found, wanted) < AGREEMENT and stats["warnings"] == on_cpu["warnings"]
    return {name.removeprefix("items_of_") for name in figures() if name.startswith("items_of_")}


def troubled_frames():
    views = shadows(grains(70), shifts=shake(1.0), roll=2)
    views[:, 20:24, 8:12] = 30
    frames = exposed(views, 1 - 0.2 * np.linspace(0, 1, VIEWS)[:, None, None])
    for kind in frames.values():
        kind[:, 30, :] = kind[:, :, 0] = kind[:, 5:8, 17:21] = 0
    return frames


def test_flux_shadows_dead_pixels_stripes_roll_and_motion(cuda):
    save(troubled_frames())
    np.savetxt("shifts.txt", shake(1.0))
    ran = compare(f"{RUN} --motion shifts.txt --rotate-proj-angle -2 --remove-stripe-method fw --mask none")
    assert ran > {
        "widen_counts",
        "scale_light",
        "raise_to_floor",
        "subtract_offsets",
        "warp_view",
        "mix_along",
    }


def test_two_series_of_flats_in_binned_floats_with_odd_sides(cuda):
    drift = 1 + 0.1 * np.sin(np.arange(48) / 5) * np.linspace(0, 1, VIEWS)[:, None, None]
    later = np.concatenate([drift[:1].repeat(10, 0), drift[-1:].repeat(10, 0)])
    frames = exposed(shadows(grains(70)), drift, flat_flux=later)
    frames["data"] = frames["data"] + np.float32(0.5)
    frames["data"][7, 3, 4] = np.nan
    save(frames)
    ran = compare(f"{RUN} --flat-linear true --binning 1 --end-row 47 --end-column 47")
    assert "steady_beam" in ran and "widen_counts" not in ran


def test_an_odd_number_of_counts(cuda):
    save(exposed(shadows(grains(70))))
    compare(f"{RUN} --end-row 47 --end-column 47")


def test_the_blur_of_a_detector(cuda):
    expose(line_integrals(RealPlate(textured()), views=40), blur=1.0)
    assert "convolve_view" in compare(f"real.h5 --lamino-angle 30 {NOTHING_SOUGHT} {PLATE}")


def test_what_a_card_cannot_correct_goes_up_corrected(cuda):
    save(exposed(shadows(grains(70))))
    assert "flat_field" not in compare(f"{RUN} --dezinger 3 --dezinger-threshold 3000", "")


def test_a_card_that_corrects_wrongly_leaves_that_to_the_cpu(cuda, monkeypatch):
    shutil.copytree(ROOT / "compute-worker/src/cuda", "sources")
    source = Path("sources/correction.cu")
    source.write_text(
        source.read_text().replace("(view[item] - dark[item]) * gain", "(view[item] + dark[item]) * gain")
    )
    build = [ROOT / "tests/cuda/build", "faulty", "sources"]
    subprocess.run(build, check=True, env=os.environ | {"OPTIMISE": "-Og"})
    monkeypatch.setenv("LD_LIBRARY_PATH", f"{Path('faulty').resolve()}:{os.environ['LD_LIBRARY_PATH']}")
    save(exposed(shadows(grains(70))))
    found, _ = on_gpus(RUN, "so the CPU corrects them")
    assert distance(found, recon(f"{RUN} --device cpu")[0]) < AGREEMENT


def test_the_host_needs_no_memory_for_what_the_cards_keep(scan, cuda):
    cuda(DEVICES=1)
    run = "scan.h5 --lamino-angle 20 --shape 38,96,96 --pad none --slab none --iterations 1"
    resident = on_gpus(run, "the solver is resident")[1]["estimated_bytes"]
    cuda(MEMORY=5_000_000)
    assert on_gpus(run, "the solver streams")[1]["estimated_bytes"] > resident + 2_000_000
    cuda(PHANTOM_MEMORY=10**9)
    assert "lost the room" in lamino(f"recon {run} --memory-limit {resident + 1}", code=1).stderr
