"""Position-aided beam selection for mmWave MIMO systems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from propabs._errors import FarPositionWarning, PropabsError

if TYPE_CHECKING:
    from propabs._programs import compare
    from propabs.models import (
        BeamTracker,
        BoostedTrees,
        ExtraTrees,
        Fingerprint,
        NearestNeighbors,
        NeuralNet,
        OnlineSelector,
        Prior,
        ProPABS,
        SmoothProPABS,
        SoftNeighbors,
        WideNet,
        load_model,
    )

__version__ = "0.1.0"
__all__ = [
    "BeamTracker",
    "BoostedTrees",
    "ExtraTrees",
    "FarPositionWarning",
    "Fingerprint",
    "NearestNeighbors",
    "NeuralNet",
    "OnlineSelector",
    "Prior",
    "ProPABS",
    "PropabsError",
    "SmoothProPABS",
    "SoftNeighbors",
    "WideNet",
    "compare",
    "load_model",
]


def __getattr__(name: str) -> Any:
    # MLflow imports this package whenever it loads its plugins, so the selectors wait until they are asked for.
    if name in __all__:
        return getattr(import_module("propabs._programs" if name == "compare" else "propabs.models"), name)
    raise AttributeError(f"module 'propabs' has no attribute {name!r}")
