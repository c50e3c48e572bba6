"""Finds the runs of a report, and logs the report."""

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs._progress import progress
from propabs._types import Arrays
from propabs.evaluation import Result, Series, load_result, with_unset, without_extra_points
from propabs.tracking import _store
from propabs.tracking._runs import CONFIGURATION, KIND, RESULT_FILE, read_result
from propabs.tracking._store import PARENT, Store, connect, search, sqlite_file, store_errors, without_password

EVALUATION_FILE = f"propabs/{RESULT_FILE}"  # the run is the user's, who may have a result.npz of their own


def find_runs(uri: str, experiments: Sequence[str], run_ids: Sequence[str], filter_string: str) -> list[Any]:
    """Finished runs, newest first. A parent run stands for its seeds."""
    if (file := sqlite_file(uri)) and not file.exists():
        raise PropabsError(f"There is no {file}. Run from the folder of your runs, or set MLFLOW_TRACKING_URI.")
    known = {experiment.name: experiment.experiment_id for experiment in _store.experiments(uri)}
    if unknown := [name for name in experiments if name not in known]:
        raise PropabsError(f"There is no experiment '{unknown[0]}'. Choose from {', '.join(known)}.")
    _check_filter(filter_string)
    ids = [known[name] for name in experiments or known]
    runs = search(uri, ids, filter_string)
    if run_ids:
        everything = {run.info.run_id: run for run in (search(uri, ids, "") if filter_string else runs)}
        if unknown := [run_id for run_id in run_ids if run_id not in everything]:
            raise PropabsError(f"There is no run {unknown[0]}. Copy the run's ID from the MLflow UI.")
        wanted = set(run_ids)
        for run_id in run_ids:
            wanted |= set(everything[run_id].data.tags.get("propabs.runs", "").split())
        runs = [run for run in runs if wanted & {run.info.run_id, run.data.tags.get(PARENT)}]
    runs = [run for run in runs if run.data.tags.get(KIND) in ("run", "evaluation") and run.info.status == "FINISHED"]
    if not runs:
        raise PropabsError(
            f"No finished run of a selector matches in {without_password(uri)}. Make some with python -m propabs.run."
        )
    return runs


def _check_filter(filter_string: str) -> None:
    from mlflow.exceptions import MlflowException
    from mlflow.utils.search_utils import SearchUtils

    try:
        SearchUtils.parse_search_filter(filter_string)
    except MlflowException as error:
        raise PropabsError(f"--filter is not valid: {error.message}. An example: \"params.model = 'knn'\"") from None


def read_series(uri: str, runs: Sequence[Any]) -> list[Series]:
    """The runs, grouped by configuration. Of runs that repeat a seed, or evaluations their users, the newest counts."""
    store = Store(uri, connect(uri), runs[0].info.experiment_id)
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for run in runs:
        key = content_hash([_settings(run), run.data.tags.get(CONFIGURATION)])
        groups[key].setdefault(run.data.params.get("seed", run.info.run_id), run)
    ordered = [dict(reversed(by_seed.items())) for by_seed in reversed(groups.values())]
    # A point of the training-size curve needs its scalars alone, and may have a thousand seeds.
    with_curves = without_extra_points([_settings(next(iter(by_seed.values()))) for by_seed in ordered])
    series, done = [], 0
    with progress("Reading runs", sum(map(len, ordered))) as show:
        for index, by_seed in enumerate(ordered):
            results: dict[str, Result] = {}
            for seed, run in by_seed.items():
                # Once one seed lacks its users' scores, the others' are of no use.
                of_use = all(result.users is not None for result in list(results.values())[-1:])
                result = (read_whole_result if of_use else read_result)(store, run, index in with_curves)
                if run.data.tags[KIND] == "evaluation":
                    results = {key: older for key, older in results.items() if not older.has_users_of(result)}
                results[seed] = result
                show(done := done + 1)
            members = list(by_seed.values())
            series.append(Series(_settings(members[0]), results, partial(_read_maps, store, members)))
    complete = with_unset([each.params for each in series])
    return [replace(each, params=params) for each, params in zip(series, complete, strict=True)]


def _settings(run: Any) -> dict[str, str]:
    return {key: value for key, value in run.data.params.items() if key != "seed"}


def read_whole_result(store: Store, run: Any, with_curves: bool = True) -> Result:
    """A run's result with its users' scores or, if its file is out of reach or too old for those, its metrics."""
    stored = read_file(store, run)
    if stored is None:
        return read_result(store, run, with_curves)
    if stored.users is None:
        return replace(read_result(store, run, with_curves), notes=stored.notes, inputs=stored.inputs)
    return replace(stored, _maps={})


def read_file(store: Store, run: Any) -> Result | None:
    """The result among a run's artifacts, or None if it is out of reach."""
    from mlflow.exceptions import MlflowException

    name = RESULT_FILE if run.data.tags[KIND] == "run" else EVALUATION_FILE
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder:
        try:
            return load_result(store.client.download_artifacts(run.info.run_id, name, folder))
        except (MlflowException, OSError, PropabsError):
            return None


def _read_maps(store: Store, runs: Sequence[Any], limit: int) -> list[Arrays]:
    """The map data of the first runs; those whose artifacts are out of reach are left out."""
    results = [read_file(store, run) for run in [run for run in runs if run.data.tags[KIND] == "run"][:limit]]
    return [result.maps for result in results if result and result.maps]


def log_report(uri: str, runs: Sequence[Any], files: Sequence[Path]) -> str:
    """One run for each set of runs; making its report again replaces the files."""
    with store_errors(uri):
        store = Store.open(uri, connect(uri).get_experiment(runs[0].info.experiment_id).name)
    key = content_hash(sorted(run.info.run_id for run in runs))
    with store.writing("report", key, f"report-{key}", {KIND: "report"}) as report:
        for file in files:
            store.client.log_artifact(report.info.run_id, str(file))
    return str(report.info.run_id)
