"""Which chains of interactions could reach a user, from their geometry alone.

A chain is a sequence of planes and at most one edge. The image method gives its one path to a user. Nearly all such
paths miss their edge, meet a plane from behind or run through a building. This stage drops a chain only if it fails
by more than a tolerance, so it leaves every close case to Sionna.
"""

from dataclasses import dataclass
from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np
from sionna.rt import InteractionType

from propabs._types import Arrays, FloatArray, IntArray
from propabs.raytracing._vectors import upload

# How far Sionna's path may lie from ours. It takes two planes for one if their images are within 1 cm, and
# moves each ray's ends off their surfaces by about 1e-5 of their coordinates, at every interaction.
_TOLERANCE_M = 0.03
_TOLERANCE_PER_M = 1e-4
_PAIRS_AT_ONCE = 2_000_000  # of a user and a chain; each takes about 50 bytes


@dataclass
class _Steps:
    """One row for each chain's station, followed by one for each of its interactions."""

    kind: Any
    aim: Any  # where the wave that leaves the interaction seems to come from: an image of the station or of the edge
    along: Any  # the direction of the edge's image; zero before the edge
    normal: Any
    point: Any  # on the plane


@dataclass
class _Ends:
    """One row for each chain, as seen from beyond its last interaction."""

    step: Any
    station: Any  # its image
    edge_length: Any  # zero without an edge
    tolerance: Any


@dataclass
class _Walk:
    """Paths that are being followed back from their users."""

    user: Any
    chain: Any
    step: Any
    vertex: Any
    on_edge: Any  # the distance of the diffraction point from the edge's start [m]
    tolerance: Any
    through_wall: Any  # a refraction lies between `vertex` and the next one


