"""The memory node through another gRPC implementation, which learns the messages by reflection."""

import itertools
import os
import queue
import resource
import signal
import socket
import struct
import subprocess
import threading
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import grpc
import numpy as np
import pytest
import xxhash
from google.protobuf import descriptor_pool, message_factory
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from services import (
    SERVER,
    STORES,
    free_port,
    make_certificate,
    memory_node,
    proxy,
    redis_server,
    value_store,
    wait_until,
)

MIB = 2**20
# What docs/memory-node.md allows beyond the capacity, on two cores with two busy connections.
OVERHEAD = (32 + 2 * 16) * MIB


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


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setenv("TOKIO_WORKER_THREADS", "2")


@pytest.fixture(params=STORES)
def client(request):
    with (
        value_store(request.param) as flags,
        memory_node(f"--capacity 40MiB --max-value 30MiB {flags}") as node,
    ):
        yield Client(node)


def health(node, service=""):
    with connect(node) as channel:
        request = health_pb2.HealthCheckRequest(service=service)
        reply = health_pb2_grpc.HealthStub(channel).Check(request, timeout=30)
    return health_pb2.HealthCheckResponse.ServingStatus.Name(reply.status)


def peak_resident(node):
    return 1024 * int(Path(f"/proc/{node.process.pid}/status").read_text().split("VmHWM:")[1].split()[0])


def refused_start(flags):
    done = subprocess.run([SERVER, *flags.split()], capture_output=True, text=True, timeout=30)
    assert done.returncode == 2, done.stderr
    return done.stderr


def round_trip(client, number=1.0):
    """Whether a new value can be stored and fetched."""
    value = os.urandom(100)
    return client.insert(pieces([number], value)) and client.fetch(client.search([number])[0].id) == value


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


def test_a_second_node_on_the_same_redis_prefix_refuses_to_start():
    with redis_server() as redis, memory_node(redis.flag) as first:
        assert round_trip(Client(first))
        assert "--redis-prefix" in refused_start(f"--listen 127.0.0.1:0 {redis.flag}")
        for apart in [f"{redis.flag} --redis-prefix lamino2", f"{redis.flag}/1"]:
            with memory_node(apart) as other:
                assert other.status()["entries"] == 0 and round_trip(Client(other))
        assert health(first) == "SERVING" and round_trip(Client(first), 2.0)


def test_a_redis_that_forbids_client_commands_is_still_used(capfd):
    with redis_server() as redis:
        assert redis.ask("ACL", "SETUSER", "default", "-client") == ["OK"]
        with memory_node(redis.flag) as node:
            assert round_trip(Client(node))
    assert "cannot tell whether another node" in capfd.readouterr().err


def test_health_follows_redis():
    with redis_server() as redis, memory_node(redis.flag) as node:
        assert health(node) == "SERVING"
        redis.process.kill()
        redis.process.wait()
        wait_until(lambda: health(node) == health(node, "lamino.memo.v1.Memo") == "NOT_SERVING")
        with redis_server(port=redis.port):
            wait_until(lambda: health(node) == "SERVING")
            assert round_trip(Client(node))


def test_a_redis_connection_that_goes_silent_is_replaced():
    # The proxy has a thread for each connection.
    seen = set()
    silenced = set()

    def swallow(data):
        seen.add(threading.current_thread())
        return b"" if threading.current_thread() in silenced else data

    def works():
        with suppress(grpc.RpcError):
            return round_trip(client, next(numbers))

    with (
        redis_server() as redis,
        proxy(redis, swallow) as address,
        memory_node(f"--redis redis://{address}") as node,
    ):
        client = Client(node)
        numbers = itertools.count()
        assert works()
        silenced.update(seen)
        wait_until(works)
        assert seen > silenced and client.fetch(client.search([0])[0].id)


def test_a_redis_that_is_loading_is_waited_for(capfd):
    with redis_server() as redis:
        with memory_node(redis.flag) as node:
            Client(node).insert(piece for number in range(20) for piece in pieces([number], os.urandom(2000)))
        assert redis.ask("SAVE") == ["OK"]
    # Twenty keys take it three seconds.
    slowly = "--key-load-delay 150000 --loading-process-events-interval-bytes 1024"
    with redis_server(slowly, until="Loading RDB") as redis, memory_node(redis.flag) as node:
        assert node.status()["entries"] == 20
    assert "waiting for Redis" in capfd.readouterr().err


def test_redis_over_tls(monkeypatch):
    make_certificate()
    port = free_port()
    with redis_server(
        f"--tls-port {port} --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no"
    ):
        flags = f"--redis rediss://127.0.0.1:{port}"
        assert "certificate" in refused_start(f"--listen 127.0.0.1:0 {flags}")
        monkeypatch.setenv("SSL_CERT_FILE", "cert.pem")
        with memory_node(flags) as node:
            assert round_trip(Client(node))


def stored_files():
    return len(list(Path("store/values-v1").glob("?" * 16)))


def stored_bytes():
    return sum(512 * path.stat().st_blocks for path in Path("store").rglob("*") if path.is_file())


def test_disk_format_1_opens_and_other_files_are_left_alone():
    # Scope "s", key [1.0], value "v", as docs/memory-node.md lays it out.
    name = 0x286C097A9A2CC019
    entry = b"\x0a\x01s\x12\x04\0\0\x80\x3f\x20\x01\x29" + struct.pack("<Q", 0xBEC5A21A0009F747)
    whole = b"LAMINOVAL\x01" + struct.pack("<H", len(entry)) + entry + b"v"
    kept = {
        f"values-v1/{name:016x}": whole,
        "values-v1/notes": b"x",
        f"values-v2/{name:016x}": b"y",
        "aa": b"z",
    }
    damaged = [b"", b"junk" * 9, whole[:11], whole[:20], whole[:-1], whole]
    for path, content in (kept | {f"values-v1/{at:016x}": bad for at, bad in enumerate(damaged)}).items():
        Path("store", path).parent.mkdir(parents=True, exist_ok=True)
        Path("store", path).write_bytes(content)
    with memory_node("--dir store") as node:
        assert Client(node).fetch(name) == b"v" and node.status()["store"] == "disk"
    assert {str(path.relative_to("store")) for path in Path("store").rglob("*") if path.is_file()} == set(
        kept
    )


