"""SmoothProPABS beside its rivals where users hold handsets: rate and 3 dB loss with 1 and 3 pairs, over 12 splits.

    python -m benchmarks.handsets [--keep FOLDER] [--only SELECTOR ...] [--trials N] [TASK ...]

--keep stores each selector's lists and each rival's tuned settings, so that a later command does only what is missing:
delete a selector's files there when you change it. The task florence traces a second city, which needs Sionna.
"""

import argparse
import json
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import OURS, RIVALS
from benchmarks.scores import LEGEND, Score, print_comparison
from benchmarks.tasks import Task, simulated
from benchmarks.tuning import tuned_settings
from propabs._files import atomic_write, write_text
from propabs._programs import compose
from propabs._progress import say
from propabs._types import IntArray
from propabs.datasets import BeamDataset

TRIALS = 6
_REPEATS = 3  # of four folds
_SCORES = [
    Score(f"{title} N={length}", curve, length)
    for title, curve in (("rate", "rate"), ("3 dB loss", "power_loss_3db"))
    for length in (1, 3)
]
_HANDSET = ("arrays=handset",)
_OTHER_HANDSET = ("arrays=handset_square",)
_WITHOUT_PATTERN, _TRANSFERRED = f"{OURS}_without_pattern", f"{OURS}_transferred"


def _task(*overrides: str, orientation_error_deg: float = 0.0) -> Task:
    return Task((partial(simulated, *overrides),), _REPEATS, orientation_error_deg=orientation_error_deg)


TASKS = {
    "handset": (_task(*_HANDSET), (OURS, _WITHOUT_PATTERN, *RIVALS)),
    "pose-error": (_task(*_HANDSET, orientation_error_deg=10.0), (OURS, *RIVALS)),
    "other-handset": (_task(*_OTHER_HANDSET), (OURS, _TRANSFERRED)),
    "urban": (_task("experiment=urban"), (OURS, *RIVALS)),
    "florence": (_task("scene=florence", "scene.num_users=1000", *_HANDSET), (OURS, *RIVALS)),
}


@dataclass(frozen=True)
class Contest:
    """One task on its dataset. `folder` keeps what has been computed."""

    task: Task
    dataset: BeamDataset
    trials: int
    folder: Path | None

    def lists(self, name: str) -> IntArray:
        """The lists of every test part, one after another."""
        kept = self.folder and self.folder / (f"{name}-{self.trials}-trials.npy" if name in RIVALS else f"{name}.npy")
        if kept and kept.exists():
            return np.load(kept)
        start, dataset = time.process_time(), self.dataset
        if name == _WITHOUT_PATTERN:
            dataset = replace(dataset, rx_pattern=None)
        model = compose([f"model={name if name in RIVALS else OURS}"]).model.build(dataset)
        if name in RIVALS:
            model.set_params(**self._settings(name, model))
        fitted_on = self._reference_handset() if name == _TRANSFERRED else None
        lists = np.vstack(list(self.task.lists(model, dataset, self.task.test_parts(dataset), fitted_on)))
        say(f"{name}: {time.process_time() - start:.0f} s of processor time")
        if kept:
            with atomic_write(kept) as stream:
                np.save(stream, lists)
        return lists

    def _settings(self, name: str, model: Any) -> dict[str, Any]:
        kept = self.folder and self.folder / f"{name}-{self.trials}-trials.json"
        if kept and kept.exists():
            return json.loads(kept.read_text())
        settings = tuned_settings(name, model, self.task, self.dataset, self.trials)
        say(f"{name}: tuned to {settings}")
        if kept:
            write_text(kept, json.dumps(settings))
        return settings

    def _reference_handset(self) -> BeamDataset:
        reference = simulated(*_HANDSET)
        for field in ("positions", "orientation_deg"):
            if not np.array_equal(getattr(reference, field), getattr(self.dataset, field)):
                raise RuntimeError(f"The two handsets' users differ in their {field}.")
        return reference


def main() -> None:
    selectors = (OURS, _WITHOUT_PATTERN, _TRANSFERRED, *RIVALS)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="TASK", help=", ".join(TASKS))
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--only", action="append", choices=selectors, help="run this selector; may be repeated")
    parser.add_argument("--trials", type=int, default=TRIALS, help="of each rival's search")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(TASKS):
        parser.error(f"{unknown.pop()} is no task. Choose from {', '.join(TASKS)}.")
    if arguments.trials < 1:
        parser.error("--trials must be at least 1.")
    for title in arguments.names or TASKS:
        task, names = TASKS[title]
        if not (chosen := [name for name in names if name in (arguments.only or selectors)]):
            continue
        dataset = task.loaders[0]()
        folder = arguments.keep and arguments.keep / f"{title}-{dataset.hash[:8]}"  # other data never meets these lists
        contest = Contest(task, dataset, arguments.trials, folder)
        print_comparison(title, task, [dataset], {name: [contest.lists(name)] for name in chosen}, _SCORES)
    print(f"{LEGEND} Each rival had {arguments.trials} trials on the tuning part.")


if __name__ == "__main__":
    main()
