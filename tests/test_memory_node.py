"""The memory node through another gRPC implementation, which learns the messages by reflection."""

import os
import queue
import socket
import struct
import subprocess
import urllib.error
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import grpc
import numpy as np
import pytest
import xxhash
from google.protobuf import descriptor_pool, message_factory
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from services import SERVER, free_port, memory_node, redis_server, wait_until

MIB = 2**20


def connect(node):
    return grpc.insecure_channel(
        node.address, [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    )


class Client:
    def __init__(self, node):
        self.node, self.channel = node, connect(node)
        self.pool = descriptor_pool.DescriptorPool(ProtoReflectionDescriptorDatabase(self.channel))
        self.service = self.pool.FindServiceByName("lamino.memo.v1.Memo")

    def route(self, name, kind="unary_unary"):
        method = self.service.methods_by_name[name]
        request, reply = (
            message_factory.GetMessageClass(end) for end in (method.input_type, method.output_type)
        )

        def encode(fields):
            return fields if isinstance(fields, bytes) else request(**fields).SerializeToString()

        return getattr(self.channel, kind)(f"/{self.service.full_name}/{name}", encode, reply.FromString)

    def insert(self, pieces):
        return self.route("Insert", "stream_unary")(iter(pieces), timeout=60).stored

    def search(self, key, scope=b"s", **more):
        reply = self.route("Search")({"queries": [{"scope": scope, "key": key, **more}]}, timeout=10)
        return reply.results[0].matches

    def fetch(self, name):
        return b"".join(piece.data for piece in self.route("Fetch", "unary_stream")({"id": name}, timeout=60))


def pieces(key, value=b"v", scope=b"s", note=b"", size=700_000, **changes):
    """An entry as memo.proto defines it, cut into pieces of `size`."""
    name = xxhash.xxh3_64_intdigest(
        struct.pack(f"<I{len(scope)}sI{len(key)}f", len(scope), scope, len(key), *key) + note
    )
    entry = {
        "scope": scope,
        "key": key,
        "note": note,
        "size": len(value),
        "checksum": xxhash.xxh3_64_intdigest(value, name),
    }
    first, *rest = ({"data": value[at : at + size]} for at in range(0, max(len(value), 1), size))
    return [first | {"entry": entry | changes}, *rest]


def refusal(call):
    with pytest.raises(grpc.RpcError) as caught:
        call()
    return f"{caught.value.code().name}: {caught.value.details()}"


@pytest.fixture(params=["memory", "redis"])
def client(request):
    with ExitStack() as stack:
        flags = stack.enter_context(redis_server()).flag if request.param == "redis" else ""
        yield Client(stack.enter_context(memory_node(f"--capacity 40MiB --max-value 30MiB {flags}")))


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
    def resident():
        return 1024 * int(
            Path(f"/proc/{client.node.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]
        )

    before = resident()
    for number in range(60):
        client.insert(pieces([number], bytes([number]) * 4 * MIB))
    status = client.node.status()
    assert (status["entries"], status["evictions"]) == (9, 51) and status["bytes"] <= 40 * MIB
    assert client.fetch(client.search([0])[0].id) == bytes([51]) * 4 * MIB
    # The allocator and the connection's windows take the rest.
    assert resident() - before < 2.5 * 40 * MIB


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


def start_upload(client, value):
    """Sends the first piece. Returns the call, and a queue that holds the rest back until given None."""
    (first, *rest), gate, before = pieces([1.0], value), queue.Queue(), client.node.status()["bytes"]

    def stream():
        yield first
        gate.get(timeout=30)
        yield from rest

    call = client.route("Insert", "stream_unary").future(stream())
    wait_until(lambda: client.node.status()["bytes"] > before)
    return call, gate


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


def test_redis_format_1_opens_and_other_keys_are_left_alone():
    # Scope "s", key [1.0], value "v", as docs/memory-node.md lays it out.
    name, checksum = 0x286C097A9A2CC019, 0xBEC5A21A0009F747
    entry = "".join(
        f"\\{byte}" for byte in b"\x0a\x01s\x12\x04\0\0\x80\x3f\x20\x01\x29" + struct.pack("<Q", checksum)
    )
    with redis_server() as redis:
        redis.ask("EVAL", f"redis.call('HSET', 'lamino:v1:{name:016x}', 0, 'v', 'entry', '{entry}')", "0")
        redis.ask("HSET", "lamino:v1:00000000000000aa", "0", "half an upload")
        redis.ask("MSET", "other:v1:00000000000000bb", "x", "lamino:v2:00000000000000cc", "y")
        with memory_node(redis.flag) as node:
            assert Client(node).fetch(name) == b"v"
            wait_until(lambda: redis.ask("DBSIZE") == ["3"])
            assert redis.ask("EXISTS", "lamino:v1:00000000000000aa") == ["0"]


def test_connections_past_the_limit_are_closed():
    with memory_node("--max-connections 2") as node:
        clients = [Client(node), Client(node)]
        check = health_pb2_grpc.HealthStub(connect(node)).Check
        assert "UNAVAILABLE" in refusal(lambda: check(health_pb2.HealthCheckRequest(), timeout=10))
        clients.pop().channel.close()
        assert check(health_pb2.HealthCheckRequest(), timeout=30, wait_for_ready=True).status == 1


def test_metrics_need_the_token_and_health_does_not():
    Path("token").write_text("secret")
    with memory_node("--metrics-listen 127.0.0.1:0 --capacity 1MiB --token-file token") as node:
        url, opener = (
            f"http://{node.announced()}/metrics",
            urllib.request.build_opener(urllib.request.ProxyHandler({})),
        )
        with pytest.raises(urllib.error.HTTPError, match="401"):
            opener.open(url)
        page = (
            opener.open(urllib.request.Request(url, headers={"Authorization": "Bearer secret"}))
            .read()
            .decode()
        )
        assert "lamino_memo_capacity_bytes 1048576" in page and "lamino_memo_inserts_total 0" in page
        assert health_pb2_grpc.HealthStub(connect(node)).Check(health_pb2.HealthCheckRequest()).status == 1
        assert "UNAUTHENTICATED" in refusal(lambda: Client(node))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--listen 0.0.0.0:0", "--allow-unauthenticated"),
        ("--listen 127.0.0.1", "HOST:PORT"),
        ("--listen 127.0.0.1:0 --metrics-listen 0.0.0.0:0", "--allow-unauthenticated"),
        ("--listen 127.0.0.1:0 --token-file absent", "absent"),
        ("--listen 127.0.0.1:0 --tls-cert junk --tls-key junk", "PEM"),
        ("--listen 127.0.0.1:0 --redis redis://:hidden@127.0.0.1:{port}", "refused"),
        ("--listen 127.0.0.1:0 --redis-prefix *", "letters"),
    ],
)
def test_it_refuses_to_start_wrongly(flags, cause):
    Path("junk").write_text("junk")
    done = subprocess.run(
        [SERVER, *flags.format(port=free_port()).split()], capture_output=True, text=True, timeout=30
    )
    assert done.returncode == 2 and cause in done.stderr and "hidden" not in done.stderr
