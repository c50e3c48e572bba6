"""What `--model` and `--tune` name: a user's selectors, and the spaces to tune them in."""

import importlib.util
import io
import re
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from propabs._errors import PropabsError
from propabs._programs import compose, literal
from propabs._progress import say
from propabs.jobs import ModelSpec, validate
from propabs.studies import Sweep, load_sweep


@dataclass(frozen=True)
class Candidate:
    """A user's selector. With a `space`, it is to be tuned."""

    model: ModelSpec
    space: Sweep | None


def read_candidates(
    names: Sequence[str], overrides: Sequence[str], tune: bool, folders: Sequence[Path]
) -> list[Candidate]:
    """`overrides` start with `model.` or `sweep`, and hold for every name."""
    own, of_sweep = ([each for each in overrides if each.lstrip("+").startswith(key)] for key in ("model", "sweep"))
    if (overrides or tune) and not names:
        raise PropabsError(f"{[*overrides, '--tune'][0]} has no effect without --model. Name your selector.")
    if of_sweep and not tune:
        raise PropabsError(f"{of_sweep[0]} has no effect without --tune. Add it.")
    if idle := [each for each in of_sweep if not re.match(r"\+*sweep(=|\.space)", each)]:
        raise PropabsError(f"{idle[0]} has no effect: each task sets its own search. Give only sweep=FILE.")
    try:
        settings = OmegaConf.to_object(
            OmegaConf.from_dotlist([each.lstrip("+").removeprefix("model.") for each in own])
        )
    except (OmegaConfBaseException, yaml.YAMLError) as error:
        raise PropabsError(f"Cannot read {' '.join(own)}: {error}") from None
    assert isinstance(settings, dict)
    found = []
    for name in names:
        base = _model(name, folders)
        model = base.with_settings({str(key): str(x) if key == "name" else x for key, x in settings.items()})
        model.check()
        found.append(Candidate(model, _space(model, base.name, of_sweep, folders) if tune else None))
    for key in (key for key in settings if any(each.space and key in each.space.space for each in found)):
        say(f"warning: model.{key!s} holds only for the first trial: --tune searches it.")
    if twice := [name for name, count in Counter(each.model.name for each in found).items() if count > 1]:
        raise PropabsError(f"Two selectors are called {twice[0]}. Give each a YAML file with its own name.")
    return found


def _model(name: str, folders: Sequence[Path]) -> ModelSpec:
    if name.lower().endswith((".yaml", ".yml")):
        return _from_file(Path(name).expanduser())
    if found := re.fullmatch(r"(.+\.py)(?::+(\w*))?", name):
        file = Path(found[1]).expanduser()
        if not (file.is_file() and found[2]):
            raise PropabsError(f"--model {name} must name a file that exists and a class in it, as mine.py:Mine.")
        name = f"{file.stem}.{found[2]}"
        _prefer(file)
    if re.search("[.:]", name):
        return ModelSpec(_target_=name.replace(":", "."))
    try:
        return compose([literal("model", name)], list(folders)).model
    except PropabsError as error:
        raise PropabsError(f"{error}\n--model also takes a class, as module.Class, or a YAML file.") from None


def _from_file(file: Path) -> ModelSpec:
    stream: Any = io.BytesIO(file.read_bytes())  # as bytes, YAML finds the encoding itself
    try:
        settings = OmegaConf.to_object(OmegaConf.load(stream))
    except (OmegaConfBaseException, yaml.YAMLError, ValueError, AssertionError, OSError) as error:
        raise PropabsError(f"Cannot read {file} as YAML: {error}") from None
    if not isinstance(settings, dict) or "_target_" not in settings:
        raise PropabsError(f"{file} must name its class in a line such as '_target_: mine.Mine', then its settings.")
    model = validate(ModelSpec, {"name": file.stem, **settings}, "model.")
    if (beside := file.with_name(f"{model.target.partition('.')[0]}.py")).is_file():
        _prefer(beside)
    return model


def _prefer(file: Path) -> None:
    """Let this file be the module of its name. Python holds one module for a name, and would run another silently."""
    sys.path.insert(0, str(file.absolute().parent))
    found = importlib.util.find_spec(file.stem) if file.stem.isidentifier() else None
    if not (found and found.origin and Path(found.origin).resolve() == file.resolve()):
        taken = f"that name is taken by {found.origin}" if found else "that is no name of a module"
        raise PropabsError(f"Python cannot import {file} as {file.stem}: {taken}. Rename the file.")


def _space(model: ModelSpec, name: str, overrides: Sequence[str], folders: Sequence[Path]) -> Sweep:
    try:
        space = load_sweep([f"model={name}", *overrides], [*map(str, folders)])[0]
    except PropabsError as error:
        if overrides:
            raise
        raise PropabsError(
            f"--tune needs a search space for {model.name}. Write a file such as 'space: {{k: {{low: 1, high: 50}}}}', "
            f"and add sweep=FILE. ({error})"
        ) from None
    space.check_extremes(model)
    return space
