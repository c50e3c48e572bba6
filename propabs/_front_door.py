"""Lets a package offer names without importing their modules, and the libraries behind them, before they are used."""

import ast
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any


def front_door(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package whose `__init__` imports its names under `if TYPE_CHECKING:`.

    That block is read as the list of names, so editors, mypy and the running program all see the same one.
    """

    def find(name: str) -> Any:
        if name.startswith("_") or name not in _offered(package):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(_offered(package)[name]), name)

    return find, lambda: sorted({*vars(sys.modules[package]), *_offered(package)})


@cache
def _offered(package: str) -> dict[str, str]:
    """The module of each name."""
    loader: Any = sys.modules[package].__loader__
    blocks = [node for node in ast.parse(loader.get_source(package)).body if isinstance(node, ast.If)]
    imports = [node for block in blocks for node in block.body if isinstance(node, ast.ImportFrom)]
    return {alias.name: str(node.module) for node in imports for alias in node.names}
