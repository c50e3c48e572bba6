"""The one dataset type, and the ways to get it."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.datasets._changes import blocked, turned
    from propabs.datasets._dataset import BeamDataset
    from propabs.datasets._joining import as_trained, joined, rows_of, with_second, with_users
    from propabs.datasets._readers.deepmimo import read_deepmimo
    from propabs.datasets._readers.deepsense import read_deepsense
    from propabs.datasets._readers.inspection import Column, inspect_table
    from propabs.datasets._readers.pattern import read_rx_pattern, read_tx_pattern
    from propabs.datasets._readers.raymobtime import read_raymobtime
    from propabs.datasets._readers.table import read_table
    from propabs.datasets._readers.tables.columns import TableOptions, saved_options
    from propabs.datasets._readers.tables.saved import write_options
    from propabs.datasets._readers.tables.units import spelled
    from propabs.datasets._readers.users import Fitted, read_readings, read_users
    from propabs.datasets._released import find_as_released
    from propabs.datasets._simulated import simulate
    from propabs.datasets._spec import ConfigSection, DataSpec, FilePath, unused_groups
else:
    __getattr__, __dir__ = front_door(__name__)

__all__ = ["BeamDataset", "read_deepmimo", "read_deepsense", "read_raymobtime", "read_table", "simulate"]
