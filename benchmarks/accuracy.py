"""SmoothProPABS beside its rivals, on the same users: the tables of docs/results.md."""

from pathlib import Path

import numpy as np

from benchmarks.tasks import Task
from benchmarks.tuning import tuned
from propabs._programs.composition import compose
from propabs._progress import say
from propabs._types import IntArray
from propabs.datasets import BeamDataset

RIVALS = ("knn_soft", "trees", "boosting", "mlp")


def selector_lists(name: str, task: Task, dataset: BeamDataset, kept: Path | None) -> IntArray:
    """The lists of every test part, one after another. `kept` is a file that holds them from an earlier command."""
    if kept and kept.exists():
        return np.load(kept)
    model = compose([f"model={name}"]).model.build(dataset)
    model = tuned(name, model, task, dataset) if name in RIVALS else model
    lists = np.vstack(list(task.lists(model, dataset, task.test_parts(dataset))))
    say(f"{dataset.name}: {model.set_params(bs_position=None, random_state=None) if name in RIVALS else name}")
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.save(kept, lists)
    return lists
