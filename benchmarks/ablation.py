"""What each mechanism of SmoothProPABS is worth: the table of docs/smooth.md.

    python -m benchmarks.ablation [--data FOLDER] [--without MECHANISM ...] [TASK ...]

A mechanism is switched off by patching a constant or a stage, so the selector itself has no switches.
"""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

from benchmarks.scores import difference, mean, misses
from benchmarks.tasks import Task, tasks
from propabs import SmoothProPABS
from propabs._progress import print_table
from propabs.datasets import BeamDataset
from propabs.models._smooth import constants, training, trend, validation
from propabs.models._smooth.frame import Frame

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


def _misses(task: Task, datasets: list[BeamDataset], mechanism: str | None) -> list[Any]:
    found = []
    with WITHOUT[mechanism]() if mechanism else nullcontext():
        for dataset in datasets:
            model = SmoothProPABS(num_beams=dataset.num_beams, bs_position=dataset.bs_position)
            found.append(misses(task, dataset, np.vstack(list(task.lists(model, dataset, task.test_parts(dataset))))))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="TASK")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--without", action="append", choices=WITHOUT)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    known, mechanisms = tasks(arguments.data), arguments.without or list(WITHOUT)
    rows = {name: {"without": name} for name in ("nothing", *mechanisms)}
    for name in arguments.names or known:
        datasets = [load() for load in known[name].loaders]
        jobs = (delayed(_misses)(known[name], datasets, mechanism) for mechanism in (None, *mechanisms))
        whole, *ablated = Parallel(arguments.jobs, verbose=1)(jobs)
        rows["nothing"][name] = f"{100 * mean(whole).mean:.1f}"
        for mechanism, own in zip(mechanisms, ablated, strict=True):
            cost = difference(own, whole)
            margin, mark = max(cost.high - cost.mean, cost.mean - cost.low), " *" * bool(cost.low > 0)
            rows[mechanism][name] = f"{100 * cost.mean:+.2f} ± {100 * margin:.2f}{mark}"
    print_table(
        list(rows.values()), "Misses in % over lists of 1, 2, 4 ... 32, and their rise. * is beyond its interval."
    )


if __name__ == "__main__":
    main()
