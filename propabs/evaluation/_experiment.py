"""One selector on one split of one dataset."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._records import Users, takes
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._calibration import Calibration, guarantee_scores
from propabs.evaluation._fixed_sets import even_set, learned_set, with_wide_beams
from propabs.evaluation._maps import map_data
from propabs.evaluation._metrics import EPOCH_CURVES
from propabs.evaluation._oracle import Oracle, oracle_lists
from propabs.evaluation._probing import (
    NO_PROBE,
    Probes,
    ending_with_strongest,
    probe_search,
    probe_set_b,
    probe_track,
    uses_readings,
)
from propabs.evaluation._protocol import Protocol
from propabs.evaluation._result import Result
from propabs.evaluation._scoring import Scorer
from propabs.evaluation._selectors import filling_notes, fit_selector, inputs_of, ranked_lists
from propabs.evaluation._splits import Split
from propabs.evaluation._unmeasured import complete_rows, unmeasured_notes, weakest_in_gaps

if TYPE_CHECKING:
    from propabs.twin import Twin

_RISK_NOTE = (
    "The guarantee counts an unmeasured pair as a miss, so its lists may be longer than they need be. The achieved "
    "risk is unknown and left out; achieved_risk_bound is the most that it can be."
)
_REPORTED_RISK_NOTE = (
    "The guarantee was calibrated on readings with an error or rounding, and holds for those. The achieved risk is "
    "on the true powers, for which nothing is promised."
)
_GAP_NOTE = "A probe of an unmeasured pair reads as the weakest measured pair of its row."


def run_experiment(
    model: Any,
    dataset: BeamDataset,
    *,
    split: Split | None = None,
    seed: int = 0,
    max_beams: int = 32,
    calibration: Calibration | None = None,
    protocol: Protocol | str | None = None,
    twin: "Twin | None" = None,
) -> Result:
    """Train a selector on one part of a dataset, and score its lists on the other.

    Args:
        model: A selector. It is fitted in place.
        split: How the rows are divided. By default, a random fifth is tested.
        seed: Draws the split.
        max_beams: The longest list that is scored.
        calibration: Also make and score lists with a guarantee, or a search that stops early.
        protocol: How probes are chosen, or just the kind, such as "search". By default, as one list.
        twin: Also train on this twin, aligned with the training rows. Its users at held-out positions are left out.
    """
    split = split or Split()
    train, test = split.rows(dataset, seed, Protocol.of(protocol).kind == "track")
    return experiment_on(
        model, dataset, split, calibration or Calibration(), seed, train, test, max_beams, protocol, twin
    )


def experiment_on(
    model: Any,
    dataset: BeamDataset,
    split: Split,
    calibration: Calibration,
    seed: int,
    train: IntArray,
    test: IntArray,
    max_beams: int,
    protocol: Protocol | str | None = None,
    twin: "Twin | None" = None,
) -> Result:
    """The selector sees the `reported` dataset alone, and the scorer the true one alone."""
    protocol = Protocol.of(protocol)
    check_integer("max_beams", max_beams)
    protocol.check_with(model, split, calibration)
    protocol.check_data(dataset)
    if twin and protocol.is_wide:
        raise PropabsError("A twin has no sweeps of wide beams. Leave out the twin, or choose other protocol.beams.")
    if tuple(getattr(model, "num_beams", dataset.num_beams)) != dataset.num_beams:
        raise PropabsError(f"The model has num_beams={model.num_beams}; give it the data's, {dataset.num_beams}.")
    users = split.reported_users(dataset, seed)
    train, held_out = calibration.divide(model, dataset, split, train, seed, protocol.kind == "list")
    scorer = Scorer(dataset, np.sort(test) if protocol.kind == "track" else test, split, protocol)
    widened = with_wide_beams(dataset, protocol.set_size) if protocol.is_wide else None
    reported = protocol.reported(widened.dataset if widened else dataset, seed)
    original = widened.original if widened else np.arange(dataset.num_pairs)
    fixed = _fixed_set(protocol, reported, users, train, original)
    if fixed is not None:
        _configure(model, probe_set=tuple(fixed.tolist()), **({"num_beams": reported.num_beams} if widened else {}))

    start = time.perf_counter()
    twin_weight, twin_notes = _fit(model, reported, users, train, np.concatenate([held_out, test]), twin, seed)
    scalars = {"fit_seconds": time.perf_counter() - start, "num_train": len(train)}
    scalars |= {"twin_weight": twin_weight} if twin else {}

    is_plain = protocol.kind == "list" and not protocol.distorts
    readings = None if is_plain or reported.power is None else weakest_in_gaps(reported.power[scorer.test])
    length, ideal = protocol.length(dataset, max_beams), partial(oracle_lists, dataset, scorer.test)
    if protocol.kind == "list" or readings is None:
        lists_of: Callable[[int], IntArray] = partial(ranked_lists, model, users[test], num_pairs=dataset.num_pairs)
        lists_of = ideal if isinstance(model, Oracle) else lists_of
        lists = lists_of(length)
        result, first_choice = scorer.of_lists(lists, lists_of, readings), lists[:, 0]
    else:
        runs = _probe(model, users[scorer.test], readings, protocol, length, fixed)
        runs = [replace(run, pairs=original[run.pairs], chosen=original[run.chosen]) for run in runs]
        result, first_choice = scorer.of_probes(runs), runs[0].chosen[:, max(protocol.fixed_probes(dataset), 1) - 1]
    _add_training_facts(result, model)

    notes = unmeasured_notes(dataset.power, dataset.snr) + filling_notes(model, dataset) + split.notes(dataset)
    has_gaps = not is_plain and dataset.power is not None and not complete_rows(dataset.power).all()
    # A model's regions would name the pairs of the widened codebook.
    maps = map_data(None if widened else model, dataset, scorer.test, first_choice, scorer.scored)
    result = replace(
        result,
        scalars=scalars | result.scalars,
        _maps=maps | ({} if fixed is None or widened else {"probe_set": fixed}),
        notes=notes + twin_notes + (_GAP_NOTE,) * has_gaps,
        inputs=inputs_of(model, dataset) + ("readings",) * uses_readings(model, protocol.kind) + ("twin",) * bool(twin),
        limit=None if dataset.snr is None else scorer.of_lists(ideal(min(length, dataset.num_pairs)), ideal),
    )
    if calibration.risk is None or reported.power is None:
        return result
    calibrate = model.calibrate if protocol.kind == "list" else model.calibrate_search
    units, over = split.resampled_units(dataset, held_out)
    calibrating = replace(users[held_out], groups=None if over == "users" else units)
    result = replace(result, notes=result.notes + calibration.apply(calibrate, calibrating, reported.power[held_out]))
    if readings is None:
        return _with_guarantee(result, model, users, reported.power, calibration.loss_db)
    result = replace(result, notes=result.notes + (_REPORTED_RISK_NOTE,) * protocol.distorts)
    if protocol.kind == "list":
        probes, key = _guaranteed_lists(model, users[test], readings), "mean_list_length"
    else:  # no cap on the probes, which would break the promise
        probes, key = probe_search(model, users[test], readings, dataset.num_pairs, stop_early=True), "mean_probes"
    return scorer.with_stopping(result, probes, calibration.loss_db, key)


def _fit(
    model: Any, dataset: BeamDataset, users: Users, train: IntArray, unseen: IntArray, twin: "Twin | None", seed: int
) -> tuple[float, tuple[str, ...]]:
    """The twin's weight, and notes on it."""
    if twin is None:
        fit_selector(model, dataset, users, train)
        return 0.0, ()
    from propabs.evaluation._twin_fit import fit_with_twin

    apart = twin.without_users_of(dataset, unseen)
    weight, notes = fit_with_twin(model, dataset, users, train, apart, seed)
    shared = len(twin.trace.positions) - len(apart.trace.positions)
    return weight, notes + (f"Left out the twin's {shared:,} users that stand at held-out positions.",) * bool(shared)


