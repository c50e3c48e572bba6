"""Numba compilation, cached on disk wherever there is a place to write."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from propabs._progress import say

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets loops use SIMD; infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "nogil": True}


class _CompileNotice(event.Listener):
    """Explains the pause, once. Numba sends this event only for code that is not in its cache."""

    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith("propabs."):
            self.said = True
            say("Compiling propabs's inner loops. This takes some seconds, and only on first use.")

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def jit(function: F, **options: Any) -> F:
    """Numba caches beside the source or, in a read-only install, in the user's cache folder."""
    # It names a cache file after the function, and reads it before it asks whether the source has changed. After an
    # upgrade, that file may name classes that are gone.
    with suppress(OSError):
        function.__qualname__ += f"_{zlib.crc32(Path(function.__code__.co_filename).read_bytes()):08x}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # neither can be written
        return cast(F, numba.njit(**_OPTIONS, **options)(function))


def inlined(function: F) -> F:
    """For a helper in a hot loop, where a call and its reference counts cost as much as the work."""
    return jit(function, forceinline=True)
