"""Every accuracy figure of the README and the docs is the stored one."""

import re

import pytest

from benchmarks import pages

STALE = "Run `python -m benchmarks.tables pages`, and check that the page's prose still holds."


@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: page.stem)
def test_a_page_shows_the_stored_scores_and_has_none_typed_in(page):
    text = page.read_text(encoding="utf-8")
    assert pages.renewed(text) == text, STALE
    if page.stem != "tutorial":  # its output is checked by running it
        assert not re.findall(r"\d\.\d+\** (?:±|\[-?\d\.\d+,)", pages.MARKED.sub("", text))


def test_a_changed_figure_is_noticed():
    text = (pages.ROOT / "docs/results.md").read_text(encoding="utf-8")
    shown = pages.mean("munich", "rate_normalized_at_1")
    assert shown in text
    assert pages.renewed(text.replace(shown, "0.999")) == text
