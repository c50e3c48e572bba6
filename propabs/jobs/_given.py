"""Which settings the user gave, at the prompt or in files, as opposed to those that stand at their defaults."""

from collections.abc import Iterator, Sequence
from typing import Any

from omegaconf import DictConfig, OmegaConf

from propabs.evaluation import as_typed
from propabs.jobs._config import Config, leaves
from propabs.jobs._idle import idle_settings
from propabs.jobs._reference import is_default_choice, is_shipped


def idle_in(composed: DictConfig, config: Config, command: str | None, searched: Sequence[str] = ()) -> list[str]:
    """A sentence for each given setting that changes nothing. `searched` are the model's keys that a study varies."""
    overrides = [str(each) for each in OmegaConf.to_container(composed.hydra.overrides.task) or ()]
    overrides += [str(each) for each in OmegaConf.to_container(composed.hydra.overrides.hydra) or ()]
    written = {key: value for key, value in leaves(OmegaConf.to_container(composed)) if not key.startswith("hydra.")}
    typed = {_key(override): override for override in overrides if _sets_something(override, written)}
    # A file may serve many commands, so only a run or a study, which read all of it, hold its settings against it.
    given = (_from_files(composed, written) if command in ("run", "multirun", "sweep") else {}) | typed
    sentences = list(replaced_overrides(overrides))
    for key in (f"model.{name}" for name in searched):
        if key in typed:
            sentences.append(f"{typed[key]} has no effect on the trials: the sweep searches {key}.")
        given[key] = f"the search of {key}"
    settings = dict(leaves(config.model_dump())) | {"protocol.kind": config.protocol.kind}
    settings |= {group: getattr(config, group) is not None for group in Config.model_fields if group not in written}
    is_simulated = settings["data.source"] in ("sionna", "deepmimo")
    settings["has_rates"] = is_simulated
    settings["has_poses"] = config.pose is not None if is_simulated else settings["data.source"] == "table"
    return sentences + idle_settings(settings, given, command)


def replaced_overrides(overrides: Sequence[str]) -> Iterator[str]:
    """A sentence for each override whose key gets another value later."""
    last = {_key(override): override for override in overrides}
    for override in overrides:
        later = last[_key(override)]
        value = override.partition("=")[2].strip("'\"")
        if value != later.partition("=")[2].strip("'\"") and not value.startswith("{") and not later.endswith("}"):
            yield f"{override} has no effect: {later} comes later, and takes its place."


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _sets_something(override: str, written: dict[str, Any]) -> bool:
    """`pose=null` and `model.half_life=null` ask for nothing, and get it."""
    key = _key(override)
    values = [value for name, value in written.items() if f"{name}.".startswith(f"{key}.")]
    return key.startswith("hydra") or any(value is not None for value in values)


def _from_files(composed: DictConfig, written: dict[str, Any]) -> dict[str, str]:
    """What an experiment, or a file in the user's own folders, chooses or sets."""
    runtime = composed.hydra.runtime
    if not runtime.choices.get("experiment") and all(
        each.provider != "command-line" for each in runtime.config_sources
    ):
        return {}
    chosen = {group: choice for group, choice in runtime.choices.items() if choice and "hydra" not in group}
    given = {group: f"{group}={choice}" for group, choice in chosen.items() if not is_default_choice(group, choice)}
    own = {key: value for key, value in written.items() if value is not None and not is_shipped(key, value)}
    return given | {key: f"{key}={as_typed(value)}" for key, value in own.items()}
