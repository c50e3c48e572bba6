"""SmoothProPABS beside its own fixed list and its rivals, where probes are read: searches, a fixed set and tracking.

    python -m benchmarks.probes [--data FOLDER] [--keep FOLDER] [--only SELECTOR ...] [--trials N] [TASK ...]

--data holds deepsense/; without it those tasks are left out. --keep stores each selector's probes and each rival's
tuned settings, so that a later command does only what is missing: delete a selector's files there when you change it.
"""

import argparse
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import OURS
from benchmarks.scores import LEGEND, Score, difference, mean, print_comparison
from benchmarks.tasks import Task, simulated, tasks
from benchmarks.tuning import best_settings
from propabs._files import atomic_write, write_text
from propabs._programs import compose
from propabs._progress import print_table, say
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation import (
    Sums,
    bootstrap,
    fit_selector,
    list_scores,
    paired_bootstrap,
    probe_search,
    probe_set_b,
    probe_track,
    ranked_lists,
)

OUR_LIST = f"{OURS}_list"  # the same model, never shown a reading
_SEARCHES = ("hill_climb", "hierarchical", "strongest", "exhaustive")
_ON_A_SET = ("set_trees", "set_net", "strongest")
_TRACKERS = ("last_beam", "kalman", "recurrent")
_SELECTORS = (OURS, OUR_LIST, *_SEARCHES, *_ON_A_SET[:2], *_TRACKERS)
_UNTUNED = (OURS, OUR_LIST, "exhaustive")
_EVERY_EIGHTH = tuple(range(0, 64, 8))
_LOSS_DB, _RISK = 1.0, 0.1
_CALIBRATION_SHARE = 1 / 3  # of a fit's drives


@dataclass(frozen=True)
class Problem:
    """A task, and how its users are probed.

    Attributes:
        protocol: `search` probes one by one, `set` makes a first choice from every eighth beam, `track` probes once
            in each step, and `stop` searches until its promise is kept.
        trials: Of each rival's tuning; fewer where a network must be trained in each.
        hides_pose: The test users' poses are unknown; those of the training users are known.
    """

    task: Task
    protocol: str
    scores: list[Score]
    rivals: tuple[str, ...]
    trials: int
    hides_pose: bool = False

    @property
    def probes(self) -> int:
        return max(score.length for score in self.scores)


def problems(folder: Path | None) -> dict[str, Problem]:
    def found(*lengths: int) -> list[Score]:
        return [Score(f"best beam N={length}", "top_k_accuracy", length) for length in lengths]

    def rate_and_loss(*lengths: int) -> list[Score]:
        curves = {"rate": "rate", "3 dB loss": "power_loss_3db"}
        return [Score(f"{title} N={length}", curve, length) for title, curve in curves.items() for length in lengths]

    known, listed = tasks(folder), {}
    if drives := known.get("deepsense-drives"):
        listed["deepsense-search"] = Problem(drives, "search", found(3, 4), _SEARCHES, 16)
        listed["deepsense-track"] = Problem(drives, "track", found(3), _TRACKERS, 4)
        listed["deepsense-set"] = Problem(drives, "set", [Score("first choice", "top_k_accuracy", 1)], _ON_A_SET, 4)
        listed["deepsense-stop"] = Problem(drives, "stop", [], (), 0)
    handset = Task((partial(simulated, "arrays=handset"),))
    routes = Task((partial(simulated, "routes=walk", "arrays=handset", "pose=walking"),))
    return listed | {
        "munich-20m": Problem(replace(known["munich"], position_error=20.0), "search", rate_and_loss(4), _SEARCHES, 16),
        "munich": Problem(known["munich"], "search", rate_and_loss(4), _SEARCHES, 16),
        "unknown-pose": Problem(handset, "search", rate_and_loss(4, 8), _SEARCHES, 8, hides_pose=True),
        "routes-4": Problem(routes, "track", rate_and_loss(4), _TRACKERS, 4),
        "routes-8": Problem(routes, "track", rate_and_loss(8), _TRACKERS, 4),
    }


