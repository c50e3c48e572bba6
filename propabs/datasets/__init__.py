"""The one dataset type, and the ways to get it."""

from propabs.datasets._dataset import BeamDataset
from propabs.datasets._simulated import simulate

__all__ = ["BeamDataset", "simulate"]
