"""Logging a fitted selector, or a user's estimator, as an MLflow model."""

import inspect
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterable
from functools import cache
from importlib.metadata import packages_distributions, version
from pathlib import Path
from types import ModuleType
from typing import Any

import mlflow
from mlflow.exceptions import MlflowException
from sklearn.base import BaseEstimator

import propabs
from propabs._errors import PropabsError
from propabs.datasets import BeamDataset
from propabs.models import adapt
from propabs.tracking import _flavor
from propabs.tracking._estimators import BeamLists
from propabs.tracking._signature import signature_of, signature_of_selector
from propabs.tracking._store import Store

_REQUIREMENTS = ("mlflow", "numba", "numpy", "pandas", "pyproj", "scikit-learn", "scipy")


def log_selector(selector: Any, name: str, dataset: BeamDataset | None = None) -> Any:
    if not (can := adapt(selector).can).save:
        if dataset is None:
            raise PropabsError("To log your own estimator, give its data too: log_model(model, dataset=dataset).")
        can.require_lists(type(selector).__name__, with_fit=False)
        return _log_estimator(selector, name, dataset)
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder:
        selector.save(Path(folder) / "model.npz")
        return mlflow.pyfunc.log_model(
            name=name,
            loader_module=_flavor.__name__,
            data_path=str(Path(folder) / "model.npz"),
            code_paths=[_own_code(Path(folder))],
            signature=signature_of_selector(selector),
            pip_requirements=_requirements(),
        )


def log_run_model(store: Store, run_id: str, selector: Any, dataset: BeamDataset | None) -> None:
    """MLflow logs models through its global state only, which is put back afterwards."""
    before = os.environ.get("MLFLOW_TRACKING_URI")
    mlflow.set_tracking_uri(store.uri)
    try:
        with mlflow.start_run(run_id, experiment_id=store.experiment_id, nested=mlflow.active_run() is not None):
            store.client.set_tag(run_id, "model_uri", log_selector(selector, "selector", dataset).model_uri)
            if isinstance(selector, BaseEstimator) and not adapt(selector).can.save:
                store.client.set_tag(run_id, "estimator_uri", _log_scikit_learn(selector, "estimator").model_uri)
    finally:
        mlflow.set_tracking_uri(before)


def _log_estimator(estimator: Any, name: str, dataset: BeamDataset) -> Any:
    """In the flavour python_function, with the columns and the pairs of `dataset`."""
    served = BeamLists(estimator, dataset)
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder, warnings.catch_warnings():
        # Given an example, MLflow would unpickle the model again to try it.
        warnings.filterwarnings("ignore", ".*An input example was not provided")
        try:
            return mlflow.pyfunc.log_model(
                name=name,
                python_model=served,
                signature=signature_of(
                    served.columns, dataset.num_pairs, served.takes_pose, bool(served.cells), served.context_columns
                ),
                metadata={"propabs": {"num_pairs": dataset.num_pairs, "inputs": list(served.inputs)}},
                **_environment(estimator, Path(folder)),
            )
        except MlflowException as error:
            if "serialize" not in error.message:
                raise
            raise PropabsError(
                f"MLflow cannot pickle {type(estimator).__name__} ({error.__cause__}). "
                "Drop that attribute in its __getstate__, or leave out tracking.log_model=true."
            ) from None


def _log_scikit_learn(estimator: Any, name: str) -> Any:
    """The estimator as it is, in the flavour sklearn. Its default format, skops, refuses most users' classes."""
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder:
        environment = _environment(estimator, Path(folder))
        return mlflow.sklearn.log_model(estimator, name=name, serialization_format="cloudpickle", **environment)


def _environment(estimator: Any, folder: Path) -> dict[str, list[str]]:
    """What loading needs: installed packages as requirements, and copies in `folder` of the user's modules and ours."""
    code, packages = [_own_code(folder)], {"cloudpickle"}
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
    return {"code_paths": code, "pip_requirements": _requirements(packages)}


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


def _own_code(folder: Path) -> str:
    """A copy to travel with the model: a requirement named propabs would resolve to nothing, or to a stranger's."""
    unneeded = shutil.ignore_patterns("__pycache__", "*.npz")
    return str(shutil.copytree(Path(propabs.__file__).parent, folder / "propabs", ignore=unneeded))


def _requirements(further: Iterable[str] = ()) -> list[str]:
    """Without a build's label, such as +cpu, which the package index does not know."""
    return [f"{package}=={version(package).partition('+')[0]}" for package in sorted({*_REQUIREMENTS, *further})]


_distributions = cache(packages_distributions)
