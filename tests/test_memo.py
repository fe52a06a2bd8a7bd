"""Memoized runs give the exact run's volume, whatever happens to their memory nodes."""

import json
import signal
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from gate import held
from services import (
    STORES,
    connections_to,
    free_port,
    make_certificate,
    memory_node,
    proxy,
    redis_server,
    value_store,
    wait_until,
)
from support import BALLS, GEOMETRY, distance, lamino, raw_scan, read, recon, write

# Reuse inside the loop needs CG steps, so the runs without it take them too.
RUN = f"scan.h5 {GEOMETRY} --iterations 40 --inner 2"
PAPER = f"scan.h5 {GEOMETRY} --iterations 40 --preconditioner off"
# A τ of its own asks for reuse inside the loop, which keeps the node busy.
LONG = f"scan.h5 {GEOMETRY} --iterations 300 --tau 0.94"


def check(run, flags):
    """Runs with and without `flags`, and gives the memo's statistics and the warnings."""
    wanted, _ = recon(run)
    found, stats = recon(f"{run} {flags}")
    assert distance(found, wanted) < 0.01
    return stats["memo"], stats["warnings"]


@pytest.fixture(params=STORES)
def node(request):
    with value_store(request.param) as flags, memory_node(flags) as node:
        yield node


@pytest.mark.parametrize("encoder", ["sketch", "cnn"])
@pytest.mark.parametrize("pipeline", ["plain", "cancelled", "convolution"])
def test_combine_saves_work_in_every_pipeline(scan, pipeline, encoder):
    run = f"{PAPER} --pipeline {pipeline}"
    everything = recon(run)[1]["memo"]["computed"]
    memo, _ = check(run, f"--memo local --memo-encoder {encoder}")
    assert memo["computed"] < 0.7 * everything <= 0.7 * (memo["computed"] + memo["cache_hits"])
    assert memo["store_hits"] == 0 and 0 < max(memo["drift"]) < 1


@pytest.mark.parametrize("encoder", ["sketch", "cnn"])
@pytest.mark.parametrize("pipeline", ["plain", "cancelled", "convolution"])
def test_the_papers_rule_is_kept_safe_by_the_guard(scan, pipeline, encoder):
    run = f"scan.h5 {GEOMETRY} --iterations 120 --preconditioner off --pipeline {pipeline}"
    memo, _ = check(run, f"--memo local --memo-reuse nearest --tau 0.8 --memo-encoder {encoder}")
    assert memo["cache_hits"] > 0 and memo["final_tau"] != 0.8


def test_no_hit_changes_no_bit(scan):
    wanted, _ = recon(RUN)
    for flags in ["--tau 1", "--memo-cache 0"]:
        found, stats = recon(f"{RUN} --memo local {flags}")
        assert np.array_equal(found, wanted) and stats["memo"]["cache_hits"] == 0


def test_the_caches_keep_to_their_budget(scan):
    free, _ = check(PAPER, "--memo local")
    tight, _ = check(PAPER, "--memo local --memo-cache 1MiB")
    assert 0.9 * 2**20 < tight["cache_bytes"] <= 2**20 < free["cache_bytes"]


@pytest.mark.parametrize("encoder", ["sketch", "cnn"])
def test_a_node_serves_this_run_and_the_next_but_not_another_geometry(scan, node, encoder):
    flags = f"--memo {node.address} --memo-encoder {encoder}"
    first, warnings = check(PAPER, flags)
    again, _ = check(PAPER, flags)
    assert first["store_hits"] > 0 and again["computed"] < first["computed"] and not warnings

    # With no private cache and one step, any hit would be another run's value.
    one_step = f"--iterations 1 --inner 1 --memo-cache 0 --tau 0 {flags}"
    twice = [recon(f"scan.h5 {GEOMETRY} {one_step} --tau 0.999")[1] for _ in range(2)]
    assert twice[1]["memo"]["store_hits"] > 0
    for other in ["--lamino-angle 20.01 --rotation-axis 24.5", "--lamino-angle 20 --rotation-axis 24.4"]:
        memo = recon(f"scan.h5 {other} {one_step}")[1]["memo"]
        assert memo["store_hits"] == memo["kernels_fetched"] == 0


@pytest.mark.parametrize("shape", ["40,48,48", "9,48,48"])
def test_kernels_that_are_slow_to_compute_are_fetched(node, shape):
    write("scan.h5", **raw_scan(views=6000))
    run = f"scan.h5 {GEOMETRY} --iterations 2 --shape {shape} --pad none --tau 1 --memo {node.address}"
    (computed, first), (fetched, second) = recon(run), recon(run)
    assert first["memo"]["kernels_fetched"] == 0 < second["memo"]["kernels_fetched"]
    assert np.array_equal(computed, fetched)