class ChainScreen:
    """The geometry of chains, each given by `rows` of the table of `hits`: shape (chains, max depth), padded by -1."""

    def __init__(self, mi_scene: Any, station: FloatArray, hits: Arrays, rows: IntArray) -> None:
        self._scene, self._count = mi_scene, len(rows)
        depth = (rows >= 0).sum(axis=1)
        last = rows[np.arange(len(rows)), depth - 1]
        image = np.tile(np.asarray(station, float), (len(rows), 1))
        aim, along, length = image, np.zeros_like(image), np.zeros(len(rows))
        steps = [(np.zeros(len(rows)), aim, along, along, along)]
        for row in rows.T:
            kind = np.where(row >= 0, hits["kind"][row], InteractionType.NONE)
            normal, point = hits["n"][row] * (kind == InteractionType.SPECULAR)[:, None], hits["p"][row].astype(float)
            image, aim = (point + _mirrored(each - point, normal) for each in (image, aim))
            at_edge = kind == InteractionType.DIFFRACTION
            aim = np.where(at_edge[:, None], hits["wedge_o"][last], aim)
            along = np.where(at_edge[:, None], hits["wedge_e_hat"][last], _mirrored(along, normal))
            length = np.where(at_edge, hits["wedge_length"][last], length)
            steps.append((kind, aim, along, normal, point))
        kinds, *vectors = (np.stack(column, axis=1) for column in zip(*steps, strict=True))
        reach = np.abs([vectors[0], vectors[3] * (kinds > 0)[..., None]]).max(axis=(0, 2, 3))
        tolerance = _TOLERANCE_M + _TOLERANCE_PER_M * np.maximum(reach, np.abs(image).max(axis=1))
        self._steps = _Steps(upload(mi.UInt, kinds.ravel()), *(upload(mi.Vector3f, v.reshape(-1, 3)) for v in vectors))
        self._ends = _Ends(
            upload(mi.UInt, np.arange(len(rows)) * len(steps) + depth),
            upload(mi.Vector3f, image),
            upload(mi.Float, length),
            upload(mi.Float, tolerance),
        )

    def possible(self, targets: FloatArray) -> tuple[IntArray, IntArray]:
        """The pairs of a user and a chain that may have a path, as two arrays of indices."""
        found, size = [], max(_PAIRS_AT_ONCE // self._count, 1)
        for first in range(0, len(targets), size):
            walk, alive = self._start(targets[first : first + size])
            while (walk := _where(walk, alive)) is not None:
                alive, arrived = self._step_back(walk)
                dr.eval(walk, alive, arrived)
                done = arrived.numpy()
                found.append(np.stack([walk.user.numpy()[done] + first, walk.chain.numpy()[done]]))
        users, chains = np.hstack([np.empty((2, 0), np.int64), *found])
        return users, chains

    def _start(self, targets: FloatArray) -> tuple[Any, Any]:
        """Every pair of a user and a chain, and whether its diffraction point, if it has one, lies on the edge."""
        pair, count = dr.arange(mi.UInt, len(targets) * self._count), dr.opaque(mi.UInt, self._count)
        user = pair // count
        chain = pair - user * count
        target, end = dr.gather(mi.Vector3f, upload(mi.Vector3f, targets), user), dr.gather(_Ends, self._ends, chain)
        edge = dr.gather(_Steps, self._steps, end.step)
        # Keller's law: unfolded about the edge, the path is straight.
        to_station, to_user = end.station - edge.aim, target - edge.aim
        foot_station, foot_user = dr.dot(to_station, edge.along), dr.dot(to_user, edge.along)
        off_station, off_user = dr.norm(dr.cross(to_station, edge.along)), dr.norm(dr.cross(to_user, edge.along))
        share = off_station / dr.maximum(off_station + off_user, _TOLERANCE_M**2)
        on_edge = dr.lerp(foot_station, foot_user, share)
        tolerance = end.tolerance + _TOLERANCE_PER_M * dr.max(dr.abs(target))
        # A path that runs nearly along the edge meets it at an ill-defined point.
        slack = tolerance * (1 + dr.abs(foot_user - foot_station) / (off_station + off_user))
        misses = (end.edge_length > 0) & ((on_edge < -slack) | (on_edge > end.edge_length + slack))
        return _Walk(user, chain, end.step, target, on_edge, tolerance, dr.zeros(mi.Bool, dr.width(pair))), ~misses

    def _step_back(self, walk: _Walk) -> tuple[Any, Any]:
        """Move `walk` one interaction towards the station. Returns which paths go on, and which have arrived."""
        step = dr.gather(_Steps, self._steps, walk.step)
        reflects, refracts = step.kind == InteractionType.SPECULAR, step.kind == InteractionType.REFRACTION
        aim = step.aim + walk.on_edge * step.along
        here, there = dr.dot(walk.vertex - step.point, step.normal), dr.dot(aim - step.point, step.normal)
        # Where an end lies on the plane, rounding decides on which side. Such a path stays, untested.
        undecided = reflects & (dr.minimum(dr.abs(here), dr.abs(there)) < walk.tolerance)
        goes_on = ~undecided & ~(reflects & (here * there > 0))
        vertex = dr.select(reflects, dr.lerp(walk.vertex, aim, here / (here - there)), aim)
        # At a grazing angle, a small shift of the ray moves its reflection point far along the ray.
        slack = walk.tolerance * dr.select(reflects, dr.norm(aim - walk.vertex) / dr.abs(here - there), 1)
        goes_on &= ~self._is_blocked(
            walk.vertex, vertex, walk.tolerance, slack, goes_on & ~refracts & ~walk.through_wall
        )
        at_station = step.kind == InteractionType.NONE
        walk.vertex, walk.through_wall = dr.select(refracts, walk.vertex, vertex), refracts
        walk.step = walk.step - 1
        return goes_on & ~at_station, undecided | (goes_on & at_station)

    def _is_blocked(self, start: Any, end: Any, tolerance: Any, slack: Any, active: Any) -> Any:
        """Whether a triangle stops the segment, up to `slack` before its end, and any within `tolerance` of it."""
        length = dr.norm(end - start)
        direction = (end - start) / length
        active = active & (length > tolerance + slack)
        ray = mi.Ray3f(mi.Ray3f(start + tolerance * direction, direction), length - tolerance - slack)
        hit = self._scene.ray_intersect_preliminary(ray, coherent=False, active=active)
        active &= hit.is_valid()
        mesh = mi.MeshPtr(hit.shape)
        a, b, c = (mesh.vertex_position(index, active) for index in mesh.face_indices(hit.prim_index, active))
        normal = dr.normalize(dr.cross(b - a, c - a))
        clearance = dr.minimum(dr.abs(dr.dot(start - a, normal)), dr.abs(dr.dot(end - a, normal)))
        for corner, side in ((a, b - a), (b, c - b), (c, a - c)):
            across = dr.normalize(dr.cross(side, direction))
            clearance = dr.minimum(clearance, dr.abs(dr.dot(start - corner, across)))
        return active & (clearance > tolerance)


def _mirrored(vectors: FloatArray, normal: FloatArray) -> FloatArray:
    return vectors - 2 * normal * (vectors * normal).sum(axis=1, keepdims=True)


def _where(walk: _Walk, mask: Any) -> Any:
    kept = dr.compress(mask)
    return dr.gather(_Walk, walk, kept) if len(kept) else None
