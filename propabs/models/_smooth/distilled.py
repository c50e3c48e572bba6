"""SmoothProPABS as the C library takes it. docs/base-station.md says what this simpler form leaves out."""

# ruff: noqa: SLF001

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from propabs._errors import PropabsError
from propabs._pose import pattern_gains
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models import _c_format as c
from propabs.models._c_format import Distilled
from propabs.models._smooth import constants
from propabs.models._smooth.equations import Gates, Model
from propabs.models._smooth.estimator import SmoothProPABS
from propabs.models._smooth.pose.handsets import Handsets
from propabs.models._smooth.pose.waves import around, unit
from propabs.models._smooth.probes.index import SweepIndex
from propabs.models._smooth.probes.kernel import place
from propabs.models._smooth.probes.rehearsal import as_trained
from propabs.models._smooth.probes.rendering import Rendered, peaks_and_side_lobes

_IN_TOWNS, _BLOCKED = (
    48,
    16,
)  # neighbours, and those of them that are also blocked: twice as many gain 0.001 of the rate
_KEPT_LABEL = 0.03  # of a region's largest; the smaller ones are most of its table, and hardly change a list


def distilled_smooth(model: SmoothProPABS) -> Distilled:
    if model._released:
        raise PropabsError("This model file is of version 1, whose method the C library lacks. Fit the model again.")
    belief, design, handsets = model._belief, model._learned.design, model._handsets
    form = _regions(model._learned.predictor().model)
    calibrated = handsets or design
    form.numbers |= {"temper": calibrated.temper, "spread": calibrated.spread, "height": model._user_height}
    if handsets:
        form |= _handsets(handsets, model.beams_.rx_pattern)
    if not belief.can_read:
        return form
    prober, source = belief.prober, belief.prober.source
    form |= Distilled() if isinstance(source, Rendered) else _sweeps(source, belief.power.direct_db)
    form.numbers |= {"reads": 1, "lowest_db": source.lowest_db, "unexplained": prober.unexplained}
    form.numbers |= {"vote_temper": prober._temper, "vote_spread": prober._spread, "widening": belief.power.widening}
    form.numbers |= {"prior_pull": source.rules.prior_pull, "unseen": source.rules.unseen} | prober.scatter._asdict()
    return form


def held_out_of(model: SmoothProPABS) -> tuple[Users, FloatArray] | None:
    """The users and the powers that its promises were calibrated on, if it has kept them."""
    if model._held_out is None:
        return None
    sweeps, pose = model._held_out
    return Users(sweeps.positions, sweeps.groups if sweeps.groups.max(initial=-1) >= 0 else None, pose), sweeps.power()


def sweeps_of(model: SmoothProPABS) -> tuple[Users, FloatArray] | None:
    """Its training users with their powers, in groups that are to be held out together. Unkept powers are NaN."""
    if not model._belief.can_read:
        return None
    source = as_trained(model._belief.prober.source)
    users, power = source.as_users(rows := np.arange(len(source))[-constants.STREAM_SWEEPS :])
    return replace(users, groups=source.units[rows]), power


def _regions(model: Model) -> Distilled:
    frame, gates, trend = model.frame, model.gates, model.trend
    c.check_limit(len(gates.peak), 6144, "components", "Lower starts or max_rank")
    c.check_limit(len(model.background), 6144, "pairs and offsets", "Fit it with line_of_sight=false")
    c.check_limit(trend.stations, 64, "cells", "Fit it without bs_position")
    order, blocks = _blocks(gates)
    tables, label_unit = model.tables[order], float(model.tables.max()) / 65535 + 1e-30
    region, column = np.nonzero(tables > _KEPT_LABEL * tables.max(axis=1, keepdims=True))
    entries = np.rec.fromarrays([column, np.rint(tables[region, column] / label_unit)], c.ENTRY)
    stations = np.zeros(trend.stations if trend.width else 0, c.STATION)
    if trend.reach:
        stations["slopes"][0, 0, :2], stations["sizes"] = trend.slopes[0], [*trend.sizes, 1, 1]
    elif trend.width:
        stations["slopes"], stations["sizes"] = trend.slopes.reshape(-1, 4, 4), trend.sizes.reshape(-1, 4)
    stations["mast"] = trend.mast.reshape(-1, 3)[: len(stations)]
    numbers = frame._asdict() | {"heading": trend.heading, "reach": trend.reach, "width": trend.width}
    numbers |= {"regions": len(blocks) * c.LANES, "entries": len(entries), "stations": len(stations)}
    arrays = {"gates": blocks, "entries": entries, "stations": stations, "background": model.background}
    arrays |= {"starts": region.searchsorted(np.arange(numbers["regions"] + 1)), "favour": model.favour}
    return Distilled(numbers | {"label_unit": label_unit, "served": model.served}, arrays)


