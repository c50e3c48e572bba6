"""Incremental updates, whose cost depends on the batch and the rank alone."""

from dataclasses import replace

import numpy as np

from propabs._types import BoolArray, FloatArray
from propabs.models._smooth import constants
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.labels import Sweeps
from propabs.models._smooth.regions import Evidence, Regions
from propabs.models._smooth.training import Fit, Settings
from propabs.models._smooth.trend import Trend, fit_fan, fit_grid


def with_current_trend(fit: Fit, recent: Sweeps, settings: Settings) -> Fit:
    """Follow an array that has turned. The offsets from the trend do not change with it, so the tables stay."""
    design, old = fit.design, fit.design.trend
    if not old.width:
        return fit
    new = (fit_fan if old.reach else fit_grid)(recent, design.labelling, old.mast, settings.beams)
    if new is None:
        return fit
    new = new._replace(reach=old.reach, width=old.width)

    def explained(trend: Trend) -> float:
        return float(design.labelling.trust(recent) @ (trend.columns(recent)[:, 0] >= settings.beams.pairs))

    is_better = explained(new) > constants.BETTER_TREND * (explained(old) + explained_elsewhere(fit, recent))
    return replace(fit, design=replace(design, trend=new)) if is_better else fit


def explained_elsewhere(fit: Fit, recent: Sweeps) -> float:
    """The samples that follow the trend in areas without recent users. A trend from here alone would fail them."""
    frame, regions = fit.design.frame, fit.starts[0]
    points = frame.coordinates(recent.positions)
    away = regions[in_new_area(regions, points[frame.nearest(points, regions.centre, 1)[1][:, 0]], frame)]
    return float(np.minimum(away.table[:, fit.beams.pairs :].sum(axis=1), away.mass).sum())


def absorbed(fit: Fit, batch: Sweeps, recent: Sweeps, settings: Settings, keep: float, rng: np.random.Generator) -> Fit:
    """One EM step on `batch`, in which regions are born and merged. `recent` includes the batch."""
    design, frame, evidence, starts = fit.design, fit.design.frame, fit.design.evidence(batch), []
    radius = frame.nearest(frame.coordinates(recent.positions), evidence.points, int(design.samples_per_region) + 2)[0]
    for regions in fit.starts:
        limit = min(settings.max_rank, max(len(regions), constants.STREAM_RANK))
        by_chance = drawn_by_chance(len(batch), design.samples_per_region, rng)
        regions = with_births(regions, evidence, frame, by_chance, radius[:, -1]).updated(evidence, frame, keep)
        starts.append(merged(regions, frame, limit))
    return replace(fit, starts=starts).tallied(batch, keep)


def drawn_by_chance(count: int, samples_per_region: float, rng: np.random.Generator) -> BoolArray:
    """Samples that start a region, at the rate at which a batch fit seeds them."""
    return rng.random(count) < 1 / samples_per_region


def with_births(regions: Regions, evidence: Evidence, frame: Frame, born: BoolArray, radius: FloatArray) -> Regions:
    """New regions on the samples that are `born`."""
    spacing = frame.nearest(regions.centre, evidence.points, 2)[0]
    newborn = Regions.seeded(evidence[born], np.minimum(radius, spacing[:, -1])[born], regions.table.shape[1])
    return Regions.join([regions, newborn])


def merged(regions: Regions, frame: Frame, limit: int) -> Regions:
    """At most `limit` regions: the neighbours that lose least by it (Ward's cost) become one."""
    while len(regions) > limit:
        distance, index = frame.nearest(regions.centre, regions.centre, 2)
        partner = np.where(index[:, 0] == np.arange(len(regions)), index[:, 1], index[:, 0])
        cost = distance[:, 1] ** 2 / (1 / regions.mass + 1 / regions.mass[partner])
        excess, couples, taken = len(regions) - limit, list[list[int]](), set[int]()
        for one in np.argsort(cost, kind="stable")[: 2 * excess].tolist():
            if len(couples) < excess and not {one, partner[one]} & taken:
                taken |= {one, partner[one]}
                couples.append(sorted((one, partner[one]), key=regions.mass.__getitem__))
        lighter, heavier = (regions[rows] for rows in np.transpose(couples))
        regions = Regions.join([regions[np.setdiff1d(np.arange(len(regions)), couples)], _sum(heavier, lighter, frame)])
    return regions


def in_new_area(regions: Regions, points: FloatArray, frame: Frame) -> BoolArray:
    """Row by row, whether the point lies in another area than the region."""
    offset = frame.wrapped(points - regions.centre)
    return np.einsum("ni,nij,nj->n", offset, np.linalg.inv(regions.covariance()), offset) > constants.NEW_AREA**2


def _sum(one: Regions, other: Regions, frame: Frame) -> Regions:
    """Row by row, the region with the moments of both."""
    offset, pull = frame.wrapped(other.centre - one.centre), one.pull + other.pull
    between = (one.pull * other.pull / pull)[:, None, None] * offset[:, :, None] * offset[:, None, :]
    scatter = one.scatter + other.mass[:, None, None] * other.covariance() + between
    centre = one.centre + (other.pull / pull)[:, None] * offset
    return Regions(centre, one.prior_variance, one.mass + other.mass, pull, scatter, one.table + other.table)
