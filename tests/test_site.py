"""`make docs` holds the site's links and docstrings. This holds what its two references must contain."""

import html
import re
from importlib import import_module

from support import ROOT, python

from propabs.jobs import config_reference


def test_the_site_has_every_public_name_and_setting_and_needs_no_network(tmp_path):
    python("-m", "sphinx", "--quiet", ROOT / "docs", tmp_path)
    pages = {page.stem: page.read_text(encoding="utf-8") for page in tmp_path.glob("*.html")}

    described = set(re.findall(r'id="propabs[\w.]*\.(\w+)"', pages["api"]))
    for door in ROOT.glob("propabs/**/__init__.py"):
        package = import_module(".".join(door.parent.relative_to(ROOT).parts))
        assert set(getattr(package, "__all__", ())) <= described
    assert {"fit", "rank_beams", "partial_fit"} <= described

    settings = html.unescape(re.sub(r"<[^>]+>", "", pages["settings"]))
    for key, default, meaning in config_reference():
        assert f"{key}\n{default}\n{meaning}\n" in settings

    assert "_static/mathjax/" in pages["method"]
    assert not re.search(r'<(script|link|img)[^>]+="(https?:)?//', "".join(pages.values()))
