"""What the entry points `propabs.run`, `propabs.sweep` and `propabs.cli` are made of."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs._programs.comparing import compare
    from propabs._programs.composition import PRIMARY, compose, launch, open_hydra
    from propabs._programs.overrides import literal
else:
    __getattr__, __dir__ = front_door(__name__)

__all__: list[str] = []
