"""Traces to users who are placed beforehand: along routes, or where the first of several masts drew them."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs._progress import progress
from propabs._types import FloatArray
from propabs.radio import Paths
from propabs.raytracing._batches import BATCH_SIZE, GivenUsers, check_coverage, open_tracer
from propabs.raytracing._cache import (
    BatchMap,
    cache_entry,
    cached_trace,
    get_trace,
    stored_batches,
    stored_coverage,
    trace_info,
    with_buildings,
)
from propabs.raytracing._routes import Routes, draw_routes
from propabs.raytracing._settings import Scene, cache_key, own_file
from propabs.raytracing._streets import find_streets, follow_streets
from propabs.raytracing._trace import Trace, load_trace
from propabs.scenes import MapStreets

_ROUTES_VERSION = 1  # raise it with any change to the routes that given settings yield
_SHIPPED_ROUTES = "munich-walk.npz"
_SHIPPED_MASTS = {(112.0, 168.0, 26.0): "munich-mast-2.npz", (16.0, 152.0, 26.0): "munich-mast-3.npz"}


def get_traces(scene: Scene | None = None, routes: Routes | None = None) -> tuple[Trace, ...]:
    """A trace for each of the scene's masts, all to the same users: from the package or the cache, or traced first.

    The users are those of the first mast, `scene.bs_position`. With `routes`, they move through its coverage.
    """
    return find_traces(scene or Scene(), routes)


def find_traces(
    scene: Scene, routes: Routes | None, *, force: bool = False, batch_map: BatchMap = map
) -> tuple[Trace, ...]:
    """`force` traces every mast again, into the cache."""
    alone = replace(scene, other_masts=None)
    may_be_shipped = not force and alone.effective_settings() == Scene().effective_settings()
    if routes is None:
        first = get_trace() if may_be_shipped else cached_trace(alone, force=force, batch_map=batch_map)
    elif may_be_shipped and routes == Routes():
        first = load_trace(Path(__file__).with_name(_SHIPPED_ROUTES))
    else:
        first = _cached_routes(alone, routes, force, batch_map)
    shipped = _SHIPPED_MASTS if may_be_shipped and routes is None else {}
    others = [
        load_trace(Path(__file__).with_name(shipped[mast]))
        if mast in shipped
        else _cached_mast(replace(alone, bs_position=mast), first, force, batch_map)
        for mast in scene.other_masts or ()
    ]
    return first, *(replace(other, _buildings=first.buildings, _motion=first.motion) for other in others)


def _cached_routes(scene: Scene, routes: Routes, force: bool, batch_map: BatchMap) -> Trace:
    file = own_file(scene)
    scene = replace(scene, num_users=routes.count * routes.steps)
    reference = scene.georeference()
    mapped = reference.read_streets() if reference else None
    key = content_hash([cache_key(scene, file), asdict(routes), _ROUTES_VERSION], vars(mapped) if mapped else {})[:32]
    make = partial(_trace_routes, scene, routes, mapped, key, batch_map)
    return with_buildings(scene, file, lambda: cache_entry(key, make, force=force))


def _trace_routes(
    scene: Scene, routes: Routes, mapped: MapStreets | None, key: str, batch_map: BatchMap, folder: Path
) -> Trace:
    tracer = open_tracer(scene, key)
    coverage, site = stored_coverage(scene, key, folder), tracer.site
    check_coverage(scene, key, coverage)
    where = (coverage.gain_db > scene.min_path_gain_db, coverage.extent, routes.clearance)
    if mapped is None:
        xy, motion = draw_routes(find_streets(site, *where), routes, scene.seed, site.is_passable)
    else:
        streets = follow_streets(mapped, routes.speed, site, tracer.origin, *where)
        xy, motion = draw_routes(streets, routes, scene.seed, site.is_passable, "The map's network of streets")
    positions = site.standing_at(xy).astype(np.float32).astype(np.float64) + tracer.origin
    trace = _trace_users(scene, positions, key, batch_map, folder)
    coverage = replace(coverage, extent=coverage.extent + tracer.origin[:2].repeat(2))
    return replace(trace, info=trace.info | {"routes": asdict(routes)}, _coverage=coverage, _motion=motion)


def _cached_mast(scene: Scene, first: Trace, force: bool, batch_map: BatchMap) -> Trace:
    """Its key knows the users but no other mast, so that masts can be added, dropped and put in another order."""
    scene = replace(scene, num_users=len(first.positions))
    key = content_hash(cache_key(scene), {"positions": first.positions})[:32]
    try:
        return cache_entry(key, partial(_trace_users, scene, first.positions, key, batch_map), force=force)
    except PropabsError as error:
        raise PropabsError(str(error).replace("scene.bs_position", "it in scene.other_masts")) from None


def _trace_users(scene: Scene, positions: FloatArray, key: str, batch_map: BatchMap, folder: Path) -> Trace:
    """Every user stays, however weak its paths: another mast may serve it, or its route leads on."""
    info = trace_info(scene, open_tracer(scene, key))
    numbers, parts = range(-(-len(positions) // BATCH_SIZE)), []
    with progress(f"Tracing users from the mast at {scene.bs_position}", len(positions)) as show:
        for part in stored_batches(GivenUsers(scene, key, positions), numbers, folder, batch_map):
            parts.append(Paths.from_arrays(part))
            show(min(len(parts) * BATCH_SIZE, len(positions)))
    return Trace(positions, Paths.concatenate(parts), np.array(scene.bs_position), scene.frequency, info)
