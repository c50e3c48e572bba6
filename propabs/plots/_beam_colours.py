"""A colour for each beam, by where it points. Neighbouring indices can point far apart, and distant ones alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from propabs._types import Arrays, FloatArray, IntArray
from propabs.plots._ground import draw_scale, masts_of

# A closed loop through Okabe and Ito's colours, with none so pale that it would be lost among the buildings.
_COMPASS = LinearSegmentedColormap.from_list(
    "compass", ["#7B3294", "#0050A0", "#56B4E9", "#009E73", "#E0C810", "#D55E00", "#CC5590", "#7B3294"]
).with_extremes(bad="black")
_SECTOR = colormaps["viridis"].with_extremes(bad="black")
_WIDEST_SECTOR_DEG = 200  # beams within it share the whole scale: a panel's half of the compass, or a road
_STEEPEST_DEG = 82  # a beam that points nearly straight down has no azimuth


@dataclass(frozen=True)
class BeamColours:
    """`values` has each beam's direction, or NaN if it has none. `column` names it in a table, `label` on a scale."""

    values: FloatArray
    column: str
    label: str
    scale: ScalarMappable

    @classmethod
    def of(cls, runs: Sequence[Arrays]) -> "BeamColours":
        """From the codebook where it is known, and else from the users that each transmit beam serves best."""
        maps = runs[0]
        if "beam_azimuth_deg" in maps:
            azimuth = np.where(np.abs(maps["beam_elevation_deg"]) > _STEEPEST_DEG, np.nan, maps["beam_azimuth_deg"])
            return cls._around(azimuth.astype(float), "Beam's azimuth [°]")
        if "best_pair" in maps:
            points, pairs = maps["positions"], maps["best_pair"]
        else:  # a released run has the beams of its test users only
            points, pairs = (np.concatenate([run[key] for run in runs]) for key in ("test_positions", "test_best"))
        (count, rx), masts = maps["num_beams"], masts_of(maps)
        if len(masts):
            offsets = (points[:, None] - masts) @ [1, 1j]
            angles = np.angle(offsets[np.arange(len(points)), np.abs(offsets).argmin(axis=1)])
            azimuth = np.arctan2(*(_medians(part(angles), pairs // rx, count) for part in (np.sin, np.cos)))
            return cls._around(np.degrees(azimuth), "Azimuth of the beam's users [°]")
        centred = points - points.mean(axis=0)
        road = np.linalg.eigh(centred.T @ centred)[1][:, -1]
        along = centred @ (road * np.sign(road[np.abs(road).argmax()]))
        values = _medians(along - along.min(), pairs // rx, count)
        return cls(values, "along_road_m", "Beam's users, along the road [m]", _over(values))

    @classmethod
    def _around(cls, azimuth: FloatArray, label: str) -> "BeamColours":
        known = np.sort(azimuth[np.isfinite(azimuth)])
        gaps = np.diff(known, append=known[:1] + 360)
        if len(known) < 2 or 360 - gaps.max() > _WIDEST_SECTOR_DEG:
            return cls(azimuth, "azimuth_deg", label, ScalarMappable(Normalize(-180, 180), _COMPASS))
        first = known[(gaps.argmax() + 1) % len(known)]
        azimuth = np.where(azimuth < first, azimuth + 360, azimuth)  # a sector across 180 degrees stays in one piece
        return cls(azimuth, "azimuth_deg", label, _over(azimuth))

    def rgba(self, beams: IntArray) -> FloatArray:
        return np.asarray(self.scale.to_rgba(np.ma.masked_invalid(self.values)))[beams]

    def draw_scale(self, panel: Axes) -> None:
        draw_scale(panel, self.scale, self.label, ticks=range(-180, 181, 90) if self.scale.cmap is _COMPASS else None)


def _medians(values: FloatArray, beams: IntArray, count: int) -> FloatArray:
    medians = np.full(count, np.nan)
    for beam in np.unique(beams):
        medians[beam] = np.median(values[beams == beam])
    return medians


def _over(values: FloatArray) -> ScalarMappable:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return ScalarMappable(Normalize(low, max(high, low + 1)), _SECTOR)
