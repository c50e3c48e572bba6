"""Finds a trace in the package or the cache, or makes it: once, and in steps that survive a kill."""

import math
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from filelock import FileLock, Timeout

from propabs._archive import read_archive, write_archive
from propabs._errors import PropabsError, describe_os_error
from propabs._files import cache_dir
from propabs._interrupts import interruptible
from propabs._progress import progress, say
from propabs._types import Arrays, FloatArray, IntArray
from propabs.radio import Paths
from propabs.raytracing._batches import BATCH_SIZE, Batches, GivenUsers, open_tracer
from propabs.raytracing._settings import RELEASED_TRACER, SIONNA_SCENES, Scene, cache_key, own_file
from propabs.raytracing._trace import Coverage, Trace, load_trace, load_traces, save_traces
from propabs.scenes import SceneFile, footprints_around

if TYPE_CHECKING:
    from propabs.raytracing._tracer import Tracer

T = TypeVar("T")
BatchMap = Callable[[Batches | GivenUsers, list[int]], Iterable[Arrays]]

_SHIPPED = Path(__file__).with_name("munich.npz")
_OSM_CREDIT = "Scene data (c) OpenStreetMap contributors, ODbL 1.0, https://www.openstreetmap.org/copyright"
_MIN_KEPT_SHARE = 0.02
_FAIR_SAMPLE = 10 * BATCH_SIZE  # drawn users; of fewer, none may be kept by chance


def get_trace(scene: Scene | None = None) -> Trace:
    """The trace of `scene`: the shipped one for the default, else from the cache, traced first if need be."""
    if scene is None or scene.effective_settings() == Scene().effective_settings():
        return load_trace(_SHIPPED)
    return cached_trace(scene)


def cached_trace(scene: Scene, *, force: bool = False, batch_map: BatchMap = map) -> Trace:
    """The trace from the cache, never the shipped one. `batch_map` works like `map` and may use other machines."""
    if scene.other_masts:
        raise PropabsError("This scene has other_masts, and so a trace for each mast. Call get_traces.")
    file = own_file(scene)
    key = cache_key(scene, file)

    def make(folder: Path) -> Trace:
        released = None if force else _intact(trace_path(cache_key(scene, file, RELEASED_TRACER)), load_trace)
        return released or _make(scene, key, folder, batch_map)

    return with_buildings(scene, file, partial(cache_entry, key, make, force=force))


def with_buildings(scene: Scene, file: SceneFile | None, find: Callable[[], Trace]) -> Trace:
    """The trace that `find` gives, after the warnings about the user's scene `file`, and with its footprints."""
    for warning in file.warnings() if file else []:
        say(f"warning: {warning}")
    trace = find()
    try:  # from the scene's files and not from the cache, so that older entries get them too
        buildings = footprints_around(file.shapes, trace.positions, scene.ground_height, file.terrain) if file else None
    except PropabsError as error:
        say(f"warning: maps will show no buildings. {error}")
        return trace
    if buildings and (credit := trace.info.get("credit")):
        buildings = replace(buildings, credit=credit)
    return replace(trace, _buildings=buildings)


def trace_by_key(scene: Scene, key: str) -> Trace:
    """The cache's entry `key`, made from `scene` if it is missing or damaged."""
    return cache_entry(key, lambda folder: _make(scene, key, folder, map), force=False)


def cache_entry(key: str, make: Callable[[Path], Trace], *, force: bool) -> Trace:
    """The entry `key`. If it is missing or damaged, `make` gets a folder for its finished steps and makes it."""
    return cache_masts(key, lambda folder: (make(folder),), force=force)[0]


def cache_masts(key: str, make: Callable[[Path], tuple[Trace, ...]], *, force: bool) -> tuple[Trace, ...]:
    """As `cache_entry`, for an entry with a trace for each mast."""
    path = trace_path(key)
    if not force and path.exists():
        try:
            return load_traces(path)
        except PropabsError:
            pass  # made again below, by whoever gets the lock
    lock = FileLock(path.with_suffix(".lock"))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        say("Another process is making this trace; waiting for it.")
        lock.acquire()
    except OSError as error:
        raise PropabsError(f"Cannot use the trace cache (PROPABS_CACHE) {describe_os_error(error)}") from None
    try:
        if force:
            path.unlink(missing_ok=True)
        traces = _intact(path, load_traces)
        if traces is None:
            traces = make(path.with_suffix(".parts"))
            save_traces(traces, path)
        shutil.rmtree(path.with_suffix(".parts"), ignore_errors=True)
        return traces
    finally:
        lock.release()


def trace_path(key: str) -> Path:
    return cache_dir() / "traces" / f"{key}.npz"


def _intact(path: Path, read: Callable[[Path], T]) -> T | None:
    if not path.exists():
        return None
    try:
        with interruptible():
            return read(path)
    except PropabsError:
        say(f"The cache entry {path} is corrupt; making it again.")
        path.unlink()
        return None


