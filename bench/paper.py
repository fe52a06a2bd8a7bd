"""The paper's evaluation at sizes that one machine can run. It writes report.md and evaluation.png."""

import argparse
import tempfile
from pathlib import Path

import plots
from harness import BUILD
from main import measure
from tables import parse
from workbench import Workbench

SECTIONS = {
    "peers.normal": "One `L*L` against FINUFFT and ducc0",
    "peers.limits": "Against the limits of the machine",
    "peers.whole_runs": "Whole runs against ducc0",
    "ladder.rungs": "From the paper's solver to the default",
    "memo.runs": "Reuse inside the loop",
    "ladder.thresholds": "The threshold τ",
    "memo.chunk_costs": "Hits and misses",
    "memo.shared_caches": "Private and shared caches",
    "node.many_keys": "The index",
    "node.searches": "Searches over gRPC",
    "node.values": "Values over gRPC",
    "large.offload": "Offload",
    "large.sizes": "Size",
    "ranks.against_threads": "Ranks against threads",
    "ranks.memory": "The memory and traffic of ranks",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/run paper", description=__doc__)
    parser.add_argument("--full", action="store_true", help="at the sizes of the manual")
    parser.add_argument("--reference", type=Path, help="solve for boards; see docs/testing.md")
    parser.add_argument("-o", "--output", type=Path, default=Path("target/evaluation"), metavar="DIR")
    given = parser.parse_args()
    given.output.mkdir(parents=True, exist_ok=True)
    tables = {}
    with (
        tempfile.TemporaryDirectory(dir=BUILD.parent) as folder,
        (given.output / "report.md").open("w") as report,
    ):
        bench = Workbench(Path(folder), given.reference, is_quick=not given.full)
        print("# Evaluation\n\ndocs/evaluation.md explains the tables.\n", file=report)
        for name, title in SECTIONS.items():
            text = measure(name, bench)
            tables[name] = parse(text)
            print(f"## {title}\n\n{text}", flush=True)
            print(f"## {title}\n\n{text}", file=report, flush=True)
        plots.draw(given.output / "evaluation.png", tables)
        print("![The evaluation](evaluation.png)", file=report)


if __name__ == "__main__":
    main()
