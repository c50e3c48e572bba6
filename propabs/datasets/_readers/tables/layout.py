"""Which form a log has, as far as its header tells, and which columns hold its beams and powers."""

from dataclasses import dataclass, field

from propabs._checks import MAX_PAIRS, check_num_beams
from propabs._errors import PropabsError
from propabs.datasets._readers.tables import spellings, units
from propabs.datasets._readers.tables.columns import RANKED_HINT, Columns, is_none, key_of, option
from propabs.datasets._readers.tables.spellings import WEAK_POWER, Family, beam_role, power_rank, stem_of

_GIVE_SIZE = "--beams 64x4 (data.num_beams=64x4); 64x1 if there are no receive beams"


@dataclass
class LogLayout:
    """A header cannot tell a long log from one of the serving beam, so both are `serving` unless the user says.

    Attributes:
        labels: The columns of each row's one beam, by role.
        slots: In a ranked log, the columns of the beam that goes with each of `powers`, by role.
        has_power: Whether a serving log has a column that could be a long log's power.
        reference: What a linear power of 1 is, such as mW, if that is known.
        num_beams: Those of one cell.
        times: The columns that tell the sweeps apart. `clock` has those of them, or others, that hold a time.
        cells: The column of each row's cell; in a ranked log with a cell for each beam, that of each of `slots`.
        unclear_cells: Columns that name cells, where it is not plain which beam is whose.
    """

    form: str
    num_beams: tuple[int, int]
    labels: dict[str, int]
    powers: list[int] = field(default_factory=list)
    slots: list[dict[str, int]] = field(default_factory=list)
    in_db: bool = False
    reference: str | None = None
    has_power: bool = False
    times: list[int] = field(default_factory=list)
    cells: list[int] = field(default_factory=list)
    unclear_cells: list[int] = field(default_factory=list)
    clock: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def unit(self) -> str:
        return units.unit_name(self.in_db, self.reference)

    def beam_columns(self) -> list[int]:
        return [column for roles in (self.labels, *self.slots) for column in roles.values()]


def find_layout(columns: Columns, place: list[int]) -> LogLayout:
    header = _Header(columns, place)
    form = columns.options.form
    layout = header.ranked() if form in (None, "ranked") else None
    if layout is None and form == "ranked":
        raise PropabsError(
            f"{columns.path} has no numbered power columns with as many of beam numbers. {columns.listing()} "
            f"Name them with {option('power_prefix')} and {option('beam_prefix')}."
        )
    if layout is None and form in (None, "wide") and columns.options.power is None:
        layout = header.wide()
    layout = layout or header.one_beam()
    layout.in_db = _in_db(columns, layout)
    names = [columns.header[column] for column in layout.powers]
    layout.reference = columns.options.power_reference or units.reference_in(columns.path, names, layout.in_db)
    header.add_times(layout)
    header.add_cells(layout)
    return layout


def clock_columns(columns: Columns) -> list[int]:
    """Those that hold a time, and no sweep's number."""
    stems = dict(enumerate(map(stem_of, columns.header)))
    timed = {column: stem for column, stem in stems.items() if not spellings.counts_sweeps(stem)}
    named = columns.find("time")
    return [named] if named is not None and named in timed else spellings.time_columns(timed)


def _in_db(columns: Columns, layout: LogLayout) -> bool:
    if columns.options.power_unit is not None:
        return columns.options.power_unit == "db"
    said = {columns.says_db(column) or spellings.says_db(columns.header[column]) for column in layout.powers}
    if len(said) > 1:
        raise PropabsError(
            f"{columns.path}: only some power columns say dB. Use {option('power_unit', 'db')} or linear."
        )
    return any(said)


