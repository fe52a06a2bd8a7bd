"""The unmodified binary on the stand-in driver and cuFFT, with the real NVRTC. See docs/gpu.md."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from standins import check, figures
from support import (
    GEOMETRY,
    NVRTC,
    ROOT,
    STANDINS,
    distance,
    lamino,
    read,
    recon,
    write,
)

RUN = f"scan.h5 {GEOMETRY} --iterations 6"

# Too little for that job to be resident, and enough for its largest batches and all its kernels.
STREAMING_MEMORY = 3_500_000


def conformance():
    command = "cargo test --release --locked --workspace --test conformance -- --ignored"
    return subprocess.run(
        command.split(), cwd=ROOT, capture_output=True, text=True, env=os.environ | {"STANDIN_LOG": ""}
    )


@pytest.mark.parametrize(
    "settings", [{"DEVICES": 1}, {"DEVICES": 2, "MEMORY": 3_500_000, "SHUFFLE": 1}], ids=str
)
def test_the_conformance_suite(cuda, settings):
    cuda(**settings)
    done = conformance()
    assert done.returncode == 0 and "1 passed" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("devices", [1, 2])
@pytest.mark.parametrize(
    "flags", ["", "--pipeline plain", "--pipeline cancelled", "--method fbp", "--shape 9,31,40 --pad none"]
)
def test_a_reconstruction_matches_the_cpus(scan, cuda, flags, devices):
    cuda(DEVICES=devices)
    launches = [amount for name, amount in check(f"{RUN} {flags}")[1].items() if name.startswith("launches")]
    assert len(launches) == devices and min(launches) > 0.6 * max(launches)


def test_one_host_thread_and_a_memory_limit(scan, cuda):
    cuda(MEMORY=5_000_000)
    run = f"scan.h5 {GEOMETRY} --iterations 2 --threads 1 --shape 48,96,96 --pad none"
    roomy = check(run)[0]["estimated_bytes"]
    limit = f"--memory-limit {roomy - 2_000_000}"
    assert check(f"{run} {limit}")[0]["offload"]["bytes_read"]


def test_project(scan, cuda):
    write("volume.h5", data=scan["data"][:9].astype(float))
    for device in ["cpu", "cuda"]:
        lamino(f"project volume.h5 --like scan.h5 {GEOMETRY} -o {device}.h5 --device {device}")
    assert distance(read("cuda.h5"), read("cpu.h5")) < 1e-4


@pytest.mark.parametrize("pipeline", ["plain", "convolution"])
def test_small_memory_gives_smaller_batches(scan, cuda, pipeline):
    run = f"{RUN} --pipeline {pipeline} --inner 2"
    cuda(DEVICES=1, MEMORY=STREAMING_MEMORY)
    roomy = check(run, says="streams")[1]
    cuda(MEMORY=500_000)
    tight = check(run)[1]
    cuda(PHANTOM_MEMORY=10**9)
    surprised = check(run)[1]
    lamino("devices")
    self_check = figures()["downloads"]
    assert min(tight["downloads"], surprised["downloads"]) - self_check > 2 * (
        roomy["downloads"] - self_check
    )
    assert "refused" not in roomy and surprised["refused"] > tight["refused"]


def test_too_little_memory_is_a_clear_failure(scan, cuda):
    cuda(MEMORY=230_000)
    assert (
        "not enough GPU memory" in lamino(f"recon {RUN}", code=1).stderr and not Path("scan_rec.h5").exists()
    )


def test_plans_buffers_and_kernels_are_made_once(scan, cuda):
    cuda(DEVICES=1, MEMORY=STREAMING_MEMORY)
    run = f"scan.h5 {GEOMETRY} --inner 1"
    short, long = (check(f"{run} --iterations {count}", says="streams")[1] for count in (2, 12))
    assert (short["plans"], short["allocations"]) == (long["plans"], long["allocations"])
    # Each application sends the volume of 48 x 38 x 48 once and its 19 complex planes twice: no kernel.
    assert (long["uploaded"] - short["uploaded"]) / 10 == pytest.approx(4 * 48 * 48 * (38 + 4 * 19), rel=1e-3)
    # The planes come back twice and the volume once. The host waits once for each batch.
    assert (long["downloaded"] - short["downloaded"]) / 10 == 4 * 48 * 48 * (38 + 4 * 19)
    batches = long["downloads"] - short["downloads"]
    assert long["waits"] - short["waits"] == long["uploads"] - short["uploads"] == batches > 0
    assert long["ffts"] - short["ffts"] == 2 * batches


@pytest.mark.parametrize("flags", ["--method fbp", "--iterations 2"])
def test_the_order_of_threads_changes_no_bit(scan, cuda, flags):
    run = f"scan.h5 {GEOMETRY} {flags} --device cuda"
    cuda(DEVICES=1)
    backwards = recon(run)[0]
    cuda(SHUFFLE=7)
    assert np.array_equal(recon(run)[0], backwards)


@pytest.mark.parametrize("pipeline", ["cancelled", "convolution"])
def test_memoization_hits_skip_the_transfer(scan, cuda, pipeline):
    run = f"scan.h5 {GEOMETRY} --iterations 12 --pipeline {pipeline}"
    cuda(DEVICES=1, MEMORY=STREAMING_MEMORY)
    exact, all_sent = check(run, says="streams")
    stats, sent = check(f"{run} --memo local")
    assert stats["memo"]["cache_hits"] > 0
    # Refreshes add applications, and each hit takes at least one plane of 48 x 48 off the link.
    unsaved = all_sent["uploaded"] * stats["normal_applications"] / exact["normal_applications"]
    if pipeline == "cancelled":
        # A refresh also sends the samples of the 60 views.
        unsaved += len(stats["memo"]["drift"]) * 8 * 60 * 19 * 49
    saved = 8 * 48 * 48 * stats["memo"]["cache_hits"]
    assert sent["uploaded"] < unsaved - 0.8 * saved


def test_visible_devices(scan, cuda, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1")
    assert [name for name in check(RUN)[1] if name.startswith("launches")] == ["launches_on_1"]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "CUDA_VISIBLE_DEVICES" in lamino(f"recon {RUN} --device cuda", code=2).stderr
    assert "warning" not in lamino(f"recon {RUN} --iterations 8").stderr


@pytest.mark.parametrize(
    ("driver", "capability", "nvrtc", "cubin"),
    [
        (12, 70, [12], True),
        (12, 80, [12], True),
        (12, 90, [12], True),
        (13, 90, [13], True),
        (13, 70, [13, 12], True),
        (12, 81, [12], False),
    ],
)
def test_nvrtc_compiles_every_kernel(cuda, monkeypatch, driver, capability, nvrtc, cubin):
    monkeypatch.setenv("LD_LIBRARY_PATH", ":".join(map(str, [STANDINS, *(NVRTC[major] for major in nvrtc)])))
    cuda(DRIVER=1000 * driver, CAPABILITY=capability)
    gpus = json.loads(lamino("devices --json").stdout)["gpus"]
    assert [(gpu["name"], gpu["capability"]) for gpu in gpus] == [
        ("Stand-in 0", capability),
        ("Stand-in 1", capability),
    ]
    assert all(0 < gpu["difference"] < 1e-5 for gpu in gpus) and ("cubins" in figures()) == cubin


def refused_or_replaced(cause):
    assert cause in lamino(f"recon {RUN} --device cuda", code=2).stderr
    warning = lamino(f"recon {RUN} --stats s.json").stderr
    assert (
        cause in warning
        and "using the CPU" in warning
        and json.loads(Path("s.json").read_text())["device"] == "cpu"
    )


@pytest.mark.parametrize(
    "settings", [{"FAULTY_DEVICE": 1}, {"SKIP_WAIT": 1}, {"SKIP_WAIT": 2}, {"SKIP_WAIT": 3}], ids=str
)
def test_the_self_check_sees_a_faulty_card_or_a_missing_wait(scan, cuda, settings):
    cuda(**settings)
    refused_or_replaced("self-check failed")
    assert "unusable" in lamino("devices", code=1).stdout


def test_an_old_driver(scan, cuda):
    cuda(DRIVER=11080)
    refused_or_replaced("supports CUDA 11")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"INIT_RESULT": 917}, "cuInit gave CUDA_ERROR_STREAM_DETACHED (917)"),
        ({"INIT_RESULT": 4321}, "cuInit gave error 4321"),
        ({"INIT_RESULT": 34}, "the toolkit's stub"),
        ({"FFT_RESULT": 19}, "cufftCreate gave CUFFT_NVJITLINK_FAILURE (19)"),
        ({"FFT_RESULT": 4321}, "cufftCreate gave error 4321"),
    ],
    ids=str,
)
def test_result_codes_of_any_release_are_reported(scan, cuda, settings, message):
    cuda(**settings)
    assert message in lamino(f"recon {RUN} --device cuda", code=2).stderr


@pytest.mark.parametrize(
    ("driver", "capability", "cufft"),
    [(12040, 80, "libcufft.so.11"), (13000, 80, "libcufft.so.12"), (13000, 70, "libcufft.so.11")],
)
def test_cufft_suits_the_driver_and_the_card(cuda, driver, capability, cufft):
    cuda(DRIVER=driver, CAPABILITY=capability, DEVICES=1)
    lamino("devices")
    assert [name for name in figures() if name.startswith("libcufft")] == [cufft]


def test_the_toolkits_stub_is_passed_over(cuda, monkeypatch):
    Path("stub.cpp").write_text('extern "C" int cuInit(unsigned) { return 34; }')
    subprocess.run("g++ -shared -fPIC stub.cpp -o libcuda.so".split(), check=True)
    monkeypatch.setenv("LD_LIBRARY_PATH", f"{os.getcwd()}:{os.environ['LD_LIBRARY_PATH']}")
    cuda(DEVICES=1)
    assert "self-check passed" in lamino("devices").stdout


def installed(library):
    return (
        library in subprocess.run(["/sbin/ldconfig", "-p"], capture_output=True, text=True, check=True).stdout
    )


@pytest.mark.skipif(
    installed("libnvrtc") or installed("libcufft"), reason="the real libraries cannot be hidden"
)
@pytest.mark.parametrize(
    ("present", "missing"),
    [
        (["libcuda.so.1"], "libcufft"),
        (["libcuda.so.1", "libcufft.so.12"], "libcufft.so.11"),
        (["libcuda.so.1", "libcufft.so.11"], "libnvrtc"),
    ],
)
def test_a_missing_library_is_named(scan, cuda, monkeypatch, present, missing):
    for name in present:
        Path(name).symlink_to(STANDINS / name)
    monkeypatch.setenv("LD_LIBRARY_PATH", os.getcwd())
    refused_or_replaced(missing)


def test_a_library_that_fails_to_load_is_named_with_the_loaders_words(scan, cuda, monkeypatch):
    Path("libcuda.so.1").symlink_to(STANDINS / "libcuda.so.1")
    Path("libcufft.so.11").write_text("half a download")
    monkeypatch.setenv("LD_LIBRARY_PATH", os.getcwd())
    refused_or_replaced("libcufft.so.11: file too short")


def test_compiled_code_is_kept_and_never_taken_once_it_is_damaged(cuda, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.getcwd())
    cuda(DEVICES=1)
    lamino("devices")
    (kept,) = Path("lamino").iterdir()
    image, first = kept.read_bytes(), kept.stat()
    lamino("devices")
    assert kept.stat().st_ino == first.st_ino and not Path("lamino").stat().st_mode & 0o077
    kept.write_bytes(image[: len(image) // 2])
    assert "self-check passed" in lamino("devices").stdout and len(kept.read_bytes()) == len(image)


@pytest.mark.skipif(installed("libcuda.so"), reason="the real driver cannot be hidden")
def test_no_driver(scan):
    assert "libcuda.so.1" in lamino(f"recon {RUN} --device cuda", code=2).stderr
    assert "libcuda.so.1" in lamino("devices").stdout


def test_a_card_that_fails_mid_run_leaves_no_output(scan, cuda):
    cuda(FAIL_AT_LAUNCH=1500)
    message = lamino(f"recon {RUN} --iterations 30", code=1).stderr
    assert "GPU" in message and "LAUNCH_FAILED" in message and not Path("scan_rec.h5").exists()
