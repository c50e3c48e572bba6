"""One selector on one dataset: fit it, let a protocol play it, and score the probes."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset, as_trained, joined, rows_of, with_second, with_users
from propabs.evaluation import _combinations as feature
from propabs.evaluation._adapting import learner_of, serve, stays_frozen
from propabs.evaluation._calibration import Calibration
from propabs.evaluation._maps import map_data
from propabs.evaluation._metrics import EPOCH_CURVES
from propabs.evaluation._oracle import Oracle
from propabs.evaluation._protocols.one_list import OneList
from propabs.evaluation._protocols.procedure import Procedure
from propabs.evaluation._protocols.settings import Protocol
from propabs.evaluation._replay import Schedule, replay
from propabs.evaluation._result import Result
from propabs.evaluation._scores import Truth
from propabs.evaluation._splits import Split
from propabs.evaluation._stream import Stream
from propabs.evaluation._test_part import TestPart
from propabs.evaluation._unmeasured import scored_rows, unmeasured_notes, weakest_in_gaps
from propabs.models import Adapted, adapt

if TYPE_CHECKING:
    from propabs.twin import Twin


class Trained(NamedTuple):
    """`seen` is the dataset as the selector got to know it, and `held_out` and `train` are rows of that."""

    selector: Adapted
    procedure: Procedure
    seen: BeamDataset
    held_out: IntArray
    scalars: dict[str, float]
    notes: list[str]
    train: IntArray


@dataclass(frozen=True)
class Experiment:
    """The rules by which any selector is scored on any dataset. `run_experiment` describes them."""

    split: Split = field(default_factory=Split)
    protocol: Protocol = field(default_factory=Protocol)
    calibration: Calibration = field(default_factory=Calibration)
    twin: "Twin | None" = None
    stream: Stream | None = None
    max_beams: int = 32
    scores_power: bool = True

    def check(self, estimator: Any, dataset: BeamDataset | None = None, further: Collection[str] = ()) -> None:
        """Refuse what cannot combine, as far as that can be told. `further` are features that only the caller knows."""
        check_integer("max_beams", self.max_beams)
        for name in ("split", "protocol", "calibration", "twin", "stream"):
            value = getattr(self, name)
            if value is not None and name.title() not in (kind.__name__ for kind in type(value).__mro__):
                raise PropabsError(f"{name} must be a {name.title()}, not {value!r:.60}.")
        selector = adapt(estimator, dataset.beam_pairs if dataset else None)
        selector.can.require_lists(selector.name)
        selector.check()
        features = {*further, *(name for name, is_on in self._features(selector).items() if is_on)}
        if dataset and not dataset.second:
            features.add(feature.NO_SECOND)
        if self.stream and not self.stream.warm_start and feature.NO_SECOND in features:
            features.add(feature.FROM_COLD)
        feature.refuse(features, selector.name, "")
        for data in filter(None, (dataset, dataset and dataset.second)):
            has_gaps = (self._needs_readings or self._serves) and scored_rows(data.power, data.snr) is None
            lacks = {feature.NO_POWERS: data.power is None, feature.GAPS: has_gaps}
            lacks |= {feature.NO_ROUTES: data.groups is None, feature.MEASURED: data.snr is None}
            lacks[feature.UNLIKE] = bool(data.second and (data.power is None) != (data.second.power is None))
            feature.refuse({*features, *filter(lacks.get, lacks)}, selector.name, data.name)

    def _features(self, selector: Adapted) -> dict[str, Any]:
        protocol, kind, split, stream = self.protocol, self.protocol.procedure, self.split, self.stream
        errors = {key: value for key, value in vars(split).items() if "error" in key}
        return {
            feature.STREAM: stream,
            feature.FROM_PROBES: stream and (stream.feedback == "probes" or not selector.can.learn),
            feature.CLOSED_LOOP: kind.reads,
            feature.TRACKING: kind.follows_routes,
            feature.ERRORS: protocol.distorts,
            feature.REPORT: protocol.report,
            feature.WIDE: protocol.is_wide,
            feature.LEARNED_SET: protocol.beams == "learned",
            feature.NO_STOP: kind.play_to_promise is Procedure.play_to_promise or protocol.per_round > 1,
            feature.GUARANTEE: self.calibration.risk,
            feature.EARLY_STOP: self.calibration.risk and kind.reads,
            feature.TWIN: self.twin,
            feature.ADAPTING: split.adapt_sweeps,
            feature.SERVING: split.adapt_users,
            feature.AUDITS: self.calibration.sweep_every,
            feature.ROWS_SPLIT: split.kind != "group" and not stream,
            feature.OWN_SPLIT: split not in (Split(**errors), Split("group", **errors)),  # routes= sets group
            feature.ORACLE: isinstance(selector.estimator, Oracle),
            feature.NO_LEARNING: not (selector.can.learn or selector.can.observe),
            feature.NO_LISTS: not (selector.can.guarantee or kind.reads),
            feature.NO_SEARCH: not selector.can.stop,
        }

    def procedure(self, dataset: BeamDataset) -> Procedure:
        kind: type[Procedure] = self.protocol.procedure
        return kind(self.protocol, dataset, self.stream.probes if self.stream else self.max_beams)

    def rows(self, dataset: BeamDataset, seed: int) -> tuple[IntArray, IntArray]:
        """The rows to train on, and those to test on."""
        return self.split.rows(dataset, seed, self.protocol.procedure.follows_routes)

    def fit(
        self,
        estimator: Any,
        dataset: BeamDataset,
        seed: int,
        train: IntArray,
        test: IntArray,
        served: IntArray | None = None,
    ) -> Trained:
        """Fit the estimator in place on the rows `train`, adapt it, and calibrate it. `check` comes first.

        `served` replaces the split's rows for `adapt_users`.
        """
        selector, procedure = adapt(estimator, dataset.beam_pairs), self.procedure(dataset)
        train, held_out = self.calibration.divide(dataset, self.split, train, seed)
        seen = data = self._seen(procedure, as_trained(dataset), seed)
        procedure.prepare(selector, seen, train)
        scalars, notes, later = {"num_train": float(len(train))}, list[str](), None
        if dataset.second and self.split.adapt_sweeps:
            rows = np.sort(self.split.adapting_rows(dataset.second, seed, procedure.follows_routes))
            later = rows_of(self._seen(procedure, dataset.second, seed), rows)
            scalars["num_train"] += len(rows)
            if not selector.can.learn_after_fit:
                data, train, later = joined(seen, later), np.append(train, len(seen) + np.arange(len(rows))), None
        start = time.perf_counter()
        if self.twin:
            from propabs.evaluation._twin_fit import fit_with_twin

            twin = self.twin.without_users_of(dataset, held_out).without_users_of(dataset.second or dataset, test)
            scalars["twin_weight"], notes = fit_with_twin(selector, data, train, twin, seed)
            if shared := len(self.twin.trace.positions) - len(twin.trace.positions):
                notes.append(f"Left out the twin's {shared:,} users that stand at held-out positions.")
        else:
            selector.fit(data, train)
        if later:
            selector.learn(later, np.arange(len(later)))
        scalars = {"fit_seconds": time.perf_counter() - start} | scalars
        if len(held_out) and seen.power is not None:
            units, over = self.split.resampled_units(dataset, held_out)
            users = replace(seen.users[held_out], groups=None if over == "users" else units)
            notes += self.calibration.apply(selector, users, seen.power[held_out], procedure.reads)
        if dataset.second and self.split.adapt_users:
            rows = self.split.adapting_rows(dataset.second, seed, False) if served is None else served
            today, learner = self._seen(procedure, dataset.second, seed), learner_of(selector, seen, train, False)
            serve(learner, procedure, today.users[rows], weakest_in_gaps(today.power[rows]))  # type: ignore[index]
            selector.become(learner.selector)
        if self.calibration.sweep_every and stays_frozen(selector):
            notes.append(f"warning: {selector.name} keeps its promise as it was fitted. To adapt, it needs observe.")
        return Trained(selector, procedure, seen, held_out, scalars, notes, train)

    def test_part(self, trained: Trained, dataset: BeamDataset, seed: int, test: IntArray) -> TestPart:
        """The rows `test`, as devices report them and as they truly are."""
        is_in_order = trained.procedure.follows_routes or self.calibration.sweep_every
        tested, test = dataset.second or dataset, np.sort(test) if is_in_order else test
        is_as_seen = tested is dataset and dataset.training_power is None
        reported = trained.seen if is_as_seen else self._seen(trained.procedure, tested, seed)
        part = TestPart.of(tested, test, self.split, reported.users[test], self._readings(reported, test))
        if not self.calibration.sweep_every or reported.power is None:
            return part
        learner = partial(learner_of, trained.selector.copy(), trained.seen, trained.train, True)
        return replace(part, online=(learner, weakest_in_gaps(reported.power[test])))

    def run(
        self, estimator: Any, dataset: BeamDataset, seed: int, rows: tuple[IntArray, IntArray] | None = None
    ) -> Result:
        """The selector sees what devices report alone, and the scorer the truth alone. `rows` replace the split's."""
        self.check(estimator, dataset)
        if self.stream:
            return self._replay(adapt(estimator, dataset.beam_pairs), dataset, seed, self.stream)
        train, test = rows or self.rows(dataset, seed)
        selector, procedure, seen, _, scalars, notes, _ = trained = self.fit(estimator, dataset, seed, train, test)
        tested, part = dataset.second or dataset, self.test_part(trained, dataset, seed, test)
        oracle = None if part.truth.snr is None else adapt(Oracle(part.truth.snr))
        player = oracle if oracle and isinstance(selector.estimator, Oracle) else selector
        scores_power = self.scores_power and not procedure.reads  # what is known before any probe is a list's to score
        result, first_choice, predicted = part.result(procedure, player, self.calibration, scores_power)
        limit = replace(part, readings=None).result(self._lists(procedure, tested), oracle)[0] if oracle else None
        facts = {key: np.asarray(selector.fact(attribute, ()), float) for key, attribute in EPOCH_CURVES.items()}
        if (rank := selector.fact("rank_")) is not None:
            result.scalars["rank"] = float(rank)
        maps = procedure.maps | result.maps
        drawn = None if self.protocol.is_wide else selector.estimator  # its regions would name the wrong pairs
        return replace(
            result,
            curves=result.curves | {key: curve for key, curve in facts.items() if len(curve)},
            scalars=scalars | result.scalars,
            _maps=map_data(drawn, tested, part.who[0], first_choice, part.truth.scored, predicted) | maps,
            notes=(*self._notes(selector, dataset), *self.split.notes(dataset), *notes, *result.notes),
            inputs=self.inputs(selector, seen, procedure),
            limit=limit,
        )

    def _replay(self, selector: Adapted, dataset: BeamDataset, seed: int, stream: Stream) -> Result:
        """With a second dataset, its users arrive, and all of the first belong to the warm start."""
        tested = dataset.second or dataset
        if self.split.kind == "group" and tested.groups is None:
            raise PropabsError(f"A stream has no split, and {tested.name} no routes. Leave out split.kind=group.")
        arrivals, procedure = stream.arrivals(tested, seed), self.procedure(dataset)

        def schedule(played: Procedure) -> Schedule:
            data = self._seen(played, as_trained(arrivals, slice(stream.warm_start)), seed)
            data = joined(self._seen(played, as_trained(dataset), seed), data) if dataset.second else data
            warm = len(data) - len(arrivals) + stream.warm_start
            return Schedule(stream, played, data, self._readings(data, slice(None)), warm)

        own, notes = schedule(procedure), self._notes(selector, dataset)
        truth = Truth.of(arrivals.beams, arrivals.power, arrivals.snr)[stream.warm_start :]
        if tested.power is not None and scored_rows(tested.power, tested.snr) is None:
            truth = replace(truth, power=None, snr=None)
            unread = " A probe of an unmeasured pair reads nothing." if stream.feedback == "probes" else ""
            notes.append(f"The regret counts misses.{unread}")
        result = replay(selector, own, schedule(self._lists(procedure, dataset)), truth)
        inputs = self.inputs(selector, own.data, procedure)
        if own.goes_online(selector):
            if procedure.follows_routes:
                inputs = selector.inputs(own.data)
                notes.append(
                    "The learner chooses its probes without the user's earlier steps. The yardsticks use them."
                )
            if arrivals.orientation_deg is not None and not own.warm:
                notes.append("From cold, learning from probes does not use the pose. The yardsticks do.")
        return replace(result, notes=tuple(notes), inputs=inputs)

    def _seen(self, procedure: Procedure, dataset: BeamDataset, seed: int) -> BeamDataset:
        reported = self.protocol.reported(procedure.offered(dataset), seed)
        has_errors = self.split.position_error or self.split.orientation_error_deg
        return with_users(reported, self.split.reported_users(dataset, seed)) if has_errors else reported

    @property
    def _needs_readings(self) -> bool:
        return self.protocol.procedure.reads or self.protocol.distorts

    @property
    def _serves(self) -> bool:
        return bool(self.split.adapt_users or self.calibration.sweep_every)

    def _readings(self, seen: BeamDataset, rows: IntArray | slice) -> FloatArray | None:
        """What each probe would read; None where that makes no difference."""
        return weakest_in_gaps(seen.power[rows]) if self._needs_readings and seen.power is not None else None

    def _lists(self, procedure: Procedure, dataset: BeamDataset) -> OneList:
        """As many probes in one list."""
        return OneList(self.protocol, dataset, procedure.length)

    def _notes(self, selector: Adapted, dataset: BeamDataset) -> list[str]:
        tested = dataset.second or dataset
        doubts = [note for note in tested.notes if note.startswith("warning") and dataset.second]
        return [*doubts, *unmeasured_notes(tested.power, tested.snr), *selector.notes(dataset)]

    def inputs(self, selector: Adapted, seen: BeamDataset, procedure: Procedure) -> tuple[str, ...]:
        """What the fitted selector was given and can use."""
        given = {"readings": procedure.reads and selector.uses_readings(procedure.follows_routes), "twin": self.twin}
        given["earlier users' probes"] = self._serves
        return (*selector.inputs(seen), *filter(given.get, given))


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
    stream: Stream | None = None,
    test_on: BeamDataset | None = None,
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
        stream: In place of a split, users arrive one after another, and the selector learns from them.
        test_on: Train on all of `dataset`, and score on the test part of this one.
    """
    rules = split or Split(), Protocol.of(protocol), calibration or Calibration(), twin, stream, max_beams
    return Experiment(*rules).run(model, with_second(dataset, test_on) if test_on else dataset, seed)
