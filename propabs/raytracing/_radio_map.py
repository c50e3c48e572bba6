"""The coverage of a scene's masts, without any user."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from propabs._errors import PropabsError
from propabs._progress import say
from propabs.raytracing._batches import check_coverage, open_tracer
from propabs.raytracing._settings import Scene, cache_key
from propabs.raytracing._trace import Coverage

_ONE_STOREY_M = 1.0  # floors that differ by less are steps within a storey


def radio_map(scene: Scene) -> Coverage:
    """In each cell that has ground, the path gain of the strongest mast."""
    maps, floors = [], []
    for number, alone in enumerate(scene.each_mast()):
        say(f"Computing the radio map of the mast at {alone.bs_position}.")
        with about_other_mast() if number else nullcontext():
            tracer = open_tracer(alone, key := cache_key(alone))
            found = tracer.coverage()
            check_coverage(alone, key, found)
        if tracer.site.floor is not None:
            floors.append(tracer.site.floor + tracer.origin[2])
        cells = np.moveaxis(np.indices(found.gain_db.shape)[::-1], 0, -1).reshape(-1, 2)
        ground = tracer.site.ground(found.extent[::2] + (cells + 0.5) * scene.cell_size).reshape(found.gain_db.shape)
        gain_db = np.where(np.isnan(ground), -np.inf, found.gain_db)
        maps.append(Coverage(gain_db, found.extent + tracer.origin[:2].repeat(2)))
    if scene.draws_from_all_masts and scene.ground_height is None and floors and np.ptp(floors) > _ONE_STOREY_M:
        raise PropabsError(
            f"The masts are on different storeys, from z = {min(floors):.1f} to {max(floors):.1f} m, and all users "
            f"stand on one. Choose it, as with scene.ground_height={min(floors):.2f}."
        )
    # Masts far apart in a far scene have origins of their own, but their grids start at the same corner.
    rows, columns = np.min([each.gain_db.shape for each in maps], axis=0)
    return Coverage(np.max([each.gain_db[:rows, :columns] for each in maps], axis=0), maps[0].extent)


@contextmanager
def about_other_mast() -> Iterator[None]:
    """Errors about the base station then name the setting that holds it."""
    try:
        yield
    except PropabsError as error:
        raise PropabsError(str(error).replace("scene.bs_position", "it in scene.other_masts")) from None
