"""The self-check refuses a card whose kernels are wrong. One build of the stand-ins holds all the faults."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from support import GEOMETRY, LAMINO, ROOT, lamino

# STANDIN_FAULT picks the place whose sign is flipped. Of a complex number only one part is: the whole would
# cancel between the cosine transforms along z and x, and do no harm.
SWITCH = """
static int sign_at(int place) {
    static const long long chosen = setting("FAULT", -1);
    return place == chosen ? -1 : 1;
}
template <class T> static T signed_at(int place, T value) { return value * sign_at(place); }
static float2 signed_at(int place, float2 value) { return {value.x, signed_at(place, value.y)}; }
"""
TERM = re.compile(r" (\+|-|\+=) ")
STORE = re.compile(r"(?<=\]) = (?!{)([^;]+);")
BROKEN_INDEX = 10_000


def with_faults(source, places):
    """Gives a sign to every term of a sum or difference and to all that is stored, and lists their places."""
    lines = []
    for line in source.splitlines():

        def place(match, line=line):
            places.append(f"{match[0].strip()} in {line.strip()}")
            return len(places) - 1

        code = line.split("//")[0]
        code = TERM.sub(lambda match: f" {match[1]} sign_at({place(match)}) * ", code)
        lines.append(STORE.sub(lambda match: f" = signed_at({place(match)}, {match[1]});", code))
    return "\n".join([*lines, ""])


def build_faulty_standins():
    shutil.copytree(ROOT / "compute-worker/src/cuda", "sources")
    stages = Path("sources/kernels.cu")
    assert stages.read_text().count("wrapped(-kv, rows)") == 1
    broken = f"wrapped((sign_at({BROKEN_INDEX}) < 0) - kv, rows)"
    stages.write_text(SWITCH + stages.read_text().replace("wrapped(-kv, rows)", broken))
    places = []
    for path in sorted(Path("sources/resident").glob("*.cu")):
        path.write_text(with_faults(path.read_text(), places))
    # Compiling takes longer than all the runs.
    quick = os.environ | {"OPTIMISE": "-Og"}
    subprocess.run([ROOT / "tests/cuda/build", "faulty", "sources"], check=True, env=quick)
    return places


def test_any_flipped_sign_or_a_broken_index_fails_it(scan, cuda, monkeypatch):
    places = build_faulty_standins()
    monkeypatch.setenv("LD_LIBRARY_PATH", f"{Path('faulty').resolve()}:{os.environ['LD_LIBRARY_PATH']}")
    cuda(DEVICES=1, SHUFFLE=3)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    assert "self-check passed" in lamino("devices").stdout

    def passes(place):
        cuda(FAULT=place)
        # A wrong index may also leave its array, and then the stand-in ends the process.
        return subprocess.run([LAMINO, "devices"], capture_output=True, timeout=60).returncode == 0

    assert len(places) > 100
    assert [line for place, line in enumerate(places) if passes(place)] == []

    cuda(FAULT=BROKEN_INDEX)
    assert "F2D differs" in lamino(f"recon scan.h5 {GEOMETRY} --device cuda", code=2).stderr
    warning = lamino(f"recon scan.h5 {GEOMETRY} --iterations 1").stderr
    assert "F2D differs" in warning and "using the CPU" in warning
