"""What `--help` prints for a run and for a study."""

import shutil
import textwrap
from collections.abc import Iterable, Sequence

from hydra._internal.hydra import Hydra
from hydra.types import RunMode
from omegaconf import OmegaConf

from propabs._files import shipped_dir
from propabs._programs.hints import groups_of, task_settings
from propabs.jobs import meanings

_RUN = """\
usage: {program} [GROUP=CHOICE ...] [KEY=VALUE ...] [-m] [--config-dir DIR]

Runs a beam selector on a dataset and logs it to MLflow. For two selectors and 50 seeds:
  {program} -m model=propabs,knn "seed=range(50)"

Groups, with the present choice in brackets:
{groups}

Keys of these choices. Choose others to see theirs, as in {program} model=knn --help

{keys}

Flags:
{flags}"""

_FLAGS = (
    ("-m, --multirun", "Run each combination of the values that commas separate"),
    ("--config-dir DIR", "A folder with config groups of your own. Repeatable"),
    ("--cfg job", "Print the config and run nothing"),
    ("--hydra-help", "Hydra's other flags, and its launchers"),
)

_SWEEP = """\
usage: {program} sweep=NAME [sweep.KEY=VALUE ...] [a run's overrides] [--config-dir DIR]

Searches a selector's settings on validation splits, and reports the winner on a test part that no trial sees.

{keys}

propabs run --help lists a run's overrides."""

_VALUE_COLUMN = 40  # characters; a longer key and value get a line of their own
_WIDTHS = (80, 140)  # of the page: narrower leaves no room for the meanings, and wider is hard to read


def run_help(program: str, hydra: Hydra, name: str, overrides: Sequence[str]) -> str:
    composed = hydra.compose_config(name, list(overrides), RunMode.MULTIRUN)
    chosen = composed.hydra.runtime.choices
    groups = []
    for group in groups_of(hydra.config_loader):
        options = hydra.config_loader.get_group_options(group)
        groups.append((group, ", ".join(f"[{name}]" if name == chosen.get(group) else name for name in options)))
    meaning = meanings(chosen)
    sections: dict[str, list[tuple[str, str]]] = {}
    for key, value in task_settings(composed).items():
        sections.setdefault(key.partition(".")[0] if "." in key else "", []).append(
            (f"{key}={_as_yaml(value)}", meaning.get(key, ""))
        )
    keys = "\n\n".join(_columns(rows, _VALUE_COLUMN) for rows in sections.values())
    return _RUN.format(program=program, groups=_columns(groups, 18), keys=keys, flags=_columns(_FLAGS, 18))


def sweep_help(program: str) -> str:
    from propabs.studies import Sweep

    names = ", ".join(sorted(file.stem for file in shipped_dir("sweeps").glob("*.yaml")))
    rows = [("sweep=", f"{names}, or your own YAML file")]
    for key, field in Sweep.model_fields.items():
        default = "" if field.is_required() or field.default is None else _as_yaml(field.default)
        rows.append((f"sweep.{key}={default}", field.description or ""))
    return _SWEEP.format(program=program, keys=_columns(rows, 35))


def _as_yaml(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_yaml, value))}]"
    if isinstance(value, float) and float(f"{value:g}") == value:
        return f"{value:g}"
    return value if isinstance(value, str) else OmegaConf.to_yaml([value]).removeprefix("- ").strip()


def _columns(rows: Iterable[tuple[str, str]], left: int) -> str:
    width = min(max(shutil.get_terminal_size((120, 0)).columns, _WIDTHS[0]), _WIDTHS[1])
    lines = []
    for name, text in rows:
        wrapped = textwrap.wrap(text, width - left - 3)
        first = wrapped.pop(0) if wrapped and len(name) < left else ""
        lines += [f"  {name:{left}}{first}".rstrip(), *(" " * (left + 2) + line for line in wrapped)]
    return "\n".join(lines)
