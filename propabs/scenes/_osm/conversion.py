"""The stages from a map's file to a scene's folder."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from propabs._checks import check_number
from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._types import FloatArray, IntArray
from propabs.scenes._georeference import OSM_CREDIT, SCENE_NAME, Georeference, read_georeference
from propabs.scenes._origin import FAR_M
from propabs.scenes._osm.reading import Map, read_map
from propabs.scenes._osm.selection import standing_in
from propabs.scenes._osm.solids import Mesh, ground, prisms, solids_of
from propabs.scenes._osm.status import BROKEN, is_building, why_not_standing
from propabs.scenes._osm.streets import GroundWays, streets_in
from propabs.scenes._osm.writing import write_scene

_MARGIN_M = 50.0  # of ground around the outermost buildings, where no radius is given
_MAPPED = 0.8  # where the map spans less of the circle than this, the user should know


@dataclass(frozen=True)
class Conversion:
    """What became of a map.

    Attributes:
        extent: The ground's (x min, y min, x max, y max) [m].
        counts: Of "buildings" and "parts"; of heights that came from "height" or "levels" or were "guessed", and of
            "unreadable" ones; of "mended" outlines, of "conflicts", and of each choice where the map leaves one.
        left_out, streets_left_out: Counts by reason.
        street_length: [m]
        passes_map: Whether much of the circle lies beyond all that the map has.
    """

    xml: Path
    projection: Projection
    extent: tuple[float, float, float, float]
    counts: Counter[str]
    left_out: Counter[str]
    streets_left_out: Counter[str]
    street_length: float
    passes_map: bool


def convert_map(
    path: Path, folder: Path, origin: Projection | None, radius: float | None, default_height: float
) -> Conversion:
    """Write the scene of the map `path` into `folder`. `origin` is by default amid the buildings; lengths are in m."""
    check_number("--default-height", default_height, above=0, below=1000)
    if radius is not None and not 1 <= radius <= FAR_M:
        raise PropabsError(f"--radius is in metres, from 1 to {FAR_M:.0f}, not {radius:g}.")
    xml = folder / SCENE_NAME
    if xml.exists() and read_georeference(xml) is None:
        raise PropabsError(f"{xml} is a scene that did not come from a map. Choose another folder with -o.")
    found = read_map(path)
    corners = _corners(found, path)
    built = found.degrees[corners]
    origin = origin or Projection(*np.quantile(built, 0.5, axis=0, method="lower").round(4).tolist())
    xy, is_known = np.full(found.degrees.shape, np.nan), ~np.isnan(found.degrees[:, 0])
    xy[is_known] = origin.to_metres(*found.degrees[is_known].T)
    span = "latitudes {:.4f} to {:.4f} and longitudes {:.4f} to {:.4f}".format(*np.sort(built, axis=0)[[0, -1]].T.flat)
    if (nearest := np.hypot(*xy[corners].T).min()) > FAR_M:
        raise PropabsError(
            f"The origin {origin.lat},{origin.lon} lies {nearest / 1000:,.0f} km from the buildings of {path}, which "
            f"span {span}. Give --origin=LAT,LON among them, latitude first."
        )
    area, counts = _area(xy[corners], radius, path), Counter[str](conflicts=found.conflicts)
    left_out, streets_left_out, ways = Counter[str](), Counter[str](), GroundWays(found.streets, xy)
    outlines = standing_in(area, found.buildings, xy, ways, counts, left_out)
    shapes: dict[tuple[str, str], list[Mesh]] = {("ground", "concrete"): [ground(area)]}
    for solid in solids_of(outlines, ways, default_height, counts):
        if meshes := prisms(solid):
            shapes.setdefault((f"buildings-{solid.material}", solid.material), []).extend(meshes)
    left_out[BROKEN] += counts.pop("dropped", 0)
    if len(shapes) == 1:
        raise PropabsError(
            f"{path} has no usable building in the area. Left out: {listed(left_out)}. "
            f"Its buildings span {span}. Check --origin and --radius."
        )
    streets = streets_in(area, found.streets, xy, streets_left_out)
    reference = Georeference(origin, OSM_CREDIT, folder / "streets.npz" if len(streets.pieces) else None)
    xml.unlink(missing_ok=True)  # it is written last, so that an interrupted run leaves no mixture of two scenes
    if reference.streets:
        streets.save(reference.streets)
    write_scene(folder, shapes, reference)
    mapped = shapely.box(*np.nanmin(xy, axis=0), *np.nanmax(xy, axis=0)).intersection(area).area / area.area
    length = float(np.linalg.norm(np.diff(streets.pieces, axis=1), axis=2).sum())
    passes_map = radius is not None and mapped < _MAPPED
    return Conversion(xml, origin, area.bounds, counts, left_out, streets_left_out, length, passes_map)


def listed(reasons: Counter[str]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common() if count) or "none"


def _corners(found: Map, path: Path) -> IntArray:
    """The nodes of the buildings that stand, which the scene is laid around."""
    buildings = [each for each in found.buildings if is_building(each.tags)]
    if not buildings:
        raise PropabsError(f"{path} has no buildings. Export an area with some, with their tags and their nodes.")
    reasons = [each.left_out or why_not_standing(each.tags) for each in buildings]
    lines = [line for each, reason in zip(buildings, reasons, strict=True) if not reason for line in each.lines]
    corners = np.concatenate([[-1], *lines])
    if corners.max() < 0:
        raise PropabsError(
            f"{path} has no usable building. Left out: {listed(Counter(each or 'without nodes' for each in reasons))}. "
            'Export standing buildings with their outlines; in Overpass, end the query with "out geom;".'
        )
    return corners[corners >= 0]


def _area(corners: FloatArray, radius: float | None, path: Path) -> Any:
    if radius is not None:
        return shapely.Point(0, 0).buffer(radius)
    if (reach := np.abs(corners).max()) > FAR_M:
        raise PropabsError(
            f"{path} reaches {reach / 1000:,.1f} km from the origin, and a scene at most {FAR_M / 1000:g} km. "
            "Cut it with --radius, such as --radius 500."
        )
    return shapely.box(*corners.min(axis=0, initial=0) - _MARGIN_M, *corners.max(axis=0, initial=0) + _MARGIN_M)
