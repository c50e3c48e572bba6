"""Checks of the arrays that selectors take."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from propabs._context import LARGEST_CONTEXT
from propabs._errors import PropabsError
from propabs._pose import check_orientation
from propabs._records import Rows, Users
from propabs._types import FloatArray, IntArray, as_numpy, as_real

_FARTHEST_M = 1e12


@dataclass(frozen=True)
class Samples(Rows):
    """Checked training data.

    Attributes:
        beams: Each user's best pair, shape (n,).
        power: Linear, shape (n, pairs); NaN where it was not measured.
        weight: How much each sample counts, shape (n,). None counts all alike.
    """

    users: Users
    beams: IntArray
    power: FloatArray | None = None
    weight: FloatArray | None = None

    @property
    def positions(self) -> FloatArray:
        return self.users.positions

    def filled_power(self) -> FloatArray:
        """The powers without gaps: an unmeasured pair counts as weak, unless it is the label, which was the best."""
        assert self.power is not None
        if not np.isnan(self.power.max(initial=0)):
            return self.power
        power, label = np.nan_to_num(self.power), (np.arange(len(self)), self.beams)
        power[label] = np.where(np.isnan(self.power[label]), np.nextafter(power.max(axis=1), np.inf), power[label])
        return power

    def relative_power(self) -> FloatArray:
        """`filled_power` over each sample's strongest. A sample without any power marks its label."""
        power = self.filled_power()
        peak = power.max(axis=1, keepdims=True)
        relative = power / np.where(peak > 0, peak, 1)
        relative[peak[:, 0] == 0, self.beams[peak[:, 0] == 0]] = 1
        return relative


def check_positions(positions: Any, may_lack: bool = False) -> FloatArray:
    """If a position `may_lack`, NaN says so."""
    array = as_real(positions, "positions").astype(np.float64, copy=False)
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise PropabsError(
            f"positions must have shape (n, 2) or (n, 3), in metres, not {array.shape}. Pass one user as [[x, y]]."
        )
    if not (size := np.fmax(np.abs(array), 0) if may_lack else np.abs(array)).max(initial=0) < _FARTHEST_M:
        row = np.flatnonzero(~(size < _FARTHEST_M).all(axis=1))[0]
        raise PropabsError(
            f"positions[{row}] is {array[row].tolist()}: a position cannot be NaN or inf. Remove or mend that row."
        )
    return array


def check_mast(bs_position: Any, tx_beams: int) -> None:
    if bs_position is None:
        return
    stations = np.atleast_2d(as_real(bs_position, "bs_position"))
    if stations.shape[1:] not in ((2,), (3,)) or not len(stations) or not np.abs(stations).max() < _FARTHEST_M:
        raise PropabsError(
            f"bs_position must be (x, y) or (x, y, z) in metres, or such a row for each station, not {bs_position!r}."
        )
    if tx_beams % len(stations):
        raise PropabsError(
            f"bs_position has {len(stations)} stations, which cannot share {tx_beams} transmit beams equally. "
            "Count all stations' beams in num_beams, and give each as many."
        )


def check_pairs(beams: Any, count: int, num_pairs: int) -> IntArray:
    labels = as_real(beams, "beams")
    if labels.shape != (count,):
        raise PropabsError(f"beams must hold one pair index for each position, shape ({count},), not {labels.shape}.")
    bad = np.flatnonzero(~((labels >= 0) & (labels < num_pairs) & (labels == np.floor(labels))))
    if len(bad):
        raise PropabsError(
            f"beams[{bad[0]}] is {labels[bad[0]]:g}, but pair indices are whole numbers from 0 to {num_pairs - 1}. "
            "Count from 0, and check num_beams."
        )
    return labels.astype(np.int64)


def check_power(power: Any, shape: tuple[int, ...], name: str = "power") -> FloatArray:
    """NaN stands for a pair that was not measured."""
    array = as_real(power, name)
    if array.shape != shape:
        raise PropabsError(f"{name} must have shape {shape}, one value for each pair, not {array.shape}.")
    if np.fmin.reduce(array, axis=None, initial=0) < 0 or np.fmax.reduce(array, axis=None, initial=0) == np.inf:
        where = tuple(np.argwhere((array < 0) | (array == np.inf))[0].tolist())
        raise PropabsError(
            f"{name}{list(where)} is {array[where]:g}, but powers must be linear, finite and not negative. "
            "Convert dB with 10 ** (dB / 10), and mark an unmeasured pair with NaN."
        )
    return array


def check_lists(lists: Any, users: int, num_pairs: int | None) -> IntArray:
    """Refuse what would score without being a beam list, such as probabilities or negative indices."""
    values = as_numpy(lists)
    values = values if values.dtype.kind in "iu" else as_real(values, "The beam lists")
    if values.ndim != 2 or len(values) != users or not values.size:
        raise PropabsError(f"The beam lists must have shape ({users}, list length), not {values.shape}.")
    if not (values.min() >= 0 and values.max() < (num_pairs or np.inf) and (values % 1 == 0).all()):
        top = f" to {num_pairs - 1}" if num_pairs else ""
        raise PropabsError(f"The beam lists must hold pair indices, whole numbers from 0{top}, best first.")
    return values.astype(np.int64, copy=False)


def check_context(context: Any, count: int, width: int | None = None) -> FloatArray:
    """NaN stands for a value that is not known. `width` is that of the fit."""
    array = as_real(context, "context").astype(np.float64, copy=False)
    if array.ndim != 2 or len(array) != count or not array.shape[1] or array.shape[1] != (width or array.shape[1]):
        raise PropabsError(
            f"context must have shape ({count}, {width or 'm'}), a row for each user, not {array.shape}."
        )
    if (np.abs(array) > LARGEST_CONTEXT).any():
        raise PropabsError("context holds an infinite or huge value. Mark one that is not known with NaN.")
    return array


def check_groups(groups: Any, count: int) -> IntArray:
    """Each drive's name as a number from 0 up, which depends on the name alone, so that a stream can go on."""
    names = as_numpy(groups)
    if names.shape != (count,):
        raise PropabsError(f"groups must name the drive of each position, shape ({count},), not {names.shape}.")
    distinct, drive = np.unique(names if names.dtype.kind in "iu" else names.astype(str), return_inverse=True)
    return np.array([zlib.crc32(str(name).encode()) for name in distinct], np.int64)[drive]


def check_weight(weight: Any, count: int) -> FloatArray:
    array = as_real(weight, "sample_weight").astype(np.float64)
    if array.shape != (count,) or not (np.isfinite(array) & (array > 0)).all():
        raise PropabsError(f"sample_weight must hold {count} finite numbers above 0. Leave out what should not count.")
    return array


def known_pose(orientation_deg: Any, count: int) -> FloatArray | None:
    """The checked poses, or None if no row has one."""
    pose = None if orientation_deg is None else check_orientation(orientation_deg, count)
    return None if pose is None or np.isnan(pose).all() else pose


def check_samples(
    positions: Any, beams: Any, power: Any, groups: Any, pose: Any, context: Any, num_pairs: int
) -> Samples:
    points = check_positions(positions)
    if not len(points):
        raise PropabsError("positions is empty. A selector needs at least one sample.")
    drives = None if groups is None else check_groups(groups, len(points))
    own = None if context is None else check_context(context, len(points))
    users = Users(points, drives, known_pose(pose, len(points)), context=own)
    labels = check_pairs(beams, len(points), num_pairs)
    return Samples(users, labels, None if power is None else check_power(power, (len(points), num_pairs)))
