"""The unit of a log's powers: what its names and options say, and how it relates to a model's."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray
from propabs.datasets._readers.tables.columns import POWER_UNITS, option

_WATTS = {"W": 1.0, "mW": 1e-3, "uW": 1e-6, "nW": 1e-9, "pW": 1e-12}
_SAID = re.compile(r"db[mw](?![a-z])|(?<![a-z])(?:[munp]?w|(?:milli)?watts?)(?![a-z])")
_SAYS_LINEAR = re.compile(r"(?<![a-z])lin(ear)?(?![a-z])")
_USUALLY_DB = re.compile("rsrp|rssi|snr|sinr|rxlev|level|signal|strength")
_HIGHEST_DB = 255  # a radio reports its level in one byte
_LOWEST_BEST_DB = 3  # a sweep whose best beam reads less than this has heard nothing
_LEVELS_DB = (5, 20, 160)  # under a plain name: the least of nearly all values, and the range of the highest


def unit_in(name: str) -> str | None:
    """The key of `POWER_UNITS` that a column's name states. Plain dB is left to `says_db`."""
    text = name.casefold().replace("\u03bc", "u")
    if said := _SAID.search(text):
        return re.sub("watts?", "w", said[0].replace("milli", "m"))
    return "linear" if _SAYS_LINEAR.search(text) else None


def reference_in(path: Path, names: Sequence[str], in_db: bool) -> str | None:
    """What a linear power of 1 is in these columns, if they say so."""
    units = {POWER_UNITS[unit] for name in names if (unit := unit_in(name))}
    references = {reference for scale, reference in units if reference and (scale == "db") == in_db}
    if len(references) > 1:
        raise PropabsError(f"{path}: the power columns have different units. Convert them to one, such as dBm.")
    return references.pop() if references else None


def unit_name(in_db: bool, reference: str | None) -> str:
    """The key of `POWER_UNITS`."""
    return next(name for name, unit in POWER_UNITS.items() if unit == ("db" if in_db else "linear", reference))


def spelled(unit: str) -> str:
    scale, reference = POWER_UNITS[unit]
    return {None: "dB", "mW": "dBm", "W": "dBW"}[reference] if scale == "db" else reference or "linear"


def is_usually_db(name: str) -> bool:
    return bool(_USUALLY_DB.search(name.casefold()))


def ask_if_decibels(path: Path, name: str, power: FloatArray) -> None:
    """Powers without a unit are linear, unless they lie where positive decibels do. `name` is a column's."""
    sample = power[:: max(1, power.size // 100_000)]
    strongest, values = np.fmax.reduce(sample, axis=1), sample[sample > 0]
    if not len(values) or (sample < 0).any():
        return
    if is_usually_db(name):
        doubtful = values.max() <= _HIGHEST_DB and np.nanmedian(strongest) >= _LOWEST_BEST_DB
    else:
        doubtful = np.quantile(values, 0.05) >= _LEVELS_DB[0] and _LEVELS_DB[1] <= values.max() <= _LEVELS_DB[2]
    if doubtful:
        raise PropabsError(
            f"{path}: the powers in '{name}' state no unit and run from {values.min():g} to {values.max():g}, as "
            f"decibels may. Say which they are with {option('power_unit', 'db')} or {option('power_unit', 'linear')}."
        )


def to_fitted_unit(unit: str, fitted: str | None, notes: list[str]) -> float:
    """The factor from readings in `unit`, made linear, to the powers of a model that was `fitted` in its own."""
    (scale, reference), (fitted_scale, fitted_reference) = POWER_UNITS[unit], POWER_UNITS[fitted or "linear"]
    if fitted and reference and fitted_reference:
        if reference != fitted_reference:
            notes.append(f"the powers are converted from {spelled(unit)} to the fit's {spelled(fitted)}")
        return _WATTS[reference] / _WATTS[fitted_reference]
    if fitted_reference:
        taken = f"dB above 1 {fitted_reference}" if scale == "db" else fitted_reference
        other = ("dbm" if fitted_reference != "mW" else "dbw") if scale == "db" else "w" if taken != "W" else "mw"
        if scale != "db" or fitted_scale != "db":
            notes.append(
                f"warning: the powers do not state their unit, and are read as {taken}, like the fit's. If they are "
                f"in {spelled(other)}, use {option('power_unit', other)}."
            )
    elif reference:
        notes.append(
            f"warning: these powers are in {spelled(unit)}, but the model does not know the unit of its own, so they "
            f"are not converted: 1 {reference} is read as the fit's 1. If that is wrong, fit again: on a trace, or on "
            "a log whose unit is stated."
        )
    elif scale == "db" and fitted_scale != "db":
        known = "the fit's were linear" if fitted else "the model does not know the unit of its own"
        notes.append(f"warning: these powers are in dB and {known}; 0 dB is read as the fit's 1")
    return 1.0
