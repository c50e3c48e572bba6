"""Stage 14. Whether users' readings still look like those of the fit."""

from dataclasses import dataclass, replace

import numpy as np

from propabs._records import Users
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.models._power import weighted_quantiles
from propabs.models._ranking import top_k
from propabs.models._smooth import constants
from propabs.models._smooth.probes.posterior import Readings
from propabs.models._smooth.probes.prober import Prober
from propabs.models._smooth.probes.rehearsal import PROBES, Source, as_trained, only

SIGNS = 5  # of a change: the surprise; readings that are too high or too low; a floor that is too high or too low


@dataclass(frozen=True, eq=False)
class Alarm:
    """Page's cumulative sum for each sign of a change.

    Attributes:
        usual: The signs of training sweeps, each sorted; shape (`PROBES`, signs, n).
        limits: The sums at which it rings, shape (signs,).
    """

    usual: FloatArray
    limits: FloatArray

    @classmethod
    def rehearsed(cls, prober: Prober) -> "Alarm":
        """Independent users reach a sum of log(1 / rate) at most at that rate. But those of a drive are odd together,
        and the next odd drive may be worse than any so far. So a limit is also at least twice the most that the
        training drives reach, each judged without itself.
        """
        source = as_trained(prober.source)
        rows = np.flatnonzero(source.weight > 0.1 * source.weight.max())[-constants.STREAM_SWEEPS :]
        rows = rows[np.argsort(source.units[rows], kind="stable")]
        users, power = source.as_users(rows)
        searched = replace(users, measured=_searched(prober, source, users, power, rows))
        seen = [_signs(prober, source, searched, number + 1, rows)[0] for number in range(PROBES)]
        alarm = cls(np.sort(np.transpose(seen, (0, 2, 1))), np.full(SIGNS, np.log(SIGNS / constants.FALSE_ALARMS)))
        reached = cumulative_sums(_bets(alarm.rarity(seen[-1], np.full(len(rows), PROBES)))).max(axis=0)
        return replace(alarm, limits=np.maximum(alarm.limits, 2 * reached))

    def rarity(self, signs: FloatArray, readings: IntArray) -> FloatArray:
        """The share of training users with so many `readings` whose signs were as strong; shape (n, signs).

        The rarest tenth counts as an exponential tail, so that a change far beyond any odd drive is noticed sooner.
        """
        count, rarity = self.usual.shape[2], np.empty(signs.shape)
        for number in np.unique(readings):
            own = readings == number
            for sign, usual in enumerate(self.usual[min(number, PROBES) - 1]):
                tail, value = usual[-(count // 10) - 1 :], signs[own, sign]
                beyond = np.clip((value - tail[0]) / (np.mean(tail - tail[0]) + 0.03), 0, 10)  # no user rings alone
                rarity[own, sign] = max(len(tail), 1) / (1 + count) * np.exp(-beyond)
                rarity[own, sign] += np.maximum(count - len(tail) - usual.searchsorted(value), 0) / (1 + count)
        return rarity

    def evidence(self, prober: Prober, users: Users) -> FloatArray:
        """What each user adds to each sum; negative for a usual one. Each has a reading; they are in time order."""
        bets, is_weak = self.bets(prober, users)
        return excused(
            bets, np.array([was_passing(users.positions[:n], is_weak[:n]) for n in range(1, len(users) + 1)])
        )

    def bets(self, prober: Prober, users: Users) -> tuple[FloatArray, BoolArray]:
        """The same before blockers are excused; and whether each read its likeliest pair as if that were blocked."""
        assert users.measured is not None
        signs, is_weak = _signs(prober, prober.source, users, PROBES)
        return _bets(self.rarity(signs, (users.measured >= 0).sum(axis=1))), is_weak


def was_passing(positions: FloatArray, is_weak: BoolArray) -> bool:
    """Whether the last of these users was weak by itself. A change also weakens the latest users, or the nearest."""
    positions, is_weak = positions[-constants.WITNESSES_AMONG :], is_weak[-constants.WITNESSES_AMONG :]
    if not is_weak[-1] or is_weak.sum() == constants.WITNESSES_AMONG:
        return False
    distance, count = np.linalg.norm(positions - positions[-1], axis=1), constants.WITNESSES
    others = np.flatnonzero(~(distance <= constants.ONE_SHADOW_M))
    latest, nearest = others[-count:], others[np.argsort(distance[others])[:count]]
    return bool(max(is_weak[latest].sum(), is_weak[nearest].sum()) < count)


def excused(bets: FloatArray, is_passing: BoolArray) -> FloatArray:
    """A user behind a passing blocker raises no sum."""
    return np.where(is_passing[:, None], np.minimum(bets, 0), bets)


def cumulative_sums(evidence: FloatArray) -> FloatArray:
    """After each user. A sum that would fall below 0 stays there."""
    totals = np.cumsum(evidence, axis=0)
    return np.asarray(totals - np.minimum.accumulate(np.minimum(totals, 0), axis=0))


def _bets(rarity: FloatArray) -> FloatArray:
    """Equation 15. The log-likelihood ratio of a change that makes 3 users in 10 rare. Its mean ratio is 1 without."""
    return np.asarray(np.log(0.7 + 0.3 * 0.2 * rarity**-0.8))


def _signs(
    prober: Prober, source: Source, users: Users, probes: int, left_out: IntArray | None = None
) -> tuple[FloatArray, BoolArray]:
    """From so many of each user's probed pairs, the likeliest; shape (n, signs). And who is weak."""
    assert users.measured is not None
    signs, is_weak = np.empty((len(users), SIGNS)), np.empty(len(users), bool)
    for rows in prober.alike_users(users, probes):
        some, own, measured = users[rows], None if left_out is None else left_out[rows], users.measured[rows]
        if (measured >= 0).sum(axis=1).max() > probes:
            unread = source.lookalikes(some, np.zeros((len(rows), 0), np.int64), constants.LOST, own)
            measured = only(measured, top_k(np.where(measured >= 0, prober.unread_votes(unread), -1), probes))
        readings = Readings.of(measured, source.lowest_db)
        alike = source.lookalikes(some, readings.pairs, constants.LOST, own)
        clear = alike.weight * (alike.rows >= 0)
        low, median, high = weighted_quantiles(alike.expected_or_bound(), clear, np.array([0.25, 0.5, 0.75]))
        likeliest = np.arange(len(rows)), np.where(readings.is_current, median, -np.inf).argmax(axis=1)
        is_weak[rows] = (median - readings.level)[likeliest] > constants.BREAK_DB[0]
        excess = (readings.level - median) / (high - low + prober.scatter.reading_db)
        found, mean = prober.match(alike, readings), excess.mean(axis=1, where=readings.is_current)
        floor = found.mean(found.floor_db if source.road else found.peak_db)  # a town's readings show no floor
        signs[rows] = np.transpose([found.surprise(readings), mean, -mean, floor, -floor])
    return signs, is_weak


def _searched(prober: Prober, source: Source, users: Users, power: FloatArray, left_out: IntArray) -> FloatArray:
    """What a search would read of these training sweeps. It finds more that is odd than a list does."""
    measured = np.full(power.shape, np.nan)
    for rows in prober.alike_users(users, PROBES):
        for _ in range(min(PROBES + 1, source.num_pairs)):
            readings = Readings.of(measured[rows], source.lowest_db)
            alike = source.lookalikes(users[rows], readings.pairs, constants.LOST, left_out[rows])
            votes = prober.votes(alike, readings, prober.match(alike, readings), prober.margin_db)
            pair = np.where(measured[rows] >= 0, -1, votes).argmax(axis=1)
            measured[rows, pair] = np.fmax(power[rows, pair], 0)
    return measured
