"""Lists and searches that keep a promise, for any selector."""

# The functions below the class belong to it, but are no part of a selector's public methods.
# ruff: noqa: SLF001

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from propabs._errors import PropabsError
from propabs._records import Beams, Users
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.models._conformal import (
    Guarantee,
    allowed_misses,
    check_promise,
    needed_doubt,
    needed_worth,
    threshold_for,
)
from propabs.models._inputs import check_groups, check_power
from propabs.models._ranking import chunks, top_k, unprobed_places


class Guarantees(ABC):
    """It needs only a selector's probabilities. One that knows better overrides `_lists_with_worth` and `_doubt`."""

    beams_: Beams
    _guarantee: Guarantee | None
    _guarantee_had_readings = False
    _stopping: Guarantee | None = None

    def calibrate(
        self,
        positions: Any,
        power: Any,
        loss_db: float = 3.0,
        risk: float = 0.1,
        *,
        orientation_deg: Any = None,
        measured: Any = None,
        groups: Any = None,
        context: Any = None,
    ) -> Self:
        """Make `beam_sets` lose more than `loss_db` with a chance of at most `risk`.

        The promise is on average over users and calibration sets. It needs calibration samples that the model was
        not fitted on, and that are exchangeable with the users to come.

        Args:
            positions: [m], shape (n, 2 or 3).
            power: Linear power of every pair, shape (n, pairs). A list that holds no measured pair within `loss_db`
                counts as a miss, so gaps (NaN) make the lists longer.
            groups: The drive of each row, shape (n,). The promise is then for new drives.
        """
        users = self._users(positions, orientation_deg, measured, context)

        def needed(some: Users, own: FloatArray) -> FloatArray:
            return needed_worth(*self._lists_with_worth(some), own, loss_db)

        power = check_power(power, (len(users), self.beams_.pairs))
        self._guarantee = _calibrated(needed, users, power, groups, loss_db, risk)
        self._guarantee_had_readings = self._uses_readings_of(users)
        self._was_calibrated_on(users, power, groups)
        return self

    def _was_calibrated_on(self, users: Users, power: FloatArray, groups: Any) -> None:  # noqa: B027
        """For a selector whose export is calibrated anew."""

    def beam_sets(
        self, positions: Any, *, orientation_deg: Any = None, measured: Any = None, context: Any = None
    ) -> list[IntArray]:
        """For each position, the head of its `rank_beams` list that keeps the promise of `calibrate`."""
        users = self._users(positions, orientation_deg, measured, context)
        if self._guarantee is None:
            raise PropabsError("This model has no guarantee. Call calibrate after the last fit, or fit with --risk.")
        if self._uses_readings_of(users) != self._guarantee_had_readings:
            how = "with" if self._guarantee_had_readings else "without"
            raise PropabsError(
                f"The guarantee was calibrated {how} readings, and holds only so. "
                "Give measured to both calibrate and beam_sets, or to neither."
            )
        sets = []
        for rows in chunks(len(users), self.beams_.pairs):
            lists, worth = self._lists_with_worth(users[rows])
            sets += [pairs[:n].copy() for pairs, n in zip(lists, self._guarantee.lengths(worth), strict=True)]
        return sets

    def _uses_readings_of(self, users: Users) -> bool:
        return users.measured is not None and "readings" in self.inputs_used()

    def _lists_with_worth(self, users: Users) -> tuple[IntArray, FloatArray]:
        probabilities = self._probabilities(users)
        lists = top_k(probabilities, self.beams_.pairs)
        return lists, np.take_along_axis(probabilities, lists, axis=1)

    def calibrate_search(
        self,
        positions: Any,
        power: Any,
        loss_db: float = 3.0,
        risk: float = 0.1,
        *,
        orientation_deg: Any = None,
        groups: Any = None,
        context: Any = None,
    ) -> Self:
        """Make a search that stops at `search_done` lose more than `loss_db` with a chance of at most `risk`.

        The search probes `next_beams(k=1)` in turn, and ends with its strongest reading. The arguments and the terms
        of the promise are those of `calibrate`.
        """
        users = self._users(positions, orientation_deg, None, context)
        power = check_power(power, (len(users), self.beams_.pairs))
        self._stopping = _calibrated(
            partial(needed_doubt, self._doubt, loss_db=loss_db), users, power, groups, loss_db, risk
        )
        self._was_calibrated_on(users, power, groups)
        return self

    @property
    def can_stop(self) -> bool:
        """Whether `calibrate_search` has given it a rule for `search_done`."""
        return self._stopping is not None

    def search_done(
        self, positions: Any, *, measured: Any, orientation_deg: Any = None, context: Any = None
    ) -> BoolArray:
        """Whether each user's search may stop, and keep the promise of `calibrate_search`; shape (n,)."""
        users = self._users(positions, orientation_deg, measured, context)
        if self._stopping is None:
            raise PropabsError("This model has no rule for stopping. Call calibrate_search after the last fit.")
        done = np.zeros(len(users), bool)
        if users.measured is None:  # a search probes one pair at least
            return done
        for rows in chunks(*users.measured.shape):
            probed = users.measured[rows] >= 0
            is_sure = self._doubt(users[rows], self._stopping.loss_db)[1] < self._stopping.threshold
            done[rows] = probed.any(axis=1) & is_sure | probed.all(axis=1)
        return done

    def _doubt(self, users: Users, loss_db: float) -> tuple[IntArray, FloatArray]:
        """Each user's next probe, and a number that falls with the chance that stopping now would lose `loss_db`."""
        assert users.measured is not None
        lists, worth = self._lists_with_worth(replace(users, measured=None))
        place = np.arange(len(users)), unprobed_places(lists, users.measured >= 0)[:, 0]
        return lists[place], np.minimum.accumulate(worth, axis=1)[place].astype(float)

    @abstractmethod
    def inputs_used(self) -> tuple[str, ...]: ...

    @abstractmethod
    def _users(
        self, positions: Any, orientation_deg: Any = None, measured: Any = None, context: Any = None
    ) -> Users: ...

    @abstractmethod
    def _probabilities(self, users: Users) -> FloatArray: ...