def _stored_part(path: Path) -> Arrays | None:
    return _intact(path, lambda file: read_archive(file, "trace-part", 1)[1])


def stored_coverage(scene: Scene, key: str, folder: Path) -> Coverage:
    """The radio map, in the tracer's coordinates."""

    def compute() -> Coverage:
        say(f"Computing the radio map of {scene.source}.")
        return open_tracer(scene, key).coverage()

    return stored_map(folder, compute)


def stored_map(folder: Path, compute: Callable[[], Coverage]) -> Coverage:
    stored = _stored_part(folder / "coverage.npz")
    if stored is None:
        stored = compute().to_arrays()
        write_archive(folder / "coverage.npz", "trace-part", 1, {}, stored)
    coverage = Coverage.from_arrays(stored)
    assert coverage is not None
    return coverage


def stored_batches(
    batches: Batches | GivenUsers, numbers: range, folder: Path, batch_map: BatchMap
) -> Iterator[Arrays]:
    """The batches in order. Each is stored as it arrives, and only those that are not stored yet are traced."""
    stored = {number: _stored_part(folder / f"batch-{number}.npz") for number in numbers}
    fresh = iter(batch_map(batches, [number for number in numbers if stored[number] is None]))
    for number, part in stored.items():
        if part is None:
            with interruptible():
                part = next(fresh)
            write_archive(folder / f"batch-{number}.npz", "trace-part", 1, {}, part)
        yield part


def trace_info(scene: Scene, tracer: "Tracer") -> dict[str, Any]:
    info: dict[str, Any] = {
        "settings": scene.effective_settings() | {"source": Path(scene.source).name},
        "versions": tracer.versions(),
    }
    if scene.source in SIONNA_SCENES and scene.source != "simple_street_canyon":
        info["credit"] = _OSM_CREDIT
    if reference := scene.georeference():
        info |= {"origin_deg": [reference.projection.lat, reference.projection.lon], "credit": reference.credit}
    if tracer.warnings:
        info["warnings"] = tracer.warnings
    return info


def _make(scene: Scene, key: str, folder: Path, batch_map: BatchMap) -> Trace:
    tracer = open_tracer(scene, key)
    coverage = stored_coverage(scene, key, folder)
    threshold = 10 ** (scene.min_path_gain_db / 10)
    parts = list(_enough_batches(Batches(scene, key, coverage), threshold, folder, batch_map))
    paths = Paths.concatenate([Paths.from_arrays(part) for part in parts])
    kept, dropped = choose_users(scene, paths.path_gain())
    info = trace_info(scene, tracer) | dropped
    positions = np.concatenate([part["positions"] for part in parts])[kept]
    if tracer.origin.any():  # back from the tracer's coordinates to the user's
        positions = positions.astype(np.float64) + tracer.origin
        coverage = replace(coverage, extent=coverage.extent + tracer.origin[:2].repeat(2))
    return Trace(positions, paths[kept], np.array(scene.bs_position), scene.frequency, info, coverage)


def choose_users(scene: Scene, gain: FloatArray) -> tuple[IntArray, dict[str, int]]:
    """The first `num_users` drawn users whose path gain is enough, and the counts of those dropped on the way."""
    kept = np.flatnonzero(gain > 10 ** (scene.min_path_gain_db / 10))[: scene.num_users]
    pathless = int((gain[: kept[-1]] == 0).sum())
    return kept, {"dropped_no_path": pathless, "dropped_too_weak": int(kept[-1]) + 1 - len(kept) - pathless}


def check_share(kept: int, drawn: int) -> None:
    if drawn >= _FAIR_SAMPLE and kept < _MIN_KEPT_SHARE * drawn:
        raise PropabsError(
            f"The base station has almost no coverage: {kept} of {drawn} drawn users have "
            "paths above scene.min_path_gain_db. Move scene.bs_position, or raise scene.num_rays."
        )


def _enough_batches(batches: Batches, threshold: float, folder: Path, batch_map: BatchMap) -> Iterator[Arrays]:
    """Batches 0, 1, ... until they hold enough users above `threshold`."""
    wanted, kept, done = batches.scene.num_users, 0, 0
    if resumed := len(list(folder.glob("batch-*.npz"))):
        say(f"Resuming from {resumed} finished batches.")
    with progress("Tracing users", wanted) as show:
        while kept < wanted:
            numbers = range(done, done + min(math.ceil((wanted - kept) / BATCH_SIZE), 400))
            for part in stored_batches(batches, numbers, folder, batch_map):
                kept += int((Paths.from_arrays(part).path_gain() > threshold).sum())
                done += 1
                check_share(kept, done * BATCH_SIZE)
                show(min(kept, wanted))
                yield part
