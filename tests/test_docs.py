"""The docs' examples run, each page's in order, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from support import ROOT, cli_ok, python, runs

from propabs import run, sweep

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```(bash|python|yaml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def execute(words):
    if words[0] == "propabs":
        return cli_ok(*words[1:]).stdout
    assert words[:2] == ["python", "-m"]
    return {"propabs.run": run, "propabs.sweep": sweep}[words[2]].main(words[3:])


RUNNABLE = [page for page in PAGES if examples(page) and page.stem != "tutorial"]  # that one runs as a notebook


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_examples_run(page, workdir):
    printed = []
    for language, text in examples(page):
        if file := re.match(r"# (\S+\.(py|yaml))\n", text):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(text)
        elif language == "python":
            printed.append(python("-c", text).stdout)
        else:
            printed += [execute(shlex.split(line, comments=True)) for line in text.replace("\\\n", " ").splitlines()]
    assert any(printed) or runs(workdir, None)
    if page.stem == "drive-test":  # straight ahead of the base station
        (listed,) = (text for text in printed if text.startswith("[["))
        assert {15, 16} < set(map(int, re.findall(r"\d+", listed)))
    if page.stem == "architecture":
        assert runs(workdir)[0].data.metrics["rate_normalized_at_1"] > 0.85


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
