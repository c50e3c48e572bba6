"""A site where one wave serves each user, and a line of beams follows the azimuth: a road in sight of the mast."""

from dataclasses import dataclass

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.probes.pattern import Pattern, centres
from propabs.models._smooth.trend import Trend


@dataclass(frozen=True, eq=False)
class Road:
    """How the remembered sweeps' directions [beams] follow their positions.

    Attributes:
        fan: Its slopes turn an azimuth into a direction.
        directions: Of each sweep.
        residual, inlier: How far each lies from the fan, and how far that is believed.
        stretch: Makes a step across the road longer than one along it, as each lane has its own GPS error.
    """

    pattern: Pattern
    fan: Trend
    directions: FloatArray
    residual: FloatArray
    inlier: FloatArray
    stretch: FloatArray

    @classmethod
    def of(
        cls, pattern: Pattern, fan: Trend, positions: FloatArray, signal: FloatArray, weight: FloatArray
    ) -> "Road | None":
        """None where the sweeps are not those of the pattern."""
        if pattern.likeness(signal) < constants.LEAST_LIKENESS:
            return None
        directions, azimuths, inlier = centres(signal), fan.azimuths(positions), np.ones(len(signal))
        for _ in range(constants.TREND_STEPS):  # least squares with Cauchy weights
            root = np.sqrt(weight * inlier)
            slopes = np.linalg.lstsq(azimuths * root[:, None], directions * root, rcond=None)[0]
            residual = directions - azimuths @ slopes
            inlier = 1 / (1 + residual**2 / (4 * np.average(residual**2, weights=root**2) + 1))
        axes = Frame.along_road(positions).axes
        stretch = axes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-300) * [[1], [constants.ACROSS_ROAD], [0]]
        return cls(pattern, fan._replace(slopes=slopes[None]), directions, residual, inlier, stretch)

    def on_fan(self, positions: FloatArray) -> FloatArray:
        """The direction by the azimuth alone."""
        return np.asarray(self.fan.azimuths(positions) @ self.fan.slopes[0])

    def steps(self, before: IntArray) -> tuple[FloatArray, FloatArray]:
        """How far each sweep's direction moved since the sweep `before` it: truly, and by the fan."""
        on_fan = self.directions - self.residual
        return self.directions - self.directions[before], on_fan - on_fan[before]
