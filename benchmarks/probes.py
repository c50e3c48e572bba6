"""SmoothProPABS beside its own fixed list and its rivals, where probes are read: searches, a fixed set and tracking.

    python -m benchmarks.probes [--data FOLDER] [--keep FOLDER] [--only SELECTOR ...] [--trials N] [TASK ...]

Each task is run twice: with exact readings, and as TASK-reported with 0.5 dB of error and rounding to 1 dB.
--data holds deepsense/; without it those tasks are left out. --keep stores each selector's probes and each rival's
tuned settings, so that a later command does only what is missing: delete a selector's files there when you change it.
"""

import argparse
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import OURS
from benchmarks.scores import LEGEND, Score, difference, list_scores, mean, print_comparison
from benchmarks.tasks import Task, simulated, tasks
from benchmarks.tuning import best_settings
from propabs._files import atomic_write, write_text
from propabs._programs import compose
from propabs._progress import print_table, say
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset, with_users
from propabs.evaluation import Calibration, Protocol, Sums, limits_of
from propabs.models import Adapted, adapt

OUR_LIST = f"{OURS}_list"  # the same model, never shown a reading
_STRONG = ("knn_matched", "gaussian")
# Their defaults suit the tuning parts of all five scenarios together, which can beat a search on one part's few drives.
_AT_DEFAULTS = {f"{name}_untuned": name for name in _STRONG}
_SEARCHES = (*_STRONG, *_AT_DEFAULTS, "hill_climb", "hierarchical", "strongest", "exhaustive")
_ON_A_SET = (*_STRONG, *_AT_DEFAULTS, "set_trees", "set_net", "strongest")
_TRACKERS = (*_STRONG, *_AT_DEFAULTS, "last_beam", "kalman", "recurrent")
_SELECTORS = tuple(dict.fromkeys((OURS, OUR_LIST, *_SEARCHES, *_ON_A_SET, *_TRACKERS)))
_REPORTS = Protocol(error_db=0.5, step_db=1.0)
_UNTUNED = (OURS, OUR_LIST, "exhaustive", *_AT_DEFAULTS)
_EVERY_EIGHTH = tuple(range(0, 64, 8))
_LOSS_DB, _RISK = 1.0, 0.1
_STRONG_TRIALS = 16  # they are cheap to fit, so they get as many in every task
_CALIBRATION_SHARE = 1 / 3  # of a fit's drives


@dataclass(frozen=True)
class Problem:
    """A task, and how its users are probed.

    Attributes:
        protocol: `search` probes one by one, `set` makes a first choice from every eighth beam, `track` probes once
            in each step, and `stop` searches until its promise is kept.
        trials: Of each rival's tuning; fewer where a network must be trained in each.
        reports: What becomes of every reading, in training and test. Scores are on the true powers.
        hides_pose: The test users' poses are unknown; those of the training users are known.
    """

    task: Task
    protocol: str
    scores: list[Score]
    rivals: tuple[str, ...]
    trials: int
    reports: Protocol = Protocol()  # noqa: RUF009
    hides_pose: bool = False

    @property
    def probes(self) -> int:
        return max((score.length for score in self.scores), default=1)

    @property
    def aims(self) -> list[Score]:
        """What the rivals are tuned for. With errors in the readings, finding the best beam is mostly luck."""
        gaps = [score for score in self.scores if score.curve == "gap_db"]
        by_luck = self.reports.error_db and self.scores[0].curve == "top_k_accuracy"
        return gaps if by_luck else [score for score in self.scores if score not in gaps]


