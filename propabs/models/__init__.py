"""Beam selectors. They see arrays only; a pair's index is `tx_beam * num_rx_beams + rx_beam`."""

from propabs.models._fingerprint import Fingerprint
from propabs.models._loading import load_model
from propabs.models._neighbors import NearestNeighbors
from propabs.models._network import NeuralNet
from propabs.models._prior import Prior
from propabs.models._propabs import ProPABS

__all__ = ["Fingerprint", "NearestNeighbors", "NeuralNet", "Prior", "ProPABS", "load_model"]
