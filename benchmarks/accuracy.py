"""SmoothProPABS beside its rivals, on paired splits: the tables of docs/results.md.

    python -m benchmarks.accuracy [--data FOLDER] [TASK ...]

FOLDER holds deepsense/ and raymobtime/; without it their tasks are left out.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.rivals import candidates
from propabs import Fingerprint, NearestNeighbors, SmoothProPABS
from propabs._programs.composition import compose
from propabs._progress import print_table, say
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset, read_deepsense, read_raymobtime
from propabs.evaluation import Split
from propabs.evaluation._experiment import fit_and_score
from propabs.evaluation._summary import Estimate

RIVALS = ("knn", "trees", "boosting", "network")
SIMULATED = (("rate_normalized", 1), ("rate_normalized", 2), ("power_loss_3db", 1), ("power_loss_3db", 3))
MEASURED = (("top_k_accuracy", 1), ("top_k_accuracy", 5))
# Morais et al.: for each scenario, the neighbours that vote and the bins along each coordinate.
PUBLISHED = {1: (5, 62), 3: (65, 27), 5: (9, 30), 6: (5, 33), 8: (80, 20)}


@dataclass(frozen=True)
class Task:
    loaders: list[Callable[[], BeamDataset]]
    split: Split
    seeds: int
    selectors: tuple[str, ...] = ("propabs_smooth", *RIVALS)
    in_order: bool = False  # train on the first 80% of the groups

    def rows(self, dataset: BeamDataset, seed: int) -> tuple[IntArray, IntArray]:
        if not self.in_order:
            return self.split.rows(dataset, seed)
        rows = np.random.default_rng(seed).permutation(len(dataset))
        early = dataset.groups[rows] < 0.8 * (dataset.groups.max() + 1)
        return rows[early], rows[~early]


def _scene(name: str) -> BeamDataset:
    return compose([f"scene={name}"]).load()


def tasks(folder: Path | None) -> dict[str, Task]:
    munich, florence = [partial(_scene, "munich")], [partial(_scene, "florence")]
    found = {
        "munich": Task(munich, Split(), 20),
        "munich-160": Task(munich, Split(train_size=160), 20),
        "florence-160": Task(florence, Split(train_size=160), 20),
        "munich-5m": Task(munich, Split(position_error=5.0), 20),
    }
    if folder is not None:
        deepsense = [partial(read_deepsense, folder / "deepsense", scenario) for scenario in PUBLISHED]
        everyone = ("propabs_smooth", *RIVALS, "fingerprint", "published knn", "published table")
        found["deepsense"] = Task(deepsense, Split(), 5, everyone)
        found["deepsense-drives"] = Task(deepsense, Split("group"), 5, everyone)
        found["raymobtime"] = Task([partial(read_raymobtime, folder / "raymobtime")], Split("group"), 1, in_order=True)
    return found


def _candidates(selector: str, dataset: BeamDataset) -> Iterator[Any]:
    shape = {"num_beams": dataset.num_beams}
    if selector == "propabs_smooth":
        yield SmoothProPABS(**shape, bs_position=dataset.bs_position, random_state=0)
    elif selector == "fingerprint":
        yield from (Fingerprint(**shape, bin_size=size, fill="nearest") for size in np.geomspace(0.25, 8, 11).tolist())
    elif selector.startswith("published"):
        k, bins = PUBLISHED[int(dataset.name.removeprefix("deepsense"))]
        table = Fingerprint(**shape, bin_size=1 / bins, fill="random", random_state=0)
        yield table if selector.endswith("table") else NearestNeighbors(**shape, num_neighbors=k, weight_exponent=0)
    else:
        yield from candidates(selector, dataset)


def _score(task: Task, load: Callable[[], BeamDataset], selector: str) -> FloatArray:
    """Shape (seeds, metrics). Settings are chosen once, on validation parts of the first seeds' training rows."""
    dataset = load()
    if selector.startswith("published"):
        offsets = dataset.positions - dataset.positions.min(axis=0)
        dataset = replace(dataset, positions=offsets / offsets.max(axis=0))
    metrics = MEASURED if dataset.snr is None else SIMULATED

    def measure(model: Any, seed: int, validate: bool) -> list[float]:
        train, test = task.rows(dataset, seed)
        if validate:
            train, test = task.split._divide(dataset, train, seed)
        curves = fit_and_score(model, dataset, task.split._reported_positions(dataset, seed), train, test, 5).curves
        return [curves[name][length - 1] for name, length in metrics]

    def validation_loss(model: Any) -> float:
        repeats = 8 if task.split.train_size else 4 if selector in ("knn", "fingerprint") else 1
        scores = np.mean([measure(model, seed, True) for seed in range(repeats)], axis=0)
        return -scores[0] if dataset.snr is None else scores[2] + 2 * scores[3]

    options = list(_candidates(selector, dataset))
    model = options[0] if len(options) == 1 else min(options, key=validation_loss)
    scores = np.array([measure(model, seed, False) for seed in range(task.seeds)])
    say(f"{dataset.name} {selector} {getattr(model, 'settings', '')}: {scores.mean(axis=0).round(3)}")
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TASK")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    known = tasks(arguments.data)
    for name in arguments.names or known:
        task = known[name]
        metrics = MEASURED if task.loaders[0]().snr is None else SIMULATED
        jobs = [delayed(_score)(task, load, selector) for selector in task.selectors for load in task.loaders]
        scores = np.reshape(Parallel(arguments.jobs)(jobs), (len(task.selectors), len(task.loaders), task.seeds, -1))
        rows = []
        for selector, own in zip(task.selectors, scores.mean(axis=1), strict=True):
            rows.append({name: selector})
            for column, (metric, length) in enumerate(metrics):
                difference = Estimate.of(own[:, column] - scores[0].mean(axis=0)[:, column]).text()
                rows[-1][f"{metric} N={length}"] = f"{own[:, column].mean():.3f}" + f" ({difference})" * (len(rows) > 1)
        print_table(rows, "In brackets: minus propabs_smooth on the same splits, with the 95% interval.")


if __name__ == "__main__":
    main()
