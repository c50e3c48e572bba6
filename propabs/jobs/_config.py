"""The typed schema of a run's config."""

import copy
import hashlib
import inspect
import logging
import re
import sys
from collections.abc import Collection, Iterator
from functools import cache, reduce
from operator import getitem
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from hydra.core.hydra_config import HydraConfig
from hydra.utils import get_object, instantiate
from numpy import ndarray
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_serializer

import propabs
from propabs._checks import read_shape
from propabs._errors import PropabsError, foreign_traceback
from propabs._files import importable_from_here
from propabs._records import Beams
from propabs._spelling import did_you_mean, did_you_mean_key
from propabs.datasets import BeamDataset, ConfigSection, DataSpec, FilePath, unused_groups
from propabs.evaluation import LOG_MODEL, NO_SECOND, TWIN, Calibration, Experiment, Protocol, Split, Stream, as_typed
from propabs.jobs._reference import config_reference
from propabs.jobs._units import unit_doubts
from propabs.models import adapt
from propabs.raytracing import load_traces

if TYPE_CHECKING:
    from propabs.twin import Twin

S = TypeVar("S", bound=BaseModel)
_SHAPE_KEY = re.compile(r"arrays\..+\.shape|codebook\..+\.beams|\w+\.num_beams")
_TWIN_GROUPS = ("arrays", "codebook", "pose", "blockage")  # beside measured data, they describe the plan

# Hydra would print a failed import itself, before our message about it.
logging.getLogger("hydra.utils").addHandler(logging.NullHandler())


class ModelSpec(BaseModel):
    """A `_target_`, its name in MLflow, and its arguments, which the target itself checks."""

    model_config = ConfigDict(extra="allow", frozen=True, serialize_by_alias=True)

    target: str = Field(alias="_target_")
    name: str = Field(default_factory=lambda fields: str(fields.get("target")).rpartition(".")[2])

    @property
    def is_foreign(self) -> bool:
        """Whether it is a user's own class, or another library's."""
        return not self.target.startswith("propabs.")

    @property
    def leaves_probes_open(self) -> bool:
        """Whether it trains for a number of probes, which the protocol is to tell."""
        is_recurrent = not self.is_foreign and self.target.endswith(".RecurrentNet")
        return is_recurrent and (self.model_extra or {}).get("probes") is None

    def build(self, dataset: BeamDataset | None = None, seed: int = 0) -> Any:
        """The estimator, with the fields of `Beams` and `random_state` filled in where it takes them."""
        target, arguments = self.locate(), dict(self.model_extra or {})
        accepted = inspect.signature(target).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
        for key in arguments:
            if key not in accepted and not takes_any and not key.startswith("_"):
                raise PropabsError(f"model.{key} is not a setting of {self.target}.{suggestion(key, accepted)}")
        known = {"random_state": seed, **(dataset.beam_pairs if dataset else Beams(64, 4)).arguments()}
        arguments |= {key: value for key, value in known.items() if key in accepted and arguments.get(key) is None}
        try:
            # A tuple would come out of Hydra as a list, and an array cannot go in.
            whole = {key: arguments.pop(key) for key in list(arguments) if isinstance(arguments[key], tuple | ndarray)}
            factory = instantiate({"_target_": self.target, "_partial_": True, "_convert_": "all", **arguments})
            return factory(**whole)
        except Exception as error:  # a user's constructor can raise anything
            shown = f"\n{foreign_traceback(error)}" if self.is_foreign and not isinstance(error, PropabsError) else ""
            raise PropabsError(f"Cannot build {self.target} from the model's settings: {error}{shown}") from None

    def defaults(self) -> dict[str, Any]:
        """Each setting's value, from the config or else from the constructor."""
        parameters = inspect.signature(self.locate()).parameters.values()
        own = {each.name: each.default for each in parameters if each.default is not each.empty}
        return own | (self.model_extra or {})

    def with_settings(self, settings: dict[str, Any]) -> "ModelSpec":
        return validate(ModelSpec, self.model_dump() | settings, "model.")

    def files(self) -> list[str]:
        """Those that hold the target, and each of its bases."""
        target = self.locate()
        modules = (inspect.getmodule(each) for each in getattr(target, "__mro__", [target]))
        return list(dict.fromkeys(file for module in modules if (file := getattr(module, "__file__", None))))

    def check(self) -> None:
        selector = adapt(self.build())
        selector.can.require_lists(f"model._target_={self.target}")
        try:
            selector.fact("check_can_fit", lambda: None)()
        except PropabsError as error:
            message = _with_null(str(error))
            raise PropabsError(f"model.{message}" if message[0].islower() else message) from None

    def locate(self) -> Any:
        importable_from_here(self.target)
        try:
            return get_object(self.target)
        except (ImportError, ValueError) as error:
            cause = error.__cause__ or error
            if isinstance(cause, ModuleNotFoundError) and f"{self.target}.".startswith(f"{cause.name}."):
                fix = " Install its module, or run from the folder that holds it." + self._similar_class()
            elif self.is_foreign and cause is not error:
                fix = f"\n{foreign_traceback(cause)}"
            else:
                fix = " Write it as module.Class."
            raise PropabsError(f"model._target_={self.target} cannot be imported ({cause}).{fix}") from None

    def _similar_class(self) -> str:
        module, _, name = self.target.rpartition(".")
        return did_you_mean(name, getattr(found := sys.modules.get(module), "__all__", dir(found) if found else ()))


