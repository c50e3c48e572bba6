"""What the angles and phases of a DeepMIMO scenario mean. Each of DeepMIMO's converters stores them in its own way."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from propabs._errors import PropabsError
from propabs._types import BoolArray, FloatArray
from propabs.datasets._warnings import warn
from propabs.radio import Paths
from propabs.raytracing import Trace

_SPEED_OF_LIGHT = 299_792_458.0
_LENGTH_TOLERANCE = 1e-3  # of a direct path's length; it covers a tracer that takes 3e8 m/s for the speed of light
_ANGLE_TOLERANCE = np.radians(5)  # a path that is nearly as short as the direct one may leave a few degrees beside it
_AGREEING_SHARE = 0.8
_PATHS_TO_TELL_PHASE = 10  # fewer random phases agree too often by chance
_COHERENCE = 0.95


class Angles(Enum):
    ZENITH = "elevation from the zenith, arrival towards the source"
    HORIZON = "elevation from the horizon, arrival along the direction of travel"


class Phase(Enum):
    WHOLE = "phase with the carrier's term"
    NO_CARRIER = "phase without the carrier's term"
    LAG = "phase as a lag"


# By a word of the tracer's name. MATLAB's "phase shift" is stored as MATLAB gives it, so its sign is left to the paths.
TRACERS = {
    "sionna": (Angles.ZENITH, Phase.NO_CARRIER),
    "insite": (Angles.ZENITH, Phase.WHOLE),
    "aodt": (Angles.HORIZON, Phase.WHOLE),
    "matlab": (Angles.ZENITH, None),
}
_OTHER_NAMES = {"omniverse": "aodt", "aerial": "aodt", "remcom": "insite"}
_FIX = f"Name the ray tracer whose conventions the files follow with data.ray_tracer= ({', '.join(TRACERS)})."


@dataclass(frozen=True)
class StoredPaths:
    """A scenario's values, shape (receivers, paths), with angles in radians. A missing path's are all zero."""

    frequency: float
    tx_position: FloatArray
    rx_positions: FloatArray
    amplitude: FloatArray
    phase: FloatArray
    delay: FloatArray
    aod_el: FloatArray
    aod_az: FloatArray
    aoa_el: FloatArray
    aoa_az: FloatArray

    def trace(self, angles: Angles, phase: Phase) -> Trace:
        """The paths in our conventions, if the files follow these."""
        gain = (self.amplitude * np.exp(1j * self.whole_phase(phase))).astype(complex)
        paths = Paths(gain, self.delay, *self.zenith_angles(angles))
        return Trace(self.rx_positions, paths, self.tx_position, self.frequency)

    def zenith_angles(self, convention: Angles) -> tuple[FloatArray, ...]:
        """Theta and phi of departure, then of arrival."""
        if convention is Angles.ZENITH:
            return self.aod_el, self.aod_az, self.aoa_el, self.aoa_az
        backwards = np.where(self.aoa_az > 0, self.aoa_az - np.pi, self.aoa_az + np.pi)
        return np.pi / 2 - self.aod_el, self.aod_az, np.pi / 2 + self.aoa_el, backwards

    def whole_phase(self, convention: Phase) -> FloatArray:
        if convention is Phase.NO_CARRIER:
            return self.phase - 2 * np.pi * self.frequency * self.delay
        return -self.phase if convention is Phase.LAG else self.phase


def find_conventions(stored: StoredPaths, tracer: str) -> tuple[Angles, Phase, list[str]]:
    """By the tracer's name, checked against the line-of-sight paths; with notes on what the name did not settle."""
    words = {**{word: word for word in TRACERS}, **_OTHER_NAMES}
    known = next((key for word, key in words.items() if word in tracer.lower()), None)
    angles, phase = TRACERS[known] if known else (None, None)
    direct = _line_of_sight(stored)
    fitting = [option for option in Angles if _follows_geometry(stored, option, direct)]
    subject, notes = f"the ray tracer {tracer!r}" if tracer else "an unnamed ray tracer", []
    if angles is None:
        angles = fitting[0] if fitting else Angles.ZENITH
        if fitting:
            notes.append(f"the line-of-sight paths of {subject} show {angles.value}")
        elif direct.any() or min(stored.aod_el.min(initial=0), stored.aoa_el.min(initial=0)) < 0:
            raise PropabsError(f"The angles of {subject} follow no convention that its paths confirm. {_FIX}")
        else:
            notes.append(warn(f"warning: no line-of-sight path confirms that {subject} stores {angles.value}. {_FIX}"))
    elif direct.any() and angles not in fitting:
        doubt = f"read as {angles.value}, the line-of-sight paths of {subject} do not point at their receivers"
        notes.append(warn(f"warning: {doubt}. {_FIX}"))
    if phase is None:
        phase = next((option for option in Phase if _follows_delay(stored, option, direct)), None)
        if phase:
            notes.append(f"the line-of-sight paths of {subject} show {phase.value}")
        else:
            phase = Phase.WHOLE
            notes.append(warn(f"warning: the paths do not confirm that {subject} stores {phase.value}. {_FIX}"))
    return angles, phase, notes


def _line_of_sight(stored: StoredPaths) -> BoolArray:
    """Marks each receiver's first path if it is as long as the straight line."""
    distance = np.linalg.norm(stored.rx_positions - stored.tx_position, axis=1, keepdims=True)
    length = np.where(stored.amplitude > 0, stored.delay * _SPEED_OF_LIGHT, np.inf)
    first = length == length.min(axis=1, keepdims=True, initial=np.inf)
    return first & (np.abs(length - distance) < _LENGTH_TOLERANCE * distance)


def _follows_geometry(stored: StoredPaths, convention: Angles, direct: BoolArray) -> bool:
    """Whether the direct paths leave towards their receivers, and arrive from the transmitter."""
    if not direct.any():
        return False
    outwards = stored.rx_positions[direct.nonzero()[0]] - stored.tx_position
    x, y, z = outwards.T / np.linalg.norm(outwards, axis=1)

    def cosine(theta: FloatArray, phi: FloatArray) -> FloatArray:
        return np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi)) + z * np.cos(theta)

    theta_t, phi_t, theta_r, phi_r = (angle[direct] for angle in stored.zenith_angles(convention))
    agreeing = np.minimum(cosine(theta_t, phi_t), -cosine(theta_r, phi_r)) > np.cos(_ANGLE_TOLERANCE)
    return bool(agreeing.mean() >= _AGREEING_SHARE)


def _follows_delay(stored: StoredPaths, convention: Phase, direct: BoolArray) -> bool:
    """Whether the direct paths' phases are -2 pi f delay, but for a constant and the polarisation's sign."""
    if direct.sum() < _PATHS_TO_TELL_PHASE:
        return False
    rest = stored.whole_phase(convention)[direct] + 2 * np.pi * stored.frequency * stored.delay[direct]
    return bool(np.abs(np.exp(2j * rest).mean()) > _COHERENCE)
