"""What a beam pair is worth once it is chosen. The noise of a reading plays no part."""

import numpy as np

from propabs._types import ComplexArray, FloatArray
from propabs.radio._channel import pair_gains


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
    departure, arrival = departure.astype(np.complex64), arrival.astype(np.complex64)  # twice as fast
    turns = np.exp(-2j * np.pi * offsets[:, None, None] * delay).astype(np.complex64)
    total_snr, total_nats = np.zeros((2, len(delay), departure.shape[2] * arrival.shape[2]))
    for turn in turns:
        snr = np.abs(pair_gains(departure, arrival * turn[..., None])) ** 2
        total_snr += snr
        total_nats += np.log1p(snr)
    return total_snr / len(offsets), np.expm1(total_nats / len(offsets))


def rate(snr: FloatArray) -> FloatArray:
    """Shannon rate [bit/s/Hz] of a linear SNR."""
    return np.log1p(snr) / np.log(2)
