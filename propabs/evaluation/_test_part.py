"""The test users of one experiment, and the result that a selector gets on them."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._adapting import Learner, serve
from propabs.evaluation._calibration import Calibration, fixed_lengths
from propabs.evaluation._metrics import NET_RATES, beams_for_rate, curve_scalars, gap_db
from propabs.evaluation._on_routes import one_route, route_scores
from propabs.evaluation._protocols.procedure import Probes, Procedure
from propabs.evaluation._result import Result
from propabs.evaluation._scores import Truth, final_scores, mean_curves, score
from propabs.evaluation._splits import Split
from propabs.evaluation._users import UserScores, checksums
from propabs.models import Adapted

_GAP_NOTE = "A probe of an unmeasured pair reads as the weakest measured pair of its row."
_RISK_NOTE = (
    "The guarantee counts an unmeasured pair as a miss, so its lists may be longer than they need be. The achieved "
    "risk is unknown and left out; achieved_risk_bound is the most that it can be."
)
_REPORTED_RISK_NOTE = (
    "The guarantee was calibrated on readings with an error or rounding, and holds for those. The achieved risk is "
    "on the true powers, for which nothing is promised."
)


@dataclass(frozen=True)
class TestPart:
    """`users` and `readings` are what devices report. `who` are the first arguments of `UserScores.of`.

    They start with the users' rows in `data`.
    With `online`, a guarantee is played by a learner that this makes, on these readings.
    """

    users: Users
    readings: FloatArray | None
    truth: Truth
    who: tuple[IntArray, IntArray, str, np.ndarray, np.ndarray]
    data: BeamDataset
    online: tuple[Callable[[], Learner], FloatArray] | None = None

    @classmethod
    def of(
        cls, data: BeamDataset, rows: IntArray, split: Split, users: Users, readings: FloatArray | None
    ) -> "TestPart":
        truth = Truth.of(data.beams, data.power, data.snr)[rows]
        sums = checksums(data.positions[rows], truth.beams, truth.power, truth.snr)
        return cls(users, readings, truth, (rows, *split.resampled_units(data, rows), truth.scored, sums), data)

    def result(
        self, procedure: Procedure, selector: Adapted, promise: Calibration | None = None, scores_power: bool = False
    ) -> tuple[Result, IntArray, Arrays]:
        """The result, each user's first choice and, if the selector predicts power, that pair's in dB."""
        passes = procedure.passes(selector, self.users, self.readings)  # type: ignore[arg-type]
        scores, *others = (score(probes, self.truth) for probes in passes)
        for name in (name for name, values in scores.items() if others and values.ndim == 2):
            scores[name] = np.hstack([each[name][:, -1:] for each in (scores, *others)])
        count, rounds = passes[-1].costs()
        curves, scalars = self._means(scores, procedure, selector, procedure.settings.airtime(count, rounds))
        notes = [_GAP_NOTE] if self.readings is not None and not self.truth.scored.all() else []
        single: Arrays = {}
        if procedure.reads:
            most = procedure.length
            scalars |= curve_scalars(curves, (procedure.fixed or most, most)) | {"max_probes": most}
            scalars |= {"set_probes": procedure.fixed} if procedure.fixed else {}
            single = {"mean_probes": count[:, -1], "mean_rounds": rounds[:, -1]}
            curves["rounds"] = rounds.mean(axis=0)
        maps: Arrays = {}
        if procedure.follows_routes and self.truth.scored.any():
            on_routes, lengths = self.route_scores(passes[-1])
            single, scalars, maps = single | on_routes, scalars | lengths, one_route(passes[-1], self.data, self.who[0])
        if promise and promise.risk:
            single |= self._to_promise(procedure, selector, promise, scalars, notes)
        first = (passes[0].pairs if passes[0].chosen is None else passes[0].chosen)[:, max(procedure.fixed - 1, 0)]
        of_power, predicted = self.power_scores(selector, first) if scores_power else ({}, {})
        single |= of_power
        counted = self.truth.scored if self.truth.scored.any() else slice(None)
        scalars |= {name: float(values[counted].mean()) for name, values in single.items()}
        users = UserScores.of(*self.who, scores | single)
        return Result(curves, scalars, maps, tuple(notes), users=users), first, predicted

    def route_scores(self, probes: Probes) -> tuple[Arrays, dict[str, float]]:
        assert self.users.groups is not None
        return route_scores(probes, self.truth, self.users.groups, self.data.beam_pairs)

    def power_scores(self, selector: Adapted, first: IntArray) -> tuple[Arrays, Arrays]:
        """How well it predicts the power of each user's `first` pair, if it does; and that power, as maps show it."""
        if not selector.predicts_power or self.truth.power is None or not self.truth.scored.any():
            return {}, {}
        low, median, high = selector.power_at(self.users, first[:, None], (0.1, 0.5, 0.9))[..., 0]
        true = np.where(self.truth.scored, self.truth.power[np.arange(len(first)), first], median)
        error, covered = gap_db(true, median) + gap_db(median, true), (low <= true) & (true <= high) & self.truth.scored
        in_db = {"power_db": median, "power_low_db": low, "power_high_db": high, "true_power_db": true.clip(1e-30)}
        return {"power_error_db": error, "power_coverage": covered}, {key: 10 * np.log10(x) for key, x in in_db.items()}

    def _means(
        self, scores: Arrays, procedure: Procedure, selector: Adapted, airtime: FloatArray
    ) -> tuple[Arrays, dict[str, float]]:
        curves = mean_curves(scores, self.truth.scored)
        if "rate" not in curves:
            return curves, curve_scalars(curves)
        scored, is_alike = self.truth.scored, (airtime == airtime[0]).all()
        kept = airtime[0] if is_alike else (scores["rate"] * airtime)[scored].mean(axis=0) / curves["rate"]
        curves |= {net: curves[gross] * kept for net, gross in NET_RATES.items()}
        net, scalars = curves["net_rate_normalized"], curve_scalars(curves)
        scalars |= {"best_net_rate_normalized": float(net.max()), "probes_for_best_net_rate": int(net.argmax()) + 1}
        if not procedure.reads and "beams_for_90pct_rate" not in scalars:  # a longer list will reach that
            whole = copy.copy(procedure)
            whole.length = procedure.num_pairs
            longer = score(whole.play(selector, self.users, self.readings), self.truth)  # type: ignore[arg-type]
            if needed := beams_for_rate(mean_curves(longer, self.truth.scored)["rate_normalized"]):
                scalars["beams_for_90pct_rate"] = needed
        return curves, scalars

    def play_to_promise(
        self, procedure: Procedure, selector: Adapted, promise: Calibration
    ) -> tuple[Probes, Arrays, dict[str, float]]:
        """The probes that the guarantee needs, each user's misses and, for lists, the fixed lengths that do as well."""
        truth, scored = self.truth, self.truth.scored
        if self.online:
            probes = serve(self.online[0](), procedure, self.users, self.online[1], promise.sweep_every)
            return probes, promise.misses(probes, truth), {}
        probes = procedure.play_to_promise(selector, self.users, self.readings)  # type: ignore[arg-type]
        misses = promise.misses(probes, truth)
        if self.readings is not None or truth.power is None or not scored.any():
            return probes, misses, {}
        needed = promise.needed_lengths(selector, self.users, truth.power)
        return probes, misses, fixed_lengths(needed[scored], int(misses["achieved_risk"][scored].sum()))

    def _to_promise(
        self, procedure: Procedure, selector: Adapted, promise: Calibration, scalars: dict[str, float], notes: list[str]
    ) -> Arrays:
        """Each user's risk and cost, where it gets as many probes as the guarantee needs. Adds to the rest."""
        truth, scored = self.truth, self.truth.scored
        probes, single, lengths = self.play_to_promise(procedure, selector, promise)
        count, rounds = (each[:, -1] for each in probes.costs())
        scalars |= lengths
        single |= {"mean_probes": count, "mean_rounds": rounds} if procedure.reads else {"mean_list_length": count}
        if not scored.any():
            notes.append(_RISK_NOTE)
        elif self.readings is not None and truth.snr is not None:
            final = final_scores(probes, truth)
            net = final["rate"] * procedure.settings.airtime(count, rounds)
            scalars["stopped_net_rate_normalized"] = float(net[scored].sum() / final["best_rate"][scored].sum())
        if procedure.settings.distorts:
            notes.append(_REPORTED_RISK_NOTE)
        return single
