"""Hydra's command line and config composition.

`hydra.main` refuses a flag between overrides, prints tracebacks and discards what the jobs return, so the programs
drive the `Hydra` object themselves. That object is internal to Hydra, hence the pin to 1.3.
"""

import argparse
import copy
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from propabs._errors import PropabsError
from propabs._files import shipped_dir
from propabs._programs.hints import explain, explain_key, groups_of, task_settings, unknown_key
from propabs._programs.overrides import literal, quote_plain_text, with_plain_choices
from propabs._progress import say
from propabs._spelling import did_you_mean
from propabs.jobs import Config, doubts, idle_in, parse_config

__all__ = ["PRIMARY", "checked", "compose", "launch", "literal", "open_hydra", "parse_arguments"]

PRIMARY = "run"
T = TypeVar("T")
Folders = str | Path | Sequence[str | Path] | None


class _Loader(ConfigLoaderImpl):
    """Composes and checks each configuration of a multirun once, where Hydra would do so twice for every seed.

    Hydra loads all jobs' configs before it launches the first, so a wrong value in any of them stops the launch.
    """

    said: set[str] | None = None  # the warnings so far; None for a launch whose config has been checked already

    def compute_defaults_list(self, config_name: str | None, overrides: list[str], *args: Any, **kwargs: Any) -> Any:
        return super().compute_defaults_list(config_name, with_plain_choices(overrides, self), *args, **kwargs)

    def load_configuration(self, config_name: str | None, overrides: list[str], *args: Any, **kwargs: Any) -> Any:
        typed, overrides = overrides, with_plain_choices(overrides, self)
        try:
            composed = super().load_configuration(config_name, overrides, *args, **kwargs)
        except HydraException as error:
            if (key := unknown_key(error)) is None:
                raise
            groups = groups_of(self)
            choices = [override for override in overrides if override.partition("=")[0].lstrip("+") in groups]
            if key in groups:  # it is a group, but the primary config has no place for it
                raise
            settings = task_settings(super().load_configuration(config_name, choices, RunMode.MULTIRUN))
            known = [*groups, *settings, "hydra/launcher"]
            raise PropabsError(explain_key(key, list(dict.fromkeys(known)))) from None
        if changed := {new: old for new, old in zip(overrides, typed, strict=True) if new != old}:
            task = composed.hydra.overrides.task  # a run is labelled with these, so they stay as they were typed
            for place, override in enumerate(OmegaConf.to_container(task) or ()):
                task[place] = changed.get(str(override), override)
        return composed

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        seeds = [override for override in sweep_overrides if re.fullmatch(r"seed=\d{1,9}", override)]
        others = [override for override in sweep_overrides if override not in seeds]
        composed = self.__dict__.setdefault("_composed", {})
        if tuple(others) not in composed:
            composed[tuple(others)] = super().load_sweep_config(master_config, others)
            if self.said is not None:
                checked(composed[tuple(others)], self.said, "multirun")
        config: DictConfig = copy.deepcopy(composed[tuple(others)])
        if seeds:
            config.seed = int(seeds[-1].removeprefix("seed="))
            config.hydra.overrides.task.append(seeds[-1])
        return config


def checked(composed: DictConfig, said: set[str], command: str | None = None, searched: Sequence[str] = ()) -> Config:
    """The config, after a warning for each doubtful unit and each idle setting that has not been `said` yet."""
    doubtful = doubts(composed)
    try:
        config = parse_config(composed)
    except PropabsError as error:
        raise PropabsError("\n".join([str(error), *doubtful])) from None
    for doubt in doubtful + idle_in(composed, config, command, searched):
        if doubt not in said:
            said.add(doubt)
            say(f"warning: {doubt}")
    return config


