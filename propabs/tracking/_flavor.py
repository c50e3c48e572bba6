"""Selectors as MLflow models. Logged models name this module as their loader, so it must keep its name."""

import os
import shutil
import tempfile
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import propabs
from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._types import IntArray

if TYPE_CHECKING:
    from propabs.tracking._store import Store

_DEFAULT_LENGTH = 6
_REQUIREMENTS = ("mlflow", "numba", "numpy", "pandas", "pyproj", "scikit-learn", "scipy")


@dataclass(frozen=True)
class _Served:
    selector: Any

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> IntArray:
        from mlflow.exceptions import MlflowException

        k = (params or {}).get("k", min(_DEFAULT_LENGTH, len(self.selector.classes_)))
        try:
            positions = model_input[_columns(self.selector)].to_numpy(dtype=float, copy=True)
            if self.selector.projection_:
                positions[:, :2] = self.selector.projection_.to_metres(positions[:, 0], positions[:, 1])
            return self.selector.rank_beams(positions, k)
        except PropabsError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None

    def get_raw_model(self) -> Any:
        return self.selector


def _load_pyfunc(data_path: str) -> _Served:
    return _Served(propabs.load_model(data_path))


def _columns(selector: Any) -> list[str]:
    return (["lat", "lon", "z"] if selector.projection_ else ["x", "y", "z"])[: selector.dimensions_]


def with_degrees(frame: Any) -> Any:
    """A frame from `BeamDataset.to_frame` with the columns lat and lon, if its data was given in degrees.

    A model fitted on degrees takes these and projects them itself, around a centre that may not be the dataset's.
    """
    centre = frame.attrs.get("projection")
    if centre is None or {"lat", "lon"} & set(frame.columns) or not {"x", "y"} <= set(frame.columns):
        return frame
    lat, lon = Projection(**centre).to_degrees(frame["x"].to_numpy(), frame["y"].to_numpy()).T
    return frame.assign(lat=lat, lon=lon)


def log_selector(selector: Any, name: str) -> Any:
    import mlflow
    import numpy as np
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema, TensorSpec

    from propabs.models import Selector

    if not isinstance(selector, Selector):
        raise PropabsError("Only propabs selectors can be logged this way. Use your estimator's own MLflow flavor.")
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder:
        selector.save(Path(folder) / "model.npz")
        signature = ModelSignature(
            Schema([ColSpec("double", column) for column in _columns(selector)]),
            Schema([TensorSpec(np.dtype(np.int64), (-1, -1))]),
            ParamSchema([ParamSpec("k", "long", min(_DEFAULT_LENGTH, len(selector.classes_)))]),
        )
        # The code travels with the model: a requirement named propabs would resolve to nothing, or to a stranger's.
        unneeded = shutil.ignore_patterns("__pycache__", "*.npz")
        code = shutil.copytree(Path(propabs.__file__).parent, Path(folder) / "propabs", ignore=unneeded)
        return mlflow.pyfunc.log_model(
            name=name,
            loader_module=__name__,
            data_path=str(Path(folder) / "model.npz"),
            code_paths=[str(code)],
            signature=signature,
            pip_requirements=[f"{package}=={version(package)}" for package in _REQUIREMENTS],
        )


def log_run_model(store: "Store", run_id: str, selector: Any) -> None:
    """MLflow logs models through its global state only, which is put back afterwards."""
    import mlflow

    before = os.environ.get("MLFLOW_TRACKING_URI")
    mlflow.set_tracking_uri(store.uri)
    try:
        with mlflow.start_run(run_id, experiment_id=store.experiment_id, nested=mlflow.active_run() is not None):
            store.client.set_tag(run_id, "model_uri", log_selector(selector, "selector").model_uri)
    finally:
        mlflow.set_tracking_uri(before)
