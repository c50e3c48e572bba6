"""The one dataset type, and the ways to get it."""

from propabs.datasets._dataset import BeamDataset
from propabs.datasets._deepmimo import read_deepmimo
from propabs.datasets._deepsense import read_deepsense
from propabs.datasets._raymobtime import read_raymobtime
from propabs.datasets._simulated import simulate
from propabs.datasets._table import read_table

__all__ = ["BeamDataset", "read_deepmimo", "read_deepsense", "read_raymobtime", "read_table", "simulate"]