@dataclass(frozen=True)
class Contest:
    """One problem on one of its datasets. `folder` keeps what has been computed."""

    problem: Problem
    dataset: BeamDataset
    folder: Path | None

    @property
    def power(self) -> FloatArray:
        assert self.dataset.power is not None
        return self.dataset.power

    def pairs(self, name: str) -> IntArray:
        """Each tested row's probes in order, -1 after it has stopped; on a fixed set, its first choice."""
        kept = self._file(name, "npy")
        if kept and kept.exists():
            return np.load(kept)
        start, model = time.process_time(), self._model(name)
        if name not in _UNTUNED:
            model.set_params(**self._settings(name, model))
        pairs = np.vstack(list(self._probed(model, self.problem.task.test_parts(self.dataset), name == OUR_LIST)))
        say(f"{name}: {time.process_time() - start:.0f} s of processor time")
        if kept:
            with atomic_write(kept) as stream:
                np.save(stream, pairs)
        return pairs

    def _file(self, name: str, suffix: str) -> Path | None:
        trials = "" if name in _UNTUNED else f"-{self.problem.trials}-trials"
        return self.folder and self.folder / f"{name}{trials}.{suffix}"

    def _model(self, name: str) -> Any:
        model = compose([f"model={OURS if name == OUR_LIST else name}"]).model.build(self.dataset)
        if name == "recurrent":
            model.set_params(probes=self.problem.probes)
        return model.set_params(probe_set=_EVERY_EIGHTH) if "probe_set" in model.get_params() else model

    def _settings(self, name: str, model: Any) -> dict[str, Any]:
        kept = self._file(name, "json")
        if kept and kept.exists():
            return json.loads(kept.read_text())
        (rows,), data = self.problem.task.tuning_parts(self.dataset), self.dataset

        def loss(candidate: Any) -> float:
            """The problem's own scores, added up."""
            (pairs,), snr = self._probed(candidate, [rows]), None if data.snr is None else data.snr[rows]
            curves = list_scores(pairs, data.beams[rows], self.power[rows], snr, np.ones(len(rows), bool))
            if snr is not None:
                curves["rate"] = curves["rate"] / curves["best_rate"].mean()
            return -sum(score.sign * curves[score.curve][:, score.length - 1].mean() for score in self.problem.scores)

        settings = best_settings(name, model, loss, self.problem.trials)
        if kept:
            write_text(kept, json.dumps(settings))
        return settings

    def _probed(self, model: Any, parts: list[IntArray], as_list: bool = False) -> Iterator[IntArray]:
        problem, users = self.problem, self.problem.task.reported(self.dataset)
        for seed, part in enumerate(parts):
            train, power = problem.task.training_rows(self.dataset, part, seed), self.power[part]
            tested = replace(users[part], orientation_deg=None) if problem.hides_pose else users[part]
            model.set_params(random_state=seed)
            if problem.protocol == "stop":
                yield self._stopped(model, users, train, part, as_list)
                continue
            fit_selector(model, self.dataset, users, train)
            if as_list:
                yield ranked_lists(model, tested, problem.probes, self.dataset.num_pairs)
            elif problem.protocol == "set":
                yield probe_set_b(model, tested, power, _EVERY_EIGHTH, 0).choice[:, None]
            else:
                probe = probe_search if problem.protocol == "search" else probe_track
                yield probe(model, tested, power, problem.probes).pairs

    def _stopped(self, model: Any, users: Users, train: IntArray, part: IntArray, as_list: bool) -> IntArray:
        """Some of the training drives are kept from the fit, and calibrate."""
        assert users.groups is not None
        drives = np.random.default_rng([4, model.random_state]).permutation(np.unique(users.groups[train]))
        calibrates = np.isin(users.groups[train], drives[: round(_CALIBRATION_SHARE * len(drives))])
        fit_selector(model, self.dataset, users, train[~calibrates])
        rows, calibrate = train[calibrates], model.calibrate if as_list else model.calibrate_search
        users[rows].hand_to(calibrate, self.power[rows], _LOSS_DB, _RISK)
        if not as_list:
            return probe_search(model, users[part], self.power[part], self.dataset.num_pairs, stop_early=True).pairs
        pairs = np.full(self.power[part].shape, -1)
        for row, listed in zip(pairs, users[part].hand_to(model.beam_sets), strict=True):
            row[: len(listed)] = listed
        return pairs

    def stopping_sums(self, pairs: IntArray) -> tuple[Sums, Sums]:
        """How often the probes lose more than the promised dB, and their number."""
        assert self.dataset.groups is not None
        rows = np.concatenate(self.problem.task.test_parts(self.dataset))
        found = np.where(pairs >= 0, np.take_along_axis(self.power[rows], pairs, axis=1), 0).max(axis=1)
        missed = found * 10 ** (_LOSS_DB / 10) < self.power[rows].max(axis=1)
        return Sums.of(self.dataset.groups[rows], missed), Sums.of(self.dataset.groups[rows], (pairs >= 0).sum(axis=1))


def print_stopping(title: str, contests: list[Contest], pairs: dict[str, list[IntArray]]) -> None:
    sums = {name: list(zip(*map(Contest.stopping_sums, contests, pairs[name]), strict=True)) for name in pairs}
    (first_misses, first_counts), rows = next(iter(sums.values())), []
    for name, (misses, counts) in sums.items():
        risk, probes = mean(misses).text(), bootstrap(counts).text()
        if rows:
            risk += f" ({difference(misses, first_misses).text()})"
            probes += f" ({paired_bootstrap(counts, first_counts).text()})"
        rows.append({title: name, f"loses over {_LOSS_DB:g} dB (promise: {_RISK:g})": risk, "probes": probes})
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="TASK", help=", ".join(problems(Path())))
    parser.add_argument("--data", type=Path)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--only", action="append", choices=_SELECTORS, help="run this selector; may be repeated")
    parser.add_argument("--trials", type=int, help="of each rival's search, in place of the task's own number")
    arguments = parser.parse_args()
    known = problems(arguments.data)
    if unknown := set(arguments.names) - set(known):
        parser.error(f"{unknown.pop()} is no task, or needs --data. Choose from {', '.join(known)}.")
    if arguments.trials is not None and arguments.trials < 1:
        parser.error("--trials must be at least 1.")
    for title in arguments.names or known:
        problem = replace(known[title], trials=arguments.trials or known[title].trials)
        if not (
            chosen := [each for each in (OURS, OUR_LIST, *problem.rivals) if each in (arguments.only or _SELECTORS)]
        ):
            continue
        datasets = [load() for load in problem.task.loaders]
        folders = [arguments.keep and arguments.keep / f"probes-{title}-{data.hash[:8]}" for data in datasets]
        contests = [Contest(problem, *each) for each in zip(datasets, folders, strict=True)]
        pairs = {name: [contest.pairs(name) for contest in contests] for name in chosen}
        if problem.protocol == "stop":
            print_stopping(title, contests, pairs)
        else:
            print_comparison(f"{title}, {problem.trials} trials", problem.task, datasets, pairs, problem.scores)
    print(f"{LEGEND} The trials are each rival's, on the tuning part.")


if __name__ == "__main__":
    main()
