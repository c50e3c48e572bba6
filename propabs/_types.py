"""Array aliases, and conversion from whatever the user holds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from propabs._errors import PropabsError

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
Arrays = dict[str, NDArray[Any]]


def as_numpy(values: Any) -> NDArray[Any]:
    """A NumPy view of a list, data frame, or a torch, TensorFlow or Dr.Jit tensor."""
    if isinstance(values, np.ndarray):
        return np.asarray(values)
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        values = (values.float() if "bfloat16" in str(values.dtype) else values).resolve_conj()
    return np.asarray(values.numpy() if hasattr(values, "numpy") else values)


def as_real(values: Any, name: str) -> FloatArray:
    """`values` as floats. Single precision stays single, so a large table is not copied."""
    try:
        if hasattr(values, "toarray"):
            raise TypeError("sparse matrices are not supported")
        array = as_numpy(values)
        if array.dtype.kind == "c":
            raise TypeError("it is complex")
        return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise PropabsError(f"{name} must be a rectangular array of real numbers: {error}.") from None
