"""A log's columns of angles as each handset's yaw, pitch and roll."""

import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._pose import POSE_COLUMNS, heading_is_yaw, may_be_radians, yaw_of_heading
from propabs._types import FloatArray
from propabs.datasets._readers.tables import quaternions
from propabs.datasets._readers.tables.columns import ANGLE_ROLES, Columns, is_none, key_of, option
from propabs.datasets._readers.tables.numbers import NumberReader
from propabs.datasets._readers.tables.sheets import Sheet

# The direction of travel; or one that tools also use for the mast's antenna and for a wave's arrival.
_COURSE = re.compile(
    "((gps|gnss)?(course(overground)?|cog|bearing|track)|(gps|gnss)heading|(ue|device)?azimuth)(deg|degrees|rad)?"
)
_RADIANS = re.compile(r"rad(ians?)?\W*$", re.IGNORECASE)
_DEGREES = re.compile(r"(deg(rees?)?|°)\W*$", re.IGNORECASE)
_FULL_TURN_DEG = 360.5  # with room for a full turn in radians that was rounded up


class PoseReader:
    """Collects the angles while a sheet is read.

    Columns that were only recognised never stop the reader: in doubt the pose is left out, with a warning. It stops if
    the user gave an option about the pose, or if the pose is `needed`.
    """

    def __init__(self, sheet: Sheet, columns: Columns, needed: bool = False) -> None:
        self._path, self._header, self._options = sheet.path, columns.header, columns.options
        asked = [getattr(self._options, name) for name in (*ANGLE_ROLES, "angle_unit", "rx_pattern", "quaternion")]
        self._strict = needed or any(value is not None and not is_none(value) for value in asked)
        self._numbers = NumberReader(sheet, self._options.decimal, self._options.named_fillers(str) or None)
        self._roles: dict[str, int] = {}
        self._quaternion: dict[str, int] = {}
        self._parts: list[FloatArray] = []
        self.notes: list[str] = []
        try:
            self._roles = {} if is_none(self._options.pose) else self._find(columns)
        except PropabsError as doubt:
            self._give_up(doubt)
        self.columns = [*self._roles.values(), *self._quaternion.values()]
        self.used: dict[int, str] = {}  # after `finish`, the role of each column that gave the pose

    def add(self, rows: Sequence[int], cells: Mapping[int, Sequence[Any]]) -> None:
        try:
            if self._roles or self._quaternion:
                self._parts.append(self._numbers.read(rows, self.columns, [cells[column] for column in self.columns]))
        except PropabsError as doubt:
            self._give_up(doubt)

    def finish(self) -> FloatArray | None:
        """Shape (rows, 3), with NaN where a row's pose is not known."""
        try:
            return self._pose() if self._roles or self._quaternion else None
        except PropabsError as doubt:
            self._give_up(doubt)
            return None

    def _give_up(self, doubt: PropabsError) -> None:
        if self._strict:
            raise PropabsError(f"{doubt} To go without the pose, use {option('pose', 'none')}.") from None
        self._roles, self._quaternion = {}, {}
        self.notes.append(f"warning: the pose is not used. {doubt}")

    def _find(self, columns: Columns) -> dict[str, int]:
        if self._options.pose is not None:
            raise PropabsError(f"{self._path} is a table, so name its angles with {option('yaw')}, --pitch and --roll.")
        roles = {role: column for role in ANGLE_ROLES if (column := columns.find(role)) is not None}
        named = [role for role in ("heading", "yaw") if role in roles and getattr(self._options, role)]
        if len(named) == 1:
            roles.pop("yaw" if named == ["heading"] else "heading", None)
        if self._options.quaternion or not (named or "heading" in roles or self._options.as_released):
            self._quaternion = quaternions.quaternion_columns(self._header)
        if self._options.quaternion:
            if not self._quaternion:
                raise PropabsError(f"{self._path} has no one quaternion. Call its columns qx, qy, qz and qw.")
            if given := [role for role in ANGLE_ROLES if role in roles and getattr(self._options, role)]:
                raise PropabsError(f"The quaternion gives the whole pose. Leave out --{given[0]}, or --quaternion.")
            return {}
        if roles.keys() & {"heading", "yaw"}:
            if "w" not in self._quaternion:
                self._quaternion = {}
            return roles
        if self._quaternion:
            return {}
        course = next((name for name in self._header if _COURSE.fullmatch(key_of(name))), None)
        hint = f"If the handset points along '{course}', clockwise from north, use {option('heading', course)}."
        if roles:
            raise PropabsError(
                f"{self._path} has '{self._header[min(roles.values())]}', but no heading or yaw. "
                + (hint if course else f"Name one with {option('heading')} or --yaw.")
            )
        if course and not is_none(self._options.heading):
            self.notes.append(f"'{course}' is not read as the handset's pose. {hint}")
        return {}

    def _pose(self) -> FloatArray | None:
        values = np.concatenate(self._parts).T
        read = dict(zip(self._roles, values, strict=False))
        if self._quaternion:
            parts = dict(zip(self._quaternion, values[len(read) :], strict=True))
            if (pose := self._from_quaternion(parts, read.get("yaw"))) is not None or not read:
                return pose
        angles = {role: self._possible(role, values) for role, values in read.items() if not np.isnan(values).all()}
        if not angles.keys() & {"heading", "yaw"}:
            self.notes.append(f"no pose: {self._listed(self._roles.keys() - angles.keys())} holds no value")
            return None
        angles = self._in_degrees(angles)
        yaw = self._yaw(angles)
        pose = np.column_stack([yaw, *(angles.get(role, np.zeros(len(yaw))) for role in POSE_COLUMNS[1:])]) + 0.0
        unknown = np.isnan(pose).any(axis=1)
        pose[unknown] = np.nan
        if unknown.all() or not (self._strict or np.ptp(pose[~unknown], axis=0).any()):
            self.notes.append(
                f"no pose: {self._listed(angles)} {'never give one' if unknown.all() else 'never changes'}"
            )
            return None
        self._describe(angles, int(unknown.sum()))
        self.used = {self._roles[role]: role for role in angles}
        return pose

    def _from_quaternion(self, parts: dict[str, FloatArray], yaw: FloatArray | None) -> FloatArray | None:
        """None if it is empty, or if the columns of angles say the same in our own convention."""
        names = ", ".join(f"'{self._header[column]}'" for column in self._quaternion.values())
        frame, has_yaw = (self._options.quaternion or "").partition("-")[0], yaw is not None and np.isfinite(yaw).any()
        try:
            values = quaternions.scalar_last(self._path, parts, self._options.quaternion)
        except PropabsError:
            if has_yaw:  # what is no rotation says nothing against the yaw
                return None
            raise
        if np.isnan(values).all():
            self.notes += [] if has_yaw else [f"no pose: {names} hold no value"]
            return None
        if yaw is not None and has_yaw:
            frame, name = quaternions.frame_shown_by(yaw, values) or "", self._header[self._roles["yaw"]]
            if frame == "ros":
                return None
            if not frame:
                raise PropabsError(
                    f"{self._path}: '{name}' and the quaternion {names} disagree. {quaternions.CHOICE} To go by "
                    f"'{name}', anticlockwise from east, use {option('yaw', name)}."
                )
            self.notes.append(f"'{name}' runs clockwise from north, as on Android, so the angles are not used")
        if not frame:
            raise PropabsError(f"{self._path}: {names} are a quaternion, in a frame of its own. {quaternions.CHOICE}")
        pose = quaternions.pose_of(values, frame)
        self.notes.append(
            f"the pose is the quaternion {names}, whose {'y' if frame == 'android' else 'x'} is the top edge"
        )
        if unknown := int(np.isnan(pose[:, 0]).sum()):
            self.notes.append(f"the pose is not known in {unknown:,} rows, which stay")
        self.used = dict.fromkeys(self._quaternion.values(), "quaternion")
        return pose

    def _possible(self, role: str, values: FloatArray) -> FloatArray:
        """Without fillers, such as -999."""
        impossible = np.abs(values) > _FULL_TURN_DEG
        if role == "heading" and np.nanmax(values) > 180 and not ((values < 0) & (values != -1) & ~impossible).any():
            impossible |= values == -1  # phones write it while the compass has no reading
        if len(np.unique(values[impossible])) > 2:
            raise PropabsError(
                f"{self._path}: {self._listed([role])} reaches {np.nanmax(np.abs(values)):g}, more than a full turn. "
                "Give degrees from -360 to 360."
            )
        if impossible.any():
            self.notes.append(f"{values[impossible][0]:g} in {self._listed([role])} is read as 'not known'")
        return np.where(impossible, np.nan, values)

    def _in_degrees(self, angles: dict[str, FloatArray]) -> dict[str, FloatArray]:
        units = {role: self._options.angle_unit or _unit_in(self._header[self._roles[role]]) for role in angles}
        unsaid = [role for role, unit in units.items() if unit is None]
        if unsaid and "degrees" not in units.values() and may_be_radians(np.stack([angles[role] for role in unsaid])):
            raise PropabsError(
                f"{self._path}: the angles in {self._listed(unsaid)} are so small that they may be radians. "
                f"Say which with {option('angle_unit', 'radians')} or degrees."
            )
        converted = {}
        for role, values in angles.items():
            if units[role] == "radians":
                if (np.abs(values := np.degrees(values)) > _FULL_TURN_DEG).any():
                    raise PropabsError(
                        f"{self._path}: {self._listed([role])} is read as radians, but passes a full turn. "
                        f"If it is in degrees, use {option('angle_unit', 'degrees')}."
                    )
                self.notes.append(f"{self._listed([role])} is read as radians")
            converted[role] = -values if self._is_reversed(role) else values
        return converted

    def _is_reversed(self, role: str) -> bool:
        return (getattr(self._options, role) or "").startswith("-")

    def _yaw(self, angles: dict[str, FloatArray]) -> FloatArray:
        if "heading" not in angles:
            return angles["yaw"]
        from_compass = yaw_of_heading(angles["heading"])
        if "yaw" in angles and not heading_is_yaw(angles["heading"], angles["yaw"]):
            heading, yaw = (self._header[self._roles[role]] for role in ("heading", "yaw"))
            raise PropabsError(
                f"{self._path}: '{heading}' and '{yaw}' disagree. Choose with {option('heading', heading)}, which "
                f"counts clockwise from north, or {option('yaw', yaw)}, anticlockwise from east."
            )
        return np.where(np.isnan(angles["yaw"]), from_compass, angles["yaw"]) if "yaw" in angles else from_compass

    def _describe(self, angles: dict[str, FloatArray], unknown: int) -> None:
        senses = {
            "heading": "clockwise from north",
            "yaw": "anticlockwise from east",
            "pitch": "down from the horizon",
            "roll": "right side down",
        }
        read = [
            f"{'minus ' if self._is_reversed(role) else ''}{self._listed([role])} ({senses[role]})" for role in angles
        ]
        level = " and ".join(role for role in POSE_COLUMNS[1:] if role not in angles)
        self.notes.append(f"the pose is {', '.join(read)}" + (f", with a {level} of 0" if level else ""))
        if unknown:
            self.notes.append(f"the pose is not known in {unknown:,} rows, which stay")
        if {"heading", "pitch"} <= angles.keys() and self._options.pitch is None:
            name = self._header[self._roles["pitch"]]
            self.notes.append(
                f"warning: tools that log a compass heading often count the pitch upwards. If '{name}' does, use "
                f"{option('pitch', f'-{name}')}; if it counts downwards, --pitch {shlex.quote(name)}."
            )

    def _listed(self, roles: Collection[str]) -> str:
        return " and ".join(f"'{self._header[column]}'" for role, column in self._roles.items() if role in roles)


def _unit_in(name: str) -> str | None:
    return "radians" if _RADIANS.search(name) else "degrees" if _DEGREES.search(name) else None
