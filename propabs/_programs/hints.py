"""Hydra's complaints about a command line, in our words and with a guess at what was meant."""

import re
from collections.abc import Collection
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.errors import MissingConfigException
from omegaconf import DictConfig, OmegaConf

from propabs._errors import install_command
from propabs._spelling import did_you_mean, did_you_mean_key
from propabs.jobs import choices_with, leaves


def groups_of(loader: ConfigLoader) -> list[str]:
    """The shipped groups and the user's own, without Hydra's."""
    return [group for group in loader.list_groups("") if group != "hydra" and loader.get_group_options(group)]


def task_settings(composed: DictConfig) -> dict[str, Any]:
    """Each dotted key outside Hydra's own section, with its value as written."""
    return {key: value for key, value in leaves(OmegaConf.to_container(composed)) if not key.startswith("hydra.")}


def unknown_key(error: Exception) -> str | None:
    """The key, if Hydra refused an override because it knows no such key or group."""
    found = re.search(r"Could not (?:override '([^']+)'|delete from config\. '([^']+)' does not exist)", str(error))
    return None if found is None else found[1] or found[2]


def explain_key(key: str, known: Collection[str]) -> str:
    """`known` are the groups, and the keys of their present choices."""
    if key.partition(".")[0] == "sweep":
        return f"{key} is not a setting of a run. Start a study with propabs sweep, or try several values with -m."
    owners = choices_with(key)
    hint = f" It needs {owners}." if owners else did_you_mean_key(key, known)
    return f"{key} is not a setting of the chosen groups.{hint} --help lists the settings."


def explain(error: Exception) -> str:
    message = str(error).partition("Config search path:")[0].strip()
    if extra := re.search(r"Could not find 'hydra/launcher/(joblib|ray|submitit_slurm|submitit_local)'", message):
        library = extra[1].partition("_")[0]
        command = install_command("slurm" if library == "submitit" else library, f"hydra-{library}-launcher")
        return f"{message}\nInstall that launcher:\n{command}"
    if isinstance(error, MissingConfigException) and error.options and "/" in (error.missing_cfg_file or ""):
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        hint = did_you_mean(choice, error.options)
        return f"{group}={choice} is not a choice.{hint} Available options: {', '.join(error.options)}."
    if error.__cause__ and message.startswith("Error merging"):
        return f"{message}: {str(error.__cause__).splitlines()[0]}"
    return message
