"""Positions, poses and readings in a data frame, whose columns count by name and not by place."""

import warnings
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._pose import POSE_COLUMNS, heading_is_yaw, may_be_radians, yaw_of_heading
from propabs._types import FloatArray, IntArray, as_real

_FEW_ROWS = 10  # fewer handsets may all point within 6 degrees of one direction
_BEYOND_ANY_DB = 999  # so large a number is a filler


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


def readings_in(frame: Any, num_pairs: int) -> FloatArray | None:
    """Linear, shape (n, pairs). From the columns of lists `probed`, and `probed_power` or `probed_power_db`."""
    given = [name for name in ("probed_power", "probed_power_db") if name in frame and frame[name].notna().any()]
    if not given and ("probed" not in frame or frame["probed"].isna().all()):
        return None
    if len(given) != 1 or "probed" not in frame:
        raise PropabsError("Readings need the column probed, and either probed_power (linear) or probed_power_db.")
    measured, name = np.full((len(frame), num_pairs), np.nan), given[0]
    for row, cells in enumerate(zip(frame["probed"], frame[name], strict=True)):
        pairs, power = map(_listed, cells)
        if len(pairs) != len(power):
            raise PropabsError(f"Row {row} has {len(pairs)} in probed but {len(power)} in {name}. Give one for each.")
        if not ((pairs >= 0) & (pairs < num_pairs) & (pairs == np.floor(pairs))).all() or len({*pairs}) < len(pairs):
            raise PropabsError(f"Row {row}: probed must list pairs from 0 to {num_pairs - 1}, each at most once.")
        if name == "probed_power_db" and (np.abs(power[np.isfinite(power)]) >= _BEYOND_ANY_DB).any():
            raise PropabsError(f"Row {row}: {name} holds a number that no power can be. Leave out what was not probed.")
        linear = 10 ** (power / 10) if name == "probed_power_db" else power
        if (linear < 0).any() or np.isinf(linear).any():
            raise PropabsError(f"Row {row}: {name} holds a negative or infinite power. Give dB in probed_power_db.")
        measured[row, pairs.astype(int)] = linear
    return measured


def routes_in(frame: Any) -> IntArray | None:
    """A number for each name in the column `route`."""
    if "route" not in frame:
        return None
    if frame["route"].isna().any():
        raise PropabsError("A row has no route. Name it in every row, or in none if all rows are one route.")
    return frame["route"].astype(str).factorize()[0]


def _listed(cell: Any) -> FloatArray:
    """A missing cell is the empty list."""
    try:
        values = np.array(cell, float)
    except (TypeError, ValueError):
        raise PropabsError(f"Readings must be lists of numbers, such as [3, 17], not {str(cell)[:40]!r}.") from None
    return np.empty(0) if not values.ndim and np.isnan(values) else values.ravel()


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
