"""`protocol=search`."""

from dataclasses import replace

import numpy as np

from propabs._progress import progress
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.evaluation._protocols.procedure import NO_PROBE, Probes, Procedure
from propabs.models import Adapted, chunks


class Search(Procedure):
    """Rounds of `per_round` probes, each chosen from all readings so far. The last round may be cut short."""

    keys = ("probes", "per_round")
    default_probes = 8

    def play(self, selector: Adapted, users: Users, readings: FloatArray, may_stop: bool = False) -> Probes:
        # A cap on the probes would break a promise.
        pairs = np.full((len(users), self.num_pairs if may_stop else self.length), NO_PROBE)
        with progress("Searching", len(users)) as done:
            for rows in chunks(*readings.shape):
                self._search(selector, users[rows], readings[rows], pairs[rows], may_stop)
                done(min(rows.stop, len(users)))
        return Probes.of(pairs, readings, np.arange(pairs.shape[1]) // self.settings.per_round + 1)

    def play_to_promise(self, selector: Adapted, users: Users, readings: FloatArray) -> Probes:
        return self.play(selector, users, readings, may_stop=True)

    def _search(self, selector: Adapted, users: Users, readings: FloatArray, pairs: IntArray, may_stop: bool) -> None:
        """Fills in `pairs`."""
        measured, going, step = np.full(readings.shape, np.nan), np.arange(len(users)), self.settings.per_round
        bound = np.zeros(len(users))
        for start in range(0, pairs.shape[1], step):
            known = replace(users[going], measured=measured[going])
            if may_stop and start:
                goes_on = ~selector.search_done(known)
                going, known = going[goes_on], known[goes_on]
            if not len(going):
                break
            new = pairs[going, start : start + step] = selector.next_beams(known, min(step, pairs.shape[1] - start))
            measured[going[:, None], new] = told = self.settings.told(readings[going[:, None], new])
            if self.settings.report:  # a 0 must lie below all other readings, also those of other rounds
                weakest = np.fmin.reduce(np.where(told > 0, told, np.nan), axis=1)
                bound[going] = np.fmax(bound[going], weakest * (told == 0).any(axis=1))
                measured[measured < bound[:, None]] = 0
