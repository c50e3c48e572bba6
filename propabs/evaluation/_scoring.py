"""From what was probed and chosen to a result, on the dataset's own powers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from propabs._types import Arrays, BoolArray, FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._metrics import (
    NET_RATES,
    beams_for_rate,
    choice_scores,
    curve_scalars,
    list_scores,
    mean_curves,
)
from propabs.evaluation._probing import Probes, ending_with_strongest
from propabs.evaluation._protocol import Protocol
from propabs.evaluation._result import Result
from propabs.evaluation._splits import Split
from propabs.evaluation._unmeasured import scored_rows
from propabs.evaluation._users import UserScores, checksums
from propabs.radio import rate


@dataclass(frozen=True)
class Scorer:
    """Scores the users in the rows `test`."""

    dataset: BeamDataset
    test: IntArray
    split: Split
    protocol: Protocol

    @cached_property
    def scored(self) -> BoolArray:
        supported = scored_rows(self.dataset.power, self.dataset.snr)
        return np.zeros(len(self.test), bool) if supported is None else supported[self.test]

    @cached_property
    def _truth(self) -> tuple[IntArray, FloatArray | None, FloatArray | None]:
        power, snr = (None if table is None else table[self.test] for table in (self.dataset.power, self.dataset.snr))
        return self.dataset.beams[self.test], power, snr

    def of_lists(
        self, lists: IntArray, lists_of: Callable[[int], IntArray], readings: FloatArray | None = None
    ) -> Result:
        """`lists_of` gives longer lists, should these not reach 90% of the rate. `readings` choose within a list."""

        def scores_of(pairs: IntArray) -> Arrays:
            if readings is None:
                return list_scores(pairs, *self._truth, self.scored)
            return self._scores(ending_with_strongest(pairs, readings))

        result = self._result(scores_of(lists), np.ones(lists.shape[1], np.int64))
        if "rate_normalized" in result.curves and "beams_for_90pct_rate" not in result.scalars:
            whole = mean_curves(scores_of(lists_of(self.dataset.num_pairs)), self.scored)
            if needed := beams_for_rate(whole["rate_normalized"]):
                result.scalars["beams_for_90pct_rate"] = needed
        return result

    def of_probes(self, runs: Sequence[Probes]) -> Result:
        """One run gives the whole curve. Of several, with 1, 2, ... probes, each gives one point."""
        parts, rounds = [self._scores(probes) for probes in runs], runs[-1].round[0]
        scores = parts[0] | {
            name: np.hstack([part[name][:, -1:] for part in parts])
            for name, values in parts[0].items()
            if values.ndim == 2 and len(parts) > 1
        }
        costs = {"mean_probes": len(rounds), "mean_rounds": int(rounds[-1])}
        result = self._result(scores | {name: np.full(len(self.test), n) for name, n in costs.items()}, rounds)
        fixed = self.protocol.fixed_probes(self.dataset)
        result.scalars.update(curve_scalars(result.curves, (fixed or len(rounds), len(rounds))))
        result.scalars.update(costs | {"max_probes": len(rounds)} | ({"set_probes": fixed} if fixed else {}))
        result.curves["rounds"] = rounds.astype(float)
        return result

    def with_stopping(self, result: Result, probes: Probes, loss_db: float, count_key: str) -> Result:
        """Add the risk and the cost of a procedure that gives each user a number of probes of its own."""
        _, power, snr = self._truth
        assert power is not None and result.users is not None
        served = np.arange(len(power)), probes.choice
        missed = power[served] * 10 ** (loss_db / 10) < power.max(axis=1)
        scores = {"achieved_risk": missed, count_key: probes.count}
        if "mean_rounds" in result.scalars:
            scores["mean_rounds"] = probes.rounds
        scalars = {name: float(values[self.scored].mean()) for name, values in scores.items()}
        if snr is not None:
            net = rate(snr[served]) * self.protocol.airtime(probes.count, probes.rounds)
            best = rate(snr.max(axis=1))
            scalars["stopped_net_rate_normalized"] = float(net[self.scored].sum() / best[self.scored].sum())
        order = np.argsort(self.test, kind="stable")
        single = result.users.single | {name: values[order].astype(np.float32) for name, values in scores.items()}
        return replace(result, scalars=result.scalars | scalars, users=replace(result.users, single=single))

    def _scores(self, probes: Probes) -> Arrays:
        beams, power, snr = self._truth
        assert power is not None
        return choice_scores(probes.pairs, probes.chosen, beams, power, snr, self.scored)

    def _result(self, scores: Arrays, rounds: IntArray) -> Result:
        curves, scalars = mean_curves(scores, self.scored), {}
        if "rate" in curves:
            airtime = self.protocol.airtime(np.arange(1, len(rounds) + 1), rounds)
            curves |= {net: curves[gross] * airtime for net, gross in NET_RATES.items()}
            net = curves["net_rate_normalized"]
            scalars = {"best_net_rate_normalized": float(net.max()), "probes_for_best_net_rate": int(net.argmax()) + 1}
        units, over = self.split.resampled_units(self.dataset, self.test)
        sums = checksums(self.dataset.positions[self.test], *self._truth)
        per_user = UserScores.of(self.test, units, over, self.scored, sums, scores)
        return Result(curves, curve_scalars(curves) | scalars, users=per_user)
