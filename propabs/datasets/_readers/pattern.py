"""A handset's receive pattern from a file."""

from propabs._archive import read_arrays
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._pose import check_pattern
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
