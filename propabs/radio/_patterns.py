"""A codebook's gain in each direction, and where each beam points."""

import numpy as np

from propabs._types import ComplexArray, FloatArray, IntArray
from propabs.radio._arrays import PlanarArray

_SPHERE_POINTS = 4000  # some 3 degrees apart, which finds the main lobes of a 32 x 32 array
_UNUSED = 0.93, 0.98  # an unused direction's gain counts this much in the array's plane and along its normal
_OPPOSITE = 0.5  # a lobe that faces away from most of its beam's paths must be 3 dB stronger to count
_CHUNK_ENTRIES = 2**21


def strongest_beams(
    array: PlanarArray, codebook: ComplexArray, theta: FloatArray, phi: FloatArray
) -> tuple[IntArray, FloatArray]:
    """In each direction [rad], shape (n,): the strongest beam, and its linear gain over one element."""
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
    theta, phi = np.arccos(1 - 2 * steps / _SPHERE_POINTS), np.angle(np.exp(1j * np.pi * (3 - 5**0.5) * steps))
    ahead = _unit_vectors(theta, phi) @ array.front()
    theta, phi, weight = theta[ahead >= 0], phi[ahead >= 0], np.interp(ahead[ahead >= 0], (0, 1), _UNUSED)
    usual = np.zeros((len(codebook), 3))
    if used is not None:
        np.add.at(usual, strongest_beams(array, codebook, *used)[0], _unit_vectors(*used))
        theta, phi, weight = np.append(theta, used[0]), np.append(phi, used[1]), np.append(weight, [1] * len(used[0]))
    best, where = np.zeros(len(codebook)), np.zeros(len(codebook), np.int64)
    for part in _parts(len(theta), codebook):
        gain = _gains(array, codebook, theta[part], phi[part]) * weight[part, None]
        gain[_unit_vectors(theta[part], phi[part]) @ usual.T < 0] *= _OPPOSITE
        where = np.where(gain.max(axis=0) > best, part[gain.argmax(axis=0)], where)
        best = np.maximum(best, gain.max(axis=0))
    return theta[where], phi[where]


def _unit_vectors(theta: FloatArray, phi: FloatArray) -> FloatArray:
    return np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def _gains(array: PlanarArray, codebook: ComplexArray, theta: FloatArray, phi: FloatArray) -> FloatArray:
    return array.size * np.abs(array.steering(theta, phi).astype(np.complex64) @ codebook.T.conj().astype("c8")) ** 2


def _parts(directions: int, codebook: ComplexArray) -> list[IntArray]:
    return np.array_split(np.arange(directions), 1 + directions * max(codebook.shape) // _CHUNK_ENTRIES)
