"""The speed of default runs beside the first release's."""

from collections.abc import Iterator
from functools import partial

from experiments import Experiment
from harness import BUILD, FIRST_RELEASE, release
from tables import Row, in_turn, ratio, typical, walls
from workbench import Workbench


def speed(bench: Workbench) -> Iterator[Row]:
    builds = {"first": release(FIRST_RELEASE), "now": BUILD / "lamino"}
    boards = [Experiment(size=bench.side(256, 64), is_wide=is_wide) for is_wide in (True, False)]
    bench.experiments.make(boards)
    for board in boards:
        contenders = {
            name: partial(bench.experiments.run, board, binary=path) for name, path in builds.items()
        }
        runs_of = in_turn(contenders, bench.rounds)
        for name, runs in runs_of.items():
            yield {
                "sample": board.name,
                "release": name,
                "seconds": typical(walls(runs)),
                **ratio("speed-up", walls(runs_of["first"]), walls(runs)),
                "peak memory, MiB": f"{runs[0]['peak'] / 2**20:.0f}",
                "detail": f"{runs[0]['detail']:.3f}",
                "error": f"{runs[0]['error']:.2f}",
            }
