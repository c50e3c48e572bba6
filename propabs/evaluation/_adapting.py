"""Another day: a fitted selector serves users, and learns from the probes that it makes for them."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from propabs._progress import progress, quiet
from propabs._records import Users
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.datasets import BeamDataset, joined, rows_of, with_users
from propabs.evaluation._protocols.procedure import NO_PROBE, Probes, Procedure
from propabs.models import CORRECTIONS, Adapted, OnlineSelector, SmoothProPABS, adapt, audit, carry_promises

_CANDIDATES = 512  # the nearest old sweeps, among which a user's is sought: on a road, some 15 beams to either side
_OLD_SHARE = 0.25  # old sweeps in a refit, for each new user


class Learner(Protocol):
    @property
    def prober(self) -> Adapted:
        """What chooses the probes while it learns."""

    @property
    def selector(self) -> Adapted:
        """The selector as learned so far."""

    def batch(self) -> int:
        """How many users it serves before it can change."""

    def observe(self, users: Users) -> None: ...


def learner_of(selector: Adapted, data: BeamDataset, train: IntArray, has_promise: bool) -> Learner:
    """`selector` has been fitted on the rows `train`."""
    if isinstance(selector.estimator, SmoothProPABS):
        return _Observer(adapt(OnlineSelector(selector.estimator), data.beam_pairs), data)
    if selector.can.observe:
        return _Observer(selector, data)
    return _Refitted(selector, rows_of(data, np.sort(train)), not (has_promise and stays_frozen(selector)))


def stays_frozen(selector: Adapted) -> bool:
    """Whether it cannot learn while it keeps a promise: a refit would end one that cannot be carried over."""
    return not (selector.can.save or selector.can.observe)


def serve(learner: Learner, procedure: Procedure, users: Users, readings: FloatArray, sweep_every: int = 0) -> Probes:
    """In their order. With `sweep_every`, each gets the probes of the guarantee, and every such user a whole sweep."""
    parts, start = [], 0
    with progress("Serving users", len(users)) as show:
        while start < len(users):
            rows = slice(
                start, start + min(learner.batch(), sweep_every - start % sweep_every if sweep_every else 1000)
            )
            play = procedure.play_to_promise if sweep_every else procedure.play
            with quiet():
                probes = play(learner.selector if sweep_every else learner.prober, users[rows], readings[rows])
            probed = _mask(probes.pairs, readings.shape[1])
            start += len(probes)
            probed[-1] |= bool(sweep_every) and start % sweep_every == 0
            learner.observe(replace(users[rows], measured=np.where(probed, readings[rows], np.nan)))
            parts.append(probes)
            show(start)
    return Probes.join([_padded(part, max(each.pairs.shape[1] for each in parts)) for part in parts])


class _Observer:
    """One that has `observe`."""

    def __init__(self, observer: Adapted, data: BeamDataset) -> None:
        self.prober, self._beams = observer, data.beam_pairs

    @property
    def selector(self) -> Adapted:
        is_ours = isinstance(self.prober.estimator, OnlineSelector)
        return adapt(self.prober.estimator.model_, self._beams) if is_ours else self.prober

    def batch(self) -> int:
        return 1

    def observe(self, users: Users) -> None:
        self.prober.observe_readings(users)


class _Refitted:
    """The simplest way to adapt any selector. Each user stands in for the old sweep nearby that best matches its
    readings, apart from a level. The selector is fitted again on those, and on some old sweeps at today's level, as
    often as an `OnlineSelector` corrects its model.
    """

    def __init__(self, selector: Adapted, old: BeamDataset, may_refit: bool) -> None:
        assert old.power is not None
        self.prober = self.selector = selector
        self._may_refit = may_refit
        self._old, self._tree, self._served = old, KDTree(old.positions), list[Users]()
        self._levels = 10 * np.log10(np.fmax(old.power, np.nanmin(old.power[old.power > 0])))

    def batch(self) -> int:
        count = sum(map(len, self._served))
        return next((refit - count for refit in CORRECTIONS if refit > count), CORRECTIONS[-1])

    def observe(self, users: Users) -> None:
        assert users.measured is not None
        if self.selector.can.save and (users.measured[-1] >= 0).all():
            audit(self.selector.estimator, replace(users[-1:], measured=None), users.measured[-1:])
        self._served.append(users)
        if self._may_refit and sum(map(len, self._served)) in CORRECTIONS:
            data, fresh = self._today(Users.join(self._served)), self.selector.fresh()
            fresh.fit(data, np.arange(len(data)))
            if fresh.can.save:
                carry_promises(self.selector.estimator, fresh.estimator)
            self.prober = self.selector = fresh

    def _today(self, users: Users) -> BeamDataset:
        assert users.measured is not None and self._old.power is not None
        read = 10 * np.log10(np.maximum(users.measured, 1e-300))
        near = self._tree.query(users.positions, range(1, min(_CANDIDATES, len(self._old)) + 1))[1]
        level = np.median(np.nanmax(read, axis=1) - np.median(self._levels.max(axis=1)[near[:, :16]], axis=1))
        rows, offsets = list[int](), list[float]()
        for own, candidates in zip(read, near, strict=True):
            misses = own[probed := ~np.isnan(own)] - level - self._levels[np.ix_(candidates, probed)]
            offset = misses.sum(axis=1) / (probed.sum() + 0.1)  # a user's own level is held a little to the day's
            best = (((misses - offset[:, None]) ** 2).sum(axis=1) + 0.1 * offset**2).argmin()
            rows, offsets = [*rows, candidates[best]], [*offsets, level + offset[best]]
        power = np.where(users.measured >= 0, users.measured, self._old.power[rows] * 10 ** (np.c_[offsets] / 10))
        new = replace(rows_of(self._old, np.array(rows)), power=power, beams=np.nanargmax(power, axis=1))
        old = rows_of(self._old, np.linspace(0, len(self._old) - 1, int(_OLD_SHARE * CORRECTIONS[-2])).astype(int))
        assert old.power is not None
        new = with_users(new, replace(users, measured=None, groups=None))
        return joined(replace(old, power=old.power * 10 ** (level / 10)), replace(new, groups=None))


def _mask(pairs: IntArray, num_pairs: int) -> BoolArray:
    probed = np.zeros((len(pairs), num_pairs + 1), bool)
    np.put_along_axis(probed, np.where(pairs == NO_PROBE, num_pairs, pairs), True, axis=1)
    return probed[:, :-1]


def _padded(probes: Probes, width: int) -> Probes:
    more = (0, 0), (0, width - probes.pairs.shape[1])
    chosen = None if probes.chosen is None else np.pad(probes.chosen, more, "edge")
    return Probes(np.pad(probes.pairs, more, constant_values=NO_PROBE), np.pad(probes.round, more), chosen)
