"""Codebooks: one unit-norm row per beam, equal to the steering vector that the beam is matched to."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from propabs._checks import check_integer, read_shape
from propabs._errors import PropabsError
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


def sector_codebook(
    array: PlanarArray, beams: tuple[int, int] = (4, 8), span_deg: tuple[float, float] = (40.0, 120.0)
) -> ComplexArray:
    """A grid of beams over a sector around the array's normal, shape (beams, elements).

    The beams are evenly spaced in the sine of their angle, so all neighbours cross at the same loss.

    Args:
        array: The panel that forms the beams.
        beams: How many along the array's x and y. On an upright panel, these are rows from the top, and columns from
            its right. Beam `mx * beams[1] + my` is in row mx and column my.
        span_deg: The sector's full width along x and y.
    """
    beams = read_shape(beams)
    if np.shape(beams) != (2,) or np.shape(span_deg) != (2,):
        raise PropabsError(f"beams and span_deg must be two numbers each, not {beams!r} and {span_deg!r}.")
    for count, span, elements in zip(beams, span_deg, array.shape, strict=True):
        check_integer("beams", count, at_most=4096)
        if not 0 < span <= 180:
            raise PropabsError(f"span_deg must be above 0 and at most 180, not {span!r}.")
        if elements == 1 and count > 1:
            raise PropabsError(f"One element cannot steer {count} beams. Ask for 1 along that axis of {array.shape}.")
    if array.size * beams[0] * beams[1] > _MOST_DFT_WEIGHTS:
        raise PropabsError(f"A codebook of {beams} beams would not fit in memory. Use fewer.")

    def along(axis: int) -> ComplexArray:
        sines = np.sin(np.radians(span_deg[axis] / 2)) * ((2 * np.arange(beams[axis]) + 1) / beams[axis] - 1)
        return np.exp(2j * np.pi * array.spacing[axis] * np.outer(sines, np.arange(array.shape[axis])))

    return np.kron(along(0), along(1)) / np.sqrt(array.size)


def wide_codebook(
    array: PlanarArray, widen: int = 2, codebook: Callable[[PlanarArray], ComplexArray] = dft_codebook
) -> ComplexArray:
    """Beams that are `widen` times as wide, as only one in `widen` rows and columns is on; shape (beams, elements).

    Args:
        array: The whole panel.
        widen: It must divide the number of elements along each axis that has more than one.
        codebook: Makes the beams of the corner of the panel that stays on.
    """
    check_integer("widen", widen, at_most=4096)
    if any(count > 1 and count % widen for count in array.shape):
        raise PropabsError(f"widen must divide the array's {array.shape} elements, which {widen} does not.")
    rows, columns = (max(count // widen, 1) for count in array.shape)
    corner = codebook(replace(array, shape=(rows, columns)))
    beams = np.zeros((len(corner), *array.shape), complex)
    beams[:, :rows, :columns] = corner.reshape(-1, rows, columns)
    return beams.reshape(len(corner), array.size)


def codebook_to_arrays(array: PlanarArray, beams: ComplexArray) -> Arrays:
    """For a run's maps: DFT beams by their oversampling, others by their weights, or nothing if those are many.

    A measured element is not stored either, so neither are its beams.
    """
    if array.measured_gains is not None:
        return {}
    layout = {"codebook_array": np.array([*array.shape, *array.spacing, *array.orientation_deg], float)}
    if array.panels_deg or array.element != "isotropic":
        layout["codebook_panels_deg"] = np.array(array.panels_deg or [(0, 0, 0)], float)
        layout["codebook_tr38901"] = np.array(array.element == "tr38901")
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
    if "codebook_panels_deg" in arrays:
        element = "tr38901" if arrays["codebook_tr38901"] else "isotropic"
        array = replace(array, element=element, panels_deg=arrays["codebook_panels_deg"].tolist())
    if "codebook_weights" in arrays:
        return array, arrays["codebook_weights"]
    return array, dft_codebook(array, int(arrays["codebook_oversampling"]))
