"""Memory nodes, Redis and a meddling proxy, on free loopback ports. Each stops when its block ends."""

import json
import os
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from support import BUILD, lamino

SERVER = BUILD / "memo-server"


def wait_until(condition: Callable[[], object], seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def own_token_file() -> Path:
    return Path(os.environ["XDG_CONFIG_HOME"], "lamino/token")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def connections_to(address: str) -> int:
    """The open connections to a port of this host."""
    established = "01"
    port = f":{int(address.split(':')[1]):04X}"
    sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    return sum(fields[2].endswith(port) and fields[3] == established for fields in sockets)


@contextmanager
def running(*command: str | Path) -> Iterator[subprocess.Popen[str]]:
    # setpriv has the kernel end the process if the tests are killed.
    with subprocess.Popen(
        ["setpriv", "--pdeathsig", "KILL", *command], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@dataclass
class Node:
    process: subprocess.Popen[str]
    address: str

    def announced(self) -> str:
        assert self.process.stdout
        return str(self.process.stdout.readline().split()[-1])

    def status(self, flags: str = "") -> dict[str, Any]:
        return dict(json.loads(lamino(f"memo status {self.address} --json {flags}").stdout))


@contextmanager
def memory_node(flags: str = "", address: str = "127.0.0.1:0", limit: str = "") -> Iterator[Node]:
    """`limit` is an option of prlimit, such as --nofile=100."""
    wrapper = ["prlimit", limit] if limit else []
    with running(*wrapper, SERVER, "--listen", address, *flags.split()) as process:
        node = Node(process, address)
        node.address = node.announced()
        yield node


def peak_resident(node: Node) -> int:
    return 1024 * int(Path(f"/proc/{node.process.pid}/status").read_text().split("VmHWM:")[1].split()[0])


@dataclass
class Redis:
    process: subprocess.Popen[str]
    port: int

    @property
    def address(self) -> str:
        return f"127.0.0.1:{self.port}"

    @property
    def flag(self) -> str:
        return f"--redis redis://{self.address}"

    def ask(self, *words: str) -> list[str]:
        command = ["redis-cli", "-h", "127.0.0.1", "-p", str(self.port), *words]
        return subprocess.run(command, capture_output=True, text=True, timeout=10).stdout.split()


@contextmanager
def redis_server(flags: str = "", port: int | None = None, until: str = "Ready to accept") -> Iterator[Redis]:
    port = port or free_port()
    with running(
        "redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", "", *flags.split()
    ) as process:
        assert process.stdout and any(until in line for line in process.stdout)
        yield Redis(process, port)


STORES = ["memory", "disk", "redis"]


@contextmanager
def value_store(kind: str) -> Iterator[str]:
    """Gives the flags that make a node keep its values there."""
    if kind == "redis":
        with redis_server() as redis:
            yield redis.flag
    else:
        yield {"memory": "", "disk": "--dir store"}[kind]


def make_certificate() -> None:
    """Writes key.pem, and cert.pem for 127.0.0.1, which is its own authority."""
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=node"
    names = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    subprocess.run(["openssl", *request.split(), *names.split()], check=True, capture_output=True)


@contextmanager
def proxy(server: Node | Redis, meddle: Callable[[bytes], bytes]) -> Iterator[str]:
    """Passes connections on to a server, and what comes back through `meddle`. Gives its own address."""
    host, port = server.address.split(":")

    def pump(source: socket.socket, sink: socket.socket, change: Callable[[bytes], bytes]) -> None:
        with suppress(OSError), sink:
            while data := source.recv(1 << 16):
                sink.sendall(change(data))

    def accept(listener: socket.socket) -> None:
        with suppress(OSError):
            while True:
                near, far = listener.accept()[0], socket.create_connection((host, int(port)))
                for ends in [(near, far, bytes), (far, near, meddle)]:
                    ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, args=(listener,), daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"
        listener.shutdown(socket.SHUT_RDWR)
