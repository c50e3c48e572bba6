"""Users who are drawn from the coverage of any of several masts."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from propabs._progress import progress
from propabs._types import FloatArray
from propabs.radio import Paths
from propabs.raytracing._batches import BATCH_SIZE, GivenUsers, draw_batch, open_tracer
from propabs.raytracing._cache import BatchMap, check_share, choose_users, stored_batches, stored_map, trace_info
from propabs.raytracing._radio_map import radio_map
from propabs.raytracing._settings import Scene, cache_key
from propabs.raytracing._trace import Coverage, Trace

_MOST_BATCHES = 400  # in a round; each round loads the scene once for every mast
_SPARE = 1.2  # a later round draws this many times the users that should suffice, so that it is usually the last


def trace_any_mast(scene: Scene, batch_map: BatchMap, folder: Path) -> tuple[Trace, ...]:
    """A trace for each mast. A drawn user stays if the paths from at least one are above the threshold."""
    coverage = stored_map(folder, lambda: radio_map(scene))
    masts = scene.each_mast()
    keys = list(map(cache_key, masts))
    parts: list[list[Paths]] = [[] for _ in masts]
    positions, best_gain, served = np.empty((0, 3)), np.empty(0), 0
    while served < scene.num_users:
        share = max(served, 1) / len(positions) / _SPARE if len(positions) else 1.0
        count = min(math.ceil((scene.num_users - served) / share / BATCH_SIZE), _MOST_BATCHES)
        numbers = range(len(positions) // BATCH_SIZE, len(positions) // BATCH_SIZE + count)
        positions = np.vstack([positions, _drawn(masts[0], keys[0], coverage, numbers)])
        for index, (mast, key, own) in enumerate(zip(masts, keys, parts, strict=True)):
            users = GivenUsers(mast, key, np.nan_to_num(positions))
            with progress(f"Tracing users from the mast at {mast.bs_position}", count * BATCH_SIZE) as show:
                for done, part in enumerate(stored_batches(users, numbers, folder / f"mast-{index}", batch_map), 1):
                    own.append(Paths.from_arrays(part))
                    show(done * BATCH_SIZE)
        gains = [np.concatenate([batch.path_gain() for batch in own]) for own in parts]
        best_gain = np.where(np.isnan(positions[:, 2]), 0.0, np.max(gains, axis=0))
        served = int((best_gain > 10 ** (scene.min_path_gain_db / 10)).sum())
        check_share(served, len(positions))
    kept, dropped = choose_users(scene, best_gain)
    info = trace_info(scene, open_tracer(masts[-1], keys[-1])) | dropped
    first, *others = (
        Trace(positions[kept], Paths.concatenate(own)[kept], np.array(mast.bs_position), scene.frequency, info)
        for mast, own in zip(masts, parts, strict=True)
    )
    return replace(first, _coverage=coverage), *others


def _drawn(first: Scene, key: str, coverage: Coverage, numbers: range) -> FloatArray:
    """The positions of these batches, in the user's coordinates; z is NaN beyond the edge of the ground."""
    tracer = open_tracer(first, key)
    xy = np.vstack([draw_batch(first, coverage, number) for number in numbers]) - tracer.origin[:2]
    return tracer.site.standing_at(xy).astype(np.float32).astype(np.float64) + tracer.origin
