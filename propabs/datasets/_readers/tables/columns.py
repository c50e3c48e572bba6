"""Which column means what."""

import re
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from propabs._checks import check_choice, check_num_beams, check_number
from propabs._errors import PropabsError
from propabs._records import Stations, as_stations
from propabs.datasets._readers.tables.saved import read_options

BEAM_ROLES = ("beam", "tx_beam", "rx_beam")
ANGLE_ROLES = ("heading", "yaw", "pitch", "roll")
VARIABLE_ROLES: tuple[str, ...] = (
    "position",
    "x",
    "y",
    "z",
    "lat",
    "lon",
    *BEAM_ROLES,
    "power",
    "group",
    "time",
    "cell",
)
VARIABLE_ROLES += ("pose", *ANGLE_ROLES)
POWER_UNITS: dict[str, tuple[str, str | None]] = {  # the scale, and what a linear power of 1 is
    "linear": ("linear", None),
    "db": ("db", None),
    "dbm": ("db", "mW"),
    "dbw": ("db", "W"),
    **{unit.lower(): ("linear", unit) for unit in ("mW", "W", "uW", "nW", "pW")},
}
_QUATERNIONS = tuple(frame + order for frame in ("android", "ros") for order in ("", "-wxyz", "-xyzw"))
_MAY_BE_NONE = (*ANGLE_ROLES, "cell", "group")
RANKED_HINT = (
    "If they are the strongest few, ranked, each needs a column with its beam's number, such as beam_1 for rsrp_1: "
    "name those with --beam-prefix NAME (data.beam_prefix=NAME)."
)


def _axis(name: str) -> str:
    return f"(ue|user|rx)?(pos|position|loc|coord)?{name}(pos|position|coord|coordinate)?(m|metres|meters)?"


def _angle(name: str) -> str:
    owner = "(ue|user|rx|device|phone|handset|imu|ahrs|attitude|orientation|euler|pose)*"
    return f"{owner}({name})(angle)?(deg|degrees|rad|radians)?"


