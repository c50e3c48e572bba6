"""What a beam pair is worth once it is chosen. The noise of a reading plays no part."""

import numpy as np

from propabs._types import ComplexArray, FloatArray
from propabs.radio._channel import pair_gains

_SUBCARRIERS_PER_LOG = 8  # logarithms are slow, and a product of eight single-precision numbers fits a double


def signal_to_noise(signal: ComplexArray, noise_power: float) -> FloatArray:
    """The linear SNR of received amplitudes [sqrt(W)] over a noise power [W]."""
    return np.abs(signal) ** 2 / noise_power


def across_band(
    departure: ComplexArray, arrival: ComplexArray, delay: FloatArray, offsets: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean SNR over subcarriers, and the effective SNR, whose rate is their mean rate; each (users, pairs).

    Args:
        departure, arrival: The factors of `pair_gains`, scaled so that the noise power is 1.
        delay: Each path's [s], shape (users, paths).
        offsets: The subcarriers' frequencies, from the carrier [Hz].
    """
    mean_snr, mean_nats = np.zeros((2, len(delay), departure.shape[2] * arrival.shape[2]))
    reached = arrival.any(axis=(1, 2))
    departure, arrival = departure[reached].astype(np.complex64), arrival[reached].astype(np.complex64)  # for speed
    turns = np.exp(-2j * np.pi * offsets[:, None, None] * delay[reached]).astype(np.complex64)
    for start in range(0, len(offsets), _SUBCARRIERS_PER_LOG):
        total, excess = np.zeros((2, len(arrival), mean_snr.shape[1]))  # the sum of snr; the product of 1 + snr, less 1
        for turn in turns[start : start + _SUBCARRIERS_PER_LOG]:
            gains = pair_gains(departure, arrival * turn[..., None])
            snr = (gains.real**2 + gains.imag**2).astype(np.float64)
            total += snr
            snr *= 1 + excess
            excess += snr
        mean_snr[reached] += total / len(offsets)
        mean_nats[reached] += np.log1p(excess) / len(offsets)
    return mean_snr, np.expm1(mean_nats)


def rate(snr: FloatArray) -> FloatArray:
    """Shannon rate [bit/s/Hz] of a linear SNR."""
    return np.log1p(snr) / np.log(2)
