"""The metrics' names and ranges; `docs/metrics.md` defines each."""

import numpy as np

from propabs._types import FloatArray
from propabs.datasets import BeamDataset
from propabs.evaluation._unmeasured import scored_rows

Limits = tuple[float, float]

UNBOUNDED = (-np.inf, np.inf)
LARGEST_GAP_DB = 100.0  # a pair of zero power would make every mean infinite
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
    "power_coverage",
    "outage",
    "beam_switches",
    "cell_switches",
    *NOISE_FREE_LOSSES,
)


def supported_curves(dataset: BeamDataset) -> list[str]:
    """The curves over list length that an experiment on `dataset` yields."""
    if scored_rows(dataset.power, dataset.snr) is None:
        return ["top_k_accuracy"]
    simulated = ("rate", "rate_normalized", *NOISE_FREE_LOSSES, *NET_RATES)
    return [name for name in LIST_CURVES if name != "rounds" and (dataset.snr is not None or name not in simulated)]


def limits_of(key: str) -> Limits:
    """The values that a curve or a scalar of ours can take, under any prefix and at any list length."""
    for words, limits in (
        ((*SHARES, "accuracy", "rate_normalized"), (0, 1)),
        (("gap_db", "power_error_db"), (0, LARGEST_GAP_DB)),
        (("list_length", "beams_for", "rank", "rounds", "mean_probes", "probes_for", "recovery"), (1, np.inf)),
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
