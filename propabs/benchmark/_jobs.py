"""A benchmark's units of work, each of which is one MLflow run: a fold, or a tuning on one dataset."""

import hashlib
import json
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import propabs
from propabs._archive import content_hash
from propabs._errors import PropabsError, full_traceback
from propabs._interrupts import interruptible
from propabs.benchmark._apart import call_apart
from propabs.benchmark._board import Tally
from propabs.benchmark._fold import play_fold
from propabs.benchmark._folds import Fold
from propabs.benchmark._sources import Loaded, Source
from propabs.benchmark._task import Entrant, Task
from propabs.evaluation import CannotError, Result
from propabs.jobs import ModelSpec, Runner, describe_error, flatten
from propabs.studies import Sweep, best_settings
from propabs.tracking import RunInfo, Store, finished_runs, log_failure, log_result, reuse_result

_TUNED = "tuned"  # the param of a tuning's run that holds its settings


@dataclass(frozen=True)
class Outcome:
    """A fold's result, a tuning's settings, or why there is neither."""

    result: Result | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    failure: str = ""
    cannot: bool = False
    traceback: str = ""


@dataclass(frozen=True)
class Job:
    """The fold `number`, or else a tuning within `space`. `digest` is that of the data."""

    task: Task
    entrant: Entrant
    model: ModelSpec
    source: Source
    digest: str
    number: int | None = None
    space: Sweep | None = None

    def describe(self, experiment: str) -> RunInfo:
        config, data = self.source.config.model_copy(update={"model": self.model}), self.source.data.label
        params = {"task": self.task.title, "data": data, "model": self.entrant.label, "dataset_hash": self.digest}
        params |= flatten({key: value for key, value in self.model.model_dump().items() if key != "name"}, "model.")
        if self.space:
            space = self.space.model_dump(exclude_defaults=True)["space"]
            params |= {"trials": str(self.entrant.trials), "space": json.dumps(space)}
        return RunInfo(
            name=f"{self.task.name} {self.entrant.label}, {data} {'tuning' if self.space else f'fold {self.number}'}",
            experiment=experiment,
            configuration=content_hash([params, self.task.definition, config.code_hash(), self.own_code()]),
            attempt=content_hash([params, self.number]),
            seed=self.number,
            params=params,
            config={"task": self.task.title, "model": self.model.model_dump(), **config.data_settings()},
            kind="tuning" if self.space else "fold",
        )

    def own_code(self) -> list[str]:
        """A hash of a user's files as they are now, since each fit imports them anew."""
        files = self.model.files() if self.model.is_foreign else []
        return [hashlib.sha256(Path(file).read_bytes()).hexdigest() for file in files]

    def run(self) -> Outcome:
        """Raises only where the data is at fault."""
        loaded, start = self.source.load(), time.perf_counter()
        if loaded.hash != self.digest:
            raise PropabsError("A worker has other data than the command that launched it. Make them the same.")
        if self.number is None:
            outcome = self._tune(loaded)
        else:
            fold = self.task.folds.for_test(loaded.dataset, self.number)
            outcome = self._play(self.model, loaded, fold, timed=self.number == 0)
        if outcome.result:
            outcome.result.scalars["total_seconds"] = time.perf_counter() - start
        return outcome

    def _play(self, model: ModelSpec, loaded: Loaded, fold: Fold, timed: bool = False) -> Outcome:
        play = partial(_outcome_of_fold, self.task, self.entrant, model, fold, timed)
        try:
            return call_apart(model, play, loaded) if model.is_foreign else play(loaded)
        except PropabsError as error:
            return Outcome(failure=str(error))

    def _tune(self, loaded: Loaded) -> Outcome:
        assert self.space
        folds, failed = self.task.folds.for_tuning(loaded.dataset), list[Outcome]()

        def loss(settings: dict[str, Any]) -> float | None:
            results = []
            for fold in folds:
                outcome = self._play(self.model.with_settings(settings), loaded, fold)
                if outcome.result is None:
                    failed.append(outcome)
                    return None
                results.append(outcome.result)
            means = dict(zip(self.task.scores, Tally.of(self.task, results).means(), strict=True))
            return -sum(aim.sign * float(means[aim]) for aim in self.task.aims)

        settings, least = best_settings(self.space, self.model.defaults(), loss, self.entrant.trials)
        if least is None:
            return failed[0]
        return Outcome(Result(scalars={"tuning_loss": least, "failed_trials": len(failed)}), settings)


def _outcome_of_fold(task: Task, entrant: Entrant, model: ModelSpec, fold: Fold, timed: bool, data: Loaded) -> Outcome:
    try:
        return Outcome(play_fold(task, entrant, model, data, fold, timed))
    except CannotError as error:
        return Outcome(failure=str(error).partition(". ")[0] + ".", cannot=True)  # its fix is for runs
    except (Exception, SystemExit) as error:  # a user's estimator can raise anything
        return Outcome(failure=_reason(error), traceback=full_traceback(error))


def _reason(error: BaseException) -> str:
    """One line, with the last place in the user's own code."""
    text = describe_error(error) if isinstance(error, Exception) else f"It called exit({error})."
    home, frames = Path(propabs.__file__).parent, traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if home not in Path(frame.filename).parents and "-packages" not in frame.filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return text.partition("\n")[0] + place


@dataclass(frozen=True)
class Worker:
    """Does the job whose place is the config's seed, and logs it. A Hydra launcher can send it anywhere."""

    runner: Runner
    jobs: Sequence[Job]
    infos: Sequence[RunInfo]
    force: bool

    def __call__(self, composed: Any) -> Outcome:
        self.runner.settle()
        return self.do(composed.seed)

    def do(self, place: int) -> Outcome:
        info = self.infos[place]
        with interruptible():
            outcome = self.jobs[place].run()
        if self.jobs[place].describe(info.experiment).configuration != info.configuration:
            raise PropabsError("The code changed during the run, or differs on a worker. Run the command again.")
        store = Store.open(self.runner.uri, info.experiment)
        if outcome.result:
            params = info.params | ({_TUNED: json.dumps(outcome.settings)} if self.jobs[place].space else {})
            log_result(store, replace(info, params=params), outcome.result, force=self.force)
        elif not outcome.cannot:
            log_failure(store, replace(info, traceback=outcome.traceback), outcome.failure)
        return outcome


def finished(store: Store, infos: Sequence[RunInfo]) -> dict[int, Outcome]:
    """The outcomes that the store holds, by their place."""
    runs, found = finished_runs(store, infos), {}
    for place, info in enumerate(infos):
        if run := runs.get(info.key):
            result = reuse_result(store, run)
            if result.users or info.kind == "tuning":  # else its file is out of reach
                found[place] = Outcome(result, json.loads(run.data.params.get(_TUNED, "{}")))
    return found
