import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from support import BUILD, STRANGER, raw_scan, use_standins, write


def pytest_addoption(parser):
    parser.addoption(
        "--reference",
        type=lambda path: Path(path).resolve(),
        help="a folder with the public scans in data/, and make_scan.py and score.py in tools/",
    )


def pytest_configure():
    # A shell has its background jobs ignore Ctrl-C, and the tests that send it would wait for ever.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Only the CUDA tests use a GPU, so that the others mean the same on every machine.
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")


@pytest.fixture(autouse=True)
def own_token_apart(tmp_path_factory, monkeypatch):
    """The tests neither read nor make the token of whoever runs them."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
    monkeypatch.delenv("LAMINO_TOKEN", raising=False)


@pytest.fixture
def scan():
    """Writes scan.h5 and gives its datasets."""
    datasets = raw_scan()
    write("scan.h5", **datasets)
    return datasets


@pytest.fixture(scope="session")
def reference(request):
    return request.config.getoption("--reference") or pytest.skip("needs --reference=DIR")


@pytest.fixture
def cuda(monkeypatch):
    """Turns the stand-ins on, and gives a function that changes their settings."""
    use_standins(monkeypatch.setenv)
    return lambda **settings: [
        monkeypatch.setenv(f"STANDIN_{name}", str(value)) for name, value in settings.items()
    ]


@pytest.fixture
def two_cores(monkeypatch: pytest.MonkeyPatch) -> None:
    """Gives memory nodes the threads that they have on two cores."""
    monkeypatch.setenv("TOKIO_WORKER_THREADS", "2")


@pytest.fixture
def stranger(monkeypatch):
    """Moves to a folder that all share, and gives a function that makes commands of another user."""
    if os.geteuid():
        pytest.skip("only root can act as a second user")

    def command(program, words):
        user = f"setpriv --reuid {STRANGER} --regid {STRANGER} --clear-groups"
        home = ["env", f"XDG_CONFIG_HOME={folder}/theirs"]
        return [*user.split(), *home, shutil.copy(BUILD / program, folder), *words.split()]

    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o1777)
        Path(folder, "theirs").mkdir()
        os.chown(Path(folder, "theirs"), STRANGER, STRANGER)
        monkeypatch.chdir(folder)
        yield command


@pytest.fixture
def one_machine(monkeypatch):
    """Keeps MPI to shared memory and the loopback interface."""
    for name, value in {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "UCX_TLS": "self,sm",
    }.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def page():
    """A tab in Chromium, which must show no error and fetch nothing."""
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        assert shutil.which("chromium"), "tests/run installs it"
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, trouble = browser.new_page(), []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("console", lambda message: trouble.append(message.text))
        page.on(
            "request",
            lambda request: request.url.startswith(("data:", "file:")) or trouble.append(request.url),
        )
        yield page
        browser.close()
    assert not trouble
