"""A memory limit is kept and changes no bit, and a dry run foretells it."""

import json
import os
import re
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from gate import held
from services import wait_until
from support import GEOMETRY, file_size_limit, lamino, peak_of, read, recon, refused

# Large enough that the variables outweigh the program.
LARGE = f"scan.h5 {GEOMETRY} --shape 38,400,404 --pad none --threads 2"
RUN = f"{LARGE} --iterations 3"


def measured(words):
    """The volume, the statistics and the peak resident bytes as the kernel saw them."""
    peak, _ = peak_of(f"recon {words} -o out.h5 --stats out.json --overwrite")
    return read("out.h5"), json.loads(Path("out.json").read_text()), peak


def least(words):
    return re.search(r"at least (\w+)", lamino(f"recon {words} --memory-limit 1MiB", code=2).stderr)[1]


@pytest.mark.parametrize(
    "flags",
    ["", "--shape 12,500,500 --inner 2", "--shape 18,400,400", "--pipeline cancelled --preconditioner off"],
)
def test_a_limit_is_kept_and_changes_no_bit(scan, flags):
    run = f"{RUN} {flags}"
    wanted, whole, peak = measured(run)
    assert whole["offload"] is None and peak <= whole["estimated_bytes"]
    smallest = int(least(run).removesuffix("MiB")) << 20
    assert smallest < 0.9 * peak
    for limit in [smallest, (smallest + peak) // 2]:
        found, stats, used = measured(f"{run} --memory-limit {limit}")
        assert used <= limit and np.array_equal(found, wanted)
        assert stats["offload"]["offloaded"] and stats["offload"]["bytes_read"] > wanted.nbytes
    refused(f"recon {run} --memory-limit {smallest - (1 << 20)} -o other.h5", "at least", "--memory-limit")


def test_a_scan_with_many_views_is_read_in_passes(scan):
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"] = np.random.default_rng(0).random((6000, 64, 64), np.float32)
        file["exchange/theta"] = np.arange(6000) * 0.06
    for flags in ["--method fbp", "--iterations 2"]:
        run = f"scan.h5 {GEOMETRY} --minus-log false --pad none --threads 2 {flags}"
        wanted, _, peak = measured(run)
        found, stats, used = measured(f"{run} --memory-limit {peak // 2}")
        assert used <= peak // 2 and stats["scan_passes"] > 1 and np.array_equal(found, wanted)


def test_the_limit_covers_memoization(scan):
    run = f"{LARGE} --iterations 8 --preconditioner off --memo local --threads 1"
    wanted, _, peak = measured(f"{run} --memo-cache 60MiB")
    found, stats, used = measured(f"{run} --memo-cache 60MiB --memory-limit {peak * 6 // 10}")
    assert used <= 0.6 * peak and stats["offload"]["bytes_read"] and stats["memo"]["cache_hits"]
    assert np.array_equal(found, wanted)
    _, stats, used = measured(f"{run} --memory-limit {peak // 2}")
    assert used <= peak // 2 and stats["memo"]["cache_bytes"]


def test_scratch_has_no_name_and_stays_out_of_the_page_cache(scan):
    Path("fast").mkdir()
    with held(f"recon {RUN} --memory-limit {least(RUN)} --scratch fast", "progress 2") as run:
        (link,) = (fd for fd in Path(f"/proc/{run.process.pid}/fd").iterdir() if "/fast/" in os.readlink(fd))
        cached = subprocess.check_output(["fincore", "--bytes", "--noheadings", "--output=RES", link])
        in_memory = subprocess.check_output(["stat", "-f", "-c%T", "fast"], text=True).strip() == "tmpfs"
        assert link.stat().st_size > 100e6 and (in_memory or int(cached) == 0)
    wait_until(lambda: not link.exists())
    assert sorted(map(str, Path().rglob("*"))) == ["fast", "scan.h5"]


def test_scratch_that_is_missing_full_or_in_memory(scan):
    run = f"recon {RUN} --memory-limit {least(RUN)}"
    refused(f"{run} --scratch absent", "absent", "scratch")
    refused(f"{run} --scratch /proc", "/proc", "scratch")
    refused(run, "scratch space", "--scratch", preexec_fn=file_size_limit(10 << 20))
    assert "RAM-backed" in lamino(f"{run} --scratch /dev/shm").stderr


def test_a_dry_run_foretells_the_run(scan):
    for flags in ["", f"--memory-limit {least(RUN)}", "--method fbp"]:
        before = sorted(Path().iterdir())
        plan = json.loads(lamino(f"recon {RUN} {flags} --dry-run --json").stdout)
        assert sorted(Path().iterdir()) == before and plan["seconds"] > 0
        _, stats, peak = measured(f"{RUN} {flags}")
        assert plan["estimated_bytes"] == stats["estimated_bytes"] >= peak
        assert bool(plan["offloaded"]) == bool(plan["scratch_bytes"]) == ("limit" in flags)


def test_a_dry_run_needs_only_the_header():
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("exchange/data", (2048,) * 3, np.uint16, chunks=(1, 2048, 2048))
        file["exchange/theta"] = np.arange(2048) * 360 / 2048
    run = "recon huge.h5 --lamino-angle 20 --shape 2048,2048,2048 --threads 2 --dry-run --memory-limit 128GiB"
    one, four, sixteen = (json.loads(lamino(f"{run} --json --ranks {n}").stdout) for n in (1, 4, 16))
    assert one["offloaded"] and one["estimated_bytes"] <= 128 << 30 and not sixteen["offloaded"]
    assert (
        0.25 < four["unlimited_bytes"] / one["unlimited_bytes"] < 0.3 and sixteen["seconds"] < four["seconds"]
    )
    said = lamino(run).stdout
    assert all(word in said for word in ["memory per rank", "scratch per rank", "field", "time"])
    assert (
        "scratch per rank"
        in lamino(run.removesuffix("--memory-limit 128GiB"), "--shape", "2048,8192,8192").stdout
    )
    refused(run.replace("128GiB", "8GiB"), "at least", "GiB of memory")


def test_policies_are_reported(scan):
    run = f"{RUN} --memory-limit {int(least(RUN).removesuffix('MiB')) + 100}MiB"
    runs = {policy: recon(f"{run} --offload-policy {policy}") for policy in ["planned", "greedy", "lru"]}
    assert all(np.array_equal(volume, runs["lru"][0]) for volume, _ in runs.values())
    assert all(stats["offload"]["policy"] == policy for policy, (_, stats) in runs.items())
