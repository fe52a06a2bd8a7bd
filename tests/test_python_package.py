"""The wheel, its commands, and the examples in the manual."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from package import ENVIRONMENT, UNPACKED, lamino, python
from services import running
from support import BUILD, GEOMETRY, ROOT, STANDINS, read, recon
from support import lamino as command


def run(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def wheel():
    (path,) = (BUILD / "wheels").glob("*.whl")
    return path


def check_fresh_install(requirement):
    run(sys.executable, "-m", "venv", "fresh")
    run("fresh/bin/pip", "install", requirement)
    installed = {package["name"] for package in json.loads(run("fresh/bin/pip", "list", "--format=json"))}
    assert installed - {"pip", "setuptools"} == {"lamino", "numpy"}
    version = run("fresh/bin/python", "-c", "import lamino; print('lamino', lamino.__version__)")
    assert version == command("--version").stdout
    run("fresh/bin/lamino", "demo")
    assert list(Path("lamino-demo").glob("*.png"))


def test_the_wheel_installs_in_a_fresh_environment(wheel):
    check_fresh_install(wheel)


@pytest.mark.skipif("LAMINO_TEST_GIT_INSTALL" not in os.environ, reason="needs LAMINO_TEST_GIT_INSTALL=1")
def test_the_repository_installs_in_a_fresh_environment():
    check_fresh_install(f"git+file://{ROOT}")


def test_the_wheel_needs_no_outside_library(wheel):
    assert "-abi3-" in wheel.name
    report = json.loads(python("-m", "auditwheel", "show", "--json", wheel).stdout)
    assert report["overall_tag"].startswith("manylinux") and not report["external_libs"]


def test_the_wheel_shares_its_compiled_crates_with_the_tests():
    def crates(*selection):
        listing = run("cargo", "tree", "--locked", "--prefix=none", "--format={p} {f}", *selection, cwd=ROOT)
        return {
            line.removesuffix(" (*)").strip() for line in listing.splitlines() if "lamino-python" not in line
        }

    tested = crates("--workspace", "--features=lamino-python/as-tested")
    packed = crates("--package=lamino-python", "--features=extension,as-tested", "--edges=no-dev")
    names = {crate.split()[0] for crate in tested if crate}
    assert "tonic" in names
    assert {crate for crate in packed - tested if crate.split()[0] in names} == set()


def test_the_wheels_commands_are_the_commands(scan, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", ENVIRONMENT["PYTHONPATH"])
    wanted, _ = recon(f"scan.h5 {GEOMETRY} --iterations 2")
    words = f"recon scan.h5 {GEOMETRY} --iterations 2 -o wheel.h5 --stats wheel.json".split()
    run(UNPACKED / "bin/lamino", *words)
    assert read("wheel.h5").tobytes() == wanted.tobytes()
    assert json.loads(Path("wheel.json").read_text())["command"][1:] == words
    assert subprocess.run([UNPACKED / "bin/lamino", *words], capture_output=True).returncode == 2

    with running(UNPACKED / "bin/memo-server", "--listen", "127.0.0.1:0") as node:
        address = node.stdout.readline().split()[-1]
        assert json.loads(command(f"memo status {address} --json").stdout)["version"] == lamino.__version__
        node.send_signal(signal.SIGINT)
        assert node.wait(30) == 0


def test_the_native_stubs_match_the_module():
    python("-m", "mypy.stubtest", "--ignore-disjoint-bases", "lamino._native")


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readme_reconstructs_in_five_lines(scan):
    (example,) = examples("README.md")
    assert len(example.splitlines()) <= 5
    python("-c", example)
    wanted, _ = recon("scan.h5 --lamino-angle auto --rotation-axis auto")
    assert read("volume.h5").tobytes() == wanted.tobytes()


def test_the_manuals_examples_run(scan):
    python("-c", "\n".join(example for example in examples("docs/python.md") if "torch" not in example))
    assert read("volume.h5").any()


def test_the_notebook_runs(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONPATH", ENVIRONMENT["PYTHONPATH"])
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "python/tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=120, kernel_name="python3").execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("<iframe" in output.get("data", {}).get("text/html", "") for output in outputs)
    assert any("\r[#" in output.get("text", "") for output in outputs)


def test_libraries_from_nvidias_wheels_are_found(cuda, monkeypatch):
    """NVRTC is that of its real wheel. The stand-in for cuFFT lies where its wheel would put it."""
    for library, folder in [("libcuda.so.1", "driver"), ("libcufft.so.11", "site/nvidia/cufft/lib")]:
        Path(folder).mkdir(parents=True)
        Path(folder, library).symlink_to(STANDINS / library)
    monkeypatch.setenv("LD_LIBRARY_PATH", str(Path("driver").resolve()))
    # Only when it compiles does NVRTC look for its own second library.
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("empty").resolve()))
    command = (
        "import sys; sys.path.append('site'); import lamino; lamino._native.run_lamino(['lamino', 'devices'])"
    )
    assert "self-check passed" in python("-c", command).stdout
