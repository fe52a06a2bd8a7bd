"""A stated bound on memory holds for any input and any client, or the input is refused first."""

import json
import os
import re
import shutil
import struct
import threading
from pathlib import Path

import numpy as np
import pytest
from beamline import FBP
from faults import traced
from google.protobuf import message_factory
from node_client import MIB, Client, entry_id, pieces, refusal
from plates import grainy, write_scan
from services import STORES, memory_node, peak_resident, redis_server, value_store, wait_until
from support import GEOMETRY, peak_of, recon, without_privileges, write


def check_at_the_least_limit(words):
    """Follows the refusals up to a limit that is accepted. Every run must keep within its own."""
    limit = 30
    while True:
        peak, said = peak_of(f"{words} --memory-limit {limit}MiB", code=(0, 2))
        assert peak <= limit * MIB
        if "error" not in said:
            return
        wanted = int(re.search(r"at least (\d+)MiB", said)[1])
        assert wanted > limit
        limit = wanted


@pytest.mark.parametrize("command", ["demo", "demo --plate --size 128"])
def test_the_demos(command):
    check_at_the_least_limit(f"{command} -o demo --overwrite --threads 2")


def test_training_an_encoder(scan):
    check_at_the_least_limit("train-encoder scan.h5 --lamino-angle 20 -o encoder.bin --steps 2")


@pytest.mark.parametrize("command", ["align", "align --motion auto", "recon --auto --method fbp"])
def test_finding_the_geometry(command):
    write_scan(grainy(reach=40), size=96, rows=64, views=128)
    check_at_the_least_limit(f"{command} plate.h5 --threads 2")


def test_twenty_thousand_small_views(scan):
    views = np.tile(scan["data"][:, 6:30, 8:40], (334, 1, 1))
    flat = scan["data_white"][:1, 6:30, 8:40]
    write("scan.h5", data=views, data_white=flat, theta=np.arange(len(views)) * 6.0)
    check_at_the_least_limit("recon scan.h5 --lamino-angle 20 --method fbp --threads 1")


