"""The memory node's routes and limits, in each of its stores."""

import itertools
import os
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from node_client import MIB, Client, pieces, refusal, start_upload
from services import (
    STORES,
    memory_node,
    peak_resident,
    redis_server,
    value_store,
    wait_until,
)

# What docs/memory-node.md allows beyond the capacity, on two cores with two busy connections.
OVERHEAD = (32 + 2 * 16) * MIB


pytestmark = pytest.mark.usefixtures("two_cores")


@pytest.fixture(params=STORES)
def client(request):
    with (
        value_store(request.param) as flags,
        memory_node(f"--capacity 40MiB --max-value 30MiB {flags}") as node,
    ):
        yield Client(node)


def test_values_of_any_size_come_back_whole(client):
    for number, size in enumerate([0, 1, MIB, MIB + 1, 25 * MIB + 3]):
        value = os.urandom(size)
        assert client.insert(pieces([number], value, note=b"n") * 2) == 1
        [match] = client.search([number + 0.25])
        assert (match.distance, match.entry.note, client.fetch(match.id)) == (0.0625, b"n", value)
    assert "NOT_FOUND" in refusal(lambda: client.fetch(1))


def test_search_is_exact_while_small_and_keeps_to_its_scope(client):
    keys = np.random.default_rng(0).standard_normal((300, 60), np.float32)
    client.insert(
        piece for number, key in enumerate(keys) for piece in pieces(list(key), scope=b"ab"[number % 2 :][:1])
    )
    for sign, either in [(1, False), (-1, True)]:
        found = client.search(list(sign * keys[7]), b"a", neighbours=5, either_sign=either)
        distances = ((keys[::2] - keys[7]) ** 2).sum(1)
        wanted = np.minimum(distances, ((keys[::2] + keys[7]) ** 2).sum(1)) if either else distances
        assert [match.distance for match in found] == pytest.approx(np.sort(wanted)[:5], rel=1e-5)
    assert client.route("DropScope")({"scope": b"a"}).dropped == 150
    assert not client.search(list(keys[0]), b"a") and client.search(list(keys[1]), b"b")[0].distance == 0


def test_a_batch_on_a_trained_index():
    with memory_node() as node:
        client, keys = Client(node), np.random.default_rng(0).standard_normal((9000, 20), np.float32).tolist()
        client.insert(piece for key in keys for piece in pieces(key))
        wait_until(lambda: client.route("Stats")({}).training == 0)
        results = client.route("Search")(
            {"queries": [{"scope": b"s", "key": key} for key in keys[::40]]}
        ).results
        assert [list(result.matches[0].entry.key) for result in results] == keys[::40]


def test_the_capacity_holds_and_the_oldest_go(client):
    for number in range(60):
        client.insert(pieces([number], bytes([number]) * 4 * MIB))
    status = client.node.status()
    assert (status["entries"], status["evictions"]) == (9, 51) and status["bytes"] <= 40 * MIB
    assert client.fetch(client.search([0])[0].id) == bytes([51]) * 4 * MIB
    assert peak_resident(client.node) < 1.15 * 40 * MIB + OVERHEAD


