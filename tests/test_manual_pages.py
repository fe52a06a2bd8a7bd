"""The manual's links lead somewhere, and its figures are those that bench/ has written."""

import ast
import re
import shutil
import sys

import pytest
from support import ROOT

sys.path.append(str(ROOT / "bench"))
import headlines
import pages
import tables

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page))
    assert links
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_leads_to_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


def measures_a_table(item):
    return (
        isinstance(item, ast.FunctionDef)
        and [argument.arg for argument in item.args.args] == ["bench"]
        and ast.unparse(item.returns) == "Iterator[Row]"
    )


def test_each_benchmark_has_one_table_and_each_table_a_benchmark():
    benchmarks = [
        f"{path.stem}.{item.name}"
        for path in ROOT.glob("bench/*.py")
        for item in ast.parse(path.read_text()).body
        if measures_a_table(item)
    ]
    names = [found["name"] for page in PAGES for found in pages.BLOCK.finditer(page.read_text())]
    assert sorted(names) == sorted(benchmarks)
    assert all(pages.table(name) for name in names)


@pytest.mark.parametrize("name", ["benchmarks.md", "evaluation.md"])
def test_no_other_table_on_the_pages_of_figures_has_a_measurement(name):
    text = pages.BLOCK.sub("", (ROOT / "docs" / name).read_text())
    assert not re.findall(r"^\|.*(\d\.\d|\d\d).*", text, re.MULTILINE)


def test_the_headlines_are_those_of_the_tables():
    assert headlines.headlines() in PAGES[0].read_text()


def test_renewing_a_table_changes_nothing_else(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    name = "ranks.memory"
    before = pages.blocks(tmp_path)[name]
    rows = [{"ranks": "1", "path": r"a\1"}, {"ranks": "2", "path": ""}]
    pages.renew(name, tables.markdown(rows), "other", tmp_path)
    assert pages.table(name, tmp_path) == rows and pages.blocks(tmp_path)[name].code == "other"
    pages.renew(name, before.text, before.code, tmp_path)
    assert before.page.read_text() == (ROOT / "docs" / before.page.name).read_text()


def test_a_ratio_is_taken_within_each_round():
    order = []

    def contender(name, seconds):
        return lambda: order.append(name) or seconds.pop(0)

    rounds = tables.in_turn({"a": contender("a", [10, 30, 12]), "b": contender("b", [5, 10, 8])}, 3)
    assert order == list("ababab")
    assert tables.ratio("a to b", rounds["a"], rounds["b"]) == {
        "a to b": "2.00",
        "least": "1.50",
        "most": "3.00",
    }