@pytest.mark.parametrize("flag", ["--angles", "--motion"])
@pytest.mark.parametrize("line", ["123.456\n", "1\n", "1,", "1 2\n", "a=1 ", '"'])
def test_a_table_of_any_length(scan, flag, line):
    for size in [8 * MIB, MIB, 100_000]:
        Path("log.txt").write_text(line * (size // len(line)))
        peak, said = peak_of(f"recon scan.h5 {FBP} {flag} log.txt --memory-limit 64MiB", code=2)
        assert peak <= 64 * MIB and "log.txt" in said


def fill(folder, runs):
    """Adds the entries that so many small runs would leave, and makes them the oldest."""
    with memory_node() as node:
        piece = Client(node).service.methods_by_name["Insert"].input_type
    entry_class = message_factory.GetMessageClass(piece.fields_by_name["entry"].message_type)
    rng = np.random.default_rng(0)
    for _ in range(runs):
        keys = [(rng.bytes(16), [0.0]) for _ in range(12)] + [
            (b"starts", key) for key in rng.random((8, 256))
        ]
        for scope, key in keys:
            message = entry_class(**pieces(key, b"", scope)[0]["entry"]).SerializeToString()
            path = Path(folder, f"values-v1/{entry_id(scope, key):016x}")
            path.write_bytes(b"LAMINOVAL\1" + struct.pack("<H", len(message)) + message)
            os.utime(path, (1, 1))


def test_a_memo_folder_that_has_grown_serves_its_newest_entries_within_the_limit(scan):
    run = f"scan.h5 {GEOMETRY} --threads 1 --memo-dir memo"
    limit = recon(run)[1]["estimated_bytes"] + 4 * MIB
    fill("memo", 1500)
    stored = set(Path("memo/values-v1").iterdir())
    peak, _ = peak_of(f"recon {run} --memory-limit {limit} --stats again.json")
    assert peak <= limit and json.loads(Path("again.json").read_text())["memo"]["bytes_fetched"] > 0
    assert stored <= set(Path("memo/values-v1").iterdir())

    assert recon(f"{run} --memory-limit {limit} --memo-dir-limit 30MiB")[1]["memo"]["bytes_fetched"] > 0
    assert sum(max(path.stat().st_size, 4096) for path in Path("memo/values-v1").iterdir()) < 30 * MIB


def test_an_entry_that_cannot_be_read_is_passed_over(scan):
    run = f"scan.h5 {GEOMETRY} --memo-dir memo"
    wanted = recon(run)[0]
    next(path for path in Path("memo/values-v1").iterdir() if path.is_file()).chmod(0)
    done = without_privileges(f"recon {run} -o again.npy")
    assert done.returncode == 0 and "warning" not in done.stderr
    assert np.array_equal(np.load("again.npy"), wanted)


def test_a_redis_key_of_another_type_is_forgotten():
    with redis_server() as redis:
        redis.ask("SET", f"lamino:v1:{1:016x}", "text")
        with memory_node(redis.flag) as node:
            assert node.status()["entries"] == 0 and redis.ask("DBSIZE") == ["0"]


def test_the_checks_of_a_series_grow_as_its_length(scan):
    def lookups(count):
        names = [shutil.copy("scan.h5", f"scan_{count}_{number}.h5") for number in range(count)]
        # The last output is taken, so the command ends when it has checked them all.
        Path(f"out_{count}").mkdir()
        Path(f"out_{count}", names[-1].replace(".h5", "_rec.h5")).write_text("mine")
        done, calls = traced(f"recon {' '.join(names)} {FBP} -o out_{count}", "--trace=%file")
        assert done.returncode == 2, done.stderr
        return len(calls)

    assert lookups(80) < 5 * lookups(20)


def slow_fetches(client):
    value = np.random.default_rng(0).bytes(8 * MIB)
    client.insert(pieces([1.0], value))
    name = client.search([1.0])[0].id
    fetches = [client.route("Fetch", "unary_stream")({"id": name}, timeout=120) for _ in range(64)]
    starts = [next(fetch).data for fetch in fetches]
    # The last one ends although the others hold all that they can get.
    assert starts[-1] + b"".join(piece.data for piece in fetches[-1]) == value
    for fetch in fetches:
        fetch.cancel()


def full_searches(client):
    keys = np.random.default_rng(0).random((32, 1024))
    client.insert(piece for key in keys for piece in pieces(key, note=bytes(4096)))
    request = {"queries": 256 * [{"scope": b"s", "key": keys[0], "neighbours": 16}]}
    for search in [client.route("Search").future(request, timeout=120) for _ in range(64)]:
        assert len(search.result().results) == 256


def a_million_queries(client):
    assert "0 to 256" in refusal(lambda: client.route("Search")(b"\n\0" * 1_000_000, timeout=60))


def stalled_uploads(client):
    go_on = threading.Event()
    value = bytes(2 * MIB)
    client.insert(pieces([1.0], value))
    begun = []

    def upload():
        first, *rest = pieces([1.0], value, size=MIB)
        yield first
        begun.append(1)
        go_on.wait(60)
        yield from rest

    calls = [client.route("Insert", "stream_unary").future(upload()) for _ in range(64)]
    wait_until(lambda: len(begun) == 64)
    go_on.set()
    assert [call.result().stored for call in calls] == [0] * 64


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("strain", [slow_fetches, full_searches, a_million_queries, stalled_uploads])
def test_one_connection_to_a_node(two_cores, store, strain):
    with value_store(store) as flags, memory_node(f"--capacity 12MiB {flags}") as node:
        strain(Client(node))
        assert peak_resident(node) <= (1.15 * 12 + 32 + 16) * MIB


def test_each_further_connection_takes_no_more_than_its_share(two_cores):
    with memory_node("--capacity 12MiB") as node:
        Client(node).insert(pieces([1.0], bytes(8 * MIB)))
        clients = [Client(node) for _ in range(8)]
        name = clients[0].search([1.0])[0].id
        before = peak_resident(node)
        fetches = [
            client.route("Fetch", "unary_stream")({"id": name}) for client in clients for _ in range(64)
        ]
        assert all(next(fetch).data for fetch in fetches)
        assert peak_resident(node) - before <= 16 * MIB * len(clients)
