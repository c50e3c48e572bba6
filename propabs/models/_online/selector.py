"""Learning from the probes alone."""

import copy
from collections import deque
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr
from threadpoolctl import ThreadpoolController

from propabs._checks import check_integer, check_num_beams
from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray, as_real
from propabs.models import SmoothProPABS
from propabs.models._inputs import check_pairs, check_positions, check_power
from propabs.models._online.layout import BeamKernel
from propabs.models._online.posterior import Posterior

_MEMORY = 2000  # users whose probes are kept
_LOCAL_PROBES = 160
_MOST_PROBES = 32  # of one user that are kept, the strongest
_RANGE = 1e4  # a probe further below its user's best counts as this far
_FLOOR = 0.2  # this quantile of the nearby probes is added to each, so that fades and noise say little
_BATCH = 20
_KERNEL_USERS = 200  # enough to tell the beams' layout
_CLEARLY_BETTER = 1 / 3  # of the spread of a user's powers: 3 dB for a DFT codebook
_OPTIMISM = 1.2
_LENGTH = 1.5
# The model's share of a list, and the prior mean, in units of the kernel's spread, for each e-fold of its probability.
_DOUBTING, _TRUSTING = (0.25, 0.08), (0.75, 0.3)
_DOUBT = 0.2  # a model from full sweeps is trusted while exploring beats it by 3 dB for fewer users than this share
_SURPRISE_USERS = 40


