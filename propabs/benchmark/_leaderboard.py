"""Writes what a benchmark leaves in its folder: the page, and each task as CSV, Markdown and LaTeX."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import propabs
from propabs._files import write_text
from propabs.benchmark._board import Board, Entry
from propabs.benchmark._tables import cost_table, csv_rows, overview_table, scenario_table, task_caption, task_table
from propabs.evaluation import as_typed
from propabs.plots import journal_type, mean_curves_figure
from propabs.report import Section, markdown, markdown_text, write_page

LEGEND = (
    "Rate is a share of the best rate; 3 dB loss, best found and risk are shares of the users; N counts the probes. "
    "Bold leads every other row beyond the paired interval. Trials are those of a selector's tuning."
)
_COSTS = (
    "Medians. A fit's time includes the first use, the latency is for one user and one round of probes, and the size "
    "is that of the pickled selector. Stored times are from another machine than yours."
)
_MOST_PROBES = 8  # on a figure's axis: beyond it the good selectors are level


def write_leaderboard(boards: Sequence[Board], folder: Path, remarks: Sequence[str]) -> Path:
    """Returns the page."""
    with journal_type():
        content = [_overview(boards), *(section for board in boards for section in _sections(board))]
    for section in (section for section in content if section.table):
        tables = (f"{markdown_text(caption)}\n\n{markdown(rows)}" for caption, rows in section.captioned_tables())
        write_text(folder / f"{section.name}.md", "\n".join(tables))
    introduction = f"Made by propabs {propabs.__version__}. All selectors of a task meet the same folds. {LEGEND}"
    notes = [("note", text) for text in (*remarks, *(note for board in boards for note in board.notes))]
    settings = [(board.task.name, _settings(board)) for board in boards]
    return write_page(folder, "Beam selection benchmark", introduction, notes, content, settings)[0]


def _overview(boards: Sequence[Board]) -> Section:
    labels = [entry.label for entry in boards[0].entries if entry.is_users] or [boards[0].task.entrants[0].label]
    caption = "Each task's first score, and that minus the best other selector's, paired. Level: the interval holds 0."
    found = [(label, row) for label in labels for row in overview_table(boards, label)]
    table, rows = ([{column: label} | row for label, row in found] for column in ("dataset", "Selector"))
    return Section("overview", "Overview", caption, table=table, rows=rows)


def _sections(board: Board) -> Iterator[Section]:
    task = board.task

    def section(suffix: str, heading: str, caption: str, **content: Any) -> Section:
        return Section(task.name + suffix, task.title, caption, group=task.title, heading=heading, **content)

    caption = f"{task_caption(board)} Bold leads all others beyond the paired interval."
    yield section("", "", caption, table=task_table(board), rows=csv_rows(board))
    if not board.ranked:
        return
    if len(task.data) > 1:
        caption = f"{task.scores[0].title} on each scenario, and the mean over them."
        yield section("-scenarios", "By scenario", caption, table=scenario_table(board))
    metrics = list(dict.fromkeys(score.metric for score in task.scores))[:2]
    if drawn := [entry for entry in _contenders(board) if entry.curves]:
        lines = [(entry.label, {name: entry.curves[name][:_MOST_PROBES] for name in metrics}) for entry in drawn]
        caption = (
            "Means; the table gives their intervals. Rivals that lose over twice as much as the best are left out."
        )
        yield section("-probes", "Quality against probes", caption, figure=mean_curves_figure(lines, metrics))
    yield section("-costs", "Costs", _COSTS, table=cost_table(board))


def _contenders(board: Board) -> list[Entry]:
    """A far weaker selector would squeeze all the others into one line."""
    is_share = board.task.scores[0].sign > 0
    losses = [1 - entry.means()[0] if is_share else entry.means()[0] for entry in board.ranked]
    return [entry for entry, loss in zip(board.ranked, losses, strict=True) if entry.is_users or loss <= 2 * losses[0]]


def _settings(board: Board) -> dict[str, str]:
    """As overrides of a run, for each selector and dataset."""
    return {
        f"{entry.label} on {data.label}": " ".join(f"model.{k}={as_typed(v)}" for k, v in model.items() if k != "name")
        for entry in board.ranked
        for data, model in zip(board.task.data, entry.models, strict=True)
    }
