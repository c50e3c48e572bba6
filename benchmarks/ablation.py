"""What each mechanism of SmoothProPABS is worth: the table of docs/smooth.md.

A mechanism is switched off by patching a constant or a stage, so the selector itself has no switches.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

from propabs.benchmark import OURS, TASKS, Data, Entrant, Folds, Score, Tally, Task, find_sources, model_of, play_fold
from propabs.evaluation import Sums, bootstrap, paired_bootstrap
from propabs.models._smooth import constants, training, trend, validation
from propabs.models._smooth.frame import Frame
from propabs.plots import Rows
from propabs.report import Lead

Switch = Callable[[], AbstractContextManager[Any]]


def _set(**values: float) -> Switch:
    return lambda: patch.multiple(constants, **values)


def _swap(owner: Any, name: str, stand_in: Callable[..., Any]) -> Switch:
    """`stand_in` gets the real function first, then its arguments."""
    real = getattr(owner, name)
    return lambda: patch.object(owner, name, lambda *arguments, **named: stand_in(real, *arguments, **named))


def _transmit_only(real: Any, *arguments: Any) -> trend.Trend:
    grid = real(*arguments)
    return grid._replace(slopes=grid.slopes * [[1], [1], [0], [0]])


def _whole_beams(
    real: Any, directions: Any, weight: Any, places: Any, amplitudes: Any, *more: Any, **named: Any
) -> Any:
    return real(directions, weight, places, 0 * amplitudes, *more, **named)


def _one_start(real: Any, design: Any, sweeps: Any, settings: Any, rng: Any) -> training.Fit:
    return real(design, sweeps, type(settings)(**vars(settings) | {"starts": 1}), rng)


WITHOUT: dict[str, Switch] = {
    "soft labels": _set(KEPT_PAIRS=1),
    "sharpening": _set(LABEL_MASS=np.inf),
    "trust": _set(NOISE_CONTRAST=1e-9),
    "the mast's view": _swap(Frame, "around_mast", lambda _, mast: Frame.in_metres(mast[None])),
    "height": _swap(validation, "with_height", lambda *_: None),
    "grid": _swap(validation, "fit_grid", lambda _, sweeps, labelling, mast, beams: trend.Trend.none(beams)),
    "its receive end": _swap(validation, "fit_grid", _transmit_only),
    "places between beams": _swap(trend, "_regress", _whole_beams),
    "centred grids": _set(CENTRED_BONUS=0),
    "fan": _swap(validation, "along_road", lambda *_: None),
    "own pair": _set(OWN_PAIR_SHARE=0),
    "labels in the E step": _set(MISFIT=1e6),
    "several starts": _swap(validation, "fit_design", _one_start),
    "several sizes": _set(SIZE_RANGE=1),
    "favour": _set(PRIOR_WINS=1e12),
    "background": _set(BACKGROUND=0),
    "greedy lists": _set(SERVED=0.0),
    "validation": _set(BURDEN=1e12),
    "held-out drives": _swap(validation, "units_of", lambda _, sample: np.arange(len(sample))),
}


_COLUMNS = {
    "Munich": TASKS["munich"],
    "160": TASKS["munich-160"],
    "40": replace(TASKS["munich"], folds=Folds(5, 40)),
    "5 m error": TASKS["munich-5m"],
    "Etoile": replace(TASKS["munich"], data=(Data("Etoile", ("scene=etoile",)),)),
    "Florence, 160": TASKS["florence-160"],
    "DeepSense": TASKS["deepsense"],
    "Raymobtime": TASKS["raymobtime"],
}


def _misses(task: Task, folder: Path, mechanism: str | None) -> list[Sums]:
    """How often a list loses over 3 dB or, on outside data, lacks the best pair: the mean over six lengths."""
    metric, ours, found = "top_k_accuracy" if task.data[0].outside else "power_loss_3db", Entrant(OURS, OURS), []
    task = replace(task, scores=tuple(Score(metric, 2**power) for power in range(6)))
    for source in find_sources(task, folder):
        loaded, model = source.load(), model_of(ours, source.data)
        folds = (task.folds.for_test(loaded.dataset, number) for number in range(task.folds.count))
        with WITHOUT[mechanism]() if mechanism else nullcontext():
            tally = Tally.of(task, [play_fold(task, ours, model, loaded, fold, timed=False) for fold in folds])
        total, weight = tally.total.mean(axis=1), tally.weight[:, 0]
        found.append(Sums(weight - total if task.data[0].outside else total, weight))
    return found


def tables(folder: Path) -> dict[str, Rows]:
    rows = {name: {"Without": name[0].upper() + name[1:]} for name in ("nothing: misses in %", *WITHOUT)}
    for title, task in _COLUMNS.items():
        whole, *ablated = Parallel(-1, verbose=1)(delayed(_misses)(task, folder, each) for each in (None, *WITHOUT))
        rows["nothing: misses in %"][title] = f"{100 * bootstrap(whole, (0, 1)).mean:.1f}"
        for mechanism, own in zip(WITHOUT, ablated, strict=True):
            cost = paired_bootstrap(own, whole, (0, 1))
            is_idle = all(np.array_equal(one.total, other.total) for one, other in zip(own, whole, strict=True))
            text = "" if is_idle else f"{100 * cost.mean:+z.1f}"
            rows[mechanism][title] = Lead(text) if cost.low > 0 or cost.high < 0 else text
    return {"ablation": list(rows.values())}
