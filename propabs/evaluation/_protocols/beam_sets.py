"""The fixed set that a site probes for every user: learned, or of wide beams."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._metrics import gap_db
from propabs.evaluation._unmeasured import complete_rows

# These three bound the time of `learned_set` at about a second.
_MOST_SWEEPS = 1500
_NEIGHBOURS = 48
_MOST_CANDIDATES = 256
_DEPTH_DB = 40  # a reading further below the best is noise, or has no power at all


def learned_set(users: Users, power: FloatArray, size: int) -> IntArray:
    """The pairs whose readings best tell which of a user's neighbours has the right beam. Give training rows only.

    A sweep's neighbours are the nearest ones of other drives. It borrows their best pairs, with more weight on those
    whose readings on the set differ least from its own, apart from a common level. The set starts with the pair that
    is most often best, and grows by the pair that most lowers the mean gap of what is borrowed.
    """
    rows = np.flatnonzero(complete_rows(power))
    if len(rows) < 2:
        raise PropabsError("Learning a set takes at least two full training sweeps. Use protocol.beams=even.")
    rows = rows[:: -(-len(rows) // _MOST_SWEEPS)]
    users, power = users[rows], power[rows]
    best, peak = power.argmax(axis=1), power.max(axis=1, keepdims=True)
    near, is_other = _neighbours(users)
    borrowed_gap = gap_db(peak, np.take_along_axis(power, best[near], axis=1))
    below = np.minimum(gap_db(peak, power), _DEPTH_DB).astype(np.float32)
    wins = np.bincount(best, minlength=power.shape[1])
    candidates = np.lexsort((below.mean(axis=0), -wins))[: max(_MOST_CANDIDATES, size)].tolist()
    chosen = [candidates.pop(0)]
    total = below[:, chosen] - below[near, chosen[0]]
    squares = total**2

    def with_pair(pair: int) -> tuple[FloatArray, FloatArray]:
        difference = below[:, pair, None] - below[near, pair]
        return total + difference, squares + difference**2

    def mean_gap(pair: int) -> float:
        sums, sums_of_squares = with_pair(pair)
        scatter = np.maximum(sums_of_squares - sums**2 / (len(chosen) + 1), 0)
        # Heavy tails, so that no noise level need be known; the constant serves rounded readings that are equal.
        weight = is_other / (scatter + 0.01 * scatter.mean() + 1e-6) ** 2
        return float(((weight * borrowed_gap).sum(axis=1) / weight.sum(axis=1)).mean())

    while len(chosen) < size:
        pair = min(candidates, key=mean_gap)
        total, squares = with_pair(pair)
        chosen.append(pair)
        candidates.remove(pair)
    return np.array(chosen)


def _neighbours(users: Users) -> tuple[IntArray, FloatArray]:
    """Each row's nearest rows, and 1 for those of another drive. With one drive, every other row counts."""
    has_drives = users.groups is not None and len(np.unique(users.groups)) > 1
    drives = users.groups if has_drives and users.groups is not None else np.arange(len(users))
    distance = np.where(drives[:, None] == drives, np.inf, cdist(users.positions, users.positions))
    near = np.argsort(distance, axis=1, kind="stable")[:, :_NEIGHBOURS]
    return near, np.isfinite(np.take_along_axis(distance, near, axis=1)).astype(np.float32)


def with_wide_beams(dataset: BeamDataset, count: int) -> tuple[BeamDataset, IntArray]:
    """Each of `count` wide beams covers a run of adjacent narrow ones, and reads the mean of their linear powers.

    That is the expected power of a beam that shares its transmit power among them, with random phases. It never
    exceeds the strongest of them, so the best pair stays a narrow one.

    Returns:
        The dataset with the wide beams after each station's own; and each of its pairs' old index, or -1 if wide.
    """
    assert dataset.power is not None
    (tx, rx), stations = dataset.num_beams, max(len(dataset.beam_pairs.station_names(dataset.cells)), 1)
    if count % stations or 2 * count > tx:
        raise PropabsError(
            f"{count} wide beams do not fit {tx} transmit beams at {stations} station(s). Make protocol.set_size "
            "a multiple of the stations, and at most half the transmit beams."
        )
    power, columns, narrow = dataset.power.reshape(len(dataset), tx, rx), [], []
    for own in np.split(np.arange(tx), stations):
        runs = np.array_split(own, count // stations)
        columns += [power[:, own], *(power[:, run].mean(axis=1, keepdims=True) for run in runs)]
        narrow += [*own, *[-1] * len(runs)]
    beam = np.array(narrow)[:, None]
    original = np.where(beam < 0, -1, beam * rx + np.arange(rx)).ravel()
    table = np.concatenate(columns, axis=1).reshape(len(dataset), -1)
    beams = np.flatnonzero(original >= 0)[dataset.beams]
    return replace(dataset, num_beams=(tx + count, rx), power=table, beams=beams, snr=None), original
