"""Which column means what."""

import re
from dataclasses import dataclass
from pathlib import Path

from propabs._checks import check_choice, check_num_beams
from propabs._errors import PropabsError


def _axis(name: str) -> str:
    return f"(ue|user|rx)?(pos|position|loc|coord)?{name}(pos|position|coord|coordinate)?(m|metres|meters)?"


_SPELLINGS = {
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
    beam_base: int = 0
    power_prefix: str | None = None
    power_unit: str | None = None
    group: str | None = None
    bs_position: tuple[float, ...] | None = None
    drop_invalid: bool = False
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.num_beams is not None:
            object.__setattr__(self, "num_beams", check_num_beams(self.num_beams))
        if self.power_unit is not None:
            object.__setattr__(self, "power_unit", self.power_unit.lower().replace("dbm", "db"))
        check_choice("beam_base", self.beam_base, (0, 1))
        check_choice("position_unit", self.position_unit, (None, "metres", "degrees"))
        check_choice("power_unit", self.power_unit, (None, "linear", "db"))
        check_choice("decimal", self.decimal, (None, ".", ","))
        if self.bs_position is not None and len(self.bs_position) not in (2, 3):
            raise PropabsError("bs_position must be x, y[, z] or lat, lon: in the table's own coordinates.")


def option(name: str, value: object = "NAME") -> str:
    """How to set an option, on the command line and in a config."""
    return f"--{name.replace('_', '-')} {value} (data.{name}={value})"


def key_of(name: str) -> str:
    """A header without its case, unit and punctuation."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name).casefold())


class Columns:
    """Finds columns in one header, by the options' names or by common spellings."""

    def __init__(self, path: Path, header: list[str], options: TableOptions) -> None:
        self._path, self._header, self._options = path, header, options
        self._keys = [key_of(name) for name in header]

    def matches(self, role: str) -> list[int]:
        named = getattr(self._options, role)
        if named is None:
            pattern = _SPELLINGS.get(role)
            found = [i for i, key in enumerate(self._keys) if pattern and re.fullmatch(pattern, key)]
            return [i for i in found if self._keys[i] == key_of(role)] or found
        exact = [i for i, name in enumerate(self._header) if name == named.strip()]
        return exact or [i for i, key in enumerate(self._keys) if key and key == key_of(named)]

    def has_position(self) -> bool:
        return any(all(map(self.matches, roles)) for roles in (("position",), ("x", "y"), ("lat", "lon")))

    def find(self, role: str) -> int | None:
        found, named = self.matches(role), getattr(self._options, role)
        if len(found) > 1:
            names = " and ".join(f"'{self._header[i]}'" for i in found)
            raise PropabsError(
                f"{self._path}: {names} could both be {role}. Rename one, or choose with {option(role)}."
            )
        if named is not None and not found:
            raise PropabsError(f"{self._path} has no column '{named}'. {self.listing()}")
        return found[0] if found else None

    def position(self, prefer_degrees: bool | None) -> tuple[list[int], bool]:
        """The position's columns (one that holds all coordinates, or x, y[, z], or lat, lon[, z]); and if degrees."""
        options = self._options
        if (single := self.find("position")) is not None:
            return [single], options.position_unit == "degrees"
        plane, globe = (all(map(self.matches, roles)) for roles in (("x", "y"), ("lat", "lon")))
        if options.x or options.y or options.lat or options.lon:
            globe = bool(options.lat or options.lon)
        elif plane and globe:
            if options.position_unit is None and prefer_degrees is None:
                raise PropabsError(
                    f"{self._path} has both x, y and lat, lon. "
                    f"Choose with {option('position_unit', 'metres')} or degrees."
                )
            globe = options.position_unit == "degrees" if options.position_unit else bool(prefer_degrees)
        degrees = globe or options.position_unit == "degrees"
        roles = ("lat", "lon") if globe else ("y", "x") if degrees else ("x", "y")
        found = [self.find(role) for role in (*roles, "z")]
        if None in found[:2]:
            raise PropabsError(
                f"{self._path} has no position columns. {self.listing()} "
                "Call them x, y (metres) or lat, lon (degrees), "
                f"or name them with {option('x')} and --y, with --lat and --lon, or with --position for one cell."
            )
        columns = [column for column in found if column is not None]
        for column in columns:
            if self._unit(column) in _OTHER_LENGTHS:
                raise PropabsError(f"{self._path}, column '{self._header[column]}': convert it to metres or degrees.")
        return columns, degrees

    def powers(self) -> tuple[list[int], bool]:
        """The power columns in the order of their numbers, and whether they are in dB."""
        options = self._options
        prefix = _POWER_PREFIXES if options.power_prefix is None else re.escape(key_of(options.power_prefix))
        pattern = re.compile(rf"({prefix})(dbm?)?(\d{{1,9}})(dbm?)?")
        found = [(match, i) for i, key in enumerate(self._keys) if (match := pattern.fullmatch(key))]
        if not found:
            if options.power_prefix is not None:
                raise PropabsError(f"{self._path} has no columns {options.power_prefix}0, ... {self.listing()}")
            return [], False
        if len(prefixes := sorted({match[1] for match, _ in found})) > 1:
            raise PropabsError(
                f"{self._path} has {' and '.join(prefixes)} columns. Choose with {option('power_prefix')}."
            )
        numbers = sorted(int(match[3]) for match, _ in found)
        complete = options.num_beams is not None and options.num_beams[0] * options.num_beams[1] == len(numbers)
        first = 1 if numbers[0] == 1 and (complete or options.beam_base == 1) else 0
        for expected, number in enumerate(numbers, start=first):
            if number != expected:
                fault = f"twice the number {number}" if number < expected else f"no number {expected}"
                fix = (
                    f"If they count from 1, use {option('beam_base', 1)}."
                    if expected == 0
                    else "Give one for each pair."
                )
                raise PropabsError(f"{self._path}: the power columns have {fault}. {fix}")
        in_db = {bool(match[2] or match[4]) or self._unit(i).startswith("db") for match, i in found}
        if len(in_db) > 1 and options.power_unit is None:
            raise PropabsError(
                f"{self._path}: only some power columns say dB. Use {option('power_unit', 'db')} or linear."
            )
        columns = [i for _, i in sorted(found, key=lambda entry: int(entry[0][3]))]
        return columns, options.power_unit == "db" if options.power_unit else in_db.pop()

    def listing(self) -> str:
        shown = ", ".join(repr(name[:40]) for name in self._header[:12])
        return f"Its columns are {shown}{', ...' if len(self._header) > 12 else ''}."

    def _unit(self, column: int) -> str:
        unit = _UNIT.search(self._header[column])
        return unit[1].strip().casefold() if unit else ""
