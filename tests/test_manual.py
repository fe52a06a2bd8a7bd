"""The commands of the README and of the walk run as they are typed, and say what those pages show."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from plates import detail
from support import BUILD, ROOT, distance, read

# These build or test the project. Only the test of a fresh clone runs the first one.
BUILDING = ["cargo install --locked --path cli", "tests/run"]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def blocks(page):
    return re.findall(r"```(sh|text|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(block):
    return [line.split("#")[0].strip() for line in block.splitlines()]


def run(command, folder=BUILD, **environment):
    environment = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"} | environment
    done = subprocess.run(["sh", "-c", command], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def check_was_said(line, said):
    words = map(re.escape, NUMBER.split(line))
    found = re.search(f"({NUMBER.pattern})".join(words), said)
    assert found, said
    # The last digit depends on the processor.
    shown = [float(number) for number in NUMBER.findall(line)]
    assert [float(number) for number in found.groups()] == pytest.approx(shown, rel=0.03), said


def follow_the_walk(run_one):
    said = ""
    for language, block in blocks("docs/walk.md"):
        if language == "sh":
            said = "".join(map(run_one, commands(block)))
        else:
            for line in block.splitlines():
                check_was_said(line, said)
    truth = read("board/truth.h5")
    first, good = (read(name)[86 - len(truth) // 2 :][: len(truth)] for name in ["first.h5", "good.h5"])
    assert detail(first, truth) < 0.6 and detail(good, truth) > 0.95 and distance(good, truth) < 0.25


def follow_the_readme(run_one):
    for language, block in blocks("README.md"):
        for command in commands(block) if language == "sh" else []:
            if "scan.h5" in command:
                shutil.copy("lamino-demo/scan.h5", "scan.h5")
            run_one(command)
    assert read("volume.h5").any()


def test_the_walk():
    follow_the_walk(run)


def test_the_pages_on_figures_and_on_a_beamtime():
    run("lamino demo --plate --size 96 --scan-only -o board && cp board/scan.h5 .")
    run("mkdir night && cp scan.h5 night/a.h5 && cp scan.h5 night/b.h5")
    for page in ["docs/figures.md", "docs/beamtime.md"]:
        for _, block in blocks(page):
            run(block)
    assert (read("again.h5") == read("flat.h5")).all() and read("close.h5").shape == (16, 32, 32)
    assert len(os.listdir("layers")) == 3 and Path("same/series.html").exists()


def test_the_readme():
    def run_with_this_build(command):
        if command not in BUILDING:
            run(command.replace("cargo run --release --", "lamino"))

    follow_the_readme(run_with_this_build)


@pytest.mark.skipif(not os.environ.get("LAMINO_TEST_FRESH_CLONE"), reason="set LAMINO_TEST_FRESH_CLONE=1")
def test_the_readme_and_the_walk_in_a_fresh_clone(monkeypatch, tmp_path):
    def run_in_the_clone(command):
        # This test is a part of that command.
        if command != "tests/run":
            return run(command, tmp_path / "tools/bin", CARGO_INSTALL_ROOT=str(tmp_path / "tools"))

    run(f"git clone --quiet {ROOT} clone && python3 -m venv python")
    monkeypatch.chdir("clone")
    for name in ["CARGO_TARGET_DIR", "PYTHONPATH"]:
        monkeypatch.delenv(name, raising=False)
    follow_the_readme(run_in_the_clone)
    follow_the_walk(run_in_the_clone)

    (installing,) = re.findall(r"`(pip install .*?)`", Path("README.md").read_text())
    (example,) = (block for language, block in blocks("README.md") if language == "python")
    Path("example.py").write_text(example)
    Path("volume.h5").unlink()
    run(f"{installing} && python example.py", tmp_path / "python/bin")
    assert read("volume.h5").any()
