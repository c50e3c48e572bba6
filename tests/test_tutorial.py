"""The tutorial's notebook is the page, runs in a real kernel, and shows what the page shows."""

import re
from runpy import run_path
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from PIL import Image
from support import ROOT, python

tool = SimpleNamespace(**run_path(str(ROOT / "docs/_tools/tutorial.py")))
PAGE = tool.PAGE.read_text(encoding="utf-8")
STEPS = list(tool.STEP.finditer(PAGE))
STALE = "Run `make tutorial`, and check that the page's prose still holds."
DECIMAL = re.compile(r"-?\d+\.\d+")


def thumbnail(picture):
    """Coarse enough that another Matplotlib's fonts and margins do not matter."""
    return np.asarray(picture.convert("RGB").resize((16, 16), Image.Resampling.BOX), float) / 255


def test_the_notebook_is_the_page():
    assert nbformat.read(tool.NOTEBOOK, 4) == tool.as_notebook(PAGE), STALE


def test_the_notebook_runs_and_the_page_shows_its_output():
    for step, output in zip(STEPS, tool.execute(nbformat.read(tool.NOTEBOOK, 4)), strict=True):
        shown = step["printed"] or ""
        assert DECIMAL.sub("#", output.printed) == DECIMAL.sub("#", shown), STALE
        # Another CPU may round differently, and so change a user or two.
        numbers = [list(map(float, DECIMAL.findall(text))) for text in (output.printed, shown)]
        assert numbers[0] == pytest.approx(numbers[1], abs=0.003), STALE
        assert len(output.pictures) == bool(step["picture"])
        for picture in output.pictures:
            with Image.open(tool.PAGE.parent / step["picture"]) as stored:
                assert np.abs(thumbnail(picture) - thumbnail(stored)).mean() < 0.02, f"{step['picture']}: {STALE}"


def test_ten_lines_of_their_own_lead_to_the_power_loss_figure(tmp_path):
    (code,) = [step["code"] for step in STEPS if "power-loss.pdf" in step["code"]]
    assert len([line for line in code.splitlines() if line]) <= 10
    (tmp_path / "lines.py").write_text(code)
    python("-m", "ruff", "check", "--isolated", "--no-cache", "--select", "F821", tmp_path)  # no name from other cells
