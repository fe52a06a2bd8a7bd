"""The exact model, file to file, against a build of the released commit."""

import argparse
import statistics
import tempfile
from pathlib import Path

from harness import RELEASE, Run, Scans, build_release, hardware, table

# The options of the scan, and those that both the scan and the reconstruction need.
BOARDS = [
    ("--size 128", "--lamino-angle 20 --rotation-axis 66.5"),
    ("--size 128 --seed 21", "--lamino-angle 25"),
    ("--size 96 --photons 100 --seed 22", "--lamino-angle 20"),
    ("--size 112 --photons 800 --seed 23", "--lamino-angle -30"),
    ("--size 96 --photons 50000 --seed 24", "--lamino-angle 10"),
    ("--size 128 --views 36 --seed 25", "--lamino-angle 20"),
    ("--size 61 --views 360 --seed 26", "--lamino-angle 45"),
    ("--size 160 --rows 112 --seed 27", "--lamino-angle 15"),
]
SECTIONS = [
    ("--size 96 --volume cement", "--lamino-angle 20"),
    ("--size 96 --volume nerve", "--lamino-angle 30"),
    ("--size 96 --turn 180 --volume cement", "--lamino-angle 20"),
    ("--size 96 --turn 180 --volume nerve", "--lamino-angle 30"),
]
WIDE = [
    ("--size 96 --rows 72 --spread 4 --views 24 --seed 5", "--lamino-angle 30"),
    ("--size 96 --rows 72 --spread 4 --views 30 --volume cement", "--lamino-angle 20"),
    ("--size 96 --rows 72 --spread 4 --turn 180 --seed 6", "--lamino-angle 20"),
    ("--size 96 --rows 72 --spread 4 --turn 180 --volume nerve", "--lamino-angle 30"),
]
FILTERS = ["ramp", "shepp", "hann", "parzen"]


class Benchmark:
    def __init__(self, scans: Scans, released: Path, repeats: int) -> None:
        self.run = scans.run
        self.released = released
        self.repeats = repeats

    def speed(self) -> None:
        """The two builds take turns."""
        scan = "--size 256", "--lamino-angle 20"
        runs: dict[str, list[Run]] = {RELEASE: [], "now": []}
        for _ in range(self.repeats):
            runs[RELEASE].append(self.run(*scan, binary=self.released))
            runs["now"].append(self.run(*scan))
        rows = []
        for name, repeats in runs.items():
            seconds = [run["wall"] for run in repeats]
            times = [f"{figure(seconds):.1f}" for figure in (statistics.median, min, max)]
            run = repeats[0]
            rows.append(
                [name, *times, run["iterations"], f"{run['peak'] / 2**20:.0f}", f"{run['detail']:.3f}"]
            )
        table(["build", "seconds", "least", "most", "iterations", "peak MiB", "detail"], rows)

    def quality(self) -> None:
        def row(options: str, geometry: str) -> list[object]:
            old = self.run(options, geometry, binary=self.released)
            new = self.run(options, geometry)
            fbp = max(
                self.run(options, geometry, f"--method fbp --fbp-filter {name}")["detail"] for name in FILTERS
            )
            details = [f"{detail:.3f}" for detail in (new["detail"], old["detail"], fbp)]
            return [
                f"`{options} {geometry}`",
                new["iterations"],
                *details,
                f"{new['error']:.2f}",
                f"{old['error']:.2f}",
            ]

        header = [
            "scan",
            "iterations",
            "detail",
            f"detail, {RELEASE}",
            "detail, FBP",
            "error",
            f"error, {RELEASE}",
        ]
        table(header, (row(*scan) for scan in BOARDS + SECTIONS + WIDE))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, required=True, help="see docs/testing.md")
    parser.add_argument("--released", type=Path, help=f"the lamino of {RELEASE}; built here by default")
    parser.add_argument("--folder", type=Path, help="where the scans are kept between runs")
    parser.add_argument("--parts", default="speed,quality")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.folder or Path(temporary)
        released = arguments.released or build_release()
        benchmark = Benchmark(Scans(arguments.reference, folder), released, arguments.repeats)
        for part in arguments.parts.split(","):
            getattr(benchmark, part)()


if __name__ == "__main__":
    main()
