"""Positions and poses in a data frame, whose columns count by name and not by place."""

import warnings
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._pose import POSE_COLUMNS, heading_is_yaw, may_be_radians, yaw_of_heading
from propabs._types import FloatArray, as_real

_FEW_ROWS = 10  # fewer handsets may all point within 6 degrees of one direction


def position_columns(positions: Any) -> list[str]:
    """The columns to fit on: x, y and z where the frame has them, else all but a pose. Empty for an array."""
    names = _without_pose(_names(positions))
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
    return frame[_without_pose(names)]


def pose_in(frame: Any) -> FloatArray | None:
    """From the columns yaw or heading, pitch and roll [deg]. An angle without a column is 0."""
    angles = {role: as_real(frame[name], name).astype(float) for name in _names(frame) if (role := _angle(name))}
    if not angles.keys() & {"yaw", "heading"}:
        if angles:
            warnings.warn("The frame has a pitch or a roll but no yaw or heading, so it gives no pose.", stacklevel=4)
        return None
    if len(frame) >= _FEW_ROWS and may_be_radians(np.column_stack(list(angles.values()))):
        warnings.warn("The frame's pose looks like radians, but is read as degrees. Convert it.", stacklevel=4)
    if "yaw" not in angles:
        angles["yaw"] = yaw_of_heading(angles["heading"])
    elif "heading" in angles:
        if not heading_is_yaw(angles["heading"], angles["yaw"]):
            raise PropabsError("The columns heading and yaw disagree: yaw is 90 - heading. Give only one of them.")
        angles["yaw"] = np.where(np.isnan(angles["yaw"]), yaw_of_heading(angles["heading"]), angles["yaw"])
    return np.column_stack([angles.get(role, np.zeros(len(frame))) for role in POSE_COLUMNS])


def _angle(name: str) -> str | None:
    role = name.strip().lower().removesuffix("_deg")
    return role if role in (*POSE_COLUMNS, "heading") else None


def _without_pose(names: list[str]) -> list[str]:
    return [name for name in names if not _angle(name)]


def _names(positions: Any) -> list[str]:
    names = list(getattr(positions, "columns", ()))
    return names if all(isinstance(name, str) for name in names) else []


def _find(names: list[str], *wanted: str) -> list[str]:
    """The `wanted` names as the frame spells them, if it has the first two."""
    spelled = {name.strip().lower(): name for name in names}
    return [spelled[name] for name in wanted if name in spelled] if set(wanted[:2]) <= set(spelled) else []
