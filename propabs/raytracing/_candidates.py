"""Path candidates for many receivers from one launch of rays.

Sionna's solver first shoots rays to find chains of interactions, then solves each chain exactly. It shoots again
on every call, and merges repeated chains in a hash table that all receivers share, where collisions lose paths.
The chains do not depend on the receivers. This stage shoots Sionna's rays once, numbers the chains exactly, and
hands them to Sionna's later stages, so a receiver's paths do not depend on who else is in the call.

Sionna's rule makes a candidate of each chain's first hit that sees the receiver. Testing every hit is slow, so the
rule is applied only to the chains that pass `ChainScreen`.
"""

from dataclasses import dataclass, fields
from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np
from sionna.rt import InteractionType
from sionna.rt.path_solvers.paths_buffer import PathsBuffer
from sionna.rt.path_solvers.sb_deterministic import SBDeterministicCandidateGenerator
from sionna.rt.utils import WedgeGeometry, fibonacci_lattice, hash_fnv1a, spawn_ray_from_sources

from propabs._types import Arrays, FloatArray, IntArray
from propabs.raytracing._screening import ChainScreen
from propabs.raytracing._settings import Scene

_RAYS_AT_ONCE = 1_000_000  # bounds the memory of the search for visible hits


class SharedRayCandidates(SBDeterministicCandidateGenerator):
    """Takes the place of a `PathSolver`'s candidate generator, for one scene and base station."""

    def __init__(self, mi_scene: Any, settings: Scene, origin: FloatArray) -> None:
        super().__init__()
        self._settings, self._station = settings, (settings.bs_position - origin).tolist()
        self._hits = self._shoot(mi_scene)
        # Sionna hashes two roundings of the geometry. Hits are of one chain here if both agree.
        self._roundings = [_Groups.of(self._hits.pop(f"hash{i}"), self._hits["ray"]) for i in range(2)]
        both = self._roundings[0].label * len(self._hits["ray"]) + self._roundings[1].label
        _, self._example, self._chain = np.unique(both, return_index=True, return_inverse=True)
        if len(both):
            rows = _ancestors(self._hits, self._example, settings.max_depth)
            self._screen = ChainScreen(mi_scene, np.array(self._station), self._hits, rows)
            self._points, self._normals = mi.Point3f(self._hits["p"].T), mi.Normal3f(self._hits["n"].T)

    def __call__(self, *, mi_scene: Any, src_positions: Any, tgt_positions: Any, **_: Any) -> PathsBuffer:
        targets = tgt_positions.numpy().T
        owner, hits = self._choose(mi_scene, targets) if len(self._chain) else np.empty((2, 0), np.int64)
        paths = PathsBuffer(len(hits) + len(targets), self._settings.max_depth, self._settings.diffraction)
        self._los(mi_scene, src_positions, tgt_positions, paths, dr.zeros(mi.UInt, 1))
        if len(hits):
            history = _History.of(self._hits, hits, self._settings.max_depth)
            paths.add_paths(
                mi.UInt(self._hits["depth"][hits]),
                dr.opaque(mi.UInt, paths.paths_counter[0]) + dr.arange(mi.UInt, len(hits)),
                history,
                dr.full(mi.Bool, False, len(hits)),
                mi.UInt(owner.astype(np.uint32)),
                dr.normalize(history.get(mi.UInt(1), True)[3] - src_positions),
                dr.normalize(mi.Vector3f((self._hits["p"][hits] - targets[owner]).T)),
                dr.full(mi.Bool, True, len(hits)),
            )
            paths.advance_paths_counter(dr.opaque(mi.UInt, len(hits)))
        return paths

    def _choose(self, mi_scene: Any, targets: FloatArray) -> tuple[IntArray, IntArray]:
        """Pairs of a user and a hit. The hit is the first of its chain, by both roundings, to see that user."""
        users, chains = self._screen.possible(targets)
        hits = self._first_visible(mi_scene, self._roundings[0], self._example[chains], targets[users])
        kept = (hits >= 0) & (self._chain[hits] == chains)
        users, hits = users[kept], hits[kept]
        kept = self._first_visible(mi_scene, self._roundings[1], hits, targets[users]) == hits
        order = np.lexsort((hits[kept], users[kept]))
        return users[kept][order], hits[kept][order]

    def _first_visible(self, mi_scene: Any, groups: "_Groups", members: IntArray, targets: FloatArray) -> IntArray:
        """In the group of each of `members`, the first hit that sees its target, or -1. Tries ever more at a time."""
        found = np.full(len(members), -1)
        start, stop = groups.bounds[groups.label[members]], groups.bounds[groups.label[members] + 1]
        searching, width = np.arange(len(members)), 1
        while len(searching):
            width = max(min(4 * width, _RAYS_AT_ONCE // len(searching)), 1)
            counts = np.minimum(stop[searching] - start[searching], width)
            search = np.repeat(searching, counts)
            hits = groups.hits[np.arange(len(search)) + np.repeat(start[searching] - counts.cumsum() + counts, counts)]
            visible = self._sees(mi_scene, hits, targets[search])
            ended, first = np.unique(search[visible], return_index=True)
            found[ended] = hits[visible][first]
            start[searching] += counts
            searching = searching[(found[searching] < 0) & (start[searching] < stop[searching])]
        return found

    def _sees(self, mi_scene: Any, hits: IntArray, targets: FloatArray) -> Any:
        index, points = mi.UInt(hits.astype(np.uint32)), mi.Point3f(targets.T)
        dr.make_opaque(index, points)
        surface = dr.zeros(mi.Interaction3f, len(hits))
        surface.p, surface.n = dr.gather(mi.Point3f, self._points, index), dr.gather(mi.Normal3f, self._normals, index)
        return ~mi_scene.ray_test(surface.spawn_ray_to(points)).numpy()

    def _shoot(self, mi_scene: Any) -> Arrays:
        """One row for each surface hit of each ray, with a link to the hit before it."""
        settings = self._settings
        self._sampler.seed(settings.seed, settings.num_rays)
        ray = spawn_ray_from_sources(fibonacci_lattice, settings.num_rays, mi.Point3f(self._station))
        kinds = InteractionType.SPECULAR | InteractionType.REFRACTION * settings.refraction
        allowed = dr.full(mi.UInt, kinds | InteractionType.DIFFRACTION * settings.diffraction, settings.num_rays)
        alive = dr.full(mi.Bool, settings.max_depth > 0, settings.num_rays)
        hashes = [dr.zeros(mi.UInt64, settings.num_rays) for _ in range(2)]
        wedge = dr.zeros(WedgeGeometry, settings.num_rays)
        last_row = np.full(settings.num_rays, -1)
        levels: list[Arrays] = []
        for depth in range(1, max(settings.max_depth, 1) + 1):
            hit = mi_scene.ray_intersect(ray, coherent=True, ray_flags=mi.RayFlags.Minimal, active=alive)
            alive = alive & hit.is_valid()
            draws = self._sampler.next_1d(), self._sampler.next_2d(), self._sampler.next_2d()
            sample, _, edge = self._sample_radio_material(
                hit, ray.o, ray.d, *draws, allowed, settings.diffraction, False, alive
            )
            kind = dr.select(alive, sample.sampled_component, InteractionType.NONE)
            alive = alive & (kind != InteractionType.NONE)
            diffracted = kind == InteractionType.DIFFRACTION
            allowed = dr.select(diffracted, mi.UInt(kinds), allowed)
            wedge = dr.select(diffracted, edge, wedge)
            hashes = [hash_fnv1a(self._surface_hash(i, kind, hit, edge), h=hashes[i]) for i in range(2)]
            columns = {"kind": kind, "p": hit.p, "n": hit.n, "primitive": hit.prim_index, "pdf": sample.pdf}
            columns |= {"shape": hit.shape, "hash0": hashes[0], "hash1": hashes[1]}
            columns |= {f"wedge_{part.name}": getattr(wedge, part.name) for part in fields(wedge)}
            ray = hit.spawn_ray(d=sample.wo)
            self._sampler.schedule_state()
            dr.eval(columns, ray, alive, allowed)
            rays = np.flatnonzero(alive.numpy())
            level = {name: _rows(column, settings.num_rays)[rays] for name, column in columns.items()}
            level |= {"ray": rays, "parent": last_row[rays], "depth": np.full(len(rays), depth, np.uint32)}
            last_row[rays] = sum(len(earlier["ray"]) for earlier in levels) + np.arange(len(rays))
            levels.append(level)
        return {name: np.concatenate([level[name] for level in levels]) for name in levels[0]}

    def _surface_hash(self, which: int, kind: Any, hit: Any, edge: Any) -> Any:
        plane = self.plane_hash_functions[which](hit.n, hit.p)
        line = self.edge_hash_functions[which](edge.o, edge.o + edge.e_hat * edge.length)
        return dr.select(
            kind == InteractionType.DIFFRACTION, line, dr.select(kind == InteractionType.SPECULAR, plane, kind)
        )


def _is_pointer(kind: type) -> bool:
    return kind in (mi.ShapePtr, mi.MeshPtr)


def _rows(column: Any, count: int) -> Any:
    values = (dr.reinterpret_array(mi.UInt, column) if _is_pointer(type(column)) else column).numpy().T
    return np.broadcast_to(values, (count, *values.shape[1:]))


def _ancestors(table: Arrays, hits: IntArray, max_depth: int) -> IntArray:
    """The rows of each hit's ray up to that hit, shape (hits, max depth), padded by -1."""
    rows = np.full((len(hits), max_depth), -1)
    chain, current = np.arange(len(hits)), hits
    while len(chain):
        rows[chain, table["depth"][current] - 1] = current
        earlier = table["parent"][current]
        chain, current = chain[earlier >= 0], earlier[earlier >= 0]
    return rows


@dataclass(frozen=True)
class _Groups:
    """Hits grouped by a hash. Group `label[hit]` is `hits[bounds[label] : bounds[label + 1]]`, earliest ray first."""

    label: IntArray
    hits: IntArray
    bounds: IntArray

    @classmethod
    def of(cls, hashes: IntArray, rays: IntArray) -> "_Groups":
        _, label, counts = np.unique(hashes, return_inverse=True, return_counts=True)
        return cls(label, np.lexsort((rays, label)), np.r_[0, counts.cumsum()])


@dataclass
class _History:
    """The interactions of chosen chains, in the form that `PathsBuffer.add_paths` reads."""

    columns: tuple[Any, ...]
    offsets: Any
    src_indices: Any
    diffracting_wedges: Any

    @classmethod
    def of(cls, table: Arrays, hits: IntArray, max_depth: int) -> "_History":
        rows = _ancestors(table, hits, max_depth)
        types = {"kind": mi.UInt, "shape": mi.UInt, "primitive": mi.UInt, "p": mi.Point3f, "pdf": mi.Float}
        wedge = dr.zeros(WedgeGeometry)
        for part in fields(wedge):
            kind, values = type(getattr(wedge, part.name)), table[f"wedge_{part.name}"][hits].T
            setattr(
                wedge, part.name, dr.reinterpret_array(kind, mi.UInt(values)) if _is_pointer(kind) else kind(values)
            )
        return cls(
            tuple(kind(table[name][rows.ravel()].T) for name, kind in types.items()),
            dr.arange(mi.UInt, len(hits)) * max_depth,
            dr.zeros(mi.UInt, len(hits)),
            wedge,
        )

    def get(self, depth: Any, active: Any) -> tuple[Any, ...]:
        return tuple(dr.gather(type(column), column, self.offsets + depth - 1, active) for column in self.columns)