def _fixed_set(
    protocol: Protocol, reported: BeamDataset, users: Users, train: IntArray, original: IntArray
) -> IntArray | None:
    if protocol.kind != "set_b" or reported.power is None:
        return None
    if protocol.beams == "learned":
        return learned_set(users[train], reported.power[train], protocol.set_size)
    if protocol.beams == "even":
        return even_set(reported.num_beams, protocol.set_size)
    return np.flatnonzero(original < 0) if protocol.is_wide else np.array(protocol.beams)


def _configure(model: Any, **settings: Any) -> None:
    """Give the model those of the settings that its constructor takes."""
    settings = {name: value for name, value in settings.items() if takes(type(model), name)}
    if hasattr(model, "set_params"):
        model.set_params(**settings)
    else:
        for name, value in settings.items():
            setattr(model, name, value)


def _probe(
    model: Any, users: Users, readings: FloatArray, protocol: Protocol, length: int, fixed: IntArray | None
) -> list[Probes]:
    if protocol.kind == "search":
        return [probe_search(model, users, readings, length, protocol.per_round)]
    if protocol.kind == "set_b":
        return [probe_set_b(model, users, readings, fixed, protocol.top_k, protocol.is_wide)]
    # More probes in a step also tell the next step more, so each number takes a pass of its own.
    return [probe_track(model, users, readings, probes, protocol.ahead) for probes in range(1, length + 1)]


def _add_training_facts(result: Result, model: Any) -> None:
    if hasattr(model, "rank_"):
        result.scalars["rank"] = float(model.rank_)
    for key, attribute in EPOCH_CURVES.items():
        if len(getattr(model, attribute, ())):
            result.curves[key] = np.asarray(getattr(model, attribute), float)


def _with_guarantee(result: Result, model: Any, users: Users, power: FloatArray, loss_db: float) -> Result:
    per_user = result.users
    assert per_user is not None
    scored = per_user.scored if "gap_db" in per_user else None
    scalars, scores = guarantee_scores(model, users[per_user.rows], power[per_user.rows], loss_db, scored)
    return replace(
        result,
        scalars=result.scalars | scalars,
        notes=result.notes + (_RISK_NOTE,) * (scored is None),
        users=replace(per_user, single=per_user.single | scores),
    )


def _guaranteed_lists(model: Any, users: Users, readings: FloatArray) -> Probes:
    sets = users.hand_to(model.beam_sets)
    pairs = np.full((len(sets), max(map(len, sets))), NO_PROBE)
    for row, own in zip(pairs, sets, strict=True):
        row[: len(own)] = own
    return ending_with_strongest(pairs, readings)