def test_resident_memory_follows_the_capacity_as_sizes_change():
    capacity = 200 * MIB
    rng = np.random.default_rng(0)
    filler = bytes(9 * MIB)
    with memory_node(f"--capacity {capacity}") as node:
        clients = [Client(node), Client(node)]
        numbers = itertools.count()

        def fill(client, sizes):
            values = (filler[:size] for size in sizes)
            return client.insert(
                piece for value in values for piece in pieces([next(numbers)], value, size=MIB)
            )

        kept = []
        for typical in [66_000, 6 * MIB, 270_000, 1_100_000, 140_000, 3 * MIB]:
            sizes = (typical * rng.uniform(1, 1.2, (2, capacity // typical // 3))).astype(int)
            with ThreadPoolExecutor() as pool:
                assert sum(pool.map(fill, clients, sizes)) == sizes.size
            # Values that stay in use are scattered among those that go.
            if not kept:
                kept = [clients[0].search([number])[0].id for number in range(0, sizes.size, 16)]
            assert all(clients[0].fetch(name) for name in kept)
        assert node.status()["bytes"] > 0.95 * capacity
        assert peak_resident(node) < 1.15 * capacity + OVERHEAD


def test_the_largest_search_fits_a_stock_client():
    keys = np.random.default_rng(0).standard_normal((16, 1024), np.float32).tolist()
    with memory_node() as node:
        client = Client(node)
        client.insert(piece for key in keys for piece in pieces(key, scope=b"s" * 64, note=b"n" * 4096))
        queries = [{"scope": b"s" * 64, "key": key, "neighbours": 16} for key in keys]
        reply, call = client.route("Search").with_call({"queries": queries * 16})
        assert [list(result.matches[0].entry.key) for result in reply.results] == keys * 16
        omitted = int(dict(call.initial_metadata())["lamino-omitted-matches"])
        assert omitted + sum(len(result.matches) for result in reply.results) == 256 * 16
        assert all(
            len(result.matches) == 16 for result in client.route("Search")({"queries": queries}).results
        )


def test_malformed_and_oversized_requests_change_nothing(client):
    client.insert(pieces([1.0]))
    before, search = client.node.status()["bytes"], client.route("Search")
    for call, wanted in [
        (lambda: client.search([]), "numbers in the key: 0"),
        (lambda: client.search([0.0] * 1025), "1 to 1024"),
        (lambda: client.search([1.0, 2.0]), "those of its scope have 1"),
        (lambda: client.search([float("nan")]), "NaN"),
        (lambda: client.search([1.0], b""), "scope"),
        (lambda: client.search([1.0], neighbours=17), "0 to 16"),
        (lambda: search({"queries": [{"scope": b"s", "key": [1.0]}] * 257}), "0 to 256"),
        (lambda: search(b"\xff" * 40), "decode"),
        (lambda: search(b"\0" * 3 * MIB), "too large"),
        (lambda: client.insert([{"data": b"x"}]), "must start with its entry"),
        (lambda: client.insert(pieces([2.0], checksum=5)), "DATA_LOSS"),
        (lambda: client.insert(pieces([2.0], b"x" * 3 * MIB)[:-1]), "shorter"),
        (lambda: client.insert([pieces([2.0])[0] | {"data": b"xx"}]), "longer"),
        (
            lambda: client.insert([{"entry": pieces([2.0])[0]["entry"] | {"size": 2**63}}]),
            "bytes in the value",
        ),
        (lambda: client.insert(pieces([2.0], b"x" * (MIB + 1), size=2 * MIB)), "bytes in a piece"),
        (lambda: client.insert(pieces([2.0], note=b"n" * 4097)), "note"),
        (lambda: client.insert(pieces([2.0], scope=b"s" * 65)), "scope"),
        (lambda: client.insert(pieces([2.0, 3.0])), "its scope"),
    ]:
        assert wanted in refusal(call)
    host, port = client.node.address.split(":")
    with socket.create_connection((host, int(port))) as raw:
        raw.sendall(b"this is not HTTP/2\r\n" * 100)
    assert client.node.status()["bytes"] == before and client.fetch(client.search([1.0])[0].id) == b"v"


def test_an_abandoned_upload_gives_back_its_room(client):
    call, gate = start_upload(client, bytes(20 * MIB))
    assert "RESOURCE_EXHAUSTED" in refusal(lambda: client.insert(pieces([2.0], bytes(25 * MIB))))
    call.cancel()
    gate.put(None)
    wait_until(lambda: client.node.status()["bytes"] == 0)


def test_sigterm_lets_an_upload_finish():
    with redis_server() as redis:
        with memory_node(redis.flag) as node:
            client = Client(node)
            call, gate = start_upload(client, bytes(2 * MIB))
            watch = health_pb2_grpc.HealthStub(client.channel).Watch(
                health_pb2.HealthCheckRequest(), timeout=30
            )
            assert next(watch).status == health_pb2.HealthCheckResponse.SERVING
            node.process.terminate()
            assert next(watch).status == health_pb2.HealthCheckResponse.NOT_SERVING
            watch.cancel()
            gate.put(None)
            assert call.result(timeout=30).stored == 1 and node.process.wait(timeout=30) == 0
        with memory_node(redis.flag) as node:
            assert node.status()["entries"] == 1
