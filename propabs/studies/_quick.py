"""A small search in memory, as the benchmark gives to every selector."""

from collections.abc import Callable, Mapping
from typing import Any

import optuna

from propabs.studies._space import Sweep, encode

_RANDOM_TRIALS = 6  # of 16, so that TPE has ten to use what they found


def best_settings(
    sweep: Sweep, defaults: Mapping[str, Any], loss: Callable[[dict[str, Any]], float | None], trials: int
) -> tuple[dict[str, Any], float | None]:
    """Of `trials` settings, the defaults first, those with the least loss, and that loss. A failed trial's is None."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, n_startup_trials=_RANDOM_TRIALS))
    tried: list[tuple[dict[str, Any], float | None]] = []
    if all(dimension.holds(defaults.get(name)) for name, dimension in sweep.space.items()):
        study.enqueue_trial({name: encode(defaults.get(name)) for name in sweep.space})
    else:
        tried.append(({}, loss({})))
    while len(tried) < trials:
        sweep.suggest(trial := study.ask())
        settings = sweep.settings(trial.params)
        tried.append((settings, value := loss(settings)))
        study.tell(trial, value, optuna.trial.TrialState.FAIL if value is None else None)
    return min(tried, key=lambda each: (each[1] is None, each[1] or 0))
