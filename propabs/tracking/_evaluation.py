"""The work behind the evaluator plugin."""

import re
from typing import Any

import mlflow
import numpy as np
import pandas as pd

from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray, as_numpy, as_real
from propabs.evaluation import Result, beam_metrics
from propabs.evaluation._metrics import curve_scalars
from propabs.models._inputs import check_pairs, check_power
from propabs.models._ranking import top_k
from propabs.tracking._runs import KIND, metric_points
from propabs.tracking._store import Store

_OPTIONS = ("power", "snr", "max_beams", "name", "dataset_hash")


def evaluate_into_run(model: Any, dataset: Any, run_id: str, options: dict[str, Any]) -> dict[str, float]:
    """Score the model's lists on MLflow's evaluation dataset, log the curves, and return the scalars."""
    if unknown := set(options) - set(_OPTIONS):
        raise PropabsError(f"evaluator_config has no {unknown.pop()!r}. It takes {', '.join(_OPTIONS)}.")
    features, tables = dataset.features_data, {}
    for name in ("power", "snr"):
        features, in_columns = _take_columns(features, name)
        table = options.get(name, in_columns)
        if table is not None:
            tables[name] = check_power(table, (len(features), as_numpy(table).shape[-1]))
    num_pairs = tables["power"].shape[1] if "power" in tables else None
    if dataset.labels_data is not None:
        beams = check_pairs(dataset.labels_data, len(features), num_pairs or 2**31)
    elif num_pairs:
        beams = tables["power"].argmax(axis=1)
    else:
        raise PropabsError("The evaluator needs targets (the best pair's index), or power_0.. columns.")
    length = int(options.get("max_beams", 32))
    lists = _lists(model, features, dataset, min(length, num_pairs or length), num_pairs)
    curves = beam_metrics(lists, beams, **tables)
    scalars = curve_scalars(curves)

    client = mlflow.MlflowClient()
    run = client.get_run(run_id)
    digest = options.get("dataset_hash") or content_hash("evaluation", {"beams": beams, **tables})
    params = {"model": str(options.get("name", run.info.run_name)), "dataset_hash": digest}
    store = Store(mlflow.get_tracking_uri(), client, run.info.experiment_id)
    store.log(
        run_id, metric_points(Result(curves, scalars)), {k: v for k, v in params.items() if k not in run.data.params}
    )
    for key, value in ((KIND, "evaluation"), ("dataset_hash", digest)):
        if key not in run.data.tags:
            client.set_tag(run_id, key, value)
    return scalars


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
        if takes_k and model.metadata.flavors["python_function"]["loader_module"] == "propabs.tracking._flavor":
            k = min(k, len(model.get_raw_model().classes_))
        output = model.predict(features, params={"k": k}) if takes_k else model.predict(features)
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
