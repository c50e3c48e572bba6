"""Stage 14. Whether users' readings still look like those of the fit."""

from dataclasses import dataclass, replace

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._power import weighted_quantiles
from propabs.models._ranking import top_k
from propabs.models._smooth import constants
from propabs.models._smooth.probes.posterior import Readings
from propabs.models._smooth.probes.prober import Prober
from propabs.models._smooth.probes.rehearsal import PROBES, Source, as_trained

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
        seen = _signs(prober, source, replace(users, measured=_searched(prober, source, users, power, rows)), rows)
        alarm = cls(np.sort(seen.transpose(1, 2, 0)), np.full(SIGNS, np.log(SIGNS / constants.FALSE_ALARMS)))
        reached = cumulative_sums(_bets(alarm.rarity(seen[:, -1], np.full(len(rows), PROBES)))).max(axis=0)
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

    def rarity_of(self, prober: Prober, users: Users) -> FloatArray:
        """For users who each have a reading."""
        assert users.measured is not None
        return self.rarity(_signs(prober, prober.source, users, None)[:, -1], (users.measured >= 0).sum(axis=1))

    def evidence(self, prober: Prober, users: Users) -> FloatArray:
        """What each user adds to each sum; negative for a usual one."""
        return _bets(self.rarity_of(prober, users))


def cumulative_sums(evidence: FloatArray) -> FloatArray:
    """After each user. A sum that would fall below 0 stays there."""
    totals = np.cumsum(evidence, axis=0)
    return np.asarray(totals - np.minimum.accumulate(np.minimum(totals, 0), axis=0))


def _bets(rarity: FloatArray) -> FloatArray:
    """Equation 15. The log-likelihood ratio of a change that makes 3 users in 10 rare. Its mean ratio is 1 without."""
    return np.asarray(np.log(0.7 + 0.3 * 0.2 * rarity**-0.8))


def _signs(prober: Prober, source: Source, users: Users, left_out: IntArray | None) -> FloatArray:
    """From the likeliest one, two, ... of each user's probed pairs; shape (n, `PROBES`, signs)."""
    assert users.measured is not None
    signs, most = np.empty((len(users), PROBES, SIGNS)), min(PROBES, source.num_pairs)
    for rows, _ in prober.parts(replace(users, measured=np.full((len(users), 1), np.nan))):
        some, own, measured = users[rows], None if left_out is None else left_out[rows], users.measured[rows]
        votes = prober.unread_votes(source.lookalikes(some, np.zeros((len(rows), 0), np.int64), constants.LOST, own))
        pairs = top_k(np.where(measured >= 0, votes, -1), most)
        alike, read = source.lookalikes(some, pairs, constants.LOST, own), np.take_along_axis(measured, pairs, axis=1)
        level = np.where(read > 0, 10 * np.log10(np.fmax(read, 1e-300)), source.lowest_db).astype(np.float32)
        expected = np.where(np.isnan(alike.expected), alike.bound[..., None], alike.expected)
        low, median, high = weighted_quantiles(expected, alike.weight, np.array([0.25, 0.5, 0.75]))
        excess = (level - median) / (high - low + prober.scatter.reading_db)
        for number in range(PROBES):
            counts = (read >= 0) & (np.arange(most) <= number)
            readings = Readings(pairs, level, counts.astype(np.float32), counts)
            found, mean = prober.match(alike, readings), excess.mean(axis=1, where=counts)
            floor = found.mean(found.floor_db if source.road else found.peak_db)  # a town's readings show no floor
            signs[rows, number] = np.transpose([found.surprise(readings), mean, -mean, floor, -floor])
    return signs


def _searched(prober: Prober, source: Source, users: Users, power: FloatArray, left_out: IntArray) -> FloatArray:
    """What a search would read of these training sweeps. It finds more that is odd than a list does."""
    measured = np.full(power.shape, np.nan)
    for rows, _ in prober.parts(replace(users, measured=measured[:, :1]), PROBES):
        for _ in range(min(PROBES + 1, source.num_pairs)):
            readings = Readings.of(measured[rows], source.lowest_db)
            alike = source.lookalikes(users[rows], readings.pairs, constants.LOST, left_out[rows])
            votes = prober.votes(alike, readings, prober.match(alike, readings))
            pair = np.where(measured[rows] >= 0, -1, votes).argmax(axis=1)
            measured[rows, pair] = np.fmax(power[rows, pair], 0)
    return measured
