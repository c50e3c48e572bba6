"""Which MLflow experiment a launch logs to."""

import os
import sys
from collections.abc import Sequence

from hydra._internal.hydra import Hydra
from hydra.types import RunMode
from omegaconf import OmegaConf

from propabs._programs.overrides import literal
from propabs._progress import say
from propabs.tracking import experiment_name

_NAME, _ID = "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID"


def with_experiment(hydra: Hydra, config_name: str, overrides: Sequence[str], uri: str) -> list[str]:
    """The overrides, and one for the experiment that the environment chooses, since a worker may have another.

    `tracking.experiment` comes first, then `mlflow.set_experiment`, then the variable for the name, then for the ID.
    """
    name, experiment_id = os.environ.get(_NAME), os.environ.get(_ID)  # mlflow.set_experiment sets the ID too
    if not name and not experiment_id:
        return list(overrides)
    if _is_configured(hydra, config_name, overrides):
        if experiment_id:
            say(f"note: tracking.experiment is set, so the active experiment ({_ID}={experiment_id}) is not used.")
        return list(overrides)
    is_active = experiment_id == getattr(sys.modules.get("mlflow.tracking.fluent"), "_active_experiment_id", None)
    if experiment_id and (is_active or not name):
        name = experiment_name(uri, experiment_id)
        say(f"Logging to the active experiment, '{name}' ({_ID}={experiment_id}).")
    elif experiment_id:
        say(f"note: {_NAME} is set, so {_ID}={experiment_id} is not used.")
    return [literal("tracking.experiment", name), *overrides]


def _is_configured(hydra: Hydra, config_name: str, overrides: Sequence[str]) -> bool:
    """Whether an override or the user's own YAML replaces the default, which reads the environment."""
    if any(override.lstrip("+").startswith("tracking.experiment=") for override in overrides):
        return True  # a sweep of it would not show in the composed config
    tracking = hydra.compose_config(config_name, list(overrides), RunMode.MULTIRUN).get("tracking")
    return not OmegaConf.is_dict(tracking) or _NAME not in str(OmegaConf.to_container(tracking))
