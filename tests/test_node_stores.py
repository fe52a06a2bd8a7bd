"""The memory node with its values in Redis and on disk."""

import itertools
import os
import shutil
import struct
import threading
from contextlib import suppress
from pathlib import Path

import grpc
import pytest
from node_client import MIB, Client, health, pieces, refusal, refused_start, round_trip, start_upload
from services import (
    free_port,
    make_certificate,
    memory_node,
    proxy,
    redis_server,
    wait_until,
)
from support import ROOT

pytestmark = pytest.mark.usefixtures("two_cores")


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


# An empty value has no piece, so it is refused only at its last step.
@pytest.mark.parametrize("value", [b"v", b""])
def test_a_full_redis_is_named_at_either_step_of_an_insert(value):
    with redis_server() as redis, memory_node(redis.flag) as node:
        assert redis.ask("CONFIG", "SET", "maxmemory", "1") == ["OK"]
        said = refusal(lambda: Client(node).insert(pieces([1.0], value)))
        assert said == "RESOURCE_EXHAUSTED: Redis is full"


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


def test_a_folder_of_format_1_still_opens():
    """Every later release must pass this, with the files as they are."""
    shutil.copytree(ROOT / "tests" / "formats" / "node-folder-1", "store")
    with memory_node("--dir store") as node:
        client = Client(node)
        for number in range(3):
            [match] = client.search([number, 0.5])
            assert (match.entry.note, client.fetch(match.id)) == (b"note", b"value" * number)
