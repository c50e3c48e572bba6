"""Makes the README the site's first page, and its table of pages the site's menu. It also fits the pages to a site."""

import re
from pathlib import Path

from sphinx.application import Sphinx

README = Path(__file__).parents[2] / "README.md"
LINK = re.compile(r"\[([^\]]*)\]\((?!http|#)([^)]+)\)")


def _home() -> str:
    readme = README.read_text(encoding="utf-8")
    menu = ""
    for part, links in re.findall(r"^\| (\w[^|]*) \| (.*docs/.*) \|$", readme.partition("\n## Docs\n")[2], re.M):
        pages = "\n".join(re.findall(r"\(docs/([\w-]+)\.md\)", links))
        menu += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```\n"
    # The links are seen from docs/ now.
    return LINK.sub(lambda link: f"[{link[1]}]({f'../{link[2]}'.removeprefix('../docs/')})", readme) + menu


def _read(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] = _home()
    # A site can offer a file of the repository for download, but not a folder.
    source[0] = LINK.sub(lambda link: link[1] if (app.srcdir / link[2]).is_dir() else link[0], source[0])
    source[0] = re.sub(
        r"(?<=[\d*]) ± (?=\d)", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}", source[0]
    )  # one line in a table


def setup(app: Sphinx) -> None:
    app.connect("source-read", _read)
