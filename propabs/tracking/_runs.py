"""Results to MLflow runs and back."""

import json
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import propabs
from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs._interrupts import uninterrupted
from propabs._pose import POSE_COLUMNS
from propabs.datasets import BeamDataset
from propabs.evaluation import EPOCH_CURVES, LIST_CURVES, STREAM_CURVES, Result, Summary, load_result, save_result
from propabs.tracking._store import KEY, PARENT, Store, store_errors

KIND = "propabs.kind"
CONFIGURATION = "propabs.configuration"
INPUTS = "propabs.inputs"
NOTES = "propabs.notes"
RESULT_FILE = "result.npz"
_FORMAT_VERSION = "1"
_SAME = 1e-9  # a sum in another order differs by less than this share
_DIGEST_LENGTH = 36  # all that MLflow's column holds


@dataclass(frozen=True)
class RunInfo:
    """All about a run but its result.

    Attributes:
        configuration: Equal for runs that differ in their seed alone: it covers settings, data and code.
        attempt: Equal for tries of one command, whatever happened to the data or the code between them.
        dataset: The arguments of MLflow's dataset entity.
        overrides: The job's settings as they were typed, by key. They name the run, and never identify it.
        traceback: Of the error that ended a failed run.
        kind: Of a run with a result: `run`, or the benchmark's `fold` or `tuning`.
    """

    name: str
    experiment: str
    configuration: str
    attempt: str
    seed: int | None
    params: dict[str, str]
    config: dict[str, Any]
    dataset: dict[str, str] = field(default_factory=dict)
    overrides: dict[str, str] = field(default_factory=dict)
    traceback: str = ""
    kind: str = "run"

    @property
    def key(self) -> str:
        return content_hash([self.configuration, self.seed])

    def with_dataset(self, dataset: BeamDataset, settings: dict[str, Any]) -> "RunInfo":
        entity = {
            "name": dataset.name,
            "digest": dataset.hash[:_DIGEST_LENGTH],
            "source_type": "propabs",
            "source": json.dumps({"version": 1, "dataset_hash": dataset.hash, "settings": settings}),
            "schema": _schema(dataset),
            "profile": json.dumps({"num_rows": len(dataset), "num_beams": dataset.num_beams, "notes": dataset.notes}),
        }
        return replace(self, params=self.params | {"dataset_hash": dataset.hash}, dataset=entity)

    def tags(self, kind: str) -> dict[str, str]:
        tags = {KIND: kind, CONFIGURATION: self.configuration, "mlflow.source.name": "propabs"}
        tags |= {"propabs.version": propabs.__version__, "propabs.format": _FORMAT_VERSION}
        return tags | {key: value for key, value in self.params.items() if key == "dataset_hash"}


def _schema(dataset: BeamDataset) -> str:
    """As `Schema.to_dict` gives it. The powers are one array: every search would carry a column for each pair."""
    columns: list[dict[str, Any]] = [{"name": name, "type": "double"} for name in "xyz"[: dataset.positions.shape[1]]]
    columns += [{"name": name, "type": "long"} for name in (["beam"] if dataset.groups is None else ["beam", "group"])]
    columns += [{"name": name, "type": "double"} for name in POSE_COLUMNS if dataset.orientation_deg is not None]
    if dataset.times is not None:
        columns.append({"name": "time_s", "type": "double"})
    for own in dataset.context_columns:
        if own.name not in [column["name"] for column in columns]:
            columns.append({"name": own.name, "type": "string" if own.categories else "double"})
    for name, table in (("power", dataset.power), ("snr", dataset.snr)):
        if table is not None:
            columns.append({"name": name, "type": "array", "items": {"type": "double"}})
    return json.dumps({"mlflow_colspec": [column | {"required": True} for column in columns]})


def result_tags(result: Result | Summary) -> dict[str, str]:
    """What the selector was given, and what was left out of its scores, a note on each line."""
    tags = {INPUTS: ", ".join(result.inputs), NOTES: "\n".join(result.notes)}
    return {key: text for key, text in tags.items() if text}


def log_result(
    store: Store,
    info: RunInfo,
    result: Result,
    model: Any = None,
    force: bool = False,
    dataset: BeamDataset | None = None,
) -> str:
    """Log one finished run, unless an equal one appeared meanwhile. Returns its id. `model` was fitted on `dataset`."""
    with store.writing(info.name, info.key, info.attempt, info.tags(info.kind) | result_tags(result), force) as run:
        if run.info.status != "FINISHED":
            with artifact_folder(store, run.info.run_id) as folder:
                fill_run(store, run.info.run_id, info, metric_points(result), folder)
                save_result(folder / RESULT_FILE, result)
            if model is not None:
                from propabs.tracking._models import log_run_model

                log_run_model(store, run.info.run_id, model, dataset)
    return str(run.info.run_id)


def equal_run(finished: Sequence[Any], info: RunInfo) -> Any:
    """Of a command's finished runs, the first with the same data and code, or None."""
    return next((run for run in finished if run.data.tags[KEY] == info.key), None)


