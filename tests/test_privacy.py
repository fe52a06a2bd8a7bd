"""Other users of a host see no more of a sample than its owner lets them."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from gate import held
from node_client import Client, connect, refusal
from services import free_port, memory_node, own_token_file, running
from support import GEOMETRY, STRANGER, lamino, raw_scan, recon, write

RUN = f"recon scan.h5 {GEOMETRY} --iterations 2"
ALL_OUTPUTS = "--stats out/v.json --checkpoint out/state --memo-dir out/memo"


@pytest.fixture(autouse=True)
def usual_mask():
    earlier = os.umask(0o022)
    yield
    os.umask(earlier)


def modes():
    return {path.stat().st_mode & 0o777 for path in Path("out").rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["v.h5", "v.npy", "v.ome.tiff", "v.zarr", "slices/"])
def test_no_file_is_more_open_than_the_scan(scan, name):
    Path("scan.h5").chmod(0o600)
    Path("out").mkdir()
    lamino(f"{RUN} -o out/{name} {ALL_OUTPUTS}")
    assert modes() == {0o600}


def test_outputs_are_as_open_as_the_mask_and_all_inputs_allow(scan):
    os.chmod(".", 0o755)
    np.save("flats.npy", scan["data_white"])
    Path("out").mkdir()
    for of_scan, of_flats, wanted in [(0o666, 0o666, 0o644), (0o640, 0o644, 0o640), (0o644, 0o600, 0o600)]:
        os.chmod("scan.h5", of_scan)
        os.chmod("flats.npy", of_flats)
        lamino(f"{RUN} --flat-file-name flats.npy -o out/v.h5 --overwrite")
        assert modes() == {wanted}


def test_a_scan_that_only_its_folder_hides(scan):
    Path("private").mkdir(0o700)
    os.rename("scan.h5", "private/scan.h5")
    os.symlink("private/scan.h5", "scan.h5")
    Path("out").mkdir()
    lamino(f"{RUN} -o out/v.h5")
    assert modes() == {0o600}


def test_the_other_commands(scan):
    recon(f"scan.h5 {GEOMETRY} --method fbp")
    Path("scan.h5").chmod(0o600)
    Path("out.h5").chmod(0o600)
    Path("out").mkdir()
    lamino(f"try scan.h5 {GEOMETRY} --sweep axis -o out/try.png")
    lamino("align scan.h5 --motion auto -o out/shifts.txt")
    lamino(f"project out.h5 --like scan.h5 {GEOMETRY} -o out/views.h5")
    assert modes() == {0o600}


def can_read(path):
    return (
        subprocess.run(
            ["cat", path], user=STRANGER, group=STRANGER, extra_groups=[], capture_output=True
        ).returncode
        == 0
    )


def test_groups_and_access_lists_are_followed(stranger):
    write("scan.h5", **raw_scan())
    Path("scan.h5").chmod(0o640)
    Path("out").mkdir()
    subprocess.run(["setfacl", "--default", "--modify", f"user:{STRANGER}:rx", "out"], check=True)
    lamino(f"{RUN} -o out/v.h5")
    assert not can_read("out/v.h5") and not can_read("out/v.html")
    subprocess.run(["setfacl", "--modify", f"user:{STRANGER}:r", "scan.h5"], check=True)
    lamino(f"{RUN} -o out/shared.h5")
    assert can_read("out/shared.h5")

    subprocess.run(["setfacl", "--remove-all", "scan.h5"], check=True)
    os.chown("scan.h5", -1, STRANGER)
    lamino(f"{RUN} -o team.h5")
    assert can_read("team.h5") and Path("team.h5").stat().st_mode & 0o007 == 0


def test_the_own_token_is_made_once_and_only_its_owner_can_read_it(scan):
    def start(_):
        with memory_node() as node:
            return node.status()["entries"]

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(start, range(6))) == [0] * 6
    assert list(own_token_file().parent.iterdir()) == [own_token_file()]
    assert own_token_file().stat().st_mode & 0o077 == 0 and len(own_token_file().read_text()) > 30


def test_a_node_wants_a_token_unless_told_otherwise():
    with memory_node() as node:
        assert "UNAUTHENTICATED" in refusal(lambda: Client(node, signs=False))
        for route in ["Search", "Fetch", "Insert", "DropScope", "Stats"]:
            call = connect(node).unary_unary(f"/lamino.memo.v1.Memo/{route}")
            assert "UNAUTHENTICATED" in refusal(partial(call, b""))
    with memory_node("--allow-unauthenticated") as node:
        assert Client(node, signs=False).search([1.0]) == []


def test_a_node_serves_its_owner_and_no_other_user(stranger):
    write("scan.h5", **raw_scan())
    with memory_node() as node:
        run = f"scan.h5 {GEOMETRY} --memo {node.address}"
        recon(run)
        before = node.status()
        theirs = subprocess.run(
            stranger("lamino", f"recon {run} -o theirs/v.h5"), capture_output=True, text=True
        )
        assert theirs.returncode == 0 and "token" in theirs.stderr and node.status() == before
        assert recon(run)[1]["memo"]["bytes_fetched"] > 0


def test_a_coordinator_obeys_its_owner_and_no_other_user(stranger):
    write("scan.h5", **raw_scan())
    address = f"127.0.0.1:{free_port()}"
    with held(f"{RUN} --memo local --coordinator-listen {address}") as job:
        for words in [f"status {address}", f"memo add 127.0.0.1:{free_port()} --coordinator {address}"]:
            theirs = subprocess.run(stranger("lamino", words), capture_output=True, text=True)
            assert theirs.returncode == 1 and "token" in theirs.stderr
        assert "127.0.0.1" not in lamino(f"status {address} --json").stdout.replace(address, "")
        job.finish()


def test_the_own_token_is_not_shown_to_another_users_service(stranger):
    with memory_node():
        Path("token").write_text(own_token_file().read_text())
    with running(*stranger("memo-server", "--listen 127.0.0.1:0 --token-file token")) as theirs:
        address = theirs.stdout.readline().split()[-1]
        assert "token" in lamino(f"memo status {address}", code=1).stderr
        lamino(f"memo status {address} --token-file token")
