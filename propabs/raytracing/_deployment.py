"""Traces to users who are placed beforehand: along routes, or where one or all of several masts drew them."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from propabs._archive import content_hash
from propabs._progress import progress, say
from propabs._types import FloatArray
from propabs.radio import Paths
from propabs.raytracing._any_mast import trace_any_mast
from propabs.raytracing._batches import BATCH_SIZE, GivenUsers, check_coverage, open_tracer
from propabs.raytracing._cache import (
    BatchMap,
    cache_entry,
    cache_masts,
    cached_trace,
    get_trace,
    stored_batches,
    stored_coverage,
    stored_map,
    trace_info,
    with_buildings,
)
from propabs.raytracing._radio_map import about_other_mast, radio_map
from propabs.raytracing._routes import Routes, draw_routes
from propabs.raytracing._settings import Scene, cache_key, own_file
from propabs.raytracing._streets import find_streets, follow_streets
from propabs.raytracing._trace import Trace, load_trace, load_traces
from propabs.scenes import MapStreets

_ROUTES_VERSION = 1  # raise it with any change to the routes that given settings yield
_SHIPPED_ROUTES = "munich-walk.npz"
_SHIPPED_MASTS = {(112.0, 168.0, 26.0): "munich-mast-2.npz", (16.0, 152.0, 26.0): "munich-mast-3.npz"}
_SHIPPED_WALK_MASTS = dict(zip(_SHIPPED_MASTS, ("munich-walk-2.npz", "munich-walk-3.npz"), strict=True))
_SHIPPED_ANY_MAST = "munich-urban.npz"  # of the same three masts


def get_traces(scene: Scene | None = None, routes: Routes | None = None) -> tuple[Trace, ...]:
    """A trace for each of the scene's masts, all to the same users: from the package or the cache, or traced first.

    `scene.users_from` says whose coverage the users are drawn from. With `routes`, they move through it.
    """
    return find_traces(scene or Scene(), routes)


def find_traces(
    scene: Scene, routes: Routes | None, *, force: bool = False, batch_map: BatchMap = map
) -> tuple[Trace, ...]:
    """`force` traces every mast again, into the cache."""
    warn_of_lone_mast(scene)
    alone, *further = scene.each_mast()
    may_be_shipped = not force and alone.effective_settings() == Scene().effective_settings()
    if scene.draws_from_all_masts and routes is None:
        if may_be_shipped and scene.other_masts == tuple(_SHIPPED_MASTS):
            return load_traces(Path(__file__).with_name(_SHIPPED_ANY_MAST))
        return _cached_any_mast(scene, force, batch_map)
    shipped = _SHIPPED_MASTS if may_be_shipped and routes is None else {}
    if routes is None:
        first = get_trace() if may_be_shipped else cached_trace(alone, force=force, batch_map=batch_map)
    elif may_be_shipped and routes == Routes() and not scene.draws_from_all_masts:
        first, shipped = load_trace(Path(__file__).with_name(_SHIPPED_ROUTES)), _SHIPPED_WALK_MASTS
    else:
        first = _cached_routes(scene if scene.draws_from_all_masts else alone, routes, force, batch_map)
    others = [
        load_trace(Path(__file__).with_name(shipped[mast.bs_position]))
        if mast.bs_position in shipped
        else _cached_mast(mast, first, force, batch_map)
        for mast in further
    ]
    return first, *(replace(other, _buildings=first.buildings, _motion=first.motion) for other in others)


def warn_of_lone_mast(scene: Scene) -> None:
    if scene.users_from == "any_mast" and not scene.other_masts:
        say("warning: scene.users_from=any_mast has no effect with one mast. Add more with scene.other_masts.")


def _cached_any_mast(scene: Scene, force: bool, batch_map: BatchMap) -> tuple[Trace, ...]:
    """Every mast has a say in who the users are, so all share one entry."""
    file = own_file(scene)
    first, *others = cache_masts(cache_key(scene, file), partial(trace_any_mast, scene, batch_map), force=force)
    first = with_buildings(scene, file, lambda: first)
    return first, *(replace(other, _buildings=first.buildings) for other in others)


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
    shared = stored_map(folder, partial(radio_map, scene)) if scene.draws_from_all_masts else None
    scene = scene.each_mast()[0]
    tracer = open_tracer(scene, key)
    site, shift = tracer.site, tracer.origin[:2].repeat(2)
    coverage = replace(shared, extent=shared.extent - shift) if shared else stored_coverage(scene, key, folder)
    check_coverage(scene, key, coverage)
    where = (coverage.gain_db > scene.min_path_gain_db, coverage.extent, routes.clearance)
    if mapped is None:
        xy, motion = draw_routes(find_streets(site, *where), routes, scene.seed, site.is_passable)
    else:
        streets = follow_streets(mapped, routes.speed, site, tracer.origin, *where)
        xy, motion = draw_routes(streets, routes, scene.seed, site.is_passable, "The map's network of streets")
    positions = site.standing_at(xy).astype(np.float32).astype(np.float64) + tracer.origin
    trace = _trace_users(scene, positions, key, batch_map, folder)
    coverage = replace(coverage, extent=coverage.extent + shift)
    return replace(trace, info=trace.info | {"routes": asdict(routes)}, _coverage=coverage, _motion=motion)


def _cached_mast(scene: Scene, first: Trace, force: bool, batch_map: BatchMap) -> Trace:
    """Its key knows the users but no other mast, so that masts can be added, dropped and put in another order."""
    scene = replace(scene, num_users=len(first.positions))
    key = content_hash(cache_key(scene), {"positions": first.positions})[:32]
    with about_other_mast():
        return cache_entry(key, partial(_trace_users, scene, first.positions, key, batch_map), force=force)


def _trace_users(scene: Scene, positions: FloatArray, key: str, batch_map: BatchMap, folder: Path) -> Trace:
    """Every user stays, however weak its paths: another mast may serve it, or its route leads on."""
    info = trace_info(scene, open_tracer(scene, key))
    numbers, parts = range(-(-len(positions) // BATCH_SIZE)), []
    with progress(f"Tracing users from the mast at {scene.bs_position}", len(positions)) as show:
        for part in stored_batches(GivenUsers(scene, key, positions), numbers, folder, batch_map):
            parts.append(Paths.from_arrays(part))
            show(min(len(parts) * BATCH_SIZE, len(positions)))
    return Trace(positions, Paths.concatenate(parts), np.array(scene.bs_position), scene.frequency, info)
