"""The tables in docs/, and their renewal.

A table stands between two comments. The first names the function of bench/ that measures it.
The second has a hash of the code that was measured.
"""

import hashlib
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from harness import ROOT
from tables import Table, parse

BLOCK = re.compile(
    r"<!-- table (?P<name>\w+\.\w+) -->\n(?P<text>.*?)<!-- of code (?P<code>\w+) -->", re.DOTALL
)
PRODUCT = ["*.rs", "*.cu", "*.proto", "*.bin", "*Cargo.toml", "Cargo.lock", ":!*/tests/*", ":!tests/*"]


@dataclass
class Block:
    page: Path
    text: str
    code: str


def blocks(root: Path = ROOT) -> dict[str, Block]:
    """By name, in the order of the manual."""
    return {
        found["name"]: Block(page, found["text"], found["code"])
        for page in sorted(root.glob("docs/*.md"))
        for found in BLOCK.finditer(page.read_text())
    }


def table(name: str, root: Path = ROOT) -> Table:
    return parse(blocks(root)[name].text)


def hash_of_code() -> str:
    names = subprocess.check_output(["git", "ls-files", "--", *PRODUCT], cwd=ROOT, text=True).splitlines()
    return hashlib.sha256(b"".join((ROOT / name).read_bytes() for name in names)).hexdigest()[:12]


def renew(name: str, text: str, code: str, root: Path = ROOT) -> None:
    def replace(found: re.Match[str]) -> str:
        return f"<!-- table {name} -->\n{text}<!-- of code {code} -->" if found["name"] == name else found[0]

    page = blocks(root)[name].page
    page.write_text(BLOCK.sub(replace, page.read_text()))
