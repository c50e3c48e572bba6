"""Positions in a data frame, whose columns count by name and not by place."""

import warnings
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._geo import Projection


def position_columns(positions: Any) -> list[str]:
    """The columns to fit on: x, y and z where the frame has them, else all. Empty for an array."""
    names = _names(positions)
    chosen = _find(names, "x", "y", "z") or names
    if chosen != names and len(chosen) == len(names):
        message = f"The columns are read by name, as {', '.join(chosen)}. Give this model arrays in that order."
        warnings.warn(message, stacklevel=3)
    return chosen


def take_columns(frame: Any, fitted: list[str], projection: Projection | None) -> Any:
    """The coordinates in the order of the fit, whose columns were `fitted` (none, if it had an array)."""
    names = _names(frame)
    if not names:
        return frame
    if fitted and set(fitted[:2]) <= set(names):
        return frame[[name for name in fitted if name in names]]
    if (metres := _find(names, "x", "y", "z")) and (not fitted or _find(fitted, "x", "y", "z")):
        return frame[metres]
    if fitted:
        raise PropabsError(
            f"This model was fitted on the columns {', '.join(fitted)}, but these are {', '.join(names[:5])}. "
            "Rename them, or pass an array in the order of the fit."
        )
    degrees = _find(names, "lat", "lon", "z") or _find(names, "latitude", "longitude", "z")
    if degrees and projection:
        values = np.asarray(frame[degrees], float)
        return np.column_stack([projection.to_metres(values[:, 0], values[:, 1]), values[:, 2:]])
    return frame


def _names(positions: Any) -> list[str]:
    names = list(getattr(positions, "columns", ()))
    return names if all(isinstance(name, str) for name in names) else []


def _find(names: list[str], *wanted: str) -> list[str]:
    """The `wanted` names as the frame spells them, if it has the first two."""
    spelled = {name.strip().lower(): name for name in names}
    return [spelled[name] for name in wanted if name in spelled] if set(wanted[:2]) <= set(spelled) else []
