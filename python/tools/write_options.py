"""Writes lamino/_options.pyi from the flags of the installed package. Run it when a flag changes."""

import json
from pathlib import Path

from lamino._keywords import Flag, flags
from lamino._projector import MACHINE_KEYWORDS

HEAD = """\
# The keywords of each function. python/tools/write_options.py writes this file from the command's flags.

from collections.abc import Iterable
from os import PathLike
from typing import Literal, TypeAlias, TypedDict

from numpy.typing import ArrayLike

_Path: TypeAlias = str | PathLike[str]
_Value: TypeAlias = _Path | float | Iterable[_Value]
"""

TYPES = {
    "switch": "bool",
    "truth": "bool",
    "integer": "int",
    "number": "float",
    "number or auto": 'float | Literal["auto"]',
    "size": "float | str",
    "path": "_Path",
    "other": "_Value",
}


def annotation(flag: Flag) -> str:
    if flag.kind == "number or auto" and "none" in flag.form:
        return 'float | Literal["auto", "none"]'
    if flag.keyword in ("mask", "motion"):
        return "_Value | ArrayLike"
    if flag.kind != "other" or not flag.choices:
        return TYPES[flag.kind]
    literal = f"Literal{json.dumps(flag.choices)}"
    return f"{literal} | bool" if "off" in flag.choices else literal


def typed_dict(name: str, own: dict[str, Flag], base: str = "TypedDict") -> str:
    lines = [f"    {keyword}: {annotation(flag)} | None\n" for keyword, flag in own.items()]
    return f"\nclass {name}({base}, total=False):\n{''.join(lines)}"


def beyond(function: str, *bases: dict[str, Flag]) -> dict[str, Flag]:
    return {key: flag for key, flag in flags(function).items() if not any(key in base for base in bases)}


def stubs() -> str:
    machine = {keyword: flags("reconstruct")[keyword] for keyword in MACHINE_KEYWORDS}
    reading = flags("read")
    both = "ReadOptions, MachineOptions"
    classes = [
        typed_dict("MachineOptions", machine),
        typed_dict("ReadOptions", reading),
        typed_dict("AlignOptions", beyond("align", reading, machine), both),
        typed_dict("ReconstructOptions", beyond("reconstruct", reading, machine), both),
        typed_dict("DryRunOptions", beyond("dry_run", flags("reconstruct")), "ReconstructOptions"),
        typed_dict("SeriesOptions", beyond("reconstruct_series", flags("reconstruct")), "ReconstructOptions"),
        typed_dict("SweepOptions", beyond("sweep", reading, machine), both),
    ]
    return HEAD + "".join(classes)


if __name__ == "__main__":
    (Path(__file__).parents[1] / "lamino/_options.pyi").write_text(stubs())
