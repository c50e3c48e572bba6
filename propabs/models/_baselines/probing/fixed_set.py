"""Learners that see the position and the readings of one fixed set of pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray, as_real
from propabs.models._baselines.features import Features, Site
from propabs.models._baselines.rival import Rival
from propabs.models._baselines.trees import ExtraTrees
from propabs.models._baselines.wide_network import ReluNet
from propabs.models._inputs import Samples
from propabs.models._ranking import chunks, even_set, top_k

_DEFAULT_SET = 8  # pairs
_FLOOR_DB = -60.0  # below the typical strongest reading; it stands for a reading of zero
_DEPTH_DB = 30.0  # below a user's strongest reading; what lies deeper is noise
_STAND_INS = 5  # the nearest samples, whose mean stands in for a reading that is missing
_BATCH = 128


@dataclass(frozen=True)
class _ProbedSite(Site):
    """A site whose points carry their readings [dB] in the columns after the coordinates."""

    dimensions: int

    def position_features(self, points: FloatArray) -> Features:
        read = points[:, self.dimensions :]
        level = read.max(axis=1, keepdims=True, initial=_FLOOR_DB)
        shape = np.maximum(read - level, -_DEPTH_DB)
        return super().position_features(points[:, : self.dimensions]) | {"level": level, "shape": shape}

    def _towards(self, points: FloatArray, turn: FloatArray, mast: int) -> FloatArray:
        return super()._towards(points[:, : self.dimensions], turn, mast)


class FixedSet(Rival):
    """A rival with further features: the strongest reading of `probe_set`, and each reading beside it, in dB."""

    probe_set: Sequence[int] | None

    def inputs_used(self) -> tuple[str, ...]:
        return *super().inputs_used(), "readings"

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.probe_set is not None:
            pairs = as_real(self.probe_set, "probe_set")
            is_whole = pairs.ndim == 1 and pairs.size and (pairs >= 0).all() and (pairs == np.floor(pairs)).all()
            if not is_whole or len(np.unique(pairs)) < len(pairs):
                raise PropabsError(f"probe_set must list pair indices from 0, each once, not {self.probe_set!r}.")

    def _new_site(self) -> Site:
        return _ProbedSite(**vars(super()._new_site()), dimensions=self.dimensions_)

    def _fixed_pairs(self) -> IntArray:
        tx, rx = self.beams_.shape
        if self.probe_set is None:
            return even_set((tx, rx), min(_DEFAULT_SET, tx))
        if (pairs := np.asarray(self.probe_set, float)).max() >= tx * rx:
            raise PropabsError(f"probe_set holds {pairs.max():g}, but the last pair is {tx * rx - 1}. Check num_beams.")
        return pairs.astype(np.int64)

    def _fit(self, samples: Samples) -> None:
        if samples.power is None:
            raise PropabsError(f"{type(self).__name__} learns from readings. Give fit the power of every pair.")
        power = samples.filled_power()[:, self._fixed_pairs()].astype(float)
        if not power.any():
            raise PropabsError("The training powers hold no reading of probe_set. Choose pairs that were measured.")
        reference = np.median(power.max(axis=1)[power.any(axis=1)])
        self._known = {"reference": np.array([reference]), "points": samples.positions}
        self._known["read_db"] = self._in_db(power)
        points = np.hstack([samples.positions, self._known["read_db"]])
        super()._fit(replace(samples, users=replace(samples.users, positions=points)))

    def _in_db(self, power: FloatArray) -> FloatArray:
        return 10 * np.log10(np.maximum(power / self._known["reference"], 10 ** (_FLOOR_DB / 10)))

    def _state(self) -> Arrays:
        return super()._state() | self._known

    def _load(self, meta: dict[str, Any], state: Arrays) -> None:
        self._known = {name: state[name] for name in ("reference", "points", "read_db")}
        super()._load(meta, state)

    def _restore(self, state: Arrays) -> None:
        super()._restore(state)
        self._set, self._places = self._fixed_pairs(), KDTree(self._known["points"])

    def _probabilities(self, users: Users) -> FloatArray:
        read = np.full((len(users), len(self._set)), np.nan)
        if users.measured is not None:
            read = self._in_db(users.measured[:, self._set])
        if (lacks := np.isnan(read).any(axis=1)).any():
            nearest = self._places.query(users.positions[lacks], range(1, min(_STAND_INS, self._places.n) + 1))[1]
            read[lacks] = np.where(np.isnan(read[lacks]), self._known["read_db"][nearest].mean(axis=1), read[lacks])
        return super()._probabilities(replace(users, positions=np.hstack([users.positions, read])))

    def next_beams(
        self, positions: Any, k: int, *, orientation_deg: Any = None, measured: Any = None, context: Any = None
    ) -> IntArray:
        """What is still unprobed of the fixed set, and then of the list; shape (n, k)."""
        users = self._users(positions, orientation_deg, measured, context)
        probed = self._most_probed(users, k)
        return self._next_lists(users, int(k), probed)

    def _next_lists(self, users: Users, k: int, most_probed: int) -> IntArray:
        lists = np.empty((len(users), k), np.int64)
        for rows in chunks(len(users), self.beams_.pairs):
            scores = self._probabilities(users[rows])
            scores[:, self._set] = 2
            if users.measured is not None:
                scores[users.measured[rows] >= 0] = -1
            lists[rows] = top_k(scores, k)
        return lists

    def _doubt(self, users: Users, loss_db: float) -> tuple[IntArray, FloatArray]:
        """The score of the next probe; 1 until the set has been read."""
        pairs = self._next_lists(users, 1, 0)[:, 0]
        return pairs, np.where(np.isin(pairs, self._set), 1, self._probabilities(users)[np.arange(len(users)), pairs])


class FixedSetTrees(FixedSet, ExtraTrees):
    """`ExtraTrees` that also see the readings of a fixed set.

    Args:
        probe_set: The pairs that are always probed first. By default eight, evenly spaced.
    """

    selector_name = "set_trees"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[Any] | None = None,
        rx_pattern: FloatArray | None = None,
        probe_set: Sequence[int] | None = None,
        soft_pairs: float = 1.5,
        num_trees: int = 100,
        min_samples_leaf: int = 2,
        max_features: float = 0.6,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.probe_set = probe_set
        self.soft_pairs = soft_pairs
        self.num_trees = num_trees
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.random_state = random_state


class FixedSetNet(FixedSet, ReluNet):
    """A ReLU network on the position and the readings of a fixed set. Fitting needs the extra `nn`.

    Args:
        probe_set: The pairs that are always probed first. By default eight, evenly spaced.
        width, depth: Units in a hidden layer, and the number of those layers.
        learning_rate, weight_decay: The optimizer's first step size, and its penalty on the weights.
        steps: Training steps, of 128 samples each.
    """

    selector_name = "set_net"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[Any] | None = None,
        rx_pattern: FloatArray | None = None,
        probe_set: Sequence[int] | None = None,
        soft_pairs: float = 1.5,
        width: int = 128,
        depth: int = 2,
        learning_rate: float = 0.015,
        weight_decay: float = 0.05,
        steps: int = 600,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.probe_set = probe_set
        self.soft_pairs = soft_pairs
        self.width = width
        self.depth = depth
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.steps = steps
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("steps", self.steps)

    def _learn(self, features: FloatArray, labels: FloatArray) -> Arrays:
        import torch

        from propabs.models._baselines.lightning import contained
        from propabs.models._baselines.probing.training import minimise

        mean, spread = features.mean(axis=0), features.std(axis=0) + 1e-9
        inputs = torch.tensor((features - mean) / spread, dtype=torch.float32)
        targets = torch.tensor(labels / labels.sum(axis=1, keepdims=True))
        with contained(self._seed):
            network = self._network(torch, inputs.shape[1], targets.shape[1])

            def loss() -> Any:
                rows = torch.randint(len(inputs), (_BATCH,))
                return torch.nn.functional.cross_entropy(network(inputs[rows]), targets[rows])

            minimise(network.parameters(), loss, self.steps, self.learning_rate, self.weight_decay)
        layers = [torch.vstack([layer.weight.T, layer.bias]).detach().numpy() for layer in network[::2]]
        return {"mean": mean, "spread": spread} | {f"layer_{index}": layer for index, layer in enumerate(layers)}
