"""What a new site is given: beams from elsewhere, sweeps made from them, and a twin of a measured road."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from propabs._archive import content_hash
from propabs._pose import above_floor
from propabs._types import IntArray
from propabs.datasets import BeamDataset, joined, read_deepsense, read_tx_pattern
from propabs.models import SmoothProPABS
from propabs.radio import Link, MeasuredBeams, Paths, PlanarArray
from propabs.raytracing import Trace
from propabs.twin import Twin

CHAMBER = "beam_patterns/deepsense_64x211.npy"
_CHAMBER_DEG = (86.0, -94.0)
_RENDERED = 800  # sweeps: a dozen for each beam
_TWIN_USERS = 2000
_WAVELENGTH_M = 0.005


def with_beams(dataset: BeamDataset, folder: Path, scenario: int) -> BeamDataset:
    """With the pattern that SmoothProPABS learns from another of DeepSense's scenarios; for 0, with the chamber's."""
    if not scenario:
        pattern = read_tx_pattern(folder / CHAMBER, dataset.num_beams[0])
        return replace(dataset, tx_pattern=pattern, hash=content_hash([dataset.hash], {"pattern": pattern}))
    other = read_deepsense(folder / "deepsense", scenario)
    model = SmoothProPABS(**other.beam_pairs.arguments(), starts=1, random_state=0)
    model.fit(other.positions, other.beams, other.power, groups=other.groups)
    return replace(dataset, tx_pattern=model.tx_pattern_, hash=content_hash([dataset.hash, other.hash]))


def with_rendered(dataset: BeamDataset, train: IntArray, seed: int) -> tuple[BeamDataset, IntArray]:
    """The simplest use of a pattern, for a selector that takes none: more training sweeps, made from it.

    Each stands between two real ones, or a little beyond. A line through the real ones gives its direction, with their
    scatter, and the nearest gives its level.
    """
    assert dataset.power is not None and dataset.tx_pattern is not None and dataset.bs_position is not None
    rng, real, beams = np.random.default_rng([seed, 9]), dataset.power[train], np.arange(dataset.num_pairs)
    gains = above_floor(dataset.tx_pattern).T
    gains = gains[gains.max(axis=1) > 0.25 * gains.max()]  # beyond the fan a chamber reads noise
    floor, places = real.min(axis=0), dataset.positions[train] @ [1, 1j] - complex(*dataset.bs_position[:2])
    ends = rng.choice(places, (2, _RENDERED))
    made = ends[0] + rng.uniform(-0.3, 1.3, _RENDERED) * (ends[1] - ends[0])
    own, of_gains = ((each / each.max(axis=1, keepdims=True)) ** 4 for each in (real - floor + 1e-12, gains))
    centres, azimuths = own @ beams / own.sum(axis=1), np.angle(places / places.mean())
    line = np.polyfit(azimuths, centres, 1)
    scatter = 1.5 * np.median(np.abs(centres - np.polyval(line, azimuths))) + 0.5
    aims = np.polyval(line, np.angle(made / places.mean())) + scatter * rng.standard_t(4, _RENDERED)
    shapes = gains[np.abs(of_gains @ beams / of_gains.sum(axis=1) - aims[:, None]).argmin(axis=1)]
    peak = (real - floor).max(axis=1)[np.abs(places - made[:, None]).argmin(axis=1)]
    power = floor + shapes * (peak / shapes.max(axis=1))[:, None]
    positions = np.column_stack([made.real, made.imag]) + dataset.bs_position[:2]
    more = replace(dataset, positions=positions, power=power, beams=power.argmax(axis=1), groups=None)
    return joined(dataset, more), np.append(train, len(dataset) + np.arange(_RENDERED))


def twin_of_road(dataset: BeamDataset, folder: Path) -> Twin:
    """Free space over the rectangle that the road fills, with every fourth of the chamber's beams, facing east."""
    assert dataset.bs_position is not None
    low, high = dataset.positions.min(axis=0), dataset.positions.max(axis=0)
    ground = np.random.default_rng(0).uniform(low, high, (_TWIN_USERS, 2))
    mast, positions = np.array([*dataset.bs_position[:2], 0.0]), np.column_stack([ground, np.zeros(_TWIN_USERS)])
    way = (positions - mast)[:, :2] @ np.array([[1], [1j]])
    level, gain = np.full(way.shape, np.pi / 2), _WAVELENGTH_M / (4 * np.pi * np.abs(way))
    paths = Paths(gain, np.abs(way) / 3e8, level, np.angle(way), level, np.angle(-way))
    beams = MeasuredBeams(read_tx_pattern(folder / CHAMBER, 64)[1::4], _CHAMBER_DEG)
    link = Link(PlanarArray((1, 16), orientation_deg=(0, 90, 0)), PlanarArray((1, 1)), tx_beams=beams)
    return Twin(Trace(positions, paths, mast, 3e8 / _WAVELENGTH_M), link)
