"""Regions, unbent plates, layers and the resolution, against whole runs and against the truth."""

import importlib
import sys
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import h5py
import numpy as np
import tifffile
from harness import PLATE, Array, output_of, read, recon, result_of
from scans import demo_plate
from scipy import ndimage
from tables import Row, in_turn, ratio, typical, walls
from workbench import Workbench

# No setting was chosen on these.
FIRST_SEED = 2000
SAMPLES = ["board", "cement", "nerve"]
TILT = 28


def region(bench: Workbench) -> Iterator[Row]:
    size = bench.side(1024, 256)
    shape = f"--rows {size // 2} --views {size * 750 // 1024} --thickness {size * 250 // 1024}"
    scan = demo_plate(bench.folder, size, shape)
    recon(scan, PLATE)
    whole = result_of(scan).rename(bench.folder / "whole.h5")
    depth, side, y, x = size * 300 // 1024, size // 8, size // 5, -size // 4
    cutout = f"{PLATE} --centre 0,{y},{x} --shape {depth},{side},{side}"
    with h5py.File(whole) as file:
        volume = file["exchange/data"]
        top, left = (size - 1) // 2 - y - (side - 1) // 2, size // 2 + x - side // 2
        first = len(volume) // 2 - depth // 2
        wanted = volume[first : first + depth, top : top + side, left : left + side]
    ways = {"the scan alone": cutout, "`--config` with a volume of it": f"{cutout} --config {whole}"}
    contenders = {name: partial(recon, scan, flags) for name, flags in ({"whole": PLATE} | ways).items()}
    seconds = {name: walls(runs) for name, runs in in_turn(contenders, bench.rounds).items()}
    for name in ways:
        contenders[name]()
        yield {
            "the run is given": name,
            "correlation": f"{np.corrcoef(read(result_of(scan)).ravel(), wanted.ravel())[0, 1]:.4f}",
            "seconds": typical(seconds[name]),
            "seconds, whole": typical(seconds["whole"]),
            **ratio("share of the time", seconds[name], seconds["whole"]),
        }


def measured_volume(bench: Workbench, sample: str) -> Path:
    return bench.experiments.reference / "data" / "volumes" / f"{sample}.npy"


def unbent(bench: Workbench) -> Iterator[Row]:
    tool = bench.experiments.reference / "tools" / "instruments.py"
    for sample in bench.some(SAMPLES):
        details = []
        for seed in range(FIRST_SEED, FIRST_SEED + bench.pick(3, 1)):
            folder = bench.folder / f"bent_{sample}_{seed}"
            source = [] if sample == "board" else ["--volume", str(measured_volume(bench, sample))]
            flags = output_of(sys.executable, tool, "bent", folder, "--seed", str(seed), *source)
            truth = read(folder / "ideal_truth.h5")
            for scan, more in [("ideal.h5", ""), ("scan.h5", "--flatten")]:
                recon(folder / scan, f"{flags} {more}")
                details.append(bench.experiments.score(read(result_of(folder / scan)), truth)["detail"])
        never_bent, flattened = np.array(details[::2]), np.array(details[1::2])
        yield {
            "sample": sample,
            "detail, never bent": f"{never_bent.mean():.3f}",
            "detail, unbent": f"{flattened.mean():.3f}",
            "largest loss": f"{(never_bent - flattened).max():.3f}",
        }


def experiment(folder: Path, sample: Array, frame: tuple[int, int], tilt: float, seed: int) -> Any:  # noqa: ANN401
    views = frame[1] * 5 // 4
    tool = importlib.import_module("instruments")
    return tool.Experiment(
        folder, sample, frame, np.arange(views) * 360 / views, tilt, 1, np.random.default_rng(seed)
    )


