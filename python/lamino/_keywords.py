"""Turns keywords into the command's flags, and the command's messages into Python's spelling."""

import difflib
import functools
import json
import numbers
import os
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from . import _native

Function = TypeVar("Function", bound=Callable[..., object])

# The command behind each function, and those of its flags that make no sense in a call.
COMMANDS = {
    "reconstruct": ("recon", {"dry_run", "ranks", "json", "alone", "same_setup", "skip_existing"}),
    "reconstruct_series": ("recon", {"dry_run", "ranks", "json", "alone", "mosaic"}),
    "dry_run": ("recon", {"dry_run", "json", "alone", "same_setup", "skip_existing"}),
    "sweep": ("try", {"alone"}),
    "align": ("align", {"json", "alone", "output", "overwrite"}),
    "read": ("info", {"json"}),
    "Projector": ("project", {"like", "output", "overwrite", "alone"}),
}

FLAG_AND_NEXT_WORD = re.compile(r"(?<![\w/-])--([a-z][a-z0-9-]*)(?: <[^>]*>| (-?\w(?:[\w:,.]*\w)?))?")


class WrongArgument(TypeError, ValueError):
    """Python calls an unknown keyword or a wrong type a TypeError, and all bad input here is a ValueError."""


@dataclass(frozen=True)
class Flag:
    name: str
    kind: str
    form: str
    choices: list[str]
    default: str | None
    help: str

    @property
    def keyword(self) -> str:
        return self.name.replace("-", "_")


@functools.cache
def flags(function: str) -> dict[str, Flag]:
    """The flags behind a function, by keyword."""
    command, left_out = COMMANDS[function]
    described = (Flag(**fields) for fields in json.loads(_native.flags(command)))
    return {flag.keyword: flag for flag in described if flag.keyword not in left_out}


def words(function: str, keywords: Mapping[str, object]) -> list[str]:
    """The flags that say what the keywords say. None stands for the default."""
    known = flags(function)
    result = []
    for keyword, value in keywords.items():
        if keyword not in known:
            alike = difflib.get_close_matches(keyword, known, n=1, cutoff=0.75)
            tip = f"did you mean {alike[0]}?" if alike else f"help(lamino.{function}) lists them"
            raise WrongArgument(f"{function} has no keyword {keyword!r}; {tip}")
        if value is not None:
            result += _flag_words(known[keyword], value)
    return result


def _flag_words(flag: Flag, value: object) -> list[str]:
    if flag.kind == "switch":
        if not isinstance(value, bool | np.bool_ | int):
            raise WrongArgument(f"{flag.keyword} is {value!r}; give True or False")
        return [f"--{flag.name}"] if value else []
    text = _text(flag, value)
    return [] if flag.form == "LIST" and not text else [f"--{flag.name}={text}"]


def _text(flag: Flag, value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | bytes | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, bool):
        no, yes = ("off", "on") if "off" in flag.choices or "off|" in flag.form else ("false", "true")
        return yes if value else no
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        # A whole number of any type may stand for a count or a size.
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, Iterable) and not isinstance(value, Mapping) and flag.kind == "other":
        return _list_text(flag, [_text(flag, item) for item in value])
    raise WrongArgument(f"{flag.keyword} cannot be a {type(value).__name__}; give {flag.form}")


def _list_text(flag: Flag, items: list[str]) -> str:
    if flag.keyword == "angles":
        raise WrongArgument("angles is a file or a range such as '0:360'; give a list of angles as theta")
    is_range = ":" in flag.form and "," not in flag.form
    return (":" if is_range else ",").join(items)


def command_line(*parts: str) -> list[str]:
    """For the record, which must be valid Unicode though the name of a file need not be."""
    return [word.encode(errors="replace").decode() for word in ["lamino", *parts]]


def respell(message: str, verbatim: Iterable[str] = ()) -> str:
    """Writes `--pad none` as `pad="none"`. The `verbatim` texts are the user's, and stay as they are."""
    kept = [re.escape(text) for text in verbatim if "--" in text]
    parts = re.split(f"({'|'.join(kept)})", message) if kept else [message]
    parts[::2] = [FLAG_AND_NEXT_WORD.sub(_respell_flag, part) for part in parts[::2]]
    return "".join(parts)


def _respell_flag(match: re.Match[str]) -> str:
    name, word = match.groups()
    flag = flags("dry_run").get(name.replace("-", "_"))
    if flag is None:
        return match[0]
    value = _python_value(flag, word) if word else None
    if value:
        return f"{flag.keyword}={value}"
    spelled = f"{flag.keyword}=True" if flag.kind == "switch" else flag.keyword
    return f"{spelled} {word}" if word else spelled


def _python_value(flag: Flag, word: str) -> str | None:
    """None if the word after a flag is prose, and not its value."""
    if flag.kind == "switch":
        return None
    if word in ("true", "false"):
        return word.title()
    if word.isupper() or re.fullmatch(r"-?[\d.]+", word):
        return word
    is_listed = word in flag.choices or word in flag.form.split("|")
    return f'"{word}"' if is_listed or word[0].isdigit() else None


def documented(function: Function) -> Function:
    """Ends a function's docstring with its keywords."""
    lines = ["Keywords, of which None is always the default:"]
    for flag in flags(function.__name__).values():
        form = "True|False" if flag.kind in ("switch", "truth") else "|".join(flag.choices) or flag.form
        default = f" [default: {flag.default}]" if flag.default and flag.kind != "switch" else ""
        lines.append(f"    {flag.keyword}: {form}")
        indent = " " * 8
        lines += textwrap.wrap(
            respell(flag.help) + default, 100, initial_indent=indent, subsequent_indent=indent
        )
    first, _, rest = (function.__doc__ or "").partition("\n")
    function.__doc__ = "\n".join([first, textwrap.dedent(rest), *lines])
    return function
