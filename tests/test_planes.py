"""Large plates, which are back-projected through Fourier planes."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from plates import centred, detail, grainy
from ranks_support import MPIEXEC, WITH_MPI
from standins import figures, on_gpus
from support import LAMINO, NOTHING_SOUGHT, distance, lamino, read, recon, write

SIZE, ROWS, VIEWS, TILT = 321, 64, 460, 12.0
AS_IT_IS = f"--rotation-axis none {NOTHING_SOUGHT}"
BOARD = f"scan.h5 --lamino-angle 20 {AS_IT_IS} --device cpu --shape slab --tile-size 128"
AGAIN = f"{BOARD} --findings findings.json"


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """A folder with the scan and its default run."""
    folder = tmp_path_factory.mktemp("planes")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        lamino(f"demo --plate --scan-only --size {SIZE} --rows 200 --views {VIEWS} --thickness 110 -o .")
        recon(BOARD)
    return folder


@pytest.fixture
def wanted(solved):
    Path("scan.h5").symlink_to(solved / "scan.h5")
    shutil.copy(solved / "out.json", "findings.json")
    return read(solved / "out.h5")


def test_a_thick_board_takes_the_planes_and_few_iterations(solved, wanted):
    stats = json.loads(Path("findings.json").read_text())
    assert stats["back_projection"] == "planes" and stats["converged"] and not stats["warnings"]
    truth = read(solved / "truth.h5")
    first = len(truth) // 2 + stats["z_offset"]
    truth = truth[first : first + len(wanted)]
    assert detail(wanted, truth) > 0.98 and distance(wanted, truth) < 0.17
    further = recon(f"{AGAIN} --iterations 21")[0]
    assert detail(wanted, truth) > detail(further, truth) - 0.003


def test_threads_and_a_limit_change_no_bit(wanted):
    found, stats = recon(f"{AGAIN} --threads 3")
    assert np.array_equal(found, wanted)
    limit = int(0.8 * stats["estimated_bytes"])
    done = lamino(f"recon {AGAIN} --threads 1 --memory-limit {limit} --scratch . -o limited.h5")
    assert "planes and the finished tiles wait" in done.stderr and np.array_equal(read("limited.h5"), wanted)


@pytest.mark.parametrize(
    ("cards", "has_room_for_both"), [({"DEVICES": 2}, True), ({"DEVICES": 1, "MEMORY": 130_000_000}, False)]
)
def test_tiles_come_from_the_planes_on_a_card_that_holds_both(wanted, cuda, cards, has_room_for_both):
    run = f"{AGAIN} --iterations 1"
    on_cpu = recon(run)[0]
    cuda(**cards)
    says = "the planes are resident on a GPU\neach tile is resident on a GPU"
    assert distance(on_gpus(run.replace("cpu", "cuda"), says)[0], on_cpu) < 2e-3
    scan = 4 * VIEWS * 200 * SIZE
    # The tiles overlap, and keep some air.
    went_only_one_way = figures()["uploaded"] < 1.15 * scan and figures()["downloaded"] < 1.8 * wanted.nbytes
    assert went_only_one_way == has_room_for_both


@pytest.mark.parametrize(("flags", "readings"), [("--shape slab", 1), ("--shape 61,64,64", 2)])
def test_a_run_that_searches_for_everything_reads_its_scan_at_most_twice(solved, flags, readings):
    scan = solved / "scan.h5"
    tracing = f"strace --follow-forks --seccomp-bpf --output-separately -o reads -P {scan} -e read,pread64"
    run = f"{LAMINO} recon {scan} --device cpu --tile-size 128 --iterations 1 -o out.h5 {flags}"
    subprocess.run(f"{tracing} {run}".split(), check=True, timeout=300)
    lines = [line for log in Path().glob("reads.*") for line in log.read_text().splitlines()]
    bytes_read = sum(int(line.rsplit("=", 1)[1]) for line in lines if "read" in line)
    # A few views are read again for the zingers, the levels and the fit.
    assert 0.99 < bytes_read / scan.stat().st_size < readings + 0.2


@pytest.mark.usefixtures("one_machine")
@pytest.mark.parametrize("flags", ["", "--method fbp"])
def test_ranks_change_no_bit(wanted, flags):
    words = f"recon {AGAIN} {flags} --threads 1 -o ranks.h5 --stats ranks.json".split()
    subprocess.run([*MPIEXEC.split(), "-n", "3", WITH_MPI, *words], check=True, timeout=300)
    assert json.loads(Path("ranks.json").read_text())["back_projection"] == "planes"
    assert np.array_equal(read("ranks.h5"), recon(f"{AGAIN} {flags}")[0] if flags else wanted)


def test_a_region_goes_directly_and_agrees(wanted):
    found, stats = recon(AGAIN.replace("--shape slab", "--shape 61,64,64"))
    assert stats["back_projection"] == "direct"
    first = -30 - json.loads(Path("findings.json").read_text())["z_offset"]
    rows = slice(SIZE // 2 - 31, SIZE // 2 + 33)
    columns = slice(SIZE // 2 - 32, SIZE // 2 + 32)
    assert distance(found, wanted[first : first + 61, rows, columns]) < 0.1


def summed_directly(views, angles, slices, side):
    """The ramp FBP of the voxels around the axis, from views that are interpolated eight times finer."""
    fine, (_, rows, columns) = 8, views.shape
    tilt = np.radians(TILT)
    z, y, x = np.meshgrid(centred(slices), centred(side)[::-1], centred(side), indexing="ij")
    total = np.zeros(z.shape)
    for view, angle in zip(views, angles, strict=True):
        spectrum = np.fft.rfft2(view - view.mean(1, keepdims=True), (rows, 2 * columns))
        spectrum *= np.fft.rfftfreq(2 * columns)
        column = columns // 2 + x * np.cos(angle) + y * np.sin(angle)
        row = rows // 2 + z * np.cos(tilt) - np.sin(tilt) * (x * np.sin(angle) - y * np.cos(angle))
        places = [np.arange(fine * at.min() // 1, fine * at.max() + 1) for at in (row, column)]
        down = np.exp(2j * np.pi * np.outer(places[0] / fine, np.fft.fftfreq(rows)))
        across = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(2 * columns), places[1] / fine))
        filtered = (down @ spectrum @ across).real / (rows * columns)
        nearest = [
            np.rint(fine * at - own[0]).astype(int) for at, own in zip((row, column), places, strict=True)
        ]
        total += filtered[tuple(nearest)]
    return total * np.pi * np.cos(tilt) / len(views)


def test_fbp_of_a_wide_plate_is_the_direct_sum_on_the_axis_too():
    plate = grainy(thickness=15, reach=170)
    theta = np.arange(0, 360, 15.0)
    views = np.stack([plate.view(angle, np.radians(TILT), ROWS, SIZE) for angle in np.radians(theta)])
    write("plate.h5", data=views.astype("f4"), theta=theta)
    run = f"plate.h5 --minus-log false --lamino-angle {TILT} {AS_IT_IS} --device cpu --method fbp"
    volume, stats = recon(f"{run} --fbp-filter ramp --shape 15,{SIZE},{SIZE}")
    assert stats["back_projection"] == "planes"
    wanted = summed_directly(views, np.radians(theta), 15, 9)
    middle = slice(SIZE // 2 - 4, SIZE // 2 + 5)
    errors = (volume[:, middle, middle] - wanted) / wanted.std()
    # The sum above takes the nearest eighth of a pixel, which errs by up to 0.03 on such grains.
    assert errors.std() < 0.04 and errors[:, 4, 4].std() < 0.04


def test_a_wide_plate_is_projected_as_by_the_exact_projector():
    """The exact projector gets a detector from which nothing can leave."""
    side, theta = SIZE + 20, np.arange(0, 360, 17.0)
    # White noise along the slices. Along z it stops short of the rows' highest frequency,
    # where the two projectors differ.
    z = centred(25)[:, None, None]
    noise = np.random.default_rng(1).normal(size=(2, side, side - 7))
    volume = np.exp(-0.5 * (z / 3.5) ** 2) * (noise[0] + noise[1] * np.cos(0.6 * np.pi * z))
    np.save("volume.npy", volume.astype("f4"))
    write("narrow.h5", data=np.zeros((len(theta), ROWS, SIZE), "f4"), theta=theta)
    write("wide.h5", data=np.zeros((len(theta), 3 * ROWS, SIZE + 300), "f4"), theta=theta)
    project = f"project volume.npy --lamino-angle {TILT} --device cpu"
    lamino(f"{project} --like narrow.h5 --rotation-axis 140.3 -o found.h5")
    lamino(f"{project} --like narrow.h5 --rotation-axis 140.3 -o again.h5 --threads 1")
    lamino(f"{project} --like wide.h5 --rotation-axis 290.3 -o wanted.h5")
    assert np.array_equal(read("found.h5"), read("again.h5"))
    # Such noise is the hardest case. The exact views themselves move by 0.006 on a still wider detector.
    assert distance(read("found.h5"), read("wanted.h5")[:, ROWS : 2 * ROWS, 150:-150]) < 0.02