def parse_arguments(program: str, argv: Sequence[str] | None) -> tuple[argparse.ArgumentParser, argparse.Namespace]:
    """Hydra's own flags, in any position. `config_dir` is a list of all the folders that were given."""
    parser = argparse.ArgumentParser(program, parents=[get_args_parser()], add_help=False, conflict_handler="resolve")
    for flags in (("--config-dir", "-cd"), ("--config-path", "-cp")):
        parser.add_argument(*flags, dest="config_dir", action="append", help="A folder of your own; repeatable")
    parser.add_argument("--config-name", "-cn", action="append", help="The primary config, in place of run")
    args, unknown = parser.parse_known_intermixed_args(argv)
    if unknown:
        flag = unknown[0].partition("=")[0]
        hint = did_you_mean(flag, re.findall(r"--[\w-]+", parser.format_usage()))
        parser.exit(2, f"error: {flag} is not a flag.{hint} Write a setting as key=value; --help lists them.\n")
    *earlier, args.config_name = args.config_name or [None]
    for name in set(earlier) - {args.config_name}:
        say(f"warning: --config-name {name} has no effect: {args.config_name} comes later, and takes its place.")
    if (args.package or args.resolve) and not args.cfg:
        say("warning: --package and --resolve have no effect without --cfg job.")
    return parser, args


@contextmanager
def open_hydra(config_dir: Folders = None, checks_jobs: bool = True) -> Iterator[Hydra]:
    """Hydra on the shipped groups and on the user's. Of files of one name, the last folder's wins. Errors are ours."""
    version.setbase("1.3")
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    search_path = create_config_search_path(str(shipped_dir("conf")))
    for given in [config_dir] if isinstance(config_dir, str | Path) else config_dir or ():
        folder = Path(os.path.expanduser(given))  # noqa: PTH111 (Path's method refuses "~name")
        if not folder.is_dir():
            raise PropabsError(f"--config-dir {given} is not a folder. Give the one that holds your YAML files.")
        search_path.prepend("command-line", f"file://{folder.absolute()}")
    loader = _Loader(config_search_path=search_path)
    loader.said = set() if checks_jobs else None
    hydra = Hydra(task_name="propabs", config_loader=loader)
    GlobalHydra.instance().clear()
    GlobalHydra.instance().initialize(hydra)
    try:
        yield hydra
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise PropabsError(explain(error)) from None
    finally:
        GlobalHydra.instance().clear()


def launch(hydra: Hydra, name: str, job: Callable[[DictConfig], T], overrides: Sequence[str]) -> list[T]:
    """What `job` returns for each config of a multirun, wherever the chosen launcher runs it."""
    if "hydra/launcher=ray" in overrides and not any("object_store_memory" in override for override in overrides):
        # The launcher would otherwise set a size, which Ray refuses when it joins a running cluster.
        overrides = [*overrides, "+hydra.launcher.ray.init.object_store_memory=null"]
    try:
        return [done.return_value for batch in hydra.multirun(name, job, list(overrides)) for done in batch]
    except Exception as error:
        from_launcher = type(error).__module__.partition(".")[0] in ("ray", "submitit", "joblib")
        if not from_launcher and not isinstance(error, ConnectionError | RuntimeError):
            raise
        raise PropabsError(
            f"The launcher failed: {str(error).strip().splitlines()[-1] if str(error).strip() else repr(error)}\n"
            "Check its settings and its workers (docs/configuration.md). Finished runs are kept."
        ) from None


def compose(
    overrides: Sequence[str],
    config_dir: Folders = None,
    name: str | None = None,
    *,
    command: str | None = None,
    searched: Sequence[str] = (),
) -> Config:
    """One checked config.

    Args:
        command: "sweep", "fit", "trace" or "preview", for warnings about the settings that it ignores.
        searched: The model's settings that a study varies.
    """
    with open_hydra(config_dir) as hydra:
        composed = hydra.compose_config(name or PRIMARY, quote_plain_text(overrides), RunMode.RUN)
        return checked(composed, set(), command, searched)
