"""One selector on one split of one dataset."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import BoolArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._calibration import Calibration, guarantee_scores
from propabs.evaluation._maps import map_data
from propabs.evaluation._metrics import EPOCH_CURVES, beams_for_rate, curve_scalars, list_scores, mean_curves
from propabs.evaluation._oracle import Oracle, oracle_lists
from propabs.evaluation._result import Result
from propabs.evaluation._selectors import filling_notes, fit_selector, inputs_of, ranked_lists
from propabs.evaluation._splits import Split
from propabs.evaluation._unmeasured import scored_rows, unmeasured_notes
from propabs.evaluation._users import UserScores, checksums

_RISK_NOTE = (
    "The guarantee counts an unmeasured pair as a miss, so its lists may be longer than they need be. The achieved "
    "risk is unknown and left out; achieved_risk_bound is the most that it can be."
)


def run_experiment(
    model: Any,
    dataset: BeamDataset,
    *,
    split: Split | None = None,
    seed: int = 0,
    max_beams: int = 32,
    calibration: Calibration | None = None,
) -> Result:
    """Train a selector on one part of a dataset, and score its lists on the other.

    Args:
        model: A selector. It is fitted in place.
        split: How the rows are divided. By default, a random fifth is tested.
        seed: Draws the split.
        max_beams: The longest list that is scored.
        calibration: Also make and score lists with a guarantee.
    """
    split = split or Split()
    train, test = split.rows(dataset, seed)
    return experiment_on(model, dataset, split, calibration or Calibration(), seed, train, test, max_beams)


def experiment_on(
    model: Any,
    dataset: BeamDataset,
    split: Split,
    calibration: Calibration,
    seed: int,
    train: IntArray,
    test: IntArray,
    max_beams: int,
) -> Result:
    users = split.reported_users(dataset, seed)
    train, held_out = calibration.divide(model, dataset, split, train, seed)
    result = fit_and_score(model, dataset, users, train, test, max_beams, split)
    if calibration.risk is None or dataset.power is None:
        return result
    users[held_out].hand_to(model.calibrate, dataset.power[held_out], calibration.loss_db, calibration.risk)
    per_user = result.users
    assert per_user is not None
    scored = per_user.scored if "gap_db" in per_user else None
    scalars, scores = guarantee_scores(
        model, users[per_user.rows], dataset.power[per_user.rows], calibration.loss_db, scored
    )
    return replace(
        result,
        scalars=result.scalars | scalars,
        notes=result.notes + (_RISK_NOTE,) * (scored is None),
        users=replace(per_user, single=per_user.single | scores),
    )


def fit_and_score(
    model: Any,
    dataset: BeamDataset,
    users: Users,
    train: IntArray,
    test: IntArray,
    max_beams: int,
    split: Split | None = None,
) -> Result:
    """`users` are the dataset's, as they report themselves."""
    check_integer("max_beams", max_beams)
    if tuple(getattr(model, "num_beams", dataset.num_beams)) != dataset.num_beams:
        raise PropabsError(f"The model has num_beams={model.num_beams}; give it the data's, {dataset.num_beams}.")
    start = time.perf_counter()
    fit_selector(model, dataset, users, train)
    scalars = {"fit_seconds": time.perf_counter() - start, "num_train": len(train)}
    split, length, ideal = split or Split(), min(max_beams, dataset.num_pairs), partial(oracle_lists, dataset, test)
    lists_of = ideal if isinstance(model, Oracle) else lambda k: ranked_lists(model, users[test], k, dataset.num_pairs)
    lists = lists_of(length)
    result = _scored(lists, lists_of, dataset, test, split)
    if hasattr(model, "rank_"):
        result.scalars["rank"] = float(model.rank_)
    for key, attribute in EPOCH_CURVES.items():
        if len(getattr(model, attribute, ())):
            result.curves[key] = np.asarray(getattr(model, attribute), float)
    return replace(
        result,
        scalars=scalars | result.scalars,
        _maps=map_data(model, dataset, test, lists[:, 0], _scored_among(dataset, test)),
        notes=unmeasured_notes(dataset.power, dataset.snr) + filling_notes(model, dataset) + split.notes(dataset),
        inputs=inputs_of(model, dataset),
        limit=None if dataset.snr is None else _scored(ideal(length), ideal, dataset, test, split),
    )


def _scored(
    lists: IntArray, lists_of: Callable[[int], IntArray], dataset: BeamDataset, test: IntArray, split: Split
) -> Result:
    """`lists_of` gives longer lists, should these not reach 90% of the rate."""
    power, snr = (None if table is None else table[test] for table in (dataset.power, dataset.snr))
    beams, scored = dataset.beams[test], _scored_among(dataset, test)
    scores = list_scores(lists, beams, power, snr, scored)
    curves = mean_curves(scores, scored)
    scalars = curve_scalars(curves)
    if "rate_normalized" in curves and "beams_for_90pct_rate" not in scalars:
        whole = mean_curves(list_scores(lists_of(dataset.num_pairs), beams, power, snr, scored), scored)
        if needed := beams_for_rate(whole["rate_normalized"]):
            scalars["beams_for_90pct_rate"] = needed
    units, over = split.resampled_units(dataset, test)
    per_user = UserScores.of(test, units, over, scored, checksums(dataset.positions[test], beams, power, snr), scores)
    return Result(curves, scalars, users=per_user)


def _scored_among(dataset: BeamDataset, test: IntArray) -> BoolArray:
    supported = scored_rows(dataset.power, dataset.snr)
    return np.zeros(len(test), bool) if supported is None else supported[test]
