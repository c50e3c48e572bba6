"""Beam selectors. They see arrays only; a pair's index is `tx_beam * num_rx_beams + rx_beam`."""

from propabs.models._fingerprint import Fingerprint
from propabs.models._loading import load_model
from propabs.models._neighbors import NearestNeighbors
from propabs.models._network import NeuralNet
from propabs.models._online import OnlineSelector
from propabs.models._prior import Prior
from propabs.models._propabs import ProPABS
from propabs.models._rivals.neighbors import SoftNeighbors
from propabs.models._rivals.network import WideNet
from propabs.models._rivals.trees import BoostedTrees, ExtraTrees
from propabs.models._smooth.estimator import SmoothProPABS

__all__ = [
    "BoostedTrees",
    "ExtraTrees",
    "Fingerprint",
    "NearestNeighbors",
    "NeuralNet",
    "OnlineSelector",
    "Prior",
    "ProPABS",
    "SmoothProPABS",
    "SoftNeighbors",
    "WideNet",
    "load_model",
]
