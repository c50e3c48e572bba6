"""A base station's beams as a test chamber measured them, in place of an array's weights."""

from dataclasses import dataclass

import numpy as np

from propabs._checks import check_number
from propabs._errors import PropabsError
from propabs._pose import above_floor, check_tx_pattern
from propabs._types import ComplexArray, FloatArray, as_real
from propabs.radio._arrays import PlanarArray


@dataclass(frozen=True, eq=False)
class MeasuredBeams:
    """A horizontal cut through each beam. It holds at every elevation, and has no phases.

    Attributes:
        gains: Linear powers in any unit, shape (beams, angles). Their noise floor is taken off.
        angles_deg: Of the first and the last column, anticlockwise from the array's front. The others lie evenly
            between, and nothing is sent beyond.
    """

    gains: FloatArray
    angles_deg: tuple[float, float] = (-90.0, 90.0)

    def __post_init__(self) -> None:
        gains = as_real(self.gains, "gains")
        object.__setattr__(self, "gains", check_tx_pattern(gains, len(np.atleast_1d(gains))))
        for angle in self.angles_deg:
            check_number("angles_deg", angle, at_least=-180, below=180.001)
        if len(self.angles_deg) != 2 or self.angles_deg[0] == self.angles_deg[1]:
            raise PropabsError("angles_deg must be those of the first and the last column, such as (-90, 90).")

    def responses(self, array: PlanarArray, directions: FloatArray) -> ComplexArray:
        """As `beam_responses`. The strongest beam has the gain of the array's number of elements."""
        power = above_floor(self.gains).T
        power, (first, last), panels = power * array.size / power.max(), self.angles_deg, []
        for panel in array.panels():
            front = panel.front()
            turn = np.degrees(np.arctan2(directions[..., 1], directions[..., 0]) - np.arctan2(front[1], front[0]))
            place = ((turn + 180) % 360 - 180 - first) / (last - first) * (len(power) - 1)
            low = np.clip(place, 0, len(power) - 2).astype(int)
            gain = power[low] + (place - low)[..., None] * (power[low + 1] - power[low])
            panels.append(np.where(((place >= 0) & (place <= len(power) - 1))[..., None], gain, 0))
        return np.sqrt(np.concatenate(panels, axis=-1)).astype(np.complex128)
