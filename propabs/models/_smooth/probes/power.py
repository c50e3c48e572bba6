"""Stage 13. Each pair's power, as a quantile over the lookalikes."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._quantiles import weighted_quantiles
from propabs.models._smooth import constants
from propabs.models._smooth.probes.posterior import Lookalikes
from propabs.models._smooth.probes.prober import Prober
from propabs.models._smooth.probes.rehearsal import as_trained, likeliest, typical_rows

_USUAL = np.array([0.1, 0.5, 0.9])


class PowerPredictor:
    """A search needs many lookalikes, and a power the few nearest. A rehearsal finds how sharply to weigh them, and
    by how much their spread must be widened for the 80% interval of the likeliest pair to hold 80%.
    """

    def __init__(self, prober: Prober) -> None:
        self._prober, self._sharpness, self._widening, source = prober, 1.0, 1.5, as_trained(prober.source)
        if len(source) < 2 * constants.FOLDS:
            return
        rows = typical_rows(source, constants.WITHOUT_POSITION)
        users, power = source.as_users(rows)
        first = likeliest(source, users, rows)[:, :1]
        truth = 10 * np.log10(np.take_along_axis(power, first, axis=1))
        alike = source.lookalikes(users, first, constants.LOST, rows)
        tried = {each: self._quantiles(alike, self._sharpened(alike, each), _USUAL) for each in (1.0, 2.0, 3.0, 5.0)}
        self._sharpness = min(tried, key=lambda each: np.abs(truth - tried[each][1])[np.isfinite(truth)].sum())
        low, median, high = tried[self._sharpness]
        reach = np.hypot(np.where(truth > median, high, low) - median, self._least_reach(_USUAL[-1]))
        if np.isfinite(needed := np.abs(truth - median) / reach).any():
            self._widening = float(np.nanquantile(needed, _USUAL[-1] - _USUAL[0]))

    def predict(self, users: Users, quantile: float) -> FloatArray:
        """Linear, shape (n, pairs). A probed pair has its reading."""
        pairs = self._prober.source.num_pairs
        measured = np.full((len(users), pairs), np.nan) if users.measured is None else users.measured
        power = np.empty(measured.shape)
        for rows, alike, weight in self._weighed(replace(users, measured=measured)):
            median, asked = self._quantiles(alike, weight, np.array([0.5, quantile]))
            reach = np.sign(quantile - 0.5) * np.hypot(asked - median, self._least_reach(quantile))
            power[rows] = 10 ** ((median + self._widening * reach) / 10)
        return np.where(measured >= 0, measured, power)

    def _weighed(self, users: Users) -> Iterator[tuple[IntArray, Lookalikes, FloatArray]]:
        source = self._prober.source
        for rows, readings in self._prober.parts(users, source.num_pairs):
            alike = source.lookalikes(users[rows], np.tile(np.arange(source.num_pairs), (len(rows), 1)), constants.LOST)
            weight = self._sharpened(alike, self._sharpness)
            if readings.trust.any():
                read = source.lookalikes(users[rows], readings.pairs, constants.LOST)
                found, is_read = self._prober.match(read, readings), readings.trust.any(axis=1, keepdims=True)
                alike, weight = alike.moved(found.floor_db, found.level_db), np.where(is_read, found.weight, weight)
            yield rows, alike, weight

    def _sharpened(self, alike: Lookalikes, sharpness: float) -> FloatArray:
        """A road's pattern keeps its weights, and as much of the whole as the sweeps cannot cover."""
        source = self._prober.source
        is_sweep, weight = alike.rows < len(source), alike.weight.astype(float)
        sweeps = (weight * is_sweep) ** sharpness
        return np.where(
            is_sweep, sweeps / sweeps.sum(axis=1, keepdims=True), weight * constants.LOOKALIKES / len(source)
        )

    def _quantiles(self, alike: Lookalikes, weight: FloatArray, quantiles: FloatArray) -> FloatArray:
        """A pair that a log left out counts as its sweep's weakest."""
        levels = np.where(np.isnan(alike.expected), alike.bound[..., None], alike.expected)
        return weighted_quantiles(levels, weight, quantiles)

    def _least_reach(self, quantile: float) -> float:
        """A user scatters even about a sweep that it truly resembles [dB]."""
        return abs(NormalDist().inv_cdf(quantile)) * self._prober.scatter.reading_db / 2
