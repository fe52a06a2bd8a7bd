"""`lamino devices --check` on the stand-ins."""

import re
from pathlib import Path

from standins import figures
from support import lamino, refused

CHECK = "devices --check --size 64"
TIMED = ["a cube of side 64", "a plate of 64 columns", "the FBP of that plate"]


def parts():
    return dict(re.findall(r"== (.*)\n((?:.+\n)+)", Path("gpu-report.txt").read_text()))


def test_the_report_has_every_part_and_leaves_nothing_else(cuda):
    cuda(DEVICES=1)
    lamino(CHECK)
    report = parts()
    assert report["the result"] == "passed\n" and "CUDA 12.4" in report["the machine"]
    assert (
        "Stand-in 0" in report["the self-check"]
        and sum("largest error" in text for text in report.values()) == 3
    )
    assert all(re.match(r"[\d.]+ s on the GPUs and [\d.]+ s on the CPU", report[title]) for title in TIMED)
    launches, seconds, rate = re.search(r"shrink_field(.*)", report[f"the kernels for {TIMED[0]}"])[1].split()
    # Ten iterations that each move 28 bytes a voxel. The self-check adds some small launches.
    assert int(launches) >= 10 and abs(float(seconds) * float(rate) / (10 * 28 * 64**3 / 1e9) - 1) < 0.2
    assert {path.name for path in Path().iterdir()} == {"gpu-report.txt", "standin.log"} and not figures()[
        "leaked"
    ]
    refused(CHECK, "gpu-report.txt", "--overwrite")


def test_a_part_that_fails_does_not_stop_the_others(cuda):
    cuda(DEVICES=1, FAULTY_DEVICE=0)
    assert "the self-check" in lamino(CHECK, code=1).stderr
    report = parts()
    assert all(
        "FAILED" in report[title] and "differs" in report[title] for title in ["the self-check", *TIMED]
    )
    assert report["the result"].startswith("failed: the self-check; direct sums")


def test_without_a_card_it_does_not_pass():
    lamino(CHECK, code=1)
    assert "cuda   none" in parts()["the self-check"] and "FAILED" in parts()[TIMED[1]]
