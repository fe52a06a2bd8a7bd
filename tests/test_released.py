"""Every flag, JSON key and gRPC route of release 0.1.0 is still there."""

import os
import re

import grpc
import pytest
from interface import JSON_SOURCES, RECON, RELEASED, flag_facts, grpc_facts, json_types
from services import SERVER, free_port, memory_node, running
from support import LAMINO

STANDARD_ROUTES = [
    "/grpc.health.v1.Health/Check",
    "/grpc.health.v1.Health/Watch",
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
]


def released(name):
    lines = (RELEASED / f"{name}.txt").read_text().splitlines()
    assert lines
    return lines


def test_flags():
    found = {*flag_facts(LAMINO), *flag_facts(SERVER)}
    # That default refused every rank past the 128th. All that it served is still served.
    raised = "memo-server --max-connections: default 256"
    # The middle slice is air unless the sample happens to lie there. The default now cuts through the sample.
    moved = "lamino try --nsino: default 0.5"
    # These left a wrong volume in place of a correction. CHANGELOG.md says how to get each back.
    turned_on = {"--dezinger": 0, "--rotate-proj-angle": 0, "--remove-stripe-method": "none"}
    commands = ["recon", "try", "align"]
    mended = {f"lamino {one} {flag}: default {off}" for flag, off in turned_on.items() for one in commands}
    mended.add("lamino project --pad: default none")
    assert {fact for fact in released("flags") if fact not in found} == {raised, moved, *mended}


@pytest.mark.parametrize("source", JSON_SOURCES, ids=lambda source: source.__name__)
def test_json(scan, source):
    found = set()
    for name, document in source().items():
        for path, kind in json_types(document):
            # A key that was null may have gained a value, and an integer is a number.
            kinds = [kind, "null", "number"] if kind == "integer" else [kind, "null"]
            found.update(f"{name} {path} {kind}" for kind in kinds)
    assert [fact for fact in released(f"json-{source.__name__}") if fact not in found] == []


def test_grpc_messages():
    found = set(grpc_facts())
    assert [fact for fact in released("grpc") if fact not in found] == []


def unserved(address, routes):
    """The routes that a server does not know. It gets an empty message on each."""

    def is_served(route):
        token = [("authorization", f"Bearer {os.environ['LAMINO_TOKEN']}")]
        replies = channel.unary_stream(route)(b"", timeout=60, metadata=token, wait_for_ready=True)
        try:
            next(replies, None)
        except grpc.RpcError as error:
            assert error.code() not in [grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.UNAVAILABLE]
            return error.code() != grpc.StatusCode.UNIMPLEMENTED
        replies.cancel()
        return True

    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        return [route for route in routes if not is_served(route)]


def test_grpc_routes(scan, monkeypatch):
    monkeypatch.setenv("LAMINO_TOKEN", "secret")
    pairs = re.findall(r"service (\S+): rpc (\w+)", "\n".join(released("grpc")))
    routes = [f"/{service}/{method}" for service, method in pairs]
    of_coordinator = [route for route in routes if "Coordinator" in route]
    of_node = [route for route in routes if route not in of_coordinator]
    with memory_node() as node:
        assert unserved(node.address, routes + STANDARD_ROUTES) == of_coordinator
    address = f"127.0.0.1:{free_port()}"
    with running(LAMINO, *f"{RECON} --iterations 100000 --quiet --coordinator-listen {address}".split()):
        assert unserved(address, routes) == of_node
