"""Makes single system calls of a run fail, through strace. The run must keep to one thread for its files."""

import re
import subprocess
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from support import LAMINO

WRITES = "write pwrite64 writev ftruncate fsync fdatasync mkdir mkdirat chmod fchmodat".split()
RENAMES = "rename renameat renameat2".split()
REMOVALS = "unlink unlinkat rmdir".split()
OPENS = ["open", "openat"]


@dataclass(frozen=True)
class Call:
    name: str
    # Among the calls of that name, from 1.
    number: int
    line: str


def traced(words: str, *options: str) -> tuple[subprocess.CompletedProcess[str], list[str]]:
    with tempfile.NamedTemporaryFile("r") as log:
        command = ["strace", "--output", log.name, "--decode-fds=path", *options, str(LAMINO), *words.split()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        return done, log.read().splitlines()


def changes_to_files(words: str) -> list[Call]:
    """Runs the command, and gives each call that makes, writes, renames or removes a file."""
    # Not every processor has all of these calls.
    names = ",".join(f"?{name}" for name in WRITES + RENAMES + REMOVALS + OPENS)
    done, lines = traced(words, f"--trace={names}")
    assert done.returncode == 0, done.stderr
    counts: Counter[str] = Counter()
    calls = []
    for line in lines:
        if found := re.match(r"(\w+)\(", line):
            name = found[1]
            counts[name] += 1
            is_to_a_file = "write" not in name or f"<{Path.cwd()}/" in line
            if is_to_a_file and (name not in OPENS or re.search("O_CREAT|O_TMPFILE", line)):
                calls.append(Call(name, counts[name], line))
    return calls


def tampered(words: str, call: Call, fault: str, lasts: bool = False) -> subprocess.CompletedProcess[str]:
    """Runs the command with a fault such as error=EIO in one call, or in all of its name from that one on."""
    when = f"{call.number}{'+' if lasts else ''}"
    # With these the run is stopped for no other call, and is several times as fast.
    filtered = ["--follow-forks", "--seccomp-bpf"] if fault.startswith("error") else []
    done, lines = traced(
        words, *filtered, f"--trace={call.name}", f"--inject={call.name}:{fault}:when={when}"
    )
    assert any("(INJECTED)" in line or "killed by" in line for line in lines), f"it never came to {call.line}"
    return done
