"""Jobs and memory nodes on several hosts, with a network between them."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from gate import gate
from hosts import NETWORK, address_of, can_make_hosts, made_hosts
from plates import grainy, write_scan
from ranks_support import OUTPUTS, RUN, WITH_MPI, check
from services import SERVER, running, wait_until
from support import LAMINO, ROOT, lamino, read, recon

pytestmark = pytest.mark.skipif(not can_make_hosts(), reason="network namespaces need root")


@pytest.fixture
def hosts():
    with made_hosts(4, Path()) as made:
        yield made


def on_hosts(hosts, count, flags):
    return [*hosts.mpiexec(count), WITH_MPI, "recon", *f"{flags} {OUTPUTS} --overwrite --threads 1".split()]


def finish(command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stderr


def nine_tiles():
    return f"{write_scan(grainy(reach=200), size=128, rows=72, views=64)} --tile-size 64 --iterations 6"


def test_four_hosts_make_the_volume_of_one_process_and_send_few_scans(hosts):
    lamino("demo --plate --scan-only --size 512 -o .")
    run = "scan.h5 --lamino-angle 20 --rotation-axis 256 --shape slab"
    finish(on_hosts(hosts, 4, run))
    assert 1 < hosts.bytes_sent() / (4 * 512**3) < 4
    assert np.array_equal(read("ranks.h5"), recon(run)[0])


def test_a_host_with_two_networks_and_a_name_that_means_the_loopback(scan, hosts):
    hosts.run(
        "h1", "ip link add aside type bridge; ip address add 10.1.0.1/24 dev aside; ip link set aside up"
    )
    hosts.name_hosts({"h1": "127.0.1.1", "h2": address_of("h2")})
    assert f"coordinator on {address_of('h1')}:" in finish(on_hosts(hosts, 2, RUN))
    check(RUN)


@contextmanager
def held_job(hosts, count, flags):
    with gate() as behind, open("said", "w") as said:
        command = on_hosts(hosts, count, flags)
        at = command.index(WITH_MPI)
        with subprocess.Popen([*command[:at], "env", behind.variable, *command[at:]], stderr=said) as job:
            try:
                yield job, behind
            finally:
                job.kill()


def test_a_rank_whose_cable_is_pulled_is_named_and_fewer_ranks_go_on_from_the_checkpoint(hosts):
    plain = nine_tiles()
    run = f"{plain} --checkpoint kept --resume --rank-timeout 3"
    with held_job(hosts, 3, run) as (_, behind):
        behind.hold_when(lambda: len(list(Path("kept").glob("tile-*"))) >= 4)
        hosts.pull_cable("h3")
        behind.open()
        # The launcher itself goes on waiting for the lost host.
        wait_until(lambda: all(WITH_MPI.name not in hosts.processes(host).values() for host in hosts.names))
    assert "rank 2 on h3" in Path("said").read_text() and not Path("ranks.h5").exists()
    for host in hosts.names:
        hosts.end_processes(host)
    finished = len(list(Path("kept").glob("tile-*")))
    finish(on_hosts(hosts, 2, run))
    # The lost rank may have written a tile that it could no longer report.
    assert json.loads(Path("ranks.json").read_text())["resumed_tiles"] in (finished - 1, finished)
    assert np.array_equal(read("ranks.h5"), recon(plain)[0])


def test_a_job_goes_on_without_a_memory_node_whose_cable_is_pulled(hosts):
    run = nine_tiles()
    Path("token").write_text("word")
    node = f"{address_of('h3')}:7407"
    with running(*hosts.on("h3"), SERVER, "--listen", node, "--token-file", "token") as server:
        assert "listening" in server.stdout.readline()
        with held_job(hosts, 2, f"{run} --memo {node} --token-file token") as (job, behind):
            behind.hold_at("progress")
            hosts.pull_cable("h3")
            behind.open()
            assert job.wait(100) == 0
    assert f"memory node {node}" in Path("said").read_text()
    assert np.array_equal(read("ranks.h5"), recon(run)[0])


def slurm_settings():
    """The nodes' names are not those of their hosts, and no name server knows them."""
    folder = Path.cwd()
    nodes = [
        f"NodeName=n{number} NodeHostname=h{number} NodeAddr={NETWORK}.{number} CPUs=1"
        for number in (1, 2, 3)
    ]
    settings = f"""ClusterName=test SlurmctldHost=h1({NETWORK}.1) SlurmUser=root
        AuthType=auth/none CredType=cred/none TmpFS={folder}/tmp-%n
        ProctrackType=proctrack/pgid SlurmdParameters=config_overrides ReturnToService=2 MailProg=/bin/true
        StateSaveLocation={folder}/state SlurmdSpoolDir={folder}/spool-%n
        SlurmctldPidFile={folder}/control.pid SlurmdPidFile={folder}/%n.pid"""
    return "\n".join([*settings.split(), *nodes, "PartitionName=all Nodes=ALL Default=YES\n"])


@pytest.fixture
def sbatch(hosts, monkeypatch):
    if not shutil.which("slurmctld") or not shutil.which("slurmd"):
        pytest.skip("install slurmctld, slurmd and slurm-client")
    Path("slurm.conf").write_text(slurm_settings())
    variables = {"SLURM_CONF": Path("slurm.conf").resolve(), "DEPLOY": ROOT / "deploy", "MEMO_SERVER": SERVER}
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    hosts.run("h1", "slurmctld -L control.log")
    for number in (1, 2, 3):
        hosts.run(f"h{number}", f"mkdir tmp-n{number}; slurmd -N n{number} -L $PWD/n{number}.log")
    states = [*hosts.on("h1"), "sinfo", "--noheader", "--format=%D %t"]
    wait_until(lambda: subprocess.run(states, capture_output=True, text=True).stdout.split() == ["3", "idle"])

    def submit(script, options, words, **more):
        # These hosts have no GPUs to ask for.
        lines = (ROOT / "deploy" / script).read_text().splitlines(keepends=True)
        Path(script).write_text("".join(line for line in lines if "#SBATCH --gpus" not in line))
        command = [
            *hosts.on("h1"),
            "sbatch",
            "--wait",
            "--output=said-%a",
            *options.split(),
            script,
            *words.split(),
        ]
        done = subprocess.run(command, env=os.environ | more, timeout=200)
        assert done.returncode == 0, [path.read_text() for path in Path().glob("said-*")]

    return submit


def test_slurm_runs_ranks_and_a_memory_node(scan, sbatch):
    options = "--nodes=3 --ntasks-per-node=1"
    sbatch(
        "slurm.sbatch",
        options,
        f"{RUN} {OUTPUTS}",
        LAMINO=str(WITH_MPI),
        MEMORY_NODES="1",
        OMPI_MCA_pml="ob1",
    )
    stats = check(RUN)
    assert stats["ranks"] == 2 and stats["memo"]["bytes_stored"] > 0 and not stats["warnings"]


def test_slurm_gives_each_scan_of_a_list_its_own_volume(scan, sbatch):
    Path("other day").mkdir()
    shutil.copy("scan.h5", "other day")
    Path("scans.txt").write_bytes(b"scan.h5\r\nother day/scan.h5\r\n")
    flags = RUN.removeprefix("scan.h5")
    sbatch(
        "slurm-scans.sbatch",
        "--array=1-2 --cpus-per-task=1",
        f"scans.txt volumes {flags}",
        LAMINO=str(LAMINO),
    )
    wanted = recon(RUN)[0]
    assert all(np.allclose(read(f"volumes/000{line}_scan_rec.h5"), wanted, atol=1e-6) for line in (1, 2))
