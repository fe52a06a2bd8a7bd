"""The memory node's index beside faiss's IVFFlat, then its latency and throughput over gRPC."""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import faiss
import numpy as np
from harness import BUILD, CORES, Array, hardware, memory_node, table

DIM, QUERIES, RECALL, REPEATS = 60, 2000, 0.95, 5

# From a count of probes to the seconds per query and each query's nearest key.
Search = Callable[[int], tuple[float, Array]]


def make_keys(count: int) -> tuple[Array, Array]:
    """Keys and fresh queries from one distribution whose variance falls off, as that of real keys does."""
    rng = np.random.default_rng(0)
    mixing = (0.87 ** np.arange(DIM))[:, None] * np.linalg.qr(rng.standard_normal((DIM, DIM)))[0]
    points = rng.standard_normal((count + QUERIES, DIM), np.float32) @ mixing.astype(np.float32)
    return points[:count], points[count:]


def tune(search: Search, truth: Array) -> tuple[int, float, float]:
    """The fewest probes that reach the recall, that recall, and the best time."""
    low, high = 0, 1
    while np.mean(search(high)[1] == truth) < RECALL:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if np.mean(search(middle)[1] == truth) < RECALL else (low, middle)
    runs = [search(high) for _ in range(REPEATS)]
    return high, float(np.mean(runs[0][1] == truth)), min(seconds for seconds, _ in runs)


def faiss_search(keys: Array, queries: Array, lists: int) -> Search:
    """All the queries go in one call, so that faiss pays nothing for Python and finds its lists by GEMM."""
    faiss.omp_set_num_threads(CORES)
    index = faiss.IndexIVFFlat(faiss.IndexFlatL2(DIM), DIM, lists)
    index.train(keys[: 40 * lists])
    index.add(keys)
    faiss.omp_set_num_threads(1)

    def search(probes: int) -> tuple[float, Array]:
        index.nprobe, started = probes, time.perf_counter()
        found = index.search(queries, 1)[1][:, 0]
        return (time.perf_counter() - started) / len(queries), found

    return search


def our_search(process: subprocess.Popen[str], probes: int) -> tuple[float, Array]:
    assert process.stdin and process.stdout
    print(probes, file=process.stdin, flush=True)
    seconds, *found = process.stdout.readline().split()
    return float(seconds), np.array(found, int)


def measure(count: int) -> None:
    keys, queries = make_keys(count)
    print(f"\n{len(keys)} keys of {DIM} numbers")
    truth = faiss.knn(queries, keys, 1)[1][:, 0]
    with tempfile.TemporaryDirectory() as folder:
        files = [str(Path(folder, name)) for name in ("keys", "queries")]
        keys.tofile(files[0])
        queries.tofile(files[1])
        results = {
            f"faiss {faiss.__version__}, {lists} lists": tune(faiss_search(keys, queries, lists), truth)
            for lists in (round(factor * len(keys) ** 0.5) for factor in (1, 2, 4))
        }
        command = [str(BUILD / "examples" / "time_index"), *files, str(DIM)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
            results["Lamino"] = tune(partial(our_search, process), truth)
        rows = [
            (name, probes, f"{recall:.3f}", f"{1e6 * seconds:.0f}")
            for name, (probes, recall, seconds) in results.items()
        ]
        table(["index, one thread", "probes", "recall", "µs per query"], rows)
        with memory_node() as address:
            words = [address, *files, str(DIM), str(results["Lamino"][0])]
            print(subprocess.check_output([BUILD / "examples" / "time_node", *words], text=True), end="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=1_000_000)
    print(f"on {hardware()}")
    measure(parser.parse_args().keys)


if __name__ == "__main__":
    main()
