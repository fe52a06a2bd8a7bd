"""What a memory node and --memo-dir save while tuning and in a series, and what they must not change."""

import argparse
import importlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from harness import BUILD, TILT, Array, Run, hardware, memory_node, read, recon, table

TUNING = "--lamino-angle auto --rotation-axis auto --remove-stripe-method fw"
PHOTONS = 5000
KEY_LENGTH = 256

Store = Callable[[], AbstractContextManager[str]]


@dataclass
class Series:
    """Boards far wider than the view. `flawed` and `again` have the board of `sound`, with fresh noise."""

    sound: Path
    flawed: Path
    again: Path
    unrelated: Path
    truth: Array
    # The (Z, Y, X) of the middle of the void in `flawed`, which is 5 voxels wide.
    void: tuple[int, int, int]
    score: Callable[[Array, Array], dict[str, float]]

    def depth(self, volume: Array) -> float:
        """How far the void's place lies below the voxels beside it, in the same slices."""
        z, y, x = (side // 2 + place for side, place in zip(volume.shape, self.void, strict=True))
        around = volume[:, ::-1][z - 2 : z + 3, y - 6 : y + 7, x - 6 : x + 7]
        inside = np.zeros(around.shape, bool)
        inside[:, 4:9, 4:9] = True
        return float(around[~inside].mean() - around[inside].mean())


def make_series(reference: Path, folder: Path, size: int) -> Series:
    sys.path.append(str(reference / "tools"))
    make_scan = importlib.import_module("make_scan")
    board, other = (make_scan.Board(size, 4, np.random.default_rng(seed)) for seed in (1, 2))
    void = make_scan.Board(size, 0, np.random.default_rng(0))
    place = (round(0.04 * size), size // 9, -size // 7)
    void.boxes = [make_scan.Box(np.array(place), np.full(3, 2.5), -board.boxes[0].attenuation)]
    theta = np.arange(size) * 360 / size

    def project(sample: object) -> Array:
        middle, tilt = np.full(2, size // 2), np.radians(TILT)
        views = [make_scan.view(sample, (size, size), middle, angle, tilt, 0) for angle in np.radians(theta)]
        return np.array(views, np.float32)

    paths = [folder / f"{name}_{size}.h5" for name in ("sound", "flawed", "again", "unrelated")]
    if not paths[-1].exists():
        sound = project(board)
        for seed, integrals in enumerate([sound, sound + project(void), sound, project(other)]):
            rng = np.random.default_rng(seed)
            with h5py.File(paths[seed], "w") as file:
                file["exchange/data"] = [
                    rng.poisson(PHOTONS * np.exp(-v)).astype(np.uint16) for v in integrals
                ]
                file["exchange/data_white"] = rng.poisson(PHOTONS, (40, size, size)).astype(np.uint16)
                file["exchange/theta"] = theta
                file["exchange/theta"].attrs["units"] = "degrees"
    board.boxes += void.boxes
    truth = board.voxels((size // 3, size, size))
    return Series(
        paths[0], paths[1], paths[2], paths[3], truth, place, importlib.import_module("score").score
    )


@contextmanager
def node_flags() -> Iterator[str]:
    with memory_node() as address:
        yield f"--memo {address}"


def folder_flags(folder: Path) -> Store:
    @contextmanager
    def flags() -> Iterator[str]:
        try:
            yield f"--memo-dir {folder}"
        finally:
            shutil.rmtree(folder)

    return flags


def solve(scan: Path, flags: str) -> tuple[Array, Run]:
    run = recon(scan, flags)
    return read(scan.with_name("out.h5")), run


def distance(found: Array, wanted: Array) -> str:
    return f"{np.linalg.norm(found - wanted) / np.linalg.norm(wanted):.2%}"


def tuning(scan: Path, flags: str, stores: dict[str, Store], repeats: int) -> Iterator[list[object]]:
    """Runs with and without a store take turns, and each keeps its best time."""
    usual = recon(scan, flags)
    weights = f"--z-weight {usual['z_weight']} --alpha"
    steps = {
        "the first run": flags,
        "the same again": flags,
        "α times 2": f"{flags} {weights} {2 * usual['alpha']}",
        "α times 0.8": f"{flags} {weights} {0.8 * usual['alpha']}",
    }
    seconds: dict[tuple[str, str], list[float]] = {}
    wanted, distances = {}, {}
    for _ in range(repeats):
        for step, words in steps.items():
            wanted[step], run = solve(scan, words)
            seconds.setdefault(("off", step), []).append(run["wall"])
        for name, store in stores.items():
            with store() as memo:
                for step, words in steps.items():
                    found, run = solve(scan, f"{words} {memo}")
                    seconds.setdefault((name, step), []).append(run["wall"])
                    distances[name, step] = distance(found, wanted[step])
    for (name, step), apart in distances.items():
        off, on = min(seconds["off", step]), min(seconds[name, step])
        yield [name, step, f"{off:.2f}", f"{on:.2f}", f"{on / off:.2f}", apart]


def series(scans: Series, flags: str, store: Store) -> Iterator[list[object]]:
    """The void comes, and goes again. The ghost is what is then left of it, beyond a run with no store."""
    order = {"one new void": scans.flawed, "the void gone": scans.again, "unrelated": scans.unrelated}
    alone = {name: solve(scan, flags) for name, scan in order.items()}
    depth = scans.depth(alone["one new void"][0])
    for name, earlier in zip(order, [scans.sound, scans.flawed, scans.sound], strict=True):
        with store() as memo:
            recon(earlier, f"{flags} {memo}")
            found, run = solve(order[name], f"{flags} {memo}")
        wanted, cold = alone[name]
        detail = [scans.score(volume, scans.truth)["detail"] for volume in (found, wanted)]
        change = scans.depth(found - wanted) / depth
        yield [
            run["model"],
            name,
            cold["iterations"],
            run["iterations"],
            f"{run['wall'] / cold['wall']:.2f}",
            distance(found, wanted),
            f"{detail[0] - detail[1]:+.4f}",
            f"{change:+.1%}",
        ]


def stored_keys(folder: Path) -> Array:
    """The keys of solver states, from the files' headers: 12 bytes, the scope's field, and the key's."""
    mark = bytes([0x12, 0x80, 0x08])
    keys = []
    for path in sorted((folder / "values-v1").glob("?" * 16)):
        with path.open("rb") as file:
            head = file.read(33 + 4 * KEY_LENGTH)
        if head[30:33] == mark:
            keys.append(np.frombuffer(head[33:], "<f4"))
    return np.array(keys)


def recall(scans: Series, folder: Path) -> Iterator[list[object]]:
    """The index holds the keys of three scans at several α, and a fourth scan asks."""
    flags = f"--lamino-angle {TILT} --z-weight 0.15 --shape slab --memo-dir {folder / 'keys'}"
    alpha = recon(scans.again, flags)["alpha"]
    queries = stored_keys(folder / "keys")
    shutil.rmtree(folder / "keys")
    runs = 0
    while runs == 0 or len(stored_keys(folder / "keys")) <= 1024:
        scan = [scans.sound, scans.flawed, scans.unrelated][runs % 3]
        recon(scan, f"{flags} --alpha {alpha * 1.3 ** (runs // 3)}")
        runs += 1
    keys = stored_keys(folder / "keys")
    shutil.rmtree(folder / "keys")
    keys.tofile(folder / "keys.f32")
    queries.tofile(folder / "queries.f32")
    words = [str(folder / "keys.f32"), str(folder / "queries.f32"), str(KEY_LENGTH)]
    printed = subprocess.check_output([BUILD / "examples" / "time_index", *words], input="1\n16\n", text=True)
    nearest = [np.linalg.norm(keys - query, axis=1).argmin() for query in queries]
    for probes, line in zip([1, 16], printed.splitlines(), strict=True):
        seconds, *found = line.split()
        share = np.mean(np.array(found, int) == nearest)
        yield [runs, len(keys), len(queries), probes, f"{share:.3f}", f"{1e6 * float(seconds):.0f}"]


def main() -> None:
    parts = ["tuning", "series", "recall"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, required=True, help="see docs/testing.md")
    parser.add_argument("--size", type=int, default=384)
    parser.add_argument("--repeats", type=int, default=3, help="of the tuning runs")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--folder", type=Path, help="keeps the scans for the next time")
    arguments = parser.parse_args()
    print(f"on {hardware()}")
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.folder or Path(temporary)
        scans = make_series(arguments.reference, folder, arguments.size)
        stores: dict[str, Store] = {"a node": node_flags, "`--memo-dir`": folder_flags(folder / "memo")}
        if "tuning" in arguments.parts:
            header = ["store", "run", "seconds without", "seconds with", "ratio", "volumes apart"]
            table(header, tuning(scans.sound, TUNING, stores, arguments.repeats))
        if "series" in arguments.parts:
            header = ["model", "next scan", "iterations without", "iterations with", "time", "volumes apart"]
            rows = (
                row
                for model in ["exact", "local"]
                for row in series(scans, f"{TUNING} --model {model}", node_flags)
            )
            table([*header, "detail", "void"], rows)
        if "recall" in arguments.parts:
            table(["runs", "keys", "queries", "probes", "recall", "µs per query"], recall(scans, folder))


if __name__ == "__main__":
    main()
