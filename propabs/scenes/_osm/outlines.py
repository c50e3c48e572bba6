"""A building's ways to the area that they enclose, mended where that is safe."""

from collections import Counter
from typing import Any

import numpy as np
import shapely

from propabs._types import FloatArray

_WIDEST_GAP_M = 2.0  # a missed click; a wider gap may be a missing wall of any shape
_LEAST_AREA_M2 = 0.01


def outline(lines: list[FloatArray], inner: list[bool]) -> tuple[Any, bool]:
    """The area, or None if it cannot be told; and whether it was mended.

    Args:
        lines: Each way's (x, y) [m], with NaN for what the file lacks.
        inner: Whether each is the edge of a courtyard.
    """
    outer = [line for line, is_inner in zip(lines, inner, strict=True) if not is_inner]
    courtyards = [line for line, is_inner in zip(lines, inner, strict=True) if is_inner]
    if (edges := _closed(outer)) is None:
        return None, False
    if (holes := _closed(courtyards)) is None:  # the building stands, with those of its courtyards that are whole
        holes = [edge for line in courtyards for edge in _closed([line]) or []]
    rings = edges + holes
    if len(rings) == 1 and len(rings[0]) > 3 and (simple := shapely.Polygon(rings[0])).is_valid:
        area = simple
    else:
        area = _enclosed(rings)
    if area.area < _LEAST_AREA_M2:
        return None, False
    is_whole = list(map(id, rings)) == list(map(id, outer + courtyards))
    return area, not (is_whole and all(shapely.LineString(ring).is_simple for ring in rings))


def polygons(area: Any) -> list[Any]:
    """Without the lines, points and specks that cutting leaves."""
    parts = shapely.get_parts(shapely.get_parts(area))
    return [part for part in parts if part.geom_type == "Polygon" and part.area >= _LEAST_AREA_M2]


def _closed(lines: list[FloatArray]) -> list[FloatArray] | None:
    """The lines, and short ones that join their loose ends; None if they do not make rings."""
    if any(len(line) < 2 or np.isnan(line).any() for line in lines):
        return None
    ends = Counter(tuple(end) for line in lines for end in line[[0, -1]].tolist())
    loose, joints = [end for end, count in ends.items() if count % 2], []
    while loose:
        end = loose.pop()
        gaps = np.linalg.norm(np.subtract(loose, end), axis=1)
        if gaps.min() > _WIDEST_GAP_M:
            return None
        joints.append(np.array([end, loose.pop(int(gaps.argmin()))]))
    return lines + joints


def _enclosed(rings: list[FloatArray]) -> Any:
    """What lies inside an odd number of rings: right for courtyards that touch, houses in them, and crossed walls."""
    if not rings:
        return shapely.Polygon()
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(list(map(shapely.LineString, rings)))]))
    start, end = np.vstack([ring[:-1] for ring in rings]), np.vstack([ring[1:] for ring in rings])

    def is_inside(face: Any) -> bool:
        x, y = face.point_on_surface().coords[0]
        crosses = (start[:, 1] > y) != (end[:, 1] > y)
        a, b = start[crosses], end[crosses]
        return bool((a[:, 0] + (y - a[:, 1]) / (b[:, 1] - a[:, 1]) * (b[:, 0] - a[:, 0]) > x).sum() % 2)

    return shapely.union_all(list(filter(is_inside, faces)))
