"""What a fit consists of, and how one design is fitted."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from propabs._progress import progress
from propabs._records import Beams
from propabs._types import FloatArray
from propabs.models._smooth import constants
from propabs.models._smooth.equations import Model
from propabs.models._smooth.favour import Tally
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.labels import Labelling, Sweeps
from propabs.models._smooth.predictor import Predictor
from propabs.models._smooth.regions import Evidence, Regions, fit_regions
from propabs.models._smooth.trend import Trend


@dataclass(frozen=True)
class Settings:
    """The constructor's arguments, as a fit needs them. `mast` is (x, y, z) [m] of each station in turn."""

    beams: Beams
    mast: FloatArray | None
    starts: int
    max_rank: int
    samples_per_region: float | None
    line_of_sight: bool


@dataclass(frozen=True)
class Design:
    """What validation chooses. `temper` and `spread` turn scores into probabilities."""

    labelling: Labelling
    frame: Frame
    trend: Trend
    samples_per_region: float
    widening: float = 1.0
    temper: float = 1.0
    spread: float = 0.05

    def evidence(self, sweeps: Sweeps) -> Evidence:
        """A label near the trend is split between its offset and its own pair."""
        labels, columns = self.labelling.labels(sweeps), self.trend.columns(sweeps)
        own = labels * (columns != sweeps.pairs) * np.float32(constants.OWN_PAIR_SHARE)
        columns, labels = _interleaved(columns, sweeps.pairs), _interleaved(labels - own, own)
        return Evidence(self.frame.coordinates(sweeps.positions), columns, labels, self.labelling.trust(sweeps))


def _interleaved(one: Any, other: Any) -> Any:
    """The columns of both in turn, so that the strongest entries still lead."""
    return np.stack([one, other], axis=2).reshape(len(one), -1)


@dataclass(frozen=True)
class Fit:
    """All that has been learned. `starts` are mixtures from separate random starts; predictions pool them."""

    beams: Beams
    design: Design
    starts: list[Regions]
    tally: Tally

    def predictor(self, favoured: bool = True) -> Predictor:
        design, pooled = self.design, Regions.join(self.starts)
        overall = pooled.table.sum(axis=0) / float(pooled.mass.sum())
        background = (constants.BACKGROUND * overall + 1e-7).astype(np.float32)  # no pair is impossible
        favour = self.tally.favour(self.beams.rx) ** favoured
        gates = pooled.gates(design.frame, pooled.mass, design.widening)
        # A road's region spreads over many beams, so no pair settles it.
        served = 0.0 if design.trend.reach else constants.SERVED
        return Predictor(Model(design.frame, gates, design.trend, pooled.tables(), background, favour, served))

    def tallied(self, sweeps: Sweeps, keep: float) -> "Fit":
        """With these samples added to the share `keep` of a fan's tally."""
        if not self.design.trend.reach:
            return self
        scores, trust = self.predictor(favoured=False).scores(sweeps.positions), self.design.labelling.trust(sweeps)
        return replace(self, tally=self.tally.updated(scores, sweeps.pairs[:, 0], trust, keep))


def fit_design(design: Design, sweeps: Sweeps, settings: Settings, rng: np.random.Generator) -> Fit:
    """Each start has its own size of regions, so that the pool holds both detail and support."""
    beams, evidence, starts = settings.beams, design.evidence(sweeps), []
    sizes = design.samples_per_region * constants.SIZE_RANGE ** (
        (np.arange(settings.starts) + 0.5) / settings.starts - 0.5
    )
    is_long = len(sweeps) > 2 * constants.TUNING_SAMPLES
    with progress("Fitting starts", settings.starts) if is_long else nullcontext(lambda _: None) as show:
        for rank in np.clip(len(sweeps) / sizes, 1, min(settings.max_rank, len(sweeps))).astype(int).tolist():
            starts.append(fit_regions(evidence, design.frame, rank, beams.pairs + design.trend.width, rng))
            show(len(starts))
    fit = Fit(beams, design, starts, Tally(np.zeros(beams.tx), np.zeros(beams.tx)))
    return fit.tallied(sweeps[rng.permutation(len(sweeps))[: constants.TUNING_SAMPLES]], keep=0)
