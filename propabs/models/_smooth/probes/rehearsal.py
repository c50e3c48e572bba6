"""How readings scatter, learned by probing the training sweeps as if they were new users."""

from typing import NamedTuple

import numpy as np

from propabs._types import FloatArray
from propabs.models._ranking import top_k
from propabs.models._smooth import constants
from propabs.models._smooth.probes.memory import SweepIndex, from_anywhere
from propabs.models._smooth.probes.posterior import Lookalikes, Readings, Scatter, match, votes, votes_after
from propabs.models._smooth.probes.rendering import Rendered
from propabs.models._smooth.validation import calibration

_PROBES = 3  # in a rehearsal: the middle of a usual search


class Tuning(NamedTuple):
    """`temper` and `spread` turn the votes into probabilities."""

    scatter: Scatter
    temper: float
    spread: float


def rehearsed(source: SweepIndex | Rendered) -> Tuning:
    """The scatter under which the sweeps' best pairs are likeliest, once their likeliest pairs have been probed."""
    source = source.as_heard() if isinstance(source, Rendered) else source
    if len(source) < 2 * constants.FOLDS:
        return Tuning(Scatter(2.5, 6.0), 1.0, 0.05)  # too few to tell; a city's, which trusts no reading far
    rows, pairs = from_anywhere(len(source), constants.REHEARSALS), source.num_pairs
    (users, power), each = source.as_users(rows), np.arange(len(rows))
    measured, best = np.full(power.shape, np.nan), np.nanargmax(power, axis=1)
    unread = source.lookalikes(users, Readings.of(measured, 0), constants.LOST, rows)
    probed = each[:, None], top_k(votes(unread.pairs, unread.levels, unread.weight, 0.1, pairs), min(_PROBES, pairs))
    measured[probed] = power[probed]
    readings = Readings.of(measured, source.lowest_db)
    alike = source.lookalikes(users, readings, constants.LOST, rows)
    scatters = [Scatter(db, ratio * db) for db in constants.SCATTERS_DB for ratio in constants.LEVEL_RATIOS]
    merits = [
        np.log(_votes(alike, readings, each_, pairs)[each, best] + constants.VOTE_SLACK).sum() for each_ in scatters
    ]
    scatter = scatters[int(np.argmax(merits))]
    return Tuning(scatter, *calibration(_votes(alike, readings, scatter, pairs) + 1e-12, best))


def _votes(alike: Lookalikes, readings: Readings, scatter: Scatter, num_pairs: int) -> FloatArray:
    return votes_after(alike, readings, match(alike, readings, scatter), scatter, num_pairs)
