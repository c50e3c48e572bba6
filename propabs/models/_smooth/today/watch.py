"""The loop around a fitted model: watch the users' readings, and correct the model when they change."""

from collections import deque
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._guarantees import audit, carry_promises, tighten
from propabs.models._ranking import top_k
from propabs.models._smooth import constants
from propabs.models._smooth.estimator import SmoothProPABS
from propabs.models._smooth.probes.rehearsal import PROBES
from propabs.models._smooth.today.alarm import SIGNS, Alarm, cumulative_sums, excused, was_passing
from propabs.models._smooth.today.change import Change
from propabs.models._smooth.today.correction import Corrector
from propabs.models._smooth.today.insides import Insides

_YOUNG = constants.CORRECTIONS[3]  # users: until then a correction is not judged


class Watch:
    """Each correction starts from the `base` again, so that errors do not pile up. Users come one at a time.

    Attributes:
        model: The `base`, or its correction.
        stale: Whether the alarm has rung, and no correction has proved itself since.
        change: What the last correction found; None while the `base` serves.
    """

    def __init__(self, base: SmoothProPABS) -> None:
        self.base, self.model, self.stale = base, base, False
        self.change: Change | None = None
        self._latest: deque[Users] = deque(maxlen=constants.CORRECTIONS[-1])
        self._evidence: deque[FloatArray] = deque(maxlen=constants.CORRECTIONS[-1])
        self._weak: deque[bool] = deque(maxlen=constants.CORRECTIONS[-1])
        self._sums, self._runs = np.zeros(SIGNS), np.zeros(SIGNS, np.int64)  # of each sign, and since it was last 0
        self._since = 0  # users since the change began
        self._unlearned = 0  # users since the base last learned from the whole sweeps among them

    @cached_property
    def _alarm(self) -> Alarm:
        return Alarm.rehearsed(Insides(self.base).prober)

    @cached_property
    def _corrector(self) -> Corrector:
        return Corrector(Insides(self.base))

    def suggest(self, user: Users, k: int, rng: np.random.Generator) -> IntArray:
        """While stale, a search doubts the position, and half of a list is drawn by chance."""
        if not self.stale:
            return np.asarray(user.hand_to(self.model.next_beams, k)[0])
        inside = Insides(self.model)
        if user.measured is not None and (user.measured >= 0).any():
            chances = inside.prober.doubting_position(inside.placed(user), constants.ASTRAY, inside.prober.margin_db)
            return top_k(np.where(user.measured >= 0, -1, chances), k)[0]
        head = user.hand_to(self.model.rank_beams, k)[0][: (k + rng.integers(2)) // 2]
        # Gumbel's noise draws without replacement; the root of the chances reaches further out.
        drawn = np.log(user.hand_to(self.model.predict_proba)[0] + 1e-300) / 2 + rng.gumbel(
            size=self.model.beams_.pairs
        )
        drawn[head] = -np.inf
        return np.concatenate([head, np.argsort(-drawn)[: k - len(head)]])

    def observe(self, user: Users) -> None:
        """`user.measured` holds a reading."""
        assert user.measured is not None
        inside = Insides(self.model)
        if (user.measured >= 0).all():
            audit(self.model, replace(user, measured=None), user.measured)
        self._latest.append(inside.placed(user))
        bets, is_weak = self._alarm.bets(inside.prober, self._latest[-1])
        self._weak.append(bool(is_weak[0]))
        is_passing = np.array([self._weak[-1] and was_passing(self._positions(), np.array(self._weak))])
        self._evidence.append(evidence := excused(bets, is_passing)[0])
        if self.change and not self.stale and self._since < _YOUNG:
            # The alarm is to ring even where a first, early correction hides the change.
            evidence = excused(self._alarm.bets(Insides(self.base).prober, self._latest[-1])[0], is_passing)[0]
        self._sums = np.maximum(self._sums + evidence, 0)
        self._runs = (self._runs + 1) * ((self._sums > 0) | is_passing)  # it may yet turn out to be a change's first
        self._since += self.change is not None
        self._decide()

    def _decide(self) -> None:
        loudest = int(np.argmax(self._sums / self._alarm.limits))
        alarm, run, was_stale = self._sums[loudest] / self._alarm.limits[loudest], int(self._runs[loudest]), self.stale
        self.stale = was_stale or bool(alarm > 1)
        if self.stale and not was_stale:
            tighten(self.model)
        # On a road a needless correction is quick and does little harm, so the first need not wait for the alarm. A
        # corrected model may just meet a bad drive, so only a far louder alarm makes it forget the users so far.
        early = 0.5 if Insides(self.base).prober.source.road else 1
        if alarm > early if self.change is None else alarm > 3 and run < self._since / 2:
            self._since, self._unlearned = run, 0
            self._correct()
        elif self._since in constants.CORRECTIONS or (self.stale and self._since % constants.CORRECTIONS[-2] == 0):
            self._review()
        elif self.stale and not was_stale:
            self._correct()
        elif self.change is None:
            self._learn_from_sweeps()

    def _review(self) -> None:
        """The later half of the users decides whether the change has passed, or has been corrected."""
        later = min(self._since, len(self._latest)) // 2
        if later >= _YOUNG / 2:
            now = np.sum([*self._evidence][-later:], axis=0)
            then = self._alarm.bets(Insides(self.base).prober, self._last(later))[0].sum(axis=0)
            if then.max() < 0 and then.sum() < now.sum() + constants.EVIDENCE:
                carry_promises(self.model, self.base)
                self.model, self.change, self._since = self.base, None, 0
            if self.change is None or (now < self._alarm.limits / 2).all():
                self.stale, self._sums, self._runs = False, 0 * self._sums, 0 * self._runs
        if self.change:
            self._correct()

    def _correct(self) -> None:
        if self._since < constants.CORRECTIONS[0]:  # so few odd users would mislead it
            self.change = self.change or Change()
            return
        model, self.change = self._corrector.corrected(self._last(self._since))
        carry_promises(self.model, model)
        self.model = model

    def _last(self, count: int) -> Users:
        return Users.join([*self._latest][-count:])

    def _positions(self) -> FloatArray:
        return np.concatenate([user.positions for user in [*self._latest][-constants.WITNESSES_AMONG :]])

    def _learn_from_sweeps(self) -> None:
        """While all is well, whole sweeps are new training samples, unless something stood in their way."""
        self._unlearned += 1
        if self._unlearned < constants.CORRECTIONS[-1] or self._sums.any():
            return
        users, self._unlearned = self._last(self._unlearned), 0
        assert users.measured is not None
        if (is_whole := (users.measured >= 0).all(axis=1) & ~np.array(self._weak)[-len(users) :]).any():
            self.base = self.model = Insides(self.base).taught(users[is_whole])
            self.__dict__.pop("_corrector", None)

    def state(self) -> tuple[dict[str, Any], Arrays]:
        """All but the two models. `restore` takes it back."""
        meta = {"stale": self.stale, "change": self.change and asdict(self.change)}
        arrays = {"sums": self._sums, "runs": self._runs, "evidence": np.reshape(self._evidence, (-1, SIGNS))}
        arrays["weak"] = np.array(self._weak, bool)
        arrays |= asdict(self._alarm) | (Users.join(self._latest).arrays() if self._latest else {})
        return meta | {"since": self._since, "unlearned": self._unlearned}, arrays

    def restore(self, model: SmoothProPABS, meta: dict[str, Any], arrays: Arrays) -> None:
        self.stale, self._since, self._unlearned = bool(meta["stale"]), int(meta["since"]), int(meta["unlearned"])
        if change := meta["change"]:
            self.model = model
            as_tuples = {key: tuple(value) for key, value in change.items() if isinstance(value, list)}
            self.change = Change(**change | as_tuples)
        self._alarm = Alarm(arrays["usual"].reshape(PROBES, SIGNS, -1), arrays["limits"].reshape(SIGNS))
        self._sums, self._runs = arrays["sums"].reshape(SIGNS), arrays["runs"].reshape(SIGNS)
        self._evidence.extend(arrays["evidence"].reshape(-1, SIGNS))
        self._weak.extend(arrays.get("weak", np.zeros(len(self._evidence), bool)).reshape(len(self._evidence)))
        if "positions" in arrays:
            measured = arrays["measured"].reshape(len(self._evidence), self.base.beams_.pairs)
            users = Users(arrays["positions"].reshape(-1, 3), None, arrays.get("orientation_deg"), measured)
            self._latest.extend(users[row : row + 1] for row in range(len(users)))


def first_alarm(model: SmoothProPABS, users: Users) -> int | None:
    """The first of these users at whom an `OnlineSelector` would turn stale. All have a position and a reading."""
    inside = Insides(model)
    alarm = Alarm.rehearsed(inside.prober)
    rings = (cumulative_sums(alarm.evidence(inside.prober, inside.placed(users))) > alarm.limits).any(axis=1)
    return int(rings.argmax()) if rings.any() else None
