"""Stage 8. The nearest samples' waves, turned into a new handset's frame, say which pairs will serve it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from propabs._pose import pattern_directions, pattern_gains, rotations
from propabs._records import Beams
from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.pose.cases import Cases
from propabs.models._smooth.pose.kernels import hear
from propabs.models._smooth.pose.waves import Heard, Waves, around, sphere

_TABLE = 46, 90  # 4 degrees apart, a fraction of a handset's beam


class Antenna(NamedTuple):
    """A handset's gains to the `SOFTNESS`, as a table that is quick to read; shape (*`_TABLE`, rx)."""

    table: FloatArray

    @classmethod
    def measured(cls, rx_pattern: FloatArray) -> "Antenna":
        return cls.of(pattern_gains(rx_pattern, pattern_directions(*_TABLE)))

    @classmethod
    def learned(cls, gains: FloatArray) -> "Antenna":
        """`gains` are on `sphere`."""
        return cls.of(around(pattern_directions(*_TABLE), constants.SIGHT_WIDTH_DEG) @ gains)

    @classmethod
    def of(cls, gains: FloatArray) -> "Antenna":
        return cls(np.ascontiguousarray((gains / gains.max() + 1e-9) ** constants.SOFTNESS, np.float32))


@dataclass(frozen=True, eq=False)
class Handsets:
    """All that has been learned from poses. `temper` and `spread` turn scores into probabilities.

    Attributes:
        beams: Those of the handset that was heard.
        masts: Shape (stations, 3) [m].
        gains: That handset's gains on `sphere`, measured or learned.
    """

    beams: Beams
    masts: FloatArray | None
    gains: FloatArray
    heard: Heard
    waves: Waves
    temper: float = 4.0
    spread: float = 0.05

    @cached_property
    def frame(self) -> Frame:
        positions = self.heard.positions
        flat = Frame.for_masts(None if self.masts is None else self.masts.ravel(), positions)
        return flat.with_height(positions) if np.ptp(positions[:, 2]) > 1e-3 else flat

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.frame.unrolled(self.heard.positions))

    def neighbours(self, positions: FloatArray, left_out: IntArray | None = None) -> tuple[IntArray, FloatArray]:
        """The nearest samples and their weights. Where the users are the samples `left_out`, their drives weigh 0."""
        count = min(constants.NEIGHBOURS * (1 if left_out is None else 2), len(self.heard))
        distance, near = self._tree.query(self.frame.unrolled(positions), range(1, count + 1))
        if left_out is not None:
            own = self.heard.groups[left_out, None]
            distance[(near == left_out[:, None]) | (self.heard.groups[near] == own) & (own >= 0)] = np.inf
            distance[np.isinf(distance).all(axis=1), count // 2 :] = 1  # a lone drive can only be judged by itself
        softened = (
            distance + constants.NEAREST_SOFTENING * np.sort(distance, axis=1)[:, :2].clip(max=1e9)[:, -1:] + 1e-9
        )
        weight = self.heard.weight[near] * (softened / softened.min(axis=1, keepdims=True)) ** -constants.NEARNESS
        return near, (weight / weight.sum(axis=1, keepdims=True)).astype(np.float32)

    def cases(
        self,
        antenna: Antenna,
        positions: FloatArray,
        orientation_deg: FloatArray | None,
        left_out: IntArray | None = None,
    ) -> Cases:
        """Equation 9. A case for each neighbour; without a pose, for each of several poses that they were held in."""
        near, weight = self.neighbours(positions, left_out)
        labels = self.amplitudes(antenna, near, positions[:, None], orientation_deg)
        return Cases(weight, self.heard.tx[near], labels / labels.max(axis=(3, 4), keepdims=True), self.beams.tx)

    def amplitudes(
        self, antenna: Antenna, near: IntArray, positions: FloatArray, orientation_deg: FloatArray | None
    ) -> FloatArray:
        """The waves of the samples `near`, as heard at `positions`, shape (n, 1 or samples, 3).

        They are relative to each sample's best pair, and of shape (n, poses, samples, waves, rx).
        """
        poses = (
            self.heard.orientation_deg[near[:, : constants.POSES]]
            if orientation_deg is None
            else orientation_deg[:, None]
        )
        turns = np.ascontiguousarray(rotations(poses), np.float32)
        directions, strength = (each[near] for each in self.draws)
        if self.masts is not None:
            masts = (
                self.masts[self.heard.tx[near] * len(self.masts) // self.beams.tx]
                if len(self.masts) > 1
                else self.masts
            )
            directions[..., -1, :] = masts - positions[:, :, None]
        directions = np.ascontiguousarray(np.moveaxis(directions.reshape(len(near), -1, *directions.shape[3:]), 3, 1))
        heard = hear(antenna.table, turns, directions, strength.reshape(len(near), -1, strength.shape[3]))
        return heard.reshape(*turns.shape[:2], *strength.shape[1:3], -1)

    @cached_property
    def draws(self) -> tuple[FloatArray, FloatArray]:
        """Each wave's directions and strengths, with room for the direct one last."""
        directions = np.pad(self.waves.directions, ((0, 0), (0, 0), (0, 1), (0, 0))).astype(np.float32)
        return directions, np.concatenate([self.waves.strength, self.waves.direct[..., None]], 2, dtype=np.float32)

    def unturned(self, positions: FloatArray, left_out: IntArray) -> Cases:
        """The neighbours' sweeps as they were, as if the pose said nothing."""
        near, weight = self.neighbours(positions, left_out)
        return Cases(
            weight, self.heard.tx[near], self.heard.profile[near][:, None] ** constants.SOFTNESS, self.beams.tx
        )

    def with_more(self, heard: Heard, waves: Waves, keep: float) -> "Handsets":
        """The older samples keep the share `keep` of their weight, and the oldest are let go."""
        old = replace(self.heard, weight=np.maximum(self.heard.weight * keep, 1e-12))
        latest = -max(len(old), constants.STREAM_SWEEPS)
        return replace(self, heard=Heard.join([old, heard])[latest:], waves=Waves.join([self.waves, waves])[latest:])


def gains_of(rx_pattern: FloatArray) -> FloatArray:
    """A measured pattern on `sphere`."""
    return pattern_gains(rx_pattern / rx_pattern.max(), sphere()) + 1e-9
