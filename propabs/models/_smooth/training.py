"""A batch fit: read the sweeps, choose the frame, learn the line of sight, validate, and fit the mixtures."""

import itertools
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from propabs._progress import progress
from propabs._types import FloatArray
from propabs.models._ranking import chunks
from propabs.models._smooth.evidence import Reading, Sweeps
from propabs.models._smooth.frame import Frame, choose_frame
from propabs.models._smooth.mixture import Evidence, Mixture, fit_mixture
from propabs.models._smooth.predictor import Blend, Predictor, calibrated
from propabs.models._smooth.sight import Sight, directions_from, learn_sight
from propabs.models._smooth.slide import Slide, learn_slide, road_frame
from propabs.models._smooth.sliding import SlidingPredictor

_TUNING_SAMPLES = 10_000
_VALIDATED_SAMPLES = 600
_FOLDS = 5
_LIKENESS = (0.5, 0.85)  # between these cosines, a sweep goes from unexplained to explained by the line of sight
_COARSE = 2.5  # how many times more samples a coarse component starts with than a fine one
_SHARPENING_STEPS = 6
_WIDTHS = (1.0, 3.0, 9.0)
_SLIDING_WIDTH = 32.0  # not validated: held-out rows share their drive's GPS error, and would ask for less
_TILTS = (0.0, 0.1, 0.25)


@dataclass(frozen=True)
class Plan:
    """The constructor's settings, as the fit needs them."""

    num_beams: tuple[int, int]
    station: FloatArray | None
    starts: int
    max_rank: int
    samples_per_component: float | None
    line_of_sight: bool

    @property
    def num_pairs(self) -> int:
        return self.num_beams[0] * self.num_beams[1]


@dataclass
class State:
    """All that has been learned. `members` are the mixtures of the separate starts; predictions pool them."""

    reading: Reading
    frame: Frame
    sight: Sight | None
    samples_per_component: float
    blend: Blend
    members: list[Mixture]
    slide: Slide | None = None

    def table_width(self, plan: Plan) -> int:
        return plan.num_pairs * (2 if self.slide else 1)

    def evidence(self, sweeps: Sweeps, plan: Plan) -> Evidence:
        labels, in_sight = self.reading.labels(sweeps), np.zeros(len(sweeps))
        if self.sight is not None and plan.station is not None:
            for rows in chunks(len(sweeps), labels.shape[1]):
                directions = directions_from(plan.station, sweeps.positions[rows])
                likeness = self.sight.likeness(directions, sweeps.pairs[rows], labels[rows], self.reading.sharpness)
                in_sight[rows] = np.interp(likeness, _LIKENESS, (0, 1))
        points = self.frame.coordinates(sweeps.positions)
        pairs, labels = self.slide.relative(sweeps, labels, plan.num_beams[1]) if self.slide else (sweeps.pairs, labels)
        return Evidence(points, pairs, labels, self.reading.trust(sweeps), in_sight)

    def predictor(self, plan: Plan) -> Predictor:
        pooled = Mixture.join(self.members)
        if self.slide:
            return SlidingPredictor(pooled, self.frame, self.slide, self.blend)
        return Predictor(pooled, self.frame, self.sight, plan.station, self.reading.sharpness, self.blend)

    def fitted(self, evidence: Evidence, plan: Plan, starts: int, rng: np.random.Generator) -> "State":
        rank = int(np.clip(len(evidence.trust) / self.samples_per_component, 1, plan.max_rank))
        return replace(
            self, members=[fit_mixture(evidence, self.frame, rank, self.table_width(plan), rng) for _ in range(starts)]
        )


def train(sweeps: Sweeps, plan: Plan, rng: np.random.Generator) -> State:
    sample = sweeps[rng.permutation(len(sweeps))[:_TUNING_SAMPLES]]
    reading = Reading.of(sample)
    fine = plan.samples_per_component or float(np.clip(np.sqrt(len(sweeps)) / 8, 2, 5))
    state = State(reading, choose_frame(sample, reading, plan.station), None, fine, Blend(), [])
    if plan.station is not None and plan.line_of_sight:
        state.sight = learn_sight(sample, reading, plan.station, plan.num_beams)
    if len(sample) >= 2 * _FOLDS:
        state = _validated(state, sample, plan, rng)
    evidence = state.evidence(sweeps, plan)
    long, members = len(sweeps) > 2 * _TUNING_SAMPLES, []
    with progress("Fitting starts", plan.starts) if long else nullcontext(lambda _: None) as show:
        for start in range(plan.starts):
            members += state.fitted(evidence, plan, 1, rng).members
            show(start + 1)
    state = replace(state, members=members)
    if state.slide:
        predictor = SlidingPredictor(Mixture.join(members), state.frame, state.slide, state.blend)
        slide = predictor.refitted_slide(sample.positions, sample.pairs[:, 0], reading.trust(sample))
        return replace(state, slide=slide)
    has_sharp_borders = state.samples_per_component == fine
    if has_sharp_borders and len(sweeps) <= 10 * _TUNING_SAMPLES:
        for member, _ in itertools.product(state.members, range(_SHARPENING_STEPS)):
            member.sharpen(evidence, state.frame)
    return state


