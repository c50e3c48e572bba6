"""Every rival gets the same search: as many trials, over the space in its file in sweeps/."""

from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
from sklearn.base import clone

from benchmarks.scores import list_scores
from benchmarks.tasks import Task
from propabs.datasets import BeamDataset
from propabs.evaluation import beam_metrics
from propabs.studies import load_sweep

TRIALS = 16
_RANDOM_TRIALS = 6


def tuned_settings(name: str, model: Any, task: Task, dataset: BeamDataset, trials: int = TRIALS) -> dict[str, Any]:
    """The best of `trials` settings on the tuning part, by lists of 1 and 3 pairs. The first is the default."""
    parts = task.tuning_parts(dataset)
    rows = np.concatenate(parts)

    def loss(candidate: Any) -> float:
        lists = np.vstack(list(task.lists(candidate, dataset, parts)))
        if dataset.snr is None:
            return -beam_metrics(lists, dataset.beams[rows])["top_k_accuracy"][[0, 2]].sum()
        if dataset.orientation_deg is not None:  # these tasks are judged by the rate
            scores = list_scores(dataset, rows, lists)
            return -scores["rate"][:, [0, 2]].sum() / scores["best_rate"].sum()
        return beam_metrics(lists, dataset.beams[rows], dataset.power[rows])["power_loss_3db"][[0, 2]].sum()

    return best_settings(name, model, loss, trials)


def best_settings(name: str, model: Any, loss: Callable[[Any], float], trials: int) -> dict[str, Any]:
    """Of `trials` settings, the default first, those at which a copy of `model` has the lowest `loss`."""
    sweep = load_sweep([f"sweep={name}"], None)[0]

    def objective(trial: optuna.Trial) -> float:
        sweep.suggest(trial)
        return loss(clone(model).set_params(**sweep.settings(trial.params)))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, n_startup_trials=_RANDOM_TRIALS))
    study.enqueue_trial({key: model.get_params()[key] for key in sweep.space})
    study.optimize(objective, n_trials=trials)
    return sweep.settings(study.best_params)
