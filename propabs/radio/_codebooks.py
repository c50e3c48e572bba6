"""Codebooks: one unit-norm row per beam, equal to the steering vector that the beam is matched to."""

import numpy as np

from propabs._archive import read_arrays
from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import ComplexArray
from propabs.radio._arrays import PlanarArray


def dft_codebook(array: PlanarArray, oversampling: int = 1) -> ComplexArray:
    """The DFT beams of `array`, shape (beams, elements).

    An axis of M > 1 elements gets B = M * oversampling beams. Beam `mx * By + my` is matched to a phase step of
    2 pi mx / Bx along x and 2 pi my / By along y.
    """
    check_integer("oversampling", oversampling, at_most=64)
    if array.size**2 * oversampling**2 > 2**27:
        raise PropabsError(f"The codebook of {array.shape} elements would not fit in memory. Use a smaller array.")

    def along(elements: int) -> ComplexArray:
        beams = elements * oversampling if elements > 1 else 1
        return np.exp(2j * np.pi * np.outer(np.arange(beams), np.arange(elements)) / beams)

    return np.kron(along(array.shape[0]), along(array.shape[1])) / np.sqrt(array.size)


def read_codebook(path: PathLike, array: PlanarArray) -> ComplexArray:
    """Beams from an .npy file (or an .npz of one array) of shape (beams, elements), each scaled to unit norm."""
    arrays = list(read_arrays(path, "codebook (.npy)").values())
    if len(arrays) != 1 or arrays[0].dtype.kind not in "iufc":
        raise PropabsError(f"{path} must hold exactly one numeric array. Save the codebook with numpy.save.")
    beams = arrays[0].astype(np.complex128)
    if beams.ndim != 2 or beams.shape[1] != array.size or not len(beams):
        raise PropabsError(
            f"{path} has shape {beams.shape}, but the array has {array.size} elements. "
            f"Save one row per beam, shape (beams, {array.size}), or change the array."
        )
    norms = np.linalg.norm(beams, axis=1)
    bad = np.flatnonzero(~(np.isfinite(norms) & (norms > 0)))
    if len(bad):
        raise PropabsError(f"{path}: beam {bad[0]} is zero or not finite. Remove or mend that row.")
    return beams / norms[:, None]
