"""Wide plates, file to file, against a build of the released commit."""

import argparse
import tempfile
from pathlib import Path

import h5py
import numpy as np
from harness import (
    BUILD,
    RELEASE,
    Run,
    Scans,
    allow_ranks_on_this_host,
    build_release,
    demo_plate,
    hardware,
    recon,
    table,
)
from ranks import ranks_against_threads

# The tilt and the other flags of make_scan.py. Samples that are no board are sections of measured volumes.
SCANS = {
    "c20": (20, "--size 96 --rows 72 --views 128 --volume cement"),
    "n30": (30, "--size 96 --rows 72 --views 128 --volume nerve"),
    "b30": (30, "--size 96 --rows 72 --views 128 --seed 5"),
    "b20n": (20, "--size 96 --rows 72 --views 128 --seed 6 --photons 300"),
    "c35n": (35, "--size 80 --views 100 --seed 2 --photons 300 --volume cement"),
    "n15q": (15, "--size 128 --rows 80 --views 128 --seed 3 --photons 50000 --volume nerve"),
    "n25n": (25, "--size 128 --rows 96 --views 96 --seed 4 --photons 1000 --volume nerve"),
    "b45": (45, "--size 128 --views 160 --seed 7"),
    "b10q": (-12, "--size 128 --rows 80 --views 128 --seed 8 --photons 50000"),
    "b25h": (25, "--size 64 --views 96 --seed 9 --height 6 --photons 2000"),
    "p256": (20, "--size 256"),
}
LARGE = "--size 2048 --rows 1024 --views 1500 --thickness 500"
REPEATS = 5


def slab_voxels(run: Run) -> int:
    first, last = run["slab"]
    return int((last - first + 1) * run["shape"][1] * run["shape"][2])


def score_by_slices(result: Path, truth: Path) -> tuple[float, float]:
    """The detail and the error of docs/testing.md, for volumes too large to hold."""
    sums = np.zeros(5)
    with h5py.File(result) as found_file, h5py.File(truth) as wanted_file:
        found, wanted = found_file["exchange/data"], wanted_file["exchange/data"]
        places = np.arange(wanted.shape[1]) - wanted.shape[1] / 2
        seen = np.hypot(places[:, None], places) < 0.45 * len(places)
        for z in range(len(wanted)):
            a, b = found[z + len(found) // 2 - len(wanted) // 2], wanted[z]
            inner_a, inner_b = a[seen] - a[seen].mean(), b[seen] - b[seen].mean()
            products = [inner_a * inner_b, inner_a**2, inner_b**2, (a - b) ** 2, b**2]
            sums += [product.sum(dtype=np.float64) for product in products]
    return sums[0] / np.sqrt(sums[1] * sums[2]), np.sqrt(sums[3] / sums[4])


class Benchmark:
    def __init__(self, reference: Path, folder: Path, released: Path | None) -> None:
        self.scans = Scans(reference, folder)
        self.folder = folder
        self.released = released

    def run(self, name: str, flags: str = "", ranks: int = 0, old: bool = False) -> Run:
        """The statistics of a run with its score."""
        tilt, making = SCANS[name]
        if old:
            self.released = self.released or build_release()
        binary = self.released if old else None
        return self.scans.run(f"{making} --spread 4", f"--lamino-angle {tilt}", flags, ranks, binary)

    def typical(self, flags: str = "") -> Run:
        return sorted((self.run("p256", flags) for _ in range(REPEATS)), key=lambda run: run["wall"])[
            REPEATS // 2
        ]

    def speed(self) -> None:
        runs = {RELEASE: self.run("p256", old=True), "now": self.typical()}
        rows = [
            [
                name,
                f"{run['wall']:.2f}",
                f"{run['peak'] / 2**20:.0f}",
                f"{run['detail']:.3f}",
                f"{run['error']:.2f}",
            ]
            for name, run in runs.items()
        ]
        table(["build", "seconds", "peak MiB", "detail", "error"], rows)

    def quality(self) -> None:
        def row(name: str) -> list[object]:
            old, new = self.run(name, old=True), self.run(name)
            scores = [
                f"{old['detail']:.3f}",
                f"{new['detail']:.3f}",
                f"{old['error']:.2f}",
                f"{new['error']:.2f}",
            ]
            return [f"`{SCANS[name][1]}`", f"{SCANS[name][0]}°", *scores]

        header = ["scan", "tilt", f"detail, {RELEASE}", "detail", f"error, {RELEASE}", "error"]
        table(header, map(row, [name for name in SCANS if name != "p256"]))

    def tiles(self) -> None:
        runs = [self.run("p256", flags) for flags in ["--tile-size 512", "", "--tile-size 96"]]
        table(["tiles", "detail"], [[run["tiles"], f"{run['detail']:.4f}"] for run in runs])

    def ranks(self) -> None:
        allow_ranks_on_this_host()
        scans = {
            256: self.scans.paths("--size 256 --spread 4", "--lamino-angle 20")[0],
            512: demo_plate(self.folder / "middle", "--size 512"),
        }
        for columns, scan in scans.items():
            ranks_against_threads(f"{columns} columns", scan, "--lamino-angle 20 --device cpu", REPEATS)

    def large(self) -> None:
        folder = self.folder / "large"
        demo_plate(folder, LARGE)
        small = self.typical()
        large = recon(folder / "scan.h5", "--lamino-angle 20 --device cpu --memory-limit 20GiB")
        small["scores"] = small["detail"], small["error"]
        large["scores"] = score_by_slices(folder / "out.h5", folder / "truth.h5")
        rows = [
            [
                run["shape"][2],
                f"{run['wall']:.1f}",
                f"{1e9 * run['wall'] / slab_voxels(run):.0f}",
                f"{run['peak'] / 2**30:.2f}",
                "yes" if run["converged"] else "no",
                *(f"{score:.3f}" for score in run["scores"]),
            ]
            for run in (small, large)
        ]
        table(["columns", "seconds", "ns per slab voxel", "peak GiB", "converged", "detail", "error"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, required=True, help="see docs/testing.md")
    parser.add_argument("--released", type=Path, help=f"the lamino of {RELEASE}; built here by default")
    parser.add_argument("--folder", type=Path, help="where the scans are kept between runs")
    parser.add_argument(
        "--parts", default="speed,quality,tiles,ranks", help="of these and large, which needs 45 GB"
    )
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory(dir=BUILD.parent) as temporary:
        benchmark = Benchmark(arguments.reference, arguments.folder or Path(temporary), arguments.released)
        for part in arguments.parts.split(","):
            getattr(benchmark, part)()


if __name__ == "__main__":
    main()