@pytest.mark.parametrize(
    ("flags", "counts"),
    [
        ("", [1, 2, 3, 4, 5, 6, 8, 13]),
        ("--memo-reuse nearest --inner 2", [1, 3, 5]),
        ("--preconditioner off", [3, 8]),
    ],
)
def test_a_defect_of_one_scan_leaves_no_ghost_in_the_next(flags, counts):
    write("flawed.h5", **raw_scan(balls=[*BALLS, ((0, -2, -12), 1.5, 0.03)]))
    write("sound.h5", **raw_scan())
    for iterations in counts:
        run = f"{GEOMETRY} --alpha 0.01 --pad none --iterations {iterations} {flags}"
        sound, _ = recon(f"sound.h5 {run}")
        around = np.s_[sound.shape[0] // 2 - 3 : sound.shape[0] // 2 + 4, 22:29, 9:16]
        defect = (recon(f"flawed.h5 {run}")[0] - sound)[around]
        with memory_node() as node:
            recon(f"flawed.h5 {run} --memo {node.address}")
            assert node.status()["inserts"] > 0
            after, _ = recon(f"sound.h5 {run} --memo {node.address}")
        ghost = np.vdot((after - sound)[around], defect) / np.vdot(defect, defect)
        assert abs(ghost) < 0.03, iterations


def test_scopes_are_shared_among_nodes_and_stay_put_when_one_goes(scan):
    with memory_node() as a, memory_node() as b:
        first, _ = check(PAPER, f"--memo {a.address},{b.address}")
        scopes = [a.status()["scopes"], b.status()["scopes"]]
        with memory_node() as only:
            recon(f"{PAPER} --memo {only.address}")
            assert min(scopes) > 0 and sum(scopes) == only.status()["scopes"]
        again, _ = check(PAPER, f"--memo {b.address}")
        assert again["computed"] < first["computed"]


@pytest.mark.parametrize("store", ["disk", "redis"])
def test_a_restarted_node_serves_what_its_store_kept(scan, store):
    with value_store(store) as flags:
        with memory_node(flags) as node:
            first, _ = check(PAPER, f"--memo {node.address}")
            entries = node.status()["entries"]
        with memory_node(flags) as node:
            assert node.status()["entries"] == entries > 0
            assert check(PAPER, f"--memo {node.address}")[0]["computed"] < first["computed"]


def test_an_absent_node_gives_one_warning(scan):
    memo, warnings = check(RUN, f"--memo 127.0.0.1:{free_port()}")
    assert memo["store_hits"] == 0 and len(warnings) == 1 and "refused" in warnings[0]


@contextmanager
def long_run(address):
    """A run that the block holds and meddles with, and that must then end well with one warning."""
    with held(f"recon {LONG} --memo {address} -o long.h5 --stats long.json --quiet") as run:
        yield run.gate
        assert run.finish().count("warning") == 1
    assert distance(read("long.h5"), recon(LONG)[0]) < 0.01
    assert address in json.loads(Path("long.json").read_text())["warnings"][0]


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM], ids=lambda fate: fate.name)
def test_a_node_that_stops_mid_run(scan, fate):
    with memory_node() as node, long_run(node.address) as gate:
        gate.hold_when(lambda: node.status()["queries"] > 0)
        node.process.send_signal(fate)
        if fate != signal.SIGSTOP:
            node.process.wait(60)


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=lambda fate: fate.name)
def test_a_redis_that_stops_mid_run(scan, fate):
    with redis_server() as redis, memory_node(redis.flag) as node:
        with long_run(node.address) as gate:
            # With entries to lose, their loss shows when the node has found the new Redis.
            gate.hold_when(lambda: node.status()["entries"] > 0)
            redis.process.send_signal(fate)
        redis.process.kill()
        redis.process.wait()
        with redis_server(port=redis.port):
            wait_until(lambda: node.status()["entries"] == 0)
            assert check(PAPER, f"--memo {node.address}")[0]["store_hits"] > 0


def test_a_node_that_comes_late_is_used(scan):
    address = f"127.0.0.1:{free_port()}"
    with ExitStack() as stack, long_run(address) as gate:
        node = stack.enter_context(memory_node(address=address))
        # The run has missed the node, and keeps asking for it while it is held.
        wait_until(lambda: connections_to(address) == 2)
        gate.hold_when(lambda: node.status()["inserts"] > 0)


def test_a_slow_node(scan):
    with memory_node() as node, proxy(node, lambda data: time.sleep(0.4) or data) as address:
        memo, warnings = check(PAPER, f"--memo {address}")
    assert memo["store_hits"] == 0 and len(warnings) == 1


