"""Reads the interface of a build as lines of text, each of which is one fact.

Run as a program, it writes them to tests/released/. That is done once for a release, with LAMINO_BUILD set
to that release's build.
"""

import json
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import tifffile
from services import SERVER, free_port, memory_node, running, wait_until
from support import GEOMETRY, LAMINO, ROOT, lamino, raw_scan, use_standins, write

RELEASED = ROOT / "tests" / "released"
SCAN = f"scan.h5 {GEOMETRY}"
RECON = f"recon {SCAN} --iterations 2"
OFFLOADING = "--shape 38,300,303 --pad none --threads 1 --memory-limit 72MiB"
EVERY_PREPARATION = """--angles 0:360 --angle-unit degrees --data-path /exchange/data --pixel-size 2
    --flat-file-name scan.h5 --flat-path /exchange/data_white --dark-file-name scan.h5
    --dark-path /exchange/data_dark --binning 1 --remove-stripe-method fw --exclude-views 3,10-12
    --blocked-views [[0.1,0.2]] --dezinger 3 --retrieve-phase-method paganin --energy 20
    --propagation-distance 10 --retrieve-phase-delta-beta 100 --rotate-proj-angle 0.1"""

Documents = dict[str, Any]


def flag_facts(program: Path, *words: str) -> Iterator[str]:
    """The arguments and flags of a command and of its subcommands, from their help."""
    command = " ".join([program.name, *words])
    page = subprocess.run([program, *words, "--help"], capture_output=True, text=True, check=True).stdout
    yield command
    subcommands = re.search(r"^Commands:\n(.*?)\n\n", page, re.MULTILINE | re.DOTALL)
    for name in re.findall(r"^  ([a-z-]+)", subcommands[1] if subcommands else "", re.MULTILINE):
        if name != "help":
            yield from flag_facts(program, *words, name)

    position = 0
    for item in re.split(r"\n(?=  -\w, --|      --|  [<\[][A-Z])", page)[1:]:
        head = re.match(r" *(?:(-\w), )?(--[\w-]+)?(?: ?([<\[]\S+[>\]]))?", item)
        assert head
        short, long, placeholder = head.groups()
        position += not long
        name = f"{command} {long or f'argument {position}'}"
        yield f"{name}: takes {'a value' if placeholder else 'no value'}"
        if short:
            yield f"{name}: short {short}"
        text = " ".join(item.split())
        listed = "".join(re.findall(r"\[possible values: (.*?)\]", text)).split(", ")
        listed += re.findall(r"^ +- ([a-z0-9-]+)(?::|$)", item, re.MULTILINE)
        listed += re.findall(r"\b[a-z]+\b", placeholder or "")
        yield from (f"{name}: value {value}" for value in listed if value)
        # A default of several words describes a choice that is made at run time.
        yield from (f"{name}: default {value}" for value in re.findall(r"\[default: (\S+)\]", text))
        yield from (f"{name}: variable {variable}" for variable in re.findall(r"\[env: (\w+)", text))


def grpc_facts() -> Iterator[str]:
    for path in sorted((ROOT / "proto").glob("*.proto")):
        text = re.sub(r"//.*", "", path.read_text())
        [package] = re.findall(r"package (\S+);", text)
        for kind, name, body in re.findall(r"(service|message) (\w+) \{(.*?)\}", text, re.DOTALL):
            yield f"{kind} {package}.{name}"
            yield from (f"{kind} {package}.{name}: {' '.join(line.split())}" for line in body.split(";")[:-1])


