"""How the rivals predict power: as a quantile over the training sweeps that they take to be like the user's."""

from abc import abstractmethod

import numpy as np

from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._baselines.rival import Rival
from propabs.models._inputs import Samples
from propabs.models._power import PredictsPower, weighted_quantiles

_LEAST_SCATTER_DB = 0.1  # keeps a sweep that matches the readings exactly from taking all the weight


class PowerRival(PredictsPower, Rival):
    """The like sweeps are found by the position alone."""

    @property
    def can_predict_power(self) -> bool:
        return self.__sklearn_is_fitted__() and "power_db" in self._arrays

    def _fit(self, samples: Samples) -> None:
        super()._fit(samples)
        if samples.power is not None and (samples.power > 0).any():
            heard = np.where(samples.power > 0, samples.power, np.nan)
            weakest = np.fmin(np.fmin.reduce(heard, axis=1, keepdims=True), np.nanmax(heard))
            levels = 10 * np.log10(np.fmax(heard, weakest))
            peak = levels.max(axis=1, keepdims=True)  # apart, so that half precision is enough
            kept = {"power_db": (levels - peak).astype(np.float16), "power_peak": peak}
            self._arrays = self._arrays | kept | {"power_positions": samples.positions}

    def _restore(self, state: Arrays) -> None:
        super()._restore(state)
        self.__dict__.pop("_alike_index", None)

    def _power_db(self, users: Users, pairs: IntArray, quantiles: FloatArray) -> FloatArray:
        index, weight = self._alike(users.positions)

        def levels(asked: IntArray) -> FloatArray:
            return np.asarray(
                self._arrays["power_db"][index[..., None], asked[:, None]] + self._arrays["power_peak"][index]
            )

        found = levels(pairs)
        if users.measured is not None and "readings" in self.inputs_used() and (probed := users.measured > 0).any():
            # Each sweep moves to the user's level, and counts the more the better it then matches.
            asked = np.argsort(~probed, axis=1, kind="stable")[:, : probed.sum(axis=1).max()]
            counts = np.take_along_axis(probed, asked, axis=1)[:, None]
            read = 10 * np.log10(np.where(counts, np.take_along_axis(users.measured, asked, axis=1)[:, None], 1))
            misses = (read - levels(asked)) * counts
            offset = misses.sum(axis=2, keepdims=True) / (counts.sum(axis=2, keepdims=True) + 1)
            squares = ((misses - offset * counts) ** 2).sum(axis=2)
            weight = weight / (squares + squares.min(axis=1, keepdims=True) + _LEAST_SCATTER_DB**2) ** 2
            found = found + offset
        return weighted_quantiles(found, weight, quantiles)

    @abstractmethod
    def _alike(self, positions: FloatArray) -> tuple[IntArray, FloatArray]:
        """Training sweeps and their weights, each of shape (n, sweeps)."""
