"""A user's own estimator as an MLflow model. MLflow pickles it and loads it; logged models name this module."""

import inspect
import shutil
import sys
import tempfile
import warnings
from functools import cache
from importlib.metadata import packages_distributions
from pathlib import Path
from types import ModuleType
from typing import Any

import mlflow
import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.pyfunc.model import PythonModel

from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation import inputs_of, next_probes, ranked_lists
from propabs.models import Prior
from propabs.tracking._flavor import columns_of, own_code, requirements, signature_of
from propabs.tracking._requests import Service


class BeamLists(PythonModel):
    """Answers as a logged selector does: positions in, the best `k` pairs out."""

    # What a model that was pickled without these stands for.
    takes_pose = False
    cells: tuple[str, ...] = ()
    area: Any = None

    def __init__(self, estimator: Any, dataset: BeamDataset) -> None:
        self.estimator, self.num_pairs, self.projection = estimator, dataset.num_pairs, dataset.projection
        self.columns = columns_of(dataset.positions.shape[1], dataset.projection)
        self.takes_pose, self.num_beams = "pose" in inputs_of(estimator, dataset), dataset.num_beams
        self.cells = dataset.beam_pairs.station_names(dataset.cells)
        self.area = Prior(num_beams=dataset.num_beams).fit(dataset.positions, dataset.beams).area_  # as any selector's

    def predict(self, context: Any, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> Any:
        # A model that was pickled without `num_beams` knows only their product.
        num_beams = getattr(self, "num_beams", (self.num_pairs, 1))
        model = _AsSelector(self.estimator, num_beams)
        service = Service(model, self.columns, self.projection, num_beams, self.cells, self.takes_pose, self.area)
        return service.answer(model_input, params or {})


class _AsSelector:
    """A user's estimator with the methods that a request needs. Each of its own gets what it has an argument for."""

    def __init__(self, estimator: Any, num_beams: tuple[int, int]) -> None:
        self._estimator, self.num_beams, self._pairs = estimator, num_beams, num_beams[0] * num_beams[1]
        self.can_stop = getattr(estimator, "can_stop", False)
        for name in ("beams_after", "search_done"):
            if hasattr(estimator, name):
                setattr(self, name, getattr(estimator, name))

    def rank_beams(self, positions: Any, k: int, *, orientation_deg: Any = None, measured: Any = None) -> IntArray:
        return ranked_lists(self._estimator, _placed(positions, orientation_deg, measured), k, self._pairs)

    def next_beams(self, positions: Any, k: int, *, orientation_deg: Any = None, measured: Any = None) -> IntArray:
        return next_probes(self._estimator, _placed(positions, orientation_deg, measured), k)


def _placed(positions: FloatArray, pose: Any, measured: Any) -> Users:
    if not np.isfinite(positions).all():
        raise PropabsError("A position is missing or infinite. Leave that row out.")
    return Users(positions, orientation_deg=pose, measured=measured)


def log_estimator(estimator: Any, name: str, dataset: BeamDataset) -> Any:
    """In the flavour python_function, with the columns and the pairs of `dataset`."""
    served = BeamLists(estimator, dataset)
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder, warnings.catch_warnings():
        # Given an example, MLflow would unpickle the model again to try it.
        warnings.filterwarnings("ignore", ".*An input example was not provided")
        try:
            return mlflow.pyfunc.log_model(
                name=name,
                python_model=served,
                signature=signature_of(served.columns, dataset.num_pairs, served.takes_pose, bool(served.cells)),
                metadata={"propabs": {"num_pairs": dataset.num_pairs, "inputs": list(inputs_of(estimator, dataset))}},
                **_environment(estimator, Path(folder)),
            )
        except MlflowException as error:
            if "serialize" not in error.message:
                raise
            raise PropabsError(
                f"MLflow cannot pickle {type(estimator).__name__} ({error.__cause__}). "
                "Drop that attribute in its __getstate__, or leave out tracking.log_model=true."
            ) from None


def log_scikit_learn(estimator: Any, name: str) -> Any:
    """The estimator as it is, in the flavour sklearn. Its default format, skops, refuses most users' classes."""
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder:
        environment = _environment(estimator, Path(folder))
        return mlflow.sklearn.log_model(estimator, name=name, serialization_format="cloudpickle", **environment)


def _environment(estimator: Any, folder: Path) -> dict[str, list[str]]:
    """What loading needs: installed packages as requirements, and copies in `folder` of the user's modules and ours."""
    code, packages = [own_code(folder)], {"cloudpickle"}
    waiting = [_top_module(value) for value in (*type(estimator).__mro__, *getattr(estimator, "__dict__", {}).values())]
    seen = {"propabs", "__main__", *sys.stdlib_module_names}  # the classes of a script are pickled whole
    while waiting:
        if (name := waiting.pop()) in seen or (module := sys.modules.get(name)) is None:
            continue
        seen.add(name)
        place = Path(next(iter(getattr(module, "__path__", ())), None) or getattr(module, "__file__", None) or "")
        if {"site-packages", "dist-packages"} & set(place.parts):
            packages |= set(_distributions().get(name, ()))
        elif place.name:
            code.append(_copy_source(place, folder))
            members = [member for key, member in list(sys.modules.items()) if key.partition(".")[0] == name]
            waiting += [_top_module(value) for member in members for value in vars(member).values()]
    return {"code_paths": code, "pip_requirements": requirements(packages)}


def _top_module(value: Any) -> str:
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0]
    owner = value if inspect.isclass(value) or inspect.isfunction(value) else type(value)
    return str(owner.__module__).partition(".")[0]


def _copy_source(place: Path, folder: Path) -> str:
    """A module, or a package's Python files: its data stays at home."""
    for file in place.rglob("*.py") if place.is_dir() else [place]:
        copy = folder / file.relative_to(place.parent)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, copy)
    return str(folder / place.name)


_distributions = cache(packages_distributions)
