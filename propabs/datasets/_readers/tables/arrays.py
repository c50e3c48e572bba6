"""Arrays of positions with labels or powers, laid out as the sheet that a table would be."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propabs._checks import MAX_PAIRS
from propabs._errors import PropabsError
from propabs._pose import POSE_COLUMNS
from propabs.datasets._readers.tables import spellings, units
from propabs.datasets._readers.tables.columns import (
    ANGLE_ROLES,
    BEAM_ROLES,
    VARIABLE_ROLES,
    Columns,
    TableOptions,
    is_none,
    key_of,
    option,
)
from propabs.datasets._readers.tables.sheets import Chunk, Sheet, check_rows
from propabs.datasets._readers.tables.variables import is_matlab, load_variables

_POSITION = re.compile(
    "(ue|user|rx|receiver|gps)?(pos|position|loc|location|coord|coordinate|xyz?|gps|latlon|latlng|lonlat)s?"
    "(ue|user|rx|m|xyz?)?"
)
_POSE = re.compile("(ue|user|rx|device)?(orientation|attitude|yawpitchroll|ypr)s?(deg|degrees|rad|radians)?")
_QUATERNION = re.compile("(ue|user|rx|device|orientation)?(q|quat|quaternion)s?(wxyz|xyzw)?")
_CHUNK_VALUES = 200_000

_Array = NDArray[Any]


def arrays_as_sheet(path: Path, options: TableOptions, positions_only: bool) -> tuple[Sheet, TableOptions, list[str]]:
    """The sheet, the options that read it, and what to tell the user. An option names a variable or a .npy file."""
    variables = _Variables(path, options)
    variables.claim_context()
    columns = variables.positions()
    if not positions_only:
        columns |= variables.measurements()
    columns |= variables.pose()
    others = variables.others() | variables.context()
    cells = [*columns.values(), *others.values()]

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        step = max(100, _CHUNK_VALUES // len(wanted))
        for start in range(0, variables.count, step):
            rows = range(start + 1, min(start + step, variables.count) + 1)
            yield rows, [cells[column][start : start + step] for column in wanted]  # type: ignore[misc]

    unnamed: dict[str, Any] = dict.fromkeys((*VARIABLE_ROLES, "power_prefix", "beam_prefix"))
    named = replace(variables.options, **unnamed | variables.column_options)
    hidden = dict(enumerate(others, start=len(columns)))
    return Sheet(path, [*columns, *[""] * len(others)], chunks, hidden=hidden), named, variables.notes()


class _Variables:
    """Finds each role's variable, and turns it so that its first axis runs over the samples."""

    def __init__(self, path: Path, options: TableOptions) -> None:
        self._path, self.options, self.count = path, options, 0
        self._arrays = load_variables(path)
        self._own = list(self._arrays)
        self._used: dict[str, str] = {}
        self._remarks: list[str] = []
        self._context: dict[str, tuple[str, int | None]] = {}  # each name's variable, and its column if it is one
        self.column_options: dict[str, Any] = {}  # what the options say of the sheet's columns

    def notes(self) -> list[str]:
        used = ", ".join(f"{role} from '{name}' {self._arrays[name].shape}" for role, name in self._used.items())
        left = [f"'{name}'" for name in self._own if name not in {*self._used.values(), *self.others()}]
        is_split = len(self._own) == 1  # into columns
        unused = [f"variables not used: {', '.join(left[:30])}"] if left and not is_split else []
        return [f"took {used}", *unused, *self._remarks]

    def others(self) -> dict[str, _Array]:
        """The variables with one value for each sample that have no role, or by which rows are kept."""
        asked = {condition.partition("=")[0] for condition in self.options.kept}
        arrays = {name: self._arrays[name] for name in self._own if name not in self._used.values() or name in asked}
        return {
            name: array.ravel().astype(str) if array.dtype.kind == "S" else array.ravel()
            for name, array in arrays.items()
            if array.size == self.count and array.squeeze().ndim == 1
        }

    def claim_context(self) -> None:
        """So that no other role takes these variables for its own. `name_3` may be a column of the variable `name`."""
        for asked in self.options.context_names:
            whole, _, place = asked.rpartition("_")
            is_column = place.isdecimal() and asked not in map(_short, self._own) and whole in map(_short, self._own)
            name = self._named(whole if is_column else asked)
            self._context[asked] = name, int(place) if is_column else None

    def context(self) -> dict[str, _Array]:
        """A variable with several values for each sample gives the columns `name_0`, `name_1`, ..."""
        columns = {}
        for asked, (name, place) in self._context.items():
            role, title = f"context {_short(name)}", _short(name)
            if name in (self._used.get(answer) for answer in ("power", *BEAM_ROLES)):
                raise PropabsError(f"{self._path}: '{name}' is part of the answer. Take it out of the context.")
            self._used[role], array = name, self._arrays[name]
            if array.size == self.count:
                columns[title] = self._vector(role, array)
                continue
            table = self._by_sample(role, array).reshape(self.count, -1).T
            if table.dtype.kind == "c" or (place or 0) >= len(table):
                raise self._unclear(f"'{asked}' is not real numbers for each sample")
            columns |= {f"{title}_{each}": table[each] for each in range(len(table)) if place in (None, each)}
        self.column_options |= {"context": tuple(columns)} if columns else {}
        return columns

    def positions(self) -> dict[str, _Array]:
        options = self.options
        apart = any((options.x, options.y, options.lat, options.lon))
        table = None if apart else self._find("position")
        if table is None and not apart and len(self._own) == 1 and self._arrays[self._own[0]].ndim == 2:
            lone, self._used["position"] = self._arrays[self._own[0]], self._own[0]
            labelled = any(getattr(options, role) for role in ("power", *BEAM_ROLES))
            table = lone if labelled or min(lone.shape) == 2 else None
        if table is None:
            self._used.pop("position", None)
            found = {role: array for role in ("x", "y", "lat", "lon", "z") if (array := self._find(role)) is not None}
            if not ({"x", "y"} <= found.keys() or {"lat", "lon"} <= found.keys()):
                raise self._unclear("the positions cannot be told")
            self._set_count(max(array.size for array in found.values()))
            return {role: self._vector(role, array) for role, array in found.items()}
        name = self._used["position"]
        table = np.atleast_2d(table.squeeze())
        if table.ndim != 2 or not {2, 3} & set(table.shape) or table.dtype.kind not in "iuf":
            raise self._unclear(f"'{name}' is not two or three coordinates for each sample")
        if set(table.shape) <= {2, 3} and options.sample_axis is None:
            raise self._which_axis(name)
        across = table.shape[1] not in (2, 3) or (table.shape[0] in (2, 3) and options.sample_axis == "last")
        table, key = table.T if across else table, key_of(_short(name))
        self._set_count(len(table))
        degrees = options.position_unit == "degrees" if options.position_unit else re.search("gps|lat", key)
        axes = ("x", "y", "z") if not degrees else ("lon", "lat", "z") if "lonlat" in key else ("lat", "lon", "z")
        return dict(zip(axes, table.T, strict=False))

    def measurements(self) -> dict[str, _Array]:
        found = {role: array for role in ("power", *BEAM_ROLES) if (array := self._find(role)) is not None}
        if not found.keys() - {"rx_beam"}:
            raise self._unclear("neither labels nor powers can be told")
        columns = self._powers(found.pop("power")) if "power" in found else {}
        listed = len(columns)
        for role, array in found.items():
            columns |= self._beams(role, array, listed=len(columns) if "power" in self._used else 0)
        for role in ("group", "time"):
            if is_none(getattr(self.options, role)):
                continue
            array = self._find(role)
            if array is not None and (array.size == self.count or getattr(self.options, role)):
                name = _short(self._used[role])  # a time's name has its unit
                is_known = role == "time" and spellings.time_columns({0: spellings.stem_of(name)})
                columns[name if is_known else role] = self._vector(role, array)
            else:
                self._used.pop(role, None)
        return columns | self._cells(listed if listed > 1 else 0)

    def pose(self) -> dict[str, _Array]:
        """Columns for the pose reader, under names that keep their unit."""
        options, columns = self.options, {}
        if is_none(options.pose):
            return {}
        apart = any(getattr(options, role) for role in ANGLE_ROLES)
        if not apart and not options.as_released and (parts := self._quaternion()):
            return parts
        if options.pose or (not apart and self._offered("pose", (3,))):
            array = self._find("pose")
            assert array is not None
            if (angles := self._by_sample("pose", array)).shape[1:] != (3,) or angles.dtype.kind == "c":
                raise self._unclear(f"'{self._used['pose']}' is not a yaw, pitch and roll for each sample")
            self.column_options |= {"yaw": "yaw"} if options.pose else {}
            return {role + _unit(self._used["pose"]): angles[:, axis] for axis, role in enumerate(POSE_COLUMNS)}
        for role in ANGLE_ROLES:
            named = getattr(options, role)
            if is_none(named) or not (named or self._offered(role, ())):
                continue
            name = self._used[role] = self._named(named.removeprefix("-")) if named else self._offered(role, ())[0]
            columns[role + _unit(name)] = self._vector(role, self._arrays[name])
            self.column_options |= {role: "-" * named.startswith("-") + role} if named else {}
        return columns

    def _quaternion(self) -> dict[str, _Array]:
        """The columns of a variable of shape (samples, 4), unless there are angles too."""
        options = self.options
        if options.pose:
            found = [self._named(options.pose)]
        elif not options.quaternion and (
            self._offered("pose", (3,)) or any(self._recognised(r, self._own) for r in ANGLE_ROLES)
        ):
            return {}
        else:
            keys = {name: key_of(_short(name)) for name in self._unclaimed()}
            found = [name for name, key in keys.items() if _QUATERNION.fullmatch(key) or _POSE.fullmatch(key)]
        found = [name for name in found if sorted(self._arrays[name].shape) == sorted((self.count, 4))]
        if len(found) != 1:
            return {}
        self._used["pose"] = found[0]
        order = re.search("wxyz|xyzw|$", key_of(found[0]))[0] or "0123"  # type: ignore[index]
        return dict(zip((f"q{part}" for part in order), self._by_sample("pose", self._arrays[found[0]]).T, strict=True))

    def _cells(self, listed: int) -> dict[str, _Array]:
        """One for each sample, or one for each of `listed` ranked powers."""
        named = self.options.cell
        if is_none(named) or not (named or self._offered("cell", ()) or self._offered("cell", (listed,))):
            return {}
        array = self._find("cell")
        assert array is not None
        self.column_options |= {"cell": "cell"} if named else {}
        if array.size == self.count or listed < 2:
            return {"cell": self._vector("cell", array)}
        return {f"cell_{place}": row for place, row in enumerate(self._by_sample("cell", array).T)}

    def _offered(self, role: str, shape: tuple[int, ...]) -> list[str]:
        """The variable that has the role's name, if it is the only one and has this shape for each sample."""
        found = self._recognised(role, self._unclaimed())
        if len(found) > 1 and not shape:
            self._remarks.append(
                f"warning: {' and '.join(found)} could each be the {role}. Choose with {option(role)}."
            )
        fits = len(found) == 1 and sorted(self._arrays[found[0]].squeeze().shape) == sorted(
            size for size in (self.count, *shape) if size != 1
        )
        return found if fits else []

    def _unclaimed(self) -> list[str]:
        taken = {*self._used.values(), *(getattr(self.options, other) for other in VARIABLE_ROLES)}
        taken |= {*self.options.ignored, *(name for name, _ in self._context.values() if name not in ("x", "y", "z"))}
        return [name for name in self._own if name not in taken]

    def _powers(self, array: _Array) -> dict[str, _Array]:
        name = self._used["power"]
        power = self._by_sample("power", array)
        in_db = self.options.power_unit == "db" if self.options.power_unit else spellings.says_db(_short(name))
        if power.dtype.kind == "c":
            if in_db:
                raise PropabsError(
                    f"{self._path}: '{name}' holds complex gains, which are not in dB. Leave out the unit."
                )
            power = power.real.astype(float) ** 2 + power.imag.astype(float) ** 2
            self._remarks.append(f"'{name}' holds complex gains; the powers are their squared magnitudes")
        if self.options.power_unit or in_db or array.dtype.kind == "c" or units.unit_in(_short(name)):
            reference = self.options.power_reference or units.reference_in(self._path, [_short(name)], in_db)
            self.options = replace(self.options, power_unit=units.unit_name(in_db, reference))
        stem = "rssi" if self.options.power_unit is None and units.is_usually_db(_short(name)) else "power"
        if power.ndim == 1:
            return {stem: power}
        if power.ndim > 3 or power[0].size > MAX_PAIRS:
            raise self._unclear(f"'{name}' must hold one power for each sample and beam pair, of at most {MAX_PAIRS:,}")
        if power.ndim == 3:
            power = self._transmit_first(name, power)
        pairs = np.ndindex(power.shape[1:])
        return {f"{stem}_{pair}": power[:, *beams] for pair, beams in enumerate(pairs)}

    def _transmit_first(self, name: str, power: _Array) -> _Array:
        first, second = power.shape[1:]
        if self.options.num_beams not in ((first, second), (second, first)):
            raise PropabsError(
                f"{self._path}: '{name}' holds {first} x {second} powers for each sample. Say which are the transmit "
                f"beams with --beams {first}x{second} or {second}x{first} (data.num_beams=[transmit,receive])."
            )
        if first == second:
            self._remarks.append(f"of the two beam axes of '{name}', the first is read as the transmit beam")
        return power if self.options.num_beams == (first, second) else power.transpose(0, 2, 1)

    def _beams(self, role: str, array: _Array, listed: int) -> dict[str, _Array]:
        """One label for each sample, perhaps one-hot; or the beam numbers of `listed` ranked powers."""
        name, beams = self._used[role], self._by_sample(role, array)
        if beams.dtype.kind == "c":
            raise self._unclear(f"'{name}' holds complex numbers, not beam numbers")
        if beams.ndim == 2 and np.isin(beams, (0, 1)).all() and (beams.sum(axis=1) == 1).all():
            if role == "beam" and self.options.num_beams is None and not listed:
                self.options = replace(self.options, num_beams=(beams.shape[1], 1))
            return {role: beams.argmax(axis=1) + self.options.base}
        if beams.ndim > 1 and beams.shape[1:] != (listed,):
            raise self._unclear(f"'{name}' is not one beam number for each sample")
        is_label_only = beams.ndim == 2 or listed < 2
        if is_label_only and self.options.beam_base is None and is_matlab(self._path) and not (beams == 0).any():
            raise PropabsError(
                f"{self._path}: no beam in '{name}' is 0, and MATLAB counts from 1. If these do, use "
                f"{option('beam_base', 1)}; if they count from 0, --beam-base 0."
            )
        return {role: beams} if beams.ndim == 1 else {f"{role}_{place}": row for place, row in enumerate(beams.T)}

    def _find(self, role: str) -> _Array | None:
        if (named := getattr(self.options, role)) is not None:
            found = [self._named(named)]
        else:
            found = self._recognised(role, self._unclaimed())
        if len(found) > 1:
            raise self._unclear(f"{' and '.join(map(repr, found))} could each be the {role}", option(role))
        if not found:
            return None
        self._used[role] = found[0]
        return self._arrays[found[0]]

    def _recognised(self, role: str, names: list[str]) -> list[str]:
        stems = {name: spellings.stem_of(_short(name)) for name in names}
        if role == "position":
            return [name for name, stem in stems.items() if _POSITION.fullmatch(stem)]
        if role == "pose":
            return [name for name, stem in stems.items() if _POSE.fullmatch(stem)]
        if role == "cell":
            return [name for name, stem in stems.items() if spellings.cell_rank(stem.removesuffix("s")) is not None]
        if role in ANGLE_ROLES:
            plain = [stem.removesuffix("s") if stem.endswith(f"{role}s") else stem for stem in stems.values()]
            return [names[place] for place in Columns(self._path, plain, TableOptions()).matches(role)]
        if role == "time":
            return [names[place] for place in spellings.time_columns(dict(enumerate(stems.values())))][:1]
        names = [name for name in names if self._arrays[name].size > 1]  # not a setting, such as the transmit power
        if role == "power":
            ranks = {name: rank for name in names if (rank := spellings.power_rank(stems[name])) is not None}
            return [name for name, rank in ranks.items() if rank == min(ranks.values())]
        singular = [re.sub("indices$", "index", stems[name]).removesuffix("s") for name in names]
        found = Columns(self._path, singular, TableOptions()).matches(role)
        found = found or [place for place, stem in enumerate(singular) if spellings.beam_role(stem) == role]
        return [names[place] for place in found]

    def _named(self, name: str) -> str:
        """A variable; or a .npy file; or columns of the only array, as in 2 or 2:10."""
        found = [own for own in self._own if own == name] or [own for own in self._own if _short(own) == name]
        if len(found) == 1:
            return found[0]
        if name.lower().endswith(".npy"):
            folder = self._path if self._path.is_dir() else self._path.parent
            self._arrays[name], *others = load_variables(folder / name).values()
            if not others:
                return name
        elif (span := re.fullmatch(r"(\d{1,9})(:(\d{0,9}))?", name)) and len(self._own) == 1:
            lone, start = self._arrays[self._own[0]], int(span[1])
            lone = lone.T if self.options.sample_axis == "last" else lone
            if lone.ndim == 2 and start < lone.shape[1]:
                self._arrays[name] = lone[:, start : int(span[3] or lone.shape[1]) if span[2] else start + 1]
                return name
        raise self._unclear(f"there is no one variable '{name}'")

    def _set_count(self, count: int) -> None:
        check_rows(self._path, count)
        if not count:
            raise self._unclear("there are no samples")
        self.count = count

    def _vector(self, role: str, array: _Array) -> _Array:
        if array.size != self.count or array.squeeze().ndim > 1 or array.dtype.kind == "c":
            raise self._unclear(f"'{self._used[role]}' is not one value for each of {self.count:,} samples")
        return array.ravel().astype(str) if array.dtype.kind == "S" else array.ravel()

    def _by_sample(self, role: str, array: _Array) -> _Array:
        name, array = self._used[role], array.squeeze() if self.count > 1 else array.squeeze()[None]
        axes = [axis for axis, size in enumerate(array.shape) if size == self.count]
        if not axes or not array.size or array.dtype.kind not in "biufc":
            raise self._unclear(f"'{name}' is not numbers for each of the {self.count:,} positions")
        if len(axes) > 1 and self.options.sample_axis is None:
            raise self._which_axis(name)
        array = np.moveaxis(array, axes[-1 if self.options.sample_axis == "last" else 0], 0)
        return array.astype(np.uint8) if array.dtype == bool else array

    def _which_axis(self, name: str) -> PropabsError:
        return PropabsError(
            f"{self._path}: either axis of '{name}' {self._arrays[name].shape} could run over the samples. "
            f"Say which with {option('sample_axis', 'first')} or last."
        )

    def _unclear(self, problem: str, fix: str | None = None) -> PropabsError:
        listed = [f"'{name}' {array.shape}" for name, array in self._arrays.items()]
        shown = ", ".join(listed[:30]) + (", ..." if len(listed) > 30 else "")
        fix = fix or f"{option('position')} or --x and --y, and --beam or --power"
        lone = "another .npy file, or columns of the only array, as in 2 or 2:10"
        return PropabsError(
            f"{self._path}: {problem}. Its variables are {shown or 'none'}. Name them with {fix}. "
            f"NAME is a variable{f', {lone}' if len(self._own) == 1 else ''}."
        )


def _unit(name: str) -> str:
    unit = re.search("(deg|rad)(rees|ians)?$", key_of(_short(name)))
    return f" ({unit[1]})" if unit else ""


def _short(name: str) -> str:
    """A field's name without its struct's, or a file's without its folder and ending."""
    return Path(name).stem if name.lower().endswith(".npy") else name.rpartition(".")[2]
