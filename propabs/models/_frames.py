"""Positions, poses and readings in a data frame, whose columns count by name and not by place."""

import warnings
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._pose import POSE_COLUMNS, heading_is_yaw, may_be_radians, yaw_of_heading
from propabs._types import FloatArray, IntArray, as_real

_FEW_ROWS = 10  # fewer handsets may all point within 6 degrees of one direction
_READING_COLUMNS = ("probed", "probed_power", "probed_power_db")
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


def without_height(frame: Any) -> Any:
    """For a model that does not use it, so that an empty height is as good as none."""
    return frame[_names(frame)[:2]] if len(_names(frame)) == 3 else frame


def pose_in(frame: Any) -> FloatArray | None:
    """From the columns yaw or heading, pitch and roll [deg].

    An empty cell is the same as a missing column, so that no row depends on the others: a row without a yaw or a
    heading has no pose, and a pitch or a roll that is not given is 0.
    """
    angles: dict[str, FloatArray] = {}
    for name in _names(frame):
        if role := _angle(name):
            angles[role] = _joined(angles.get(role), _numbers(frame[name], name), role)
    nothing = np.full(len(frame), np.nan)
    yaw, heading, pitch, roll = (angles.get(role, nothing) for role in ("yaw", "heading", *POSE_COLUMNS[1:]))
    if not heading_is_yaw(heading, yaw):
        raise PropabsError("The columns heading and yaw disagree: yaw is 90 - heading. Give only one of them.")
    yaw = np.where(np.isnan(yaw), np.where(np.isinf(heading), heading, yaw_of_heading(heading)), yaw)
    if (np.isnan(yaw) & ~(np.isnan(pitch) & np.isnan(roll))).any():
        warnings.warn("A row with a pitch or a roll but no yaw or heading gives no pose.", stacklevel=4)
    if not angles.keys() & {"yaw", "heading"}:
        return None
    if len(frame) >= _FEW_ROWS and may_be_radians(np.column_stack(list(angles.values()))):
        warnings.warn("The frame's pose looks like radians, but is read as degrees. Convert it.", stacklevel=4)
    pose = np.column_stack([yaw, *(np.where(np.isnan(angle), 0, angle) for angle in (pitch, roll))])
    pose[np.isnan(yaw)] = np.nan
    return pose


def readings_in(frame: Any, num_pairs: int) -> FloatArray | None:
    """Linear, shape (n, pairs). From the lists in `probed` and, row by row, `probed_power` or `probed_power_db`."""
    if not any(name in frame for name in _READING_COLUMNS):
        return None
    measured, nothing = np.full((len(frame), num_pairs), np.nan), [None] * len(frame)
    for row, cells in enumerate(zip(*(frame.get(name, nothing) for name in _READING_COLUMNS), strict=True)):
        pairs, linear, level = map(_listed, cells)
        if (len(linear) > 0) + (len(level) > 0) != (len(pairs) > 0):
            raise PropabsError(
                f"Row {row}: readings need the column probed, and either probed_power (linear) or probed_power_db."
            )
        name, power = ("probed_power_db", level) if len(level) else ("probed_power", linear)
        if len(pairs) != len(power):
            raise PropabsError(f"Row {row} has {len(pairs)} in probed but {len(power)} in {name}. Give one for each.")
        if not ((pairs >= 0) & (pairs < num_pairs) & (pairs == np.floor(pairs))).all() or len({*pairs}) < len(pairs):
            raise PropabsError(f"Row {row}: probed must list pairs from 0 to {num_pairs - 1}, each at most once.")
        if (np.abs(level[np.isfinite(level)]) >= _BEYOND_ANY_DB).any():
            raise PropabsError(f"Row {row}: {name} holds a number that no power can be. Leave out what was not probed.")
        linear = 10 ** (level / 10) if len(level) else linear
        if (linear < 0).any() or np.isinf(linear).any():
            raise PropabsError(f"Row {row}: {name} holds a negative or infinite power. Give dB in probed_power_db.")
        measured[row, pairs.astype(int)] = linear
    return None if np.isnan(measured).all() else measured


def routes_in(frame: Any) -> IntArray | None:
    """A number for each name in the column `route`. The rows without a name are one route, as without the column."""
    if "route" not in frame:
        return None
    return np.where(frame["route"].isna(), 0, 1 + frame["route"].astype(str).factorize()[0])


def _numbers(column: Any, name: str) -> FloatArray:
    """NaN for an empty cell, in whichever way pandas marks it."""
    if getattr(column, "dtype", None) not in (np.float32, np.float64) and hasattr(column, "notna"):
        column = column.astype(object).where(column.notna(), np.nan)
    return as_real(column, name).astype(float)


def _joined(earlier: FloatArray | None, angles: FloatArray, role: str) -> FloatArray:
    """Two spellings of one column, such as yaw and yaw_deg. Each row may use either."""
    if earlier is None:
        return angles
    if ((earlier != angles) & ~np.isnan(earlier) & ~np.isnan(angles)).any():
        raise PropabsError(f"Two columns give the {role}, and they disagree. Give only one of them.")
    return np.where(np.isnan(angles), earlier, angles)


def _listed(cell: Any) -> FloatArray:
    """A missing cell is the empty list."""
    try:
        values = np.array(None if type(cell).__name__ == "NAType" else cell, float)  # pandas.NA is no number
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