class _Header:
    """Tries each form on one header. The plainest spellings, those of `Columns`, go before the tools' own."""

    def __init__(self, columns: Columns, place: list[int]) -> None:
        self._columns, self._path, self._options = columns, columns.path, columns.options
        self._names = {column: name for column, name in enumerate(columns.header) if column not in place}
        self.stems = {column: stem_of(name) for column, name in self._names.items()}
        self._families = spellings.families(self._names)
        self._labels = columns.labels()
        self._notes: list[str] = []
        numbered = {column for family in self._families if len(family.members) > 1 for column in family.columns}
        self._lone = {
            column: "".join(filter(str.isalpha, stem)) for column, stem in self.stems.items() if column not in numbered
        }

    def ranked(self) -> LogLayout | None:
        named = self._options.beam_prefix
        roles = [(family, beam_role(family.stem)) for family in self._families]
        beams = self._with_prefix(named) if named else [family for family, role in roles if role in ("beam", "tx_beam")]
        if named and not beams:
            raise PropabsError(f"{self._path} has no columns {named}0, ... {self._columns.listing()}")
        pairs = [(power, beam) for power in self._power_families() for beam in beams if _go_together(power, beam)]
        if not pairs:
            return None
        best = min(_likelihood(*pair) for pair in pairs)
        (power, beam), *others = [pair for pair in pairs if _likelihood(*pair) == best]
        if others and len(power.members) > 1:
            same_power = all(other is power for other, _ in others)
            rivals = [beam, *(other for _, other in others)] if same_power else [power, *(other for other, _ in others)]
            raise self._choose(
                [family.columns[0] for family in rivals], "beam_prefix" if same_power else "power_prefix"
            )
        receive = next((family for family, role in roles if role == "rx_beam" and family.numbers == beam.numbers), None)
        slots = [{"beam": column} for column in beam.columns]
        if receive is not None:
            slots = [{"tx_beam": tx, "rx_beam": rx} for tx, rx in zip(beam.columns, receive.columns, strict=True)]
        elif beam_role(beam.stem) == "tx_beam":
            slots = [{"tx_beam": column} for column in beam.columns]
        powers, used = power.columns, {*power.columns, *beam.columns, *(receive.columns if receive else [])}
        # The serving beam and its power often stand, without a number, before the neighbours.
        labels, own_power = self._any_labels(used), self._lone_powers(used)
        if labels and len(own_power) == 1 and power_rank(self.stems[own_power[0]]) == power_rank(power.stem):
            slots, powers, labels = [labels, *slots], [*own_power, *powers], {}
        if len(slots) < 2 and self._options.form is None:
            return None
        return LogLayout("ranked", self._codebook(), labels, powers, slots)

    def wide(self) -> LogLayout | None:
        options, labelled = self._options, bool(self._labels.keys() - {"rx_beam"} or self._loose_beams(set()))
        plain = self._columns.plain_powers()
        if any(len(members) > 1 for members in plain.values()) or (plain and not labelled):
            found = [Family(prefix, "", members) for prefix, members in plain.items()]
        elif (grid := self._grid()) is not None:
            return grid
        else:
            found = [family for family in self._power_families() if len(family.members) > 1] or self._beams_in_db()
            if labelled and options.power_prefix is None and options.form is None:
                found = self._usable_beside_labels(found)
            best = min((power_rank(family.stem) or 0 for family in found), default=0)
            found = [family for family in found if (power_rank(family.stem) or 0) == best]
        if len(found) > 1:
            raise self._choose([family.columns[0] for family in found], "power_prefix")
        if not found:
            if options.form == "wide" or (options.power_prefix is not None and not plain):
                raise PropabsError(
                    f"{self._path} has no columns {options.power_prefix or 'power_'}0, ... {self._columns.listing()}"
                )
            return None
        if options.form is None:
            self._ask_about_numbers_beside(found[0])
        if options.form is None and options.power_prefix is None and self._says_ranked(found[0]):
            raise PropabsError(
                f"{self._path}: '{self._names[found[0].columns[0]]}', ... seem to be ranked powers without beam "
                f"numbers. {RANKED_HINT} If there is a column for each beam, use {option('form', 'wide')}."
            )
        self._check_numbering(found[0].numbers)
        return LogLayout("wide", self._codebook(len(found[0].members)), self._labels, found[0].columns)

    def one_beam(self) -> LogLayout:
        options, labels = self._options, self._any_labels(set())
        if not labels:
            if len(rivals := self._loose_beams(set())) > 1:
                raise self._choose(rivals, "beam")
            raise PropabsError(
                f"{self._path} has no labels. {self._columns.listing()} It needs beam, or tx_beam and rx_beam, or "
                f"power_0, power_1, ...; name other columns with {option('beam')} or {option('power_prefix')}."
            )
        powers = self._lone_powers(set(labels.values()))
        layout = LogLayout("serving", self._codebook(), labels, has_power=bool(powers), notes=self._notes)
        if options.form == "long":
            if not powers:
                raise PropabsError(
                    f"{self._path} has several rows for each place and time, one for each beam, but no column of "
                    f"their powers. {self._columns.listing()} Name it with {option('power')}; or, if each row holds "
                    f"a best beam, use {option('form', 'serving')}."
                )
            if len(powers) > 1:
                raise self._choose(powers, "power")
            layout.form, layout.powers = "long", powers
        return layout

    def add_times(self, layout: LogLayout) -> None:
        named = self._columns.find("time")
        layout.times = spellings.time_columns(self.stems) if named is None else [named]
        layout.clock = [column for column in clock_columns(self._columns) if column in self.stems]

    def add_cells(self, layout: LogLayout) -> None:
        named = self._options.cell
        if is_none(named):
            return
        used = {*layout.beam_columns(), *layout.powers, self._columns.find("group")}
        ranks = {column: spellings.cell_rank(stem) for column, stem in self.stems.items() if column not in used}
        in_families = {column for family in self._families for column in family.columns}
        if not self._options.as_released:
            ranks, in_families = self._own_cell_ranks(ranks), self._numbered_cells(layout, ranks)
        found = {column: rank for column, rank in ranks.items() if rank is not None}
        own = [c for c in found if c not in in_families and not spellings.says_neighbour(self.stems[c])]
        own = [column for column in own if found[column] == min(map(found.__getitem__, own))]
        numbered = [family for family in self._families if family.columns[0] in found.keys() & in_families]
        if named is not None:
            if layout.form == "ranked" and (prefixed := self._with_prefix(named)):
                numbered, own = prefixed, self._columns.matches("cell") or own
            else:
                own = [column for column in [self._columns.find("cell")] if column is not None]
        if layout.form == "ranked" and numbered:
            # The serving cell may stand, without a number, before the neighbours.
            lists = [family.columns for family in sorted(numbered, key=lambda each: found.get(each.columns[0], 0))]
            lists += [[*own, *columns] for columns in lists if len(own) == 1]
            layout.cells = next((columns for columns in lists if len(columns) == len(layout.slots)), [])
        elif len(own) == 1:
            layout.cells = own
        layout.unclear_cells = [] if layout.cells else own or list(found)

    def _own_cell_ranks(self, ranks: dict[int, int | None]) -> dict[int, int | None]:
        """Without another radio's cells. If no name is plain, those count that have a word after the cell's."""
        ranks = {column: rank for column, rank in ranks.items() if not spellings.is_other_radio(self._names[column])}
        if any(rank is not None and not spellings.says_neighbour(self.stems[c]) for c, rank in ranks.items()):
            return ranks
        plain = {column: spellings.cell_rank(spellings.plain_cell_stem(self.stems[column])) for column in ranks}
        return {column: plain[column] if rank is None else rank for column, rank in ranks.items()}

    def _numbered_cells(self, layout: LogLayout, ranks: dict[int, int | None]) -> set[int]:
        """The columns of a list of cells. A lone NR_PCI_0 is the row's own, unless one without a number is."""
        numbered = {column for family in self._families for column in family.columns}
        plain = [c for c, rank in self._own_cell_ranks(ranks).items() if rank is not None and c not in numbered]
        if any(not spellings.says_neighbour(self.stems[column]) for column in plain):
            return numbered
        lone = {family.columns[0] for family in self._families if len(family.members) == 1}
        return numbered if layout.form == "ranked" and len(layout.slots) == 1 else numbered - lone

    def _ask_about_numbers_beside(self, power: Family) -> None:
        for family in self._families:
            if len(family.members) > 1 and spellings.may_be_beam(family.stem) and _go_together(power, family):
                raise PropabsError(
                    f"{self._path}: '{self._names[family.columns[0]]}', ... may be the beam numbers of "
                    f"'{self._names[power.columns[0]]}', ... If so, use {option('beam_prefix', family.stem)}; if there "
                    f"is a power column for each beam, {option('form', 'wide')}."
                )

    def _grid(self) -> LogLayout | None:
        grid = spellings.power_grid(self._names)
        if not grid or self._options.power_prefix is not None:
            return None
        tx, rx = (sorted({cell[end] for cell in grid}) for end in (0, 1))
        shape, whole = (len(tx), len(rx)), all(end[0] <= 1 and end[-1] - end[0] < len(end) for end in (tx, rx))
        if not (whole and len({cell[:2] for cell in grid}) == len(grid) == len(tx) * len(rx)):
            raise PropabsError(f"{self._path}: give one power column for each transmit and receive beam.")
        if self._options.num_beams not in (None, shape):
            raise PropabsError(f"{self._path} has power columns for {len(tx)} x {len(rx)} beams. Set --beams to that.")
        return LogLayout("wide", check_num_beams(shape), self._labels, [column for *_, column in grid])

    def _beams_in_db(self) -> list[Family]:
        """Columns called like `Beam 3 (dBm)`, where only the unit says that they hold powers."""
        return [
            family
            for family in self._families
            if self._options.power_prefix is None
            and len(family.members) > 1
            and beam_role(family.stem) in ("beam", "tx_beam")
            and spellings.says_db(self._names[family.columns[0]])
        ]

    def _usable_beside_labels(self, found: list[Family]) -> list[Family]:
        """Beside a label, columns of a less plain name count as the powers only if there is one for each pair."""
        size = self._options.num_beams
        found = [family for family in found if power_rank(family.stem) != WEAK_POWER]
        usable = [
            family
            for family in found
            if not self._says_ranked(family) and (size is None or len(family.members) == size[0] * size[1])
        ]
        if found and not usable:
            self._notes.append(f"'{self._names[found[0].columns[0]]}', ... are not used: they do not tell their beams")
        return usable

    def _says_ranked(self, family: Family) -> bool:
        return spellings.says_ranked(self._names[family.columns[0]])

    def _with_prefix(self, prefix: str) -> list[Family]:
        """Those whose whole name is the prefix and a number; else those with more after the number."""
        found = [family for family in self._families if stem_of(prefix) in (family.before, family.stem)]
        return [family for family in found if family.stem == stem_of(prefix)] or found

    def _power_families(self) -> list[Family]:
        if (prefix := self._options.power_prefix) is not None:
            return [
                family
                for family in self._with_prefix(prefix)
                if key_of(prefix) == family.stem or not beam_role(family.stem)
            ]
        return [family for family in self._families if power_rank(family.stem) is not None]

    def _loose_beams(self, used: set[int], roles: tuple[str, ...] = ("beam", "tx_beam")) -> list[int]:
        return [column for column, stem in self._lone.items() if column not in used and beam_role(stem) in roles]

    def _any_labels(self, used: set[int]) -> dict[str, int]:
        """The columns of a row's one beam; none where several could be."""
        labels = {role: column for role, column in self._labels.items() if column not in used}
        if not labels.keys() - {"rx_beam"}:
            if len(found := self._loose_beams(used)) != 1:
                return {}
            labels[beam_role(self._lone[found[0]]) or "beam"] = found[0]
        elif "tx_beam" not in labels or "beam" in labels:
            return labels
        if "rx_beam" not in labels and len(found := self._loose_beams(used, ("rx_beam",))) == 1:
            labels["rx_beam"] = found[0]
        return labels

    def _lone_powers(self, used: set[int]) -> list[int]:
        """The likeliest columns of a row's one power."""
        if (named := self._columns.find("power")) is not None:
            return [named]
        ranks = {column: power_rank(stem) for column, stem in self._lone.items() if column not in used}
        best = min((rank for rank in ranks.values() if rank is not None), default=None)
        if best is None:
            return [column for column in ranks if spellings.says_db(self._names[column])]
        return [column for column, rank in ranks.items() if rank == best]

    def _check_numbering(self, numbers: list[int]) -> None:
        size = self._options.num_beams
        complete = size is not None and size[0] * size[1] == len(numbers)
        first = 1 if numbers[0] == 1 and (complete or self._options.base == 1) else 0
        for expected, number in enumerate(numbers, start=first):
            if number != expected:
                fault = f"twice the number {number}" if number < expected else f"no number {expected}"
                fix = (
                    f"If they count from 1, use {option('beam_base', 1)}."
                    if expected == 0
                    else "Give one for each pair."
                )
                raise PropabsError(f"{self._path}: the power columns have {fault}. {fix} {RANKED_HINT}")

    def _codebook(self, power_columns: int = 0) -> tuple[int, int]:
        if power_columns > MAX_PAIRS:
            raise PropabsError(
                f"{self._path} has {power_columns:,} power columns, past the limit of {MAX_PAIRS:,} beam pairs. "
                "Use a smaller codebook."
            )
        if self._options.num_beams is None:
            if not power_columns:
                raise PropabsError(f"{self._path}: labels do not tell the codebook's size. Give it as {_GIVE_SIZE}.")
            return power_columns, 1
        tx, rx = self._options.num_beams
        if power_columns not in (0, tx * rx):
            hint = (
                f" {RANKED_HINT} To use the label alone: {option('form', 'serving')}."
                if power_columns < tx * rx
                else ""
            )
            raise PropabsError(
                f"{self._path} has {power_columns} power columns for {tx} x {rx} beams. "
                f"Set the size as in {_GIVE_SIZE}.{hint}"
            )
        return tx, rx

    def _choose(self, columns: list[int], name: str) -> PropabsError:
        listed = " and ".join(f"'{self._columns.header[column]}'" for column in list(dict.fromkeys(columns))[:6])
        role = name.replace("_prefix", " columns")
        first = self._columns.header[columns[0]]
        stems = (family.stem for family in self._families if columns[0] in family.columns)
        choice = option(name, next(stems, first) if name.endswith("_prefix") else first)
        return PropabsError(f"{self._path}: {listed} could each be the {role}. Choose one, as in {choice}.")


def _go_together(power: Family, beam: Family) -> bool:
    alike = power.numbers == beam.numbers or len(power.members) == len(beam.members) > 1
    return alike and power is not beam


def _likelihood(power: Family, beam: Family) -> tuple[bool, int, bool]:
    """Sorts the likeliest pair of families first."""
    return len(power.members) == 1, power_rank(power.stem) or 0, power.numbers != beam.numbers
