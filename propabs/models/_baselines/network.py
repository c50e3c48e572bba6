"""The neural-network baseline. Training needs torch; a fitted network predicts in NumPy."""

from collections.abc import Callable
from dataclasses import fields

import numpy as np
from scipy.special import expit, softmax

from propabs._checks import check_choice, check_integer, check_number
from propabs._errors import PropabsError, require_extra
from propabs._records import Users
from propabs._types import Arrays, FloatArray
from propabs.models._base import Selector
from propabs.models._inputs import Samples

_ACTIVATIONS: dict[str, Callable[[FloatArray], FloatArray]] = {
    "sigmoid": expit,
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0),
}


class NeuralNet(Selector):
    """A fully connected classifier of the standardised position; by default the paper's 3-6-18-48-256 network.

    Args:
        hidden: Widths of the hidden layers.
        activation: `sigmoid`, `tanh` or `relu`.
        optimizer: `adam`, `adamw` or `sgd` (with momentum 0.9).
        learning_rate, weight_decay: The optimizer's step size, and its penalty on the weights.
        batch_size: Samples in a training step.
        max_epochs: The most passes over the training data.
        patience: Training stops, and the best weights return, once this many epochs have lowered the validation
            loss by less than 0.005. None trains on all samples for exactly `max_epochs`.
        validation_fraction: The part of the training data that early stopping watches.

    Attributes:
        loss_curve_: Cross-entropy in each epoch [nats].
        validation_loss_curve_: What early stopping watches: the held-out cross-entropy of the probabilities mixed
            evenly with uniform ones, so that pairs which training never saw do not rule it.
    """

    selector_name = "nn"
    _can_use_height = True

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        hidden: tuple[int, ...] = (6, 18, 48),
        activation: str = "sigmoid",
        optimizer: str = "adam",
        learning_rate: float = 0.02,
        weight_decay: float = 0.0,
        batch_size: int = 128,
        max_epochs: int = 2000,
        patience: int | None = 100,
        validation_fraction: float = 0.1,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.hidden = hidden
        self.activation = activation
        self.optimizer = optimizer
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.batch_size = batch_size
        self.max_epochs = max_epochs
        self.patience = patience
        self.validation_fraction = validation_fraction
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        if not isinstance(self.hidden, list | tuple):
            raise PropabsError(f"hidden must be a list of layer widths, such as [6, 18, 48], not {self.hidden!r}.")
        for width in self.hidden:
            check_integer("hidden", width, at_most=65_536)
        check_choice("activation", self.activation, _ACTIVATIONS)
        check_choice("optimizer", self.optimizer, ("adam", "adamw", "sgd"))
        check_number("learning_rate", self.learning_rate, above=0)
        check_number("weight_decay", self.weight_decay, at_least=0)
        check_integer("batch_size", self.batch_size)
        check_integer("max_epochs", self.max_epochs)
        check_number("validation_fraction", self.validation_fraction, above=0, below=1)
        if self.patience is not None:
            check_integer("patience", self.patience)

    def check_can_fit(self) -> None:
        super().check_can_fit()
        require_extra("nn", "The neural network", "torch", "lightning")

    def _fit(self, samples: Samples) -> None:
        from propabs.models._baselines.lightning import Recipe, train

        spread = samples.positions.std(axis=0)
        self._mean, self._spread = samples.positions.mean(axis=0), np.where(spread > 1e-9, spread, 1.0)
        recipe = Recipe(self.beams_.pairs, *(getattr(self, setting.name) for setting in fields(Recipe)[1:]))
        trained = train(recipe, self._inputs(samples.positions), samples.beams, self._seed)
        self._layers, self.loss_curve_, self.validation_loss_curve_ = trained

    def _inputs(self, points: FloatArray) -> FloatArray:
        """Always three inputs, as in the paper; a constant height is 0."""
        return np.pad((points - self._mean) / self._spread, ((0, 0), (0, 3 - points.shape[1])))

    def _probabilities(self, users: Users) -> FloatArray:
        values = self._inputs(users.positions)
        for layer in self._layers[:-1]:
            values = _ACTIVATIONS[self.activation](values @ layer[:-1] + layer[-1])
        return softmax(values @ self._layers[-1][:-1] + self._layers[-1][-1], axis=1)

    def _state(self) -> Arrays:
        curves = {"loss": self.loss_curve_, "validation_loss": self.validation_loss_curve_}
        layers = {f"layer_{index}": layer for index, layer in enumerate(self._layers)}
        return {"mean": self._mean, "spread": self._spread, **curves, **layers}

    def _restore(self, state: Arrays) -> None:
        self._mean, self._spread = state["mean"], state["spread"]
        check_number("the inputs' spread", float(self._spread.min()), above=0)
        self.loss_curve_, self.validation_loss_curve_ = state["loss"], state["validation_loss"]
        self._layers = [state[f"layer_{index}"] for index in range(len(self.hidden) + 1)]
