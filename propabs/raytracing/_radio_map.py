"""The coverage of a scene's masts, without any user."""

from dataclasses import replace

import numpy as np

from propabs._progress import say
from propabs.raytracing._batches import check_coverage, open_tracer
from propabs.raytracing._settings import Scene, cache_key
from propabs.raytracing._trace import Coverage


def radio_map(scene: Scene) -> Coverage:
    """In each cell that has ground, the path gain of the strongest mast."""
    maps = []
    for mast in (scene.bs_position, *(scene.other_masts or ())):
        say(f"Computing the radio map of the mast at {mast}.")
        alone = replace(scene, bs_position=mast, other_masts=None)
        tracer = open_tracer(alone, key := cache_key(alone))
        found = tracer.coverage()
        check_coverage(alone, key, found)
        cells = np.moveaxis(np.indices(found.gain_db.shape)[::-1], 0, -1).reshape(-1, 2)
        ground = tracer.site.ground(found.extent[::2] + (cells + 0.5) * scene.cell_size).reshape(found.gain_db.shape)
        gain_db = np.where(np.isnan(ground), -np.inf, found.gain_db)
        maps.append(Coverage(gain_db, found.extent + tracer.origin[:2].repeat(2)))
    # Masts far apart in a far scene have origins of their own, but their grids start at the same corner.
    rows, columns = np.min([each.gain_db.shape for each in maps], axis=0)
    return Coverage(np.max([each.gain_db[:rows, :columns] for each in maps], axis=0), maps[0].extent)
