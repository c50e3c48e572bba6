"""A board as tables: for reading, and with all its digits for a CSV file."""

from collections.abc import Sequence

from propabs.benchmark._board import Board, Entry
from propabs.benchmark._catalogue import OURS
from propabs.benchmark._task import Score
from propabs.plots import Rows, estimate_cells
from propabs.report import Lead, Wide, shared_inputs, without_empty_columns

_PUBLISHED, _OWN = "as published", "Result"


def reference(board: Board) -> Entry | None:
    """Whom the others are compared with: the user's first selector, or else ours."""
    scored = [entry for entry in board.entries if entry.tallies]
    chosen = [entry for entry in scored if entry.is_users] or [entry for entry in scored if entry.label == OURS]
    return next(iter(chosen), None)


def task_caption(board: Board) -> str:
    task, ours = board.task, reference(board)
    sentences = [f"{task.about}; {task.folds.describe()}.", f"All get {', '.join(_shared(board))}."]
    if len(task.data) > 1:
        sentences.append(f"Means over {len(task.data)} scenarios.")
    if ours:
        sentences.append(f"Difference: {task.scores[0].title} minus that of {ours.label}, on the same {board.over}.")
    return " ".join([*sentences, f"95% intervals over {board.over}."])


def task_table(board: Board) -> Rows:
    """Best first. Bold leads every other row beyond the paired interval."""
    first, ours, common, rows = board.task.scores[0], reference(board), _shared(board), []
    for entry in board.ranked:
        further = [name for name in entry.inputs if name not in common]
        row = {"Selector": entry.label + ("" if board.keeps_promise(entry) else " (breaks the promise)")}
        row["Also gets"] = ", ".join(further if "position" in entry.inputs else [*further, "(uses no position)"])
        row["Trials"] = str(entry.trials or "")
        for score in board.task.scores:
            text, others = board.estimate(entry, score).text(score.digits), board.rivals_of(entry)
            is_ahead = others and all(board.leads(entry, other, score) for other in others)
            row[score.title] = Lead(text) if is_ahead else text
        lead = board.difference(entry, ours, first) if ours and entry is not ours else None
        row["Difference"] = lead.signed_text(first.digits) if lead else ""
        rows.append(row)
    for name, values in board.task.published.items():
        rows.append({"Selector": f"{name} ({_PUBLISHED})", first.title: f"{sum(values) / len(values):.3f}"})
    rows = without_empty_columns(rows)
    second = list(rows[0])[1] if rows else "Why"
    return rows + [{"Selector": entry.label, second: Wide(entry.failure)} for entry in board.entries if entry.failure]


def scenario_table(board: Board) -> Rows:
    """The first score on each dataset, and its mean."""
    score, labels = board.task.scores[0], [data.label for data in board.task.data]
    found = {entry.label: [float(tally.means()[0]) for tally in entry.tallies] for entry in board.ranked}
    return [
        {"Selector": name}
        | {label: f"{value:.{score.digits}f}" for label, value in zip(labels, values, strict=True)}
        | {"Mean": f"{sum(values) / len(values):.{score.digits}f}"}
        for name, values in {**found, **board.task.published}.items()
    ]


def cost_table(board: Board) -> Rows:
    return [
        {
            "Selector": entry.label,
            "Fit": duration(entry.costs["fit_seconds"]),
            "Latency": duration(entry.costs["latency_seconds"]),
            "Size": _size(entry.costs.get("size_bytes")),
            "Timed": "when it was stored" if entry.is_stored else "here",
        }
        for entry in board.ranked
    ]


def overview_table(boards: Sequence[Board], label: str) -> Rows:
    """One selector beside the best of the others, which leaves out its own variants, in each task."""
    rows = []
    for board in boards:
        entry, score = board[label], board.task.scores[0]
        row = {"Task": board.task.name, "Score": score.title}
        if entry.failure:
            rows.append(row | {_OWN: Wide(entry.failure)})
            continue
        row[_OWN] = board.estimate(entry, score).text(score.digits)
        if rival := next((other for other in board.rivals_of(entry) if not other.label.startswith(f"{label},")), None):
            verdict = (
                "ahead"
                if board.leads(entry, rival, score)
                else "behind"
                if board.leads(rival, entry, score)
                else "level"
            )
            if set(entry.inputs) - set(rival.inputs):
                verdict += ", given more"
            row |= {"Best rival": rival.label, "Its result": f"{rival.means()[0]:.{score.digits}f}"}
            row |= {"Difference": board.difference(entry, rival, score).signed_text(score.digits), "Verdict": verdict}
            for metric in ("power_loss_3db", "gap_db"):  # a rate or an accuracy alone hides the users who lose much
                other = Score(metric, score.probes)
                places = [board.task.scores.index(other)] if other in board.task.scores[1:] else []
                both = (f"{each.means()[place]:.2f}" for place in places for each in (entry, rival))
                row[f"{Score(metric).title}, both"] = " / ".join(both)
        rows.append(row)
    return without_empty_columns(sorted(rows, key=lambda row: isinstance(row[_OWN], Wide)))


def csv_rows(board: Board) -> Rows:
    """A line for each selector, score and dataset. The mean over several datasets comes first."""
    task, ours, rows = board.task, reference(board), []
    parts = {data.label: slice(place, place + 1) for place, data in enumerate(task.data)}
    parts = ({"mean": slice(None)} if len(parts) > 1 else {}) | parts
    for entry in board.ranked:
        names = {"task": task.name, "version": task.version, "selector": entry.label, "given": ", ".join(entry.inputs)}
        names |= {"trials": entry.trials, "source": "stored" if entry.is_stored else "run"}
        costs = {key: value for key, value in entry.costs.items() if key != "total_seconds"}
        for score in task.scores:
            for number, (data, part) in enumerate(parts.items()):
                row = names | {"data": data, "metric": score.key} | estimate_cells(board.estimate(entry, score, part))
                if ours and entry is not ours and not number:
                    lead = board.difference(entry, ours, score)
                    row |= {"minus": ours.label, "difference": float(lead.mean)}
                    row |= {"difference_low": float(lead.low), "difference_high": float(lead.high)}
                rows.append(row | costs)
    names = {"task": task.name, "version": task.version}
    for name, values in task.published.items():
        published = names | {"selector": name, "source": _PUBLISHED, "metric": task.scores[0].key}
        means = (sum(values) / len(values), *values)[-len(parts) :]
        rows += [published | {"data": data, "mean": value} for data, value in zip(parts, means, strict=True)]
    return rows + [names | {"selector": entry.label, "note": entry.failure} for entry in board.entries if entry.failure]


def duration(seconds: float) -> str:
    for unit, size in (("min", 120), ("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{_two_digits(seconds / (60 if unit == 'min' else size))} {unit}"
    return f"{_two_digits(seconds * 1e6)} µs"


def _size(size: float | None) -> str:
    if size is None:
        return "cannot be pickled"
    return f"{_two_digits(size / 1e6)} MB" if size >= 1e6 else f"{_two_digits(size / 1e3)} kB"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _shared(board: Board) -> list[str]:
    return list(dict.fromkeys(["position", "labels", *shared_inputs([entry.inputs for entry in board.ranked])]))
