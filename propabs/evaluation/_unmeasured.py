"""What data with unmeasured powers (NaN) can score.

A list's loss is unknown if it holds an unmeasured pair. Leaving out the users to whom that happens would flatter a
selector, so users are left out by their data alone, whatever their lists, and only if they are few.
"""

import numpy as np

from propabs._types import BoolArray, FloatArray

MOST_LEFT_OUT = 0.05  # leaving out a share s of the users moves any share of users by at most s
_LEFT_OUT = "The metrics of power (power loss, within 1 dB, gap, rate) are left out"


def complete_rows(power: FloatArray, snr: FloatArray | None = None) -> BoolArray:
    """The rows in which every pair was measured."""
    return ~np.isnan(power.max(axis=1) + (0 if snr is None else snr.max(axis=1)))


def scored_rows(power: FloatArray | None, snr: FloatArray | None = None) -> BoolArray | None:
    """The rows that the metrics of power are taken over, or None if the data does not support those metrics."""
    if power is None:
        return None
    complete = complete_rows(power, snr)
    return complete if (~complete).sum() <= MOST_LEFT_OUT * len(complete) else None


def unmeasured_notes(power: FloatArray | None, snr: FloatArray | None = None) -> tuple[str, ...]:
    if power is None:
        return (f"The data holds each user's best beam alone. {_LEFT_OUT}.",)
    if (complete := complete_rows(power, snr)).all():
        return ()
    found = f"{(~complete).sum():,} of {len(complete):,} rows ({(~complete).mean():.1%}) have unmeasured pairs"
    if scored_rows(power, snr) is None:
        return (
            f"{found}, so the power that a list loses is unknown. {_LEFT_OUT}; accuracy is against the best "
            "measured pair.",
        )
    return (
        f"{found}. The metrics of power leave those rows out, which moves a share of users by at most their share "
        "of the test users.",
    )


def weakest_in_gaps(power: FloatArray) -> FloatArray:
    """With each unmeasured power at the weakest of its own row, as `calibrate_search` reads it."""
    return np.where(np.isnan(power), np.nan_to_num(np.fmin.reduce(power, axis=1, keepdims=True)), power)
