"""How the memory node starts, and whom it lets in."""

import os
import resource
import signal
import socket
import urllib.error
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from node_client import Client, connect, connect_as_owner, refusal, refused_start, round_trip
from services import (
    free_port,
    make_certificate,
    memory_node,
)

pytestmark = pytest.mark.usefixtures("two_cores")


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
        channels = [stack.enter_context(connect_as_owner(node)) for _ in range(300)]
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
        assert "UNAUTHENTICATED" in refusal(lambda: Client(node, signs=False))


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
