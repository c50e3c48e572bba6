"""Rewrites the overrides that Hydra would refuse or misread, such as `data.path=~/Straße (2).csv` or `pose=null`."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from propabs._errors import PropabsError

_PATH_KEY = re.compile(r".*[._](path|labels|source|file|dir|folder)")
# A value that starts like this is meant as Hydra's syntax, so a mistake in it must stay an error.
_SYNTAX = re.compile(r"""['"\[{]|\w+\(""")
# An item of a sweep is read in these steps: a quoted item whole, an escaped character, any other character.
_STEP = re.compile(r"""(?<![^,])\s*(['"])(?:\\.|(?!\1).)*\1\s*(?=,|$)|\\.|.""", re.DOTALL)
_NOTHING = ("null", "none", "~", "", "[]", "off", "false")
_NEEDED_GROUPS = ("model", "data", "hydra/launcher", "hydra/sweeper")


def literal(key: str, value: object) -> str:
    """An override that sets `key` to exactly `value`, whatever characters it holds."""
    if not isinstance(value, str | Path) or key == "model":
        return f"{key}={value}"
    return f"{key}={_quoted(_without_interpolation(str(value)))}"


def quote_plain_text(overrides: Sequence[str]) -> list[str]:
    """The overrides, with quotes around paths and other plain text. Sweeps and interpolations keep their meaning."""
    quoted = []
    for override in overrides:
        key, equals, value = override.partition("=")
        quoted.append(key + equals + _value(value, is_path=bool(_PATH_KEY.fullmatch(key))))
    return quoted


def with_plain_choices(overrides: Sequence[str], loader: ConfigLoader) -> list[str]:
    """The overrides, with each group's choice as text, and each way to choose nothing as Hydra's empty list."""
    return [_plain_choice(override, loader) for override in overrides]


def _plain_choice(override: str, loader: ConfigLoader) -> str:
    key, equals, value = override.partition("=")
    group, choice = key.lstrip("+~").partition("@")[0], value.strip().strip("'\"")
    if key.startswith("~") == bool(equals) or not re.fullmatch(r"[\w/]+", group):
        return override
    if group == "hydra" and not choice.startswith("{"):
        raise PropabsError(f"{override} is no setting. Name a part of Hydra, as in hydra/launcher=joblib.")
    if not (options := loader.get_group_options(group)):
        return override
    if choice.lower() in _NOTHING and choice not in options:
        if group in _NEEDED_GROUPS:
            raise PropabsError(f"{override} leaves no {group}, and one is needed. Choose from {', '.join(options)}.")
        return f"{key.lstrip('+~')}=[]"
    if choice.startswith("["):
        return f"{key}=[{','.join(map(_as_text, _sweep_items(choice[1:-1])))}]" if choice.endswith("]") else override
    return f"{key}={_as_text(value)}"


def _as_text(choice: str) -> str:
    """Hydra would read a choice such as 28 or true as a number or a truth value, and fail on it."""
    is_no_text = re.fullmatch(r"(?i)[-+.\d][-+.\de_]*|true|false|inf|nan|null", choice.strip())
    return _quoted(choice.strip()) if is_no_text else choice


def _value(text: str, is_path: bool) -> str:
    if is_path and text != "null" and os.path.exists(path := _from_home(text)):  # noqa: PTH110 (never raises)
        return _quoted(_without_interpolation(path))
    if len(items := _sweep_items(text)) > 1:
        return ",".join(_value(item.strip(), is_path) for item in items)
    if _parses(text) or (_SYNTAX.match(text) and not is_path):
        return text
    return _quoted(_from_home(text) if is_path else text)


def _sweep_items(text: str) -> list[str]:
    """`text`, split at the commas that stand outside quotes and brackets."""
    items, depth = [""], 0
    for step in (match[0] for match in _STEP.finditer(text)):
        depth += (step in ("(", "[", "{")) - (step in (")", "]", "}"))
        if step == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += step
    return items


def _parses(text: str) -> bool:
    try:
        OverridesParser.create().parse_override(f"key={text}")
    except HydraException:
        return False
    return True


def _from_home(text: str) -> str:
    """A leading ~ is the home folder. Where it names no user, as in ~draft.csv, it is part of the file's name."""
    return str(Path(os.path.expanduser(text)).absolute()) if text.startswith("~") else text  # noqa: PTH111


def _without_interpolation(text: str) -> str:
    return re.sub(r"(\\*)(\$\{)", r"\1\1\\\2", text)


def _quoted(text: str) -> str:
    return "'{}'".format(re.sub(r"(\\*)('|$)", lambda match: match[1] * 2 + ("\\'" if match[2] else ""), text))
