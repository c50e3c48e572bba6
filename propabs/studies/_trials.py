"""Choosing, scoring and logging trials."""

from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from propabs._archive import content_hash
from propabs._errors import PropabsError, full_traceback
from propabs._interrupts import interruptible
from propabs._progress import say
from propabs.evaluation import Result, Summary, as_typed
from propabs.jobs import Config, Runner, describe_error, describe_run, traceback_of
from propabs.studies._design import StudyDesign
from propabs.studies._sharing import SharedStudy
from propabs.studies._space import Sweep
from propabs.tracking import Store, log_trial, store_errors

_STARTUP_TRIALS = 8


@dataclass(frozen=True)
class Worker:
    """Works on a study until it is complete. A Hydra launcher can send it anywhere. Returns an error or None."""

    runner: Runner
    sweep: Sweep
    config: Config
    study_name: str
    parent_id: str
    _shown: set[str] = field(default_factory=set)  # tracebacks; many trials may fail alike

    def __call__(self, _composed: Any = None) -> str | None:
        try:
            self.runner.settle()
            design = StudyDesign(self.sweep, self.config, self.runner.dataset(self.config))
            if design.name != self.study_name:
                raise PropabsError(
                    "A worker has other code or data than the command that launched it. "
                    "Make them the same on every machine, and run the command again."
                )
            shared, store = SharedStudy(design), Store.open(self.runner.uri, self.config.tracking.experiment)
            with store_errors(shared.url), closing(shared.claims()) as claims:
                for trial, history in claims:
                    self._finish(shared, store, trial, history)
        except (PropabsError, OSError) as error:
            return f"{describe_error(error)}\n{traceback_of(error, False, self.runner.full_errors)}".rstrip()
        return None

    def _finish(self, shared: SharedStudy, store: Store, trial: Any, history: list[FrozenTrial]) -> None:
        design = shared.design
        proposal = _propose(design, trial.number, history)
        shared.study.sampler = optuna.samplers.PartialFixedSampler(proposal.params, optuna.samplers.RandomSampler())
        design.sweep.suggest(trial)
        settings = design.sweep.settings(trial.params)
        config = design.with_settings(settings)
        results: list[Result] = []
        state, values, tags, traceback = TrialState.COMPLETE, None, {}, ""
        for repeat in range(design.sweep.seeds):
            try:
                with interruptible():
                    results.append(design.evaluate(config, repeat))
                    values = np.mean([design.values(result) for result in results], axis=0).tolist()
            except Exception as error:  # a user's estimator can raise anything
                state, tags = TrialState.FAIL, {"propabs.error": describe_error(error)[:4000]}
                trial.set_user_attr("error", tags["propabs.error"])
                traceback = full_traceback(error)
                self._show_once(traceback_of(error, config.model.is_foreign, self.runner.full_errors))
                break
            if design.sweep.prune and len(values) == 1:
                if repeat not in shared.study.get_trials(deepcopy=False)[trial.number].intermediate_values:
                    trial.report(values[0], repeat)
                proposal.report(values[0], repeat)
                if repeat + 1 < design.sweep.seeds and proposal.should_prune():
                    state = TrialState.PRUNED
                    break
        key = content_hash([self.parent_id, trial.number, trial.params])
        info = replace(describe_run(config, design.dataset), name=f"trial {trial.number}", seed=None, attempt=key)
        summary = None if state == TrialState.FAIL else Summary.of(results)
        tags |= {"propabs.study": design.name, "propabs.trial": str(trial.number), "propabs.state": state.name}
        log_trial(store, self.parent_id, replace(info, traceback=traceback), summary, tags)
        shared.study.tell(trial, values if state == TrialState.COMPLETE else None, state)
        outcome = tags.get("propabs.error") or ", ".join(f"{value:.4f}" for value in values or [])
        outcome += f"  {describe_settings(settings)}"
        say(f"trial {trial.number + 1}/{design.sweep.total} {state.name.lower()}: {outcome}")

    def _show_once(self, traceback: str) -> None:
        if traceback and traceback not in self._shown:
            self._shown.add(traceback)
            say(traceback)


def describe_settings(settings: dict[str, Any]) -> str:
    texts = {key: f"{value:.4g}" if isinstance(value, float) else as_typed(value) for key, value in settings.items()}
    return " ".join(f"{key}={text}" for key, text in sorted(texts.items()))


def _propose(design: StudyDesign, number: int, history: list[FrozenTrial]) -> Any:
    """The trial as a private study with just `history` would draw it, and later prune it."""
    seed = int(np.random.default_rng([design.config.seed, number]).integers(2**32))
    sampler: optuna.samplers.BaseSampler = optuna.samplers.RandomSampler(seed)
    if design.sweep.sampler == "tpe":
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_STARTUP_TRIALS)
    elif design.sweep.sampler == "grid":
        sampler = optuna.samplers.PartialFixedSampler(design.sweep.grid_point(number), sampler)
    pruner = optuna.pruners.MedianPruner(n_startup_trials=_STARTUP_TRIALS // 2, n_warmup_steps=1)
    private = optuna.create_study(directions=design.directions, sampler=sampler, pruner=pruner)
    private.add_trials([past for past in history if past.state.is_finished()])
    proposal = private.ask()
    design.sweep.suggest(proposal)
    return proposal
