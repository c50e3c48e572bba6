"""Fills in the two references: api.md from each `__all__`, and settings.md from the config."""

import inspect
import pkgutil
import re
from collections import defaultdict
from importlib import import_module
from types import ModuleType
from typing import Any

from sphinx.application import Sphinx
from sphinx.util import logging

import propabs
from propabs.jobs import config_reference
from propabs.models import Selector

MARK = "<!-- make docs fills in the rest -->"
# Members of public classes that only propabs's own packages call.
INTERNAL = {"beam_pairs", "bin_edges", "check_can_fit", "divide", "effective_settings", "has_users_of", "maps"}
INTERNAL |= {"read_source", "reported_users", "resampled_units", "tensorflow_answer"}
INTERNAL |= {"adapting_rows", "apply", "arrivals", "misses", "needed_lengths", "procedure"}


def public_modules() -> list[ModuleType]:
    """`propabs`, and those of its packages that have public names."""
    packages = [found.name for found in pkgutil.iter_modules(propabs.__path__, "propabs.") if found.ispkg]
    return [module for module in map(import_module, ["propabs", *packages]) if module.__all__]


def _entry(module: ModuleType, name: str) -> str:
    thing = getattr(module, name)
    if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):  # a dataclass makes up the latter
        logging.getLogger(__name__).warning(f"{module.__name__}.{name} is public and has no docstring")
    if not inspect.isclass(thing):
        return f".. autofunction:: {name}\n"
    # The methods of every selector are described once and linked from each, and those of other libraries not at all.
    hidden = [
        base.__name__ for base in thing.__mro__ if base in Selector.__mro__ or not base.__module__.startswith("propabs")
    ]
    entry = f".. autoclass:: {name}\n   :members:\n   :inherited-members: {', '.join(hidden)}\n"
    if issubclass(thing, Selector):
        inherited = [each for each in _shared_methods() if getattr(thing, each) is getattr(Selector, each)]
        links = ", ".join(f":meth:`~propabs.models.Selector.{each}`" for each in inherited)
        entry += f"\n   Inherited methods: {links}.\n"
    return entry


def _shared_methods() -> list[str]:
    members = {
        name: member for base in Selector.__mro__ if "propabs" in base.__module__ for name, member in vars(base).items()
    }
    return [
        name
        for name, member in members.items()
        if inspect.isfunction(member) and name[0] != "_" and name not in INTERNAL
    ]


def _rst(*parts: str) -> str:
    return "\n".join(["```{eval-rst}", *parts, "```\n"])


def _api() -> str:
    text, shown = "", set()
    for module in public_modules():
        text += f"\n## {module.__name__}\n\n"
        if again := [f"`{name}`" for name in module.__all__ if getattr(module, name) in shown]:
            text += f"These names are described above, and can be imported from here too: {', '.join(again)}.\n\n"
        entries = [_entry(module, name) for name in module.__all__ if getattr(module, name) not in shown]
        text += _rst(f".. module:: {module.__name__}\n", *entries)
        shown |= {getattr(module, name) for name in module.__all__}
    methods = [f".. automethod:: Selector.{name}" for name in _shared_methods()]
    return text + "\n## Methods of every selector\n\n" + _rst(".. currentmodule:: propabs.models\n", *methods)


def _skip(app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    added_by_sklearn = name.startswith("set_") and name.endswith("_request")
    return skip or added_by_sklearn or name in INTERNAL


def _settings() -> str:
    tables: dict[str, str] = defaultdict(lambda: "| Key | Default | Meaning |\n|---|---|---|\n")
    for key, default, meaning in config_reference():
        as_text = re.sub(r"[\\`*_|<\[$]", r"\\\g<0>", meaning)
        tables[key.partition(".")[0] if "." in key else "General"] += f"| `{key}` | `{default}` | {as_text} |\n"
    return "\n".join(f"## {group}\n\n{table}" for group, table in tables.items())


def _read(app: Sphinx, page: str, source: list[str]) -> None:
    if write := {"api": _api, "settings": _settings}.get(page):
        source[0] = source[0].replace(MARK, write())


def setup(app: Sphinx) -> None:
    app.connect("source-read", _read)
    app.connect("autodoc-skip-member", _skip)
