"""Each call that changes a file fails in turn. Nothing of the user's is harmed, and no volume is lost."""

import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from faults import REMOVALS, RENAMES, changes_to_files, tampered
from support import GEOMETRY, contents, lamino, raw_scan, read, write

RUN = f"recon scan.h5 {GEOMETRY} --threads 1 --shape 3,16,16 --pad none --slab=-1:1"
ERRORS = ["EIO", "ENOSPC", "EDQUOT", "EACCES", "EROFS"]
USERS_FILES = ["notes.txt", "out/notes.txt", "state/lock"]


def volume_in(path):
    """By what it holds, since a volume that is kept aside may have any name."""
    if (path / ".zattrs").exists():
        return zarr.open(path)["0"][:]
    if path.is_dir():
        return np.stack([tifffile.imread(file) for file in sorted(path.glob("*.tiff"))])
    start = path.read_bytes()[:4]
    return {b"\x89HDF": read, b"\x93NUM": np.load}.get(start, tifffile.imread)(path)


def restore(saved):
    for path in Path().iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    shutil.copytree(saved, ".", dirs_exist_ok=True)


@pytest.mark.parametrize("name", ["v.h5", "v.npy", "v.tiff", "v.ome.tiff", "v.zarr", "slices"])
@pytest.mark.parametrize("replaces", [False, True])
def test_each_write_rename_and_removal_fails_in_turn(name, replaces, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path_factory.mktemp("spare")))
    write("scan.h5", **raw_scan(views=12))
    for path in map(Path, USERS_FILES):
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    untouchable = {path: stored for path, stored in contents().items() if stored}
    output = Path("out", name)
    run = f"{RUN} -o {output} --stats out/v.json --checkpoint state --checkpoint-every 1"
    earlier = None
    if replaces:
        lamino(f"{run} --iterations 1")
        earlier = volume_in(output)
        run += " --overwrite"
    run += " --iterations 2"
    saved = shutil.copytree(".", tmp_path_factory.mktemp("saved"), dirs_exist_ok=True)
    calls = changes_to_files(run)
    wanted = volume_in(output)
    assert wanted.any() and not np.array_equal(wanted, earlier)
    assert any(call.name in RENAMES and str(output) in call.line for call in calls)

    chance = random.Random(f"{name} {replaces}")
    # A rename or a removal also fails for good. A disk that takes no more writes can keep nothing.
    faults = [(call, False) for call in calls] + [
        (call, True) for call in calls if call.name in RENAMES + REMOVALS
    ]
    kept_aside = 0
    for call, lasts in faults:
        restore(saved)
        done = tampered(run, call, f"error={chance.choice(ERRORS)}", lasts)
        story = f"{call.line}, lasting: {lasts}\n{done.stderr}"
        assert done.returncode in (0, 1, 2) and "a bug in" not in done.stderr, story
        assert all(path.read_bytes() == stored for path, stored in untouchable.items()), story

        named = re.search(r"the volume is safe in (\S+),", done.stderr)
        place = Path(named[1]) if named else output
        if "solving for" in done.stderr:
            assert named or done.returncode == 0, story
            assert np.array_equal(volume_in(place), wanted), story
        else:
            assert done.returncode != 0, story
        if replaces and (place != output or "solving for" not in done.stderr):
            moved = re.search(r"what had that name is now ([^\s;]+)", done.stderr)
            assert np.array_equal(volume_in(Path(moved[1]) if moved else output), earlier), story
        kept_aside += place != output
    assert kept_aside > 1
