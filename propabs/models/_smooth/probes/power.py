"""Stage 13. Each pair's power, as a quantile over the lookalikes."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._power import weighted_quantiles
from propabs.models._smooth import constants
from propabs.models._smooth.probes.index import SweepIndex
from propabs.models._smooth.probes.posterior import Lookalikes
from propabs.models._smooth.probes.prober import Prober
from propabs.models._smooth.probes.rehearsal import as_trained, likeliest, typical_rows
from propabs.models._smooth.trend import Trend

_USUAL = np.array([0.1, 0.5, 0.9])


class PowerPredictor:
    """A rehearsal finds by how much their spread must be widened for the likeliest pair's 80% interval to hold 80%.

    Attributes:
        direct_db: What each sweep read on its own direct pair, where the `trend` is one station's grid; else None.
    """

    def __init__(self, prober: Prober, trend: Trend) -> None:
        self._prober, self._trend, self.widening, source = prober, trend, 1.5, as_trained(prober.source)
        self.direct_db = None
        if isinstance(source, SweepIndex) and not source.road and trend.is_one_grid:
            self.direct_db = source.tables.levels[np.arange(len(source)), self._direct(source.positions)[:, 0]]
        if len(source) < 2 * constants.FOLDS:
            return
        rows = typical_rows(source, constants.VALIDATED)
        users, power = source.as_users(rows)
        first = likeliest(source, users, rows)[:, :1]
        truth = 10 * np.log10(np.take_along_axis(power, first, axis=1))
        alike = self._along_sight(source.lookalikes(users, first, constants.LOST, rows), users, first)
        low, median, high = self._quantiles(alike, self._sharpened(alike), _USUAL)
        reach = np.hypot(np.where(truth > median, high, low) - median, self._least_reach(_USUAL[-1]))
        if np.isfinite(needed := np.abs(truth - median) / reach).any():
            self.widening = float(np.nanquantile(needed, _USUAL[-1] - _USUAL[0]))

    def predict(self, users: Users, pairs: IntArray, quantiles: FloatArray) -> FloatArray:
        """[dB] at each user's `pairs`; shape (quantiles, n, m)."""
        source, levels = self._prober.source, np.empty((len(quantiles), *pairs.shape))
        measured = np.full((len(users), 1), np.nan) if users.measured is None else users.measured
        for rows, readings in self._prober.parts(replace(users, measured=measured), pairs.shape[1]):
            alike = source.lookalikes(users[rows], pairs[rows], constants.LOST)
            as_read, alike = alike, self._along_sight(alike, users[rows], pairs[rows])
            weight = self._sharpened(alike) * self._say_of_regions(users[rows], alike)
            if (is_read := readings.trust.any(axis=1, keepdims=True)).any():
                found = self._prober.match(source.lookalikes(users[rows], readings.pairs, constants.LOST), readings)
                alike = alike._replace(expected=np.where(np.expand_dims(is_read, 2), as_read.expected, alike.expected))
                alike, weight = alike.moved(found.floor_db, found.level_db), np.where(is_read, found.weight, weight)
            median, *asked = self._quantiles(alike, weight, np.append(0.5, quantiles))
            for place, quantile in enumerate(quantiles):
                reach = np.sign(quantile - 0.5) * np.hypot(asked[place] - median, self._least_reach(quantile))
                levels[place, rows] = median + self.widening * reach
        return levels

    def _direct(self, positions: FloatArray) -> IntArray:
        return np.asarray(np.nan_to_num(self._trend.anchors(positions)[0], nan=-1), np.int64)

    def _along_sight(self, alike: Lookalikes, users: Users, pairs: IntArray) -> Lookalikes:
        """A neighbour's line of sight may fall on another pair than the user's. The stronger of the two counts."""
        if self.direct_db is None:
            return alike
        direct = np.where(
            (pairs == self._direct(users.positions))[:, None], self.direct_db[alike.origins(), None], np.nan
        )
        return alike._replace(expected=np.fmax(alike.expected, direct))

    def _sharpened(self, alike: Lookalikes) -> FloatArray:
        """A search needs many lookalikes, and a power the few nearest. A road's pattern fills in for sparse ones."""
        source = self._prober.source
        is_sweep, weight = alike.rows < len(source), alike.weight.astype(float) * (alike.rows >= 0)
        sweeps = (weight * is_sweep) ** (2 if source.road else 3)  # street corners are sharper than a road's ripples
        return np.where(is_sweep, sweeps / sweeps.sum(axis=1)[:, None], weight * constants.LOOKALIKES / len(source))

    def _say_of_regions(self, users: Users, alike: Lookalikes) -> FloatArray | float:
        """As in equation 14, half as strongly: a sweep counts the more, the likelier the regions find its best pair."""
        if np.isnan(users.positions).any() or self.direct_db is not None:  # the line of sight has had its say
            return 1.0
        slack, prior = constants.VOTE_SLACK, self._prober.prior(users)
        ratio = (prior + slack) / (self._prober.unread_votes(alike) + slack)
        return np.take_along_axis(ratio, alike.pairs[..., 0], axis=1) ** (self._prober.source.rules.prior_pull / 2)

    def _quantiles(self, alike: Lookalikes, weight: FloatArray, quantiles: FloatArray) -> FloatArray:
        return weighted_quantiles(alike.expected_or_bound(), weight, quantiles)

    def _least_reach(self, quantile: float) -> float:
        """A user scatters even about a sweep that it truly resembles [dB]."""
        return abs(NormalDist().inv_cdf(quantile)) * self._prober.scatter.reading_db / 2
