"""The scripts and units of deploy/, with stand-ins for the schedulers."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from ranks_support import MPIEXEC, OUTPUTS, RUN, WITH_MPI, behind_a_gate, check, saved_iterations
from services import SERVER, free_port, make_certificate, running
from support import (
    GEOMETRY,
    LAMINO,
    ROOT,
    lamino,
    write_script,
)

pytestmark = pytest.mark.usefixtures("one_machine")


@pytest.mark.parametrize("token", [None, "secret"])
def test_the_local_script(scan, token):
    # The wrapper notes each memory node's process id.
    Path("server").write_text(f'#!/bin/sh\necho $$ >>pids\nexec {SERVER} "$@"\n')
    Path("server").chmod(0o755)
    names = {"LAMINO": str(WITH_MPI), "MEMO_SERVER": "./server", "MPIEXEC": MPIEXEC} | (
        {"LAMINO_TOKEN": token} if token else {}
    )
    run = f"scan.h5 {GEOMETRY} --iterations 40 --preconditioner off"
    for words, code in [(run, 0), ("absent.h5 --lamino-angle 0", 2)]:
        script = [ROOT / "deploy/local", "2", *words.split(), *OUTPUTS.split(), "--overwrite"]
        assert subprocess.run(script, env=os.environ | names, timeout=120).returncode == code
    stats = check(run, 0.01)
    assert stats["memo"]["store_hits"] > 0 and stats["memo_mode"].count(":") == 2 and not stats["warnings"]
    assert [Path("/proc", pid).exists() for pid in Path("pids").read_text().split()] == [False] * 4
    assert not list(Path().glob(".lamino-*"))


def job_script(script, **more):
    """What a job script gives to launch on three hosts, and then its scratch folder."""
    write_script("launch", 'printf "%s|" "$@" "$LAMINO_SCRATCH"')
    write_script("scontrol", """[ $2 = node ] && echo "NodeAddr=$3 Arch=x" || printf 'a\\nb\\nc\\n'""")
    write_script("module", 'echo "module $*"')
    Path("nodes").write_text("a\na\nb\nc\nc\n")
    names = "DEPLOY=. PBS_O_WORKDIR=. PBS_NODEFILE=nodes SCAN=s TILT=1 AXIS=2 OUTPUT=o"
    names += " SLURM_JOB_NODELIST=x SLURM_NTASKS_PER_NODE=4 SLURM_CPUS_ON_NODE=32"
    words = ["env", *names.split(), "bash", ROOT / "deploy" / script, "s"]
    return subprocess.check_output(words, text=True, env={"PATH": f".:{os.environ['PATH']}"} | more)


@pytest.mark.parametrize(
    ("script", "ranks_with"),
    [
        ("polaris.pbs", "-n 8 --ppn 4 --depth 8 --cpu-bind depth --hosts a,b"),
        ("slurm.sbatch", "-N 2 -n 8 -c 8 -w a,b"),
    ],
)
def test_the_job_scripts_set_a_host_aside_only_if_asked(script, ranks_with):
    assert "--memory-host" not in job_script(script) and " a,b,c|--|s" in job_script(script)
    given = job_script(script, MEMORY_NODES="1")
    assert given.startswith("--memory-host|c") and f"{ranks_with}|--|s" in given


def test_the_slurm_script_names_an_mpi_plug_in():
    assert "--ranks-with|srun --mpi=pmix " in job_script("slurm.sbatch")
    assert "--ranks-with|srun --mpi=pmi2 " in job_script("slurm.sbatch", SLURM_MPI_TYPE="pmi2")


def test_the_polaris_script_passes_flags_on_and_uses_the_local_ssd():
    assert job_script("polaris.pbs").endswith("|--device|cuda|/local/scratch|")
    assert job_script("polaris.pbs", MODULES="one two").startswith("module load one two\n")
    given = job_script("polaris.pbs", FLAGS="--checkpoint * --shape 1,2,3", LAMINO_SCRATCH="fast")
    assert given.endswith("|cuda|--checkpoint|*|--shape|1,2,3|fast|")


def launch_under_slurm(flags):
    """One rank under an srun that acts like Slurm's: SIGTERM kills its task, and SIGUSR1 is passed on."""
    write_script(
        "srun",
        """trap 'kill -KILL $task' TERM
        trap 'kill -USR1 $task' USR1
        echo "${1#--job-name=}" >step-name
        "${@:2}" &
        task=$!
        echo $task >task
        while kill -0 $task 2>/dev/null; do wait $task; done
        wait $task""",
    )
    write_script("squeue", 'echo "7.0 another"; echo "7.1 $(cat step-name)"')
    write_script("scancel", '[ "$*" = "--signal=TERM 7.1" ] && kill -TERM "$(cat task)"')
    names = [f"PATH={os.getcwd()}:{os.environ['PATH']}", f"LAMINO={LAMINO}"]
    words = f"--ranks-with srun -- {RUN} --threads 1 {flags}"
    return behind_a_gate(lambda listen: [*names, ROOT / "deploy/launch", *words.split(), listen])