def finished_runs(store: Store, infos: Sequence[RunInfo]) -> dict[str, Any]:
    """The newest finished run of each of these configurations' seeds, by `RunInfo.key`."""
    runs = (run for each in {info.configuration for info in infos} for run in store.tagged(CONFIGURATION, each)[::-1])
    return {run.data.tags[KEY]: run for run in runs if run.info.status == "FINISHED"}


def confirm_earlier(store: Store, finished: Sequence[Any], info: RunInfo, result: Result) -> str | None:
    """The id of any of them that another release finished with this data and just these numbers.

    It then counts as this code's run too, so that an upgrade doubles no run whose result stands.
    """
    for run in finished:
        if run.data.params.get("dataset_hash") == info.params["dataset_hash"] and _has_numbers(store, run, result):
            with store_errors(store.uri):
                for other in store.tagged(CONFIGURATION, run.data.tags[CONFIGURATION]):
                    if other.info.run_id == run.data.tags.get(PARENT):  # so that their new parent takes its place
                        store.set_tags(other.info.run_id, {CONFIGURATION: info.configuration})
                store.set_tags(
                    run.info.run_id, {KEY: info.key, CONFIGURATION: info.configuration} | result_tags(result)
                )
            return str(run.info.run_id)
    return None


def _has_numbers(store: Store, run: Any, result: Result) -> bool:
    """Whether the run has just the result's metrics, and its file the same curves."""
    metrics = {key: value for key, value, _ in metric_points(result) if key != "fit_seconds"}
    stored = {key: value for key, value in run.data.metrics.items() if key != "fit_seconds"}
    if stored.keys() != metrics.keys() or not np.allclose(
        [stored[key] for key in metrics], [*metrics.values()], _SAME, 0
    ):
        return False
    earlier = reuse_result(store, run)
    return (earlier.users is None) == (result.users is None) and all(
        np.shape(curve) == np.shape(earlier.curves.get(key, ())) and np.allclose(curve, earlier.curves[key], _SAME, 0)
        for key, curve in result.curves.items()
    )


def log_failure(store: Store, info: RunInfo, error: str) -> str:
    tags = info.tags(info.kind) | {"propabs.error": error[:4000]}
    with (
        store.writing(info.name, info.key, info.attempt, tags, force=True) as run,
        artifact_folder(store, run.info.run_id) as folder,
    ):
        fill_run(store, run.info.run_id, info, [], folder)
    return str(run.info.run_id)


def fill_run(store: Store, run_id: str, info: RunInfo, points: Iterable[tuple[str, float, int]], folder: Path) -> None:
    """Log params, metric points and the dataset, and put the config among the artifacts in `folder`."""
    store.log(run_id, points, info.params | ({} if info.seed is None else {"seed": str(info.seed)}))
    if info.dataset:
        store.log_dataset(run_id, info.dataset)
    if info.traceback:
        (folder / "traceback.txt").write_text(f"{info.traceback}\n", encoding="utf-8", errors="backslashreplace")
    (folder / "config.yaml").write_text(yaml.safe_dump(info.config, sort_keys=False), encoding="utf-8")


@contextmanager
def artifact_folder(store: Store, run_id: str) -> Iterator[Path]:
    """A folder whose content becomes the run's artifacts."""
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder:
        yield Path(folder)
        store.client.log_artifacts(run_id, folder)


def metric_points(result: Result) -> Iterator[tuple[str, float, int]]:
    stride = int(result.scalars.get("stream_batch", 1))  # a stream's step is the number of users so far
    for key, curve in result.curves.items():
        yield from ((key, value, step * stride) for step, value in enumerate(curve, start=1))
    yield from ((key, value, 0) for key, value in result.scalars.items())


def read_result(store: Store, run: Any, with_curves: bool = True) -> Result:
    """A run's scalars and its curves, without those of training epochs."""
    names = [key for key in run.data.metrics if key in (*LIST_CURVES, *STREAM_CURVES)]
    scalars = {key: value for key, value in run.data.metrics.items() if key not in (*names, *EPOCH_CURVES)}
    curves = {}
    with store_errors(store.uri):
        for key in names if with_curves else ():
            history = {point.step: point.value for point in store.client.get_metric_history(run.info.run_id, key)}
            curves[key] = np.array([history[step] for step in sorted(history)])
    notes, inputs = run.data.tags.get(NOTES, ""), run.data.tags.get(INPUTS, "")
    return Result(curves, scalars, notes=tuple(notes.splitlines()), inputs=tuple(inputs.split(", ") if inputs else ()))


def reuse_result(store: Store, run: Any) -> Result:
    """A finished run's result from its file, which has each user's scores, or failing that from its metrics."""
    from mlflow.exceptions import MlflowException

    with tempfile.TemporaryDirectory(prefix="propabs-") as folder, suppress(MlflowException, OSError, PropabsError):
        with uninterrupted():
            file = store.client.download_artifacts(run.info.run_id, RESULT_FILE, folder)
        return load_result(file)
    return read_result(store, run)
