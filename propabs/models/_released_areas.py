"""The training area of a model file that does not state it, as far as the arrays in it tell."""

from typing import Any

import numpy as np

from propabs._types import Arrays, FloatArray
from propabs.models._area import Area
from propabs.models._base import Selector

_DEVIATIONS = 2  # from the mean; an even spread of users ends at 1.7
_STEPS = 33  # along each side of a rectangle that stands for an area


def area_told_by(model: Selector, meta: dict[str, Any], state: Arrays) -> Area | None:
    if (positions := _positions(model, state)) is not None and len(positions) and np.isfinite(positions).all():
        return Area.of(positions[:, : model.dimensions_], max(int(meta["samples"]), 1))
    # A mast, or the centre of a projection, tells as much as one sample.
    if model.beams_.stations is not None:
        return Area.of(model.beams_.stations[:, :2], 1)
    return Area.of(np.zeros((1, 2)), 1) if model.projection_ else None


def _positions(model: Selector, state: Arrays) -> FloatArray | None:
    """Places that cover the training area [m]."""
    if "extent" in state:
        return _rectangle(*state["extent"].reshape(2, 3)[:, :2])
    if "levels_0" in state:
        low, high = np.transpose([state[name][[0, -1]] for name in ("levels_0", "levels_1")])
        return _rectangle(low, high + 1) * model.get_params()["bin_size"]
    if "cells" in state:
        return (state["cells"] + 0.5) * model.get_params()["bin_size"]
    for name in ("positions", "points"):
        if name in state:
            return state[name]
    # The rivals' first two features are the offsets from one of the masts.
    stations = model.beams_.stations
    origin = 0 if stations is None else np.unique(stations, axis=0)[0, :2]
    if "features" in state:
        return state["features"][:, :2] + origin
    if "threshold" in state:
        is_split = state["left"] != np.arange(len(state["left"]))
        cuts = [state["threshold"][is_split & (state["feature"] == axis)] for axis in range(2)]
        if all(map(len, cuts)):
            return _rectangle(*np.transpose([(each.min(), each.max()) for each in cuts])) + origin
    if "mean" in state:
        mean, reach = state["mean"][:2] + origin, _DEVIATIONS * state["spread"][:2]
        return _rectangle(mean - reach, mean + reach)
    return None


def _rectangle(low: FloatArray, high: FloatArray) -> FloatArray:
    return np.stack(np.meshgrid(*np.linspace(low, high, _STEPS).T), axis=-1).reshape(-1, 2)
