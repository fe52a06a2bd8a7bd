"""The commands of the README and of the walk run as they are typed, and say what those pages show."""

import os
import re
import shutil
import subprocess

import pytest
from plates import detail
from support import BUILD, ROOT, distance, read

# These build or test the project. Only the test of a fresh clone runs the first two.
BUILDING = ["cargo install --locked --path cli", "pip install .", "tests/run"]


def blocks(page):
    return re.findall(r"```(sh|text)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(block):
    return [line.split("#")[0].strip() for line in block.splitlines()]


def run(command, folder=BUILD, **environment):
    environment = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"} | environment
    done = subprocess.run(["sh", "-c", command], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def without_numbers(text):
    """Their last digits depend on the processor."""
    return re.sub(r"-?\d+(\.\d+)?", "N", text)


def test_the_walk():
    said = ""
    for language, block in blocks("docs/walk.md"):
        if language == "sh":
            said = "".join(map(run, commands(block)))
        else:
            for line in block.splitlines():
                assert without_numbers(line) in without_numbers(said), said
    truth = read("board/truth.h5")
    first, good = (read(name)[86 - len(truth) // 2 :][: len(truth)] for name in ["first.h5", "good.h5"])
    assert detail(first, truth) < 0.6 and detail(good, truth) > 0.95 and distance(good, truth) < 0.25


def follow_the_readme(run_one):
    for command in (command for _, block in blocks("README.md") for command in commands(block)):
        if "scan.h5" in command:
            shutil.copy("lamino-demo/scan.h5", "scan.h5")
        run_one(command)
    assert read("volume.h5").any()


def test_the_readme():
    def run_with_this_build(command):
        if command not in BUILDING:
            run(command.replace("cargo run --release --", "lamino"))

    follow_the_readme(run_with_this_build)


@pytest.mark.skipif(not os.environ.get("LAMINO_TEST_FRESH_CLONE"), reason="set LAMINO_TEST_FRESH_CLONE=1")
def test_the_readme_in_a_fresh_clone(monkeypatch, tmp_path):
    def run_in_the_clone(command):
        if command != "tests/run":
            run(command, tmp_path / "tools/bin", CARGO_INSTALL_ROOT=str(tmp_path / "tools"))

    run(f"git clone --quiet {ROOT} clone && python3 -m venv tools")
    monkeypatch.chdir("clone")
    monkeypatch.delenv("CARGO_TARGET_DIR", raising=False)
    follow_the_readme(run_in_the_clone)