def test_values_damaged_on_the_way_are_never_used(scan):
    def flip(data):
        # The first reply this long is the overview.
        return data[:12000] + bytes([data[12000] ^ 1]) + data[12001:] if 16384 <= len(data) else data

    with memory_node() as node:
        recon(f"{RUN} --memo {node.address}")
        with proxy(node, flip) as address:
            _, warnings = check(RUN, f"--memo {address}")
    assert len(warnings) == 1 and "damaged" in warnings[0]


def test_values_damaged_in_redis_are_never_used(scan):
    with redis_server() as redis, memory_node(redis.flag) as node:
        recon(f"{RUN} --memo {node.address}")
        redis.ask(
            "EVAL",
            "for _, key in ipairs(redis.call('KEYS', '*')) do redis.call('HSET', key, 0, 'junk') end",
            "0",
        )
        _, warnings = check(RUN, f"--memo {node.address}")
        assert len(warnings) == 1 and "damaged" in warnings[0] and node.status()["lost"] > 0


@pytest.mark.parametrize("capacity", [1000, 2**20])
def test_a_full_node(scan, capacity):
    with memory_node(f"--capacity {capacity}") as node:
        _, warnings = check(PAPER, f"--memo {node.address}")
        status = node.status()
    assert status["bytes"] <= capacity and (status["evictions"] > 0) == (capacity > 1000) == (not warnings)


def test_a_full_redis_gives_one_warning(scan):
    with redis_server("--maxmemory 4mb") as redis, memory_node(redis.flag) as node:
        _, warnings = check(PAPER, f"--memo {node.address}")
        assert len(warnings) == 1 and "Redis is full" in warnings[0]
        wait_until(lambda: [str(node.status()["entries"])] == redis.ask("DBSIZE"))


def test_what_redis_evicts_is_counted_and_computed_again(scan):
    evicting = "--maxmemory 4mb --maxmemory-policy allkeys-lru"
    with redis_server(evicting) as redis, memory_node(redis.flag) as node:
        check(PAPER, f"--memo {node.address}")
        # Which values it evicts is left to chance, until it has no room for any.
        redis.ask("CONFIG", "SET", "maxmemory", "1")
        wait_until(lambda: redis.ask("DBSIZE") == ["0"])
        redis.ask("CONFIG", "SET", "maxmemory", "0")
        wait_until(lambda: node.status()["entries"] == 0)
        status = node.status()
        assert status["lost"] == status["inserts"] > 0 and status["evictions"] == 0
        memo, warnings = check(PAPER, f"--memo {node.address}")
        assert memo["reused"] == [] and warnings == [] and node.status()["entries"] > 0


def test_tokens_and_tls(scan, monkeypatch):
    Path("token").write_text("sesame\n")
    Path("wrong").write_text("wrong\n")
    make_certificate()
    with memory_node("--token-file token --tls-cert cert.pem --tls-key key.pem") as node:
        for flags, cause in [
            ("--tls-ca cert.pem --token-file wrong", "token"),
            ("--tls-ca cert.pem", "token"),
            ("--token-file token", "--tls-ca"),
        ]:
            memo, warnings = check(PAPER, f"--memo {node.address} {flags}")
            assert memo["store_hits"] == 0 and len(warnings) == 1 and cause in warnings[0]
            lamino(f"memo status {node.address} {flags}", code=1)
        monkeypatch.setenv("LAMINO_TOKEN", "sesame")
        memo, warnings = check(PAPER, f"--memo {node.address} --tls-ca cert.pem")
        assert memo["store_hits"] > 0 and not warnings and "sesame" not in Path("out.json").read_text()


def test_trained_weights_are_used(scan):
    report = lamino(f"train-encoder scan.h5 {GEOMETRY} --steps 200 -o mine.bin").stdout.split()
    assert float(report[-2]) < 0.5 * float(report[-4])
    assert check(PAPER, "--memo local --memo-encoder cnn --memo-weights mine.bin")[0]["cache_hits"] > 0
    Path("cut.bin").write_bytes(Path("mine.bin").read_bytes()[:-1])
    assert (
        "truncated"
        in lamino(f"recon {RUN} --memo local --memo-encoder cnn --memo-weights cut.bin", code=2).stderr
    )


@pytest.mark.parametrize(
    "flags",
    ["--memo on", "--memo 127.0.0.1", "--memo http://127.0.0.1:1", "--memo 127.0.0.1:1,", "--tau 1.5"],
)
def test_bad_flags(scan, flags):
    assert flags.split()[0] in lamino(f"recon {RUN} {flags}", code=2).stderr
