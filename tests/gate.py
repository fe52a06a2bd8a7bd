"""Holds running commands at known points, so that a test never races a job. See docs/testing.md."""

import os
import select
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from support import LAMINO

PATIENCE = 120


class Gate:
    """Every command that is given `variable` waits at each point, until the gate lets it go on."""

    def __init__(self, path: Path) -> None:
        self.variable = f"LAMINO_TEST_GATE={path}"
        self._listener = socket.create_server(str(path), family=socket.AF_UNIX)
        self._held: dict[int, socket.socket] = {}
        self._arrived: list[tuple[int, str, socket.socket]] = []

    def hold_at(self, point: str, pid: int | None = None) -> int:
        """Lets the commands that are not held run until one is at the point. Gives its process id."""
        for arrived_pid, arrived_point, connection in self._arrivals():
            if point in (arrived_point, arrived_point.split()[0]) and pid in (None, arrived_pid):
                self._held[arrived_pid] = connection
                return arrived_pid
            connection.close()
        raise AssertionError(f"no command came to {point!r}")

    def hold_when(self, condition: Callable[[], object]) -> None:
        """Lets the commands go from point to point, and holds the one that finds the condition true."""
        self.release()
        for pid, _, connection in self._arrivals():
            if condition():
                self._held[pid] = connection
                return
            connection.close()
        raise AssertionError("it never happened")

    def release(self, pid: int | None = None) -> None:
        """Lets a held command, or all of them, go on to the next point."""
        for held in [held for held in self._held if pid in (None, held)]:
            self._held.pop(held).close()

    def signal(self, pid: int, number: int, through: int | None = None) -> None:
        """Sends a signal that the command outlives, perhaps to its launcher, and waits until it is noted."""
        os.kill(through or pid, number)
        others: list[tuple[int, str, socket.socket]] = []
        for arrival in self._arrivals():
            if arrival[:2] == (pid, f"signal {int(number)}"):
                arrival[2].close()
                self._arrived += others
                return
            others.append(arrival)
        raise AssertionError("the signal was not heard")

    def open(self) -> None:
        """Holds nothing ever again."""
        self._listener.close()
        self.release()
        for _, _, connection in self._arrived:
            connection.close()

    def _arrivals(self) -> Iterator[tuple[int, str, socket.socket]]:
        deadline = time.monotonic() + PATIENCE
        while self._arrived:
            yield self._arrived.pop(0)
        while select.select([self._listener], [], [], max(deadline - time.monotonic(), 0))[0]:
            connection, _ = self._listener.accept()
            with connection.makefile() as lines:
                pid, _, point = lines.readline().strip().partition(" ")
            if point:
                yield int(pid), point, connection
            if time.monotonic() > deadline:
                return


@contextmanager
def gate() -> Iterator[Gate]:
    # The name of a socket must be short.
    with tempfile.TemporaryDirectory() as folder:
        made = Gate(Path(folder, "gate"))
        try:
            yield made
        finally:
            made.open()


class HeldRun:
    """One command behind a gate."""

    def __init__(self, process: subprocess.Popen[str], behind: Gate) -> None:
        self.process = process
        self.gate = behind

    def go_to(self, point: str) -> None:
        self.gate.release()
        self.gate.hold_at(point)

    def signal(self, number: int) -> None:
        self.gate.signal(self.process.pid, number)

    def finish(self, code: int = 0) -> str:
        """Lets it run to its end, checks its exit code, and gives what it said."""
        self.gate.open()
        said = self.process.communicate(timeout=PATIENCE)[1]
        assert self.process.returncode == code, said
        return said


@contextmanager
def held(words: str, at: str = "solving", wrapper: str = "") -> Iterator[HeldRun]:
    """Starts `lamino`, and holds it at a point. `wrapper` is a command that execs it, such as nohup."""
    with gate() as behind:
        command = ["env", behind.variable, *wrapper.split(), str(LAMINO), *words.split()]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                behind.hold_at(at)
                yield HeldRun(process, behind)
            finally:
                process.kill()