_SPELLINGS = {
    "heading": _angle("(compass|true|mag|magnetic)?(heading|hdg)|compass"),
    **{role: _angle(role) for role in ANGLE_ROLES[1:]},
    "x": _axis("x") + "|easting|east",
    "y": _axis("y") + "|northing|north",
    "z": _axis("z"),
    "lat": "(gps|ue|user)?(lat|latitude)(deg|degrees)?",
    "lon": "(gps|ue|user)?(lon|lng|long|longitude)(deg|degrees)?",
    "beam": "(best|optimal)?(beam|beampair|pair)(id|idx|index)?|label",
    "tx_beam": "(best)?((tx|bs)beam|beamtx)(id|idx|index)?",
    "rx_beam": "(best)?((rx|ue)beam|beamrx)(id|idx|index)?",
    "group": "(group|drive|episode|seq|sequence|trip)(id|idx|index)?",
}
_POWER_PREFIXES = "power|pwr|rss|rssi|rsrp"
_UNIT = re.compile(r"[(\[]([^)\]]*)[)\]]\s*$")
_BLANK_LETTERS = "\u034f\u115f\u1160\u2800\ufe0e\ufe0f"  # invisible, although Unicode does not class them so
_OTHER_LENGTHS = ("km", "cm", "mm", "ft", "feet", "mi", "in", "yd", "rad")


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. `docs/data.md` describes each; what is None is recognised from the file."""

    num_beams: tuple[int, int] | None = None
    x: str | None = None
    y: str | None = None
    z: str | None = None
    lat: str | None = None
    lon: str | None = None
    position: str | None = None
    position_unit: str | None = None
    beam: str | None = None
    tx_beam: str | None = None
    rx_beam: str | None = None
    beam_base: int | None = None
    power_prefix: str | None = None
    power_unit: str | None = None
    group: str | None = None
    bs_position: Stations | None = None
    drop_invalid: bool = False
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    form: str | None = None
    time: str | None = None
    power: str | None = None
    beam_prefix: str | None = None
    fillers: tuple[float | str, ...] | float | str | None = None
    sample_axis: str | None = None
    heading: str | None = None
    yaw: str | None = None
    pitch: str | None = None
    roll: str | None = None
    pose: str | None = None
    angle_unit: str | None = None
    rx_pattern: str | None = None
    cell: str | None = None
    cells: tuple[str, ...] | str | None = None
    keep: tuple[str, ...] | dict[str, Any] | str | None = None
    ignore: tuple[str, ...] | str | None = None
    position_file: str | None = None
    time_offset: float | None = None
    quaternion: str | None = None
    context: tuple[str, ...] | str | None = None
    options: str | None = None  # its content takes its place, so a run's settings hold all that read its data
    # The part of `power_unit` that changes no dataset. A run's settings leave it out: they store dbm as db.
    power_reference: str | None = field(default=None, metadata={"exclude": True})
    as_released: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.options is not None:
            self._take_saved(self.options)
        if self.num_beams is not None:
            object.__setattr__(self, "num_beams", check_num_beams(self.num_beams))
        if self.power_unit is not None:
            check_choice("power_unit", unit := str(self.power_unit).lower(), tuple(POWER_UNITS))
            object.__setattr__(self, "power_unit", POWER_UNITS[unit][0])
            object.__setattr__(self, "power_reference", POWER_UNITS[unit][1] or self.power_reference)
        if self.fillers is not None:
            object.__setattr__(self, "fillers", _as_fillers(self.fillers))
        for role in VARIABLE_ROLES:
            if (name := getattr(self, role)) is not None:
                object.__setattr__(self, role, _absolute_if_array_file(str(name)))
        check_choice("beam_base", self.base, (0, 1))
        check_choice("form", self.form, (None, "wide", "long", "ranked", "serving"))
        check_choice("sample_axis", self.sample_axis, (None, "first", "last"))
        check_choice("position_unit", self.position_unit, (None, "metres", "degrees"))
        check_choice("quaternion", self.quaternion, (None, *_QUATERNIONS))
        check_choice("power_reference", self.power_reference, tuple({own: 0 for _, own in POWER_UNITS.values()}))
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("angle_unit", self.angle_unit, (None, "degrees", "radians"))
        if self.rx_pattern is not None:
            object.__setattr__(self, "rx_pattern", _as_path(self.rx_pattern))
        if self.cells is not None:
            object.__setattr__(self, "cells", _as_cells(self.cells))
        if self.bs_position is not None:
            object.__setattr__(self, "bs_position", _as_masts(self.bs_position))
        if self.keep is not None:
            object.__setattr__(self, "keep", _as_conditions(self.keep))
        if self.ignore is not None:
            object.__setattr__(self, "ignore", _as_texts(self.ignore))
        if self.context is not None:
            object.__setattr__(self, "context", tuple(map(_absolute_if_array_file, self.context_names)))
        if self.has_position_file:
            object.__setattr__(self, "position_file", str(Path(str(self.position_file)).expanduser().absolute()))
        if self.time_offset is not None:
            check_number("time_offset", self.time_offset, above=-1e11, below=1e11)

    def _take_saved(self, path: str) -> None:
        """An option that is given wins over the file's."""
        for name, value in saved_options(path).items():
            if getattr(self, name) is None or getattr(self, name) is False:
                object.__setattr__(self, name, value)
        object.__setattr__(self, "options", None)

    def given(self) -> dict[str, Any]:
        """The options that are set, as a user would give them."""
        found = {name: value for name in _option_names() if (value := getattr(self, name)) is not None}
        for name, unit in POWER_UNITS.items():
            if unit == (self.power_unit, self.power_reference):
                found["power_unit"] = name
        return {name: value for name, value in found.items() if value is not False}

    @property
    def kept(self) -> tuple[str, ...]:
        return _as_conditions(self.keep or ())

    @property
    def ignored(self) -> tuple[str, ...]:
        return _as_texts(self.ignore or ())

    @property
    def context_names(self) -> tuple[str, ...]:
        """One text may name several, with commas between them."""
        names = _as_texts(self.context or ())
        return tuple(name.strip() for name in names[0].split(",")) if len(names) == 1 else names

    @property
    def has_position_file(self) -> bool:
        return self.position_file is not None and not is_none(str(self.position_file))

    @property
    def base(self) -> int:
        return self.beam_base or 0

    def named_fillers(self, kind: type) -> list[Any]:
        """Those that are numbers (`float`), or words (`str`)."""
        return [filler for filler in _as_fillers(self.fillers) if isinstance(filler, kind)]


def _option_names() -> list[str]:
    return [each.name for each in fields(TableOptions) if each.name not in ("options", "power_reference")]


def saved_options(path: str) -> dict[str, Any]:
    """Those of a file from `propabs inspect --save`."""
    saved = read_options(path, _option_names())
    worded = [each.name for each in fields(TableOptions) if each.type == str | None]
    for name in saved.keys() & worded:
        if isinstance(saved[name], list | dict):
            raise PropabsError(f"{path}: {name} must be one name, not {saved[name]!r}. Mend it.")
        saved[name] = str(saved[name])
    return saved


