"""A handset's receive pattern from a file."""

import numpy as np

from propabs._archive import read_arrays
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._pose import check_pattern, check_tx_pattern
from propabs._types import FloatArray


def read_rx_pattern(path: PathLike, rx_beams: int | None = None) -> FloatArray:
    """From a .npy file, or a .npz file with one array or one that is called rx_pattern."""
    arrays = read_arrays(path, "receive pattern (.npy or .npz)")
    if len(arrays) != 1 and "rx_pattern" not in arrays:
        raise PropabsError(f"{path} holds the arrays {', '.join(arrays) or 'none'}. Call the gains rx_pattern.")
    try:
        return check_pattern(arrays.get("rx_pattern", next(iter(arrays.values()))), rx_beams).astype(float)
    except PropabsError as error:
        raise PropabsError(f"{path}: {error}") from None


def read_tx_pattern(path: PathLike, tx_beams: int | None = None) -> FloatArray:
    """From a .npy file, or a .npz file with one array or one that is called tx_pattern."""
    arrays = read_arrays(path, "transmit pattern (.npy or .npz)")
    if "header" in arrays:
        raise PropabsError(f"{path} is a file of propabs. For a model's pattern, run propabs export --format pattern.")
    if len(arrays) != 1 and "tx_pattern" not in arrays:
        raise PropabsError(f"{path} holds the arrays {', '.join(arrays) or 'none'}. Call the gains tx_pattern.")
    pattern = arrays.get("tx_pattern", next(iter(arrays.values())))
    try:
        return check_tx_pattern(pattern, tx_beams or len(np.atleast_1d(pattern)))
    except PropabsError as error:
        raise PropabsError(f"{path}: {error}") from None
