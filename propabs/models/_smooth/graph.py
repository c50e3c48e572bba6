"""The predictor's kernel as TensorFlow operations, for the SavedModel export."""

from collections.abc import Callable
from typing import Any

import numpy as np

from propabs.models._smooth.estimator import SmoothProPABS
from propabs.models._smooth.frame import NEAR_FIELD_M
from propabs.models._smooth.kernels import CUTOFF, NEGLIGIBLE_CLAIM, SERVED
from propabs.models._smooth.predictor import Predictor
from propabs.models._smooth.sight import STEPS_PER_BEAM
from propabs.models._smooth.sliding import SlidingPredictor


def smooth_graph(tf: Any, model: SmoothProPABS, k: int) -> Callable[[Any], tuple[Any, Any]]:
    predictor, pairs = model._predictor, model._num_pairs
    tables, by_pair = tf.constant(predictor.tables), tf.constant(predictor.tables.T)

    def answer(positions: Any) -> tuple[Any, Any]:
        height = positions[:, 2] if model._dimensions == 3 else 0 * positions[:, 0] + model._user_height
        points = tf.stack([positions[:, 0], positions[:, 1], height], axis=1)
        claims = _membership(tf, predictor, points)
        if isinstance(predictor, SlidingPredictor):
            scores = _slid(tf, predictor, points, claims @ tables + predictor.background)
            lists = tf.math.top_k(scores, k).indices
        else:
            scores, lists = _greedy(tf, predictor, tables, by_pair, points, claims, k)
        powered, spread = tf.cast(scores, tf.float64) ** predictor.blend.temper, predictor.blend.spread
        probabilities = (1 - spread) * powered / tf.reduce_sum(powered, axis=1, keepdims=True) + spread / pairs
        return probabilities, lists

    return answer


def _greedy(
    tf: Any, predictor: Predictor, tables: Any, by_pair: Any, points: Any, claims: Any, k: int
) -> tuple[Any, Any]:
    """The scores before any pair is listed, and the lists."""
    pairs = predictor.num_pairs
    sight, tilt = _line_of_sight(tf, predictor, points)
    sight_claim = claims @ predictor.sight_shares[:, None]
    unlisted, lists, scores = 1.0, [], []
    for _ in range(k):
        scores.append(tf.maximum((claims @ tables + predictor.background) * tilt + sight_claim * sight, 1e-12))
        best = tf.math.top_k(scores[-1] * unlisted).indices[:, 0]
        lists.append(best)
        unlisted *= 1 - tf.one_hot(best, pairs)
        sight_claim *= 1 - SERVED * tf.reduce_sum(sight * tf.one_hot(best, pairs), axis=1, keepdims=True)
        settled = claims * SERVED * tf.gather(by_pair, best)
        claims -= tf.where(settled > NEGLIGIBLE_CLAIM, settled, 0.0)
    return scores[0], tf.stack(lists, 1)


def _membership(tf: Any, predictor: Predictor, points: Any) -> Any:
    frame, gates = predictor.frame, predictor.gates
    x, y, z = tf.unstack(points - frame.origin, 3, axis=1)
    if frame.polar:
        x, y = tf.atan2(y, x), tf.math.log(tf.sqrt(x * x + y * y) + NEAR_FIELD_M)
    place = tf.cast(tf.stack([x, y, z], axis=1) @ frame.axes.T, tf.float32)
    a, b, c = (place[:, axis, None] - gates[axis] for axis in range(3))
    if frame.polar:
        a -= frame.period * tf.floor(a / frame.period + 0.5)
    square = a * (a * gates[3] + b * gates[6] + c * gates[7]) + b * (b * gates[4] + c * gates[8]) + c * c * gates[5]
    roots = gates[9] / (1 + square)
    claims = tf.maximum((roots / tf.reduce_max(roots, axis=1, keepdims=True)) ** 3 - CUTOFF, 0)
    return claims / tf.reduce_sum(claims, axis=1, keepdims=True)


def _line_of_sight(tf: Any, predictor: Predictor, points: Any) -> tuple[Any, Any]:
    """Its soft label, and the tilt."""
    if predictor.sizes.max() == 1:
        return 0.0, 1.0
    offsets = points - predictor.geometry[4, :3]
    directions = offsets / (tf.norm(offsets, axis=1, keepdims=True) + 1e-9)
    beams, products = np.indices(predictor.sizes.tolist()).reshape(4, -1), 1.0
    for axis, row in enumerate(predictor.geometry[5:]):
        steps = int(predictor.sizes[axis]) * STEPS_PER_BEAM
        step = tf.cast(tf.floor((tf.reduce_sum(directions * row[:3], axis=1) + row[3]) * steps + 0.5), tf.int64) % steps
        products *= tf.gather(tf.gather(predictor.patterns[:, axis], step, axis=1), beams[axis], axis=2)
    return tuple(tf.unstack(products, 2))


def _slid(tf: Any, predictor: SlidingPredictor, points: Any, relative: Any) -> Any:
    slide, (east, north) = predictor.slide, predictor.slide.heading
    x, y = tf.unstack(points[:, :2] - slide.origin, 2, axis=1)
    bearing = tf.atan2(y * east - x * north, x * east + y * north) if slide.polar else x * east + y * north
    bearing = tf.clip_by_value(bearing, *slide.span)[:, None]
    shift = tf.clip_by_value(sum(bearing**n * c for n, c in enumerate(slide.trend)), 0, len(slide.favour) - 1)
    entries = tf.range(predictor.num_pairs) + predictor.num_pairs - tf.cast(shift, tf.int32) * predictor.rx_beams
    upper, lower = (tf.gather(relative, entries - back, batch_dims=1) for back in (0, predictor.rx_beams))
    return (upper + tf.cast(shift % 1, tf.float32) * (lower - upper)) * predictor.favour
