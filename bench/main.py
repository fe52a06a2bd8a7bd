"""Measures the tables of the manual. docs/benchmarks.md names them."""

import argparse
import importlib
import sys
import tempfile
import time
import traceback
from pathlib import Path

import headlines
import pages
from harness import BUILD, ROOT, hardware
from tables import markdown
from workbench import Workbench


def measure(name: str, bench: Workbench) -> str:
    """A table with its caption."""
    module, function = name.split(".")
    rows = getattr(importlib.import_module(module), function)(bench)
    return f"{markdown(rows)}\n<sub>`bench/run {name}`, on {hardware()}</sub>\n"


def tables_named(word: str) -> list[str]:
    names = [name for name in pages.blocks() if word in ("all", name, name.split(".")[0])]
    if not names:
        raise argparse.ArgumentTypeError(f"no table is called {word}; there are {', '.join(pages.blocks())}")
    return names


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    add = parser.add_argument
    add(
        "names",
        nargs="+",
        type=tables_named,
        metavar="NAME",
        help="all, a table, or the first part of its name",
    )
    add("--reference", type=Path, help="see docs/testing.md")
    add("--write", action="store_true", help="put the tables into the manual")
    add("--stale", action="store_true", help="skip the tables that were measured on this code")
    add("--quick", action="store_true", help="try the benchmarks on small scans")
    add("--size", type=int, help="the side of the cube, for the tables that have one")
    add("--keys", type=int, help="for node.many_keys")
    add("--repeats", type=int, help="the rounds of each comparison")
    add("--folder", type=Path, help="keeps the scans for the next time")
    given = parser.parse_args()
    is_as_documented = given.reference and not (given.quick or given.size or given.keys or given.repeats)
    if given.write and not is_as_documented:
        parser.error("--write needs --reference, and the sizes and rounds that the manual describes")
    return given


def main() -> None:
    given = arguments()
    code = pages.hash_of_code()
    names = dict.fromkeys(name for names in given.names for name in names)
    failed = []
    with tempfile.TemporaryDirectory(dir=BUILD.parent) as temporary:
        folder = given.folder or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        bench = Workbench(folder, given.reference, given.quick, given.repeats, given.size, given.keys)
        for name in names:
            if given.stale and pages.blocks()[name].code == code:
                continue
            started = time.monotonic()
            try:
                text = measure(name, bench)
            # One failure must not cost the other tables.
            except Exception:
                traceback.print_exc()
                failed.append(name)
                continue
            print(f"\n{name}, in {time.monotonic() - started:.0f} s\n\n{text}", flush=True)
            if given.write:
                pages.renew(name, text, code)
    if given.write:
        (ROOT / "README.md").write_text(headlines.readme())
    if failed:
        sys.exit(f"these failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
