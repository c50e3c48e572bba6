"""A sweep's YAML file and its schema."""

import itertools
import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import Field, field_validator, model_validator

from propabs._errors import PropabsError
from propabs._files import shipped_dir
from propabs._progress import say
from propabs.datasets import ConfigSection
from propabs.jobs import ModelSpec, replaced_overrides, suggestion, validate


class Dimension(ConfigSection):
    """Either `choices`, or a range: of whole numbers if both of its ends are written as such."""

    choices: list[Any] | None = Field(None, min_length=1)
    low: int | float | None = None
    high: int | float | None = None
    log: bool = False

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.choices is not None and self.low is None and self.high is None:
            return self
        if self.choices is not None or self.low is None or self.high is None:
            raise ValueError("Give either choices, or low and high.")
        if self.low > self.high or (self.log and self.low <= 0):
            raise ValueError("The range needs low <= high, and low > 0 with log.")
        return self

    def extremes(self) -> list[Any]:
        return self.choices or [self.low, self.high]

    def holds(self, value: Any) -> bool:
        if self.choices is not None:
            return value in self.choices
        low, high = self.extremes()
        return isinstance(value, type(low + high) | int) and bool(low <= value <= high)

    def suggest(self, trial: Any, name: str) -> None:
        if self.choices is not None:
            trial.suggest_categorical(name, [encode(choice) for choice in self.choices])
        elif isinstance(self.low, int) and isinstance(self.high, int):
            trial.suggest_int(name, self.low, self.high, log=self.log)
        else:
            trial.suggest_float(name, self.low, self.high, log=self.log)

    def decode(self, stored: Any) -> Any:
        return next(choice for choice in self.choices if encode(choice) == stored) if self.choices else stored


def encode(value: Any) -> Any:
    """Optuna stores plain values only, so a list of widths goes as its text."""
    return json.dumps(value) if isinstance(value, list | dict) else value


