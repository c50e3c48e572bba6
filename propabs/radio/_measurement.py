"""What a receiver reads when it probes a beam pair."""

import numpy as np

from propabs._types import ComplexArray, FloatArray

_THERMAL_NOISE_DBM_PER_HZ = -174.0  # kT at 290 K


def watts(power_dbm: float) -> float:
    return 10 ** (power_dbm / 10 - 3)


def thermal_noise(bandwidth: float, noise_figure_db: float) -> float:
    """The receiver's noise power [W] in a bandwidth [Hz]."""
    return watts(_THERMAL_NOISE_DBM_PER_HZ + noise_figure_db) * bandwidth


def measured_power(signal: ComplexArray, noise_power: float, rng: np.random.Generator) -> FloatArray:
    """One reading [W] of each received amplitude [sqrt(W)], with complex Gaussian noise of `noise_power` [W]."""
    if noise_power:
        signal = signal + rng.normal(0, np.sqrt(noise_power / 2), (*signal.shape, 2)) @ np.array([1, 1j])
    return np.abs(signal) ** 2


def averaged_power(power: FloatArray, noise_power: float, readings: int, rng: np.random.Generator) -> FloatArray:
    """The mean [W] of several readings with independent noise, whose noise-free mean is `power` [W].

    Their sum is noncentral chi-squared, so one draw stands for all of them.
    """
    if not noise_power:
        return power
    unit = noise_power / (2 * readings)
    return unit * rng.noncentral_chisquare(2 * readings, power / unit)
