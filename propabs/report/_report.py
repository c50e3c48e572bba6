"""`propabs report`: from runs to their page."""

from collections.abc import Sequence
from pathlib import Path

import propabs
from propabs._progress import say
from propabs.evaluation import Series, as_typed
from propabs.plots import journal_type
from propabs.report._choices import check_metrics, figure_options
from propabs.report._content import notes, sections, warnings
from propabs.report._lines import main_series
from propabs.report._page import write_page

_INTRODUCTION = (
    "Bands, ± and [ ] give 95% intervals, and each table and figure says what its intervals are over. An interval over "
    "users, drives or blocks is a bootstrap that draws each of them whole, with all the seeds that tested it; it "
    "covers the chance in who was measured at this site. An interval over seeds covers only the chance in the split "
    "and the model's start, and is mostly narrower. The tables say what each selector was given: a lead over one that "
    "was given less need not come from the method."
)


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
    """Write the page and its files. The keywords are the flags of `propabs report`."""
    check_metrics(everything, metrics)
    options = figure_options(everything, labels, columns, log)
    main = main_series(everything, options)
    remarks = [("warning", text) for text in warnings(main)] + [("note", text) for text in notes(main)]
    for kind, text in remarks:
        say(f"{kind}: {text}")
    with journal_type():
        content = list(sections(everything, metrics, options))
    runs = sum(len(series.results) for series in everything)
    settings = [
        (look.label, {"given": series.given} | {key: as_typed(value) for key, value in sorted(series.params.items())})
        for look, series in main
    ]
    introduction = f"{runs} MLflow runs, drawn by propabs {propabs.__version__}. {_INTRODUCTION}"
    return write_page(folder, title, introduction, remarks, content, settings)
