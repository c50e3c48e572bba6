"""What the selectors that predict power share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from propabs._checks import check_number
from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._base import Selector
from propabs.models._ranking import chunks

_SWEEPS = 256  # about as many as a quantile is taken over


class PredictsPower(Selector):
    @property
    @abstractmethod
    def can_predict_power(self) -> bool:
        """Whether it holds the powers that `predict_power` needs."""

    def predict_power(
        self,
        positions: Any,
        *,
        orientation_deg: Any = None,
        measured: Any = None,
        quantile: float = 0.5,
        context: Any = None,
    ) -> FloatArray:
        """What each pair would read, in the linear unit of the training data; shape (n, pairs).

        Args:
            measured: As in `predict_proba`. A probed pair gets its reading.
            quantile: The chance that a pair reads less than this. 0.1 and 0.9 bound an 80% interval.
        """
        check_number("quantile", quantile, above=0, below=1)
        users = self._users(positions, orientation_deg, measured, context)
        pairs = np.broadcast_to(np.arange(self.beams_.pairs), (len(users), self.beams_.pairs))
        power = self._power(users, pairs, np.array([quantile], float))[0]
        return power if users.measured is None else np.where(users.measured >= 0, users.measured, power)

    def _power(self, users: Users, pairs: IntArray, quantiles: FloatArray) -> FloatArray:
        if not self.can_predict_power:
            raise PropabsError("This model holds no powers to predict from. Fit it again, with power.")
        power = np.empty((len(quantiles), *pairs.shape))
        for rows in chunks(len(users), _SWEEPS * pairs.shape[1]):
            power[:, rows] = 10 ** (self._power_db(users[rows], np.ascontiguousarray(pairs[rows]), quantiles) / 10)
        return power

    @abstractmethod
    def _power_db(self, users: Users, pairs: IntArray, quantiles: FloatArray) -> FloatArray:
        """At each user's `pairs`, shape (n, m); of shape (quantiles, n, m)."""


def power_at(model: PredictsPower, users: Users, pairs: IntArray, quantiles: FloatArray) -> FloatArray:
    """`predict_power` at these pairs alone, which takes far less time; shape (quantiles, n, m)."""
    return model._power(users.hand_to(model._users), pairs, quantiles)  # noqa: SLF001


def weighted_quantiles(values: FloatArray, weight: FloatArray, quantiles: FloatArray) -> FloatArray:
    """From `values` of shape (n, samples, pairs) and weights of shape (n, samples), to shape (quantiles, n, pairs).

    Each sample stands at the middle of its weight, and quantiles between two are interpolated.
    """
    values = np.ascontiguousarray(values.transpose(0, 2, 1))
    order = np.argsort(values, axis=2)
    shares = np.take_along_axis((weight / weight.sum(axis=1, keepdims=True))[:, None], order, axis=2)
    middles, found = np.cumsum(shares, axis=2) - shares / 2, []
    for quantile in quantiles:
        above = (middles < quantile).sum(axis=2, keepdims=True)
        ends = np.concatenate([above - 1, above], axis=2).clip(0, order.shape[2] - 1)
        start, stop = np.take_along_axis(middles, ends, axis=2).transpose(2, 0, 1)
        low, high = np.take_along_axis(values, np.take_along_axis(order, ends, axis=2), axis=2).transpose(2, 0, 1)
        found.append(low + (high - low) * np.clip((quantile - start) / (stop - start + 1e-12), 0, 1))
    return np.array(found)
