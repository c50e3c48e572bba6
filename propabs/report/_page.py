"""Writes the page and the files beside it."""

import base64
import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

import propabs
from propabs._files import atomic_write, write_text
from propabs._progress import progress, say
from propabs.evaluation import Series, as_typed
from propabs.plots import Rows
from propabs.report._content import main_series, notes, sections, warnings


def write_report(everything: Sequence[Series], folder: Path, title: str) -> list[Path]:
    """Write `index.html`, which needs no other file, with each figure as PNG and PDF and its numbers as CSV."""
    main = main_series(everything)
    remarks = [("warning", text) for text in warnings(main)] + [("note", text) for text in notes(main)]
    for kind, text in remarks:
        say(f"{kind}: {text}")
    content, files, images = list(sections(main, everything)), [], {}
    with progress("Drawing", len(content)) as show:
        for done, section in enumerate(content, start=1):
            for suffix in ("png", "pdf") if section.figure else ():
                assert section.figure is not None
                files.append(folder / f"{section.name}.{suffix}")
                with atomic_write(files[-1]) as stream:
                    section.figure.savefig(stream, format=suffix, dpi=130 if suffix == "png" else 250)
                if suffix == "png":
                    images[section.name] = base64.b64encode(files[-1].read_bytes()).decode()
            if section.rows:
                files.append(folder / f"{section.name}.csv")
                write_text(files[-1], _csv(section.rows))
            show(done)
    environment = jinja2.Environment(loader=jinja2.PackageLoader("propabs.report", "."), autoescape=True)
    environment.globals["columns"] = _columns
    environment.filters["as_typed"] = as_typed
    page = environment.get_template("page.html").render(
        title=title,
        version=propabs.__version__,
        runs=sum(len(series.results) for series in everything),
        remarks=remarks,
        sections=content,
        images=images,
        main=main,
    )
    write_text(folder / "index.html", page)
    return [folder / "index.html", *files]


def _columns(rows: Rows) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _csv(rows: Rows) -> str:
    stream = io.StringIO()
    writer = csv.DictWriter(stream, _columns(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    return stream.getvalue()


def _cell(value: Any) -> Any:
    """Text stays text in a spreadsheet, and a missing interval is an empty cell."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value != value else value
