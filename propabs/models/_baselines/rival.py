"""What the strong rivals share: the powers as soft labels, and a learner for each end of the link."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from propabs._checks import check_number
from propabs._context import width_of
from propabs._records import Users
from propabs._types import Arrays, FloatArray
from propabs.models._base import Selector
from propabs.models._baselines.features import Features, Site, as_table, standardisation
from propabs.models._inputs import Samples, check_mast
from propabs.models._ranking import smoothed_shares

Predictor = Callable[[FloatArray], FloatArray]

_LEAST_LABEL = 0.01  # weaker entries are dropped: they are noise, and would fill the model's file
_LEARNED_FROM = 0.3  # a pair whose label never reaches this gets no output of its own
_FILL_WEIGHT = 1e-6  # of the overall ranking: enough to order what the learner leaves tied
_HEARD_FROM = 0.03  # a mast within 15 dB of a sweep's best also teaches the receive end; a weaker one may be noise
_KEPT_POSES = 48  # stand in for a pose that is not known: four for each beam of a usual handset
_FARTHEST_CONTEXT = 1e9  # keeps a wild value within single precision
_RECEIVE = "receive_"  # starts the names of the second learner's arrays


class Rival(Selector):
    """A regression from features of the position and the pose to soft labels.

    Without a pose, one learner has an output for each pair. With one, few samples share both ends of their best
    pair. So one learner scores the transmit beams, another the receive beams towards each mast, and a pair gets the
    product.

    Args:
        bs_position: The base station, in the coordinates of the positions; or a row for each of several.
        rx_pattern: Each receive beam's linear gain in the handset's frame, shape (receive beams, n_theta, n_phi).
        soft_pairs: Relative powers are raised to the exponent at which a typical sweep sums to this. With 1, or
            without powers, the best pair alone counts.
    """

    _can_use_height = True
    bs_position: Sequence[Any] | None
    rx_pattern: FloatArray | None
    soft_pairs: float

    @property
    def _optional_inputs(self) -> tuple[str, ...]:
        pattern = () if self.bs_position is None else ("receive pattern",)  # it is read in the masts' directions
        return "powers", "mast position", "pose", *pattern, "context"

    def _check_settings(self) -> None:
        super()._check_settings()
        check_mast(self.bs_position, self.num_beams[0])
        check_number("soft_pairs", self.soft_pairs, at_least=1)

    def _fit(self, samples: Samples) -> None:
        site, pose = self._new_site(), samples.users.orientation_deg
        labels = soft_labels(samples, self.beams_.pairs, self.soft_pairs)
        state: Arrays = {"overall": smoothed_shares(labels.sum(axis=0, dtype=float))}
        if samples.users.context is not None:
            centre, scale = standardisation(samples.users.context)
            weights = self._context_weights(samples, np.nan_to_num((samples.users.context - centre) * scale), labels)
            state |= {"context_centre": centre, "context_scale": scale * weights}
        self._arrays = state  # from here on, `_context` can be used
        if pose is None:
            features = site.position_features(samples.positions) | self._context(samples.users)
            self._restore(state | self._learn_outputs(features, labels))
            return
        known, rng = ~np.isnan(pose[:, 0]), np.random.default_rng([self._seed, 1])
        state["poses"] = rng.permutation(pose[known])[:_KEPT_POSES]
        filled = np.where(known[:, None], pose, rng.choice(state["poses"], len(pose)))
        tx_labels = labels.reshape(-1, *self.beams_.shape).max(axis=2)
        features = site.transmit_features(samples.positions, filled) | self._context(samples.users)
        state |= self._learn_outputs(features, tx_labels)
        receive = self._learn_outputs(*self._receive_samples(site, samples if known.all() else samples[known]))
        self._restore(state | {_RECEIVE + name: array for name, array in receive.items()})

    def _context_weights(self, samples: Samples, standardised: FloatArray, labels: FloatArray) -> FloatArray:
        """What each standardised column is multiplied by. A learner that weighs its features itself needs nothing."""
        return np.ones(standardised.shape[1])

    def _context(self, users: Users) -> Features:
        """A value that is not known counts as the fit's mean."""
        if users.context is None:
            return {}
        scaled = (users.context - self._arrays["context_centre"]) * self._arrays["context_scale"]
        return {"context": np.clip(np.nan_to_num(scaled), -_FARTHEST_CONTEXT, _FARTHEST_CONTEXT)}

    def _new_site(self) -> Site:
        return Site.of(self.beams_, self._height)

    def _learn_outputs(self, features: Features, labels: FloatArray) -> Arrays:
        outputs = np.flatnonzero(labels.max(axis=0) > _LEARNED_FROM)
        return {"outputs": outputs, **self._learn(as_table(features), labels[:, outputs])}

    def _receive_samples(self, site: Site, samples: Samples) -> tuple[Features, FloatArray]:
        """A row for each sample and each mast that it heard well, with soft labels of the receive beams."""
        relative, exponent = relative_power(samples, self.beams_.pairs, self.soft_pairs)
        pose, parts, labels = samples.users.orientation_deg, [], []
        assert pose is not None
        for mast, tx_beams in enumerate(site.beams_by_mast):
            power = relative.reshape(-1, *self.beams_.shape)[:, tx_beams].max(axis=1)
            heard = power.max(axis=1) >= _HEARD_FROM
            parts.append(
                site.receive_features(samples.positions[heard], pose[heard], mast) | self._context(samples.users[heard])
            )
            labels.append(_sharpened(power[heard] / power[heard].max(axis=1, keepdims=True), exponent))
        return {name: np.vstack([part[name] for part in parts]) for name in parts[0]}, np.vstack(labels)

    def _probabilities(self, users: Users) -> FloatArray:
        scores = np.tile(_FILL_WEIGHT * self._arrays["overall"], (len(users), 1))
        if not self._had_pose:
            features = self._site.position_features(users.positions) | self._context(users)
            scores[:, self._arrays["outputs"]] += self._first(as_table(features))
            return scores / scores.sum(axis=1, keepdims=True)
        pose = np.full((len(users), 3), np.nan) if users.orientation_deg is None else users.orientation_deg
        known = ~np.isnan(pose[:, 0])
        if known.any():
            scores[known] += self._posed(users[known], pose[known])
        if not known.all():
            seen, others = self._arrays["poses"], users[~known]
            scores[~known] += sum(self._posed(others, np.tile(each, (len(others), 1))) for each in seen) / len(seen)
        return scores / scores.sum(axis=1, keepdims=True)

    def _posed(self, users: Users, pose: FloatArray) -> FloatArray:
        """The transmit beam's share times the receive beam's share towards its mast, shape (n, pairs)."""
        site, masts = self._site, len(self._site.beams_by_mast)
        points, context = users.positions, self._context(users)
        tx, rx = np.zeros((len(points), self.beams_.tx)), np.zeros((len(points), masts, self.beams_.rx))
        tx[:, self._arrays["outputs"]] = self._first(as_table(site.transmit_features(points, pose) | context))
        for mast in range(masts):
            features = site.receive_features(points, pose, mast) | context
            rx[:, mast, self._arrays[_RECEIVE + "outputs"]] = self._second(as_table(features))
        # The floors let a beam that one end rules out keep the other end's order.
        tx, rx = (end / end.sum(axis=-1, keepdims=True) + _FILL_WEIGHT**0.5 / end.shape[-1] for end in (tx, rx))
        return (tx[:, :, None] * rx[:, site.mast_of_beam]).reshape(len(points), -1)

    def _state(self) -> Arrays:
        return self._arrays

    def _restore(self, state: Arrays) -> None:
        self._arrays = {name: array for name, array in state.items() if name != "rx_pattern"}
        site = self._site = self._new_site()
        points, pose = np.empty((0, self.dimensions_)), np.empty((0, 3))  # of no user, for the features' names
        context = {"context": np.empty((0, width_of(self.context_columns_)))}
        if not self._had_pose:
            self._first = self._predictor(state, site.position_features(points) | context)
            return
        receive = {name.removeprefix(_RECEIVE): array for name, array in state.items() if name.startswith(_RECEIVE)}
        self._first = self._predictor(state, site.transmit_features(points, pose) | context)
        self._second = self._predictor(receive, site.receive_features(points, pose, 0) | context)

    @abstractmethod
    def _learn(self, features: FloatArray, labels: FloatArray) -> Arrays:
        """All that one learner learns."""

    @abstractmethod
    def _predictor(self, learned: Arrays, layout: Features) -> Predictor:
        """That learner as a function from features to labels. `layout` names the features' columns."""


def soft_labels(samples: Samples, num_pairs: int, soft_pairs: float) -> FloatArray:
    """From 0 to 1, shape (n, pairs)."""
    return _sharpened(*relative_power(samples, num_pairs, soft_pairs))


def relative_power(samples: Samples, num_pairs: int, soft_pairs: float) -> tuple[FloatArray, float]:
    """With the soft labels' exponent. That follows the data, as measured beams overlap far more than DFT's."""
    if samples.power is None or soft_pairs == 1:
        labels = np.zeros((len(samples), num_pairs), np.float32)
        labels[np.arange(len(samples)), samples.beams] = 1
        return labels, 1.0
    relative = samples.relative_power().astype(np.float32)
    typical, exponents = relative[:: len(relative) // 300 + 1], np.geomspace(0.5, 128, 25).tolist()
    narrow = (exponent for exponent in exponents if np.median((typical**exponent).sum(axis=1)) <= soft_pairs)
    return relative, next(narrow, exponents[-1])


def _sharpened(relative: FloatArray, exponent: float) -> FloatArray:
    labels = relative**exponent
    return labels * (labels >= _LEAST_LABEL)
