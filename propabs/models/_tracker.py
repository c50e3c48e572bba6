"""One moving user, followed from step to step."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from propabs._checks import check_integer, check_num_beams
from propabs._errors import PropabsError
from propabs._pose import check_orientation
from propabs._records import Users
from propabs._types import FloatArray, IntArray, as_real
from propabs.models._area import Area, already_checked
from propabs.models._inputs import check_pairs, check_positions, check_power

_REMEMBERED = 16  # steps; no selector looks further back


class Step(NamedTuple):
    """What was known of the user at one step, as a record of one row, and the linear powers that its probes read."""

    user: Users
    pairs: IntArray
    power: FloatArray


class BeamTracker:
    """Suggests pairs for one moving user, from its position and from what its last steps' probes read.

    Call `suggest` and then `observe` once in each step. Steps should be as far apart as the training rows were.
    A call that is refused changes nothing.

    Args:
        model: A fitted selector. One that cannot use readings gives its list.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self._steps: deque[Step] = deque(maxlen=_REMEMBERED)
        self._suggested: Users | None = None

    def suggest(self, position: Any, k: int, *, orientation_deg: Any = None, ahead: int = 0) -> IntArray:
        """The `k` pairs to probe in one round, for the user who is now at `position` [m].

        With `ahead`, the pairs for that many steps later, should the user go on as before.
        """
        check_integer("ahead", ahead, 0, 1000)
        user = self._user(position, orientation_deg)
        if _is_lost(user) and not getattr(self.model, "can_lack_position", True):
            raise PropabsError(
                "This model cannot suggest pairs without a position: it cannot be None or NaN. Give the last known one."
            )
        steps = _placed(tuple(self._steps), user)
        with already_checked(self._warn_if_far(user)):
            if hasattr(self.model, "beams_after"):
                pairs = self.model.beams_after(steps, user, k, ahead)
            else:
                pairs = np.asarray(extrapolated(steps, user, ahead).hand_to(self.model.rank_beams, k))[0]
        self._suggested = user
        return pairs

    def observe(self, position: Any, pairs: Any, power: Any, *, orientation_deg: Any = None) -> None:
        """End a step with the probed `pairs`, which may be none, and their linear powers.

        A position or a pose of None is that of this step's `suggest`. A step that has no position even so is taken to
        lie between its neighbours.
        """
        tx, rx = check_num_beams(self.model.num_beams)
        probed = check_pairs(pairs, as_real(pairs, "pairs").size, tx * rx)
        read = check_power(power, probed.shape).astype(float)
        if len(set(probed.tolist())) < len(probed):
            raise PropabsError("pairs must list the probed pairs, each once.")
        user = self._user(position, orientation_deg)
        self._warn_if_far(user)
        if (earlier := self._suggested) is not None:
            pose = earlier.orientation_deg if orientation_deg is None else user.orientation_deg
            user = Users(earlier.positions if _is_lost(user) else user.positions, orientation_deg=pose)
        self._steps.append(Step(user, probed[~np.isnan(read)], read[~np.isnan(read)]))
        self._suggested = None

    def reset(self) -> None:
        """Forget the steps so far, as for another user."""
        self._steps.clear()
        self._suggested = None

    def _user(self, position: Any, orientation_deg: Any) -> Users:
        """Checked here, since a step that the model refuses would fail every later call. NaN is a missing position."""
        pose, needed = None, getattr(self.model, "dimensions_", 2)
        if orientation_deg is not None:
            pose = check_orientation(as_real(orientation_deg, "orientation_deg").reshape(1, -1), 1)
        point = np.full(3, np.nan) if position is None else as_real(position, "position")
        point = check_positions(point.astype(float).reshape(1, -1), may_lack=True)
        if math.isnan(point.sum()):
            point = np.full((1, 3), np.nan) if np.isnan(point[0, :needed]).any() else point[:, :needed]
        if point.shape[1] < needed:
            raise PropabsError("This model was fitted on positions of varying height. Give x, y and z.")
        return Users(point, orientation_deg=pose)

    def _warn_if_far(self, user: Users) -> bool:
        """Whether the model has an area to judge by."""
        if not isinstance(area := getattr(self.model, "area_", None), Area):
            return False
        area.warn_if_far(user.positions[:, : getattr(self.model, "dimensions_", 2)])
        return True


def extrapolated(steps: tuple[Step, ...], user: Users, ahead: int) -> Users:
    """The user `ahead` steps later, at its mean velocity over the last few steps, which evens out position errors."""
    recent = steps[-4:]
    if not (ahead and recent):
        return user
    positions = user.positions.copy()
    positions[:, :2] += ahead * np.nan_to_num(positions[:, :2] - recent[0].user.positions[:, :2]) / len(recent)
    return Users(positions, orientation_deg=user.orientation_deg)


def _is_lost(user: Users) -> bool:
    return math.isnan(user.positions[0, 0])


def _placed(steps: tuple[Step, ...], user: Users) -> tuple[Step, ...]:
    """The steps, with each missing position on the line between the known ones before and after it."""
    if not any(_is_lost(step.user) for step in steps):
        return steps
    users = [*(step.user for step in steps), user]
    known = {number: each.positions[0] for number, each in enumerate(users) if not _is_lost(each)}
    if not known:
        return steps
    axes, placed = list(zip(*known.values(), strict=False)), list(steps)
    for number in set(range(len(steps))) - set(known):
        point = np.array([[np.interp(number, list(known), axis) for axis in axes]])
        placed[number] = steps[number]._replace(user=Users(point, orientation_deg=users[number].orientation_deg))
    return tuple(placed)