def _as_texts(given: Any) -> tuple[str, ...]:
    """From a list or one value. `none` is the empty list."""
    listed = tuple(map(str, [given] if isinstance(given, str) or not np.iterable(given) else given))
    return () if len(listed) == 1 and is_none(listed[0]) else listed


def _as_conditions(given: Any) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        lists = {name: own if isinstance(own, list | tuple) else [own] for name, own in given.items()}
        given = [f"{name}={value}" for name, own in lists.items() for value in own]
    for condition in (conditions := _as_texts(given)):
        if "=" not in condition[1:]:
            raise PropabsError(f"keep must name a column and its value, as in band=258, not {condition!r}.")
    return conditions


def _as_fillers(given: Any) -> tuple[float | str, ...]:
    """From a list, one value, or text with commas. `none` is the empty list."""
    if given is None or (isinstance(given, str) and given.lower() == "none"):
        return ()
    listed = given.strip("[] ").split(",") if isinstance(given, str) else given if np.iterable(given) else [given]
    fillers: list[float | str] = []
    for text in filter(None, (str(filler).strip() for filler in listed)):
        try:
            fillers.append(float(text) if np.isfinite(float(text)) else text)
        except ValueError:
            fillers.append(text)
    return tuple(fillers)


def _as_path(given: Any) -> str:
    if not isinstance(given, str | Path):
        raise PropabsError("rx_pattern must name a .npy or .npz file. Save the array with numpy.save.")
    return str(Path(given).expanduser().absolute())


def _as_cells(given: Any) -> tuple[str, ...]:
    listed = given.strip("[] ").split(",") if isinstance(given, str) else given if np.iterable(given) else [given]
    names = tuple(cell_name(str(name)) for name in listed)
    if not names or not all(names) or len({name.casefold() for name in names}) < len(names):
        raise PropabsError(f"cells must name each cell once, as in 101,102, not {given!r}.")
    return names


def _as_masts(given: Any) -> Stations:
    try:
        rows = np.atleast_2d(np.array(given, float))
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.shape[1:] not in ((2,), (3,)) or not np.isfinite(rows).all():
        raise PropabsError(
            "bs_position must be x, y[, z] or lat, lon: in the table's own coordinates. Several cells have one each."
        )
    return as_stations(rows)


def cell_name(text: str) -> str:
    """One spelling for 7, 07 and 7.0."""
    name = visible(text).lstrip("'")
    return number[1] if (number := re.fullmatch(r"\+?0*(\d+)([.,]0*)?", name)) else name


def is_none(name: str | None) -> bool:
    """Whether an option says that there is no such column."""
    return name is not None and name.lower() == "none"


def _absolute_if_array_file(name: str) -> str:
    """So that a worker, or a later reader of the run, finds it from any folder."""
    is_file = name.lower().endswith(".npy") and Path(name).expanduser().is_file()
    return str(Path(name).expanduser().absolute()) if is_file else name


def visible(text: str) -> str:
    """Text as it looks: one plain space for any run of spaces, no invisible character, one code for each letter."""
    if not (text.isascii() and text.isprintable()):
        text = "".join(
            letter
            for letter in unicodedata.normalize("NFKC", text)
            if letter.isspace() or not (unicodedata.category(letter) in ("Cc", "Cf") or letter in _BLANK_LETTERS)
        )
    return " ".join(text.split())


def option(name: str, value: object = "NAME") -> str:
    """How to set an option, on the command line and in a config."""
    return options(name, [value])


def options(name: str, values: Sequence[object]) -> str:
    """The same for an option that may be repeated. Both forms can be pasted into a shell."""
    texts = list(map(str, values))
    flags = " ".join(f"--{name.replace('_', '-')} {shlex.quote(text)}" for text in texts)
    if len(texts) == 1 and re.fullmatch(r"[\w.+=-]+", texts[0], re.ASCII):
        return f"{flags} (data.{name}={texts[0]})"
    quoted = ",".join("'" + text.replace("'", "\\'").replace("${", "\\${") + "'" for text in texts)
    setting = f"data.{name}={quoted if len(texts) == 1 else f'[{quoted}]'}"
    is_safe = not set(setting) & set('"$`!\\')  # between double quotes
    return f"{flags} ({chr(34) + setting + chr(34) if is_safe else shlex.quote(setting)})"


