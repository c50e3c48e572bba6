"""The one scorer: from what was probed to each user's scores, and to their means."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from propabs._records import Rows
from propabs._types import Arrays, BoolArray, FloatArray, IntArray, as_numpy, as_real
from propabs.evaluation._metrics import GAP_QUANTILES, NOISE_FREE_LOSSES, gap_db
from propabs.evaluation._protocols.procedure import NO_PROBE, Probes, strongest_so_far
from propabs.evaluation._unmeasured import scored_rows, unmeasured_notes
from propabs.models import check_lists
from propabs.radio import rate

_ROUNDING_DB = 1e-5  # logs hold whole dB, and a gap of exactly 1 dB must not pass 1 by its rounding


@dataclass(frozen=True, eq=False)
class Truth(Rows):
    """A dataset's own labels, powers and SNRs. `scored` are the rows that the metrics of power are taken over."""

    beams: IntArray
    scored: BoolArray
    power: FloatArray | None = None
    snr: FloatArray | None = None

    @classmethod
    def of(cls, beams: IntArray, power: FloatArray | None, snr: FloatArray | None) -> "Truth":
        scored = scored_rows(power, snr)
        return cls(beams, np.zeros(len(beams), bool) if scored is None else scored, power, snr)


def score(probes: Probes, truth: Truth) -> Arrays:
    """Each user's scores after each probe, and its `best_rate`. Scores of power are 0 outside the scored rows."""
    label, kept = truth.beams[:, None], truth.scored[:, None]
    hit = np.logical_or.accumulate(probes.pairs == label, axis=1)
    if probes.chosen is not None and truth.power is not None:
        # As in a list, a pair that ties with the best one counts once that has been probed.
        is_tied = np.take_along_axis(truth.power, probes.chosen, 1) >= np.take_along_axis(truth.power, label, 1)
        hit = (probes.chosen == label) | hit & is_tied
    if truth.power is None or not kept.any():
        return {"top_k_accuracy": hit}
    power = truth.power if kept.all() else np.where(kept, truth.power, 0)
    chosen = strongest_so_far(probes.pairs, power) if probes.chosen is None else probes.chosen
    best, found = power.max(axis=1, keepdims=True), np.take_along_axis(power, chosen, axis=1)
    gap = gap_db(best, found)
    scores = {"top_k_accuracy": hit, "power_loss_0db": best > found, "power_loss_3db": best > 2 * found}
    scores |= {"within_1db": (gap <= 1 + _ROUNDING_DB) & kept, "gap_db": gap}
    if truth.snr is not None:
        snr = truth.snr if kept.all() else np.where(kept, truth.snr, 0)
        best, served = snr.max(axis=1, keepdims=True), np.take_along_axis(snr, chosen, axis=1)
        probed = np.where(probes.pairs == NO_PROBE, 0, np.take_along_axis(snr, probes.pairs, axis=1))
        found = np.maximum(np.maximum.accumulate(probed, axis=1), served)
        scores |= {"rate": rate(served), "best_rate": rate(best[:, 0])}
        scores |= zip(NOISE_FREE_LOSSES, (best > found, best > 2 * found), strict=True)
    return scores


def final_scores(probes: Probes, truth: Truth) -> Arrays:
    """Those after each user's last probe; shape (users,)."""
    return {name: values[:, -1] if values.ndim == 2 else values for name, values in score(probes, truth).items()}


def mean_curves(scores: Arrays, scored: BoolArray) -> dict[str, FloatArray]:
    curves = {"top_k_accuracy": scores["top_k_accuracy"].mean(axis=0)}
    if "gap_db" in scores:
        for name in ("power_loss_0db", "power_loss_3db", "within_1db", "gap_db"):
            curves[name] = scores[name][scored].mean(axis=0)
        curves |= zip(GAP_QUANTILES, np.quantile(scores["gap_db"][scored], [*GAP_QUANTILES.values()], 0), strict=True)
    if "rate" in scores:
        curves["rate"] = scores["rate"][scored].mean(axis=0)
        curves["rate_normalized"] = np.minimum(curves["rate"] / scores["best_rate"][scored].mean(), 1)
        curves |= {name: scores[name][scored].mean(axis=0) for name in NOISE_FREE_LOSSES}
    return curves


def beam_metrics(lists: Any, beams: Any, power: Any = None, snr: Any = None) -> dict[str, FloatArray]:
    """Every curve that the data supports. Entry N - 1 of a curve scores the first N pairs of each list.

    Args:
        lists: Pair indices, best first, shape (users, list length).
        beams: The best measured pair, shape (users,).
        power: Measured linear power, shape (users, pairs). Without it there is accuracy alone. NaN is a power
            that was not measured. Rows with one are left out of the metrics of power; if they are more than 5% of
            the rows, those metrics are left out. A warning says which.
        snr: Noise-free linear SNR, shape (users, pairs). With `power`, it gives the rates [bit/s/Hz].
    """
    power = None if power is None else as_real(power, "power")
    truth = Truth.of(as_numpy(beams), power, None if snr is None or power is None else as_real(snr, "snr"))
    lists = check_lists(lists, len(truth), None if power is None else power.shape[1])
    for note in () if power is None else unmeasured_notes(power, truth.snr):
        warnings.warn(note, stacklevel=2)
    return mean_curves(score(Probes.of(lists), truth), truth.scored)
