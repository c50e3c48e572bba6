"""Tables as the first release read them, so that its runs find their data with its hash."""

from typing import Any

from propabs._files import PathLike
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._table import read_table


def read_table_v1(path: PathLike, **options: Any) -> BeamDataset:
    return read_table(path, **options)