class TrackingSpec(ConfigSection):
    experiment: str = Field(min_length=1)
    log_model: bool


class TwinSpec(ConfigSection):
    path: FilePath

    def content_hash(self) -> str:
        """Another trace under the same name makes another run."""
        return hashlib.sha256(Path(self.path).read_bytes()).hexdigest()


class Config(DataSpec):
    model: ModelSpec
    seed: int = Field(ge=0, lt=2**32, strict=True)
    max_beams: int = Field(ge=1)
    force: bool
    split: Split
    calibration: Calibration
    protocol: Protocol = Protocol()
    stream: Stream | None = None
    twin: TwinSpec | None = None
    tracking: TrackingSpec

    @field_serializer("split", mode="wrap")
    def _without_idle_errors(self, split: Split, handler: Any) -> Any:
        """Keys that the first release lacks are left out while they are 0, so that its studies keep their names."""
        later = ("position_error_time", "orientation_error_deg", "adapt_sweeps", "adapt_users")
        return {key: value for key, value in handler(split).items() if value or key not in later}

    @field_serializer("calibration", mode="wrap")
    def _without_idle_sweeps(self, calibration: Calibration, handler: Any) -> Any:
        return {key: value for key, value in handler(calibration).items() if value or key != "sweep_every"}

    @field_serializer("protocol", mode="wrap")
    def _only_its_own_keys(self, protocol: Protocol, handler: Any) -> Any:
        return {key: value for key, value in handler(protocol).items() if key in protocol.stored_keys()} or None

    def experiment(self, with_twin: bool = True) -> Experiment:
        twin = self._load_twin() if with_twin else None
        return Experiment(self.split, self.protocol, self.calibration, twin, self.stream, self.max_beams)

    @property
    def has_foreign_code(self) -> bool:
        return self.model.is_foreign or "." in self.protocol.kind

    def code_hash(self) -> str:
        """Of propabs, and of the modules of the model, its bases and the protocol, as this process first saw them."""
        protocol = getattr(inspect.getmodule(self.protocol.procedure), "__file__", None)
        return _code_hash(*self.model.files(), *filter(None, [protocol]))

    def _load_twin(self) -> "Twin | None":
        if self.twin is None:
            return None
        from propabs.twin import Twin

        trace, *others = load_traces(self.twin.path)
        if others:
            raise PropabsError(f"{self.twin.path} holds several masts, and a twin serves one. Trace that one alone.")
        return Twin(trace, self.link())

    def resolved(self) -> dict[str, Any]:
        """The whole config, which `python -m propabs.run` takes back."""
        return {key: value for key, value in self.model_dump(mode="json").items() if value is not None}

    def params(self) -> dict[str, str]:
        """The settings that shape a result, apart from the seed, as MLflow params."""
        settings = {key: value for key, value in self.resolved().items() if key not in ("seed", "force", "tracking")}
        settings["model"].pop("name")
        if self.model.leaves_probes_open:
            settings["model"]["probes"] = self.model.build().training_probes
        if self.calibration.risk is None:
            del settings["calibration"]
        return {"model": self.model.name, **flatten(settings)}


def parse_config(composed: DictConfig) -> Config:
    """A composed config, checked."""
    config = _following_the_protocol(validate(Config, _settings(composed)))
    config.check()
    config.model.check()
    if config.twin and not (config.arrays and config.codebook):
        raise PropabsError("A twin needs the planned radio. Choose it with arrays=... and codebook=...")
    further = {TWIN: config.twin, LOG_MODEL: config.tracking.log_model, NO_SECOND: not config.test_on}
    config.experiment(with_twin=False).check(config.model.build(), None, [*filter(further.get, further)])
    if config.twin and not Path(config.twin.path).is_file():
        raise PropabsError(f"The twin {config.twin.path} is not a file. Make it with propabs trace -o FILE.")
    return config


