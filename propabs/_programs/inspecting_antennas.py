"""`propabs inspect` on an element's pattern, a receive pattern, a codebook, or a table of beams by angle."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propabs._errors import PropabsError
from propabs._pose import check_pattern
from propabs._programs.composition import Folders, compose, literal
from propabs._progress import print_table
from propabs._types import FloatArray
from propabs.radio import (
    SUFFIXES,
    Link,
    PlanarArray,
    Reading,
    examine_codebook,
    examine_element,
    holds_beams,
    holds_sphere,
    main_lobes,
    peak_deg,
    read_numbers,
    read_table_of,
)

_LARGEST_BYTES = 2**26  # 32 beams at every degree take a quarter of this; a larger file is a log
_FEWEST_ANGLES = 37  # every 5 degrees over a half turn
_SMOOTH = 0.7  # the correlation of neighbouring gains; a lobe spans several steps of any useful grid
_OF_A_LOG = re.compile(r"pos|loc|gps|lat|lon|coord|label|^[xy]$", re.IGNORECASE)
_SETTING = re.compile(r"\+*(?:arrays|codebook)(?:\.(tx|rx))?[.=]")
_KIND_BY_KEY = {"layout": "codebook", "element_frame": "element"}


def is_antenna_file(path: Path, overrides: list[str]) -> bool:
    """By its numbers, unless a setting such as `codebook.tx.layout` says so."""
    return _kind_of(path, overrides) is not None


def inspect_antenna(path: Path, overrides: list[str], config_dir: Folders, output: Path) -> None:
    """Print how the file was read and where its beams point, and save a picture at `output`."""
    from propabs.plots import codebook, save_picture

    kind = _kind_of(path, overrides)
    if kind is None:
        raise PropabsError(f"{path} holds no pattern and no codebook. docs/radios.md describes their forms.")
    takes_settings = kind in _KIND_BY_KEY.values()
    if idle := [each for each in overrides if not (takes_settings and _SETTING.match(each))]:
        raise PropabsError(f"{idle[0]} has no effect on how {path} is read. Leave it out.")
    if output.resolve() == path.resolve():
        raise PropabsError(f"The picture would overwrite {output}. Choose another file.")
    ends = {match[1] for each in overrides if (match := _SETTING.match(each))}
    end = "rx" if "rx" in ends and "tx" not in ends else "tx"
    shown: Link | FloatArray
    if kind == "codebook":
        shown = _inspect_codebook(path, overrides, config_dir, end)
    elif kind == "element":
        shown = _inspect_element(path, overrides, config_dir, end)
    else:
        shown = _inspect_pattern(path) if kind == "pattern" else _inspect_cuts(path)
    save_picture(codebook(shown).figure, output)  # type: ignore[arg-type]  # a whole figure, not a subfigure
    print(f"Wrote {output}.")


def _kind_of(path: Path, overrides: Sequence[str]) -> str | None:
    keys = [each.partition("=")[0].lstrip("+") for each in overrides]
    for key in keys:
        if _SETTING.match(key) and (kind := _KIND_BY_KEY.get(key.rpartition(".")[2])):
            return kind
    if path.suffix.lower() not in SUFFIXES or not path.is_file() or path.stat().st_size > _LARGEST_BYTES:
        return None
    try:
        arrays = read_numbers(path, "file")
        if any(map(_OF_A_LOG.search, arrays)) and len(arrays) > 1:
            return None
        if "rx_pattern" in arrays:
            return "pattern"
        table = read_table_of(path, "file")
    except PropabsError:
        return None  # the reader of logs says what is wrong
    if table.ndim == 3:
        is_pattern = (
            table.dtype.kind != "c" and table.size and np.isfinite(table).all() and all(map(holds_sphere, table))
        )
        return "pattern" if is_pattern else None
    if table.ndim != 2 or not table.size or not np.isfinite(table).all():
        return None
    if table.dtype.kind != "c" and holds_sphere(table) and _is_smooth(table) and _is_smooth(table.T):
        return "element"
    beams, angles = table.shape
    # A log's powers have more rows than columns, and a number of beams that 16 divides.
    if (
        table.dtype.kind != "c"
        and 1 < beams < angles
        and angles >= _FEWEST_ANGLES
        and angles % 16
        and _is_smooth(table)
    ):
        return "cuts"
    is_named = len(arrays) == 1 and any(re.fullmatch(r"codebook.*|arrays\..x\.shape", key) for key in keys)
    return "codebook" if is_named or holds_beams(table) else None


def _is_smooth(table: NDArray[Any]) -> bool:
    """Along its rows."""
    centred = table - table.mean(axis=1, keepdims=True, dtype=float)
    return bool((np.diff(centred) ** 2).sum() <= 2 * (1 - _SMOOTH) * (centred**2).sum())


def _inspect_codebook(path: Path, overrides: list[str], config_dir: Folders, end: str) -> Link:
    config = compose([*overrides, literal(f"codebook.{end}.path", path)], config_dir)
    assert config.arrays and config.codebook
    planned, layout = getattr(config.arrays, end), getattr(config.codebook, end).layout
    array, sides = PlanarArray(planned.shape, planned.spacing), read_table_of(path, "codebook").shape
    is_assumed = not any(re.match(rf"\+*arrays(=|\.{end}\.shape=)", each) for each in overrides)
    if is_assumed and len(sides) == 2 and array.size not in sides:
        array = PlanarArray((sides[0 if "columns" in (layout or "") else 1], 1), planned.spacing)
    shape = "{}x{}".format(*array.shape)
    print(f"A codebook for {shape} elements, {array.spacing[0]:g} x {array.spacing[1]:g} wavelengths apart.")
    if is_assumed:
        print(f"warning: that shape is assumed. State the real one, as in arrays.{end}.shape={shape}.")
    beams = _shown(examine_codebook(path, array, layout), end)
    angles, focus = main_lobes(array, beams)
    axes = [axis for axis in (0, 1) if array.shape[axis] > 1]
    print_table(
        [
            {"beam": str(beam)}
            | {f"towards {'xy'[axis]} [deg]": f"{round(angles[beam, axis], 1) + 0:.1f}" for axis in axes}
            | {"peak gain [dB]": _decibels(focus[beam] * np.abs(beams[beam]).sum() ** 2)}
            for beam in range(len(beams))
        ],
        "Angles count from the array's normal. The gain is over one element.",
    )
    return Link(array, PlanarArray((1, 1)), beams)


def _inspect_element(path: Path, overrides: list[str], config_dir: Folders, end: str) -> FloatArray:
    config = compose([*overrides, literal(f"arrays.{end}.element", path)], config_dir)
    print("An element's pattern. The picture has its front at theta = 90, phi = 0.")
    return _shown(examine_element(str(path), getattr(config.arrays, end).element_frame), end)[None]


def _shown(reading: Reading, end: str) -> NDArray[Any]:
    lines = list(reading.notes)
    if reading.question:
        lines.append(f"warning: this reading is a guess, so fit and runs stop with a question. {reading.question}")
    print(re.sub(r"\b(arrays|codebook)\.tx\.", rf"\1.{end}.", "\n".join(lines)))
    return reading.values


def _inspect_pattern(path: Path) -> FloatArray:
    arrays = read_numbers(path, "receive pattern")
    try:
        gains = check_pattern(arrays["rx_pattern"] if "rx_pattern" in arrays else read_table_of(path, "pattern"))
    except PropabsError as error:
        raise PropabsError(f"{path}: {error}") from None
    beams, n_theta, n_phi = gains.shape
    print(
        f"{path}: read a receive pattern of {beams:,} beams, with theta from 0 to 180 in steps of "
        f"{180 / (n_theta - 1):.3g} degrees, and phi from -180 in steps of {360 / n_phi:.3g}."
    )
    if n_phi % 2 and np.allclose(gains[..., 0], gains[..., -1]):
        print("warning: the last phi repeats the first. If the table includes both -180 and 180, drop its last column.")
    print_table(
        [
            {"beam": str(beam), "theta [deg]": f"{theta:.0f}", "phi [deg]": f"{phi:.0f}"}
            | {"peak gain [dBi]": _decibels(gains[beam].max())}
            for beam, (theta, phi) in enumerate(map(peak_deg, gains))
        ],
        "Theta counts from the screen's normal, and phi anticlockwise from the handset's top edge.",
    )
    return gains


def _inspect_cuts(path: Path) -> FloatArray:
    table = read_table_of(path, "table of beams").astype(float)
    in_db = bool(table.min() < 0)
    gains = 10 ** ((table - table.max()) / 10) if in_db else table
    unit = "dB, as some are negative" if in_db else "linear powers"
    print(f"{path}: read {len(gains):,} beams in rows, at {gains.shape[1]:,} angles in columns, as {unit}.")
    print_table(
        [
            {"beam": str(beam), "peak at column": str(row.argmax()), "peak [dB]": _decibels(row.max() / gains.max())}
            | {"columns within 3 dB": str((row >= row.max() / 2).sum())}
            for beam, row in enumerate(gains)
        ],
        "The file states no angles, so they are counted in columns from 0. A peak counts from the highest one.",
    )
    if len(flat := np.flatnonzero(gains.max(axis=1) < 2 * np.median(gains, axis=1))):
        print(f"warning: these beams have no lobe 3 dB above their median: {', '.join(map(str, flat))}.")
    return gains


def _decibels(gain: float) -> str:
    return f"{round(10 * np.log10(gain), 1) + 0:.1f}" if gain > 0 else "none"
