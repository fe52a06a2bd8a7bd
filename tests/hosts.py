"""Several hosts on one machine: network namespaces with their own names, on a switch of their own.

Making them takes root. They share all files.
"""

import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

NETWORK = "10.78.0"
SWITCH = "switch"


def can_make_hosts() -> bool:
    return (
        subprocess.run(["unshare", "--net", "--uts", "--mount", "true"], capture_output=True).returncode == 0
    )


def address_of(host: str) -> str:
    return f"{NETWORK}.{host.removeprefix('h')}"


class Hosts:
    """They are called h1, h2 and so on. Each lasts as long as the process that holds its namespaces."""

    def __init__(self, folder: Path, holders: dict[str, int]) -> None:
        self.folder = folder
        self.holders = holders
        self.names = [name for name in holders if name != SWITCH]

    def on(self, host: str) -> list[str]:
        """The words that run a command there."""
        return ["nsenter", "--target", str(self.holders[host]), "--net", "--uts", "--mount", "--wd=."]

    def run(self, host: str, script: str) -> None:
        subprocess.run([*self.on(host), "sh", "-ec", script], check=True)

    def connect(self) -> None:
        self.run(SWITCH, "ip link add bridge type bridge; ip link set bridge up")
        for host in self.names:
            self.run(SWITCH, f"ip link add {host} type veth peer name eth0 netns {self.holders[host]}")
            self.run(SWITCH, f"ip link set {host} master bridge up")
            self.run(
                host, f"ip address add {address_of(host)}/24 dev eth0; ip link set eth0 up; ip link set lo up"
            )
            self.run(host, f"hostname {host}; mount --bind '{self.folder}/names' /etc/hosts")
            self.run(host, "mount -t tmpfs shm /dev/shm")
        self.name_hosts({host: address_of(host) for host in self.names})

    def name_hosts(self, addresses: dict[str, str]) -> None:
        lines = [f"{address} {name}\n" for name, address in {"localhost": "127.0.0.1", **addresses}.items()]
        (self.folder / "names").write_text("".join(lines))

    def mpiexec(self, count: int) -> list[str]:
        """The words that start a rank of Open MPI on each of the first hosts."""
        cases = [f'{address_of(host)}) exec {" ".join(self.on(host))} sh -c "$*";;' for host in self.names]
        agent = self.folder / "agent"
        agent.write_text("\n".join(["#!/bin/sh", "host=$1", "shift", "case $host in", *cases, "esac\n"]))
        agent.chmod(0o755)
        settings = {
            "plm_rsh_agent": str(agent),
            "plm_rsh_no_tree_spawn": "1",
            "mpi_yield_when_idle": "1",
            "pml": "ob1",
            "btl": "tcp,self",
            "btl_tcp_if_include": f"{NETWORK}.0/24",
            "oob_tcp_if_include": f"{NETWORK}.0/24",
        }
        words = [word for name, value in settings.items() for word in ["--mca", name, value]]
        addresses = ",".join(map(address_of, self.names[:count]))
        return [
            *self.on("h1"),
            "mpiexec",
            "--allow-run-as-root",
            "--bind-to",
            "none",
            "--host",
            addresses,
            *words,
        ]

    def bytes_sent(self) -> int:
        """By all hosts together, since they were made."""
        tables = [Path(f"/proc/{self.holders[host]}/net/dev").read_text() for host in self.names]
        return sum(int(table.split("eth0:")[1].split()[8]) for table in tables)

    def pull_cable(self, host: str) -> None:
        self.run(SWITCH, f"ip link set {host} down")

    def processes(self, host: str) -> dict[int, str]:
        """The id and the name of each that runs there, but the holder."""
        network = os.readlink(f"/proc/{self.holders[host]}/ns/net")
        found = {}
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if int(process.name) != self.holders[host] and os.readlink(process / "ns/net") == network:
                    found[int(process.name)] = (process / "comm").read_text().strip()
        return found

    def end_processes(self, host: str) -> None:
        for process in self.processes(host):
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)


@contextmanager
def holder() -> Iterator[int]:
    """It ends when its input does, so it cannot outlive its maker."""
    command = ["unshare", "--net", "--uts", "--mount", "sh", "-c", "echo made; exec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout and process.stdout.readline(), "no namespaces can be made"
        yield process.pid


@contextmanager
def made_hosts(count: int, folder: Path) -> Iterator[Hosts]:
    with ExitStack() as stack:
        names = [SWITCH, *(f"h{number + 1}" for number in range(count))]
        hosts = Hosts(folder.resolve(), {name: stack.enter_context(holder()) for name in names})
        for host in hosts.names:
            stack.callback(hosts.end_processes, host)
        hosts.name_hosts({})
        hosts.connect()
        yield hosts
