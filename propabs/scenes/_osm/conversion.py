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
from propabs._progress import progress
from propabs._types import FloatArray
from propabs.scenes._georeference import OSM_CREDIT, SCENE_NAME, Georeference, MapStreets, read_georeference
from propabs.scenes._origin import FAR_M
from propabs.scenes._osm.outlines import outline, polygons
from propabs.scenes._osm.reading import Feature, Tags, is_part, read_map
from propabs.scenes._osm.solids import Mesh, ground, prisms, solids_of
from propabs.scenes._osm.tags import is_underground, metres, stated_height, street_users
from propabs.scenes._osm.writing import write_scene

_MARGIN_M = 50.0  # of ground around the outermost buildings, where no radius is given
_LONGEST_BUILDING_M = 1000.0  # one with no corner this near to the area cannot reach into it
_MAPPED = 0.8  # where the map spans less of the circle than this, the user should know


@dataclass(frozen=True)
class Conversion:
    """What became of a map.

    Attributes:
        extent: The ground's (x min, y min, x max, y max) [m].
        counts: Of "buildings" and "parts"; of heights that came from "height" or "levels" or were "guessed", and of
            "unreadable" ones; of outlines that were "mended", "dropped" or "underground".
        street_length: [m]
        passes_map: Whether much of the circle lies beyond all that the map has.
    """

    xml: Path
    projection: Projection
    extent: tuple[float, float, float, float]
    counts: Counter[str]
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
    corners = np.concatenate([[-1], *(line for building in found.buildings for line in building.lines)])
    if not len(corners := corners[corners >= 0]):
        raise PropabsError(f"{path} has no buildings. Export an area with some, with their ways and their nodes.")
    built = found.degrees[corners]
    origin = origin or Projection(*np.quantile(built, 0.5, axis=0, method="lower").round(4).tolist())
    xy = np.vstack([origin.to_metres(*found.degrees[:-1].T), [np.nan, np.nan]])
    span = "latitudes {:.4f} to {:.4f} and longitudes {:.4f} to {:.4f}".format(*np.sort(built, axis=0)[[0, -1]].T.flat)
    if (nearest := np.hypot(*xy[corners].T).min()) > FAR_M:
        raise PropabsError(
            f"The origin {origin.lat},{origin.lon} lies {nearest / 1000:,.0f} km from the buildings of {path}, which "
            f"span {span}. Give --origin=LAT,LON among them, latitude first."
        )
    area, counts = _area(xy[corners], radius, path), Counter[str]()
    shapes: dict[tuple[str, str], list[Mesh]] = {("ground", "concrete"): [ground(area)]}
    for solid in solids_of(_outlines(found.buildings, xy, area, counts), default_height, counts):
        if meshes := prisms(solid):
            shapes.setdefault((f"buildings-{solid.material}", solid.material), []).extend(meshes)
    if len(shapes) == 1:
        raise PropabsError(
            f"{path} has no usable building in the area; {counts['dropped']:,} there have broken outlines or heights, "
            f"and {counts['underground']:,} are underground. Its buildings span {span}. Check --origin and --radius."
        )
    streets = _streets(found.streets, xy, area)
    reference = Georeference(origin, OSM_CREDIT, folder / "streets.npz" if len(streets.pieces) else None)
    xml.unlink(missing_ok=True)  # it is written last, so that an interrupted run leaves no mixture of two scenes
    if reference.streets:
        streets.save(reference.streets)
    write_scene(folder, shapes, reference)
    mapped = shapely.box(*np.nanmin(xy, axis=0), *np.nanmax(xy, axis=0)).intersection(area).area / area.area
    length = float(np.linalg.norm(np.diff(streets.pieces, axis=1), axis=2).sum())
    return Conversion(xml, origin, area.bounds, counts, length, radius is not None and mapped < _MAPPED)


def _area(corners: FloatArray, radius: float | None, path: Path) -> Any:
    if radius is not None:
        return shapely.Point(0, 0).buffer(radius)
    if (reach := np.abs(corners).max()) > FAR_M:
        raise PropabsError(
            f"{path} reaches {reach / 1000:,.1f} km from the origin, and a scene at most {FAR_M / 1000:g} km. "
            "Cut it with --radius, such as --radius 500."
        )
    return shapely.box(*corners.min(axis=0, initial=0) - _MARGIN_M, *corners.max(axis=0, initial=0) + _MARGIN_M)


def _outlines(buildings: list[Feature], xy: FloatArray, area: Any, counts: Counter[str]) -> list[tuple[Any, Tags]]:
    """The buildings and parts that reach into `area`, cut to it."""
    is_near, found = np.hypot(*xy.T) < np.abs(area.bounds).max() * np.sqrt(2) + _LONGEST_BUILDING_M, []
    with progress("Joining the outlines", len(buildings)) as show:
        for done, building in enumerate(buildings):
            show(done)
            corners, tags = np.concatenate(building.lines), building.tags
            if not is_near[corners].any():
                continue
            shape, mended = outline([xy[line] for line in building.lines], building.inner)
            if shape is None:
                counts["dropped"] += int(shapely.intersects_xy(area, xy[corners[corners >= 0]]).any())
            elif (shape := shapely.MultiPolygon(polygons(shape.intersection(area)))).is_empty:
                continue
            elif is_underground(tags):
                counts["underground"] += 1
            else:
                counts["parts" if is_part(tags) else "buildings"] += 1
                counts["mended"] += mended
                counts["unreadable"] += bool(stated_height(tags)) and not metres(stated_height(tags))
                found.append((shape, tags))
    return found


def _streets(ways: list[Feature], xy: FloatArray, area: Any) -> MapStreets:
    """The pieces that reach into `area`, cut to it."""
    ends, users = [np.empty((0, 2), np.int64)], [np.empty((0, 2), bool)]
    for way in ways:
        if any(used := street_users(way.tags)):
            ends.append(np.c_[way.lines[0][:-1], way.lines[0][1:]])
            users.append(np.tile(used, (len(ends[-1]), 1)))
    pieces = xy[np.vstack(ends)]
    known = np.linalg.norm(pieces[:, 1] - pieces[:, 0], axis=1) > 0  # false for a missing node, too
    cut = shapely.intersection(shapely.linestrings(pieces[known]), area)
    inside = shapely.length(cut) > 0
    pieces = np.stack([shapely.get_coordinates(shapely.get_point(cut[inside], end)) for end in (0, -1)], axis=1)
    return MapStreets(pieces.round(3), *np.vstack(users)[known][inside].T)
