"""Quantiles of weighted samples, for the selectors that predict power."""

import numpy as np

from propabs._types import FloatArray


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
