"""The reader's account of a table: what each column was read as, and which columns and options did nothing."""

from collections.abc import Mapping, Sequence

from propabs.datasets._readers.tables.columns import TableOptions
from propabs.datasets._readers.tables.layout import LogLayout
from propabs.datasets._readers.tables.selection import ignored_columns, kept_values
from propabs.datasets._readers.tables.sheets import Sheet
from propabs.datasets._readers.tables.source import Source
from propabs.datasets._readers.tables.units import spelled
from propabs.datasets._readers.tables.values import Values

_NAMED = 12  # unused columns in a note; `propabs inspect` shows all
_BEAM_WORDS = {"beam": "beam", "tx_beam": "transmit beam", "rx_beam": "receive beam"}


class Roles:
    """`names` are the file's columns, and `known` has the role of each that has one."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.known: dict[int, str] = {}

    def begin(self, sheet: Sheet, source: Source) -> None:
        is_derived = source.counter is not None and source.counter.by_restarts
        self.names = sheet.names()[: -1 if is_derived else None]
        self.known = dict.fromkeys(ignored_columns(sheet, source.settings.ignored), "ignored")
        self.add(dict.fromkeys(kept_values(sheet, source.settings.kept), "keeps rows"))
        self.add({} if source.counter is None else {source.counter.column: "row counter"})

    def add(self, roles: Mapping[int, str]) -> None:
        self.known |= {column: role for column, role in roles.items() if column < len(self.names)}

    def add_position(self, place: Sequence[int], degrees: bool) -> None:
        axes = ("latitude", "longitude", "z [m]") if degrees else ("x [m]", "y [m]", "z [m]")
        whole = f"position [{'degrees' if degrees else 'm'}]"
        self.add({place[0]: whole} if len(place) == 1 else dict(zip(place, axes, strict=False)))

    def add_layout(self, layout: LogLayout, group: int | None) -> None:
        self.add(dict.fromkeys(layout.times, "sweep") | dict.fromkeys(layout.clock, "time"))
        for roles in (layout.labels, *layout.slots):
            self.add({column: _BEAM_WORDS[role] for role, column in roles.items()})
        self.add(dict.fromkeys(layout.powers, f"power [{spelled(layout.unit)}]"))
        self.add(dict.fromkeys(layout.cells, "cell") | ({} if group is None else {group: "drive"}))

    def unused(self) -> dict[int, str]:
        return {column: name for column, name in enumerate(self.names) if name and column not in self.known}

    def notes(self) -> list[str]:
        names = [f"'{name[:40]}'" for name in self.unused().values()]
        more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
        return [f"not used: {', '.join(names[:_NAMED])}{more}"] if names else []


def what_was_read(
    header: list[str], used: list[int], group: int | None, layout: LogLayout, values: Values
) -> list[str]:
    listed = [f"'{header[column]}'" for column in (*used, *([] if group is None else [group]))]
    unit, count = spelled(layout.unit), len(layout.powers)
    if layout.form != "serving":
        listed.append(f"{unit} powers in '{header[layout.powers[0]]}'" if count == 1 else f"{count} {unit} powers")
    form = {
        "wide": "wide form: a column for each beam",
        "long": "long form: a row for each beam measurement",
        "ranked": "ranked form: the strongest few, with their beam numbers",
        "serving": "serving form: one beam for each sample",
    }[layout.form]
    return [f"read {len(values.rows):,} rows of {', '.join(listed)} ({form})", *layout.notes]


def idle_options(settings: TableOptions, layout: LogLayout, roles: Roles) -> list[str]:
    """A warning for each option that was given and did nothing."""
    reasons: dict[str, str] = {}
    if not layout.powers:
        reasons |= dict.fromkeys(("power", "power_unit", "power_prefix"), "the serving form uses no power")
    elif layout.form != "long":
        reasons["power"] = "each beam has a power column of its own"
    if layout.form == "long":
        reasons["power_prefix"] = "the long form has one power column"
    if layout.form != "ranked":
        reasons["beam_prefix"] = "the log is not ranked"
    if settings.position is not None:
        reasons |= dict.fromkeys(("x", "y", "z", "lat", "lon"), "--position names the coordinates")
    elif settings.lat or settings.lon:
        reasons |= dict.fromkeys(("x", "y"), "--lat and --lon name the coordinates")
    if not {"heading", "yaw"} & set(roles.known.values()):
        reasons |= dict.fromkeys(("angle_unit", "heading", "yaw", "pitch", "roll"), "no column of angles is used")
    if "quaternion" not in roles.known.values():
        reasons["quaternion"] = "no quaternion is used"
    given = [name for name in reasons if str(getattr(settings, name)).lower() != "none"]
    return [f"warning: --{name.replace('_', '-')} has no effect, as {reasons[name]}" for name in given]
