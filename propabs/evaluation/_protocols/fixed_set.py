"""`protocol=set_b`."""

from dataclasses import replace

import numpy as np

from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._protocols.beam_sets import learned_set, with_wide_beams
from propabs.evaluation._protocols.procedure import Probes, Procedure, strongest_so_far
from propabs.evaluation._protocols.settings import Protocol
from propabs.models import Adapted, chunks, even_set


class FixedSetFirst(Procedure):
    """One round on a fixed set, then one on the `top_k` pairs that the selector wants next.

    After the first round alone, the choice is the selector's prediction, probed or not; one that cannot use readings
    takes the strongest. A wide beam informs the selector, but cannot serve a user.
    """

    keys = ("beams", "set_size", "top_k")
    _set: IntArray
    _original: IntArray  # each offered pair's index in the dataset, or -1 for a wide beam

    def __init__(self, settings: Protocol, dataset: BeamDataset, list_length: int) -> None:
        super().__init__(settings, dataset, list_length)
        size = settings.set_size if isinstance(settings.beams, str) else len(settings.beams)
        self.fixed = size * dataset.num_beams[1] if settings.is_wide else size  # a wide beam with every receive beam
        self.length, self._original = self.fixed + settings.top_k, np.arange(self.num_pairs)
        if (settings.top_k if settings.is_wide else self.length) > self.num_pairs:
            raise PropabsError(f"{dataset.name} has only {self.num_pairs} pairs. Lower protocol.set_size or top_k.")
        if isinstance(settings.beams, tuple) and max(settings.beams) >= self.num_pairs:
            raise PropabsError(f"protocol.beams must name pairs from 0 to {self.num_pairs - 1}.")

    def offered(self, dataset: BeamDataset) -> BeamDataset:
        if self.settings.is_wide:
            dataset, self._original = with_wide_beams(dataset, self.fixed // dataset.num_beams[1])
        return dataset

    def prepare(self, selector: Adapted, data: BeamDataset, train: IntArray) -> None:
        assert data.power is not None
        if self.settings.is_wide:
            self._set = np.flatnonzero(self._original < 0)
            selector.configure(data.beam_pairs)
        elif self.settings.beams == "learned":
            self._set = learned_set(data.users[train], data.power[train], self.fixed)
        else:
            is_even = self.settings.beams == "even"
            self._set = even_set(data.num_beams, self.fixed) if is_even else np.array(self.settings.beams)
        self.maps = {} if self.settings.is_wide else {"probe_set": self._set}
        selector.configure(probe_set=tuple(self._set.tolist()))

    def play(self, selector: Adapted, users: Users, readings: FloatArray) -> Probes:
        return Probes.join([self._play(selector, users[rows], readings[rows]) for rows in chunks(*readings.shape)])

    def _play(self, selector: Adapted, users: Users, readings: FloatArray) -> Probes:
        measured, pairs = np.full(readings.shape, np.nan), np.tile(self._set, (len(users), 1))
        measured[:, self._set] = self.settings.told(readings[:, self._set])
        known = replace(users, measured=measured)
        if self.settings.top_k:
            pairs = np.hstack([pairs, selector.next_beams(known, self.settings.top_k)])
        chosen = strongest_so_far(pairs, np.where(self._original < 0, -1, readings))
        if self.settings.is_wide:
            chosen[:, : self.fixed] = self._first_that_serves(selector, users)[:, None]
        if selector.uses_readings():
            chosen[:, self.fixed - 1] = self._first_that_serves(selector, known)
        rounds = np.broadcast_to(np.repeat([1, 2], [self.fixed, self.settings.top_k]), pairs.shape)
        return Probes(self._original[pairs], rounds, self._original[chosen])

    def _first_that_serves(self, selector: Adapted, users: Users) -> IntArray:
        lists = selector.rank_beams(users, int((self._original < 0).sum()) + 1)
        return lists[np.arange(len(lists)), (self._original[lists] < 0).argmin(axis=1)]
