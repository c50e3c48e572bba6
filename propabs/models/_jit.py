"""Numba compilation, cached on disk wherever there is a place to write."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets loops use SIMD; infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "nogil": True}


def jit(function: F, **options: Any) -> F:
    """Numba caches beside the source or, in a read-only install, in the user's cache folder."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # neither can be written
        return cast(F, numba.njit(**_OPTIONS, **options)(function))


def inlined(function: F) -> F:
    """For a helper in a hot loop, where a call and its reference counts cost as much as the work."""
    return jit(function, forceinline=True)
