"""A recurrent network for tracking. Training needs torch; a fitted one predicts in NumPy."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from propabs._checks import check_integer, check_number
from propabs._errors import PropabsError, require_extra
from propabs._files import PathLike
from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._baselines.probing.guided import Guided, shares
from propabs.models._baselines.rival import soft_labels
from propabs.models._baselines.soft_neighbors import SoftNeighbors
from propabs.models._inputs import Samples
from propabs.models._ranking import top_k
from propabs.models._tracker import Step

_WINDOW = 5  # steps that the network runs through, in training and in use
_PROBES = 3  # a step, where no protocol tells; the search space was chosen for so many
_BATCH = 32  # windows
_FOLDS = 4  # a training row's guide comes from other drives, as a new user's does
_TARGET_PAIRS = 1.5  # the soft labels' width: the aim is the best pair itself
_FIRST_GATES = (0.7, 0.0, 1.5, 0.0, 0.0, 0.0)  # of the maps: training starts from the last beam's neighbours
_GUIDE_FLOOR = 1e-3  # of its peak
_NEAR_FLOOR = 0.01  # keeps the logarithm finite far from every reading
_NETWORK = "network_"  # starts the names of the weights


class RecurrentNet(Guided):
    """A gated recurrent unit (GRU) that chooses each step's probes. For a `BeamTracker`; fitting needs the extra `nn`.

    It trains along the drives on the readings of its own choices. Besides a score for each beam, it gives the weights
    of six maps over the pairs: the guide, the last readings and their neighbourhood, each now and one step before.

    Args:
        probes: The probes of a step in training. None follows the protocol of a run or a comparison, and is else 3.
        width: Units of the hidden state.
        learning_rate, weight_decay: The optimizer's first step size, and its penalty on the weights.
        steps: Training steps, of 32 stretches of a drive each.
        soft_pairs, num_neighbors, weight_exponent, space, range_weight: Of the guide, which is a `SoftNeighbors`.
    """

    selector_name = "recurrent"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[Any] | None = None,
        rx_pattern: FloatArray | None = None,
        probes: int | None = None,
        width: int = 32,
        learning_rate: float = 0.02,
        weight_decay: float = 0.1,
        steps: int = 120,
        soft_pairs: float = 3.0,
        num_neighbors: int = 60,
        weight_exponent: float = 1.0,
        space: str = "polar",
        range_weight: float = 0.4,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.probes = probes
        self.width = width
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.steps = steps
        self.soft_pairs = soft_pairs
        self.num_neighbors = num_neighbors
        self.weight_exponent = weight_exponent
        self.space = space
        self.range_weight = range_weight
        self.random_state = random_state

    @property
    def training_probes(self) -> int:
        return _PROBES if self.probes is None else self.probes

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("probes", self.training_probes)
        check_integer("width", self.width, at_most=8192)
        check_number("learning_rate", self.learning_rate, above=0)
        check_number("weight_decay", self.weight_decay, at_least=0)
        check_integer("steps", self.steps)

    def check_can_fit(self) -> None:
        super().check_can_fit()
        require_extra("nn", "The neural network", "torch", "lightning")

    def _fit(self, samples: Samples) -> None:
        if samples.power is None or samples.users.groups is None:
            raise PropabsError("RecurrentNet learns along drives. Give fit the power of every pair, and groups.")
        samples = samples[np.argsort(samples.users.groups, kind="stable")]
        drive = np.unique(samples.users.groups, return_inverse=True)[1]  # type: ignore[call-overload]
        starts = np.flatnonzero(drive[: 1 - _WINDOW] == drive[_WINDOW - 1 :])
        if not len(starts) or not drive.any():
            raise PropabsError(f"RecurrentNet needs two drives, one of them of {_WINDOW} rows or more. Give more data.")
        super()._fit(samples)
        peaks = samples.filled_power().max(axis=1)
        self._reference = float(np.median(peaks[peaks > 0])) if peaks.any() else 1.0
        self._weights = self._train(samples, self._held_out_guide(samples, drive % _FOLDS), starts)

    def _held_out_guide(self, samples: Samples, fold: IntArray) -> FloatArray:
        settings = {name: getattr(self, name) for name in SoftNeighbors().get_params()}
        settings["random_state"] = self._seed
        guide = np.empty((len(samples), self.beams_.pairs), np.float32)
        for held_out in (fold == each for each in np.unique(fold)):
            model, others = SoftNeighbors(**settings), samples[~held_out]
            others.users.hand_to(model.fit, others.beams, others.power)
            guide[held_out] = samples.users[held_out].hand_to(model.predict_proba)
        return guide

    def _inputs(self, guide: FloatArray, read: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The unit's input, and three maps of shape (n, 3, pairs). `read` is of the step before, and 0 if unprobed."""
        peak = read.max(axis=1, keepdims=True)
        lobe = (read / np.where(peak > 0, peak, 1)) ** self._exponent
        guide = guide / guide.max(axis=1, keepdims=True)
        near = self._spread(lobe**2) / np.maximum((lobe**2).sum(axis=1, keepdims=True), 1)
        maps = np.stack([np.log(guide + _GUIDE_FLOOR), np.log(near + _NEAR_FLOOR), lobe - (read > 0)], axis=1)
        level = np.log10(np.maximum(peak / self._reference, 1e-4)) * (peak > 0)
        grids = [each.reshape(-1, *self.beams_.shape) for each in (guide, lobe)]
        ends = [grid.max(axis=axis) for grid in grids for axis in (2, 1)]
        agreement = (guide * lobe).max(axis=1, keepdims=True)
        return np.hstack([*ends, level, peak > 0, agreement]).astype(np.float32), maps.astype(np.float32)

    def _train(self, samples: Samples, guide: FloatArray, starts: IntArray) -> Arrays:
        import torch

        from propabs.models._baselines.lightning import contained
        from propabs.models._baselines.probing.training import minimise

        rng, power = np.random.default_rng(self._seed), samples.filled_power()
        targets = torch.tensor(shares(soft_labels(samples, self.beams_.pairs, _TARGET_PAIRS)))
        ends, width, probes = sum(self.beams_.shape), self.width, min(self.training_probes, self.beams_.pairs)
        first = {
            "input": rng.normal(0, 0.3, (2 * ends + 3, 3 * width)),
            "hidden": rng.normal(0, width**-0.5, (width, 3 * width)),
            "bias": np.zeros(3 * width),
            "output": np.zeros((width, len(_FIRST_GATES) + ends)),
            "gates": np.zeros(len(_FIRST_GATES)),
        }
        weights = {name: torch.nn.Parameter(torch.tensor(each, dtype=torch.float32)) for name, each in first.items()}

        def loss() -> Any:
            rows, read = rng.choice(starts, _BATCH), np.zeros((_BATCH, self.beams_.pairs))
            state, before, total = torch.zeros(_BATCH, width), None, torch.zeros(())
            for step in (rows + offset for offset in range(_WINDOW)):
                inputs, maps = map(torch.from_numpy, self._inputs(guide[step], read))
                state = _advance(torch, weights, state, inputs)
                scores = _scores(torch, weights, state, maps, maps if before is None else before, self.beams_.tx)
                total = total + torch.nn.functional.cross_entropy(scores, targets[step])
                probed = np.arange(_BATCH)[:, None], scores.topk(probes).indices.numpy()
                before, read = maps, np.zeros_like(read)
                read[probed] = power[step][probed]
            return total / _WINDOW

        with contained(self._seed):
            minimise(weights.values(), loss, self.steps, self.learning_rate, self.weight_decay)
        return {name: weight.detach().numpy() for name, weight in weights.items()}

    def save(self, path: PathLike) -> None:
        """The file states the probes as a number, which older releases need."""
        Guided.save(copy.copy(self).set_params(probes=self.training_probes), path)

    def _state(self) -> Arrays:
        weights = {_NETWORK + name: weight for name, weight in self._weights.items()}
        return super()._state() | weights | {"reference": np.array([self._reference])}

    def _load(self, meta: dict[str, Any], state: Arrays) -> None:
        self._weights = {name: state[_NETWORK + name] for name in ("input", "hidden", "bias", "output", "gates")}
        self._reference = float(state["reference"][0])
        super()._load(meta, state)

    def beams_after(self, steps: tuple[Step, ...], user: Users, k: int, ahead: int) -> IntArray:
        """For `BeamTracker`: the pairs that the network scores highest after the last few steps."""
        steps = steps[1 - _WINDOW :]
        guide = self._guide(self._route(steps, user, k, ahead))
        read = np.zeros(guide.shape)
        for row, step in zip(read[1:], steps, strict=True):
            row[step.pairs] = step.power
        inputs, maps = self._inputs(guide, read)
        state = np.zeros((1, self.width), np.float32)
        for row in inputs:
            state = _advance(np, self._weights, state, row[None])
        return top_k(_scores(np, self._weights, state, maps[-1:], maps[-2:][:1], self.beams_.tx), k)[0]


def _advance(library: Any, weights: dict[str, Any], state: Any, inputs: Any) -> Any:
    """One step of the GRU. `library` is NumPy or torch, so that training and use share the equations."""
    width = state.shape[1]
    given, recalled = inputs @ weights["input"] + weights["bias"], state @ weights["hidden"]
    gates = (1 + library.tanh((given + recalled)[:, : 2 * width] / 2)) / 2  # the logistic function
    reset, keep = gates[:, :width], gates[:, width:]
    return keep * state + (1 - keep) * library.tanh(given[:, 2 * width :] + reset * recalled[:, 2 * width :])


def _scores(library: Any, weights: dict[str, Any], state: Any, maps: Any, maps_before: Any, tx: int) -> Any:
    """Each pair's logit, shape (n, pairs)."""
    count, outputs = len(_FIRST_GATES), state @ weights["output"]
    gates = (outputs[:, :count] / 4 + weights["gates"] + library.asarray(_FIRST_GATES, dtype=state.dtype))[:, None]
    mixed = (gates[:, :, ::2] @ maps + gates[:, :, 1::2] @ maps_before)[:, 0]
    return mixed + (outputs[:, count : count + tx, None] + outputs[:, None, count + tx :]).reshape(len(state), -1)
