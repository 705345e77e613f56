"""The manual's figures are those that the benchmarks last found, and its links lead somewhere."""

import json
import re

import pytest

from benchmarks import manual
from benchmarks.findings import Findings
from benchmarks.run_all import ALONE, IN_PAIRS, LAST

RESULTS = json.loads(manual.RESULTS.read_text())
TEXTS = {page: page.read_text(encoding="utf-8") for page in manual.PAGES}


def test_every_benchmark_has_a_result_and_each_of_its_blocks_one_place():
    assert set(RESULTS) == {*ALONE, *IN_PAIRS, *LAST}
    places = [name for text in TEXTS.values() for _, name, _ in manual.PLACE.findall(text)]
    assert sorted(places) == sorted(manual.blocks(RESULTS))


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_no_figure_was_edited_by_hand(page):
    assert manual.filled(TEXTS[page], manual.blocks(RESULTS)) == TEXTS[page]


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
            assert anchor in slugs, f"{target}#{anchor}"


@pytest.mark.parametrize("value", [0.1004, float("nan")])
def test_a_miss_is_listed_even_if_it_rounds_to_its_target(value):
    found = Findings()
    assert found.aim("near", 0.1, "<=", 0.1) == "0.100"
    assert found.aim("beyond", value, "<=", 0.1).startswith("**")
    misses = manual.blocks({"one": vars(found) | {"date": "", "machine": ""}})["misses"]
    assert "Of 2 targets, 1 are met" in misses
    assert "beyond" in misses and "near" not in misses
