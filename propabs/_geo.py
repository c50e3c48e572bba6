"""Degrees to metres, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from propabs._checks import check_number
from propabs._errors import PropabsError
from propabs._types import FloatArray, as_real


@dataclass(frozen=True)
class Projection:
    """The azimuthal equidistant projection of WGS 84 around (`lat`, `lon`) [deg]: x points east, y north."""

    lat: float
    lon: float

    def __post_init__(self) -> None:
        check_number("lat", self.lat, at_least=-90, below=90.000001)
        check_number("lon", self.lon, at_least=-180, below=360.000001)

    def to_metres(self, lat: Any, lon: Any) -> FloatArray:
        """Shape (n, 2), for latitudes and longitudes [deg] of shape (n,)."""
        lat, lon = np.atleast_1d(as_real(lat, "lat")), np.atleast_1d(as_real(lon, "lon"))
        if not ((np.abs(lat) <= 90).all() and (np.abs(lon) <= 360).all()):
            raise PropabsError("A latitude or longitude is impossible. Give both in degrees, latitude first.")
        return np.column_stack(self._transform(lon, lat, inverse=False))

    def to_degrees(self, x: Any, y: Any) -> FloatArray:
        """Latitudes and longitudes [deg], shape (n, 2), for x and y [m] of shape (n,)."""
        x, y = np.atleast_1d(as_real(x, "x")), np.atleast_1d(as_real(y, "y"))
        lon, lat = self._transform(x, y, inverse=True)
        return np.column_stack([lat, lon])

    def _transform(self, east: FloatArray, north: FloatArray, inverse: bool) -> Any:
        from pyproj import Proj

        project = Proj(proj="aeqd", lat_0=self.lat, lon_0=self.lon, ellps="WGS84")
        if len(east) == 1:  # pyproj would take an array of one value for a scalar, which NumPy warns of
            return project(east.tolist(), north.tolist(), inverse=inverse)
        return project(east, north, inverse=inverse)


def reprojected(points: FloatArray, source: Projection | None, target: Projection | None) -> FloatArray:
    """x, y[, z] around `source` as those around `target`. Points in plain metres are in any frame already."""
    if source is None or target is None or source == target:
        return points
    return np.column_stack([target.to_metres(*source.to_degrees(*points[:, :2].T).T), points[:, 2:]])
