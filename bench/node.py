"""The memory node's index beside faiss, and its speed over gRPC."""

import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import faiss
import numpy as np
from harness import CORES, EXAMPLES, Array, memory_node, output_of
from keys import Keys, keys_of_a_series, random_keys
from tables import Row, in_turn, ratio, typical
from workbench import Workbench

RECALL = 0.95
USUAL_PROBES = 16
# Below this, faiss cannot train lists.
FEWEST_KEYS_PER_LIST = 4

# From a count of probes to the seconds per query and each query's nearest key.
Search = Callable[[int], tuple[float, Array]]


def faiss_search(keys: Keys, lists: int) -> Search:
    """All the queries go in one call, so that faiss pays nothing for Python. One list is its exact search."""
    length = keys.held.shape[1]
    faiss.omp_set_num_threads(CORES)
    index: Any = faiss.IndexFlatL2(length)
    if lists > 1:
        index = faiss.IndexIVFFlat(index, length, lists)
        index.cp.min_points_per_centroid = FEWEST_KEYS_PER_LIST
        index.train(np.random.default_rng(0).permutation(keys.held)[: 40 * lists])
    index.add(keys.held)

    def search(probes: int) -> tuple[float, Array]:
        faiss.omp_set_num_threads(1)
        if lists > 1:
            index.nprobe = probes
        started = time.perf_counter()
        found = index.search(keys.queries, 1)[1][:, 0]
        return (time.perf_counter() - started) / len(found), found

    return search


@contextmanager
def lamino_search(keys: Keys, folder: Path) -> Iterator[Search]:
    command = [str(EXAMPLES / "time_index"), *keys.write(folder)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def search(probes: int) -> tuple[float, Array]:
            assert process.stdin and process.stdout
            print(probes, file=process.stdin, flush=True)
            seconds, *found = process.stdout.readline().split()
            return float(seconds), np.array(found, int)

        yield search


class Race:
    """Lamino's index against the fastest of faiss's."""

    def __init__(self, keys: Keys, bench: Workbench) -> None:
        self.keys = keys
        self.bench = bench
        self.nearest = self.distances(faiss.knn(keys.queries, keys.held, 1)[1][:, 0])

    def distances(self, found: Array) -> Array:
        return np.asarray(np.linalg.norm(self.keys.held[found] - self.keys.queries, axis=1))

    def recall(self, search: Search, probes: int) -> float:
        """A key that is as near but for rounding counts too."""
        return float(np.mean(self.distances(search(probes)[1]) <= 1.0001 * self.nearest))

    def fewest_probes(self, search: Search) -> int:
        too_few = 0
        enough = 1
        while self.recall(search, enough) < RECALL:
            too_few = enough
            enough *= 2
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if self.recall(search, middle) < RECALL:
                too_few = middle
            else:
                enough = middle
        return enough

    def figures(
        self,
        counts_of_lists: list[int],
    ) -> Row:
        """Both search the fewest lists that reach the recall."""
        peers = {lists: faiss_search(self.keys, lists) for lists in counts_of_lists}
        probes_of = {lists: self.fewest_probes(search) for lists, search in peers.items()}
        with lamino_search(self.keys, self.bench.folder) as search:
            probes = self.fewest_probes(search)
            recall = self.recall(search, probes)
            contenders: dict[int | str | None, Callable[[], tuple[float, Array]]] = {
                None: partial(search, probes)
            }
            contenders["usual"] = partial(search, USUAL_PROBES)
            contenders |= {lists: partial(peer, probes_of[lists]) for lists, peer in peers.items()}
            outcomes = in_turn(contenders, 2 * self.bench.rounds - 1)
        microseconds = {name: [1e6 * seconds for seconds, _ in rounds] for name, rounds in outcomes.items()}
        best = min(peers, key=lambda lists: median(microseconds[lists]))
        return {
            "keys": len(self.keys.held),
            "lists searched, at most": probes,
            "recall": f"{recall:.3f}",
            "µs per query": typical(microseconds[None]),
            f"µs with {USUAL_PROBES} lists": typical(microseconds["usual"]),
            "faiss: lists": best,
            "faiss: lists searched": probes_of[best],
            "faiss: recall": f"{self.recall(peers[best], probes_of[best]):.3f}",
            "faiss: µs": typical(microseconds[best]),
            **ratio("speed against faiss", microseconds[best], microseconds[None]),
        }


def usual_lists(count: int) -> list[int]:
    choices = [round(factor * count**0.5) for factor in (1, 2, 4)]
    return [lists for lists in choices if FEWEST_KEYS_PER_LIST * lists <= count]


def real_keys(bench: Workbench) -> Iterator[Row]:
    scans = bench.pick(10, 2)
    # Small tiles give a small plate about as many keys as one of 2048 columns has.
    plates = {"384 columns": (384, ""), "as at 2048 columns": (640, "--tile-size 64")}
    for name, (size, flags) in plates.items():
        queries, *states = keys_of_a_series(bench.folder, size, flags, scans + 1)
        for count in (1, scans):
            keys = Keys(np.concatenate(states[:count]), queries)
            figures = Race(keys, bench).figures([1, *usual_lists(len(keys.held))])
            yield {"plate": name, "stored scans": count, **figures}


def many_keys(bench: Workbench) -> Iterator[Row]:
    count = bench.keys or bench.pick(1_000_000, 50_000)
    yield Race(random_keys(count), bench).figures(usual_lists(count))


def searches(bench: Workbench) -> Iterator[Row]:
    files = random_keys(bench.pick(100_000, 10_000)).write(bench.folder)
    with memory_node() as address:
        lines = output_of(EXAMPLES / "time_node", address, *files, str(bench.rounds)).splitlines()
    rounds_of: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
    for clients, batch, *figures in map(str.split, lines):
        rounds_of[clients, batch].append([float(figure) for figure in figures])
    *_, lone_rates = zip(*rounds_of["1", "1"], strict=True)
    for (clients, batch), rounds in rounds_of.items():
        usual_latencies, long_latencies, rates = zip(*rounds, strict=True)
        yield {
            "clients": clients,
            "keys per request": batch,
            "median wait, ms": typical(usual_latencies),
            "99th percentile, ms": typical(long_latencies),
            "queries per second": typical(rates),
            **ratio("against the first row", rates, lone_rates),
        }


def values(bench: Workbench) -> Iterator[Row]:
    def rates_on_a_fresh_node() -> list[float]:
        with memory_node() as address:
            return [float(rate) for rate in output_of(EXAMPLES / "time_node", address).split()]

    inserts, fetches, bare = zip(*(rates_on_a_fresh_node() for _ in range(bench.rounds)), strict=True)
    for name, rates in {"insert": inserts, "fetch": fetches, "bare TCP": bare}.items():
        yield {"transfer": name, "GB/s": typical(rates), **ratio("share of bare TCP", rates, bare)}
