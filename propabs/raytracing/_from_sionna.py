"""Sionna's paths as ours, and the checks of paths that a user traced."""

from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._progress import say
from propabs._types import FloatArray, as_numpy
from propabs.radio import Paths
from propabs.raytracing._trace import Trace
from propabs.scenes import FAR_M

_SPEED_OF_LIGHT = 299_792_458.0
_GAIN_TOLERANCE = 1e-3  # relative; single precision stays far below it
_HOW_TO_TRACE = (
    "Trace with one transmitter and one isotropic antenna at each end: PlanarArray(num_rows=1, num_cols=1, "
    "pattern='iso', polarization='V'). propabs applies the arrays afterwards."
)


def trace_from_sionna(scene: Any, paths: Any, num_paths: int = 25) -> Trace:
    """A trace from your own call of Sionna's `PathSolver`, at the frequency of that call.

    Args:
        scene: The `sionna.rt.Scene`. Its frequency and arrays may have changed since the call.
        paths: The `sionna.rt.Paths` that the solver returned, for one transmitter and single isotropic antennas.
        num_paths: How many of the strongest paths to keep.
    """
    if tuple(paths.a[0].shape[1:4]) != (1, 1, 1):  # receive antennas, transmitters, transmit antennas
        raise PropabsError(_HOW_TO_TRACE)
    for end, array in (("transmit", paths.tx_array), ("receive", paths.rx_array)):
        if np.abs((np.abs(_field(array)) ** 2).sum(axis=0) - 1).max() > _GAIN_TOLERANCE:
            raise PropabsError(f"The {end} antenna of these paths is not isotropic. {_HOW_TO_TRACE}")
    frequency = _traced_frequency(paths)
    _check_free_space_gain(scene, paths, frequency)
    positions, station = as_numpy(paths.targets).T, as_numpy(paths.sources).ravel()
    if (distance := np.abs(np.vstack([positions, station])).max(axis=1).min()) > FAR_M:
        say(
            f"warning: These paths were traced {distance / 1000:.0f} km from the origin, where Sionna's single "
            "precision loses some and repeats others. Move the scene to the origin, or trace it with propabs trace."
        )
    return Trace(positions, convert_paths(paths, frequency, num_paths), station, frequency)


def convert_paths(paths: Any, frequency: float, num_paths: int) -> Paths:
    """Sionna's single-antenna paths as ours, with the carrier phase applied once."""
    users, slots = paths.num_rx, paths.tau.shape[-1]

    def table(tensor: Any) -> FloatArray:
        return as_numpy(tensor).reshape(users, slots).astype(np.float64) if slots else np.zeros((users, 0))

    angles = [getattr(paths, name) for name in ("theta_t", "phi_t", "theta_r", "phi_r")]
    return strongest_paths([table(each) for each in (paths.valid, *paths.a, paths.tau, *angles)], frequency, num_paths)


def strongest_paths(tables: list[FloatArray], frequency: float, num_paths: int) -> Paths:
    """From Sionna's `valid`, real and imaginary `a`, `tau` and four angles, each of shape (users, slots)."""
    found, real, imaginary, delay, *angles = tables
    gain = (real + 1j * imaginary) * np.exp(-2j * np.pi * frequency * delay)
    valid = (found > 0) & np.isfinite(gain) & np.isfinite(angles).all(axis=0)
    return Paths(*(np.where(valid, values, 0) for values in (gain, delay, *angles))).strongest(num_paths)


def _traced_frequency(paths: Any) -> float:
    """[Hz]. Paths share the scene's frequency, so `scene.frequency *= 2` alters it, but not their wavelength.

    Sionna has no public name for either. Its version is pinned, and `tests/test_sionna.py` holds this reading.
    """
    frequency = float(as_numpy(paths._frequency).item())  # noqa: SLF001
    from_wavelength = _SPEED_OF_LIGHT / float(as_numpy(paths._wavelength).item())  # noqa: SLF001
    return frequency if np.isclose(frequency, from_wavelength, rtol=1e-6) else from_wavelength


def _field(array: Any) -> Any:
    """The antenna's complex field every 5 degrees, shape (2 polarisations, directions)."""
    import mitsuba as mi

    theta, phi = np.radians(np.mgrid[2.5:180:5, -180:180:5]).reshape(2, -1)
    parts = array.antenna_pattern.patterns[0](mi.Float(theta), mi.Float(phi))
    return np.array([np.broadcast_to(mi.Complex2f(part).numpy(), theta.shape) for part in parts])


def _check_free_space_gain(scene: Any, paths: Any, frequency: float) -> None:
    """Hold the lines of sight against Friis' formula. That finds a pattern that was swapped in place after tracing."""
    delay = as_numpy(paths.tau).ravel()
    if not delay.size:
        return
    direct = as_numpy(paths.valid).ravel() & ~as_numpy(paths.interactions).reshape(-1, delay.size).any(axis=0)
    amplitude = np.hypot(*(as_numpy(part).ravel() for part in paths.a))
    gain = (amplitude * 4 * np.pi * frequency * delay)[direct] ** 2
    # Isotropic antennas never gain, but they lose where their polarisations differ or one of them is tilted.
    devices = [*scene.transmitters.values(), *scene.receivers.values()]
    are_upright = not any(as_numpy(device.orientation).ravel()[1:].any() for device in devices)
    are_matched = are_upright and np.abs([_field(paths.tx_array)[1], _field(paths.rx_array)[1]]).max() < _GAIN_TOLERANCE
    if (gain > 1 + _GAIN_TOLERANCE).any() or (are_matched and (gain < 1 - _GAIN_TOLERANCE).any()):
        raise PropabsError(
            f"The lines of sight do not have the gain of free space, so the antennas were not isotropic and upright "
            f"when these paths were traced. {_HOW_TO_TRACE}"
        )
