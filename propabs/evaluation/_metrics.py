"""Scores of beam lists; `docs/metrics.md` defines each."""

import warnings
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._types import Arrays, BoolArray, FloatArray, IntArray, as_numpy, as_real
from propabs.datasets import BeamDataset
from propabs.evaluation._intervals import LARGEST_GAP_DB, UNBOUNDED, Limits
from propabs.evaluation._unmeasured import scored_rows, unmeasured_notes
from propabs.radio import rate

NOISE_FREE_LOSSES = ("power_loss_0db_noise_free", "power_loss_3db_noise_free")
NET_RATES = {"net_rate": "rate", "net_rate_normalized": "rate_normalized"}  # each with the rate that it scales
LIST_CURVES = (
    "power_loss_0db",
    "power_loss_3db",
    "rate",
    "rate_normalized",
    "top_k_accuracy",
    "within_1db",
    "gap_db",
    "gap_db_p50",
    "gap_db_p95",
    *NOISE_FREE_LOSSES,
    *NET_RATES,
    "rounds",
)
STREAM_POLICIES = ("stream", "frozen", "refit", "ucb")
STREAM_SCORES = ("rate_normalized", "power_loss_3db", "regret", "probes", "rate", "accuracy")
STREAM_CURVES = tuple(f"{policy}_{score}" for policy in STREAM_POLICIES for score in STREAM_SCORES)
EPOCH_CURVES = {"train_loss": "loss_curve_", "validation_loss": "validation_loss_curve_"}
SCALAR_LENGTHS = (1, 6, 16)
GAP_QUANTILES = {"gap_db_p50": 0.5, "gap_db_p95": 0.95}
SHARES = (
    "top_k_accuracy",
    "power_loss_0db",
    "power_loss_3db",
    "within_1db",
    "achieved_risk",
    "achieved_risk_bound",
    *NOISE_FREE_LOSSES,
)
_ROUNDING_DB = 1e-5  # logs hold whole dB, and a gap of exactly 1 dB must not pass 1 by its rounding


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
    beams = as_numpy(beams)
    power = None if power is None else as_real(power, "power")
    snr = None if snr is None or power is None else as_real(snr, "snr")
    lists = check_lists(lists, len(beams), None if power is None else power.shape[1])
    for note in () if power is None else unmeasured_notes(power, snr):
        warnings.warn(note, stacklevel=2)
    scored = scored_rows(power, snr)
    return mean_curves(list_scores(lists, beams, power, snr, scored), scored)


def supported_curves(dataset: BeamDataset) -> list[str]:
    """The curves over list length that an experiment on `dataset` yields."""
    if scored_rows(dataset.power, dataset.snr) is None:
        return ["top_k_accuracy"]
    simulated = ("rate", "rate_normalized", *NOISE_FREE_LOSSES, *NET_RATES)
    return [name for name in LIST_CURVES if name != "rounds" and (dataset.snr is not None or name not in simulated)]


def list_scores(
    lists: IntArray, beams: IntArray, power: FloatArray | None, snr: FloatArray | None, scored: BoolArray | None
) -> Arrays:
    """Each user's scores at each list length, and its `best_rate`. Scores of power are 0 outside the rows `scored`."""
    scores = {"top_k_accuracy": np.logical_or.accumulate(lists == beams[:, None], axis=1)}
    if power is None or scored is None or not scored.any():
        return scores
    if not scored.all():
        power, snr = np.where(scored[:, None], power, 0), None if snr is None else np.where(scored[:, None], snr, 0)
    probed = np.take_along_axis(power, lists, axis=1)
    found, best = np.maximum.accumulate(probed, axis=1), power.max(axis=1, keepdims=True)
    scores |= _losses(best, found, scored)
    if snr is not None:
        improves = np.diff(found, axis=1, prepend=-1) > 0
        place = np.maximum.accumulate(improves * np.arange(lists.shape[1]), axis=1)
        selected = np.take_along_axis(lists, place, axis=1)
        scores |= {"rate": rate(np.take_along_axis(snr, selected, axis=1)), "best_rate": rate(snr.max(axis=1))}
        found, best = np.maximum.accumulate(np.take_along_axis(snr, lists, 1), axis=1), snr.max(axis=1, keepdims=True)
        scores |= zip(NOISE_FREE_LOSSES, (best > found, best > 2 * found), strict=True)
    return scores


