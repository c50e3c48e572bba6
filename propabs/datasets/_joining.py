"""Datasets from other datasets: some of their rows, two of them as one, and a second one to test on."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from propabs._archive import content_hash
from propabs._context import by_name, names_of
from propabs._errors import PropabsError
from propabs._geo import reprojected
from propabs._records import Users, as_stations
from propabs._types import FloatArray, IntArray
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._readers.tables.units import to_fitted_unit
from propabs.datasets._warnings import warn

_OF_SIMULATION = ("snr", "times", "training_power", "blocked_db")  # with a row for each user
_SAME_MAST_M = 10.0  # two GPS fixes of one mast lie closer than this
_SAME_PLACE_M = 0.001
_SHARED_BY_CHANCE = 0.02  # of the users; a GPS rounds its fixes, so a few recur on another day


def with_users(dataset: BeamDataset, users: Users) -> BeamDataset:
    known: dict[str, Any] = users.arrays()
    return replace(dataset, **known)


def rows_of(dataset: BeamDataset, rows: IntArray) -> BeamDataset:
    """These rows, without their paths. The name and the hash stay those of the whole."""
    tables = {name: getattr(dataset, name) for name in ("beams", "power", *_OF_SIMULATION)} | dataset.users.arrays()
    taken: dict[str, Any] = {name: table[rows] for name, table in tables.items() if table is not None}
    return replace(dataset, **taken, _radio=None, second=None)


def joined(dataset: BeamDataset, added: BeamDataset, in_front: bool = False) -> BeamDataset:
    """The dataset and further rows, to fit on. A field that those lack is unknown; each is then its own drive."""
    own, count = dataset.users.arrays(), len(added)
    unknown = {name: np.full((count, *table.shape[1:]), np.nan) for name, table in own.items()}
    if dataset.groups is not None:
        unknown["groups"] = dataset.groups.max() + 1 + np.arange(count)
    own["beams"], theirs = dataset.beams, unknown | added.users.arrays() | {"beams": added.beams}
    if dataset.power is not None and added.power is not None:
        own["power"], theirs["power"] = dataset.power, added.power
    first, last = (theirs, own) if in_front else (own, theirs)
    tables: dict[str, Any] = {"power": None} | {name: np.concatenate([first[name], last[name]]) for name in own}
    tables |= dict.fromkeys(_OF_SIMULATION)
    return replace(dataset, **tables, _radio=None, second=None)


def as_trained(dataset: BeamDataset, rows: slice = slice(None)) -> BeamDataset:
    """With these rows as training meets them. Only a simulation with blockers can tell the two apart."""
    if dataset.training_power is None:
        return dataset
    beams, power = dataset.beams.copy(), None if dataset.power is None else dataset.power.copy()
    beams[rows] = dataset.training_power[rows].argmax(axis=1)
    if power is not None:
        power[rows] = dataset.training_power[rows]
    return replace(dataset, beams=beams, power=power, training_power=None)


def with_second(dataset: BeamDataset, second: BeamDataset) -> BeamDataset:
    """The dataset, with `second` to test on. That takes its frame, its unit of power and its columns of context."""
    if not isinstance(second, BeamDataset):
        raise PropabsError(f"test_on must be a BeamDataset, such as read_table gives, not {second!r:.60}.")
    _check_alike(dataset, second)
    notes, power, stations = list[str](), second.power, second.beam_pairs.stations
    unit, fitted = (each.notation and each.notation.power_unit for each in (second, dataset))
    if power is not None and unit and fitted and unit != fitted:
        power = power * to_fitted_unit(unit, fitted, notes)
    if stations is not None:
        stations = reprojected(stations, second.projection, dataset.projection)
    positions = reprojected(second.positions, second.projection, dataset.projection)[:, : dataset.positions.shape[1]]
    notes = [about_second(note) for note in notes] + _doubts(dataset, second, positions, stations)
    offset = 0 if dataset.groups is None else dataset.groups.max() + 1  # no drive of one may pass for one of the other
    second = replace(
        second,
        positions=positions,
        power=power,
        groups=None if second.groups is None else second.groups + offset,
        bs_position=None if stations is None else as_stations(stations),
        projection=dataset.projection,
        notes=(*second.notes, *(warn(note) if note.startswith("warning") else note for note in notes)),
        notation=dataset.notation,
        context=_context_like(second, dataset),
        context_columns=dataset.context_columns,
    )
    return replace(dataset, hash=content_hash([dataset.hash, second.hash]), second=second)


def _check_alike(dataset: BeamDataset, second: BeamDataset) -> None:
    def traits(data: BeamDataset) -> dict[str, str]:
        return {
            "beams": "{} x {} beams".format(*data.num_beams),
            "cells": f"the cells {', '.join(data.cells)}" if data.cells else "no named cells",
            "unit": "positions in degrees" if data.projection else "positions in metres",
        }

    pairs = [*zip(traits(dataset).values(), traits(second).values(), strict=True)]
    if second.positions.shape[1] < dataset.positions.shape[1]:
        pairs.append(("heights", "none"))
    if dataset.context_columns:
        pairs.append((f"the context {_context_of(dataset)}", f"the context {_context_of(second)}"))
    for ours, theirs in pairs:
        if ours != theirs:
            raise PropabsError(f"The data to fit on has {ours}, and the data to test on {theirs}. Give both alike.")


def _context_of(dataset: BeamDataset) -> str:
    worded = names_of(tuple(column for column in dataset.context_columns if column.categories))
    return (names_of(dataset.context_columns) or "of no column") + (f" (words in {worded})" if worded else "")


def _doubts(dataset: BeamDataset, second: BeamDataset, positions: FloatArray, stations: FloatArray | None) -> list[str]:
    """`positions` and `stations` are the second's, in the first's frame."""
    from scipy.spatial import KDTree

    doubts, fitted = [], dataset.beam_pairs.stations
    if stations is not None and fitted is not None and len(fitted) == len(stations):
        distance = np.linalg.norm(stations[:, :2] - fitted[:, :2], axis=1).max()
        if distance > _SAME_MAST_M:
            doubts.append(f"its mast stands {distance:,.0f} m from that of the fit, which alone a selector is told")
    shared = KDTree(dataset.positions[:, :2]).query(positions[:, :2])[0] < _SAME_PLACE_M
    if shared.mean() > _SHARED_BY_CHANCE:
        doubts.append(
            f"{shared.sum():,} of its {len(shared):,} users stand exactly where users of the fit do, so the scores may "
            "be too good for new ones"
        )
    if dataset.orientation_deg is not None and second.orientation_deg is None:
        doubts.append("it has no poses, so a selector that learned from poses gets none")
    return [f"warning: of the data to test on, {doubt}." for doubt in doubts]


def about_second(message: str) -> str:
    """A reader's message, with its advice in the keys of `test_on`."""
    message = re.sub(r"\bdata\.(path|scenario)=", r"test_on.\1=", message)
    return re.sub(r"\bdata\.(\w+)=", r"+test_on.\1=", message)


def _context_like(second: BeamDataset, dataset: BeamDataset) -> FloatArray | None:
    """Each dataset numbers the words that it holds itself."""
    if second.context is None or dataset.context is None:
        return None
    values = by_name(second.context, second.context_columns)
    return np.column_stack(
        [
            column.from_words([word or "" for word in values[column.name]])
            if column.categories
            else values[column.name]
            for column in dataset.context_columns
        ]
    )