def scan_of_bent_chip(folder: Path, seed: int) -> tuple[float, Array]:
    """Writes chip.h5. Gives its tilt, and each layer's true pattern."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(80, 113))
    depth, width = int(size * rng.uniform(0.13, 0.25)), 2 * size
    tilt = round(float(rng.choice([-1, 1]) * rng.uniform(20, 45)), 1)
    chip = importlib.import_module("campaign").flat_sample("layers", depth, width, [], rng)
    chip *= np.float32(rng.uniform(0.3, 1.2) * np.sin(np.radians(abs(tilt))) / chip.mean() / depth)
    y, x = (np.indices((width, width)) - width // 2) / size
    turn = rng.uniform(0, 2 * np.pi)
    along, across = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    heights = size * np.tan(np.radians(rng.uniform(1, 9))) * across
    heights += rng.uniform(0.1, 0.7) * depth * (np.cos(3 * along) - 0.7)
    padded = np.pad(chip, [(int(abs(heights).max()) + 2,) * 2, (0, 0), (0, 0)])
    places = np.indices(padded.shape, np.float32)
    places[0] -= heights
    bent = experiment(
        folder, ndimage.map_coordinates(padded, places, order=1), (size * 7 // 8, size), tilt, seed
    )
    bent.photons = int(np.exp(rng.uniform(np.log(500), np.log(30000))))
    bent.expose(folder / "chip.h5", bent.trace(), blur=float(rng.choice([0, rng.uniform(0.4, 1.2)])))
    seen = slice(size - size // 2, 2 * size - size // 2)
    return tilt, chip[np.linspace(0, depth - 2, depth // 4).astype(int), seen, seen][:, ::-1]


def layers(bench: Workbench) -> Iterator[Row]:
    folder = bench.experiments.folder
    chips = bench.pick(30, 1)
    right = 0
    correlations = []
    for seed in range(FIRST_SEED, FIRST_SEED + chips):
        tilt, patterns = scan_of_bent_chip(folder, seed)
        recon(folder / "chip.h5", f"--lamino-angle={tilt} --layers {folder / 'layers'}")
        images = np.stack([tifffile.imread(path) for path in sorted(folder.glob("layers/*"))])
        side = images.shape[1]
        disc = np.hypot(*(np.indices((side, side)) - side / 2)) < 0.42 * side
        alike = np.corrcoef(images[:, disc], patterns[:, disc])[: len(images), len(images) :]
        right += list(alike.argmax(1)) == list(range(len(patterns)))
        correlations += list(alike.max(0))
    yield {
        "chips": chips,
        "right": right,
        "layers": len(correlations),
        "median correlation with the true pattern": f"{median(correlations):.2f}",
        "least": f"{min(correlations):.2f}",
    }


def true_periods(volume: Array, truth: Array) -> Array:
    """In the plane and in depth."""
    shells = 16
    fades = [
        np.sin(np.pi / 2 * np.clip(np.minimum(at, 1 - at) / 0.2, 0, 1)) ** 2
        for at in ((np.arange(side) + 0.5) / side for side in truth.shape)
    ]
    fade = np.einsum("i,j,k->ijk", *fades)
    one, other = (np.fft.fftn((part - part.mean((1, 2), keepdims=True)) * fade) for part in (volume, truth))
    kz, ky, kx = map(abs, np.meshgrid(*map(np.fft.fftfreq, truth.shape), indexing="ij"))
    angle = np.degrees(np.arctan2(np.hypot(ky, kx), kz))
    periods = []
    for counts, frequency in [(angle > 60, np.sqrt(kz**2 + ky**2 + kx**2)), (abs(angle - TILT - 10) < 8, kz)]:
        numbers = np.round(2 * shells * frequency[counts]).astype(int)
        sums = [
            np.bincount(numbers, values.real[counts], shells + 1)[1 : shells + 1]
            for values in (one * other.conj(), abs(one) ** 2, abs(other) ** 2)
        ]
        correlation = sums[0] / np.sqrt(sums[1] * sums[2] + 1e-30)
        end = next((at for at in range(int(correlation.argmax()) + 1, shells) if correlation[at] < 0.5), None)
        last = shells if end is None else np.interp(0.5, correlation[[end, end - 1]], [end + 1, end])
        periods.append(2 * shells / last)
    return np.array(periods)


def resolution(bench: Workbench) -> Iterator[Row]:
    folder = bench.experiments.folder
    crop = partial(bench.experiments.scorer.crop, shape=np.array([32, 88, 88]))
    for seed, sample in enumerate(bench.some(SAMPLES), FIRST_SEED):
        kind = "board" if sample == "board" else "section"
        plate = importlib.import_module("campaign").flat_sample(
            kind, 21, 260, [measured_volume(bench, sample)], np.random.default_rng(seed)
        )
        plate *= np.float32(0.35 / 21 / plate.mean())
        scanned = experiment(folder, plate, (96, 128), TILT, seed)
        integrals = scanned.trace()
        truth = crop(np.pad(plate, [(8, 8), (0, 0), (0, 0)])[:, ::-1])
        for method in ["fbp", "tv"]:
            shares = []
            for scanned.photons, blur in bench.some(list(product([100, 1000, 10000], [0, 1]))):
                scanned.expose(folder / "dose.h5", integrals, blur=blur)
                run = recon(folder / "dose.h5", f"--lamino-angle {TILT} --resolution --method {method}")
                periods = [run["resolution"][direction]["period"] for direction in ("in_plane", "in_depth")]
                shares.append(periods / true_periods(crop(read(folder / "out.h5")), truth))
            least, most = np.min(shares, 0), np.max(shares, 0)
            yield {
                "sample": sample,
                "volume": "FBP" if method == "fbp" else "total variation",
                "in the plane, least": f"{least[0]:.2f}",
                "most": f"{most[0]:.2f}",
                "in depth, least": f"{least[1]:.2f}",
                "at most": f"{most[1]:.2f}",
            }
