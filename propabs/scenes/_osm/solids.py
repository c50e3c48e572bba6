"""Buildings and their parts as upright prisms, and those as triangles."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from propabs._types import FloatArray, IntArray
from propabs.scenes._osm.elements import Tags
from propabs.scenes._osm.outlines import polygons
from propabs.scenes._osm.parts import STRAIGHT_M, Solid, completion
from propabs.scenes._osm.status import is_part
from propabs.scenes._osm.streets import GroundWays
from propabs.scenes._osm.tags import height_of, material_of

Mesh = tuple[FloatArray, IntArray]  # vertices (n, xyz) [m], and each triangle's three, anticlockwise from outside


def solids_of(
    outlines: list[tuple[Any, Tags]], ways: GroundWays, default_height: float, counts: Counter[str]
) -> list[Solid]:
    """Parts take the place of the building that they lie in. `counts` gains the source of each height that is used."""
    wholes = [_solid(area, tags, default_height) for area, tags in outlines if not is_part(tags)]
    tree, parts = shapely.STRtree([whole.area for whole in wholes]), []
    parts_of: list[list[Solid]] = [[] for _ in wholes]
    for area, tags in outlines:
        if not is_part(tags):
            continue
        owners = [n for n in sorted(tree.query(area)) if wholes[n].area.intersection(area).area > area.area / 2]
        owner = wholes[owners[0]] if owners else None
        part = _solid(area, tags, owner.height.top, owner.material) if owner else _solid(area, tags, default_height)
        parts.append(part)
        for number in owners if part.height.top > part.height.base else ():
            parts_of[number].append(part)
    solids = []
    for solid, own in zip((*wholes, *parts), (*parts_of, *[[]] * len(parts)), strict=True):
        if solid.height.top <= solid.height.base:
            counts["dropped"] += 1
        elif added := completion(solid, own, ways, counts):
            counts[solid.height.source] += 1
            solids += added
    return _without_overlaps(solids)


def _solid(area: Any, tags: Tags, default_height: float, default_material: str = "concrete") -> Solid:
    return Solid(area, height_of(tags, default_height), material_of(tags, default_material))


def _without_overlaps(solids: list[Solid]) -> list[Solid]:
    """Each loses what lies within a taller one, so that a building drawn twice does not reflect twice."""
    solids = sorted(solids, key=lambda solid: (-solid.height.top, solid.height.base))
    tree, kept = shapely.STRtree([solid.area for solid in solids]), []
    for number, solid in enumerate(solids):
        near = [solids[other] for other in sorted(tree.query(solid.area, "intersects")) if other < number]
        around = [other.area for other in near if other.height.base <= solid.height.base]
        kept.append(replace(solid, area=solid.area.difference(shapely.union_all(around))) if around else solid)
    return kept


def prisms(solid: Solid) -> list[Mesh]:
    """Walls share their vertices with the roof, which is how Sionna finds the edges that diffract."""
    base, top, meshes = solid.height.base, solid.height.top, []
    for polygon in polygons(solid.area.simplify(STRAIGHT_M)):
        plan, roof, edges = _plan(polygon)
        count, (start, end) = len(plan), edges.T
        walls = [np.c_[start, end, end + count], np.c_[start, end + count, start + count]]
        vertices = np.c_[np.tile(plan, (2, 1)), np.repeat([base, top], count)]
        meshes.append((vertices, np.vstack([*walls, roof + count, *([roof[:, ::-1]] if base else [])])))
    return meshes


def ground(area: Any) -> Mesh:
    plan, triangles, _ = _plan(area)
    return np.c_[plan, np.zeros(len(plan))], triangles


def _plan(polygon: Any) -> tuple[FloatArray, IntArray, IntArray]:
    """Its corners; triangles that fill it, facing up; and its edges, each with the inside on its left."""
    numbers: dict[tuple[float, ...], int] = {}

    def numbered(ring: Any) -> list[int]:
        return [numbers.setdefault(corner, len(numbers)) for corner in ring.coords]

    rings = list(map(numbered, shapely.get_rings(shapely.orient_polygons(polygon))))
    edges = np.vstack([np.c_[ring[:-1], ring[1:]] for ring in rings])
    filling = shapely.orient_polygons(shapely.get_parts(shapely.constrained_delaunay_triangles(polygon)))
    triangles = np.array([numbered(triangle.exterior)[:3] for triangle in filling])
    return np.array(list(numbers)), triangles, edges[edges[:, 0] != edges[:, 1]]
