"""What every protocol shares: it plays a selector, and gives what was probed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from propabs._errors import PropabsError
from propabs._records import Rows, Users
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._protocols.settings import Protocol
from propabs.models import Adapted

NO_PROBE = -1


@dataclass(frozen=True, eq=False)
class Probes(Rows):
    """What was probed for each user. Every array has the shape (users, probes).

    Attributes:
        pairs: The probed pairs in order; -1 after the user's last probe, and for a beam that cannot serve a user.
        round: The round of each probe, from 1; 0 after the last. A round's probes are chosen before any is read.
        chosen: The pair that would serve the user, had the probing ended with this probe. None: the truly strongest.
    """

    pairs: IntArray
    round: IntArray
    chosen: IntArray | None = None

    @classmethod
    def of(cls, pairs: IntArray, readings: FloatArray | None = None, rounds: IntArray | int = 1) -> "Probes":
        """Probes of which the strongest reading is chosen."""
        chosen = None if readings is None else strongest_so_far(pairs, readings)
        return cls(pairs, (pairs != NO_PROBE) * rounds, chosen)

    def costs(self) -> tuple[IntArray, IntArray]:
        """The probes and the rounds that each user has spent so far."""
        return np.cumsum(self.round > 0, axis=1), np.maximum.accumulate(self.round, axis=1)


def strongest_so_far(pairs: IntArray, power: FloatArray) -> IntArray:
    """After each probe, the pair with the most power. Of equal ones the earlier wins."""
    read = np.where(pairs == NO_PROBE, -1, np.take_along_axis(power, pairs, axis=1))
    improves = np.diff(np.maximum.accumulate(read, axis=1), axis=1, prepend=-1) > 0
    return np.take_along_axis(pairs, np.maximum.accumulate(improves * np.arange(pairs.shape[1]), axis=1), axis=1)


class Procedure(ABC):
    """A protocol at work on one dataset. A new protocol needs only `play`.

    Attributes:
        length: The most probes for a user.
        fixed: How many of those are the same for all users.
        keys: The settings that it has beside those of every protocol, with `default_probes` for `probes`.
        reads: Whether readings reach the selector.
        follows_routes: Whether it needs whole routes, each in its order.
    """

    keys: ClassVar[tuple[str, ...]] = ("probes",)
    default_probes: ClassVar[int] = 4
    reads: ClassVar[bool] = True
    follows_routes: ClassVar[bool] = False

    def __init__(self, settings: Protocol, dataset: BeamDataset, list_length: int) -> None:
        self.settings, self.num_pairs, self.fixed = settings, dataset.num_pairs, 0
        self.length = min(settings.probes or list_length, dataset.num_pairs)
        self.maps: dict[str, IntArray] = {}  # kept in the result

    def offered(self, dataset: BeamDataset) -> BeamDataset:
        """The dataset with all the beams that can be probed."""
        return dataset

    def prepare(self, selector: Adapted, data: BeamDataset, train: IntArray) -> None:  # noqa: B027
        """Called before the fit, which is on the rows `train` of the data."""

    @abstractmethod
    def play(self, selector: Adapted, users: Users, readings: FloatArray) -> Probes:
        """Let the fitted selector probe. `readings` say what each probe would read: linear, shape (users, pairs)."""

    def passes(self, selector: Adapted, users: Users, readings: FloatArray) -> list[Probes]:
        """One pass gives the whole curve against probes. Of several, with 1, 2, ... probes, each gives one point."""
        return [self.checked(self.play(selector, users, readings), len(users))]

    def checked(self, probes: Probes, users: int) -> Probes:
        """A slip in a user's own protocol would score as well as any result."""
        if type(self).__module__.startswith("propabs."):
            return probes
        is_whole = (
            isinstance(probes, Probes) and probes.chosen is not None and probes.pairs.shape == (users, self.length)
        )
        if not (is_whole and (probes.round[probes.pairs != NO_PROBE] >= 1).all() and probes.pairs[:, 0].min() >= 0):
            raise PropabsError(
                f"{type(self).__name__}.play must return Probes.of(pairs, readings, rounds), with pairs of shape "
                f"({users}, {self.length}), a probe for every user, and rounds that count from 1."
            )
        return probes

    def play_to_promise(self, selector: Adapted, users: Users, readings: FloatArray) -> Probes:
        """Probe for as long as the calibrated selector needs to keep its guarantee. Only some protocols can."""
        raise NotImplementedError
