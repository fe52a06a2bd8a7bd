"""The README's five figures, which are read from the tables in docs/."""

import re
from statistics import mean

from harness import ROOT
from pages import table

BLOCK = re.compile(r"(?<=<!-- headlines -->\n).*?(?=<!-- end of headlines -->)", re.DOTALL)


def cells(name: str, title: str, *having: str) -> list[float]:
    """The figures in one column of a table, from the rows that have these cells."""
    return [float(row[title]) for row in table(name) if set(having) <= set(row.values())]


def headlines() -> str:
    (minutes,) = (seconds / 60 for seconds in cells("wide_plates.sizes", "2048 columns", "seconds"))
    (gibibytes,) = cells("wide_plates.sizes", "2048 columns", "peak memory, GiB")
    (small,) = cells("wide_plates.sizes", "256 columns", "seconds")
    board, section = cells("whole_solver.equal_detail", "times as long", "mbirjax")
    detail = mean(cells("quality.wide", "detail"))
    fbp_detail = mean(cells("quality.wide", "detail, FBP"))
    (again,) = cells("reuse.tuning", "share of the time", "`--memo-dir`", "the same again")
    (retuned,) = cells("reuse.tuning", "share of the time", "`--memo-dir`", "twice the α")
    lines = [
        f"A wide plate of 2048 columns takes {minutes:.0f} minutes and {gibibytes:.0f} GiB, file to file.",
        f"One of 256 columns takes {small:.1f} s.",
        f"The iterative solver mbirjax takes {section:.0f} times as long to reach the same detail on a "
        f"small textured sample, and {board:.0f} times on a small board.",
        f"The detail of wide plates correlates with the truth at {detail:.2f} on average. Filtered "
        f"back-projection reaches {fbp_detail:.2f} with its best filter.",
        f"With `--memo-dir`, the same run again takes {100 * again:.0f} % of the time, and one with other "
        f"smoothing {100 * retuned:.0f} %.",
    ]
    return "".join(f"- {line}\n" for line in lines)


def readme() -> str:
    """As it should read."""
    return BLOCK.sub(lambda _: headlines(), (ROOT / "README.md").read_text())
