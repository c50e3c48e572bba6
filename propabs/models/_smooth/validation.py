"""The choice of a design, on samples that are held out of the training data: whole drives, where there are any."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants
from propabs.models._smooth.equations import probabilities
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.labels import Labelling, Sweeps
from propabs.models._smooth.training import Design, Fit, Settings, fit_design
from propabs.models._smooth.trend import Trend, fit_fan, fit_grid


class _Trial(NamedTuple):
    """A design with its scores for the held-out samples, and their merits summed for each user or drive."""

    design: Design
    scores: FloatArray
    merits: FloatArray

    def unless_beaten_by(self, rival: "_Trial") -> "_Trial":
        """A rival must win clearly, or the choice would add more noise than it removes."""
        lead = rival.merits - self.merits
        return rival if lead.mean() > constants.BURDEN * lead.std() / np.sqrt(len(lead)) else self


def train(sweeps: Sweeps, settings: Settings, rng: np.random.Generator, is_road: bool = False) -> Fit:
    """Choose a design, and fit it on all samples. Where it is known that the site `is_road`, no other is tried."""
    sample = sweeps[rng.permutation(len(sweeps))[: constants.TUNING_SAMPLES]]
    design = for_area(sample, settings, len(sweeps))
    if len(sample) >= 2 * constants.FOLDS:
        folds = _Folds(sample, settings, rng)
        designs = along_road(design, sample, settings), design, without_trend(design, settings)
        tried = [each for each in designs if each][: 1 if is_road else None]
        best = reduce(_Trial.unless_beaten_by, map(folds.trial, tried))
        if taller := with_height(best.design, sample):
            best = max(best, folds.trial(taller), key=lambda trial: trial.merits.sum())
        temper, spread = calibration(best.scores, folds.held_out.pairs[:, 0])
        design = replace(best.design, temper=temper, spread=spread)
    elif len(sample) >= constants.FEWEST_FOR_FAN and settings.beams.rx == 1:
        # Too few to validate, and they fit almost any fan. It is believed for the one-sided sweeps of a drive test.
        design = along_road(design, sample, settings) or design
    return fit_design(design, sweeps, settings, rng)


def for_area(sample: Sweeps, settings: Settings, count: int) -> Design:
    """Small regions and, given the mast, its view and its line of sight."""
    labelling, mast, trend = Labelling.of(sample), settings.mast, Trend.none(settings.beams)
    frame = Frame.for_masts(mast, sample.positions)
    if mast is not None and settings.line_of_sight and len(sample) >= 2 * constants.FOLDS:
        trend = fit_grid(sample, labelling, mast, settings.beams)
    size = settings.samples_per_region or float(np.clip(np.sqrt(count) / 7, *constants.SAMPLES_PER_REGION))
    return Design(labelling, frame, trend, size, min(constants.WIDENINGS))


def along_road(design: Design, sample: Sweeps, settings: Settings) -> Design | None:
    """Long, wide regions that hold offsets from a fan."""
    is_one_station = settings.mast is None or len(settings.mast) == 3
    if not is_one_station or not (fan := fit_fan(sample, design.labelling, settings.mast, settings.beams)):
        return None
    size = settings.samples_per_region or constants.SAMPLES_PER_ROAD_REGION
    return Design(design.labelling, Frame.along_road(sample.positions), fan, size, max(constants.WIDENINGS))


def without_trend(design: Design, settings: Settings) -> Design | None:
    """For beams that are no DFT grid: where they overlap, a trend that is nearly right outvotes the best beam."""
    return replace(design, trend=Trend.none(settings.beams)) if design.trend.width else None


def with_height(design: Design, sample: Sweeps) -> Design | None:
    return replace(design, frame=design.frame.with_height(sample.positions)) if np.ptp(sample.positions[:, 2]) else None


def units_of(sample: Sweeps) -> IntArray:
    """What is held out whole, numbered from 0: drives or, with too few of them, rows."""
    drives, units = np.unique(sample.groups, return_inverse=True)
    return units if len(drives) >= constants.FOLDS else np.arange(len(sample))


class _Folds:
    """Cross-validation on `sample`, which is in random order. Two starts in each fold keep it cheap."""

    def __init__(self, sample: Sweeps, settings: Settings, rng: np.random.Generator) -> None:
        units = units_of(sample)
        fold_of = rng.permutation(units.max() + 1)[units] % constants.FOLDS
        needed = -(-constants.VALIDATED * constants.FOLDS // (units.max() + 1))
        folds = range(min(constants.FOLDS, needed))
        tests = [np.flatnonzero(fold_of == fold)[: 2 * constants.VALIDATED] for fold in folds]
        self._parts = [(sample[fold_of != fold], sample[tests[fold]].positions) for fold in folds]
        self._settings, self._rng = replace(settings, starts=min(settings.starts, 2)), rng
        self.held_out = sample[np.concatenate(tests)]
        self._units = np.unique(units[np.concatenate(tests)], return_inverse=True)[1]

    def trial(self, design: Design) -> _Trial:
        """At the design's own widening, unless another beats it."""
        fits = [(fit_design(design, train, self._settings, self._rng), test) for train, test in self._parts]

        def widened(widening: float) -> _Trial:
            own = replace(design, widening=widening)
            scores = np.vstack([replace(fit, design=own).predictor().scores(test) for fit, test in fits])
            return _Trial(own, scores, self._merits(scores, design.labelling))

        nearest_first = sorted(constants.WIDENINGS, key=lambda widening: abs(widening - design.widening))
        return reduce(_Trial.unless_beaten_by, map(widened, nearest_first))

    def _merits(self, scores: FloatArray, labelling: Labelling) -> FloatArray:
        """The spherical score of the best pairs: a proper rule that, unlike the logarithm, minds the list's head."""
        chances = scores**constants.CHANCE_EXPONENT
        of_best = chances[np.arange(len(scores)), self.held_out.pairs[:, 0]]
        merits = labelling.trust(self.held_out) * of_best / np.linalg.norm(chances, axis=1)
        return np.bincount(self._units, merits).astype(float)


def calibration(scores: FloatArray, best: IntArray, most: float = 3.5) -> tuple[float, float]:
    """The `temper`, up to `most`, and the `spread` under which the held-out best pairs are likeliest."""
    spreads, fits = np.geomspace(1 / (len(best) + 1), 0.9, 16), []
    for temper in np.geomspace(0.7, most, 12).tolist():
        chance = probabilities(scores, temper, 0)[np.arange(len(best)), best]
        likelihood = np.log(np.outer(chance, 1 - spreads) + spreads / scores.shape[1]).sum(axis=0)
        fits.append((likelihood.max(), temper, float(spreads[likelihood.argmax()])))
    return max(fits)[1:]
