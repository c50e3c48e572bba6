"""The work behind the evaluator plugin."""

import re
import tempfile
from pathlib import Path
from typing import Any

import mlflow
import numpy as np
import pandas as pd

from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs._progress import say
from propabs._types import Arrays, FloatArray, IntArray, as_numpy, as_real
from propabs.evaluation import (
    Probes,
    Result,
    Truth,
    UserScores,
    checksums,
    checksums_agree,
    curve_scalars,
    mean_curves,
    save_result,
    score,
    unmeasured_notes,
)
from propabs.models import check_lists, check_pairs, check_power, top_k
from propabs.tracking._reading import EVALUATION_FILE, read_file
from propabs.tracking._runs import KIND, metric_points, result_tags
from propabs.tracking._signature import with_degrees
from propabs.tracking._store import Store, experiments

_OPTIONS = ("power", "snr", "max_beams", "name", "dataset_hash", "inputs")
_CONSULTED_RUNS = 20  # so many seeds have tested 99% of the rows between them
_EDITED = (
    "This frame's values or row numbers differ from those of the dataset that it came from, so the run gets a hash "
    "of its own and is not paired with that dataset's runs. To pair it, keep the values and the index of to_frame()."
)


def evaluate_into_run(model: Any, dataset: Any, run_id: str, options: dict[str, Any]) -> dict[str, float]:
    """Score the model's lists on MLflow's evaluation dataset, log the curves, and return the scalars."""
    if unknown := set(options) - set(_OPTIONS):
        raise PropabsError(f"evaluator_config has no {unknown.pop()!r}. It takes {', '.join(_OPTIONS)}.")
    features, beams, tables = _answers(dataset, options)
    power, snr = tables.get("power"), tables.get("snr") if "power" in tables else None
    num_pairs = None if power is None else power.shape[1]
    length = int(options.get("max_beams", 32))
    lists = _lists(model, features, dataset, min(length, num_pairs or length), num_pairs)
    truth = Truth.of(beams, power, snr)
    scores = score(Probes.of(check_lists(lists, len(beams), num_pairs)), truth)
    curves, notes = mean_curves(scores, truth.scored), unmeasured_notes(power, snr)

    client = mlflow.MlflowClient()
    run = client.get_run(run_id)
    store = Store(mlflow.get_tracking_uri(), client, run.info.experiment_id)
    frame = features if isinstance(features, pd.DataFrame) else pd.DataFrame(index=range(len(beams)))
    digest = options.get("dataset_hash") or frame.attrs.get("dataset_hash")
    numbered = digest is not None and frame.index.dtype.kind in "iu"
    rows = frame.index.to_numpy(np.int64) if numbered else np.arange(len(beams))
    sums = checksums(_positions(frame), beams, power, snr)
    if digest and not options.get("dataset_hash") and not (numbered and _runs_agree(store, digest, rows, sums)):
        digest, rows, notes = None, np.arange(len(beams)), (*notes, _EDITED)
    users = UserScores.of(rows, *_units(frame, rows), truth.scored, sums, scores)
    result = Result(curves, curve_scalars(curves), notes=notes, inputs=_inputs(model, options), users=users)
    digest = digest or content_hash("evaluation", {"beams": beams, **tables})
    _log(store, run, result, {"model": str(options.get("name", run.info.run_name)), "dataset_hash": digest})
    for note in notes:
        say(f"note: {note}")
    return result.scalars


def _answers(dataset: Any, options: dict[str, Any]) -> tuple[Any, IntArray, Arrays]:
    """The features without the answers, the best pairs, and the tables `power` and `snr` where there are any."""
    features, tables = dataset.features_data, {}
    for name in ("power", "snr"):
        features, in_columns = _take_columns(features, name)
        table = options.get(name, in_columns)
        if table is not None:
            tables[name] = check_power(table, (len(features), as_numpy(table).shape[-1]))
    power = tables.get("power")
    if dataset.labels_data is not None:
        beams = check_pairs(dataset.labels_data, len(features), 2**31 if power is None else power.shape[1])
    elif power is not None and not np.isnan(power).all(axis=1).any():
        beams = np.nanargmax(power, axis=1)
    else:
        raise PropabsError("The evaluator needs targets (the best pair's index), or power_0.. columns for every row.")
    return features, beams, tables


def _positions(frame: pd.DataFrame) -> FloatArray | None:
    columns = frame.select_dtypes("number")
    if "x" not in columns or "y" not in columns:
        return None
    return columns[[name for name in "xyz" if name in columns]].to_numpy(float)


def _units(frame: pd.DataFrame, rows: IntArray) -> tuple[IntArray, str]:
    """What an interval treats as independent. A drive's number must be the same in every evaluation that has it."""
    if "group" not in frame:
        return rows, "users"
    if frame["group"].dtype.kind in "iu" and not frame["group"].hasnans:
        return frame["group"].to_numpy(np.int64), "drives"
    return pd.util.hash_pandas_object(frame["group"], index=False).to_numpy().view(np.int64), "drives"


