"""Fitting and updating what poses teach, and the check that they teach anything."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from propabs._errors import PropabsError
from propabs._pose import rotations
from propabs._records import Beams
from propabs._types import FloatArray, IntArray
from propabs.models._ranking import chunks
from propabs.models._smooth import constants
from propabs.models._smooth.labels import Sweeps
from propabs.models._smooth.pose.cases import Cases
from propabs.models._smooth.pose.handsets import Antenna, Handsets, gains_of
from propabs.models._smooth.pose.pattern import learned_gains
from propabs.models._smooth.pose.waves import Heard, read_waves
from propabs.models._smooth.training import Design, Settings, fit_design
from propabs.models._smooth.validation import calibration, units_of


def handsets_worth_using(heard: Heard, masts: FloatArray | None, beams: Beams) -> Handsets | None:
    """None where the pose says nothing about the beams, and no pattern insists that it must."""
    if beams.rx_pattern is None and np.ptp(rotations(heard.orientation_deg), axis=0).max() < 1e-3:
        return None
    handsets = fit_handsets(heard, masts, beams)
    if _lead_of_pose(handsets) > -constants.MISLEADING:
        return handsets
    outcome = "The pose is not used." if beams.rx_pattern is None else "Check rx_pattern's order and angles too."
    warnings.warn(
        "The sweeps are better explained without orientation_deg. It must be the handset's yaw (counterclockwise "
        f"from +x), pitch and roll in degrees. {outcome}",
        stacklevel=6,
    )
    return None if beams.rx_pattern is None else handsets


def fit_handsets(heard: Heard, masts: FloatArray | None, beams: Beams) -> Handsets:
    heard = heard[-constants.MOST_HEARD :]
    gains = learned_gains(heard, masts, beams) if beams.rx_pattern is None else gains_of(beams.rx_pattern)
    return Handsets(beams, masts, gains, heard, read_waves(heard, gains, masts, beams))


def calibrated(handsets: Handsets, design: Design, settings: Settings, rng: np.random.Generator) -> Handsets:
    """With the `temper` and `spread` that suit samples which neither the neighbours nor the regions hold."""
    heard = handsets.heard
    if len(heard) < 2 * constants.FOLDS:
        return handsets
    sweeps = Sweeps(heard.positions, heard.tx, heard.profile.max(axis=2), 1 / heard.noise, heard.weight, heard.groups)
    units = units_of(sweeps)
    fold_of, order = rng.permutation(units.max() + 1)[units] % constants.FOLDS, rng.permutation(len(heard))
    rows, scores = order[np.argsort(fold_of[order], kind="stable")][: constants.POSE_CHECKS], []
    for fold in np.unique(fold_of[rows]):
        rest = sweeps[order[fold_of[order] != fold][: constants.TUNING_SAMPLES]]
        regions = fit_design(design, rest, replace(settings, starts=2), rng).predictor()
        for part, cases in _left_out(handsets, rows[fold_of[rows] == fold]):
            scores.append(cases.scores(cases.of_regions(regions.scores(heard.positions[part]))))
    best = heard.tx[rows, 0] * handsets.beams.rx + heard.profile[rows, 0].argmax(axis=1)
    temper, spread = calibration(np.vstack(scores), best, most=12)
    return replace(handsets, temper=temper, spread=spread)


def _left_out(handsets: Handsets, rows: IntArray) -> Iterator[tuple[IntArray, Cases]]:
    heard, antenna, beams = handsets.heard, Antenna.learned(handsets.gains), handsets.beams
    for part in chunks(len(rows), beams.pairs + 2 * constants.NEIGHBOURS * constants.WAVES * beams.rx):
        own = rows[part]
        yield own, handsets.cases(antenna, heard.positions[own], heard.orientation_deg[own], left_out=own)


def _lead_of_pose(handsets: Handsets) -> float:
    """By how many standard errors turning the neighbours' waves beats taking their sweeps as they were."""
    heard, leads = handsets.heard, []
    if len(heard) < 2 * constants.FOLDS:
        return 0.0
    for rows, cases in _left_out(handsets, np.arange(0, len(heard), len(heard) // constants.POSE_CHECKS + 1)):
        unturned = handsets.unturned(heard.positions[rows], rows)
        leads.append(_served(heard[rows], cases.scores()) - _served(heard[rows], unturned.scores()))
    lead = np.concatenate(leads)
    return float(lead.mean() / (lead.std() + 1e-9) * np.sqrt(len(lead)))


def _served(held: Heard, scores: FloatArray) -> FloatArray:
    """The label of each user's first choice."""
    tx, rx = np.divmod(scores.argmax(axis=1), held.profile.shape[2])
    return (held.profile[np.arange(len(held)), :, rx] * (held.tx == tx[:, None])).max(axis=1) ** constants.SOFTNESS


def updated(
    handsets: Handsets,
    heard: Heard,
    beams: Beams,
    keep: float,
    design: Design,
    settings: Settings,
    rng: np.random.Generator,
) -> Handsets:
    """With further samples from a handset with these `beams`. While they are few, it is refitted as they double."""
    if not np.array_equal(beams.rx_pattern, handsets.beams.rx_pattern):  # type: ignore[arg-type]
        raise PropabsError("partial_fit needs the rx_pattern of the fit. Set that again first, or fit anew.")
    before, masts = len(handsets.heard), handsets.masts
    waves = read_waves(heard, handsets.gains, masts, beams) if len(heard) else handsets.waves[:0]
    handsets = handsets.with_more(heard, waves, keep)
    has_doubled = len(handsets.heard).bit_length() > before.bit_length() and before < constants.PATTERN_SAMPLES
    return calibrated(fit_handsets(handsets.heard, masts, beams), design, settings, rng) if has_doubled else handsets
