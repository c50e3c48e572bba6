"""Writes the page and the files beside it."""

import base64
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import jinja2

import propabs
from propabs._files import atomic_write, write_text
from propabs._progress import progress, say
from propabs.evaluation import Series, as_typed, shortened
from propabs.plots import columns_of, journal_type, save_all
from propabs.report._choices import check_metrics, figure_options
from propabs.report._content import Section, notes, sections, warnings
from propabs.report._lines import main_series


def write_report(
    everything: Sequence[Series],
    folder: Path,
    title: str,
    *,
    metrics: Sequence[str] = (),
    labels: Sequence[str] = (),
    columns: int = 2,
    log: bool = False,
) -> list[Path]:
    """Write `index.html`, which needs no other file, with each figure as PNG and PDF and its numbers as CSV.

    The keywords are the flags of `propabs report`.
    """
    check_metrics(everything, metrics)
    options = figure_options(everything, labels, columns, log)
    main = main_series(everything, options)
    remarks = [("warning", text) for text in warnings(main)] + [("note", text) for text in notes(main)]
    for kind, text in remarks:
        say(f"{kind}: {text}")
    with journal_type():
        content, files = list(sections(everything, metrics, options)), []
    with progress("Drawing", len(content)) as show:
        for done, section in enumerate(content, start=1):
            files += _save(section, folder)
            show(done)
    environment = jinja2.Environment(loader=jinja2.PackageLoader("propabs.report", "."), autoescape=True)
    environment.globals["columns"] = columns_of
    environment.filters["as_typed"] = as_typed
    environment.filters["shortened"] = shortened
    page = environment.get_template("page.html").render(
        title=title,
        version=propabs.__version__,
        runs=sum(len(series.results) for series in everything),
        remarks=remarks,
        chapters=[(name, list(own)) for name, own in groupby(content, lambda section: section.group or section.title)],
        images={
            s.name: base64.b64encode((folder / f"{s.name}.png").read_bytes()).decode() for s in content if s.figure
        },
        main=main,
    )
    write_text(folder / "index.html", page)
    return [folder / "index.html", *files]


def _save(section: Section, folder: Path) -> list[Path]:
    files = save_all(section.figure, folder, section.name, section.rows)
    copies = {file: file.with_stem(section.alias) for file in files if section.alias not in ("", section.name)}
    for file, copy in copies.items():
        with atomic_write(copy) as stream:
            stream.write(file.read_bytes())
    return [*files, *copies.values()]
