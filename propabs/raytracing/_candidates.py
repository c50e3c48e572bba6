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
from sionna.rt.constants import MIN_SEGMENT_LENGTH
from sionna.rt.path_solvers.paths_buffer import PathsBuffer
from sionna.rt.path_solvers.sb_deterministic import SBDeterministicCandidateGenerator
from sionna.rt.utils import WedgeGeometry, fibonacci_lattice, hash_fnv1a, spawn_ray_from_sources, spawn_ray_to

from propabs._types import Arrays, FloatArray, IntArray
from propabs.raytracing._screening import ChainScreen
from propabs.raytracing._settings import Scene
from propabs.raytracing._vectors import is_pointer, upload

_RAYS_AT_ONCE = 1_000_000  # bounds the memory of the search for visible hits


class SharedRayCandidates(SBDeterministicCandidateGenerator):
    """The candidates of one scene and base station. Sionna's generator lends it its sampler, hashes and materials."""

    def __init__(self, mi_scene: Any, settings: Scene, station: FloatArray) -> None:
        super().__init__()
        self._scene, self._settings, self._station = mi_scene, settings, station
        self._hits = self._shoot()
        # Sionna hashes two roundings of the geometry. Hits are of one chain here if both agree.
        self._roundings = [_Groups.of(self._hits.pop(f"hash{i}"), self._hits["ray"]) for i in range(2)]
        both = self._roundings[0].label * len(self._hits["ray"]) + self._roundings[1].label
        _, self._example, self._chain = np.unique(both, return_index=True, return_inverse=True)
        if len(both):
            rows = _ancestors(self._hits, self._example, settings.max_depth)
            self._screen = ChainScreen(mi_scene, station, self._hits, rows)
            self._points, self._normals = upload(mi.Point3f, self._hits["p"]), upload(mi.Normal3f, self._hits["n"])
        for name, column in self._hits.items():  # the last row, of depth 0, stands for a line of sight
            self._hits[name] = np.concatenate([column, np.zeros((1, *column.shape[1:]), column.dtype)])

    def to(self, targets: FloatArray) -> PathsBuffer | None:
        """The lines of sight to `targets`, shape (users, 3), then the other candidates. None if there are none."""
        station, points = upload(mi.Point3f, self._station[None]), upload(mi.Point3f, targets)
        in_sight = (dr.norm(points - station) > MIN_SEGMENT_LENGTH) & ~self._scene.ray_test(
            spawn_ray_to(station, points)
        )
        direct = np.flatnonzero(in_sight.numpy())
        choose = self._choose if self._settings._screens_chains else self._choose_from_every_hit  # noqa: SLF001
        users, hits = choose(targets) if len(self._chain) else np.empty((2, 0), np.int64)
        users, hits = np.r_[direct, users], np.r_[np.full(len(direct), -1), hits]
        if not len(hits):
            return None
        paths = PathsBuffer(len(hits), self._settings.max_depth, self._settings.diffraction)
        # The image method replaces these directions for all but the lines of sight.
        direction = spawn_ray_to(station, upload(mi.Point3f, targets[users])).d
        paths.add_paths(
            upload(mi.UInt, self._hits["depth"][hits]),
            upload(mi.UInt, np.arange(len(hits))),
            _History.of(self._hits, hits, max(self._settings.max_depth, 1)),
            upload(mi.Bool, hits < 0),
            upload(mi.UInt, users),
            direction,
            -direction,
            upload(mi.Bool, np.ones(len(hits))),
        )
        paths.schedule()
        dr.eval()
        return paths

    def _choose(self, targets: FloatArray) -> tuple[IntArray, IntArray]:
        """Pairs of a user and a hit. The hit is the first of its chain, by both roundings, to see that user."""
        users, chains = self._screen.possible(targets)
        hits = self._first_visible(self._roundings[0], self._example[chains], targets[users])
        kept = (hits >= 0) & (self._chain[hits] == chains)
        users, hits = users[kept], hits[kept]
        kept = self._first_visible(self._roundings[1], hits, targets[users]) == hits
        order = np.lexsort((hits[kept], users[kept]))
        return users[kept][order], hits[kept][order]

    def _choose_from_every_hit(self, targets: FloatArray) -> tuple[IntArray, IntArray]:
        """Sionna's rule for all chains, also those that cannot reach the user."""
        every, chosen = np.arange(len(self._chain)), []
        for target in targets:
            visible = every[self._sees(every, target[None])]
            visible = visible[np.argsort(self._hits["ray"][visible], kind="stable")]
            first = [visible[np.unique(groups.label[visible], return_index=True)[1]] for groups in self._roundings]
            chosen.append(np.intersect1d(*first))
        return np.repeat(np.arange(len(targets)), [len(own) for own in chosen]), np.concatenate(chosen)

    def _first_visible(self, groups: "_Groups", members: IntArray, targets: FloatArray) -> IntArray:
        """In the group of each of `members`, the first hit that sees its target, or -1. Tries ever more at a time."""
        found = np.full(len(members), -1)
        start, stop = groups.bounds[groups.label[members]], groups.bounds[groups.label[members] + 1]
        searching, width = np.arange(len(members)), 1
        while len(searching):
            width = max(min(4 * width, _RAYS_AT_ONCE // len(searching)), 1)
            counts = np.minimum(stop[searching] - start[searching], width)
            search = np.repeat(searching, counts)
            hits = groups.hits[np.arange(len(search)) + np.repeat(start[searching] - counts.cumsum() + counts, counts)]
            visible = self._sees(hits, targets[search])
            ended, first = np.unique(search[visible], return_index=True)
            found[ended] = hits[visible][first]
            start[searching] += counts
            searching = searching[(found[searching] < 0) & (start[searching] < stop[searching])]
        return found

    def _sees(self, hits: IntArray, targets: FloatArray) -> Any:
        index, points = upload(mi.UInt, hits), upload(mi.Point3f, targets)
        surface = dr.zeros(mi.Interaction3f, len(hits))
        surface.p, surface.n = dr.gather(mi.Point3f, self._points, index), dr.gather(mi.Normal3f, self._normals, index)
        return ~self._scene.ray_test(surface.spawn_ray_to(points)).numpy()

    def _shoot(self) -> Arrays:
        """One row for each surface hit of each ray, with a link to the hit before it."""
        settings = self._settings
        self._sampler.seed(settings.seed, settings.num_rays)
        ray = spawn_ray_from_sources(fibonacci_lattice, settings.num_rays, mi.Point3f(self._station.tolist()))
        kinds = InteractionType.SPECULAR | InteractionType.REFRACTION * settings.refraction
        allowed = dr.full(mi.UInt, kinds | InteractionType.DIFFRACTION * settings.diffraction, settings.num_rays)
        alive = dr.full(mi.Bool, settings.max_depth > 0, settings.num_rays)
        hashes = [dr.zeros(mi.UInt64, settings.num_rays) for _ in range(2)]
        wedge = dr.zeros(WedgeGeometry, settings.num_rays)
        last_row = np.full(settings.num_rays, -1)
        levels: list[Arrays] = []
        for depth in range(1, max(settings.max_depth, 1) + 1):
            hit = self._scene.ray_intersect(ray, coherent=True, ray_flags=mi.RayFlags.Minimal, active=alive)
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


def _rows(column: Any, count: int) -> Any:
    values = (dr.reinterpret_array(mi.UInt, column) if is_pointer(type(column)) else column).numpy().T
    return np.broadcast_to(values, (count, *values.shape[1:]))


def _ancestors(table: Arrays, hits: IntArray, max_depth: int) -> IntArray:
    """The rows of each hit's ray up to that hit, shape (hits, max depth), padded by -1."""
    rows = np.full((len(hits), max_depth), -1)
    chain, current = np.flatnonzero(hits >= 0), hits[hits >= 0]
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
            setattr(wedge, part.name, upload(type(getattr(wedge, part.name)), table[f"wedge_{part.name}"][hits]))
        return cls(
            tuple(upload(kind, table[name][rows.ravel()]) for name, kind in types.items()),
            dr.arange(mi.UInt, len(hits)) * max_depth,
            dr.zeros(mi.UInt, len(hits)),
            wedge,
        )

    def get(self, depth: Any, active: Any) -> tuple[Any, ...]:
        return tuple(dr.gather(type(column), column, self.offsets + depth - 1, active) for column in self.columns)
