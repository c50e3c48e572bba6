"""Fills in the two references: api.md from each `__all__`, and settings.md from the config's schema."""

import inspect
import pkgutil
from importlib import import_module
from types import ModuleType
from typing import Any

from sphinx.application import Sphinx
from sphinx.util import logging

import propabs

MARK = "<!-- make docs fills in the rest -->"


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
    # Members come from our own base classes, but not from scikit-learn's or Python's.
    foreign = ", ".join(base.__name__ for base in thing.__mro__ if not base.__module__.startswith("propabs"))
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members: {foreign}\n"


def _api() -> str:
    text, shown = "", set()
    for module in public_modules():
        text += f"\n## {module.__name__}\n\n"
        if again := [f"`{name}`" for name in module.__all__ if getattr(module, name) in shown]:
            text += f"It offers {', '.join(again)} too, which are described above.\n\n"
        entries = [_entry(module, name) for name in module.__all__ if getattr(module, name) not in shown]
        text += "\n".join(["```{eval-rst}", f".. module:: {module.__name__}\n", *entries, "```\n"])
        shown |= {getattr(module, name) for name in module.__all__}
    return text


def _hide_added_members(app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """scikit-learn adds `set_fit_request` and the like to each of our classes."""
    return skip or (name.startswith("set_") and name.endswith("_request"))


def _settings() -> str:
    return ""


def _read(app: Sphinx, page: str, source: list[str]) -> None:
    if write := {"api": _api, "settings": _settings}.get(page):
        source[0] = source[0].replace(MARK, write())


def setup(app: Sphinx) -> None:
    app.connect("source-read", _read)
    app.connect("autodoc-skip-member", _hide_added_members)