class _Folds:
    """A state's mixtures, fitted without each of a few folds of `sweeps`, which are in random order."""

    def __init__(self, state: State, sweeps: Sweeps, plan: Plan, rng: np.random.Generator) -> None:
        evidence, fold_of = state.evidence(sweeps, plan), np.arange(len(sweeps)) % _FOLDS
        folds = range(min(_FOLDS, -(-_VALIDATED_SAMPLES * _FOLDS // len(sweeps))))
        rows = [np.flatnonzero(fold_of == fold)[: 2 * _VALIDATED_SAMPLES] for fold in folds]
        self.state, self.held_out, self._plan = state, evidence[np.concatenate(rows)], plan
        self._best, self._fits = sweeps.pairs[np.concatenate(rows), 0], []
        for fold in folds:
            if state.slide:  # it has a parameter for each beam, so it must not see the fold either
                slide = learn_slide(sweeps[fold_of != fold], state.reading, plan.station, plan.num_beams)
                evidence = (state := replace(state, slide=slide or state.slide)).evidence(sweeps, plan)
            self._fits.append(state.fitted(evidence[fold_of != fold], plan, min(plan.starts, 2), rng))
        self._positions = [sweeps.positions[part] for part in rows]

    def scores(self, blend: Blend) -> FloatArray:
        fits = zip(self._fits, self._positions, strict=True)
        return np.vstack([replace(fit, blend=blend).predictor(self._plan).scores(positions) for fit, positions in fits])

    def agreement(self, blend: Blend) -> FloatArray:
        """Each held-out sample's spherical score: a proper rule that, unlike the log, minds the head of the list."""
        scores = self.scores(blend)
        shares = np.take_along_axis(scores, self.held_out.pairs, axis=1) / np.linalg.norm(scores, axis=1, keepdims=True)
        return self.held_out.trust * (shares * self.held_out.labels).sum(axis=1)

    def best(self, blends: list[Blend]) -> Blend:
        return max(blends, key=lambda blend: self.agreement(blend).sum())

    def calibrated(self, blend: Blend) -> tuple[float, State]:
        """The highest log-likelihood of the best pairs over `temper` and `spread`, and the state that has it."""
        scores, count = self.scores(blend), len(self._best)
        spreads, fits = np.geomspace(1 / (count + 1), 0.9, 16), []
        for temper in np.geomspace(0.7, 3.5, 12).tolist():
            chance = calibrated(scores, temper, 0)[np.arange(count), self._best]
            likelihood = np.log(np.outer(chance, 1 - spreads) + spreads / scores.shape[1]).sum(axis=0)
            fits.append((likelihood.max(), temper, float(spreads[likelihood.argmax()])))
        best, temper, spread = max(fits)
        return best, replace(self.state, blend=replace(blend, temper=temper, spread=spread))


def _validated(state: State, sweeps: Sweeps, plan: Plan, rng: np.random.Generator) -> State:
    """The state with the size, the blend and the calibration that held-out training samples support."""
    folds, blend = _Folds(state, sweeps, plan, rng), Blend()
    if state.sight is not None:
        blend = folds.best([Blend(sight=sight, tilt=tilt) for sight in (0.0, 1.0) for tilt in _TILTS])
    if plan.samples_per_component is None:
        coarse = replace(
            state, frame=state.frame.radially_wider(), samples_per_component=_COARSE * state.samples_per_component
        )
        rival = _Folds(coarse, sweeps, plan, rng)
        lead = folds.agreement(blend) - rival.agreement(blend)
        # Fine components can also learn one drive's GPS error, so they must win by a standard error. A small
        # dataset has no samples to spare for coarse ones, and there the burden is on those.
        burden = 1 if len(sweeps) >= _VALIDATED_SAMPLES else -1
        if lead.mean() < burden * lead.std() / np.sqrt(len(lead)):
            folds = rival
    finalists = [folds.calibrated(folds.best([replace(blend, width=width) for width in _WIDTHS]))]
    if slide := learn_slide(sweeps, state.reading, plan.station, plan.num_beams):
        size = plan.samples_per_component or _COARSE * state.samples_per_component
        sliding = State(state.reading, road_frame(sweeps.positions), None, size, Blend(), [], slide)
        finalists.append(_Folds(sliding, sweeps, plan, rng).calibrated(Blend(width=_SLIDING_WIDTH)))
    return max(finalists, key=lambda finalist: finalist[0])[1]
