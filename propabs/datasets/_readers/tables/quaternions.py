"""A log's quaternions as yaw, pitch and roll."""

import re
import warnings
from pathlib import Path

import numpy as np

from propabs._errors import PropabsError
from propabs._pose import yaw_of_heading
from propabs._types import FloatArray
from propabs.datasets._readers.tables.columns import option

_COMPONENT = re.compile(
    r"(.*(?:quat|quaternion|orientation|rotation|rot|rotationvector|attitude|pose)q?|[a-z]*q)([wxyz0-4])"
)
_OFF_UNIT = 0.02  # of a quaternion's length, which covers components with two decimals
_SAME_YAW_DEG, _SAME_SHARE = 2.0, 0.9  # a logger rounds, and samples the two a moment apart
CHOICE = (
    f"If its y axis is the handset's top edge, as on a phone, use {option('quaternion', 'android')}; "
    f"if its x axis is, {option('quaternion', 'ros')}."
)


def quaternion_columns(header: list[str]) -> dict[str, int]:
    """The columns of one quaternion, by their last letter or digit; none unless there is just one."""
    found: dict[str, dict[str, int]] = {}
    for column, name in enumerate(header):
        if match := _COMPONENT.fullmatch(re.sub(r"[\W_]", "", name.casefold())):
            found.setdefault(match[1], {})[match[2]] = column
    whole = [parts for parts in found.values() if "".join(sorted(parts)) in ("wxyz", "0123", "1234")]
    return dict(sorted(whole[0].items())) if len(whole) == 1 else {}


def scalar_last(path: Path, parts: dict[str, FloatArray], convention: str | None) -> FloatArray:
    """Shape (rows, 4), as x, y, z, w; NaN in a row without a quaternion."""
    order = "".join(parts) if "w" in parts else (convention or "").partition("-")[2]
    if not order:
        frame = convention or "android"
        raise PropabsError(
            f"{path}: the quaternion's names do not tell which part is w. If it is the first, use "
            f"{option('quaternion', f'{frame}-wxyz')}; if the last, {option('quaternion', f'{frame}-xyzw')}."
            + ("" if convention else " Write ros for android if the handset's top edge is x, and not y.")
        )
    values = np.column_stack(list(parts.values()))[:, [order.index(part) for part in "xyzw"]]
    lengths = np.linalg.norm(values.clip(-1e9, 1e9), axis=1)
    wrong = np.abs(lengths - 1) > _OFF_UNIT
    if 2 * (wrong & (lengths > 0)).sum() > (lengths > 0).sum():
        raise PropabsError(f"{path}: the quaternions are not of length 1, so they are no rotations. Mend them.")
    values[wrong | np.isnan(lengths)] = np.nan
    return values


def pose_of(quaternions: FloatArray, frame: str) -> FloatArray:
    """Yaw, pitch and roll [degrees], shape (rows, 3). Each quaternion turns the device's axes into east, north, up."""
    from scipy.spatial.transform import Rotation

    pose, known = np.full((len(quaternions), 3), np.nan), ~np.isnan(quaternions[:, 0])
    if known.any():
        top_edge = Rotation.from_euler("z", 90 if frame == "android" else 0, degrees=True)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # upright, any split of yaw and roll does
            pose[known] = (Rotation.from_quat(quaternions[known]) * top_edge).as_euler("ZYX", degrees=True)
    return pose


def frame_shown_by(yaw: FloatArray, quaternions: FloatArray) -> str | None:
    """The frame in which a column called yaw, in degrees or radians, says the same as the quaternions."""
    for frame in ("ros", "android"):
        own = pose_of(quaternions, frame)[:, 0]
        both = np.isfinite(own) & np.isfinite(yaw)
        for degrees in (yaw[both], np.degrees(yaw[both])):
            logged = degrees if frame == "ros" else yaw_of_heading(degrees)
            if not both.any() or (np.abs((logged - own[both] + 180) % 360 - 180) < _SAME_YAW_DEG).mean() >= _SAME_SHARE:
                return frame
    return None
