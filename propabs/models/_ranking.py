"""From scores to lists, and the grid that binned selectors share."""

from collections.abc import Iterator

import numpy as np

from propabs._types import BoolArray, FloatArray, IntArray

_CHUNK_ENTRIES = 2**19


def chunks(rows: int, width: int) -> Iterator[slice]:
    """Row ranges small enough that a (rows, width) work array takes a few megabytes."""
    step = max(1, _CHUNK_ENTRIES // width)
    return (slice(start, start + step) for start in range(0, rows, step))


def top_k(scores: FloatArray, k: int) -> IntArray:
    """The columns of each row's `k` highest scores, best first; of equal scores, the lower column first."""
    if k == 1:
        return scores.argmax(axis=1)[:, None]
    if len(scores) < 8 or k > 16:
        return np.argsort(-scores, axis=1, kind="stable")[:, :k]
    remaining, rows = scores.copy(), np.arange(len(scores))
    best = np.empty((len(scores), k), np.int64)
    for place in range(k):
        best[:, place] = remaining.argmax(axis=1)
        remaining[rows, best[:, place]] = -np.inf
    return best


def unprobed_places(lists: IntArray, is_probed: BoolArray) -> IntArray:
    """Each list's places, those of the unprobed pairs first."""
    return np.argsort(np.take_along_axis(is_probed, lists, axis=1), axis=1, kind="stable")


def even_set(num_beams: tuple[int, int], size: int) -> IntArray:
    """The middle one of each run of transmit beams, with the receive beams in turn: 4, 12, ..., 60 for 8 of 64."""
    tx, rx = num_beams
    places = np.arange(size)
    return (2 * places + 1) * tx // (2 * size) * rx + places % rx


def bin_indices(positions: FloatArray, bin_size: float) -> IntArray:
    """The (x, y) bin of each position. Bin edges lie at multiples of `bin_size`, whatever the data."""
    return np.floor(positions[:, :2] / bin_size).astype(np.int64)


def distinct_rows(cells: IntArray) -> tuple[IntArray, IntArray]:
    """One row number for each distinct row of `cells`, and for every row its place among those."""
    key = np.zeros(len(cells), np.int64)
    for column in cells.T:
        values, codes = np.unique(column, return_inverse=True)
        key = key * len(values) + codes
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return first, inverse


def smoothed_shares(counts: FloatArray) -> FloatArray:
    """Counts as shares, with one further sample spread over all pairs so that none is impossible."""
    return (counts + 1 / len(counts)) / (counts.sum() + 1)
