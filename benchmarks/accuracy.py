"""SmoothProPABS beside its rivals, on the same users: the tables of docs/results.md.

    python -m benchmarks.accuracy [--data FOLDER] [--keep FOLDER] [TASK ...]

--data holds deepsense/ and raymobtime/; without it their tasks are left out. --keep stores each selector's lists, so
that a later command does only what is missing: delete a selector's files there when you change it.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks.scores import LEGEND, print_comparison, scores_of
from benchmarks.tasks import Task, tasks
from benchmarks.tuning import tuned_settings
from propabs._programs import compose
from propabs._progress import say
from propabs._types import IntArray
from propabs.datasets import BeamDataset

OURS = "propabs_smooth"
RIVALS = ("knn_soft", "trees", "boosting", "mlp")
_LABELS_ONLY = "propabs_smooth_labels_only"
_PAPER = ("knn", "nn", "propabs", "fingerprint", "prior")


def selector_lists(name: str, task: Task, dataset: BeamDataset, folder: Path | None) -> IntArray:
    """The lists of every test part, one after another."""
    kept = folder and folder / f"{dataset.name}-{name}.npy"
    if kept and kept.exists():
        return np.load(kept)
    if name == _LABELS_ONLY:
        name, dataset = OURS, replace(dataset, power=None, bs_position=None)
    model = compose([f"model={name}"]).model.build(dataset)
    model = model.set_params(**tuned_settings(name, model, task, dataset)) if name in RIVALS else model
    lists = np.vstack(list(task.lists(model, dataset, task.test_parts(dataset))))
    say(f"{dataset.name}: {model}")
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.save(kept, lists)
    return lists


def compare(title: str, task: Task, names: tuple[str, ...], folder: Path | None, jobs: int) -> None:
    """Print one table. The first of `names` is ours."""
    datasets = [load() for load in task.loaders]
    found = iter(Parallel(jobs)(delayed(selector_lists)(n, task, data, folder) for n in names for data in datasets))
    lists = {name: [next(found) for _ in datasets] for name in names}
    print_comparison(title, task, datasets, lists, scores_of(datasets[0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="TASK")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    known = tasks(arguments.data)
    if unknown := set(arguments.names) - set(known):
        parser.error(f"{unknown.pop()} is no task. Choose from {', '.join(known)}, or give --data.")
    for name in arguments.names or known:
        folder = arguments.keep and arguments.keep / name
        compare(name, known[name], (OURS, *RIVALS), folder, arguments.jobs)
        if name == "munich":
            compare("munich, positions and labels only", known[name], (_LABELS_ONLY, *_PAPER), folder, arguments.jobs)
    print(LEGEND)


if __name__ == "__main__":
    main()
