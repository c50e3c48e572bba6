"""Selectors as MLflow models. Logged models name this module as their loader, so it must keep its name."""

import os
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import propabs
from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._pose import POSE_COLUMNS

if TYPE_CHECKING:
    from propabs.datasets import BeamDataset
    from propabs.tracking._store import Store

DEFAULT_LENGTH = 6
_READING_COLUMNS = ("probed", "probed_power", "probed_power_db", "route")
_REQUIREMENTS = ("mlflow", "numba", "numpy", "pandas", "pyproj", "scikit-learn", "scipy")


@dataclass(frozen=True)
class _Served:
    selector: Any

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Any:
        from propabs.tracking._requests import Service

        model = self.selector
        columns, cells = columns_of(model.dimensions_, model.projection_), model.beams_.station_names(model.cells_)
        takes_pose = "pose" in model.inputs_used()
        service = Service(model, columns, model.projection_, model.beams_.shape, cells, takes_pose, model.area_)
        return service.answer(model_input, params or {})

    def get_raw_model(self) -> Any:
        return self.selector


def _load_pyfunc(data_path: str) -> _Served:
    return _Served(propabs.load_model(data_path))


def columns_of(dimensions: int, projection: Projection | None) -> list[str]:
    return (["lat", "lon", "z"] if projection else ["x", "y", "z"])[:dimensions]


def with_degrees(frame: Any) -> Any:
    """A frame from `BeamDataset.to_frame` with the columns lat and lon, if its data was given in degrees.

    A model fitted on degrees takes these and projects them itself, around a centre that may not be the dataset's.
    """
    centre = frame.attrs.get("projection")
    if centre is None or {"lat", "lon"} & set(frame.columns) or not {"x", "y"} <= set(frame.columns):
        return frame
    lat, lon = Projection(**centre).to_degrees(frame["x"].to_numpy(), frame["y"].to_numpy()).T
    return frame.assign(lat=lat, lon=lon)


def signature_of(
    columns: list[str], num_pairs: int, takes_pose: bool, has_cells: bool, needs_position: bool = True
) -> Any:
    import numpy as np
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, DataType, ParamSchema, ParamSpec, Schema, TensorSpec
    from mlflow.types.schema import AnyType, Array

    angles = [ColSpec("double", name, required=False) for name in (*POSE_COLUMNS, "heading") if takes_pose]
    # MLflow refuses whole numbers in a list of doubles, and -80 dBm is one. So `readings_in` checks these.
    readings = [ColSpec(AnyType(), name, required=False) for name in _READING_COLUMNS]
    choices = [ParamSpec(name, "boolean", False) for name in ("next", "track")]
    answer = {"beam": DataType.long, "cell": DataType.string, "cell_beam": DataType.long, "rx_beam": DataType.long}
    return ModelSignature(
        Schema([*(ColSpec("double", column, required=needs_position) for column in columns), *angles, *readings]),
        Schema([ColSpec(Array(kind), name) for name, kind in answer.items()])
        if has_cells
        else Schema([TensorSpec(np.dtype(np.int64), (-1, -1))]),
        ParamSchema([ParamSpec("k", "long", min(DEFAULT_LENGTH, num_pairs)), *choices, ParamSpec("ahead", "long", 0)]),
    )


def own_code(folder: Path) -> str:
    """A copy to travel with the model: a requirement named propabs would resolve to nothing, or to a stranger's."""
    unneeded = shutil.ignore_patterns("__pycache__", "*.npz")
    return str(shutil.copytree(Path(propabs.__file__).parent, folder / "propabs", ignore=unneeded))


def requirements(further: Iterable[str] = ()) -> list[str]:
    """Without a build's label, such as +cpu, which the package index does not know."""
    return [f"{package}=={version(package).partition('+')[0]}" for package in sorted({*_REQUIREMENTS, *further})]


def log_selector(selector: Any, name: str, dataset: "BeamDataset | None" = None) -> Any:
    import mlflow

    from propabs.models import Selector

    if not isinstance(selector, Selector):
        if dataset is None:
            raise PropabsError("To log your own estimator, give its data too: log_model(model, dataset=dataset).")
        if not hasattr(selector, "rank_beams") and not hasattr(selector, "predict_proba"):
            raise PropabsError(f"{type(selector).__name__} gives no beam lists. It needs rank_beams or predict_proba.")
        from propabs.tracking._estimators import log_estimator

        return log_estimator(selector, name, dataset)
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder:
        selector.save(Path(folder) / "model.npz")
        return mlflow.pyfunc.log_model(
            name=name,
            loader_module=__name__,
            data_path=str(Path(folder) / "model.npz"),
            code_paths=[own_code(Path(folder))],
            signature=signature_of(
                columns_of(selector.dimensions_, selector.projection_),
                len(selector.classes_),
                "pose" in selector.inputs_used(),
                bool(selector.beams_.station_names(selector.cells_)),
                not selector.can_lack_position,
            ),
            pip_requirements=requirements(),
        )


def log_run_model(store: "Store", run_id: str, selector: Any, dataset: "BeamDataset | None") -> None:
    """MLflow logs models through its global state only, which is put back afterwards."""
    import mlflow
    from sklearn.base import BaseEstimator

    from propabs.models import Selector
    from propabs.tracking._estimators import log_scikit_learn

    before = os.environ.get("MLFLOW_TRACKING_URI")
    mlflow.set_tracking_uri(store.uri)
    try:
        with mlflow.start_run(run_id, experiment_id=store.experiment_id, nested=mlflow.active_run() is not None):
            store.client.set_tag(run_id, "model_uri", log_selector(selector, "selector", dataset).model_uri)
            if isinstance(selector, BaseEstimator) and not isinstance(selector, Selector):
                store.client.set_tag(run_id, "estimator_uri", log_scikit_learn(selector, "estimator").model_uri)
    finally:
        mlflow.set_tracking_uri(before)
