"""Some users of a simulation, swept again after the site has changed. Each function gives their powers and SNRs."""

from dataclasses import replace

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.datasets._dataset import BeamDataset
from propabs.radio import per_mast

_BLOCKAGE_DB = 40.0  # enough to put any other path ahead


def turned(dataset: BeamDataset, rows: IntArray, turn_deg: float) -> tuple[FloatArray, FloatArray]:
    """The base station's array has turned about the vertical."""
    assert dataset.radio is not None
    masts, link = [paths[rows] for paths in per_mast(dataset.radio[0])], dataset.radio[1]
    return replace(link, tx_array=link.tx_array.turned(turn_deg)).sweep(masts, dataset.users[rows].orientation_deg)


def blocked(
    dataset: BeamDataset, rows: IntArray, centre: tuple[float, float] | None, radius: float
) -> tuple[FloatArray, FloatArray]:
    """The strongest path of each user in a circle [m] is blocked. By default that lies around the users' median."""
    assert dataset.radio is not None
    masts = [paths[rows] for paths in per_mast(dataset.radio[0])]
    offsets = dataset.positions[rows, :2] - (centre or np.median(dataset.positions[:, :2], axis=0))
    if not len(inside := np.flatnonzero(np.linalg.norm(offsets, axis=1) <= radius)):
        raise PropabsError("No user is in the blocked region. Move stream.block_centre, or widen its radius.")
    serving = np.argmax([np.abs(paths.gain[inside]).max(axis=1) for paths in masts], axis=0)
    for mast, paths in enumerate(masts):
        own = inside[serving == mast]
        paths.gain[own, np.abs(paths.gain[own]).argmax(axis=1)] *= 10 ** (-_BLOCKAGE_DB / 20)
    return dataset.radio[1].sweep(masts, dataset.users[rows].orientation_deg)
