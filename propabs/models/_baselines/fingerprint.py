"""Inverse multipath fingerprinting (Va et al., 2018)."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from propabs._checks import check_choice, check_number
from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._inputs import Samples
from propabs.models._ranking import bin_indices, distinct_rows, smoothed_shares
from propabs.models._streaming import StreamingSelector

# How much a filler weighs beside the bin's own shares: enough to order what the bin leaves tied, and no more.
_FILL_WEIGHT = {"frequency": 1e-6, "power": 1e-15}


class Fingerprint(StreamingSelector):
    """Cuts the map into square bins, and ranks the beam pairs by how they fared in the user's bin.

    Args:
        bin_size: The side of a bin [m].
        ranking: `frequency` (how often a pair was best in the bin) or `power` (its mean power there). With `power`,
            `predict_proba` gives each pair's share of the power, not a probability.
        fill: What orders empty bins and the rest of short lists: `overall` ranking, the `nearest` other bin and then
            the overall ranking, or a `random` order that is fixed for each bin.
        half_life: For `partial_fit`: after how many further samples a sample counts half. None never forgets.
    """

    selector_name = "fingerprint"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bin_size: float = 5.0,
        ranking: str = "frequency",
        fill: str = "overall",
        half_life: float | None = None,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bin_size = bin_size
        self.ranking = ranking
        self.fill = fill
        self.half_life = half_life
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("bin_size", self.bin_size, at_least=1e-6)
        check_choice("ranking", self.ranking, ("frequency", "power"))
        check_choice("fill", self.fill, ("overall", "nearest", "random"))

    @property
    def _optional_inputs(self) -> tuple[str, ...]:
        return ("powers",) if self.ranking == "power" else ()

    def _fit(self, samples: Samples) -> None:
        self._table: dict[tuple[int, int], tuple[IntArray, FloatArray, float]] = {}
        self._overall, self._held = np.zeros(self.beams_.pairs), 0.0
        self._clock = 0.0  # the logarithm of all decay so far; a bin catches up with it when it is next touched
        self._add(samples, np.ones(len(samples)), 1.0)

    def _update(self, samples: Samples) -> None:
        self._add(samples, self._recency(len(samples)), self._share_kept(len(samples), self._held))

    def _add(self, samples: Samples, weights: FloatArray, keep: float) -> None:
        if self.ranking == "power" and samples.power is None:
            raise PropabsError("ranking='power' needs the pairs' powers. Give them, or use ranking='frequency'.")
        self._overall, self._held = keep * self._overall, keep * self._held + weights.sum()
        self._clock += np.log(keep)
        cells = self._cells(samples.positions)
        first, inverse = distinct_rows(cells)
        members = np.split(np.argsort(inverse, kind="stable"), np.cumsum(np.bincount(inverse))[:-1])
        for (x, y), rows in zip(cells[first].tolist(), members, strict=True):
            if self.ranking == "power" and samples.power is not None:
                totals = weights[rows] @ samples[rows].filled_power()
            else:
                totals = np.bincount(samples.beams[rows], weights[rows], self.beams_.pairs).astype(float)
            self._overall += totals
            if (x, y) in self._table:
                pairs, earlier, clock = self._table[x, y]
                totals[pairs] += earlier * np.exp(self._clock - clock)
            pairs = np.flatnonzero(totals)
            if len(pairs):
                self._table[x, y] = pairs, totals[pairs], self._clock
        self.__dict__.pop("_occupied", None)

    def _cells(self, points: FloatArray) -> IntArray:
        return bin_indices(points, self.bin_size)

    def _probabilities(self, users: Users) -> FloatArray:
        cells = self._cells(users.positions)
        if self.fill == "random":
            fill = np.array([self._random_shares(cell) for cell in cells])
        else:
            overall = self._overall / max(self._overall.sum(), 1e-300)
            fill = smoothed_shares(overall * 1e9)[None]
        if self.fill == "nearest" and self._table:
            fill = self._shares(self._nearest_other(cells)) + _FILL_WEIGHT[self.ranking] * fill
        scores = self._shares(cells) + _FILL_WEIGHT[self.ranking] * fill
        return scores / scores.sum(axis=1, keepdims=True)

    def _shares(self, cells: IntArray) -> FloatArray:
        shares = np.zeros((len(cells), self.beams_.pairs))
        for row, (x, y) in enumerate(cells.tolist()):
            if (x, y) in self._table:
                pairs, totals, _ = self._table[x, y]
                shares[row, pairs] = totals / totals.sum()
        return shares

    def _random_shares(self, cell: IntArray) -> FloatArray:
        draws = np.random.default_rng([self._seed, *cell.astype(np.uint64).tolist()]).random(self.beams_.pairs)
        return draws / draws.sum()

    @cached_property
    def _occupied(self) -> tuple[IntArray, KDTree]:
        cells = np.array(sorted(self._table))
        return cells, KDTree(cells)

    def _nearest_other(self, cells: IntArray) -> IntArray:
        occupied, tree = self._occupied
        distance, index = tree.query(cells, k=[1, min(2, len(occupied))])
        return occupied[np.where(distance[:, 0] > 0, index[:, 0], index[:, 1])]

    def _state(self) -> Arrays:
        rows = list(self._table.values())
        return {
            "cells": np.array(list(self._table), np.int64).reshape(-1, 2),
            "lengths": np.array([len(row[0]) for row in rows], np.int64),
            "pairs": np.concatenate([np.empty(0, np.int64), *(row[0] for row in rows)]),
            "totals": np.concatenate([np.empty(0), *(row[1] for row in rows)]),
            "clocks": np.array([row[2] for row in rows]),
            "overall": self._overall,
            "stream": np.array([self._held, self._clock]),
        }

    def _restore(self, state: Arrays) -> None:
        ends = np.cumsum(state["lengths"])
        if not state["pairs"].shape == state["totals"].shape == (state["lengths"].sum(),):
            raise ValueError("its table is not whole")
        pairs = np.split(np.arange(self.beams_.pairs)[state["pairs"]], ends)[:-1]
        rows = zip(pairs, np.split(state["totals"], ends)[:-1], state["clocks"], strict=True)
        self._table = {(x, y): row for (x, y), row in zip(state["cells"].tolist(), rows, strict=True)}
        self._overall, (self._held, self._clock) = state["overall"], state["stream"]
