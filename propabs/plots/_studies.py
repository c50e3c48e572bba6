"""The plots of a study. Its trials are Optuna's."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from propabs._checks import check_choice
from propabs._errors import PropabsError
from propabs.evaluation import short_value
from propabs.plots._axis import Axis
from propabs.plots._curves import name_axes
from propabs.plots._options import Options, check_labels
from propabs.plots._results import axes_or_new, legend
from propabs.plots._saving import record, save_all
from propabs.plots._style import PALETTE, add_legend, panels, plain

_TITLES = Options()


def study(
    study: Any,
    setting: str,
    *,
    ax: Axes | None = None,
    objective: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """Draw the objective of a study's finished trials against one setting: a curve, if no other setting varies.

    Args:
        study: What `optuna.load_study` returns.
        setting: One of its search space, such as "bin_size".
        ax: Where to draw. Without it, on a new figure one column wide.
        objective: Which to draw, of a study that has two. Without it, the first.
        labels: Your own text for the setting or the objective.

    Returns:
        The axes.
    """
    if not hasattr(study, "directions"):
        raise PropabsError(f"Cannot draw this {type(study).__name__}. Give what optuna.load_study returns.")
    trials = [trial for trial in study.trials if trial.state.name == "COMPLETE"]
    if not trials:
        raise PropabsError("The study has no finished trial yet. Let it run first.")
    names = study.metric_names or [f"objective_{index + 1}" for index in range(len(study.directions))]
    objective = objective or names[0]
    check_choice("setting", setting, dict.fromkeys(name for trial in trials for name in trial.params))
    check_choice("objective", objective, names)
    check_labels(labels or {}, [setting, objective])
    index, panel = names.index(objective), axes_or_new(ax)
    direction = study.directions[index].name.lower()
    _draw_setting(panel, trials, setting, index, objective, direction, Options(labels=labels or {}))
    return legend(panel, ax is None)


def _draw_setting(
    panel: Axes, trials: Sequence[Any], setting: str, index: int, objective: str, direction: str, options: Options
) -> None:
    trials = [trial for trial in trials if setting in trial.params]
    values = [short_value(setting, trial.params[setting]) for trial in trials]
    axis, scores = Axis.of(values), np.array([trial.values[index] for trial in trials])
    x = np.array([axis.places[value] for value in values])
    others = {repr({**trial.params, setting: None}) for trial in trials}
    order, best = np.argsort(x), scores.argmax() if direction == "maximize" else scores.argmin()
    style = "o-" if axis.ordered and len(others) == 1 else "o"
    panel.plot(x[order], scores[order], style, color=PALETTE[0], ms=3.2, lw=1.1, label="trials, on validation")
    panel.plot(x[best], scores[best], "*", color=PALETTE[1], ms=9, label="best")
    axis.apply(panel, getattr(trials[0].distributions[setting], "log", None))
    panel.grid(alpha=0.25)
    name_axes(panel, options.title(setting), options.title(objective))
    record(panel, [{"trial": trials[i].number, setting: axis.cell(values[i]), objective: scores[i]} for i in order])


def save_study_figures(
    trials: Sequence[Any],
    front: Sequence[Any],
    objectives: Sequence[str],
    directions: Sequence[str],
    importances: Mapping[str, float],
    folder: Path,
) -> None:
    """History, importance, each objective against each setting and, for two objectives, the Pareto front."""
    complete = [trial for trial in trials if trial.state.name == "COMPLETE"]
    _save_history(trials, objectives, directions, folder)
    for setting in dict.fromkeys(name for trial in complete for name in trial.params):
        for index, (objective, direction) in enumerate(zip(objectives, directions, strict=True)):
            whole, (panel,) = panels()
            _draw_setting(panel, complete, setting, index, objective, direction, _TITLES)
            add_legend(whole)
            save_all(whole, folder, re.sub(r"\W+", "_", f"{objective}_vs_{setting}"))
    if importances:
        whole, (panel,) = panels(size=(3.5, 0.9 + 0.22 * len(importances)))
        panel.barh([plain(name) for name in importances], list(importances.values()), color=PALETTE[0])
        panel.invert_yaxis()
        panel.set(xlabel="Importance [share]")
        rows = [{"setting": name, "objective": objectives[0], "importance": x} for name, x in importances.items()]
        save_all(whole, folder, "importance", rows)
    if len(objectives) == 2:
        whole, (panel,) = panels()
        panel.plot(*np.array([trial.values for trial in complete]).T, "o", color=PALETTE[7], ms=3.2, label="trials")
        best = np.array(sorted(trial.values for trial in front))
        panel.plot(*best.T, "s-", color=PALETTE[1], ms=3.2, lw=1.1, label="Pareto front")
        name_axes(panel, *map(_TITLES.title, objectives))
        add_legend(whole)
        on_front = {trial.number for trial in front}
        rows = [_row(trial, objectives) | {"on_front": trial.number in on_front} for trial in complete]
        save_all(whole, folder, "pareto", rows)


def _save_history(trials: Sequence[Any], objectives: Sequence[str], directions: Sequence[str], folder: Path) -> None:
    complete = [trial for trial in trials if trial.state.name == "COMPLETE"]
    pruned = [trial for trial in trials if trial.state.name == "PRUNED"]
    numbers, values = [trial.number for trial in complete], np.array([trial.values for trial in complete])
    whole, axes = panels(len(objectives))
    for panel, objective, direction, column in zip(axes, objectives, directions, values.T, strict=True):
        panel.plot(numbers, column, "o", color=PALETTE[0], ms=3.2, label="finished")
        if pruned:
            places = [t.number for t in pruned], [t.value for t in pruned]
            panel.plot(*places, "x", color=PALETTE[7], ms=3.2, label="pruned")
        best = (np.maximum if direction == "maximize" else np.minimum).accumulate(column)
        panel.step(numbers, best, where="post", color=PALETTE[1], lw=1.1, label="best so far")
        name_axes(panel, "Trial", _TITLES.title(objective))
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    add_legend(whole, "On validation")
    save_all(whole, folder, "history", [_row(trial, objectives) for trial in trials])


def _row(trial: Any, objectives: Sequence[str]) -> dict[str, Any]:
    scores = dict(zip(objectives, trial.values or (), strict=False))
    return {"trial": trial.number, "state": trial.state.name.lower(), **scores, **trial.params}