def json_types(value: object, path: str = "") -> Iterator[tuple[str, str]]:
    """The path and the type of a value and of all that it holds."""
    names = {bool: "boolean", int: "integer", float: "number", str: "string", list: "array", dict: "object"}
    yield path or ".", names.get(type(value), "null")
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from json_types(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from json_types(inner, f"{path}[]")


def printed(words: str) -> object:
    return json.loads(lamino(f"{words} --json").stdout)


def in_file(path: str) -> object:
    return json.loads(Path(path).read_text())


def in_hdf5(path: str) -> object:
    with h5py.File(path) as file:
        return json.loads(file["process/parameters"][()])


def in_tiff(path: str | Path) -> object:
    with tifffile.TiffFile(path) as file:
        # CHANGELOG.md has the step for a stack, whose description is now ImageJ's.
        described = (file.imagej_metadata or {}).get("lamino")
        return json.loads(described or file.pages.first.description.removeprefix("lamino "))


def statistics(words: str) -> object:
    lamino(f"{words} -o out.h5 --stats out.json --overwrite")
    return in_file("out.json")


def solvers() -> Documents:
    return {
        "stats-tv": statistics(RECON),
        "stats-fbp": statistics(f"recon {SCAN} --method fbp"),
        "stats-prepared": statistics(f"{RECON} {EVERY_PREPARATION}"),
        "stats-aligned": statistics(f"{RECON} --lamino-angle auto --rotation-axis auto"),
    }


def large_jobs() -> Documents:
    statistics(f"{RECON} --checkpoint saved")
    # What a checkpoint holds is private to its format version.
    envelope = json.loads(Path("saved/checkpoint.json").read_text()) | {"checkpoint": {}}
    return {
        "checkpoint": envelope,
        "stats-resumed": statistics(f"{RECON} --checkpoint saved --resume --iterations 4"),
        "stats-offloaded": statistics(f"{RECON} {OFFLOADING}"),
        "dry-run-tv": printed(f"{RECON} --dry-run"),
        "dry-run-fbp": printed(f"recon {SCAN} --method fbp --dry-run"),
        "dry-run-offloaded": printed(f"{RECON} {OFFLOADING} --dry-run"),
    }


def outputs() -> Documents:
    for name in ["a.h5", "b.zarr", "c.tiff", "d"]:
        lamino(f"{RECON} --pixel-size 2 -o {name}")
    lamino(f"project a.h5 --like scan.h5 {GEOMETRY} -o projected.h5")
    return {
        "output-hdf5": in_hdf5("a.h5"),
        "output-zarr-attributes": in_file("b.zarr/.zattrs"),
        "output-zarr-group": in_file("b.zarr/.zgroup"),
        "output-zarr-array": in_file("b.zarr/0/.zarray"),
        "output-tiff": in_tiff("c.tiff"),
        "output-folder": in_file("d/parameters.json"),
        "output-folder-slice": in_tiff("d/recon_00000.tiff"),
        "project": in_hdf5("projected.h5"),
    }


def searches() -> Documents:
    documents = {"info": printed("info scan.h5 --pixel-size 2"), "align": printed("align scan.h5")}
    for sweep, value in [("axis", 24), ("tilt", 20), ("alpha", 0.01)]:
        lamino(f"try {SCAN} --sweep {sweep} --values {value} --iterations 2 -o {sweep}")
        [trial] = Path(sweep).glob("*.tiff")
        documents[f"try-{sweep}"] = in_tiff(trial)
    return documents


def demo() -> Documents:
    lamino("demo -o demo")
    return {f"demo-{name}": in_hdf5(f"demo/{name}.h5") for name in ["scan", "truth", "fbp", "tv"]}


def services() -> Documents:
    memoized = f"{RECON} --iterations 20 --preconditioner off"
    documents = {"stats-memoized": statistics(f"{memoized} --memo local")}
    documents["stats-warned"] = statistics(f"{memoized} --memo 127.0.0.1:{free_port()}")
    coordinator = f"127.0.0.1:{free_port()}"

    def has_iterated() -> bool:
        asked = subprocess.run([LAMINO, "status", coordinator, "--json"], capture_output=True)
        documents["status"] = job = json.loads(asked.stdout or "{}")
        return bool(job.get("iteration"))

    with memory_node() as node:
        documents["memo-status"] = node.status()
        words = f"{RECON} --iterations 100000 --quiet --memo {node.address}"
        with running(LAMINO, *words.split(), "--coordinator-listen", coordinator):
            wait_until(has_iterated, 120)
    return documents


def devices() -> Documents:
    return {"devices-cpu": printed("devices")}


def gpus() -> Documents:
    environment = dict(os.environ)
    use_standins(environment.__setitem__)
    return {"devices-gpu": json.loads(lamino("devices --json", env=environment).stdout)}


# Each needs scan.h5 in an otherwise empty folder.
JSON_SOURCES: list[Callable[[], Documents]] = [
    solvers,
    large_jobs,
    outputs,
    searches,
    demo,
    services,
    devices,
    gpus,
]


def record() -> None:
    facts = {"flags": [*flag_facts(LAMINO), *flag_facts(SERVER)], "grpc": list(grpc_facts())}
    os.environ["CUDA_VISIBLE_DEVICES"] = ""
    for source in JSON_SOURCES:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            write("scan.h5", "degrees", **raw_scan())
            facts[f"json-{source.__name__}"] = [
                f"{name} {path} {kind}"
                for name, document in source().items()
                for path, kind in json_types(document)
            ]
            os.chdir(ROOT)
    RELEASED.mkdir(exist_ok=True)
    for name, lines in facts.items():
        (RELEASED / f"{name}.txt").write_text("".join(f"{line}\n" for line in dict.fromkeys(lines)))


if __name__ == "__main__":
    record()
