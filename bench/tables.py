"""Takes repeated measurements, and writes and reads them as Markdown tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import median
from typing import Any, TypeVar

# The cells by the titles of their columns.
Row = dict[str, object]
Table = list[dict[str, str]]

Name = TypeVar("Name")
Outcome = TypeVar("Outcome")


def in_turn(contenders: Mapping[Name, Callable[[], Outcome]], rounds: int) -> dict[Name, list[Outcome]]:
    """Each round runs every contender once, so that a change in the machine's speed meets them all."""
    outcomes: dict[Name, list[Outcome]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, measure in contenders.items():
            outcomes[name].append(measure())
    return outcomes


def walls(runs: Iterable[Mapping[str, Any]]) -> list[float]:
    return [run["wall"] for run in runs]


def rounded(value: float) -> str:
    """To two or three digits."""
    decimals = sum(value < limit for limit in (100, 10, 0.1))
    return f"{value:.{decimals}f}"


def typical(values: Iterable[float]) -> str:
    return rounded(median(values))


def spread(title: str, values: Sequence[float]) -> Row:
    return {title: typical(values), "least": rounded(min(values)), "most": rounded(max(values))}


def ratio(title: str, numerators: Iterable[float], denominators: Iterable[float]) -> Row:
    """Each round gives one ratio."""
    return spread(title, [above / below for above, below in zip(numerators, denominators, strict=True)])


def markdown(rows: Iterable[Row]) -> str:
    rows = list(rows)
    titles = list(dict.fromkeys(title for row in rows for title in row))
    lines = [titles, ["---"] * len(titles), *([str(row.get(title, "")) for title in titles] for row in rows)]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def parse(text: str) -> Table:
    lines = [line.split("|")[1:-1] for line in text.splitlines() if line.startswith("|")]
    titles, _, *rows = ([cell.strip() for cell in line] for line in lines)
    return [dict(zip(titles, row, strict=True)) for row in rows]