def audit(model: Guarantees, user: Users, power: FloatArray) -> None:
    """Move the model's promises by whether they held for one user, whose whole sweep is `power`."""
    user = user.hand_to(model._users)
    if (lists := model._guarantee) and not model._guarantee_had_readings:
        needed = needed_worth(*model._lists_with_worth(user), power, lists.loss_db)
        model._guarantee = lists.after(missed=bool(needed[0] < lists.threshold))
    if search := model._stopping:
        needed = needed_doubt(model._doubt, user, power, search.loss_db)
        model._stopping = search.after(missed=bool(needed[0] < search.threshold))


def has_promise_on_readings(model: Guarantees) -> bool:
    """`audit` cannot know which readings its lists would have been given."""
    return model._guarantee_had_readings and model._guarantee is not None


def promises_of(model: Guarantees) -> dict[str, Guarantee]:
    """Those for a "list" from the position, and for a "search"."""
    both = {"list": None if model._guarantee_had_readings else model._guarantee, "search": model._stopping}
    return {kind: promise for kind, promise in both.items() if promise}


def tighten(model: Guarantees) -> None:
    """As after a miss: when the world is known to have changed, whole sweeps need not prove it first."""
    model._guarantee, model._stopping = (
        each and each.after(missed=True) for each in (model._guarantee, model._stopping)
    )


def carry_promises(old: Guarantees, new: Guarantees) -> None:
    """They hold for the `new` model only as far as `audit` goes on moving them."""
    new._guarantee, new._stopping = old._guarantee, old._stopping
    new._guarantee_had_readings = old._guarantee_had_readings


def _calibrated(
    needed: Callable[[Users, FloatArray], FloatArray],
    users: Users,
    power: FloatArray,
    groups: Any,
    loss_db: float,
    risk: float,
) -> Guarantee:
    """`needed` gives the highest threshold that each user could bear. Those without any power are left out."""
    check_promise(loss_db, risk)
    drives = None if groups is None else check_groups(groups, len(users))
    if (blank := np.isnan(np.fmax.reduce(power, axis=1))).any():
        users, power, drives = users[~blank], power[~blank], None if drives is None else drives[~blank]
    allowed_misses(len(users), risk)
    highest = np.concatenate([needed(users[rows], power[rows]) for rows in chunks(*power.shape)])
    return Guarantee(float(loss_db), float(risk), threshold_for(highest, risk, drives))
