"""Replays a stream through a learner and three yardsticks. Every user is scored before it is learned from."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from propabs._errors import PropabsError
from propabs._progress import progress
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._bandit import bandit_variants
from propabs.evaluation._metrics import gap_db
from propabs.evaluation._result import Result
from propabs.evaluation._selectors import filling_notes, fit_selector, inputs_of, ranked_lists
from propabs.evaluation._splits import Split
from propabs.evaluation._stream import Stream
from propabs.evaluation._unmeasured import scored_rows, unmeasured_notes
from propabs.models import OnlineSelector
from propabs.radio import rate

_FINAL_USERS = 200


def replay(model: Any, dataset: BeamDataset, stream: Stream, split: Split, seed: int) -> Result:
    """The learner's curves are `stream_*`; the yardsticks' are `frozen_*`, `refit_*` and `ucb_*`."""
    if split.kind == "group" and dataset.groups is None:
        raise PropabsError(f"A stream has no split, and {dataset.name} no routes. Leave out split.kind=group.")
    arrivals = stream.arrivals(dataset, seed)
    reported: dict[str, Any] = split.reported_users(arrivals, seed).arrays()
    arrivals = replace(arrivals, **reported)
    sweeping, scored = stream.feedback == "sweep", slice(stream.warm_start, None)
    lists = {
        "frozen": _refitted(clone(model), arrivals, stream, None),
        "refit": _refitted(clone(model), arrivals, stream, stream.refit_every),
        "stream": (_from_sweeps if sweeping else _from_probes)(model, arrivals, stream),
    }
    variants = bandit_variants(arrivals, stream.warm_start, stream.probes, sweeping)
    inputs = inputs_of(model, arrivals)
    notes = unmeasured_notes(dataset.power, dataset.snr) + filling_notes(model, arrivals)
    if not sweeping and arrivals.orientation_deg is not None and not stream.warm_start:
        notes += ("From cold, learning from probes does not use the pose. The frozen and the refitted yardstick do.",)
    if dataset.power is not None and scored_rows(dataset.power, dataset.snr) is None:
        notes += ("The regret counts misses." + " A probe of an unmeasured pair reads nothing." * (not sweeping),)
        arrivals = replace(arrivals, power=None, snr=None)
    bin_size, lists["ucb"] = min(variants, key=lambda each: user_scores(arrivals, scored, each[1])["regret"].sum())
    spent = {"frozen": stream.probes, "refit": arrivals.num_pairs}
    curves: dict[str, FloatArray] = {}
    scalars = {"stream_batch": float(stream.batch), "ucb_bin_size": bin_size}
    for policy, own in lists.items():
        scores = user_scores(arrivals, scored, own)
        scores["probes"] = np.full(len(own), spent.get(policy, arrivals.num_pairs if sweeping else stream.probes))
        if policy == "frozen" and not stream.warm_start:
            scores["probes"][: stream.batch] = arrivals.num_pairs
        windows = _summed(scores, np.arange(0, len(own) // stream.batch * stream.batch + 1, stream.batch))
        curves |= {f"{policy}_{name}": values for name, values in windows.items()}
        final = _summed(scores, np.array([max(0, len(own) - _FINAL_USERS), len(own)]))
        prefix = "" if policy == "stream" else f"{policy}_"
        scalars |= {f"{prefix}final_{name}": float(values[0]) for name, values in final.items()}
    return Result(curves, scalars, notes=notes, inputs=inputs)


def user_scores(arrivals: BeamDataset, rows: slice, lists: IntArray) -> dict[str, FloatArray]:
    """The regret is lost rate [bit/s/Hz]; for data without rates, the gap [dB]; without powers, a miss."""
    hit = (lists == arrivals.beams[rows, None]).any(axis=1).astype(float)
    if arrivals.power is None:
        return {"accuracy": hit, "regret": 1 - hit}
    power, user = arrivals.power[rows], np.arange(len(lists))
    selected = lists[user, np.take_along_axis(power, lists, axis=1).argmax(axis=1)]
    best, found = power.max(axis=1), power[user, selected]
    scores = {"accuracy": hit, "power_loss_3db": (best > 2 * found).astype(float), "regret": gap_db(best, found)}
    if arrivals.snr is not None:
        scores["rate"] = rate(arrivals.snr[rows][user, selected])
        scores["regret"] = rate(arrivals.snr[rows].max(axis=1)) - scores["rate"]
    return scores


def _summed(scores: dict[str, FloatArray], edges: IntArray) -> dict[str, FloatArray]:
    """Between each two edges the mean of a score; of the regret and the probes, the total up to the later edge."""
    totals = {name: np.concatenate([[0], np.cumsum(values)])[edges] for name, values in scores.items()}
    summed = {name: np.diff(total) / np.diff(edges) for name, total in totals.items()}
    if "rate" in summed:
        summed["rate_normalized"] = summed["rate"] / (summed["rate"] + summed["regret"])
    return summed | {name: totals[name][1:] for name in ("regret", "probes")}


def _blind(count: int, arrivals: BeamDataset, k: int) -> IntArray:
    """Before anything is known: pairs spread evenly over the codebook."""
    return np.tile(np.arange(k) * arrivals.num_pairs // k, (count, 1))


def _refitted(model: Any, arrivals: BeamDataset, stream: Stream, every: int | None) -> IntArray:
    """Fitted on the warm start, or else on the first batch; then on all full sweeps so far at `every` users."""
    first = stream.warm_start or stream.batch
    lists = [_blind(first - stream.warm_start, arrivals, stream.probes)]
    for start in range(first, len(arrivals), every or len(arrivals)):
        fit_selector(model, arrivals, arrivals.users, slice(start))
        coming = arrivals.users[start : start + (every or len(arrivals))]
        lists.append(ranked_lists(model, coming, stream.probes, arrivals.num_pairs))
    return np.vstack(lists)


def _from_sweeps(model: Any, arrivals: BeamDataset, stream: Stream) -> IntArray:
    if stream.warm_start:
        fit_selector(model, arrivals, arrivals.users, slice(stream.warm_start))
    lists = []
    with progress("Streaming users", len(arrivals)) as show:
        for start in range(stream.warm_start, len(arrivals), stream.batch):
            rows = slice(start, start + stream.batch)
            coming = arrivals.users[rows]
            known = ranked_lists(model, coming, stream.probes, arrivals.num_pairs) if start else None
            lists.append(_blind(len(coming), arrivals, stream.probes) if known is None else known)
            fit_selector(model, arrivals, arrivals.users, rows, "partial_fit")
            show(start)
    return np.vstack(lists)


def _from_probes(model: Any, arrivals: BeamDataset, stream: Stream) -> IntArray:
    assert arrivals.power is not None
    if stream.warm_start:
        fit_selector(model, arrivals, arrivals.users, slice(stream.warm_start))
    selector, lists = OnlineSelector(model), []
    with progress("Streaming users", len(arrivals)) as show:
        for user in range(stream.warm_start, len(arrivals)):
            coming = arrivals.users[user]
            lists.append(coming.hand_to(selector.suggest, stream.probes))
            coming.hand_to(selector.observe, lists[-1], arrivals.power[user, lists[-1]])
            show(user)
    return np.array(lists)