def key_of(name: str) -> str:
    """A header without its case, unit and punctuation."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name).casefold())


class Columns:
    """Finds columns in one header, by the options' names or by common spellings."""

    def __init__(self, path: Path, header: list[str], options: TableOptions) -> None:
        self.path, self.header, self.options = path, header, options
        self._keys = [key_of(name) for name in header]

    def matches(self, role: str) -> list[int]:
        named = getattr(self.options, role)
        if named is None:
            pattern = _SPELLINGS.get(role)
            found = [i for i, key in enumerate(self._keys) if pattern and re.fullmatch(pattern, key)]
            if len(found) > 1 and role in BEAM_ROLES:  # beam[0], beam[1], ... belong to a ranked log
                found = [i for i in found if not self._unit(i).isdigit()]
            return [i for i in found if self._keys[i] == key_of(role)] or found
        if role in _MAY_BE_NONE and is_none(named):
            return []
        exact = [i for i, name in enumerate(self.header) if name == named.strip()]
        return exact or [i for i, key in enumerate(self._keys) if key and key == key_of(named)]

    def labels(self) -> dict[str, int]:
        return {role: found for role in BEAM_ROLES if (found := self.find(role)) is not None}

    def has_position(self) -> bool:
        return any(all(map(self.matches, roles)) for roles in (("position",), ("x", "y"), ("lat", "lon")))

    def find(self, role: str) -> int | None:
        found, named = self.matches(role), getattr(self.options, role)
        if len(found) > 1:
            names = " and ".join(f"'{self.header[i]}'" for i in found)
            first = option(role, self.header[found[0]])
            raise PropabsError(f"{self.path}: {names} could both be {role}. Rename one, or choose, as in {first}.")
        if named is not None and not found and not (role in _MAY_BE_NONE and is_none(named)):
            raise PropabsError(f"{self.path} has no column '{named}'. {self.listing()}")
        return found[0] if found else None

    def position(self, prefer_degrees: bool | None) -> tuple[list[int], bool]:
        """The position's columns (one that holds all coordinates, or x, y[, z], or lat, lon[, z]); and if degrees."""
        options = self.options
        if (single := self.find("position")) is not None:
            return [single], options.position_unit == "degrees"
        plane, globe = (all(map(self.matches, roles)) for roles in (("x", "y"), ("lat", "lon")))
        if options.x or options.y or options.lat or options.lon:
            globe = bool(options.lat or options.lon)
        elif plane and globe:
            if options.position_unit is None and prefer_degrees is None:
                raise PropabsError(
                    f"{self.path} has both x, y and lat, lon. "
                    f"Choose with {option('position_unit', 'metres')} or degrees."
                )
            globe = options.position_unit == "degrees" if options.position_unit else bool(prefer_degrees)
        degrees = globe or options.position_unit == "degrees"
        roles = ("lat", "lon") if globe else ("y", "x") if degrees else ("x", "y")
        found = [self.find(role) for role in (*roles, "z")]
        if None in found[:2]:
            raise PropabsError(
                f"{self.path} has no position columns. {self.listing()} "
                "Call them x, y (metres) or lat, lon (degrees), "
                f"or name them with {option('x')} and --y, with --lat and --lon, or with --position for one cell. "
                f"If another file has them, use {option('position_file', 'FILE')}."
            )
        columns = [column for column in found if column is not None]
        for column in columns:
            if self._unit(column) in _OTHER_LENGTHS:
                raise PropabsError(f"{self.path}, column '{self.header[column]}': convert it to metres or degrees.")
        return columns, degrees

    def plain_powers(self) -> dict[str, list[tuple[int, int]]]:
        """The columns called like `power_3`, as (number, column), under their prefix."""
        named = self.options.power_prefix
        prefix = _POWER_PREFIXES if named is None else re.escape(key_of(named))
        pattern = re.compile(rf"({prefix})(?:dbm?)?(\d{{1,9}})(?:dbm?)?")
        found: dict[str, list[tuple[int, int]]] = {}
        for column, key in enumerate(self._keys):
            if match := pattern.fullmatch(key):
                found.setdefault(match[1], []).append((int(match[2]), column))
        return {prefix: sorted(members) for prefix, members in found.items()}

    def says_db(self, column: int) -> bool:
        return bool(re.search(r"dbm?\d*$", self._keys[column])) or self._unit(column).startswith("db")

    def listing(self) -> str:
        shown = ", ".join(repr(name[:40]) for name in self.header[:12] if name)
        return f"Its columns are {shown}{', ...' if len(self.header) > 12 else ''}."

    def _unit(self, column: int) -> str:
        unit = _UNIT.search(self.header[column])
        return unit[1].strip().casefold() if unit else ""
