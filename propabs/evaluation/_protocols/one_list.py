"""`protocol=list`."""

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray
from propabs.evaluation._protocols.procedure import NO_PROBE, Probes, Procedure
from propabs.models import Adapted


class OneList(Procedure):
    """One round on the selector's list. It alone can do without readings, and so takes logs with gaps."""

    keys = ()
    reads = False

    def play(self, selector: Adapted, users: Users, readings: FloatArray | None) -> Probes:
        return Probes.of(selector.rank_beams(users, self.length), readings)

    def play_to_promise(self, selector: Adapted, users: Users, readings: FloatArray | None) -> Probes:
        sets = selector.beam_sets(users)
        pairs = np.full((len(sets), max(map(len, sets))), NO_PROBE)
        for row, own in zip(pairs, sets, strict=True):
            row[: len(own)] = own
        return Probes.of(pairs, readings)
