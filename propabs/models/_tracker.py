"""One moving user, followed from step to step."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from propabs._checks import MAX_PAIRS, check_integer
from propabs._context import width_of
from propabs._errors import PropabsError
from propabs._pose import check_orientation
from propabs._records import Users
from propabs._types import FloatArray, IntArray, as_real
from propabs.models._adapter import Adapted, adapt
from propabs.models._area import Area, already_checked
from propabs.models._inputs import check_context, check_pairs, check_positions, check_power

T = TypeVar("T")
_REMEMBERED = 16  # steps; no selector looks further back


class Step(NamedTuple):
    """What was known of the user at one step, as a record of one row, and the linear powers that its probes read."""

    user: Users
    pairs: IntArray
    power: FloatArray


class Steps(tuple[Step, ...]):
    """The last steps, the latest last.

    Attributes:
        count_all: How many there have been.
        notes: The same for all of a user's steps. A selector may keep there what it has learned of that user.
    """

    count_all: int
    notes: dict[str, Any]


def folded(steps: tuple[Step, ...], name: object, start: T, after: Callable[[T, Step], T]) -> T:
    """`start`, `after` each step. `Steps` keep that for the model of this `name`, so no step is taken twice."""
    count, notes = (steps.count_all, steps.notes) if isinstance(steps, Steps) else (len(steps), {})
    done, state = notes["trail"][1:] if notes.get("trail", [None])[0] == name else (0, start)
    for step in steps[max(0, len(steps) - count + done) :]:
        state = after(state, step)
    notes["trail"] = name, count, state
    return state


class BeamTracker:
    """Suggests pairs for one moving user, from its position and from what its last steps' probes read.

    Call `suggest` and then `observe` once in each step. Steps should be as far apart as the training rows were.
    A call that is refused changes nothing.

    Args:
        model: A fitted selector. One that cannot use readings gives its list.
    """

    _adapted: Adapted | None = None

    def __init__(self, model: Any) -> None:
        self.model = model
        self._steps: deque[Step] = deque(maxlen=_REMEMBERED)
        self._suggested: Users | None = None
        self._count, self._notes = 0, dict[str, Any]()

    @property
    def _selector(self) -> Adapted:
        if self._adapted is None or self._adapted.estimator is not self.model:
            self._adapted = adapt(self.model)
        return self._adapted

    def suggest(
        self, position: Any, k: int, *, orientation_deg: Any = None, ahead: int = 0, context: Any = None
    ) -> IntArray:
        """The `k` pairs to probe in one round, for the user who is now at `position` [m].

        With `ahead`, the pairs for that many steps later, should the user go on as before.
        """
        check_integer("ahead", ahead, 0, 1000)
        user, selector = self._user(position, orientation_deg, context), self._selector
        if _is_lost(user) and not selector.fact("can_lack_position", True):
            raise PropabsError(
                "This model cannot suggest pairs without a position: it cannot be None or NaN. Give the last known one."
            )
        steps = Steps(_placed(tuple(self._steps), user))
        steps.count_all, steps.notes = self._count, self._notes
        with already_checked(self._warn_if_far(user)):
            if selector.can.track:
                pairs = selector.beams_after(steps, user, k, ahead)
            else:
                pairs = selector.rank_beams(extrapolated(steps, user, ahead), k)[0]
        self._suggested = user
        return pairs

    def observe(
        self, position: Any, pairs: Any, power: Any, *, orientation_deg: Any = None, context: Any = None
    ) -> None:
        """End a step with the probed `pairs`, which may be none, and their linear powers.

        A position, a pose or a context of None is that of this step's `suggest`. A step that has no position even so
        is taken to lie between its neighbours.
        """
        probed = check_pairs(pairs, as_real(pairs, "pairs").size, self._selector.num_pairs or MAX_PAIRS)
        read = check_power(power, probed.shape).astype(float)
        if len(set(probed.tolist())) < len(probed):
            raise PropabsError("pairs must list the probed pairs, each once.")
        user = self._user(position, orientation_deg, context)
        self._warn_if_far(user)
        if (earlier := self._suggested) is not None:
            given: dict[str, Any] = user.arrays() | ({"positions": earlier.positions} if _is_lost(user) else {})
            user = replace(earlier, **given)
        self._steps.append(Step(user, probed[~np.isnan(read)], read[~np.isnan(read)]))
        self._suggested, self._count = None, self._count + 1

    def reset(self) -> None:
        """Forget the steps so far, as for another user."""
        self._steps.clear()
        self._suggested, self._count, self._notes = None, 0, {}

    def _user(self, position: Any, orientation_deg: Any, context: Any) -> Users:
        """Checked here, since a step that the model refuses would fail every later call. NaN is a missing position."""
        pose, needed = None, self._selector.fact("dimensions_", 2)
        if context is not None:
            width = width_of(self._selector.fact("context_columns_", ()))
            context = check_context(as_real(context, "context").reshape(1, -1), 1, width).copy()
        if orientation_deg is not None:
            pose = check_orientation(as_real(orientation_deg, "orientation_deg").reshape(1, -1), 1)
        point = np.full(3, np.nan) if position is None else as_real(position, "position")
        point = check_positions(point.astype(float).reshape(1, -1), may_lack=True)
        if math.isnan(point.sum()):
            point = np.full((1, 3), np.nan) if np.isnan(point[0, :needed]).any() else point[:, :needed]
        if point.shape[1] < needed:
            raise PropabsError("This model was fitted on positions of varying height. Give x, y and z.")
        return Users(point, orientation_deg=pose, context=context)

    def _warn_if_far(self, user: Users) -> bool:
        """Whether the model has an area to judge by."""
        if not isinstance(area := self._selector.fact("area_"), Area):
            return False
        area.warn_if_far(user.positions[:, : self._selector.fact("dimensions_", 2)])
        return True


def extrapolated(steps: tuple[Step, ...], user: Users, ahead: int) -> Users:
    """The user `ahead` steps later, at its mean velocity over the last few steps, which evens out position errors."""
    recent = steps[-4:]
    if not (ahead and recent):
        return user
    positions = user.positions.copy()
    positions[:, :2] += ahead * np.nan_to_num(positions[:, :2] - recent[0].user.positions[:, :2]) / len(recent)
    return replace(user, positions=positions)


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
        placed[number] = steps[number]._replace(user=replace(users[number], positions=point))
    return tuple(placed)