def _blocks(gates: Gates) -> tuple[IntArray, np.ndarray]:
    """The regions' order, in which near ones share a block; and the blocks."""

    def grouped(own: IntArray) -> IntArray:
        if len(own) <= c.LANES:
            return own
        own = own[np.argsort(gates.centre[np.ptp(gates.centre[:2, own], axis=1).argmax(), own], kind="stable")]
        half = -(-len(own) // (2 * c.LANES)) * c.LANES
        return np.append(grouped(own[:half]), grouped(own[half:]))

    order = grouped(np.arange(len(gates.peak)))
    padded = np.pad(order, (0, -len(order) % c.LANES), "edge").reshape(-1, c.LANES)
    blocks, on_plan = np.zeros(len(padded), c.GATES), gates.centre[:2].T[padded]
    blocks["centre"] = gates.centre[:, padded].transpose(1, 0, 2)
    blocks["whitening"] = gates.whitening[np.tril_indices(3)][:, padded].transpose(1, 0, 2)
    blocks["peak"] = np.pad(gates.peak[order], (0, padded.size - len(order))).reshape(padded.shape)
    blocks["middle"] = middle = (on_plan.min(axis=1) + on_plan.max(axis=1)) / 2
    blocks["radius"] = np.linalg.norm(on_plan - middle[:, None], axis=2).max(axis=1)
    gentlest = np.linalg.svd(gates.whitening[:2, :2].transpose(2, 0, 1).astype(float), compute_uv=False)[:, -1]
    blocks["reach"] = (gates.peak / gentlest**2)[padded].max(axis=1)
    return order, blocks


def _tree(places: FloatArray) -> tuple[IntArray, IntArray]:
    """The order in which each range of places is split at its middle one, and the axis of each split."""
    order, axes, ranges = np.arange(len(places)), np.zeros(len(places), np.int64), [(0, len(places))]
    while ranges:
        low, high = ranges.pop()
        if high - low > 1:
            middle, own = (low + high) // 2, order[low:high]
            axes[middle] = np.ptp(places[own], axis=0).argmax()
            order[low:high] = own[np.argsort(places[own, axes[middle]], kind="stable")]
            ranges += [(low, middle), (middle + 1, high)]
    return order, axes


def _sites(
    positions: FloatArray, weight: FloatArray, mast: FloatArray, stretch: FloatArray, count: int, softened_by: int
) -> tuple[IntArray, Distilled]:
    """The sweeps in the order of a k-d tree, each with its nearest. A `mast` that is not empty gives its view."""
    view = np.append(mast[:2], 0) if len(mast) else np.median(positions, axis=0)
    places = place(positions - view, 0 * mast, stretch, constants.NEAR_FIELD_M).T
    (order, axes), count = _tree(places), min(count, len(places))
    distance, neighbours = KDTree(places[order]).query(places[order], range(1, count + 1))
    sites = np.zeros(len(order), c.SITE)
    sites["place"], sites["weight"], sites["axis"] = places[order], weight[order], axes
    sites["softening"] = distance[:, min(softened_by, count // 4)]
    numbers = {"sites": len(sites), "neighbours": count, "from_mast": len(mast) > 0, "view": view, "stretch": stretch}
    return order, Distilled(numbers, {"sites": sites, "neighbours": neighbours})


def _sweeps(index: SweepIndex, direct_db: FloatArray | None) -> Distilled:
    tables, road, sweeps = index.tables, index.road, len(index)
    count = constants.LOOKALIKES if road else _IN_TOWNS
    order, form = _sites(
        index.positions, index.weight, tables.mast, tables.stretch, count, constants.SOFTENING_NEIGHBOUR
    )
    has_blocked = len(tables.levels) > sweeps
    rows = np.append(order, order + sweeps) if has_blocked else order
    levels, pairs, strongest = tables.levels[rows], tables.pairs[rows], tables.strongest[rows]
    signal = 10 ** (np.minimum(tables.peak[rows] - strongest[:, 0], 0) / 10)
    form.numbers |= {"softening": 1.0, "blocked": min(_BLOCKED, sweeps) * has_blocked}
    if direct_db is not None:
        form.numbers["has_direct"], form.arrays["sites"]["signal_db"] = 1, direct_db[order]
    if road:
        kept = np.arange(0, len(tables.directions), -(-len(tables.directions) // c.MAX_DIRECTIONS))
        sites, peak, (step, fan_step) = form.arrays["sites"], 10 ** (tables.peak.max() / 10), index.steps
        is_step = (index.before != np.arange(sweeps)) & (np.abs(step - fan_step) < constants.FAN_SLACK)
        own = {"signal_db": tables.peak, "residual": road.residual, "inlier": road.inlier, "fan_step": fan_step}
        own["direction"] = np.interp(road.directions, tables.directions[kept], np.arange(len(kept)))
        for name, values in (own | {"step": np.where(is_step, step, np.nan)}).items():
            sites[name] = values[order]
        top = peak + index.floor.mean()
        levels = np.vstack([levels, 10 * np.log10(peak * tables.pattern[kept] + index.floor)])
        pairs, signal = np.vstack([pairs, tables.pairs[sweeps + kept]]), np.append(signal, [peak / top] * len(kept))
        strongest = np.vstack([strongest, 10 * np.log10(top) + peak / top * tables.strongest[sweeps + kept]])
        form.numbers |= {"directions": len(kept), "line": tables.line, "pattern_share": tables.pattern_share}
        form.numbers["pattern_db"], form.arrays["directions"] = tables.peak.max(), tables.directions[kept]
    form.arrays["rows"], form.arrays["levels"] = _rows(levels, pairs, strongest, signal)
    form.arrays["floor"] = 10 * np.log10(index.floor + 1e-300)
    return form


def _rows(
    levels: FloatArray, pairs: IntArray, strongest: FloatArray, signal: FloatArray
) -> tuple[np.ndarray, IntArray]:
    """Each level takes a byte, in steps that span its own sweep."""
    rows, top = np.zeros(len(levels), c.ROW), np.fmax(np.fmax.reduce(levels, axis=1), strongest[:, 0])
    step = (top - np.fmin.reduce(levels, axis=1)) / (c.UNLOGGED - 1) + 1e-6
    rows["top_db"], rows["step_db"], rows["signal"], rows["strongest"] = top, step, signal, 65535 << 16
    rows["strongest"][:, : pairs.shape[1]] = pairs + 65536 * np.rint(256 * (top[:, None] - strongest)).clip(0, 65535)
    return rows, np.nan_to_num(np.rint((top[:, None] - levels) / step[:, None]), nan=c.UNLOGGED).astype(np.uint8)


def _handsets(handsets: Handsets, rx_pattern: FloatArray | None) -> Distilled:
    heard, (mast, stretch) = handsets.heard, handsets.frame.view
    order, form = _sites(heard.positions, heard.weight, mast, stretch, constants.NEIGHBOURS, 1)
    records, (directions, strength) = np.zeros(len(order), c.HEARD), handsets.draws
    draws = strength[0].size
    records["towards"][..., :draws] = directions.reshape(len(order), draws, 3).transpose(0, 2, 1)
    records["strength"][:, :draws], records["pose_deg"] = strength.reshape(-1, draws), heard.orientation_deg
    records["tx"][:, : heard.tx.shape[1]], records["noise"] = heard.tx, heard.noise
    if np.isfinite(heard.peak).any():
        records["peak_db"], records["side_lobe"] = peaks_and_side_lobes(heard)
    gains = _gains(handsets, rx_pattern)
    c.check_limit(gains.shape[1], 32, "receive beams with a pose", "Fit it with --pose none")
    masts = np.empty((0, 3)) if handsets.masts is None else handsets.masts
    form.numbers |= {"posed": 1, "masts": len(masts), "softening": constants.NEAREST_SOFTENING}
    amplitudes = np.pad((gains / gains.max() + 1e-9) ** constants.SOFTNESS, ((0, 0), (0, -gains.shape[1] % 4)))
    form.arrays |= {"heard": records[order], "masts": masts, "antenna": amplitudes}
    return form


def _gains(handsets: Handsets, rx_pattern: FloatArray | None) -> FloatArray:
    """At the cells of the upper half of an octahedron, and then of the lower."""
    sums, differences = np.meshgrid(*[(np.arange(c.SIDE) + 0.5) * 2 / c.SIDE - 1] * 2, indexing="ij")
    x, y = (sums + differences).ravel() / 2, (sums - differences).ravel() / 2
    cells = unit(np.vstack([np.column_stack([x, y, side * (1 - np.abs(x) - np.abs(y))]) for side in (1, -1)]))
    if rx_pattern is None:
        return np.asarray(around(cells, constants.SIGHT_WIDTH_DEG) @ handsets.gains)
    return pattern_gains(rx_pattern, cells)
