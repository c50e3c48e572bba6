"""Writes the stored scores into the README and the docs.

A page marks each figure or table as <!--=EXPRESSION-->text<!--/-->. The expression calls a function of this file.
"""

import re
from collections import Counter
from functools import cache
from pathlib import Path

import jinja2
import numpy as np

from benchmarks.paper import BIN_SIZES, PAPER_TASKS, VARIANTS
from propabs._files import write_text
from propabs.benchmark import (
    OURS,
    TASKS,
    Board,
    Score,
    load_board,
    overview_table,
    scenario_table,
    stored_path,
    task_caption,
    task_table,
)
from propabs.evaluation import beams_for_rate
from propabs.plots import journal_type, mean_curves_figure, save_picture
from propabs.report import markdown, markdown_text

ROOT = Path(__file__).parents[1]
STORED = Path(__file__).with_name("stored")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MARKED = re.compile(r"<!--=(?P<expression>[a-z].*?)-->(?P<text>.*?)<!--/-->", re.DOTALL)


def path_of(task: str) -> Path:
    return stored_path(TASKS[task]) if task in TASKS else STORED / f"{task}.npz"


@cache
def board(task: str) -> Board:
    if (found := load_board(path_of(task), (TASKS | PAPER_TASKS)[task])) is None:
        raise SystemExit(f"The task {task} has changed. Run: python -m benchmarks.tables --data FOLDER {task}")
    return found


def mean(task: str, key: str, label: str = OURS, form: str = ".3f") -> str:
    """A score, or any curve at any number of probes."""
    entry, keys = board(task)[label], [score.key for score in board(task).task.scores]
    metric, _, probes = key.rpartition("_at_")
    return format(entry.means()[keys.index(key)] if key in keys else entry.curves[metric][int(probes) - 1], form)


def percent(task: str, key: str, label: str = OURS) -> str:
    return mean(task, key, label, ".0%")


def table(task: str) -> str:
    return f"\n\n`{task}`. {markdown_text(task_caption(board(task)))}\n\n{markdown(task_table(board(task)))}\n"


def scenarios(task: str) -> str:
    return f"\n\n{markdown(scenario_table(board(task)))}\n"


def overview(*tasks: str, variant: str = "") -> str:
    """Ours beside the best rival, and beside one of its own variants."""
    rows, label = overview_table([board(task) for task in tasks], OURS), f"{OURS}, {variant}"
    for row in rows:
        if label in [entry.label for entry in board(row["Task"]).entries]:
            row[f"With {variant}"] = _first_score(row["Task"], label)
    return f"\n\n{markdown(rows)}\n"


def headline(*tasks: str) -> str:
    """The README's table: `tasks` are a task's name and what to call it, in turn."""
    rows = []
    for task, title in zip(tasks[::2], tasks[1::2], strict=True):
        (row,) = overview_table([board(task)], OURS)
        scores = {"SmoothProPABS": _first_score(task, OURS, 2), "Best rival": _first_score(task, row["Best rival"], 2)}
        rows.append({"Task and score": title, **scores, "Verdict": row["Verdict"]})
    return f"\n\n{markdown(rows)}\n"


def _first_score(task: str, label: str, digits: int = 3) -> str:
    """With the share of users who lose 3 dB or else the gap, in brackets."""
    first, *others = board(task).task.scores
    text = mean(task, first.key, label, f".{min(digits, first.digits)}f")
    for metric, form in (("power_loss_3db", "{:.0%}"), ("gap_db", "{:.2f} dB")):
        if (other := Score(metric, first.probes)) in others:
            return f"{text} ({form.format(float(mean(task, other.key, label, '')))})"
    return text


def exported() -> str:
    """For each score, the C export's mean and worst difference from its model, over the tasks that it enters."""
    label, found = f"{OURS}, in C", dict[str, list[tuple[float, float, str]]]()
    for name, task in TASKS.items():
        if label in [entrant.label for entrant in task.entrants]:
            differences = board(name)[label].means() - board(name)[OURS].means()
            for score, difference in zip(task.scores, differences.tolist(), strict=True):
                badness = -(score.sign or -1) * difference
                found.setdefault(Score(score.metric).title, []).append((badness, difference, name))
    rows = [
        {"Score": title, "Tasks": str(len({name for *_, name in own}))}
        | {"Mean": f"{np.mean([each[1] for each in own]):+z.3f}", "Worst": f"{max(own)[1]:+z.3f}", "In": max(own)[2]}
        for title, own in found.items()
        if title in ("Rate", "Best found", "Gap [dB]", "Outage", "Probes", "Risk", "Power error [dB]")
    ]
    return f"\n\n{markdown(rows)}\n"


def study(name: str) -> str:
    return f"\n\n{(STORED / f'{name}.md').read_text(encoding='utf-8')}\n"


def pairs_for_90(task: str, label: str) -> str:
    curve = board(task)[label].curves["rate_normalized"]
    return str(beams_for_rate(np.array(curve)) or f"over {len(curve)}")


def fixed_length(task: str, label: str = OURS) -> str:
    return f"{np.mean(board(task)[label].per_fold['equal_risk_list_length']):.1f}"


def ranks() -> str:
    found = board("paper")["propabs"].per_fold["rank"]
    return ", ".join(f"{rank:.0f} in {count / len(found):.0%}" for rank, count in sorted(Counter(found).items()))


def by_size(label: str) -> str:
    return ", ".join(mean(task, "power_loss_0db_at_16", label, ".2f") for task in ("paper-80", "paper-640", "paper"))


def bin_sizes() -> str:
    labels = {str(size): "propabs" if size == BIN_SIZES[0] else f"propabs {size}" for size in BIN_SIZES}
    cells = {
        "N for 90% rate": lambda label: pairs_for_90("paper", label),
        "Rate N=6": lambda label: mean("paper", "rate_normalized_at_6", label),
        "3 dB loss N=6": lambda label: percent("paper", "power_loss_3db_at_6", label),
    }
    rows = [{"Bin size [m]": title} | {size: cell(x) for size, x in labels.items()} for title, cell in cells.items()]
    return f"\n\n{markdown(rows)}\n"


def variants() -> str:
    rows = [
        {"Override": override}
        | {
            entry.label: f"{pairs_for_90(task, entry.label)} ({mean(task, 'rate_normalized_at_6', entry.label, '.2f')})"
            for entry in board("paper-80").entries
        }
        for task, override in {"paper": "None", **VARIANTS}.items()
    ]
    return f"\n\n{markdown(rows)}\n"


def renewed(page: str) -> str:
    def fill(found: re.Match[str]) -> str:
        text = jinja2.Environment().compile_expression(found["expression"], undefined_to_none=False)(globals())
        return f"<!--={found['expression']}-->{text}<!--/-->"

    return MARKED.sub(fill, page)


def renew() -> None:
    metrics, shown = ("rate_normalized", "power_loss_3db"), (OURS, "boosting", "nn", "knn", "fingerprint", "propabs")
    lines = [(label, {name: board("munich")[label].curves[name][:16] for name in metrics}) for label in shown]
    with journal_type():
        save_picture(mean_curves_figure(lines, metrics), ROOT / "docs" / "images" / "power-loss.png")
    for page in PAGES:
        if (new := renewed(old := page.read_text(encoding="utf-8"))) != old:
            write_text(page, new)
