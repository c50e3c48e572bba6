"""The end of a study: the winner on the test part, its config, and the plots."""

import shlex
import shutil
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import optuna
import yaml
from optuna.trial import FrozenTrial, TrialState

from propabs._errors import PropabsError, install_command
from propabs._files import write_text
from propabs._interrupts import interruptible
from propabs._progress import print_table, say
from propabs.evaluation import Summary
from propabs.plots import save_study_figures
from propabs.studies._design import StudyDesign
from propabs.studies._sharing import SharedStudy
from propabs.studies._trials import describe_settings
from propabs.tracking import NOTES, Store, artifact_folder, log_verdict, store_errors, stored_verdict, without_password

_BEST = Path("best")


def conclude_study(
    shared: SharedStudy, store: Store, parent_id: str, run_overrides: list[str], flags: Sequence[str] = ()
) -> None:
    """`run_overrides` and `flags` are the study's own, for the command that runs its winner."""
    design = shared.design
    with store_errors(shared.url), shared.exclusive():
        trials, front, importances = shared.finished(), _front(shared), _importances(shared)
    with store_errors(store.uri), shared.exclusive():
        files = [_write_config(design, trial, "" if trial is front[0] else f"-trial{trial.number}") for trial in front]
        rows = stored_verdict(store, parent_id, front[0].number)
        if rows is None:
            rows = _test_once(design, store, parent_id, front[0])
        with artifact_folder(store, parent_id) as folder:
            save_study_figures(trials, front, design.objectives, design.directions, importances, folder)
            shutil.copy(files[0], folder / "best.yaml")
            for file in files[1:]:
                shutil.copy(file, folder)
        notes = store.client.get_run(parent_id).data.tags.get(NOTES, "").splitlines()
        store.client.set_terminated(parent_id)

    if len(design.objectives) > 1:
        print_table([_front_row(design, trial) for trial in front], "The Pareto front on validation; its first wins.")
    print_table(rows, f"On the test part, which no trial saw; means over {design.sweep.seeds} model starts.")
    for note in notes:
        print(f"note: {note}")
    others = [each for each in run_overrides if not each.lstrip("+~").startswith(("model=", "model.", "hydra"))]
    command = shlex.join([*flags, "--config-dir", str(_BEST), f"model={files[0].stem}", *others])
    print(f"Best of {len(trials)} trials: {describe_settings(design.sweep.settings(front[0].params))}")
    print(f"To run it: python -m propabs.run {command}")
    print(f"To explore the study {design.name}: optuna-dashboard {shlex.quote(without_password(shared.url))}")
    if find_spec("optuna_dashboard") is None:
        print(f"That needs: {install_command(None, 'optuna-dashboard')}")


def _front(shared: SharedStudy) -> list[FrozenTrial]:
    """The best trial or, with two objectives, the Pareto front, with its best on the first objective in front."""
    design, trials = shared.design, shared.finished()
    if not any(trial.state == TrialState.COMPLETE for trial in trials):
        raise PropabsError(f"Every trial failed. The last one: {trials[-1].user_attrs.get('error')}")
    sign = -1 if design.directions[0] == "maximize" else 1
    front = sorted(shared.study.best_trials, key=lambda trial: (sign * trial.values[0], trial.number))
    return front if len(design.objectives) > 1 else front[:1]


def _test_once(design: StudyDesign, store: Store, parent_id: str, winner: FrozenTrial) -> list[dict[str, str]]:
    say("Testing the winner and the defaults.")
    settings = design.sweep.settings(winner.params)
    summaries, rows = {}, []
    for key, title, config in (
        ("test", "winner", design.with_settings(settings)),
        ("default", "defaults", design.config),
    ):
        with interruptible():
            results = [design.evaluate(config, repeat, on_test=True) for repeat in range(design.sweep.seeds)]
        summaries[key] = summary = Summary.of(results)
        objectives = zip(design.objectives, zip(*map(design.values, results), strict=True), strict=True)
        # An interval over starts would leave out the test part's own sampling error, so none is shown.
        means = {name: f"{sum(values) / len(values):.3f}" for name, values in objectives}
        rows.append({"": title, "given": ", ".join(summary.inputs), **means, **summary.headline(intervals=False)})
    validation = dict(zip(design.objectives, winner.values, strict=True))
    log_verdict(store, parent_id, summaries, validation, settings, winner.number, rows)
    return rows


def _write_config(design: StudyDesign, trial: FrozenTrial, suffix: str) -> Path:
    model = design.with_settings(design.sweep.settings(trial.params)).model.model_dump()
    file = _BEST / "model" / f"{design.name}{suffix}.yaml"
    write_text(file, yaml.safe_dump(model, sort_keys=False))
    return file


def _front_row(design: StudyDesign, trial: FrozenTrial) -> dict[str, str]:
    values = {name: f"{value:.4g}" for name, value in zip(design.objectives, trial.values, strict=True)}
    return {"trial": str(trial.number), **values, "settings": describe_settings(design.sweep.settings(trial.params))}


def _importances(shared: SharedStudy) -> dict[str, Any]:
    """For the first objective; empty while there are too few trials to tell."""
    if sum(trial.state == TrialState.COMPLETE for trial in shared.finished()) < 2:
        return {}
    evaluator = optuna.importance.MeanDecreaseImpurityImportanceEvaluator(seed=0)
    return optuna.importance.get_param_importances(shared.study, evaluator=evaluator, target=lambda t: t.values[0])
