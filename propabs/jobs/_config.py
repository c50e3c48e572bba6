"""The typed schema of a run's config."""

import copy
import difflib
import hashlib
import inspect
import re
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from hydra.core.hydra_config import HydraConfig
from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import BaseModel, ConfigDict, Field, ValidationError

import propabs
from propabs._errors import PropabsError
from propabs._records import Beams
from propabs.datasets import BeamDataset, DataSpec, Settings, unused_groups
from propabs.evaluation import Calibration, Oracle, Split, Stream, as_typed

S = TypeVar("S", bound=BaseModel)


class ModelSpec(BaseModel):
    """A `_target_`, its name in MLflow, and its arguments, which the target itself checks."""

    model_config = ConfigDict(extra="allow", frozen=True, serialize_by_alias=True)

    target: str = Field(alias="_target_")
    name: str = Field(default_factory=lambda fields: str(fields.get("target")).rpartition(".")[2])

    def build(self, dataset: BeamDataset | None = None, seed: int = 0) -> Any:
        """The estimator, with `num_beams`, `bs_position` and `random_state` filled in where it takes them."""
        target, arguments = self._locate(), dict(self.model_extra or {})
        accepted = inspect.signature(target).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
        for key in arguments:
            if key not in accepted and not takes_any and not key.startswith("_"):
                raise PropabsError(f"model.{key} is not a setting of {self.target}.{suggestion(key, accepted)}")
        known = {"random_state": seed, **(dataset.beam_pairs if dataset else Beams(64, 4)).arguments()}
        arguments |= {key: value for key, value in known.items() if key in accepted and arguments.get(key) is None}
        try:
            # A tuple would come out of Hydra as a list.
            tuples = {key: value for key, value in arguments.items() if isinstance(value, tuple)}
            factory = instantiate({"_target_": self.target, "_partial_": True, "_convert_": "all", **arguments})
            return factory(**tuples)
        except (InstantiationException, TypeError, ValueError) as error:
            raise PropabsError(f"Cannot build {self.target} from the model's settings: {error}") from None

    def check(self) -> None:
        model = self.build()
        if not hasattr(model, "fit") or not (hasattr(model, "rank_beams") or hasattr(model, "predict_proba")):
            raise PropabsError(f"model._target_={self.target} needs fit, and rank_beams or predict_proba.")
        try:
            getattr(model, "check_can_fit", lambda: None)()
        except PropabsError as error:
            message = _with_null(str(error))
            raise PropabsError(f"model.{message}" if message[0].islower() else message) from None

    def code_hash(self) -> str:
        """Of propabs and of the target's module: results of other code never count as finished."""
        module_file = getattr(inspect.getmodule(self._locate()), "__file__", None)
        return _code_hash(module_file)

    def _locate(self) -> Any:
        try:
            return get_object(self.target)
        except (ImportError, ValueError) as error:
            raise PropabsError(
                f"model._target_={self.target} cannot be imported ({error.__cause__ or error}). "
                "Install its module, or run from the folder that holds it."
            ) from None


class TrackingSpec(Settings):
    experiment: str = Field(min_length=1)
    log_model: bool


class Config(DataSpec):
    model: ModelSpec
    seed: int = Field(ge=0, lt=2**32, strict=True)
    max_beams: int = Field(ge=1)
    force: bool
    split: Split
    calibration: Calibration
    stream: Stream | None = None
    tracking: TrackingSpec

    def resolved(self) -> dict[str, Any]:
        """The whole config, which `python -m propabs.run` takes back."""
        return {key: value for key, value in self.model_dump(mode="json").items() if value is not None}

    def params(self) -> dict[str, str]:
        """The settings that shape a result, apart from the seed, as MLflow params."""
        settings = {key: value for key, value in self.resolved().items() if key not in ("seed", "force", "tracking")}
        settings["model"].pop("name")
        if self.calibration.risk is None:
            del settings["calibration"]
        return {"model": self.model.name, **flatten(settings)}


def parse_config(composed: DictConfig) -> Config:
    """A composed config, checked."""
    values = to_plain(composed)
    for group in unused_groups(values.get("data") or {}):
        values[group] = None
    config = validate(Config, values)
    config.check()
    config.model.check()
    if config.stream:
        config.stream.check_with(config.model.build(), config.split, config.calibration)
        if config.tracking.log_model and config.stream.feedback == "probes":
            raise PropabsError("tracking.log_model=true is not supported with stream.feedback=probes. Leave it out.")
    if config.tracking.log_model and isinstance(config.model.build(), Oracle):
        raise PropabsError(
            "The oracle cannot predict from positions, so it is no model to log. Leave out tracking.log_model."
        )
    return config


def to_plain(composed: DictConfig) -> dict[str, Any]:
    if "hydra" in composed:  # no job has started yet, but ${hydra:...} must resolve
        HydraConfig.instance().set_config(copy.deepcopy(composed))
    try:
        task = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        if missing := sorted(OmegaConf.missing_keys(task)):
            raise PropabsError(f"This choice needs a value for {' and '.join(missing)}. Add {missing[0]}=...")
        values = OmegaConf.to_container(task, resolve=True)
    except OmegaConfBaseException as error:
        raise PropabsError(f"The config cannot be resolved: {error}") from None
    assert isinstance(values, dict)
    return {str(key): value for key, value in values.items()}


def validate(schema: type[S], values: Any, prefix: str = "") -> S:
    """`values` as `schema`, or an error that names each wrong key."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        raise PropabsError("\n".join(_describe(problem, prefix) for problem in error.errors())) from None


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in settings.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": str(value)}
    return flat


def suggestion(wrong: str, choices: Any) -> str:
    close = difflib.get_close_matches(wrong, list(choices), n=1)
    return f" Did you mean {close[0]}?" if close else f" Choose from {', '.join(choices)}."


def _with_null(message: str) -> str:
    """A class's own complaint about a setting, for a user who writes null where Python has None."""
    return re.sub(r"(?<![\w'])None(?![\w'])", "null", message)


def _describe(problem: Any, prefix: str) -> str:
    parts = [part for part in problem["loc"] if isinstance(part, str)]
    if parts[:1] == ["data"]:
        del parts[1:2]  # the tag of the source's schema
    key = prefix + ".".join(parts)
    if problem["type"] == "value_error":
        message = _with_null(str(problem["ctx"]["error"]))
        return f"{key}.{message}" if message[0].islower() and " must " in message else f"{key}: {message}"
    if problem["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"{key} is not a setting. --help lists them."
    if problem["type"] == "missing":
        return f"{key} is missing or too short. --help shows its form."
    given = repr(problem["input"]) if isinstance(problem["input"], str) else as_typed(problem["input"])
    return f"{key}={given} is wrong. {problem['msg']}."


@cache
def _code_hash(module_file: str | None) -> str:
    digest = hashlib.sha256(propabs.__version__.encode())
    for file in [*sorted(Path(propabs.__file__).parent.rglob("*.py")), *([Path(module_file)] if module_file else [])]:
        digest.update(file.read_bytes())
    return digest.hexdigest()