class Sweep(ConfigSection):
    """A study's settings. `--help` prints the descriptions."""

    name: str = Field(description="The stem of the study's name; by default the file's")
    model: str | None = Field(None, description="The selector, unless model= chooses one")
    space: dict[str, Dimension] = Field(
        min_length=1, description="For each setting of the model, its choices, or low, high and log"
    )
    trials: int | None = Field(
        None, ge=1, description="The study's total (40, or the whole grid); the same command again only tops it up"
    )
    objective: list[str] | None = Field(
        None,
        min_length=1,
        max_length=2,
        description="A logged metric such as power_loss_3db_at_6, or [two,of_them] for a Pareto front",
    )
    direction: list[Literal["minimize", "maximize"]] | None = Field(
        None, description="minimize or maximize; by default what suits the metric"
    )
    sampler: Literal["tpe", "random", "grid"] = Field("tpe", description="How trials are chosen: tpe, random or grid")
    seeds: int = Field(5, ge=1, description="Validation splits for each trial")
    prune: bool = Field(True, description="Stop a poor trial before its last split")
    batch: int = Field(4, ge=1, description="Trials that can run at once")
    workers: int | None = Field(
        None, ge=1, description="Parallel workers, with hydra/launcher=joblib, ray or submitit_slurm"
    )
    storage: str = Field("sqlite:///optuna.db", description="An Optuna storage URL")

    @field_validator("objective", "direction", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("space")
    @classmethod
    def _of_the_model(cls, space: dict[str, Dimension]) -> dict[str, Dimension]:
        space = {key.removeprefix("model."): dimension for key, dimension in space.items()}
        if other := [key for key in space if "." in key or key in ("name", "_target_")]:
            raise ValueError(f"Only the model's settings can be searched, not {other[0]}. Use a multirun for it.")
        return space

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.sampler == "grid" and not all(dimension.choices for dimension in self.space.values()):
            raise ValueError("A grid needs choices for every setting.")
        if self.direction and len(self.direction) != len(self.objective or [None]):
            raise ValueError("Give one direction for each objective.")
        return self

    @property
    def total(self) -> int:
        if self.sampler != "grid":
            return self.trials or 40
        size = math.prod(len(dimension.extremes()) for dimension in self.space.values())
        return min(self.trials or size, size)

    def check_extremes(self, model: ModelSpec) -> None:
        """Refuse a space that reaches a value which the model does not take."""
        for name, dimension in self.space.items():
            for value in dimension.extremes():
                model.with_settings({name: value}).check()

    def grid_point(self, number: int) -> dict[str, Any]:
        points = itertools.product(*(dimension.extremes() for dimension in self.space.values()))
        return dict(zip(self.space, map(encode, next(itertools.islice(points, number, None))), strict=True))

    def suggest(self, trial: Any) -> None:
        for name, dimension in self.space.items():
            dimension.suggest(trial, name)

    def settings(self, params: dict[str, Any]) -> dict[str, Any]:
        """A trial's stored params as the model's settings."""
        return {name: self.space[name].decode(stored) for name, stored in params.items()}


def load_sweep(overrides: list[str], config_dir: str | Sequence[str] | None) -> tuple[Sweep, list[str]]:
    """The sweep that `overrides` choose and change, and the overrides that are left for the run's config."""
    own = [override.lstrip("+") for override in overrides if re.match(r"\+*sweep[.=]", override)]
    rest = [override for override in overrides if override.lstrip("+") not in own]
    model = next((o.removeprefix("model=") for o in reversed(rest) if o.startswith("model=")), None)
    choice = next((o.removeprefix("sweep=") for o in reversed(own) if o.startswith("sweep=")), model or "propabs")
    file = _find(choice.strip("'\""), [config_dir] if isinstance(config_dir, str) else config_dir or ())
    try:
        changes = OmegaConf.from_dotlist([_as_yaml(o.removeprefix("sweep.")) for o in own if o.startswith("sweep.")])
        stored = OmegaConf.load(file)
        values = OmegaConf.to_container(OmegaConf.merge({"name": file.stem}, stored, changes), resolve=True)
    except (OmegaConfBaseException, yaml.YAMLError, OSError, ValueError, TypeError) as error:
        raise PropabsError(f"Cannot read the sweep {file}: {error}\nIt must be a UTF-8 YAML mapping.") from None
    keys = [f"sweep.{key}" for key in Sweep.model_fields] + list(Dimension.model_fields)
    sweep = validate(Sweep, values, "sweep.", keys)
    for warning in _idle(sweep, own):
        say(f"warning: {warning}")
    return sweep, rest if model or not sweep.model else [f"model={sweep.model}", *rest]


def _idle(sweep: Sweep, own: list[str]) -> Iterator[str]:
    """A sentence for each of the sweep's `own` overrides that changes nothing."""
    yield from replaced_overrides(own)
    typed = {override.partition("=")[0] for override in own}
    if "sweep.prune" in typed and sweep.prune and (len(sweep.objective or ()) > 1 or sweep.seeds < 3):
        yield "sweep.prune has no effect: it needs one objective, and at least three seeds."
    if "sweep.trials" in typed and sweep.total < (sweep.trials or 0):
        yield f"sweep.trials={sweep.trials} has no effect: the grid has only {sweep.total} points."


def _as_yaml(change: str) -> str:
    """Quote a name or a URL, in which YAML would take brackets, a colon or a # for its own."""
    key, _, value = change.partition("=")
    is_bare_text = key in ("name", "storage") and not value.startswith(("'", '"')) and value not in ("", "null")
    return f"{key}={json.dumps(value, ensure_ascii=False)}" if is_bare_text else change


def _find(choice: str, config_dirs: Sequence[str]) -> Path:
    from_home = os.path.expanduser  # Path's method refuses "~name"
    folders = [
        *(Path(from_home(own), "sweeps") for own in reversed(config_dirs)),
        Path("sweeps"),
        shipped_dir("sweeps"),
    ]
    for file in (Path(from_home(choice)), *(folder / f"{choice}.yaml" for folder in folders)):
        if file.is_file():
            return file
    names = sorted({file.stem for folder in folders for file in folder.glob("*.yaml")})
    raise PropabsError(f"sweep={choice} is neither a YAML file nor a known sweep.{suggestion(choice, names)}")
