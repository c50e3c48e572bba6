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
from propabs.models._smooth.pose.waves import Heard, Waves, around, sphere, unit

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
        return cls(((gains / gains.max() + 1e-9) ** constants.SOFTNESS).astype(np.float32))

    def response(self, directions: FloatArray) -> FloatArray:
        """From unit vectors in the handset's frame, shape (..., 3), to shape (..., rx)."""
        row = np.arccos(directions[..., 2].clip(-1, 1)) * ((_TABLE[0] - 1) / np.pi) + 0.5
        column = (np.arctan2(directions[..., 1], directions[..., 0]) + np.pi) * (_TABLE[1] / 2 / np.pi) + 0.5
        cell = row.astype(np.int32) * _TABLE[1] + column.astype(np.int32) % _TABLE[1]
        return self.table.reshape(-1, self.table.shape[2]).take(cell, axis=0)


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
        poses = self.heard.orientation_deg[near[:, : constants.POSES]]
        turns = rotations(poses if orientation_deg is None else orientation_deg[:, None]).astype(np.float32)
        waves, tx = self.waves[near], self.heard.tx[near]

        def heard_from(directions: FloatArray) -> FloatArray:
            turned = directions.astype(np.float32).reshape(len(near), 1, -1, 3) @ turns
            return antenna.response(turned.reshape(*turns.shape[:2], *directions.shape[1:]))

        amplitudes = (waves.strength[:, None, ..., None, :] @ heard_from(waves.directions))[..., 0, :]
        if self.masts is not None:
            masts = self.masts[tx * len(self.masts) // self.beams.tx] if len(self.masts) > 1 else self.masts
            amplitudes += waves.direct[:, None, ..., None] * heard_from(unit(masts - positions[:, :, None]))
        return amplitudes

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