def problems(folder: Path | None) -> dict[str, Problem]:
    def with_gap(curves: dict[str, str], *lengths: int) -> list[Score]:
        curves = curves | {"gap [dB]": "gap_db"}
        return [Score(f"{title} N={n}", curve, n, of_choice=True) for n in lengths for title, curve in curves.items()]

    found = partial(with_gap, {"best beam": "top_k_accuracy"})
    rate_and_loss = partial(with_gap, {"rate": "rate", "3 dB loss": "power_loss_3db"})
    known, listed = tasks(folder), {}
    if drives := known.get("deepsense-drives"):
        listed["deepsense-search"] = Problem(drives, "search", found(3, 4), _SEARCHES, 16)
        listed["deepsense-track"] = Problem(drives, "track", found(3), _TRACKERS, 4)
        listed["deepsense-set"] = Problem(drives, "set", found(1), _ON_A_SET, 4)
        listed["deepsense-stop"] = Problem(drives, "stop", [], (), 0)
    handset = Task((partial(simulated, "arrays=handset"),))
    routes = Task((partial(simulated, "routes=walk", "arrays=handset", "pose=walking"),))
    listed |= {
        "munich-20m": Problem(replace(known["munich"], position_error=20.0), "search", rate_and_loss(4), _SEARCHES, 16),
        "munich": Problem(known["munich"], "search", rate_and_loss(4), _SEARCHES, 16),
        "unknown-pose": Problem(handset, "search", rate_and_loss(4, 8), _SEARCHES, 8, hides_pose=True),
        "routes-4": Problem(routes, "track", rate_and_loss(4), _TRACKERS, 4),
        "routes-8": Problem(routes, "track", rate_and_loss(8), _TRACKERS, 4),
    }
    return listed | {f"{name}-reported": replace(problem, reports=_REPORTS) for name, problem in listed.items()}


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

    @cached_property
    def reported(self) -> BeamDataset:
        """What the selectors learn from and read."""
        return self.problem.reports.reported(self.dataset, 0)

    def pairs(self, name: str) -> IntArray:
        """Each tested row's choice after each probe, -1 after it has stopped; on a fixed set, its first choice."""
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
        return compose([f"model={OURS if name == OUR_LIST else _AT_DEFAULTS.get(name, name)}"]).model.build(
            self.dataset
        )

    def _settings(self, name: str, model: Any) -> dict[str, Any]:
        kept = self._file(name, "json")
        if kept and kept.exists():
            return json.loads(kept.read_text())
        (rows,), data = self.problem.task.tuning_parts(self.dataset), self.dataset

        def loss(candidate: Any) -> float:
            (pairs,), total = self._probed(candidate, [rows]), 0.0
            for score in self.problem.aims:
                curves = list_scores(data, rows, score.counted(pairs))
                scale = curves["best_rate"].mean() if score.curve == "rate" else 1
                total -= score.sign * curves[score.curve].mean() / scale
            return total

        settings = best_settings(name, model, loss, max(self.problem.trials, _STRONG_TRIALS * (name in _STRONG)))
        if kept:
            write_text(kept, json.dumps(settings))
        return settings

    def _probed(self, model: Any, parts: list[IntArray], as_list: bool = False) -> Iterator[IntArray]:
        problem, data = self.problem, with_users(self.reported, self.problem.task.reported(self.dataset))
        protocol = {
            "set": Protocol("set_b", beams=_EVERY_EIGHTH, top_k=0),
            "stop": Protocol("search"),
        }.get(problem.protocol) or Protocol(problem.protocol, probes=problem.probes)
        protocol = Protocol() if as_list else protocol
        procedure = protocol.procedure(protocol, data, problem.probes)
        for seed, part in enumerate(parts):
            selector, train = adapt(model.set_params(random_state=seed)), problem.task.training_rows(data, part, seed)
            tested = replace(data.users[part], orientation_deg=None) if problem.hides_pose else data.users[part]
            procedure.prepare(selector, data, train)
            if problem.protocol == "stop":
                _fit_and_calibrate(selector, data, train, seed, for_search=not as_list)
                probes = procedure.play_to_promise(selector, tested, data.power[part])
                chosen = np.where(probes.pairs < 0, -1, probes.chosen)
                yield np.pad(chosen, ((0, 0), (0, data.num_pairs - chosen.shape[1])), constant_values=-1)
            else:
                selector.fit(data, train)
                yield procedure.play(selector, tested, data.power[part]).chosen[:, max(procedure.fixed - 1, 0) :]

    def stopping_sums(self, chosen: IntArray) -> tuple[Sums, ...]:
        """How often the choice loses more than the promised dB, its gap, and the number of probes."""
        rows, probes = np.concatenate(self.problem.task.test_parts(self.dataset)), (chosen >= 0).sum(axis=1)
        gap = 10 * np.log10(self.power[rows].max(axis=1) / self.power[rows, chosen[np.arange(len(rows)), probes - 1]])
        return tuple(Sums.of(self.dataset.groups[rows], each) for each in (gap > _LOSS_DB, gap, probes))


def _fit_and_calibrate(selector: Adapted, data: BeamDataset, train: IntArray, seed: int, for_search: bool) -> None:
    """Some of the training drives are kept from the fit, and calibrate."""
    drives = np.random.default_rng([4, seed]).permutation(np.unique(data.groups[train]))
    calibrates = np.isin(data.groups[train], drives[: round(_CALIBRATION_SHARE * len(drives))])
    selector.fit(data, train[~calibrates])
    Calibration(_RISK, _LOSS_DB).apply(
        selector, data.users[train[calibrates]], data.power[train[calibrates]], for_search
    )


def print_stopping(title: str, contests: list[Contest], pairs: dict[str, list[IntArray]]) -> None:
    sums = {name: list(zip(*map(Contest.stopping_sums, contests, pairs[name]), strict=True)) for name in pairs}
    columns = {f"loses over {_LOSS_DB:g} dB (promise: {_RISK:g})": "achieved_risk", "gap [dB]": "gap_db"}
    rows, first = {name: {title: name} for name in sums}, next(iter(sums))
    for place, (column, metric) in enumerate((columns | {"probes": "mean_probes"}).items()):
        for name, own in sums.items():
            lead = difference(own[place], sums[first][place], limits_of(metric)).text(ends=True)
            rows[name][column] = mean(own[place], limits_of(metric)).text() + f" ({lead})" * (name != first)
    print_table(list(rows.values()))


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
    print(f"{LEGEND} The trials are each rival's, on the tuning part; {' and '.join(_STRONG)} get 16 at least.")


if __name__ == "__main__":
    main()
