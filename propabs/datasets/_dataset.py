"""The one dataset type."""

from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from propabs._context import Context, by_name, names_of, unnamed_columns, width_of
from propabs._display import as_html, as_text
from propabs._geo import Projection
from propabs._pose import POSE_COLUMNS
from propabs._records import Beams, Notation, Stations, Users
from propabs._types import FloatArray, IntArray
from propabs.datasets._warnings import DEGENERATE, degenerate_labels, warn
from propabs.radio import Link, Paths
from propabs.raytracing import Coverage
from propabs.scenes import Buildings

if TYPE_CHECKING:
    import pandas

MAX_POWER_VALUES = 500_000_000


@dataclass(frozen=True, eq=False, repr=False)
class BeamDataset:
    """Positions with the outcome of a full beam sweep at each.

    Attributes:
        hash: SHA-256 of the source's content and of every setting that changes a label or a power.
        num_beams: The number of transmit beams and of receive beams.
        positions: Where each user is [m], shape (n, 2 or 3).
        beams: The best measured pair, `tx_beam * num_rx_beams + rx_beam`, shape (n,).
        power: Measured linear power, shape (n, pairs), where the source has it.
        snr: Noise-free linear SNR, shape (n, pairs), where the source is a simulation.
        groups: The drive or episode of each row, numbered in order of appearance.
        bs_position: The base station, in the coordinates of `positions`; a row each if there are several.
        projection: What turned the source's degrees into `positions`.
        notes: What was read, and what was dropped and why. Doubts about the data start with `warning:`.
        orientation_deg: Each handset's yaw, pitch and roll, shape (n, 3), where the source has a pose.
        rx_pattern: The receive beams' linear gains in the handset's frame, shape (beams, n_theta, n_phi).
        times: Each row's time along its route [s], shape (n,).
        cells: The stations' names, where a log names several. Each has an equal run of the transmit beams.
        notation: The unit of the powers where it is known, and how a table wrote them. A simulation's are in W.
        context: Inputs of one's own choice, such as the speed, shape (n, m); NaN where one is not known.
        context_columns: What its columns are. One of words takes a column of 0 and 1 for each word.
        second: Another dataset, in this one's frame and unit, on which experiments test what they fit on this one.
        tx_pattern: The transmit beams' linear gains as known from elsewhere, shape (beams, directions).
        training_power: What experiments fit on in place of `power`, where training meets fewer blockers than the test.
        blocked_db: What people, vehicles and a set loss take from each user's strongest path, shape (n, 3).
    """

    name: str
    hash: str
    num_beams: tuple[int, int]
    positions: FloatArray
    beams: IntArray
    power: FloatArray | None = None
    snr: FloatArray | None = None
    groups: IntArray | None = None
    bs_position: Stations | None = None
    projection: Projection | None = None
    notes: tuple[str, ...] = ()
    _coverage: Coverage | None = None
    _radio: tuple[Paths | tuple[Paths, ...], Link] | None = None
    _buildings: Buildings | None = None
    orientation_deg: FloatArray | None = None
    rx_pattern: FloatArray | None = None
    times: FloatArray | None = None
    cells: tuple[str, ...] | None = None
    notation: Notation | None = None
    context: FloatArray | None = None
    context_columns: Context = ()
    second: "BeamDataset | None" = None
    tx_pattern: FloatArray | None = None
    training_power: FloatArray | None = None
    blocked_db: FloatArray | None = None

    def __post_init__(self) -> None:
        width = 0 if self.context is None else np.shape(self.context)[-1]
        if width != width_of(self.context_columns):
            object.__setattr__(self, "context_columns", unnamed_columns(width))
        notes = [note for note in self.notes if not note.startswith(DEGENERATE)]  # a copy may have other labels
        if note := degenerate_labels(self.beams, self.num_beams, simulated=self.snr is not None):
            notes.append(note if note in self.notes else warn(note))
        object.__setattr__(self, "notes", tuple(notes))

    def __len__(self) -> int:
        return len(self.beams)

    @property
    def num_pairs(self) -> int:
        """The number of beam pairs."""
        return self.num_beams[0] * self.num_beams[1]

    @property
    def users(self) -> Users:
        """What is known about each user before a beam is chosen."""
        return Users(**{field.name: getattr(self, field.name) for field in fields(Users) if field.name != "measured"})

    @property
    def beam_pairs(self) -> Beams:
        """The pairs to choose from."""
        return Beams(*self.num_beams, self.bs_position, self.rx_pattern, self.tx_pattern)

    @property
    def radio(self) -> tuple[Paths | tuple[Paths, ...], Link] | None:
        """For a simulation, the users' paths (a tuple of them for several masts) and the link that swept them."""
        return self._radio

    @property
    def coverage(self) -> Coverage | None:
        """For a traced scene, the map of path gain that the users were drawn from."""
        return self._coverage

    @property
    def buildings(self) -> Buildings | None:
        """For a traced scene, the footprints that maps show."""
        return self._buildings

    def describe(self) -> str:
        """How many users it holds, after any were dropped, and then its notes, a line each."""
        remain = " remain" if any(note.startswith("dropped ") for note in self.notes) else ""
        size = f"{self.name}: {len(self):,} users{remain}, {self.num_beams[0]} x {self.num_beams[1]} beams"
        origin = [f"degrees projected around {self.projection.lat}, {self.projection.lon}"] if self.projection else []
        text = "\n  ".join([size, *self.notes, *origin])
        return text if self.second is None else f"{text}\nTested on {self.second.describe()}"

    def _facts(self) -> dict[str, str]:
        spans = zip("xyz", self.positions.min(axis=0), self.positions.max(axis=0), strict=False)
        measured = 0 if self.power is None else 1 - np.isnan(self.power).mean()
        facts = {
            "users": f"{len(self):,}" + ("" if self.groups is None else f" in {len(np.unique(self.groups)):,} groups"),
            "beams": f"{self.num_beams[0]} transmit x {self.num_beams[1]} receive = {self.num_pairs:,} pairs",
            "pairs that are ever best": f"{len(np.unique(self.beams)):,}",
            "powers": "simulated" if self.snr is not None else f"{measured:.1%} measured" if measured else "none",
            "area [m]": ", ".join(f"{axis} {low:.1f} to {high:.1f}" for axis, low, high in spans),
            "mast [m]": "unknown" if self.bs_position is None else str(np.round(self.bs_position, 1).tolist()),
            "hash": self.hash[:12],
        }
        if self.cells:
            facts["cells"] = ", ".join(self.cells)
        if self.context_columns:
            facts["context"] = names_of(self.context_columns)
        if self.orientation_deg is not None:
            known = f"known for {np.isfinite(self.orientation_deg[:, 0]).mean():.1%} of the users"
            facts["pose"] = known + ("" if self.rx_pattern is None else ", with the receive pattern")
        return facts | ({"notes": "; ".join(self.notes)} if self.notes else {})

    def __repr__(self) -> str:
        return as_text(f"BeamDataset {self.name}", self._facts())

    def _repr_html_(self) -> str:
        return as_html(f"BeamDataset {self.name}", self._facts())

    def to_frame(self) -> "pandas.DataFrame":
        """The columns x, y[, z], beam and, where the data has them, yaw, pitch, roll, group, time_s, power_0.., snr_0..

        The context's columns have their own names. The index is the row's number.

        `attrs` holds `dataset_hash` and, for data given in degrees, the `projection`'s
        centre, from which the evaluator gives a model `lat` and `lon`. As columns beside x and y, these would make the
        saved frame an ambiguous table.
        """
        import pandas

        columns: dict[str, Any] = {**dict(zip("xyz", self.positions.T, strict=False)), "beam": self.beams}
        if self.orientation_deg is not None:
            columns |= dict(zip(POSE_COLUMNS, self.orientation_deg.T, strict=True))
        if self.groups is not None:
            columns["group"] = self.groups
        if self.times is not None:
            columns["time_s"] = self.times
        if self.context is not None:
            columns |= by_name(self.context, self.context_columns)
        for name, table in (("power", self.power), ("snr", self.snr)):
            if table is not None:
                columns |= {f"{name}_{pair}": values for pair, values in enumerate(table.T)}
        frame = pandas.DataFrame(columns)
        frame.attrs["dataset_hash"] = self.hash
        if self.projection:
            frame.attrs["projection"] = asdict(self.projection)
        return frame
