"""One selector on one fold, by the engine's steps: fit, play, score."""

import pickle
import time
from dataclasses import replace

import numpy as np

from propabs._errors import PropabsError
from propabs._progress import quiet
from propabs._types import Arrays, FloatArray
from propabs.benchmark._folds import Fold
from propabs.benchmark._sites import with_rendered
from propabs.benchmark._sources import Loaded
from propabs.benchmark._task import Entrant, Task
from propabs.evaluation import (
    CannotError,
    Experiment,
    Probes,
    Protocol,
    Result,
    TestPart,
    Trained,
    UserScores,
    curve_scalars,
    final_scores,
    mean_curves,
    score,
)
from propabs.jobs import ModelSpec

CURVES = ("rate_normalized", "top_k_accuracy", "power_loss_0db", "power_loss_3db", "gap_db")
_TIMED_USERS = 15  # enough for a median that a busy moment does not move


def play_fold(task: Task, entrant: Entrant, model: ModelSpec, loaded: Loaded, fold: Fold, timed: bool) -> Result:
    """Its users' single scores are the task's, by `Score.key`. With `timed`, it has the latency and the size too."""
    experiment, tested = _experiment(task, entrant, loaded), loaded.dataset
    known = loaded.other_handset if entrant.fitted_on and loaded.other_handset else tested
    known = entrant.sees(known) if entrant.sees else known
    train, served = fold.train, None if fold.served is None else fold.served[: task.split.adapt_users]
    if entrant.is_fresh and known.second and fold.served is not None:
        known, train = known.second, fold.train if task.folds.train_size else fold.served
    if entrant.renders:
        known, train = with_rendered(known, train, fold.seed)
    estimator = model.build(known, fold.seed)
    experiment.check(estimator, known)
    with quiet():
        trained = experiment.fit(estimator, known, fold.seed, train, fold.test, served)
        if entrant.fitted_on:
            trained.selector.configure(tested.beam_pairs, rx_pattern=tested.rx_pattern)
        # Some selectors finish their fit at their first use. A training user gives nothing away.
        untested = (fold.train if fold.served is None else fold.served)[:1]
        first_use = _seconds(trained, _part(task, experiment, trained, loaded, fold._replace(test=untested)))
        part = _part(task, experiment, trained, loaded, fold)
        result = _scored(task, experiment, trained, part)
        scalars = trained.scalars | {"fit_seconds": trained.scalars["fit_seconds"] + first_use} | result.scalars
        if trained.selector.can.save and (rank := trained.selector.fact("rank_")) is not None:
            scalars["rank"] = float(rank)
        if timed:
            scalars |= {"latency_seconds": _latency(trained, part)} | _size(estimator)
    doubts = [note for note in trained.notes if note.startswith("warning")]
    extras = {"transmit pattern": entrant.renders, "today's sweeps": entrant.is_fresh}
    inputs = (*experiment.inputs(trained.selector, trained.seen, trained.procedure), *filter(extras.get, extras))
    return replace(result, scalars=scalars, inputs=inputs, notes=(*trained.selector.unused_parts(), *doubts))


def _experiment(task: Task, entrant: Entrant, loaded: Loaded) -> Experiment:
    protocol, length = task.protocol, task.protocol.probes or Experiment.max_beams
    if not entrant.reads:
        protocol = Protocol(error_db=protocol.error_db, step_db=protocol.step_db)
    split, promise = task.split, task.calibration
    if entrant.is_fresh or not entrant.adapts:
        split, promise = replace(split, adapt_users=0), replace(promise, sweep_every=0)
    return Experiment(split, protocol, promise, loaded.twin if entrant.takes_twin else None, None, length)


def _part(task: Task, experiment: Experiment, trained: Trained, loaded: Loaded, fold: Fold) -> TestPart:
    part = experiment.test_part(trained, loaded.dataset, fold.seed, fold.test)
    return replace(part, users=replace(part.users, orientation_deg=None)) if task.hides_pose else part


def _scored(task: Task, experiment: Experiment, trained: Trained, part: TestPart) -> Result:
    selector, procedure, truth, promise = trained.selector, trained.procedure, part.truth, experiment.calibration
    curves: dict[str, FloatArray] = {}
    if promise.risk:
        probes, misses, lengths = part.play_to_promise(procedure, selector, promise)
        scores = final_scores(probes, truth) | misses | {"mean_probes": probes.costs()[0][:, -1]}
        single = {each.key: scores[each.metric] for each in task.scores}
        scalars = {key: float(values.mean()) for key, values in single.items()} | lengths
    else:
        scores = score(probes := _play(trained, part), truth)
        if any(each.metric == "power_error_db" for each in task.scores):
            if not selector.predicts_power:
                raise CannotError(f"{selector.name} has no method predict_power with an argument quantile.")
            scores |= {name: x[:, None] for name, x in part.power_scores(selector, probes.pairs[:, 0])[0].items()}
        if task.protocol.procedure.follows_routes:
            scores |= {name: x[:, None] for name, x in part.route_scores(probes)[0].items()}
        curves = {name: curve for name, curve in mean_curves(scores, truth.scored).items() if name in CURVES}
        scalars = curve_scalars(curves, tuple(each.probes for each in task.scores if each.probes))
        single = _at_their_probes(task, scores)
        # A curve is that of a list or a search: elsewhere, fewer probes would be another play, not this one's start.
        # A task of predicted power is about the first pair alone.
        if task.protocol.kind not in ("list", "search") or "power_error_db" in scores:
            curves = {}
    single |= {"best_rate": scores["best_rate"]} if "best_rate" in scores else {}
    found = scores["top_k_accuracy"].reshape(len(truth), -1)[:, -1:]
    return Result(curves, scalars, users=UserScores.of(*part.who, {"top_k_accuracy": found, **single}))


def _at_their_probes(task: Task, scores: Arrays) -> Arrays:
    """A normalised rate is a ratio of sums, so each user has its plain rate."""
    scores = scores | ({"rate_normalized": scores["rate"]} if "rate" in scores else {})
    if lacking := [each.metric for each in task.scores if each.metric not in scores]:
        raise PropabsError(f"This copy of the data has no complete powers, which {lacking[0]} needs.")
    return {each.key: scores[each.metric][:, (each.probes or 0) - 1] for each in task.scores}


def _play(trained: Trained, part: TestPart, rows: slice = slice(None)) -> Probes:
    readings = None if part.readings is None else part.readings[rows]
    return trained.procedure.play(trained.selector, part.users[rows], readings)  # type: ignore[arg-type]


def _seconds(trained: Trained, part: TestPart, rows: slice = slice(None)) -> float:
    """For each round of probes."""
    start = time.perf_counter()
    probes = _play(trained, part, rows)
    return (time.perf_counter() - start) / int(probes.round.max(axis=1).sum())


def _latency(trained: Trained, part: TestPart) -> float:
    """Of one round for one user: a list, a search's next probe, or a step along a route."""
    if trained.procedure.follows_routes:
        return _seconds(trained, part, slice(_TIMED_USERS))
    rows = range(min(_TIMED_USERS, len(part.users)))
    return float(np.median([_seconds(trained, part, slice(row, row + 1)) for row in rows]))


def _size(estimator: object) -> dict[str, float]:
    try:
        return {"size_bytes": len(pickle.dumps(estimator))}
    except Exception:  # a user's estimator can hold anything
        return {}