class OnlineSelector:
    """Suggests pairs to probe, and learns from their powers alone.

    Args:
        model: A `SmoothProPABS`, fitted or not; it is copied. Without one, the other arguments make it.
        half_life: After how many further users a user's probes count half. None never forgets.

    Attributes:
        model_: The selector as learned so far. It is fitted once 20 users have been observed, and can be saved.
    """

    def __init__(
        self,
        model: SmoothProPABS | None = None,
        *,
        num_beams: tuple[int, int] | None = None,
        bs_position: Sequence[float] | None = None,
        half_life: float | None = None,
        random_state: int | None = None,
    ) -> None:
        if model is None:
            model = SmoothProPABS(
                num_beams=num_beams or (64, 4), bs_position=bs_position, half_life=half_life, random_state=random_state
            )
        elif any(setting is not None for setting in (num_beams, bs_position, half_life, random_state)):
            raise PropabsError("Give either a model or its settings. To change one, use model.set_params(...) first.")
        if not isinstance(model, SmoothProPABS):
            raise PropabsError(
                f"Learning from probes needs SmoothProPABS (propabs_smooth), not {type(model).__name__}."
            )
        model.check_can_fit()
        shape = check_num_beams(model.num_beams)
        if max(shape) > 4096:
            raise PropabsError("Learning from probes takes at most 4,096 beams at each end. Use a smaller codebook.")
        self.model_, self._num_pairs = copy.deepcopy(model), shape[0] * shape[1]
        self._kernel = BeamKernel.before_any_probe(shape)
        self._knows_sweeps, self._surprise = model.__sklearn_is_fitted__(), 0.0
        self._rng = np.random.default_rng(model.random_state)
        self._places = np.empty((0, 2))
        self._probes: deque[tuple[IntArray, FloatArray]] = deque(maxlen=_MEMORY)
        self._pending: list[tuple[FloatArray, FloatArray, float]] = []

    def suggest(self, position: Any, k: int) -> IntArray:
        """`k` distinct pairs to probe for the user at `position` [m]: the model's best, then the most promising."""
        check_integer("k", k, at_most=self._num_pairs)
        point = _one_position(position)
        with _blas().limit(limits=1):
            return np.array(self._posterior(point).optimistic_list(self._head(point, k), int(k), _OPTIMISM))

    @property
    def _trusts_model(self) -> bool:
        return self._knows_sweeps and self._surprise < _DOUBT

    def _head(self, point: FloatArray, k: int) -> list[int]:
        """The part of a list that the model fills. A single probe must explore, unless the model is trusted."""
        if not self._trusts_model and not (self.model_.__sklearn_is_fitted__() and k > 1):
            return []
        share = (_TRUSTING if self._trusts_model else _DOUBTING)[0]
        return self.model_.rank_beams(point, max(1, int(share * k)))[0].tolist()

    def observe(self, position: Any, beams: Any, power: Any) -> None:
        """Learn from one user: the probed pairs' indices, and their linear powers, in one unit for all users."""
        point = _one_position(position)
        pairs = check_pairs(beams, as_real(beams, "beams").size, self._num_pairs)
        measured = np.nan_to_num(check_power(power, pairs.shape).astype(float))  # too weak to be read
        if not len(pairs) or len(set(pairs.tolist())) < len(pairs):
            raise PropabsError("beams must list the probed pairs, each once.")
        if self.model_.__sklearn_is_fitted__():
            self.model_.predict(point)  # refuses a position without the height that the model needs
        if not measured.any():
            return
        relative = measured / measured.max()
        if self._knows_sweeps and (head := np.isin(pairs, self._head(point, len(pairs)))).any():
            self._surprise += ((relative[head].max() < 0.5) - self._surprise) / _SURPRISE_USERS
        kept = np.argsort(-relative, kind="stable")[:_MOST_PROBES]
        self._places = np.vstack([self._places, self._coordinates(point)])[-_MEMORY:]
        self._probes.append((pairs[kept], np.maximum(measured[kept], measured.max() / _RANGE)))
        with _blas().limit(limits=1):
            posterior = self._posterior(point)
        # The best probe is taken for the best pair only as far as no unprobed pair is likely to beat it clearly.
        margin = posterior.mean - posterior.mean[pairs[kept[0]]] - _CLEARLY_BETTER
        beats = ndtr(margin / np.sqrt(posterior.variance() + 0.05))
        beats[pairs] = 0
        sweep = np.zeros(self._num_pairs)
        sweep[pairs] = relative
        self._pending.append((point[0], sweep, float(np.exp(-min(beats.sum(), 12)))))
        if len(self._pending) == _BATCH:
            self._teach_model()
            latest = list(self._probes)[-_KERNEL_USERS:]
            self._kernel = self._kernel.fitted([(pairs, 10 * np.log10(power)) for pairs, power in latest])

    def _teach_model(self) -> None:
        points, sweeps, confidence = zip(*self._pending, strict=True)
        self._pending, model, power = [], self.model_, np.array(sweeps)
        dimensions = min(map(len, points))
        positions = np.array([point[:dimensions] for point in points])
        model.partial_fit(positions, power.argmax(axis=1), power, sample_weight=confidence)

    def _coordinates(self, point: FloatArray) -> FloatArray:
        """With a base station, a plane in which a step across the beams counts for more than one along them."""
        if self.model_.bs_position is None:
            return point[:, :2]
        offset = point[:, :2] - as_real(self.model_.bs_position, "bs_position")[:2]
        return offset / (np.linalg.norm(offset) + 5) ** 0.6

    def _posterior(self, point: FloatArray) -> Posterior:
        prior = 1e-3 * self._rng.standard_normal(self._num_pairs)
        if self.model_.__sklearn_is_fitted__():
            pull = (_TRUSTING if self._trusts_model else _DOUBTING)[1]
            prior += pull * np.log(self.model_.predict_proba(point)[0] + 0.1 / self._num_pairs)
        offsets = self._places - self._coordinates(point)
        age = np.arange(len(offsets))[::-1] / (self.model_.half_life or np.inf)
        distance = np.linalg.norm(offsets, axis=1)
        remoteness = (distance + 1e-9) * 2 ** np.minimum(age / 2, 30)
        users = len(age) - 1 - np.argsort(remoteness[::-1], kind="stable")[:_LOCAL_PROBES]  # of equals, the latest
        users = users[np.cumsum([len(self._probes[user][0]) for user in users]) <= _LOCAL_PROBES]
        probes = [self._probes[user] for user in users]
        length = _LENGTH * np.median(distance[users]) + 1e-9 if len(users) else 1.0
        power = np.concatenate([np.empty(0), *(power for _, power in probes)])
        floor = np.quantile(power, _FLOOR) if len(power) else 0
        return Posterior.given(
            self._kernel,
            prior,
            np.column_stack([offsets[users] / length, age[users] * np.log(2)]),
            np.repeat(np.arange(len(users)), [len(pairs) for pairs, _ in probes]),
            np.concatenate([np.empty(0, int), *(pairs for pairs, _ in probes)]),
            10 * np.log10(power + floor) / self._kernel.spread_db,
        )


def _one_position(position: Any) -> FloatArray:
    return check_positions(as_real(position, "position").reshape(1, -1))


@cache
def _blas() -> ThreadpoolController:
    """Threads only slow down matrices this small."""
    return ThreadpoolController()
