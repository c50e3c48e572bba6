"""Which of a map's buildings stand in the scene. Every other one is counted, with its reason."""

from collections import Counter
from typing import Any

import numpy as np
import shapely

from propabs._progress import progress
from propabs._types import FloatArray
from propabs.scenes._osm.elements import Tags
from propabs.scenes._osm.features import Feature
from propabs.scenes._osm.outlines import outline, polygons
from propabs.scenes._osm.status import BROKEN, GONE, PLANNED, UNFINISHED, is_building, is_part, why_not_standing
from propabs.scenes._osm.streets import GroundWays
from propabs.scenes._osm.tags import height_of, is_canopy, lowest, metres, stated_base, stated_height

_LONGEST_BUILDING_M = 1000.0  # one with no corner this near to the area cannot reach into it
_WIDEST_SKYWALK_M = 15.0  # a street that is covered for longer passes through a building that stands beside it
_OUTSIDE = "outside the scene"
_STRUCTURE = "walls, bridges or towers that are not mapped as buildings"

Outline = tuple[Any, Tags]


def standing_in(
    area: Any, features: list[Feature], xy: FloatArray, ways: GroundWays, counts: Counter[str], left_out: Counter[str]
) -> list[Outline]:
    """The buildings and parts that reach into `area`, cut to it."""
    is_near = np.hypot(*xy.T) < np.abs(area.bounds).max() * np.sqrt(2) + _LONGEST_BUILDING_M
    is_inside = shapely.intersects_xy(area, xy)
    is_cut = not area.equals(area.envelope)  # to a radius; else the scene is laid around the standing buildings
    standing, absent = [], []
    with progress("Joining the outlines", len(features)) as show:
        for done, feature in enumerate(features):
            show(done)
            corners, tags = np.concatenate(feature.lines), feature.tags
            may_be_inside = is_inside[corners].any() or corners.max() < 0
            if not is_building(tags):
                left_out[_STRUCTURE] += int(may_be_inside and not feature.left_out)
                continue
            reason, shape, mended = feature.left_out or why_not_standing(tags), None, False
            if is_near[corners].any() and not feature.left_out:
                shape, mended = outline([xy[line] for line in feature.lines], feature.inner)
            cut = None if shape is None else shapely.MultiPolygon(polygons(shape.intersection(area)))
            is_outside = not may_be_inside if cut is None else cut.is_empty
            if is_outside and (is_cut or not reason):
                left_out[_OUTSIDE] += 1
            elif reason or cut is None:
                left_out[reason or BROKEN] += 1
                if shape is not None and reason in (PLANNED, UNFINISHED, GONE) and not is_part(tags):
                    absent.append((shape, reason))
            else:
                standing.append((cut, _with_bridge(shape, tags, ways), mended))
    wholes = shapely.STRtree([shape for shape, tags, _ in standing if not is_part(tags)])
    others, found = shapely.STRtree([shape for shape, _ in absent]), []
    for shape, tags, mended in standing:
        if is_part(tags) and (owners := _owners(shape, others)) and not _owners(shape, wholes):
            left_out[absent[owners[0]][1]] += 1  # the parts of a planned tower are rarely marked themselves
            continue
        counts["mended"] += mended
        _count(tags, counts)
        found.append((shape, tags))
    return found


def _owners(part: Any, buildings: Any) -> list[int]:
    near = sorted(buildings.query(part))
    return [number for number in near if buildings.geometries[number].intersection(part).area > part.area / 2]


def _with_bridge(shape: Any, tags: Tags, ways: GroundWays) -> Tags:
    """A narrow building on an upper layer, with a street passing under it, is a skywalk."""
    if lowest(tags, "layer") <= 0 or stated_base(tags) is not None or is_canopy(tags):
        return tags
    lengths = ways.crossings(shape)
    return tags | {"bridge": "yes"} if lengths and min(lengths) <= _WIDEST_SKYWALK_M else tags


def _count(tags: Tags, counts: Counter[str]) -> None:
    counts["parts" if is_part(tags) else "buildings"] += 1
    counts["unreadable"] += bool(stated_height(tags)) and not metres(stated_height(tags))
    if stated_base(tags) is None and not is_canopy(tags):
        if height_of(tags, 1).base:
            counts["raised"] += 1
        elif lowest(tags, "layer") != 0:
            counts["layered"] += 1