def test_a_killed_node_keeps_whole_values_and_the_order_of_their_use():
    values = [os.urandom(MIB + number) for number in range(4)]
    with memory_node("--dir store") as node:
        client = Client(node)
        client.insert(piece for number, value in enumerate(values) for piece in pieces([10 + number], value))
        client.fetch(client.search([10])[0].id)
        _, gate = start_upload(client, bytes(5 * MIB))
        wait_until(lambda: any(Path("store/values-v1/partial").iterdir()))
    gate.put(None)
    with memory_node("--dir store --capacity 2.5MiB") as node:
        client = Client(node)
        assert [client.fetch(match.id) for match in client.search([0], neighbours=9)] == [
            values[0],
            values[3],
        ]
    assert not any(Path("store/values-v1/partial").iterdir()) and stored_bytes() < 2.5 * MIB


def test_files_that_are_damaged_or_purged_are_forgotten():
    with memory_node("--dir store") as node:
        client = Client(node)
        client.insert(pieces([1.0], b"abc") + pieces([2.0]))
        name = client.search([1.0])[0].id
        path = Path(f"store/values-v1/{name:016x}")
        path.write_bytes(path.read_bytes()[:-1] + b"x")
        assert "DATA_LOSS" in refusal(lambda: client.fetch(name)) and not path.exists()
        Path("store").rename("purged")
        wait_until(lambda: node.status()["entries"] == 0)
        assert node.status()["lost"] == 2 and round_trip(client)


def test_a_full_disk_refuses_a_value_and_keeps_no_part_of_it():
    with memory_node("--dir store", limit=f"--fsize={MIB}") as node:
        client = Client(node)
        assert "disk is full" in refusal(lambda: client.insert(pieces([2.0], bytes(2 * MIB))))
        wait_until(lambda: not any(Path("store/values-v1/partial").iterdir()))
        assert round_trip(client)


def test_two_nodes_share_a_folder_and_its_limit():
    flags = "--dir store --capacity 2MiB"
    with memory_node(flags) as first:
        one = Client(first)
        call, gate = start_upload(one, b"1" * MIB)
        wait_until(lambda: any(Path("store/values-v1/partial").iterdir()))
        with memory_node(flags) as second:
            other = Client(second)
            gate.put(None)
            assert call.result(timeout=30).stored == 1
            wait_until(lambda: other.search([1.0]))
            assert other.fetch(other.search([1.0])[0].id) == b"1" * MIB
            # Tiny values take a block each.
            for client, start in [(one, 1000), (other, 2000)]:
                client.insert(piece for number in range(300) for piece in pieces([start + number]))
            wait_until(lambda: first.status()["entries"] == second.status()["entries"] == stored_files() > 0)
            assert stored_bytes() <= 2 * MIB


def test_sigusr1_is_ignored():
    with memory_node() as node:
        node.process.send_signal(signal.SIGUSR1)
        assert round_trip(Client(node))


def open_socket(address):
    host, port = address.split(":")
    return socket.create_connection((host, int(port)), timeout=30)


@pytest.mark.parametrize("tls", [False, True])
def test_sockets_without_a_token_make_way_for_clients(tls):
    Path("token").write_text("secret")
    make_certificate()
    flags = "--max-connections 4 --token-file token" + tls * " --tls-cert cert.pem --tls-key key.pem"
    with memory_node(flags) as node, ExitStack() as stack:
        if tls:
            credentials = grpc.ssl_channel_credentials(Path("cert.pem").read_bytes())
            channel = grpc.secure_channel(node.address, credentials, [("grpc.enable_http_proxy", 0)])
        else:
            channel = connect(node)
        stack.enter_context(channel)
        channel.unary_unary("/lamino.memo.v1.Memo/Stats")(b"", metadata=[("authorization", "Bearer secret")])
        watch = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest(), timeout=60)
        assert next(watch).status == health_pb2.HealthCheckResponse.SERVING

        silent = [stack.enter_context(open_socket(node.address)) for _ in range(8)]
        assert node.status("--token-file token" + tls * " --tls-ca cert.pem")["entries"] == 0
        while silent[0].recv(4096):
            pass
        # The connection that showed the token is still there to hear this.
        node.process.terminate()
        assert next(watch).status == health_pb2.HealthCheckResponse.NOT_SERVING


def test_the_default_serves_more_ranks_than_the_usual_limit_on_files():
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with memory_node(limit=f"--nofile=100:{hard}") as node, ExitStack() as stack:
        channels = [stack.enter_context(connect(node)) for _ in range(300)]
        for channel in channels:
            assert channel.unary_unary("/lamino.memo.v1.Memo/Stats")(b"", timeout=30)
        assert len(os.listdir(f"/proc/{node.process.pid}/fd")) > 300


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
        ("--listen 127.0.0.1:0 --dir junk", "--dir junk"),
        ("--listen 127.0.0.1:0 --dir store --redis redis://127.0.0.1:{port}", "cannot be used with"),
    ],
)
def test_it_refuses_to_start_wrongly(flags, cause):
    Path("junk").write_text("junk")
    message = refused_start(flags.format(port=free_port()))
    assert cause in message and "hidden" not in message
