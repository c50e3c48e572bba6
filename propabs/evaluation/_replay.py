"""A stream is a schedule around a protocol: play a batch of users, then learn from it.

The learner and three yardsticks go through the same schedule, so every user is scored before it is learned from.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from propabs._progress import progress
from propabs._types import Arrays, FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._protocols.procedure import NO_PROBE, Probes, Procedure
from propabs.evaluation._result import Result
from propabs.evaluation._scores import Truth, final_scores
from propabs.evaluation._stream import Stream
from propabs.models import Adapted, Bandit, OnlineSelector, SmoothProPABS, adapt

_FINAL_USERS = 200


@dataclass(frozen=True)
class _Blind:
    """Before anything is known: pairs spread evenly over the codebook."""

    num_pairs: int

    def rank_beams(self, positions: FloatArray, k: int) -> IntArray:
        return np.tile(np.arange(k) * self.num_pairs // k, (len(positions), 1))


@dataclass(frozen=True)
class Schedule:
    """`data` has the users in their order, as a selector gets to know them. The first `warm` ones are not served."""

    stream: Stream
    procedure: Procedure
    data: BeamDataset
    readings: FloatArray | None
    warm: int

    def refitted(self, selector: Adapted, every: int) -> Probes:
        """Fitted on the warm start, or else on the first batch; then on all sweeps so far after `every` more users."""

        def refit(rows: slice, _: Probes) -> None:
            if rows.stop < len(self.data):
                selector.fit(self.data, np.arange(rows.stop))

        self._start(selector, selector.fit)
        return self._play(selector, range(self.warm or self.stream.batch, len(self.data), every), refit)

    def learned(self, selector: Adapted) -> Probes:
        """It learns after each batch or, if it observes, after each user."""
        self._start(selector, selector.fit if selector.can.learn_after_fit or selector.can.observe else selector.learn)
        if self.goes_online(selector):
            selector = adapt(OnlineSelector(selector.estimator), self.data.beam_pairs)
        data, users, from_probes = self.data, self.data.users, self.stream.feedback == "probes"
        observes = selector.can.observe and (from_probes or not selector.can.learn)
        all_pairs = np.arange(data.num_pairs)
        told = data  # from probes: only what they have read, as sweeps with gaps
        if from_probes and not observes:
            told = replace(data, beams=data.beams.copy(), power=np.full((len(data), data.num_pairs), np.nan))

        def observe(rows: slice, probes: Probes) -> None:
            assert data.power is not None
            for row, pairs in enumerate(probes.pairs, rows.start):
                probed = pairs[pairs != NO_PROBE] if from_probes else all_pairs
                selector.observe(users[row], probed, data.power[row, probed])

        def learn(rows: slice, probes: Probes) -> None:
            own = np.arange(rows.start, rows.stop)
            if from_probes and told.power is not None and data.power is not None:
                probed = own[:, None], np.where(probes.pairs == NO_PROBE, probes.pairs[:, :1], probes.pairs)
                told.power[probed] = np.nan_to_num(data.power[probed])
                told.beams[rows] = np.nanargmax(told.power[rows], axis=1)
            selector.learn(told, own)

        updates = range(self.warm, len(data), 1 if observes else self.stream.batch)
        return self._play(selector, updates, observe if observes else learn)

    def goes_online(self, selector: Adapted) -> bool:
        """Whether it learns inside an `OnlineSelector`."""
        return self.stream.feedback == "probes" and isinstance(selector.estimator, SmoothProPABS)

    def best_bandit(self, truth: Truth) -> tuple[float, Probes]:
        """The bin size and the probes of the rival's setting that was best in hindsight, to the rival's gain."""
        data = self.data
        power = np.eye(data.num_pairs)[data.beams] if data.power is None else np.nan_to_num(data.power)
        schedule = replace(self, data=replace(data, power=power))
        variants = Bandit.variants(data.positions, data.num_pairs)
        played = ((each.bin_size, schedule.learned(adapt(each, data.beam_pairs))) for each in variants)
        return min(played, key=lambda each: stream_scores(each[1], truth)["regret"].sum())

    def _start(self, selector: Adapted, fit: Callable[[BeamDataset, IntArray], object]) -> None:
        self.procedure.prepare(selector, self.data, np.arange(self.warm))
        if self.warm:
            fit(self.data, np.arange(self.warm))

    def _play(self, selector: Adapted, updates: Sequence[int], learn: Callable[[slice, Probes], None]) -> Probes:
        users, edges, parts = self.data.users, np.array([*updates, len(self.data)]), []
        if self.procedure.follows_routes and users.groups is not None:  # an update waits for the end of the route
            ends = np.append(1 + np.flatnonzero(np.diff(users.groups)), len(users))
            edges = ends[ends.searchsorted(edges)]
        with progress("Streaming users", len(users)) as show:
            for rows in (slice(*pair) for pair in pairwise(np.union1d(self.warm, edges).tolist())):
                player = selector if rows.start or selector.can.observe else adapt(_Blind(self.data.num_pairs))
                readings = None if self.readings is None else self.readings[rows]
                probes = self.procedure.play(player, users[rows], readings)  # type: ignore[arg-type]
                parts.append(self.procedure.checked(probes, rows.stop - rows.start))
                learn(rows, parts[-1])
                show(rows.stop)
        return Probes.join(parts)


def replay(selector: Adapted, schedule: Schedule, of_lists: Schedule, truth: Truth) -> Result:
    """The learner's curves are `stream_*`; the yardsticks' are `frozen_*`, `refit_*` and, on lists, `ucb_*`."""
    stream, sweep = schedule.stream, schedule.procedure.num_pairs
    played = {
        "frozen": schedule.refitted(selector.fresh(), len(schedule.data)),
        "refit": schedule.refitted(selector.fresh(), stream.refit_every),
        "stream": schedule.learned(selector),
    }
    bin_size, played["ucb"] = of_lists.best_bandit(truth)
    result = Result({}, {"stream_batch": float(stream.batch), "ucb_bin_size": bin_size})
    for policy, probes in played.items():
        scores, count = stream_scores(probes, truth), len(probes)
        if policy == "refit" or (policy != "frozen" and stream.feedback == "sweep"):
            scores["probes"][:] = sweep
        elif policy == "frozen" and not schedule.warm:
            scores["probes"][: stream.batch] = sweep
        windows = _summed(scores, np.arange(0, count // stream.batch * stream.batch + 1, stream.batch))
        result.curves.update({f"{policy}_{name}": values for name, values in windows.items()})
        final, prefix = (
            _summed(scores, np.array([max(0, count - _FINAL_USERS), count])),
            f"{policy}_".removeprefix("stream_"),
        )
        result.scalars.update({f"{prefix}final_{name}": float(values[0]) for name, values in final.items()})
    return result


def stream_scores(probes: Probes, truth: Truth) -> Arrays:
    """The regret is lost rate [bit/s/Hz]; for data without rates, the gap [dB]; without powers, a miss."""
    final = final_scores(probes, truth)
    scores = {"accuracy": final["top_k_accuracy"], "regret": final.get("gap_db", ~final["top_k_accuracy"])}
    scores |= {name: final[name] for name in ("power_loss_3db", "rate") if name in final}
    if "rate" in final:
        scores["regret"] = final["best_rate"] - final["rate"]
    return scores | {"probes": probes.costs()[0][:, -1]}


def _summed(scores: Arrays, edges: IntArray) -> dict[str, FloatArray]:
    """Between each two edges the mean of a score; of the regret and the probes, the total up to the later edge."""
    totals = {name: np.concatenate([[0], np.cumsum(values)])[edges] for name, values in scores.items()}
    summed = {name: np.diff(total) / np.diff(edges) for name, total in totals.items()}
    if "rate" in summed:
        summed["rate_normalized"] = summed["rate"] / (summed["rate"] + summed["regret"])
    return summed | {name: totals[name][1:] for name in ("regret", "probes")}
