"""How readings scatter, learned by probing the training sweeps as if they were new users."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._ranking import top_k
from propabs.models._smooth import constants
from propabs.models._smooth.probes.index import SweepIndex
from propabs.models._smooth.probes.kernel import unread_votes, vote, weigh
from propabs.models._smooth.probes.posterior import Readings, Scatter
from propabs.models._smooth.probes.rendering import Rendered
from propabs.models._smooth.validation import calibration

PROBES = 3  # in a rehearsal: the middle of a usual search
_ON_ROADS, _IN_TOWNS = Scatter(0.3, 3.0, 0.3), Scatter(2.5, 6.0, 6.0)  # as usually found; for too few sweeps to tell

Source = SweepIndex | Rendered


class Tuning(NamedTuple):
    """`temper` and `spread` turn the votes into probabilities. A surprise above `unexplained` is just that."""

    scatter: Scatter
    temper: float
    spread: float
    unexplained: float


def rehearsed(source: Source, scatter: Scatter | None = None) -> Tuning:
    """Unless it is given, the scatter under which the sweeps' best pairs are likeliest after a few probes."""
    source, rules, pairs = as_trained(source), source.rules, source.num_pairs
    if source.road and len(source) < constants.REHEARSALS / constants.FOLDS:
        scatter = scatter or _ON_ROADS
    if len(source) < 2 * constants.FOLDS:
        return Tuning(scatter or _IN_TOWNS, 1.0, 0.05, 6.0)
    rows = typical_rows(source, constants.REHEARSALS)
    users, power = source.as_users(rows)
    best, probed = np.nanargmax(power, axis=1), likeliest(source, users, rows)
    readings = Readings.of(only(power, probed), source.lowest_db)
    alike = source.lookalikes(users, readings.pairs, constants.LOST, rows)

    def votes(tried: Scatter) -> FloatArray:
        return vote(alike, readings, weigh(alike, readings, tried, rules), tried, rules, pairs, -1.0, 0.0)[0]

    def merit(tried: Scatter) -> float:
        return float(np.log(votes(tried)[np.arange(len(rows)), best] + constants.VOTE_SLACK).sum())

    if scatter is None:
        level, gain = (4.0, 1.0) if source.road else (constants.LEVEL_SCATTERS,) * 2
        scatter = max((Scatter(db, level * db, gain * db) for db in constants.SCATTERS_DB), key=merit)
        for name in ("level_db", "gain_db", "reading_db") if source.road else ():  # a town's readings show no floor
            scatter = max(_around(scatter, name), key=merit)
        if isinstance(source, SweepIndex) and not source.road:
            scatter = Scatter(*(db * constants.CAUTION for db in scatter))
    first = Readings.of(only(power, probed[:, :1]), source.lowest_db)
    found = weigh(source.lookalikes(users, first.pairs, constants.LOST, rows), first, scatter, rules)
    unexplained = float(np.quantile(found.surprise(first), 1 - constants.UNEXPLAINED))
    return Tuning(scatter, *calibration(votes(scatter) + 1e-12, best), unexplained)


def as_trained(source: Source) -> Source:
    """A rehearsal needs the handset that the samples came from."""
    return source.as_heard() if isinstance(source, Rendered) else source


def typical_rows(source: Source, count: int) -> IntArray:
    """Spread evenly over the sweeps' weights."""
    total = np.cumsum(source.weight)
    return np.unique(total.searchsorted((np.arange(count) + 0.5) / count * total[-1]))


def likeliest(source: Source, users: Users, rows: IntArray) -> IntArray:
    """The pairs that the other drives' sweeps would have these `rows` probe."""
    unread = source.lookalikes(users, np.zeros((len(rows), 0), np.int64), constants.LOST, rows)
    votes = unread_votes(unread, _ON_ROADS, source.rules, source.num_pairs)
    return top_k(votes, min(PROBES, source.num_pairs))


def only(power: FloatArray, pairs: IntArray) -> FloatArray:
    """What probes of these pairs read; NaN elsewhere."""
    measured = np.full(power.shape, np.nan)
    np.put_along_axis(measured, pairs, np.take_along_axis(power, pairs, axis=1), axis=1)
    return measured


def _around(scatter: Scatter, name: str) -> Iterator[Scatter]:
    """Itself, and with that number one or two of the tried steps higher or lower."""
    step = constants.SCATTERS_DB[1] / constants.SCATTERS_DB[0]
    for steps in (0, -1, 1) if name == "reading_db" else (0, -2, -1, 1, 2):
        yield scatter._replace(**{name: getattr(scatter, name) * step**steps})
