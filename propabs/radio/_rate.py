"""What a beam pair is worth once it is chosen. The noise of a reading plays no part."""

import numpy as np

from propabs._types import ComplexArray, FloatArray


def signal_to_noise(signal: ComplexArray, noise_power: float) -> FloatArray:
    """The linear SNR of received amplitudes [sqrt(W)] over a noise power [W]."""
    return np.abs(signal) ** 2 / noise_power


def rate(snr: FloatArray) -> FloatArray:
    """Shannon rate [bit/s/Hz] of a linear SNR."""
    return np.log1p(snr) / np.log(2)