def choice_scores(
    probed: IntArray, chosen: IntArray, beams: IntArray, power: FloatArray, snr: FloatArray | None, scored: BoolArray
) -> Arrays:
    """As `list_scores`, where the pair `chosen` after each probe need not be the strongest, nor among the `probed`.

    A probe that cannot serve a user, such as one of a wide beam, is -1.
    """
    found, best = np.take_along_axis(power, chosen, axis=1), np.take_along_axis(power, beams[:, None], axis=1)
    # As in a list, a pair that ties with the best one counts once that has been probed.
    is_tied = np.logical_or.accumulate(probed == beams[:, None], axis=1) & (found >= best)
    scores = {"top_k_accuracy": (chosen == beams[:, None]) | is_tied}
    if not scored.any():
        return scores
    kept = scored[:, None]
    scores |= _losses(np.where(kept, power.max(axis=1, keepdims=True), 0), np.where(kept, found, 0), scored)
    if snr is not None:
        snr = np.where(kept, snr, 0)
        served, best = np.take_along_axis(snr, chosen, axis=1), snr.max(axis=1, keepdims=True)
        scores |= {"rate": rate(served), "best_rate": rate(best[:, 0])}
        seen = np.maximum.accumulate(np.where(probed < 0, 0, np.take_along_axis(snr, probed, axis=1)), axis=1)
        found = np.maximum(seen, served)
        scores |= zip(NOISE_FREE_LOSSES, (best > found, best > 2 * found), strict=True)
    return scores


def _losses(best: FloatArray, found: FloatArray, scored: BoolArray) -> Arrays:
    gap = gap_db(best, found)
    return {
        "power_loss_0db": best > found,
        "power_loss_3db": best > 2 * found,
        "within_1db": (gap <= 1 + _ROUNDING_DB) & scored[:, None],
        "gap_db": gap,
    }


def mean_curves(scores: Arrays, scored: BoolArray | None) -> dict[str, FloatArray]:
    """The curves of the users' `list_scores`."""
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


def limits_of(key: str) -> Limits:
    """The values that a curve or a scalar of ours can take, under any prefix and at any list length."""
    for words, limits in (
        ((*SHARES, "accuracy", "rate_normalized"), (0, 1)),
        (("gap_db",), (0, LARGEST_GAP_DB)),
        (("list_length", "beams_for", "rank", "rounds", "mean_probes", "probes_for"), (1, np.inf)),
        (("rate", "regret", "probes", "seconds", "num_train", "bin_size"), (0, np.inf)),
    ):
        if any(word in key for word in words):
            return limits
    return UNBOUNDED


def gap_db(best: FloatArray, found: FloatArray) -> FloatArray:
    """How far the power `found` lies below the `best`."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(best > found, np.minimum(10 * np.log10(best / found, dtype=np.float64), LARGEST_GAP_DB), 0)


def beams_for_rate(rate_normalized: FloatArray, share: float = 0.9) -> int | None:
    """The shortest list that reaches `share` of the best rate, if one on the curve does."""
    reached = np.flatnonzero(rate_normalized >= share)
    return int(reached[0]) + 1 if len(reached) else None


def curve_scalars(curves: dict[str, FloatArray], lengths: tuple[int, ...] = SCALAR_LENGTHS) -> dict[str, float]:
    """The curves' values at the list lengths that the UI sorts by."""
    scalars = {
        f"{name}_at_{n}": float(curve[n - 1]) for name, curve in curves.items() for n in lengths if n <= len(curve)
    }
    if needed := beams_for_rate(curves.get("rate_normalized", np.empty(0))):
        scalars["beams_for_90pct_rate"] = needed
    return scalars


def check_lists(lists: Any, users: int, num_pairs: int | None) -> IntArray:
    """Refuse what would score without being a beam list, such as probabilities or negative indices."""
    values = as_numpy(lists)
    values = values if values.dtype.kind in "iu" else as_real(values, "The beam lists")
    if values.ndim != 2 or len(values) != users or not values.size:
        raise PropabsError(f"The beam lists must have shape ({users}, list length), not {values.shape}.")
    if not (values.min() >= 0 and values.max() < (num_pairs or np.inf) and (values % 1 == 0).all()):
        top = f" to {num_pairs - 1}" if num_pairs else ""
        raise PropabsError(f"The beam lists must hold pair indices, whole numbers from 0{top}, best first.")
    return values.astype(np.int64, copy=False)
