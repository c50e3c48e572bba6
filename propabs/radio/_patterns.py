"""A codebook's gain in each direction, and where each beam points."""

import numpy as np

from propabs._types import ComplexArray, FloatArray, IntArray
from propabs.radio._arrays import PlanarArray, unit_vectors

_SPHERE_POINTS = 4000  # some 3 degrees apart, which finds the main lobes of a 32 x 32 array
_UNUSED = 0.93, 0.98  # an unused direction's gain counts this much in the array's plane and along its normal
_OPPOSITE = 0.5  # a lobe that faces away from most of its beam's paths must be 3 dB stronger to count
_CHUNK_ENTRIES = 2**21
_COARSE = 4  # phase steps tried for each element, so that no lobe falls between two
_FINE = 2048  # phase steps along one axis: under 0.1 degrees apart near the normal


def strongest_beams(
    array: PlanarArray, codebook: ComplexArray, theta: FloatArray, phi: FloatArray
) -> tuple[IntArray, FloatArray]:
    """In each direction [rad], shape (n,): the strongest beam, and its linear gain over an isotropic antenna."""
    gains = (_gains(array, codebook, theta[part], phi[part]) for part in _parts(len(theta), codebook))
    beams, best = zip(*((gain.argmax(axis=1), gain.max(axis=1)) for gain in gains), strict=True)
    return np.concatenate(beams), np.concatenate(best)


def beam_directions(
    array: PlanarArray, codebook: ComplexArray, used: tuple[FloatArray, FloatArray] | None = None
) -> tuple[FloatArray, FloatArray]:
    """(theta, phi) [rad] of each beam's peak.

    A beam can have several equal lobes: on both sides of the array's plane, or at both ends of it. The one that most
    of the `used` directions (theta, phi) fall in is taken, or else the one nearest to the array's `front`.
    """
    steps = np.arange(_SPHERE_POINTS) + 0.5  # a Fibonacci lattice
    front, usual = array.front(), np.zeros((len(codebook), 3))
    places = unit_vectors(np.arccos(1 - 2 * steps / _SPHERE_POINTS), np.pi * (3 - 5**0.5) * steps)
    places = places[places @ front >= 0]
    weight = np.interp(places @ front, (0, 1), _UNUSED)
    if used is not None and array.element == "isotropic":  # any other element has its say in `_gains`
        np.add.at(usual, strongest_beams(array, codebook, *used)[0], unit_vectors(*used))
        places, weight = np.vstack([places, unit_vectors(*used)]), np.append(weight, np.ones(len(used[0])))
    places -= 2 * np.minimum(places @ front, 0)[:, None] * front  # the gain behind the array mirrors that in front
    sideways = usual - (usual @ front)[:, None] * front
    best, peaks = np.zeros(len(codebook)), np.tile(front, (len(codebook), 1))
    for part in _parts(len(places), codebook):
        gain = _gains(array, codebook, *_angles(places[part])) * weight[part, None]
        gain[places[part] @ sideways.T < 0] *= _OPPOSITE
        peaks = np.where((gain.max(axis=0) > best)[:, None], places[part[gain.argmax(axis=0)]], peaks)
        best = np.maximum(best, gain.max(axis=0))
    return _angles(peaks - 2 * ((usual @ front < 0) * (peaks @ front))[:, None] * front)


def main_lobes(array: PlanarArray, codebook: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Where each beam points in the array's own frame, whatever the element, and how sharply.

    Returns:
        The angles from the normal towards the array's x and y [degrees], shape (beams, 2); and the peak gain as a
        share of that of the same amplitudes all in phase, shape (beams,).
    """
    steps, focus = np.zeros((len(codebook), 2)), np.zeros(len(codebook))
    for beam, weights in enumerate(codebook.reshape(-1, *array.shape)):
        coarse = np.abs(np.fft.fft2(weights, [_COARSE * count for count in array.shape]))
        steps[beam, 1] = coarse.max(axis=0).argmax() / coarse.shape[1]
        for axis, lines in enumerate((weights, weights.T)):
            line = lines @ np.exp(-2j * np.pi * steps[beam, 1 - axis] * np.arange(lines.shape[1]))
            fine = np.abs(np.fft.fft(line, max(_FINE, _COARSE * len(line)) if len(line) > 1 else 1))
            steps[beam, axis] = np.fft.fftfreq(len(fine))[fine.argmax()]
        focus[beam] = (fine.max() / (np.abs(weights).sum() or 1)) ** 2
    return np.degrees(np.arcsin((steps / array.spacing).clip(-1, 1))), focus


def _angles(vectors: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.arccos(vectors[:, 2].clip(-1, 1)), np.arctan2(vectors[:, 1], vectors[:, 0])


def _gains(array: PlanarArray, codebook: ComplexArray, theta: FloatArray, phi: FloatArray) -> FloatArray:
    responses = array.response(unit_vectors(theta, phi))[:, 0].astype(np.complex64)
    return np.abs(responses @ codebook.T.conj().astype(np.complex64)) ** 2


def _parts(directions: int, codebook: ComplexArray) -> list[IntArray]:
    return np.array_split(np.arange(directions), 1 + directions * max(codebook.shape) // _CHUNK_ENTRIES)
