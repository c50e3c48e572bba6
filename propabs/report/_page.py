"""Writes a page of sections, and the files beside it."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import jinja2

from propabs._files import write_text
from propabs._progress import progress
from propabs.plots import Figure, Rows, columns_of, save_all
from propabs.report._text import latex


@dataclass(frozen=True)
class Section:
    """A figure, a table, or both. `name` names its files; `rows` go to its CSV file in place of the figure's.

    Sections of one `group` share a heading on the page, under which they are `folded` or not, and may
    have a `heading` of their own. The page shows a
    table with a column `dataset` as one table for each.
    """

    name: str
    title: str
    caption: str
    figure: Figure | None = None
    table: Rows = field(default_factory=list)
    rows: Rows = field(default_factory=list)
    group: str = ""
    folded: bool = False
    heading: str = ""

    def tables(self) -> dict[str, Rows]:
        """By their headings, each without the columns that it leaves empty."""
        parts: dict[str, Rows] = {}
        for row in self.table:
            parts.setdefault(row.get("dataset", ""), []).append(row | {"dataset": ""})
        return {heading: without_empty_columns(rows) for heading, rows in parts.items()}

    def captioned_tables(self) -> list[tuple[str, Rows]]:
        """For files, which travel without the page."""
        return [(f"{self.title}{name and ': '}{name}. {self.caption}", rows) for name, rows in self.tables().items()]


def without_empty_columns(rows: Rows) -> Rows:
    filled = {name for row in rows for name, cell in row.items() if cell != ""}
    return [{name: cell for name, cell in row.items() if name in filled} for row in rows]


def write_page(
    folder: Path,
    title: str,
    introduction: str,
    remarks: Sequence[tuple[str, str]],
    content: Sequence[Section],
    settings: Sequence[tuple[str, Mapping[str, str]]],
) -> list[Path]:
    """`index.html` needs no other file. Beside it, each figure is PNG and PDF, each table LaTeX, and the numbers CSV.

    Args:
        remarks: Each one's kind, such as "warning", and its text.
        settings: Each selector's name, and its settings.
    """
    files = []
    with progress("Drawing", len(content)) as show:
        for done, section in enumerate(content, start=1):
            files += save_all(section.figure, folder, section.name, section.rows)
            if section.table:
                files.append(folder / f"{section.name}.tex")
                write_text(files[-1], "\n".join(latex(rows, caption) for caption, rows in section.captioned_tables()))
            show(done)
    loader = jinja2.PackageLoader("propabs.report", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, extensions=["jinja2.ext.loopcontrols"])
    environment.globals["columns"] = columns_of
    page = environment.get_template("page.html").render(
        title=title,
        introduction=introduction,
        remarks=remarks,
        chapters=[(name, list(own)) for name, own in groupby(content, lambda section: section.group or section.title)],
        images={
            s.name: base64.b64encode((folder / f"{s.name}.png").read_bytes()).decode() for s in content if s.figure
        },
        suffixes={s.name: [file.suffix for file in files if file.stem == s.name] for s in content},
        settings=settings,
    )
    write_text(folder / "index.html", page)
    return [folder / "index.html", *files]
