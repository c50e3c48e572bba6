"""Replays a stream through a learner and three yardsticks. Every user is scored before it is learned from."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from propabs._progress import progress
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._bandit import bandit_variants
from propabs.evaluation._metrics import gap_db, rate
from propabs.evaluation._result import Result
from propabs.evaluation._selectors import filling_notes, fit_selector, inputs_of, ranked_lists
from propabs.evaluation._splits import Split
from propabs.evaluation._stream import Stream
from propabs.evaluation._unmeasured import scored_rows, unmeasured_notes
from propabs.models import OnlineSelector

_FINAL_USERS = 200


def replay(model: Any, dataset: BeamDataset, stream: Stream, split: Split, seed: int) -> Result:
    """The learner's curves are `stream_*`; the yardsticks' are `frozen_*`, `refit_*` and `ucb_*`."""
    users = stream.arrivals(dataset, seed)
    users = replace(users, positions=split._reported_positions(users, seed))
    sweeping, scored = stream.feedback == "sweep", slice(stream.warm_start, None)
    lists = {
        "frozen": _refitted(clone(model), users, stream, None),
        "refit": _refitted(clone(model), users, stream, stream.refit_every),
        "stream": (_from_sweeps if sweeping else _from_probes)(model, users, stream),
    }
    variants = bandit_variants(users, stream.warm_start, stream.probes, sweeping)
    inputs = inputs_of(model, users)
    notes = unmeasured_notes(dataset.power, dataset.snr) + filling_notes(model, users)
    if dataset.power is not None and scored_rows(dataset.power, dataset.snr) is None:
        notes += ("The regret counts misses." + " A probe of an unmeasured pair reads nothing." * (not sweeping),)
        users = replace(users, power=None, snr=None)
    bin_size, lists["ucb"] = min(variants, key=lambda variant: user_scores(users, scored, variant[1])["regret"].sum())
    spent = {"frozen": stream.probes, "refit": users.num_pairs}
    curves: dict[str, FloatArray] = {}
    scalars = {"stream_batch": float(stream.batch), "ucb_bin_size": bin_size}
    for policy, own in lists.items():
        scores = user_scores(users, scored, own)
        scores["probes"] = np.full(len(own), spent.get(policy, users.num_pairs if sweeping else stream.probes))
        if policy == "frozen" and not stream.warm_start:
            scores["probes"][: stream.batch] = users.num_pairs
        windows = _summed(scores, np.arange(0, len(own) // stream.batch * stream.batch + 1, stream.batch))
        curves |= {f"{policy}_{name}": values for name, values in windows.items()}
        final = _summed(scores, np.array([max(0, len(own) - _FINAL_USERS), len(own)]))
        prefix = "" if policy == "stream" else f"{policy}_"
        scalars |= {f"{prefix}final_{name}": float(values[0]) for name, values in final.items()}
    return Result(curves, scalars, notes=notes, inputs=inputs)


def user_scores(users: BeamDataset, rows: slice, lists: IntArray) -> dict[str, FloatArray]:
    """The regret is lost rate [bit/s/Hz]; for data without rates, the gap [dB]; without powers, a miss."""
    hit = (lists == users.beams[rows, None]).any(axis=1).astype(float)
    if users.power is None:
        return {"accuracy": hit, "regret": 1 - hit}
    power, user = users.power[rows], np.arange(len(lists))
    selected = lists[user, np.take_along_axis(power, lists, axis=1).argmax(axis=1)]
    best, found = power.max(axis=1), power[user, selected]
    scores = {"accuracy": hit, "power_loss_3db": (best > 2 * found).astype(float), "regret": gap_db(best, found)}
    if users.snr is not None:
        scores["rate"] = rate(users.snr[rows][user, selected])
        scores["regret"] = rate(users.snr[rows].max(axis=1)) - scores["rate"]
    return scores


def _summed(scores: dict[str, FloatArray], edges: IntArray) -> dict[str, FloatArray]:
    """Between each two edges the mean of a score; of the regret and the probes, the total up to the later edge."""
    totals = {name: np.concatenate([[0], np.cumsum(values)])[edges] for name, values in scores.items()}
    summed = {name: np.diff(total) / np.diff(edges) for name, total in totals.items()}
    if "rate" in summed:
        summed["rate_normalized"] = summed["rate"] / (summed["rate"] + summed["regret"])
    return summed | {name: totals[name][1:] for name in ("regret", "probes")}


def _blind(count: int, users: BeamDataset, k: int) -> IntArray:
    """Before anything is known: pairs spread evenly over the codebook."""
    return np.tile(np.arange(k) * users.num_pairs // k, (count, 1))


def _refitted(model: Any, users: BeamDataset, stream: Stream, every: int | None) -> IntArray:
    """Fitted on the warm start, or else on the first batch; then on all full sweeps so far at `every` users."""
    first = stream.warm_start or stream.batch
    lists = [_blind(first - stream.warm_start, users, stream.probes)]
    for start in range(first, len(users), every or len(users)):
        fit_selector(model, users, users.positions, slice(start))
        coming = users.positions[start : start + (every or len(users))]
        lists.append(ranked_lists(model, coming, stream.probes, users.num_pairs))
    return np.vstack(lists)


def _from_sweeps(model: Any, users: BeamDataset, stream: Stream) -> IntArray:
    if stream.warm_start:
        fit_selector(model, users, users.positions, slice(stream.warm_start))
    lists = []
    with progress("Streaming users", len(users)) as show:
        for start in range(stream.warm_start, len(users), stream.batch):
            rows = slice(start, start + stream.batch)
            coming = users.positions[rows]
            known = ranked_lists(model, coming, stream.probes, users.num_pairs) if start else None
            lists.append(_blind(len(coming), users, stream.probes) if known is None else known)
            fit_selector(model, users, users.positions, rows, "partial_fit")
            show(start)
    return np.vstack(lists)


def _from_probes(model: Any, users: BeamDataset, stream: Stream) -> IntArray:
    assert users.power is not None
    if stream.warm_start:
        fit_selector(model, users, users.positions, slice(stream.warm_start))
    selector, lists = OnlineSelector(model), []
    with progress("Streaming users", len(users)) as show:
        for user in range(stream.warm_start, len(users)):
            lists.append(selector.suggest(users.positions[user], stream.probes))
            selector.observe(users.positions[user], lists[-1], users.power[user, lists[-1]])
            show(user)
    return np.array(lists)
