"""Codebooks: one unit-norm row per beam, equal to the steering vector that the beam is matched to."""

import numpy as np

from propabs._archive import read_arrays
from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import Arrays, ComplexArray
from propabs.radio._arrays import PlanarArray

_MOST_DFT_WEIGHTS = 2**27
_MOST_STORED_WEIGHTS = 2**13  # 64 kB


def dft_codebook(array: PlanarArray, oversampling: int = 1) -> ComplexArray:
    """The DFT beams of `array`, shape (beams, elements).

    An axis of M > 1 elements gets B = M * oversampling beams. Beam `mx * By + my` is matched to a phase step of
    2 pi mx / Bx along x and 2 pi my / By along y.
    """
    check_integer("oversampling", oversampling, at_most=64)
    if array.size**2 * oversampling**2 > _MOST_DFT_WEIGHTS:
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


def codebook_to_arrays(array: PlanarArray, beams: ComplexArray) -> Arrays:
    """For a run's maps: DFT beams by their oversampling, others by their weights, or nothing if those are many."""
    layout = {"codebook_array": np.array([*array.shape, *array.spacing, *array.orientation_deg], float)}
    axes = max(sum(elements > 1 for elements in array.shape), 1)
    oversampling = round((len(beams) / array.size) ** (1 / axes))
    could_be_dft = 1 <= oversampling <= 64 and array.size**2 * oversampling**2 <= _MOST_DFT_WEIGHTS
    if could_be_dft and np.array_equal(beams, dft_codebook(array, oversampling)):
        return layout | {"codebook_oversampling": np.array(oversampling)}
    return layout | {"codebook_weights": beams.astype(np.complex64)} if beams.size <= _MOST_STORED_WEIGHTS else {}


def stored_codebook(arrays: Arrays) -> tuple[PlanarArray, ComplexArray] | None:
    """The array and the beams that `codebook_to_arrays` stored."""
    if "codebook_array" not in arrays:
        return None
    along_x, along_y, dx, dy, yaw, pitch, roll = arrays["codebook_array"].tolist()
    array = PlanarArray((int(along_x), int(along_y)), (dx, dy), (yaw, pitch, roll))
    if "codebook_weights" in arrays:
        return array, arrays["codebook_weights"]
    return array, dft_codebook(array, int(arrays["codebook_oversampling"]))
