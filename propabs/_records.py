"""The records that travel from a dataset to a selector: what is known about users, and which beams there are."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from propabs._types import Arrays, FloatArray, IntArray

Stations = tuple[float, ...] | tuple[tuple[float, ...], ...]


def as_stations(bs_position: Any) -> Stations:
    """Coordinates as tuples: flat for one station, a row each for several."""
    rows = np.atleast_2d(np.array(bs_position, float)).tolist()
    return tuple(rows[0]) if len(rows) == 1 else tuple(map(tuple, rows))


class Rows:
    """Lets a dataclass of arrays with a common first axis be counted, indexed and joined like one array.

    A field may be None, but not the first.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def arrays(self) -> Arrays:
        """The fields that are not None, by name."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: array[rows] for name, array in vars(self).items() if array is not None})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        def joined(columns: list[Any]) -> Any:
            return columns[0].join(columns) if isinstance(columns[0], Rows) else np.concatenate(columns)

        return cls(**{name: joined([getattr(part, name) for part in parts]) for name in parts[0].arrays()})


@dataclass(frozen=True, eq=False)
class Users(Rows):
    """What is known about each user before a beam is chosen. All but the position may be missing.

    A field has the name of the argument under which an estimator gets it.

    Attributes:
        positions: [m], shape (n, 2 or 3).
        groups: A number for each row's drive, shape (n,). Within one drive, rows are in time order.
        orientation_deg: The handset's yaw, pitch and roll, shape (n, 3); NaN in a row where they are not known.
        measured: The linear power that probes have read so far, shape (n, pairs); NaN for a pair that was not probed.
        context: Inputs of one's own choice, such as the speed, shape (n, m); NaN where one is not known.
    """

    positions: FloatArray
    groups: IntArray | None = None
    orientation_deg: FloatArray | None = None
    measured: FloatArray | None = None
    context: FloatArray | None = None

    def hand_to(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call an estimator's method with the positions first, and each other field that it has an argument for."""
        known = self.arrays()
        del known["positions"]
        if known:
            known = {name: known[name] for name in known.keys() & arguments_of(method)}
        return method(self.positions, *arguments, **options, **known)


@dataclass(frozen=True)
class Beams:
    """The beam pairs to choose from. Pair `tx_beam * rx + rx_beam` joins a transmit and a receive beam.

    Attributes:
        tx, rx: The number of beams at the base station and at the user.
        bs_position: Where the transmit beams start [m], if that is known. Several stations have a row each, and
            equally many transmit beams: the first station's come first.
        rx_pattern: Each receive beam's linear power gain in the handset's frame, shape (rx, n_theta, n_phi).
        tx_pattern: Each transmit beam's linear power gain, known from elsewhere; shape (tx, directions).
    """

    tx: int
    rx: int
    bs_position: Stations | None = None
    rx_pattern: FloatArray | None = field(default=None, repr=False, compare=False)
    tx_pattern: FloatArray | None = field(default=None, repr=False, compare=False)

    @property
    def stations(self) -> FloatArray | None:
        """`bs_position` with a row for each station, also where there is one; shape (stations, 2 or 3)."""
        return None if self.bs_position is None else np.atleast_2d(np.array(self.bs_position, float))

    @property
    def shape(self) -> tuple[int, int]:
        return self.tx, self.rx

    @property
    def pairs(self) -> int:
        return self.tx * self.rx

    def station_names(self, cells: tuple[str, ...] | None) -> tuple[str, ...]:
        """The names of a log's `cells`, or else the stations' numbers from 0. Empty for one station."""
        count = 1 if self.stations is None else len(self.stations)
        return cells or (tuple(map(str, range(count))) if count > 1 else ())

    def arguments(self) -> dict[str, Any]:
        """The fields, under the names by which an estimator's constructor may take them."""
        rare = {} if self.tx_pattern is None else {"tx_pattern": self.tx_pattern}
        return {"num_beams": self.shape, "bs_position": self.bs_position, "rx_pattern": self.rx_pattern} | rare


@dataclass(frozen=True)
class Notation:
    """How a log wrote its measurements, so that later readings can be read alike. The fields are a table's options.

    `power_unit` is dbm, dbw, mw, w or the like; or db or linear, where the log does not say what 0 dB is. A model
    takes linear powers, so after dbm it takes mW.
    """

    power_unit: str
    beam_base: int | None = None
    fillers: tuple[float | str, ...] | None = None


def arguments_of(function: Callable[..., Any]) -> frozenset[str]:
    """The arguments that `function` names. `**options` counts for none: it may pass them on to what refuses them."""
    plain = getattr(function, "__func__", function)
    return _remembered_arguments(plain) if inspect.isfunction(plain) else _arguments(function)


def _arguments(function: Callable[..., Any]) -> frozenset[str]:
    try:
        return frozenset(inspect.signature(function).parameters)
    except ValueError:  # compiled code may have no signature
        return frozenset()


_remembered_arguments = lru_cache(1024)(_arguments)  # reading a signature takes as long as a small prediction
