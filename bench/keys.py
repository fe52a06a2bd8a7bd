"""Keys for the memory node's index: those of real runs, and random ones."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import PLATE, Array, recon
from scans import demo_plate

STATE_KEY_LENGTH = 256
RANDOM_KEY_LENGTH = 60
RANDOM_QUERIES = 2000

# A stored entry has 12 bytes of header and 18 of scope. Then come the tag and the length of its key.
KEY_TAG_AT = 30
STATE_KEY_TAG = bytes([0x12, 0x80, 0x08])


@dataclass
class Keys:
    held: Array
    queries: Array

    def write(self, folder: Path) -> list[str]:
        """The arguments by which the examples of memo-server read them."""
        self.held.tofile(folder / "keys.f32")
        self.queries.tofile(folder / "queries.f32")
        return [str(folder / "keys.f32"), str(folder / "queries.f32"), str(self.held.shape[1])]


def random_keys(count: int) -> Keys:
    """Their variance falls off from one direction to the next, as that of real keys does."""
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((RANDOM_KEY_LENGTH, RANDOM_KEY_LENGTH)))[0]
    mixing = (0.87 ** np.arange(RANDOM_KEY_LENGTH))[:, None] * turn
    points = rng.standard_normal((count + RANDOM_QUERIES, RANDOM_KEY_LENGTH), np.float32)
    points = points @ mixing.astype(np.float32)
    return Keys(points[:count], points[count:])


def keys_of_a_run(scan: Path, flags: str) -> Array:
    """Those of the solver's state, from the files that it leaves in an empty --memo-dir."""
    memo = scan.with_name("memo")
    recon(scan, f"{flags} --memo-dir {memo}")
    start = KEY_TAG_AT + len(STATE_KEY_TAG)
    keys = []
    for path in sorted((memo / "values-v1").glob("?" * 16)):
        with path.open("rb") as file:
            head = file.read(start + 4 * STATE_KEY_LENGTH)
        if head[KEY_TAG_AT:start] == STATE_KEY_TAG:
            keys.append(np.frombuffer(head[start:], "<f4"))
    shutil.rmtree(memo)
    return np.array(keys)


def keys_of_a_series(folder: Path, size: int, flags: str, scans: int) -> list[Array]:
    """Each scan shows the same thin plate in another number of views, and so with other noise."""
    plates = (
        demo_plate(folder, size, f"--rows 96 --thickness 12 --views {size // 2 + more}")
        for more in range(scans)
    )
    return [keys_of_a_run(scan, f"{PLATE} --model local --slab -6:6 --shape slab {flags}") for scan in plates]
