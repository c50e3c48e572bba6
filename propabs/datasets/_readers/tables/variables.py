"""The named arrays of MATLAB and NumPy files. Nothing is unpickled."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propabs._archive import MAX_UNPACKED_BYTES, check_unpacked_size, read_arrays
from propabs._errors import PropabsError, describe_os_error
from propabs._types import Arrays

_NUMPY, _HDF5, _MATLAB = b"\x93NUMPY", b"\x89HDF", b"MATLAB "
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(128)
    except OSError:
        return b""


def is_matlab(path: Path) -> bool:
    head = _head(path)
    return head.startswith(_MATLAB) and head[126:] in (b"IM", b"MI")


def holds_arrays(path: Path) -> bool:
    if path.is_dir():
        return bool(_array_files(path))
    head = _head(path)
    # The name counts only for binary files: text tables are also saved as .mat.
    by_name = path.suffix.lower() in (".mat", ".npy", ".npz") and b"\0" in head
    return by_name or is_matlab(path) or head.startswith((_NUMPY, _HDF5, *_PICKLES))


def _array_files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("*.[nN][pP][yY]") if not file.name.startswith("."))


def load_variables(path: Path) -> Arrays:
    """The fields of a struct or of a structured array are variables of their own."""
    if path.is_dir():
        return {name: array for file in _array_files(path) for name, array in load_variables(file).items()}
    head = _head(path)
    if head.startswith((_HDF5, b"MATLAB 7.3")):
        raise PropabsError(
            f"{path} is an HDF5 or MATLAB v7.3 file, which propabs does not read. In MATLAB, save the arrays with "
            "save('data.mat', 'pos', 'power', '-v7'); in Python, with numpy.savez."
        )
    if head.startswith(_PICKLES):
        raise PropabsError(f"{path} is a pickle, which can run code and is never opened. Save it with numpy.savez.")
    matlab = is_matlab(path) or (path.suffix.lower() == ".mat" and not head.startswith((_NUMPY, b"PK")))
    found: Arrays = {}
    for name, array in (_load_matlab(path) if matlab else read_arrays(path, "file of plain arrays")).items():
        found |= _fields(name, array)
    return found


def _fields(name: str, array: Any) -> Arrays:
    if hasattr(array, "toarray"):  # a sparse matrix holds only what was measured
        return {name: array.toarray()} if 8 * math.prod(array.shape) <= MAX_UNPACKED_BYTES else {}
    array = np.asarray(array)
    while array.dtype == object and array.size == 1 and isinstance(array.item(), np.ndarray):
        array = array.item()
    if array.dtype == object and array.size:
        array = _joined(array)
    if array.dtype.names is None:
        return {name: array}
    found: Arrays = {}
    for field in array.dtype.names:
        found |= _fields(f"{name}.{field}", array[field])
    return found


def _joined(array: NDArray[Any]) -> NDArray[Any]:
    """A cell array, or a field of a struct array such as `user(i).pos`, as one array if its cells are alike."""
    cells = [np.asarray(cell) for cell in array.flat]
    if len({(cell.size, cell.dtype.names, cell.dtype.kind in "SU") for cell in cells}) > 1:
        return array
    if cells[0].size == 1:
        return np.concatenate([cell.ravel() for cell in cells]).reshape(array.shape)
    if len({cell.squeeze().shape for cell in cells}) > 1 or array.squeeze().ndim > 1:
        return array
    return np.stack([cell.squeeze() for cell in cells])


def _load_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    try:
        check_unpacked_size(path)
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                values = sum(math.prod(shape) for _, shape, kind in whosmat(stream) if kind != "sparse")
            except TypeError:  # SciPy cannot size a MATLAB object, such as a table
                values = 0
            if 8 * values > MAX_UNPACKED_BYTES:
                raise PropabsError(f"{path} unpacks past the limit of {MAX_UNPACKED_BYTES >> 30} GiB. Split it.")
            loaded = loadmat(stream)
    except PropabsError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise PropabsError(f"Cannot read {describe_os_error(error)}") from None
    except Exception as error:  # SciPy and zlib raise many types on damaged input
        raise PropabsError(f"{path} is damaged, or no MATLAB file ({error}). Save it again, with '-v7'.") from None
    plain = {name: value for name, value in loaded.items() if type(value).__name__ != "MatlabOpaque"}
    arrays = {name: value for name, value in plain.items() if not name.startswith("__")}
    if not arrays and len(plain) < len(loaded):
        raise PropabsError(f"{path} holds a MATLAB table or object. Save it with writetable, or as plain arrays.")
    return arrays
