"""Runs selectors on a task: first their tunings, then their folds. Finished work is taken from MLflow."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from propabs._files import shipped_dir
from propabs._programs import PRIMARY, launch, open_hydra
from propabs._progress import progress
from propabs.benchmark._board import Board, Entry, Tally
from propabs.benchmark._jobs import Job, Outcome, Worker, finished
from propabs.benchmark._sources import Source, find_sources, model_of
from propabs.benchmark._task import Entrant, Task
from propabs.evaluation import Result
from propabs.jobs import ModelSpec, Runner
from propabs.studies import Sweep, load_sweep
from propabs.tracking import Store

EXPERIMENT = "propabs-benchmark"
CANNOT, FAILED = "Cannot do this task", "Failed"
_COSTS = ("fit_seconds", "latency_seconds", "size_bytes")
_PER_FOLD = ("rank", "equal_risk_list_length")
_MOST_NOTES = 3  # the runs have them all
_DIGITS = 4  # of stored curves


@dataclass(frozen=True)
class Player:
    """An entrant with its model for each dataset. With a `space`, the models are still to be tuned."""

    entrant: Entrant
    models: Sequence[ModelSpec]
    space: Sweep | None = None

    @classmethod
    def of(cls, entrant: Entrant, task: Task) -> "Player":
        """One of the task's own, from the start."""
        file = shipped_dir("sweeps") / f"{entrant.model}.yaml"  # never the user's file of that name
        space = load_sweep([f"sweep={file}"], None)[0] if entrant.trials else None
        return cls(entrant, [model_of(entrant, data) for data in task.data], space)


@dataclass
class Contest:
    """How a benchmark's work is done.

    Attributes:
        folder: That of the outside data.
        launcher: Hydra's overrides. Without any, the work is done in this process.
        force: Do finished work again.
        reused: How many runs had finished before, so far.
    """

    folder: Path | None = None
    launcher: Sequence[str] = ()
    experiment: str = EXPERIMENT
    force: bool = False
    runner: Runner = field(default_factory=Runner)
    reused: int = 0

    def sources(self, task: Task) -> list[Source]:
        return find_sources(task, self.folder)

    def empty_board(self, task: Task) -> Board:
        """It reads the data, and traces it first if need be."""
        facts = [
            (each.hash, (each.dataset.second or each.dataset).groups is None)
            for each in (source.load() for source in self.sources(task))
        ]
        return Board(task, [digest for digest, _ in facts], "users" if facts[0][1] else "drives", [])

    def whole(self, task: Task) -> Board:
        """All of the task's own entrants, tuned anew."""
        board = self.empty_board(task)
        return replace(board, entries=self.play(board, [Player.of(entrant, task) for entrant in task.entrants]))

    def play(self, board: Board, players: Sequence[Player]) -> list[Entry]:
        task, sources = board.task, self.sources(board.task)
        jobs = {
            (who, where): Job(
                task, player.entrant, player.models[where], source, board.hashes[where], None, player.space
            )
            for where, source in enumerate(sources)
            for who, player in enumerate(players)
        }
        to_tune = {key: job for key, job in jobs.items() if job.space}
        tunings = dict(zip(to_tune, self._do(f"{task.name}: tuning", [*to_tune.values()]), strict=True))
        failed = {who: outcome for (who, _), outcome in tunings.items() if outcome.result is None}
        for key, outcome in tunings.items():
            jobs[key] = replace(jobs[key], model=jobs[key].model.with_settings(outcome.settings), space=None)

        keys = [(who, where, n) for who, where in jobs if who not in failed for n in range(task.folds.count)]
        outcomes = self._do(task.name, [replace(jobs[who, where], number=n) for who, where, n in keys])
        folds: dict[tuple[int, int], list[Result]] = {key: [] for key in jobs}
        for (who, where, _), outcome in zip(keys, outcomes, strict=True):
            if outcome.result:
                folds[who, where].append(outcome.result)
            else:
                failed.setdefault(who, outcome)

        def entry(who: int, entrant: Entrant) -> Entry:
            if outcome := failed.get(who):
                return Entry(entrant.label, failure=f"{CANNOT if outcome.cannot else FAILED}: {outcome.failure}")
            own = [(who, where) for where in range(len(sources))]
            return _entry(task, entrant, [jobs[key].model for key in own], [folds[key] for key in own])

        return [entry(who, player.entrant) for who, player in enumerate(players)]

    def _do(self, title: str, jobs: Sequence[Job]) -> list[Outcome]:
        if not jobs:
            return []
        infos = [job.describe(self.experiment) for job in jobs]
        store = Store.open(self.runner.uri, self.experiment)
        done = {} if self.force else finished(store, infos)
        self.reused += len(done)
        worker, left = Worker(self.runner, jobs, infos, self.force), [n for n in range(len(jobs)) if n not in done]
        if left and self.launcher:
            with open_hydra(checks_jobs=False) as hydra:
                places = ",".join(map(str, left))
                done |= zip(left, launch(hydra, PRIMARY, worker, [*self.launcher, f"seed={places}"]), strict=True)
        elif left:
            failed = dict[str, Outcome]()  # one failure leaves a selector without scores, so its other jobs are spared
            with progress(title, len(jobs)) as show:
                for place in left:
                    done[place] = failed.get(label := jobs[place].entrant.label) or worker.do(place)
                    failed |= {} if done[place].result else {label: done[place]}
                    show(len(done))
        return [done[place] for place in range(len(jobs))]


def _entry(task: Task, entrant: Entrant, models: Sequence[ModelSpec], folds: Sequence[Sequence[Result]]) -> Entry:
    """`folds` has a list for each dataset."""
    every = [fold for own in folds for fold in own]
    facts = {key: [fold.scalars[key] for fold in every if key in fold.scalars] for key in (*_COSTS, *_PER_FOLD)}
    costs = {key: float(np.median(facts[key])) for key in _COSTS if facts[key]}
    return Entry(
        entrant.label,
        [Tally.of(task, own) for own in folds],
        tuple(dict.fromkeys(name for fold in every for name in fold.inputs)),
        [model.model_dump(mode="json") for model in models],
        entrant.trials,
        {name: np.mean([_pooled(own, name) for own in folds], 0).round(_DIGITS).tolist() for name in every[0].curves},
        costs | {"total_seconds": sum(fold.scalars["total_seconds"] for fold in every)},
        {key: facts[key] for key in _PER_FOLD if facts[key]},
        notes=tuple(dict.fromkeys(note for fold in every for note in fold.notes))[:_MOST_NOTES],
    )


def _pooled(folds: Sequence[Result], name: str) -> np.ndarray:
    """The curve of all the folds' users together."""
    users = [fold.users for fold in folds if fold.users]
    weights = [each["best_rate"].sum() if name == "rate_normalized" else len(each.rows) for each in users]
    return np.asarray(np.average([fold.curves[name] for fold in folds], 0, weights))