def _runs_agree(store: Store, digest: str, rows: IntArray, sums: IntArray) -> bool:
    """Whether the newest runs on the dataset `digest` saw the same values in these rows, as far as they tested them."""
    if not re.fullmatch(r"\w+", str(digest)):
        return False
    everywhere = [experiment.experiment_id for experiment in experiments(store.uri)]
    wanted = f"tags.dataset_hash = '{digest}' and tags.`{KIND}` = 'run' and status = 'FINISHED'"
    unchecked = np.ones(len(rows), bool)
    for run in store.client.search_runs(everywhere, wanted, max_results=_CONSULTED_RUNS):
        if unchecked.any() and (result := read_file(store, run)) and (known := result.users):
            shared = np.isin(rows, known.rows)
            if not checksums_agree(sums[shared], known.checksums[known.rows.searchsorted(rows[shared])]):
                return False
            unchecked &= ~shared
    return True


def _inputs(model: Any, options: dict[str, Any]) -> tuple[str, ...]:
    """What the model learned from. Only its owner knows, unless it is one of ours."""
    if "inputs" in options:
        given = options["inputs"]
        return (given,) if isinstance(given, str) else tuple(map(str, given))
    if logged := _own_estimator(model):
        return tuple(logged["inputs"])
    # A logged selector may run the code that it was logged with, which need not have this method.
    known: tuple[str, ...] = getattr(model.get_raw_model(), "inputs_used", tuple)() if _is_ours(model) else ()
    return tuple(name for name in known if name != "readings")  # the evaluator scores lists


def _own_estimator(model: Any) -> dict[str, Any]:
    """What `log_model` recorded of a user's estimator; empty for any other model."""
    return (getattr(getattr(model, "metadata", None), "metadata", None) or {}).get("propabs", {})


def _is_ours(model: Any) -> bool:
    flavors = getattr(getattr(model, "metadata", None), "flavors", {})
    loader = flavors.get("python_function", {}).get("loader_module")
    return loader == "propabs.tracking._flavor"


def _log(store: Store, run: Any, result: Result, params: dict[str, str]) -> None:
    """The run is the user's, so the params and tags that it has stay."""
    run_id = run.info.run_id
    store.log(run_id, metric_points(result), {k: v for k, v in params.items() if k not in run.data.params})
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder:
        (Path(folder) / EVALUATION_FILE).parent.mkdir()
        save_result(Path(folder) / EVALUATION_FILE, result)
        store.client.log_artifacts(run_id, folder)
    tags = {KIND: "evaluation", "dataset_hash": params["dataset_hash"]} | result_tags(result)
    for key, value in tags.items():
        if value and key not in run.data.tags:
            store.client.set_tag(run_id, key, value)


def _shown(model: Any, features: Any) -> Any:
    """The columns that a model's signature names; without one, all but our frames' `group` and `time_s`."""
    if not isinstance(features, pd.DataFrame):
        return features
    schema = model.metadata.get_input_schema() if getattr(model, "metadata", None) else None
    if schema is None or not schema.has_input_names() or not set(schema.input_names()) & {*features, "lat"}:
        return features.drop(columns=["group", "time_s"], errors="ignore")
    features = with_degrees(features)
    if missing := [name for name in schema.required_input_names() if name not in features]:
        raise PropabsError(f"The model takes the column {missing[0]!r}, which the data lacks. Add it to the frame.")
    return features[[name for name in schema.input_names() if name in features]]


def _take_columns(features: Any, name: str) -> tuple[Any, FloatArray | None]:
    """Split off the columns `name_0`, `name_1`, ...: the model must not see them."""
    if not isinstance(features, pd.DataFrame):
        return features, None
    count = sum(bool(re.fullmatch(rf"{name}_\d+", str(column))) for column in features.columns)
    columns = [f"{name}_{index}" for index in range(count)]
    if missing := [column for column in columns if column not in features]:
        raise PropabsError(f"The data has no column {missing[0]}. Number the {name} columns from 0, without gaps.")
    return features.drop(columns=columns), features[columns].to_numpy() if columns else None


def _lists(model: Any, features: Any, dataset: Any, k: int, num_pairs: int | None) -> IntArray:
    """Whole numbers are lists, best first; floats are one score for each pair."""
    if model is None:
        output = dataset.predictions_data
    else:
        schema = model.metadata.get_params_schema() if getattr(model, "metadata", None) else None
        takes_k = schema is not None and any(param.name == "k" for param in schema.params)
        if takes_k and _is_ours(model):
            k = min(k, len(model.get_raw_model().classes_))
        k = min(k, _own_estimator(model).get("num_pairs", k))
        features = _shown(model, features)
        output = model.predict(features, params={"k": k}) if takes_k else model.predict(features)
    if isinstance(output, pd.DataFrame) and {"beam", "cell"} <= set(output.columns):  # a model of several cells
        output = output["beam"]
    values = as_numpy(output)
    try:
        values = (
            np.array(values.reshape(-1).tolist()) if values.dtype == object and values.size == len(values) else values
        )
    except ValueError:
        raise PropabsError("The model's beam lists differ in length. Return lists of one length.") from None
    values = values.reshape(len(values), -1)
    if values.dtype.kind in "iu":
        return values[:, :k]
    scores = as_real(values, "The model's output")
    if scores.shape[1] != (num_pairs or scores.shape[1]) or scores.shape[1] == 1 or np.isnan(scores).any():
        raise PropabsError("The model must return integer pair indices, best first, or one float score for each pair.")
    if (np.sort(scores, axis=1) == np.arange(scores.shape[1])).all():
        raise PropabsError("The model's floats look like pair indices. Return them as integers.")
    return top_k(scores, min(k, scores.shape[1]))
