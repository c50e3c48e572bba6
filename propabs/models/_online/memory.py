"""Stage 1. The latest users' probes, and which of them bear on a new user."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._online import constants


@dataclass(frozen=True)
class Neighbours:
    """The probes near one user.

    Attributes:
        offsets: Each neighbour's place and age relative to that user, in correlation lengths, shape (users, 3).
        user, pairs, level_db: For each probe: its row of `offsets`, its pair and its reading.
    """

    offsets: FloatArray
    user: IntArray
    pairs: IntArray
    level_db: FloatArray


class Memory:
    """`mast` is (x, y) [m], if it is known. Positions have the shape (1, 2) or (1, 3)."""

    def __init__(self, mast: FloatArray | None) -> None:
        self._mast, self._places = mast, np.empty((0, 2))
        self._probes: deque[tuple[IntArray, FloatArray]] = deque(maxlen=constants.MEMORY)

    def add(self, position: FloatArray, pairs: IntArray, power: FloatArray) -> None:
        self._places = np.vstack([self._places, coordinates(position, self._mast)])[-constants.MEMORY :]
        self._probes.append(_kept(pairs, power))

    def arrays(self) -> Arrays:
        pairs, power = ([np.empty(0, int), *part] for part in zip(*self._probes or [((), ())], strict=True))
        counts = np.array([len(each) for each, _ in self._probes], int)
        return {
            "places": self._places,
            "counts": counts,
            "pairs": np.hstack(pairs).astype(int),
            "power": np.hstack(power),
        }

    def restore(self, arrays: Arrays) -> None:
        self._places, ends = arrays["places"].reshape(len(arrays["counts"]), 2), np.cumsum(arrays["counts"])
        self._probes.extend(
            zip(np.split(arrays["pairs"], ends)[:-1], np.split(arrays["power"], ends)[:-1], strict=True)
        )

    def latest(self, count: int) -> list[tuple[IntArray, FloatArray]]:
        """For each user, its pairs and their readings [dB]."""
        return [(pairs, 10 * np.log10(power)) for pairs, power in list(self._probes)[-count:]]

    def near(self, position: FloatArray, half_life: float | None, pairs: IntArray, power: FloatArray) -> Neighbours:
        """With the user's own probes so far. One that is a half-life old counts as if half as many stood around it."""
        here, places, probes = coordinates(position, self._mast), self._places, self._probes
        if power.any():
            places, probes = np.vstack([places, here]), probes + deque([_kept(pairs, power)])
            places = places[len(places) - len(probes) :]
        if not probes:
            return Neighbours(np.empty((0, 3)), np.empty(0, int), np.empty(0, int), np.empty(0))
        offsets, age = places - here, ages(len(places), half_life)
        distance = np.linalg.norm(offsets, axis=1) + constants.TINY
        remoteness = np.log(distance**2) + age
        users = len(age) - 1 - np.argsort(remoteness[::-1], kind="stable")  # of equals, the latest
        counts = np.array([len(probes[user][0]) for user in users[: constants.LOCAL_PROBES]])
        counts = counts[counts.cumsum() <= constants.LOCAL_PROBES]
        users = users[: len(counts)]
        pairs, power = (np.concatenate(part) for part in zip(*(probes[user] for user in users), strict=True))
        length = constants.LENGTH * np.median(distance[users])
        return Neighbours(
            np.column_stack([offsets[users] / length, age[users]]),
            np.repeat(np.arange(len(users)), counts),
            pairs,
            10 * np.log10(power),
        )


def _kept(pairs: IntArray, power: FloatArray) -> tuple[IntArray, FloatArray]:
    kept = np.argsort(-power, kind="stable")[: constants.MOST_PROBES]
    return pairs[kept], np.maximum(power[kept], power.max() / constants.RANGE)


def coordinates(position: FloatArray, mast: FloatArray | None) -> FloatArray:
    """With a mast, a plane in which a step across the beams counts for more than one along them."""
    if mast is None:
        return position[:, :2]
    offset = position[:, :2] - mast
    return offset / (np.linalg.norm(offset) + constants.NEAR_FIELD_M) ** constants.RANGE_SHRINK


def ages(count: int, half_life: float | None) -> FloatArray:
    """Of the latest `count` users, oldest first, in e-folds of their weight."""
    return np.arange(count)[::-1] * np.log(2) / (half_life or np.inf)
