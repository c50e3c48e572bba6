"""Fitting and updating what poses teach, and the check that they teach anything."""

import warnings
from dataclasses import replace

import numpy as np

from propabs._errors import PropabsError
from propabs._pose import rotations
from propabs._records import Beams
from propabs._types import FloatArray
from propabs.models._ranking import chunks
from propabs.models._smooth import constants
from propabs.models._smooth.pose.handsets import Antenna, Handsets, gains_of
from propabs.models._smooth.pose.pattern import learned_gains
from propabs.models._smooth.pose.waves import Heard, read_waves
from propabs.models._smooth.validation import calibration


def handsets_worth_using(heard: Heard, masts: FloatArray | None, beams: Beams) -> Handsets | None:
    """None where the pose says nothing about the beams, and no pattern insists that it must."""
    if beams.rx_pattern is None and np.ptp(rotations(heard.orientation_deg), axis=0).max() < 1e-3:
        return None
    handsets, lead = fit_handsets(heard, masts, beams)
    if lead > -constants.MISLEADING:
        return handsets
    outcome = "The pose is not used." if beams.rx_pattern is None else "Check rx_pattern's order and angles too."
    warnings.warn(
        "The sweeps are better explained without orientation_deg. It must be the handset's yaw (counterclockwise "
        f"from +x), pitch and roll in degrees. {outcome}",
        stacklevel=6,
    )
    return None if beams.rx_pattern is None else handsets


def fit_handsets(heard: Heard, masts: FloatArray | None, beams: Beams) -> tuple[Handsets, float]:
    """Also returns by how many standard errors the pose helps, on samples that are left out in turn."""
    heard = heard[-constants.MOST_HEARD :]
    gains = learned_gains(heard, masts, beams) if beams.rx_pattern is None else gains_of(beams.rx_pattern)
    handsets = Handsets(beams, masts, gains, heard, read_waves(heard, gains, masts, beams))
    if len(heard) < 2 * constants.FOLDS:
        return handsets, 0.0
    rows = np.linspace(0, len(heard) - 1, min(len(heard), constants.POSE_CHECKS)).astype(int)
    antenna, held, turned, unturned = Antenna.learned(gains), heard[rows], [], []
    for part in chunks(len(rows), beams.pairs + 2 * constants.NEIGHBOURS * constants.WAVES * beams.rx):
        turned.append(handsets.cases(antenna, held.positions[part], held.orientation_deg[part], rows[part]).scores())
        unturned.append(handsets.unturned(held.positions[part], rows[part]).scores())
    scores = np.vstack(turned)
    temper, spread = calibration(scores, held.tx[:, 0] * beams.rx + held.profile[:, 0].argmax(axis=1), most=12)
    lead = _served(held, scores) - _served(held, np.vstack(unturned))
    return replace(handsets, temper=temper, spread=spread), lead.mean() / (lead.std() + 1e-9) * np.sqrt(len(lead))


def _served(held: Heard, scores: FloatArray) -> FloatArray:
    """The label of each user's first choice."""
    tx, rx = np.divmod(scores.argmax(axis=1), held.profile.shape[2])
    return (held.profile[np.arange(len(held)), :, rx] * (held.tx == tx[:, None])).max(axis=1) ** constants.SOFTNESS


def updated(handsets: Handsets, heard: Heard, beams: Beams, keep: float) -> Handsets:
    """With further samples from a handset with these `beams`. While they are few, it is refitted as they double."""
    if not np.array_equal(beams.rx_pattern, handsets.beams.rx_pattern):  # type: ignore[arg-type]
        raise PropabsError("partial_fit needs the rx_pattern of the fit. Set that again first, or fit anew.")
    before, masts = len(handsets.heard), handsets.masts
    waves = read_waves(heard, handsets.gains, masts, beams) if len(heard) else handsets.waves[:0]
    handsets = handsets.with_more(heard, waves, keep)
    has_doubled = len(handsets.heard).bit_length() > before.bit_length() and before < constants.PATTERN_SAMPLES
    return fit_handsets(handsets.heard, masts, beams)[0] if has_doubled else handsets
