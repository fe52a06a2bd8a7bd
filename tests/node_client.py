"""A client of the memory node in another gRPC implementation, which learns the messages by reflection."""

import os
import queue
import struct
import subprocess
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import grpc
import pytest
import xxhash
from google.protobuf import descriptor_pool, message_factory
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from services import SERVER, Node, own_token_file, wait_until

MIB = 2**20
Fields = dict[str, Any]


class CallDetails(NamedTuple):
    method: str
    timeout: float | None
    metadata: list[tuple[str, str]]
    credentials: None = None


class Signing(
    grpc.UnaryUnaryClientInterceptor,
    grpc.UnaryStreamClientInterceptor,
    grpc.StreamUnaryClientInterceptor,
    grpc.StreamStreamClientInterceptor,
):
    """Sends the user's own token with every call."""

    def sign(self, call: Callable[..., Any], details: grpc.ClientCallDetails, request: object) -> object:
        header = ("authorization", f"Bearer {own_token_file().read_text().strip()}")
        return call(CallDetails(details.method, details.timeout, [header]), request)

    intercept_unary_unary = intercept_unary_stream = intercept_stream_unary = intercept_stream_stream = sign


def connect(node: Node) -> grpc.Channel:
    """With no token."""
    return grpc.insecure_channel(
        node.address, [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    )


def connect_as_owner(node: Node) -> grpc.Channel:
    return grpc.intercept_channel(connect(node), Signing())


class Client:
    def __init__(self, node: Node, signs: bool = True) -> None:
        self.node = node
        self.channel = connect_as_owner(node) if signs else connect(node)
        self.pool = descriptor_pool.DescriptorPool(ProtoReflectionDescriptorDatabase(self.channel))
        self.service = self.pool.FindServiceByName("lamino.memo.v1.Memo")

    def route(self, name: str, kind: str = "unary_unary") -> grpc.UnaryUnaryMultiCallable:
        method = self.service.methods_by_name[name]
        request, reply = (
            message_factory.GetMessageClass(end) for end in (method.input_type, method.output_type)
        )

        def encode(fields: bytes | Fields) -> bytes:
            return fields if isinstance(fields, bytes) else bytes(request(**fields).SerializeToString())

        return getattr(self.channel, kind)(f"/{self.service.full_name}/{name}", encode, reply.FromString)

    def insert(self, pieces: Iterable[bytes | Fields]) -> int:
        return int(self.route("Insert", "stream_unary")(iter(pieces), timeout=60).stored)

    def search(self, key: Sequence[float], scope: bytes = b"s", **more: object) -> list[Any]:
        reply = self.route("Search")({"queries": [{"scope": scope, "key": key, **more}]}, timeout=10)
        return list(reply.results[0].matches)

    def fetch(self, name: int) -> bytes:
        return b"".join(piece.data for piece in self.route("Fetch", "unary_stream")({"id": name}, timeout=60))


def entry_id(scope: bytes, key: Sequence[float], note: bytes = b"") -> int:
    packed = struct.pack(f"<I{len(scope)}sI{len(key)}f", len(scope), scope, len(key), *key)
    return xxhash.xxh3_64_intdigest(packed + note)


def pieces(
    key: Sequence[float],
    value: bytes = b"v",
    scope: bytes = b"s",
    note: bytes = b"",
    size: int = 700_000,
    **changes: object,
) -> list[Fields]:
    """An entry as memo.proto defines it, cut into pieces of `size`."""
    name = entry_id(scope, key, note)
    entry = {
        "scope": scope,
        "key": key,
        "note": note,
        "size": len(value),
        "checksum": xxhash.xxh3_64_intdigest(value, name),
    }
    first, *rest = ({"data": value[at : at + size]} for at in range(0, max(len(value), 1), size))
    return [first | {"entry": entry | changes}, *rest]


def refusal(call: Callable[[], object]) -> str:
    with pytest.raises(grpc.RpcError) as caught:
        call()
    return f"{caught.value.code().name}: {caught.value.details()}"


def health(node: Node, service: str = "") -> str:
    with connect(node) as channel:
        request = health_pb2.HealthCheckRequest(service=service)
        reply = health_pb2_grpc.HealthStub(channel).Check(request, timeout=30)
    return str(health_pb2.HealthCheckResponse.ServingStatus.Name(reply.status))


def refused_start(flags: str) -> str:
    done = subprocess.run([SERVER, *flags.split()], capture_output=True, text=True, timeout=30)
    assert done.returncode == 2, done.stderr
    return done.stderr


def round_trip(client: Client, number: float = 1.0) -> bool:
    """Whether a new value can be stored and fetched."""
    value = os.urandom(100)
    return client.insert(pieces([number], value)) > 0 and client.fetch(client.search([number])[0].id) == value


def start_upload(client: Client, value: bytes) -> tuple[grpc.Future, queue.Queue[None]]:
    """Sends the first piece. Returns the call, and a queue that holds the rest back until given None."""
    first, *rest = pieces([1.0], value)
    gate: queue.Queue[None] = queue.Queue()
    before = client.node.status()["bytes"]

    def stream() -> Iterator[Fields]:
        yield first
        gate.get(timeout=30)
        yield from rest

    call = client.route("Insert", "stream_unary").future(stream())
    wait_until(lambda: client.node.status()["bytes"] > before)
    return call, gate
