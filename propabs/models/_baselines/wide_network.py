"""A wide network. Training needs torch; a fitted one predicts in NumPy."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import softmax

from propabs._checks import check_integer, check_number
from propabs._errors import require_extra
from propabs._types import Arrays, FloatArray
from propabs.models._baselines.features import Features
from propabs.models._baselines.rival import Predictor, Rival

_BATCH = 64
_WATCHED_SHARE = 0.1
_CHECK_EVERY = 25  # steps
_AVERAGE_EVERY, _AVERAGE_KEPT = 5, 0.9  # a running mean of the weights, over about 50 steps, is what is scored and kept
_MOST_STEPS = 20_000


class ReluNet(Rival):
    """What the rivals share that are a plain ReLU network. They differ in how they train it."""

    width: int
    depth: int
    learning_rate: float
    weight_decay: float

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("width", self.width, at_most=8192)
        check_integer("depth", self.depth, at_most=100)
        check_number("learning_rate", self.learning_rate, above=0)
        check_number("weight_decay", self.weight_decay, at_least=0)

    def check_can_fit(self) -> None:
        super().check_can_fit()
        require_extra("nn", "The neural network", "torch", "lightning")

    def _network(self, torch: Any, inputs: int, outputs: int) -> Any:
        """Its even modules are the linear layers."""
        widths = pairwise([inputs, *[self.width] * self.depth, outputs])
        return torch.nn.Sequential(*[m for shape in widths for m in (torch.nn.Linear(*shape), torch.nn.ReLU())][:-1])

    def _predictor(self, learned: Arrays, layout: Features) -> Predictor:
        layers = [learned[f"layer_{index}"] for index in range(self.depth + 1)]
        return partial(_forward, learned["mean"], learned["spread"], layers)


class WideNet(ReluNet):
    """A ReLU network on soft labels, trained with AdamW and stopped early on a tenth of the samples.

    Args:
        width, depth: Units in a hidden layer, and the number of those layers.
        learning_rate, weight_decay: The optimizer's step size, and its penalty on the weights.
        patience: Training stops once this many steps of 64 samples have not lowered the held-out loss.
    """

    selector_name = "mlp"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[Any] | None = None,
        rx_pattern: FloatArray | None = None,
        soft_pairs: float = 3.0,
        width: int = 256,
        depth: int = 3,
        learning_rate: float = 0.004,
        weight_decay: float = 0.05,
        patience: int = 400,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.soft_pairs = soft_pairs
        self.width = width
        self.depth = depth
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.patience = patience
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("patience", self.patience)

    def _learn(self, features: FloatArray, labels: FloatArray) -> Arrays:
        import torch

        from propabs.models._baselines.lightning import contained

        mean, spread = features.mean(axis=0), features.std(axis=0) + 1e-9
        order = np.random.default_rng(self._seed).permutation(len(labels))
        inputs = torch.tensor(((features - mean) / spread)[order], dtype=torch.float32)
        targets = torch.tensor((labels / labels.sum(axis=1, keepdims=True))[order])
        with contained(self._seed):
            layers = self._train(torch, inputs, targets)
        return {"mean": mean, "spread": spread} | {f"layer_{index}": layer for index, layer in enumerate(layers)}

    def _train(self, torch: Any, inputs: Any, targets: Any) -> list[FloatArray]:
        """Each layer as (inputs + 1, outputs), with the bias last."""
        network = self._network(torch, inputs.shape[1], targets.shape[1])
        optimizer = torch.optim.AdamW(
            network.parameters(), self.learning_rate, weight_decay=self.weight_decay, fused=True
        )
        tools, loss = torch.optim.swa_utils, torch.nn.functional.cross_entropy
        averaged = tools.AveragedModel(network, multi_avg_fn=tools.get_ema_multi_avg_fn(_AVERAGE_KEPT))
        held_out = int(_WATCHED_SHARE * len(inputs))
        watched, least, best_step, layers = slice(held_out or None), np.inf, 0, []
        for step in range(_MOST_STEPS):
            rows = torch.randint(held_out, len(inputs), (_BATCH,))
            optimizer.zero_grad()
            loss(network(inputs[rows]), targets[rows]).backward()
            optimizer.step()
            if step % _AVERAGE_EVERY == 0:
                averaged.update_parameters(network)
            if step % _CHECK_EVERY == 0:
                with torch.no_grad():
                    if (watched_loss := loss(averaged(inputs[watched]), targets[watched]).item()) < least - 1e-4:
                        least, best_step = watched_loss, step
                        layers = [torch.vstack([each.weight.T, each.bias]).numpy() for each in averaged.module[::2]]
                if step - best_step >= self.patience:
                    break
        return layers


def _forward(mean: FloatArray, spread: FloatArray, layers: list[FloatArray], features: FloatArray) -> FloatArray:
    values = (features - mean) / spread
    for layer in layers[:-1]:
        values = np.maximum(values @ layer[:-1] + layer[-1], 0)
    return softmax(values @ layers[-1][:-1] + layers[-1][-1], axis=1)
