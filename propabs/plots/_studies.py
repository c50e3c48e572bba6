"""The plots of a study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from propabs.plots._style import PALETTE, add_legend, panels, plain


def save_study_figures(
    trials: Sequence[Any],
    front: Sequence[Any],
    objectives: Sequence[str],
    directions: Sequence[str],
    importances: Mapping[str, float],
    folder: Path,
) -> None:
    """History, importance and, for two objectives, the Pareto front. `trials` are Optuna's."""
    complete = [trial for trial in trials if trial.state.name == "COMPLETE"]
    pruned = [trial for trial in trials if trial.state.name == "PRUNED"]
    numbers, values = [trial.number for trial in complete], np.array([trial.values for trial in complete])
    figure, axes = panels(len(objectives), size=(6.5, 4))
    for panel, objective, direction, column in zip(axes, objectives, directions, values.T, strict=True):
        panel.plot(numbers, column, "o", color=PALETTE[0], label="finished")
        if pruned:
            panel.plot([t.number for t in pruned], [t.value for t in pruned], "x", color=PALETTE[7], label="pruned")
        best = (np.maximum if direction == "maximize" else np.minimum).accumulate(column)
        panel.step(numbers, best, where="post", color=PALETTE[1], label="best so far")
        panel.set(xlabel="Trial", ylabel=f"{objective} on validation")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure)
    figure.savefig(folder / "history.png", dpi=120)
    if importances:
        figure, (panel,) = panels(size=(6.5, 1.5 + 0.35 * len(importances)))
        panel.barh([plain(name) for name in importances], list(importances.values()), color=PALETTE[0])
        panel.invert_yaxis()
        panel.set(xlabel=f"Importance for {objectives[0]} [share]")
        figure.savefig(folder / "importance.png", dpi=120)
    if len(objectives) == 2:
        figure, (panel,) = panels(size=(6.5, 4))
        panel.plot(*values.T, "o", color=PALETTE[7], label="trials")
        panel.plot(*np.array([trial.values for trial in front]).T, "s-", color=PALETTE[1], label="Pareto front")
        panel.set(xlabel=objectives[0], ylabel=objectives[1])
        add_legend(figure)
        figure.savefig(folder / "pareto.png", dpi=120)
