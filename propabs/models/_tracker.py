"""One moving user, followed from step to step."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from propabs._checks import check_integer, check_num_beams
from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import FloatArray, IntArray, as_real
from propabs.models._inputs import check_pairs, check_power

_REMEMBERED = 16  # steps; no selector looks further back


class Step(NamedTuple):
    """What was known of the user at one step, as a record of one row, and the linear powers that its probes read."""

    user: Users
    pairs: IntArray
    power: FloatArray


class BeamTracker:
    """Suggests pairs for one moving user, from its position and from what its last steps' probes read.

    Call `suggest` and then `observe` once in each step. Steps should be as far apart as the training rows were.

    Args:
        model: A fitted selector. One that cannot use readings gives its list.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self._steps: deque[Step] = deque(maxlen=_REMEMBERED)
        self._pose: Any = None

    def suggest(self, position: Any, k: int, *, orientation_deg: Any = None, ahead: int = 0) -> IntArray:
        """The `k` pairs to probe in one round, for the user who is now at `position` [m].

        With `ahead`, the pairs for that many steps later, should the user go on as before.
        """
        check_integer("ahead", ahead, 0, 1000)
        user, self._pose = _one_user(position, orientation_deg), orientation_deg
        if hasattr(self.model, "beams_after"):
            return self.model.beams_after(tuple(self._steps), user, k, ahead)
        return np.asarray(extrapolated(tuple(self._steps), user, ahead).hand_to(self.model.rank_beams, k))[0]

    def observe(self, position: Any, pairs: Any, power: Any, *, orientation_deg: Any = None) -> None:
        """End a step with the probed `pairs` and their linear powers. The pose is by default that of `suggest`."""
        tx, rx = check_num_beams(self.model.num_beams)
        probed = check_pairs(pairs, as_real(pairs, "pairs").size, tx * rx)
        read = check_power(power, probed.shape).astype(float)
        if len(set(probed.tolist())) < len(probed):
            raise PropabsError("pairs must list the probed pairs, each once.")
        user = _one_user(position, self._pose if orientation_deg is None else orientation_deg)
        self._steps.append(Step(user, probed[~np.isnan(read)], read[~np.isnan(read)]))
        self._pose = None

    def reset(self) -> None:
        """Forget the steps so far, as for another user."""
        self._steps.clear()
        self._pose = None


def extrapolated(steps: tuple[Step, ...], user: Users, ahead: int) -> Users:
    """The user `ahead` steps later, at its mean velocity over the last few steps, which evens out position errors."""
    recent = steps[-4:]
    if not (ahead and recent):
        return user
    positions = user.positions.copy()
    positions[:, :2] += ahead * np.nan_to_num(positions[:, :2] - recent[0].user.positions[:, :2]) / len(recent)
    return Users(positions, orientation_deg=user.orientation_deg)


def _one_user(position: Any, orientation_deg: Any) -> Users:
    point = np.full((1, 3), np.nan) if position is None else as_real(position, "position").astype(float).reshape(1, -1)
    pose = None if orientation_deg is None else as_real(orientation_deg, "orientation_deg").astype(float).reshape(1, -1)
    return Users(point, orientation_deg=pose)
