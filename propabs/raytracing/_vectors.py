"""NumPy arrays as Dr.Jit's, in a way that lets it reuse its compiled kernels."""

from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np

_ALIGNMENT = 64  # bytes: the widest vector that a CPU loads


def upload(kind: Any, values: Any) -> Any:
    """`values`, shape (n,) or (n, 3), as the Dr.Jit type `kind`.

    Dr.Jit would compile anew for each length of a 2-D array, for each value of an array of length one, and for each
    way in which its inputs are aligned in memory.
    """
    if values.ndim == 2:
        return kind(*(upload(mi.Float, column) for column in values.T))
    if is_pointer(kind):
        return dr.reinterpret_array(kind, upload(mi.UInt, values))
    dtype = np.dtype({mi.Float: np.float32, mi.UInt: np.uint32, mi.Bool: bool}[kind])
    memory = np.empty(len(values) * dtype.itemsize + 2 * _ALIGNMENT, np.uint8)
    aligned = np.frombuffer(memory.data, dtype, len(values), offset=-memory.ctypes.data % _ALIGNMENT)
    aligned[:] = values
    array = kind(aligned)
    dr.make_opaque(array)
    return array


def is_pointer(kind: type) -> bool:
    return kind in (mi.ShapePtr, mi.MeshPtr)
