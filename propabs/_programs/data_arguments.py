"""The data that the arguments of `propabs fit` and `propabs inspect` name, as overrides of the config."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from propabs._errors import PropabsError
from propabs._programs.overrides import literal

_PACKED_DEEPSENSE = re.compile(r"scenario\d+_.+_\d+-\d+\.npy")
_COLUMN_KEYS = {f"data.{name}" for name in ("position", "x", "lat", "beam", "tx_beam", "power_prefix", "options")}
_LONGEST_LINE = 10_000  # bytes; enough for an index's header


def split_arguments(
    command: str, arguments: list[str], outputs: Sequence[Path | None]
) -> tuple[Path | None, list[str]]:
    """The data's path, if any, and the overrides. None of the `outputs` may be that file."""
    paths = [Path(a) for a in arguments if Path(a).exists() or not re.match(r"[+~]*[\w./@]+=", a)]
    if len(paths) > 1:
        raise PropabsError(
            f"{command} takes one data file, not {paths[0]} and {paths[1]}. Write settings as key=value, name a file "
            "of positions with --position-file, and a .npy file of labels or powers with --beam or --power."
        )
    if not arguments:
        raise PropabsError(
            f"{command} needs data: a file, as in propabs {command} drive.csv, or a scene, as in scene=munich."
        )
    for path in paths:
        if not path.exists():
            raise PropabsError(f"{path} does not exist. Check the path.")
        if any(output is not None and output.resolve() == path.resolve() for output in outputs):
            raise PropabsError(f"That would overwrite {path}. Choose another file to write to.")
    return next(iter(paths), None), [argument for argument in arguments if Path(argument) not in paths]


def data_overrides(path: Path | None, overrides: list[str], flags: dict[str, Any]) -> list[str]:
    """With the path, its kind of source, and the `flags`, which are config keys set by options."""
    flags = {key: value for key, value in (flags | {"data.path": path}).items() if value is not None}
    if path is not None and not any(override.startswith("data=") for override in overrides):
        overrides = [f"data={_source_of(path, {*flags, *(each.split('=')[0] for each in overrides)})}", *overrides]
    if "data=table" not in overrides and flags.get("data.pose") == "none":
        del flags["data.pose"]  # only a table's reader has that option; `fit` leaves out any other source's pose itself
    return [*overrides, *(_override(key, value) for key, value in flags.items())]


def _override(key: str, value: Any) -> str:
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return f"{key}=[{','.join(literal(key, item).partition('=')[2] for item in value)}]"
    return literal(key, value)


def _source_of(path: Path, keys: set[str]) -> str:
    """`keys` are the settings that the user gave."""
    if path.is_dir():
        if (path / "params.json").exists():
            return "deepmimo"
        if any(path.glob("CoordVehicles*")):
            return "raymobtime"
        names = [file.name.lower() for file in path.iterdir()]
        of_deepsense = any(_PACKED_DEEPSENSE.fullmatch(name) or name.endswith(".csv") for name in names)
        return "table" if not of_deepsense and any(name.endswith(".npy") for name in names) else "deepsense"
    if path.suffix.lower() == ".npz":
        return "sionna" if _is_own_archive(path) else "table"
    if path.suffix.lower() == ".csv" and path.is_file() and not keys & _COLUMN_KEYS:
        return _source_of_csv(path)
    return "deepsense" if _PACKED_DEEPSENSE.fullmatch(path.name.lower()) else "table"


def _source_of_csv(path: Path) -> str:
    """The public datasets' tables point to other files, or leave the labels to them."""
    try:
        with path.open("rb") as stream:
            header, first_row = (stream.readline(_LONGEST_LINE).lower() for _ in range(2))
    except OSError:
        return "table"  # whose reader says what is wrong
    if (
        re.search(rb"unit2_(loc|gps)", header)
        and b".txt" in first_row
        and not re.search(rb"(?<![a-z])lat|\bx\b", header)
    ):
        return "deepsense"
    if path.name.startswith("CoordVehicles") and not re.search(rb"beam|label|pair|power|pwr|rs[sr]", header):
        return "raymobtime"
    return "table"


def _is_own_archive(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def parse_masts(text: str | None) -> list[float] | list[list[float]] | None:
    if text is None:
        return None
    try:
        parts = re.split(r";|[\])]\s*,", text.strip("; "))
        rows = [[float(number) for number in part.strip("[]() ").split(",")] for part in parts]
    except ValueError:
        raise PropabsError(
            f"--bs-position takes numbers with commas between them, and ; between stations, not {text!r}."
        ) from None
    return rows if len(rows) > 1 else rows[0]


def parse_beams(text: str | None) -> list[int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*(\d{1,12})\s*(?:[xX\u00d7,]\s*(\d{1,12})\s*)?", text)):
        raise PropabsError(f"--beams takes transmit x receive beams, such as 64x4 or 64x1, not {text!r}.")
    return [int(match[1]), int(match[2] or 1)]