def _following_the_protocol(config: Config) -> Config:
    if not (config.model.leaves_probes_open and config.protocol.kind == "track"):
        return config
    settings = config.model.model_dump() | {"probes": config.protocol.probes}
    return config.model_copy(update={"model": ModelSpec.model_validate(settings)})


def doubts(composed: DictConfig) -> list[str]:
    """A sentence for each value that is almost surely in the wrong unit."""
    return unit_doubts(dict(leaves(_settings(composed))))


def _settings(composed: DictConfig) -> dict[str, Any]:
    """Without the groups that have no effect, and with each shape as a list, so that 16x16 is the run of [16,16]."""
    values = to_plain(composed)
    data, values["calibration"] = values.get("data"), values.get("calibration") or {}
    for group in unused_groups(data if isinstance(data, dict) else {}):
        if not (values.get("twin") and group in _TWIN_GROUPS):
            values[group] = None
    for key, value in list(leaves(values)):
        if _SHAPE_KEY.fullmatch(key) and isinstance(shape := read_shape(value), tuple):
            *sections, name = key.split(".")
            reduce(getitem, sections, values)[name] = list(shape)
    return values


def to_plain(composed: DictConfig) -> dict[str, Any]:
    task = composed
    if "hydra" in composed:  # no job has started yet, but ${hydra:...} must resolve
        HydraConfig.instance().set_config(copy.deepcopy(composed))
        task = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
    try:
        # Looking for missing keys takes as long as all the rest, so it waits for a sign of one.
        if "???" in str(OmegaConf.to_container(task)) and (missing := sorted(OmegaConf.missing_keys(task))):
            raise PropabsError(f"This choice needs a value for {' and '.join(missing)}. Add {missing[0]}=...")
        values = OmegaConf.to_container(task, resolve=True)
    except OmegaConfBaseException as error:
        raise PropabsError(f"The config cannot be resolved: {error}") from None
    assert isinstance(values, dict)
    return {str(key): value for key, value in values.items()}


def validate(schema: type[S], values: Any, prefix: str = "", keys: Collection[str] = ()) -> S:
    """`values` as `schema`, or an error that names each wrong key. Hints come from `keys`, or else from a run's."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        keys = keys or [name for key, *_ in config_reference() for name in (key, key.partition(".")[0])]
        raise PropabsError("\n".join(_describe(problem, prefix, keys) for problem in error.errors())) from None


def leaves(settings: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of nested dicts, with its dotted key."""
    for key, value in settings.items():
        yield from leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else [(f"{prefix}{key}", value)]


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, str]:
    return {key: str(value) for key, value in leaves(settings, prefix)}


def suggestion(wrong: str, choices: Any) -> str:
    return did_you_mean(wrong, choices) or f" Choose from {', '.join(choices)}."


def _with_null(message: str) -> str:
    """A class's own complaint about a setting, for a user who writes null where Python has None."""
    return re.sub(r"(?<![\w'])None(?![\w'])", "null", message)


def _describe(problem: Any, prefix: str, keys: Collection[str]) -> str:
    parts = [part for part in problem["loc"] if isinstance(part, str)]
    if parts[:1] == ["data"]:
        del parts[1:2]  # the tag of the source's schema
    key = prefix + ".".join(parts)
    if problem["type"] == "value_error":
        message = _with_null(str(problem["ctx"]["error"]))
        return f"{key}.{message}" if message[0].islower() and " must " in message else f"{key}: {message}"
    if problem["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"{key} is not a setting.{did_you_mean_key(key, keys)} --help lists them."
    if problem["type"] == "missing":
        return f"{key} is missing or too short. --help shows its form."
    given = repr(problem["input"]) if isinstance(problem["input"], str) else as_typed(problem["input"])
    if _SHAPE_KEY.fullmatch(key) and problem["type"] == "tuple_type":
        hexadecimal = " (YAML reads 0x... as one number)" if isinstance(problem["input"], int) else ""
        return f"{key}={given} is wrong. Write two numbers above 0, as 16x4 or [16,4]{hexadecimal}."
    choices = re.findall(r"'([^']+)'", problem["msg"]) if problem["type"] == "literal_error" else []
    return f"{key}={given} is wrong. {problem['msg']}.{did_you_mean(problem['input'], choices)}"


@cache
def _code_hash(*module_files: str) -> str:
    digest = hashlib.sha256(propabs.__version__.encode())
    for file in [*sorted(Path(propabs.__file__).parent.rglob("*.py")), *map(Path, module_files)]:
        digest.update(file.read_bytes())
    return digest.hexdigest()
