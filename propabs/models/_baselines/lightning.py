"""Training of `NeuralNet` with PyTorch Lightning."""

import copy
import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from sklearn.exceptions import ConvergenceWarning

from propabs._errors import PropabsError
from propabs._progress import progress
from propabs._types import FloatArray, IntArray

_Batch = tuple[Any, Any]
_MIN_GAIN = 0.005  # nats in `patience` epochs; the bounded loss can creep down for ever


@dataclass(frozen=True)
class Recipe:
    """The number of outputs, and the settings of `NeuralNet`."""

    outputs: int
    hidden: Sequence[int]
    activation: str
    optimizer: str
    learning_rate: float
    weight_decay: float
    batch_size: int
    max_epochs: int
    patience: int | None
    validation_fraction: float


def _spread_sigmoids(layers: list[Any]) -> None:
    """Glorot's weights, centred on inputs of 1/2. From torch's small ones, a narrow net can lose a coordinate."""
    for index, layer in enumerate(layers):
        torch.nn.init.xavier_uniform_(layer.weight, gain=4)
        if index:
            layer.bias.data = -0.5 * layer.weight.data.sum(dim=1)


def _bounded_loss(logits: Any, beams: Any) -> float:
    """Cross-entropy after an even mix with the uniform distribution.

    The plain one is ruled by the few held-out pairs that training never saw. It rises while the lists still
    improve, and on a small dataset it is lowest before the network has learned anything.
    """
    chance = logits.softmax(dim=1).gather(1, beams[:, None])
    return -((chance + 1 / logits.shape[1]) / 2).log().mean().item()


class _Classifier(lightning.LightningModule):
    def __init__(self, settings: Recipe, validation: _Batch | None, show: Callable[[int], None]) -> None:
        super().__init__()
        activation = {"sigmoid": torch.nn.Sigmoid, "tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}[settings.activation]
        widths = [3, *map(int, settings.hidden), settings.outputs]
        modules = [module for shape in pairwise(widths) for module in (torch.nn.Linear(*shape), activation())]
        self.network = torch.nn.Sequential(*modules[:-1])
        if settings.activation == "sigmoid":
            _spread_sigmoids(modules[:-2:2])
        self.settings, self.validation, self.show = settings, validation, show
        self.losses: list[float] = []
        self.validation_losses: list[float] = []
        self.best_weights: Any = None
        self.epoch_loss = self.epoch_samples = 0.0

    def training_step(self, batch: _Batch, _index: int) -> Any:
        loss = torch.nn.functional.cross_entropy(self.network(batch[0]), batch[1])
        self.epoch_loss += loss.item() * len(batch[1])
        self.epoch_samples += len(batch[1])
        return loss

    def on_train_epoch_end(self) -> None:
        self.losses.append(self.epoch_loss / self.epoch_samples)
        self.epoch_loss = self.epoch_samples = 0.0
        self.show(len(self.losses))
        if not np.isfinite(self.losses[-1]):
            raise PropabsError("The network's training diverged. Lower its learning_rate.")
        if self.validation is None:
            return
        # One batch, scored here: Lightning's own validation loop would double the time of so small an epoch.
        with torch.no_grad():
            self.validation_losses.append(_bounded_loss(self.network(self.validation[0]), self.validation[1]))
        losses, patience = self.validation_losses, self.settings.patience
        if losses[-1] == min(losses):
            self.best_weights = copy.deepcopy(self.network.state_dict())
        if patience is not None and len(losses) > patience:
            self.trainer.should_stop = min(losses[:-patience]) - min(losses) < _MIN_GAIN

    def configure_optimizers(self) -> Any:
        options = {"lr": self.settings.learning_rate, "weight_decay": self.settings.weight_decay, "fused": True}
        if self.settings.optimizer == "sgd":
            return torch.optim.SGD(self.parameters(), momentum=0.9, **options)
        return {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW}[self.settings.optimizer](
            self.parameters(), **options
        )


class _Shuffled:
    """Batches cut from whole tensors, where a DataLoader would fetch sample by sample."""

    def __init__(self, data: _Batch, batch_size: int) -> None:
        self.data, self.batch_size = data, batch_size

    def __len__(self) -> int:
        return -(-len(self.data[1]) // self.batch_size)

    def __iter__(self) -> Iterator[_Batch]:
        for rows in torch.randperm(len(self.data[1])).split(self.batch_size):
            yield self.data[0][rows], self.data[1][rows]


def train(
    settings: Recipe, inputs: FloatArray, beams: IntArray, seed: int
) -> tuple[list[FloatArray], FloatArray, FloatArray]:
    """Each layer as (inputs + 1, outputs) with the bias last; the training and the validation loss curve."""
    order = np.random.default_rng(seed).permutation(len(beams))
    held_out = 0
    if settings.patience is not None:
        held_out = min(max(1, round(settings.validation_fraction * len(beams))), len(beams) - 1)
    x, y = torch.tensor(inputs[order], dtype=torch.float32), torch.tensor(beams[order])
    with contained(seed), progress("Training, epoch", settings.max_epochs) as show:
        module = _Classifier(settings, (x[:held_out], y[:held_out]) if held_out else None, show)
        trainer = lightning.Trainer(
            max_epochs=int(settings.max_epochs),
            accelerator="cpu",
            devices=1,
            barebones=True,
            plugins=[LightningEnvironment()],  # a Slurm job is not a distributed training
        )
        trainer.fit(module, _Shuffled((x[held_out:], y[held_out:]), int(settings.batch_size)))
    if held_out:
        module.network.load_state_dict(module.best_weights)
        if not trainer.should_stop:
            warnings.warn("The network was still improving: raise max_epochs.", ConvergenceWarning, stacklevel=4)
    layers = [torch.vstack([layer.weight.T, layer.bias]).detach().double().numpy() for layer in module.network[::2]]
    return layers, np.array(module.losses), np.array(module.validation_losses)


@contextmanager
def contained(seed: int) -> Iterator[None]:
    """Seeded, quiet and on one thread, with the caller's random state, logging and signals put back."""
    logger, threads = logging.getLogger("lightning.pytorch"), torch.get_num_threads()
    level, on_interrupt = logger.level, signal.getsignal(signal.SIGINT)
    logger.setLevel(logging.ERROR)
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            torch.manual_seed(seed)
            yield
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):  # Lightning turns Ctrl-C into exit(1)
            raise KeyboardInterrupt from None
        raise
    finally:
        logger.setLevel(level)
        torch.set_num_threads(threads)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)
