"""The classical searches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from propabs._checks import check_choice, check_integer, check_number
from propabs._records import Users
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.models._baselines.probing.guided import Guided, shares
from propabs.models._ranking import chunks, top_k
from propabs.models._tracker import Step


class BeamSearch(Guided):
    """A search by a fixed rule. Its first choice is always its strongest reading; its scores are no true chances.

    Args:
        method: `exhaustive` probes by index. `strongest` probes the guide's list. `hill_climb` probes the neighbours of
            the strongest reading, or in a `BeamTracker` of the last step's. `hierarchical` first probes one pair in
            each of a few sectors, and then climbs.
        guide_weight: A neighbour scores its overlap times the guide's score to this power. With 0, a climb uses the
            position for its first probe alone.
        sectors: The number of coarse probes of `hierarchical`.
        tx_floor, rx_floor: Added to every overlap at that end. The higher, the sooner it jumps to a distant beam.
        soft_pairs, num_neighbors, weight_exponent, space, range_weight: Of the guide, which is a `SoftNeighbors`.
    """

    selector_name = "search"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[Any] | None = None,
        rx_pattern: FloatArray | None = None,
        method: str = "hill_climb",
        guide_weight: float = 0.7,
        tx_floor: float = 0.03,
        rx_floor: float = 1.0,
        sectors: int = 2,
        soft_pairs: float = 3.0,
        num_neighbors: int = 60,
        weight_exponent: float = 1.0,
        space: str = "polar",
        range_weight: float = 0.4,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.method = method
        self.guide_weight = guide_weight
        self.tx_floor = tx_floor
        self.rx_floor = rx_floor
        self.sectors = sectors
        self.soft_pairs = soft_pairs
        self.num_neighbors = num_neighbors
        self.weight_exponent = weight_exponent
        self.space = space
        self.range_weight = range_weight
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("method", self.method, ("exhaustive", "strongest", "hill_climb", "hierarchical"))
        check_number("guide_weight", self.guide_weight, at_least=0, below=10)
        check_number("tx_floor", self.tx_floor, above=0, below=1e6)
        check_number("rx_floor", self.rx_floor, above=0, below=1e6)
        check_integer("sectors", self.sectors)

    def inputs_used(self) -> tuple[str, ...]:
        return ("readings",) if self.method == "exhaustive" else super().inputs_used()

    @property
    def _climbs(self) -> bool:
        return self.method in ("hill_climb", "hierarchical")

    def _guide(self, users: Users) -> FloatArray:
        if self.method == "exhaustive":
            return np.full((len(users), self.beams_.pairs), 1 / self.beams_.pairs)
        return super()._guide(users)

    def _around(self, pairs: IntArray, guide: FloatArray) -> FloatArray:
        tx, rx = np.divmod(pairs, self.beams_.rx)
        near = (self._tx_overlap[tx] + self.tx_floor)[:, :, None] * (self._rx_overlap[rx] + self.rx_floor)[:, None]
        return shares(near.reshape(guide.shape) * guide**self.guide_weight)

    def _promise(self, users: Users, read: FloatArray) -> FloatArray:
        """How much each pair is worth probing, from 0 to 1. `read` is -1 for an unprobed pair."""
        guide = self._guide(users)
        if not self._climbs:
            return guide
        return np.where(read.max(axis=1, keepdims=True) > 0, self._around(read.argmax(axis=1), guide), guide)

    def _probabilities(self, users: Users) -> FloatArray:
        read = self._read(users)
        peak, scores = read.max(axis=1, keepdims=True), self._promise(users, read)
        relative = read / np.where(peak > 0, peak, 1)
        # A climb puts the strongest reading's neighbours next; the other methods, the other readings.
        probed = np.where(relative == 1, 2, 0) if self._climbs else 1 + relative
        return shares(np.where((read >= 0) & (peak > 0), probed, scores))

    def _read(self, users: Users) -> FloatArray:
        if users.measured is None:
            return np.full((len(users), self.beams_.pairs), -1.0)
        return np.nan_to_num(users.measured, nan=-1.0)

    def next_beams(
        self, positions: Any, k: int, *, orientation_deg: Any = None, measured: Any = None, context: Any = None
    ) -> IntArray:
        """The `k` unprobed pairs to probe in the next round, shape (n, k)."""
        if self.method != "hierarchical":
            return super().next_beams(positions, k, orientation_deg=orientation_deg, measured=measured, context=context)
        users = self._users(positions, orientation_deg, measured, context)
        probed = self._most_probed(users, k)
        return self._next_lists(users, int(k), probed)  # its first round is not its list's head

    def _next_lists(self, users: Users, k: int, most_probed: int) -> IntArray:
        lists = np.empty((len(users), k), np.int64)
        for rows in chunks(len(users), self.beams_.pairs):
            read = self._read(users[rows])
            scores, taken = self._promise(users[rows], read), read >= 0
            if self.method == "hierarchical":
                scores = self._with_sectors(scores, self._guide(users[rows]), taken.copy(), k)
            lists[rows] = top_k(np.where(taken, -1, scores), k)
        return lists

    def _with_sectors(self, scores: FloatArray, guide: FloatArray, taken: BoolArray, k: int) -> FloatArray:
        """Puts the coarse probes that are due first. Each overlaps most with what the others leave of the guide."""
        scores = scores.copy()
        for place in range(k):
            if not len(due := np.flatnonzero(taken.sum(axis=1) < min(self.sectors, self.beams_.pairs))):
                break
            left = guide[due] * np.maximum(1 - self._spread(taken[due].astype(float)), 0)
            pairs = np.where(taken[due], -1, self._spread(left)).argmax(axis=1)
            scores[due, pairs], taken[due, pairs] = 1 + k - place, True
        return scores

    def _doubt(self, users: Users, loss_db: float) -> tuple[IntArray, FloatArray]:
        """The guide's share of the next probe."""
        pairs = self._next_lists(users, 1, 0)[:, 0]
        return pairs, self._guide(users)[np.arange(len(users)), pairs]

    def beams_after(self, steps: tuple[Step, ...], user: Users, k: int, ahead: int) -> IntArray:
        """For `BeamTracker`: the last step's strongest pair and its neighbours."""
        scores = self._guide(self._route(steps if ahead else (), user, k, ahead)[-1:])
        if self._climbs and steps and steps[-1].power.any():
            scores = self._around(steps[-1].pairs[[steps[-1].power.argmax()]], scores)
        return top_k(scores, k)[0]