@pytest.mark.parametrize("flags", ["--checkpoint kept", "--config options.toml"])
def test_signals_to_launch_give_checkpoints_under_slurm(scan, flags):
    Path("options.toml").write_text('checkpoint = "kept"')
    with launch_under_slurm(flags) as ranks:
        task = ranks.gate.hold_at("progress 2")
        ranks.gate.signal(task, signal.SIGUSR1, through=ranks.process.pid)
        ranks.gate.release()
        ranks.gate.hold_at("progress 4")
        assert saved_iterations() == 3
        ranks.gate.signal(task, signal.SIGTERM, through=ranks.process.pid)
        assert ranks.finish() == 143
    assert saved_iterations() == 5 and not list(Path().glob(".lamino-*"))


def test_the_warning_of_the_time_limit_spares_a_run_without_checkpoints(scan):
    with launch_under_slurm("") as ranks:
        task = ranks.gate.hold_at("progress 2")
        ranks.gate.signal(task, signal.SIGUSR1, through=ranks.process.pid)
        assert ranks.finish() == 0


def unit_settings(name):
    lines = (ROOT / "deploy" / name).read_text().replace("\\\n", "").splitlines()
    return dict(line.split("=", 1) for line in lines if "=" in line and line[0] != "#")


def test_the_standing_node_is_locked_and_encrypted(scan, monkeypatch):
    node, redis = unit_settings("memo-server.service"), unit_settings("lamino-redis.service")
    assert node["User"] == redis["User"] and redis["RuntimeDirectoryMode"] == "0700"
    assert redis["WorkingDirectory"] == f"/run/{redis['RuntimeDirectory']}"
    name, url = node["Environment"].split("=")
    monkeypatch.setenv(name, url.replace(redis["WorkingDirectory"], "/proc/self/cwd"))
    address = f"127.0.0.1:{free_port()}"
    command = node["ExecStart"].replace("/usr/local/bin/memo-server", str(SERVER)).replace("/etc/lamino/", "")
    command = command.replace("0.0.0.0:7407", address).replace(":7408", ":0")
    Path("token").write_text("right\n")
    make_certificate()
    with running("redis-server", ROOT / "deploy/redis.conf") as store:
        assert any("ready to accept" in line.lower() for line in store.stdout)
        assert Path("redis.sock").stat().st_mode & 0o077 == 0
        port = subprocess.check_output("redis-cli -s redis.sock config get port".split(), text=True)
        assert port.split() == ["port", "0"]
        with running(*command.split()) as process:
            assert any("listening on" in line for line in process.stdout)
            access = "--token-file token --tls-ca cert.pem"
            lamino(f"recon {RUN} --memo {address} {access} -o volume.h5")
            status = json.loads(lamino(f"memo status {address} --json {access}").stdout)
            assert status["store"] == "redis" and status["entries"] > 0
            assert "token" in lamino(f"memo status {address} --tls-ca cert.pem", code=1).stderr
            assert "--tls-ca" in lamino(f"memo status {address} --token-file token", code=1).stderr


@pytest.mark.parametrize("host", ["localhost", "127.0.0.2"])
def test_launch_encrypts_what_other_hosts_could_reach(scan, host):
    write_script(
        "server", f'echo "$@" >flags; stat -c %a .lamino-job-*/{{token,key.pem}} >modes; exec {SERVER} "$@"'
    )
    words = f"--ranks-with env --memory-host {host} -- {RUN} {OUTPUTS}"
    names = {"LAMINO": str(LAMINO), "MEMO_SERVER": "./server"}
    subprocess.run([ROOT / "deploy/launch", *words.split()], env=os.environ | names, check=True, timeout=120)
    assert "--tls-cert" in Path("flags").read_text() and Path("modes").read_text().split() == ["600", "600"]
    stats = json.loads(Path("ranks.json").read_text())
    assert stats["memo"]["bytes_stored"] > 0 and not stats["warnings"]
