"""A fixed number of training steps with PyTorch Lightning."""

from collections.abc import Callable, Iterable
from typing import Any

import lightning
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment

from propabs._errors import PropabsError
from propabs._progress import progress


class _Minimiser(lightning.LightningModule):
    def __init__(self, weights: list[Any], loss: Callable[[int], Any], steps: int, **options: float) -> None:
        super().__init__()
        self.weights, self.loss, self.steps, self.options = torch.nn.ParameterList(weights), loss, steps, options

    def training_step(self, step: int) -> Any:
        return self.loss(step)

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.AdamW(self.parameters(), fused=True, **self.options)
        schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, self.steps)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def minimise(
    weights: Iterable[Any], loss: Callable[[], Any], steps: int, learning_rate: float, weight_decay: float
) -> None:
    """Lower `loss`, which draws its own batch, with AdamW at a rate that falls to zero. Call it inside `contained`."""
    weights = list(weights)
    with progress("Training, step", steps) as show:

        def shown(step: int) -> Any:
            show(step + 1)
            return loss()

        module = _Minimiser(weights, shown, steps, lr=learning_rate, weight_decay=weight_decay)
        options: dict[str, Any] = {"accelerator": "cpu", "devices": 1, "plugins": [LightningEnvironment()]}
        lightning.Trainer(max_epochs=1, barebones=True, **options).fit(module, range(steps))
    if not all(weight.isfinite().all() for weight in weights):
        raise PropabsError("The network's training diverged. Lower its learning_rate.")
