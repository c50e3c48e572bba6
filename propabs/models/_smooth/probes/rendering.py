"""For handsets, the sweeps that a user may resemble are made from the neighbours' waves, in the user's own pose."""

from functools import cached_property
from typing import Any

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants
from propabs.models._smooth.pose.handsets import Antenna, Handsets
from propabs.models._smooth.pose.waves import Heard
from propabs.models._smooth.probes.kernel import Rules, place
from propabs.models._smooth.probes.memory import from_anywhere, left_out_together
from propabs.models._smooth.probes.posterior import Lookalikes
from propabs.models._smooth.probes.rendering_kernel import Posed, PoseRules, render


class Rendered:
    """Stands in for `SweepIndex`. Without a pose, each neighbour gives a sweep for each of several poses."""

    road = None

    def __init__(self, handsets: Handsets, antenna: Antenna) -> None:
        self._handsets, self._antenna, self._rx = handsets, antenna, antenna.table.shape[2]
        heard = handsets.heard
        self._peak, self._side_lobe = peaks_and_side_lobes(heard)
        self.positions, self.weight, self.units = heard.positions, heard.weight, left_out_together(heard.groups)
        self.rules = Rules.current()
        self.num_pairs = handsets.beams.tx * self._rx
        self.lowest_db = float(np.median(self._peak + 10 * np.log10(heard.noise)))

    def __len__(self) -> int:
        return len(self._peak)

    @cached_property
    def strangers(self) -> IntArray:
        return from_anywhere(len(self), constants.NEIGHBOURS)

    @cached_property
    def tables(self) -> Posed:
        handsets, (mast, stretch) = self._handsets, self._handsets.frame.view
        coordinates = place(np.ascontiguousarray(self.positions, float), mast, stretch, constants.NEAR_FIELD_M)
        masts = np.empty((0, 3)) if handsets.masts is None else handsets.masts
        arrays = mast, stretch, coordinates, self.positions, self.weight, *handsets.draws, masts, self._antenna.table
        samples: Any = handsets.heard.tx, self._side_lobe, handsets.heard.noise, self._peak
        return Posed(PoseRules.current(), *(np.ascontiguousarray(each) for each in arrays + samples))

    def size(self, users: Users) -> int:
        sweeps = 2 * constants.NEIGHBOURS * (constants.POSES if _pose(users) is None else 1)
        return sweeps * 2 * (4 if np.isnan(users.positions).any() else 1)

    def lookalikes(self, users: Users, asked: IntArray, lost: float, left_out: IntArray | None = None) -> Lookalikes:
        """As `SweepIndex.lookalikes`."""
        near, weight, places = self._near(users.positions, lost, left_out)
        pose, rows = _pose(users), near
        amplitudes = self._handsets.amplitudes(self._antenna, near, places, pose)
        # Without a pose, a weak reading says more about that than about a blocker.
        if pose is not None and self._rx > 1 and not np.isnan(users.positions).any():
            count = min(constants.NEIGHBOURS, len(self))
            blocked = weight[:, :count] * (constants.BLOCKED / weight[:, :count].sum(axis=1, keepdims=True))
            rows, weight = (
                np.hstack([near, -1 - near[:, :count]]),
                np.hstack([(1 - constants.BLOCKED) * weight, blocked]),
            )
        heard, kept = self._handsets.heard, 10 ** (-constants.BLOCKED_DB / 10)
        samples = heard.tx, self._side_lobe, heard.noise, self._peak
        return render(amplitudes, rows, weight, *samples, np.ascontiguousarray(asked), constants.VOTING_PAIRS, kept)

    def astray(self, weight: FloatArray) -> FloatArray:
        """The share of these weights that the samples from anywhere hold."""
        count = min(constants.NEIGHBOURS, len(self))
        by_pose = weight[:, : 2 * count] if weight.shape[1] == 3 * count else weight  # without the blocked ones
        return np.asarray(by_pose.reshape(len(weight), -1, 2 * count)[..., count:].sum(axis=(1, 2)))

    def _near(
        self, positions: FloatArray, lost: float, left_out: IntArray | None
    ) -> tuple[IntArray, FloatArray, FloatArray]:
        """The nearest samples and some from anywhere; their weights; and the place from which each sees the masts."""
        heard, is_lost = self._handsets.heard, np.isnan(positions).any()
        near = np.tile(from_anywhere(len(self), constants.NEIGHBOURS * (8 if is_lost else 1)), (len(positions), 1))
        weight, places = np.full(near.shape, lost / near.shape[1]), heard.positions[near]
        if not is_lost:
            nearest, own = self._handsets.neighbours(positions, left_out)
            here = np.repeat(positions[:, None], nearest.shape[1], axis=1)
            near, weight, places = np.hstack([nearest, near]), np.hstack([own, weight]), np.hstack([here, places])
        if left_out is not None:
            weight = weight * np.where(self.units[near] == self.units[left_out, None], 0, 1) + 1e-30
        return near, weight / weight.sum(axis=1, keepdims=True), places

    def as_users(self, rows: IntArray) -> tuple[Users, FloatArray]:
        """These samples as users, with their linear powers; NaN at the transmit beams that were not kept."""
        heard = self._handsets.heard[rows]
        power = np.full((len(rows), *self._handsets.beams.shape), np.nan)
        relative = heard.profile + heard.noise[:, None, None]
        power[np.arange(len(rows))[:, None], heard.tx] = relative * 10 ** (
            self._peak[rows, None, None].astype(float) / 10
        )
        return Users(heard.positions, orientation_deg=heard.orientation_deg), power.reshape(len(rows), -1)

    def as_heard(self) -> "Rendered":
        """For the handset that the samples came from."""
        return Rendered(self._handsets, Antenna.learned(self._handsets.gains))


def peaks_and_side_lobes(heard: Heard) -> tuple[FloatArray, FloatArray]:
    """Each sample's level [dB]; and the share of its strongest wave that a transmit beam hears if not kept."""
    peak = np.nan_to_num(heard.peak, nan=float(np.nanmedian(heard.peak)))
    return peak, constants.SIDE_LOBE * heard.profile[:, -1].max(axis=1)


def _pose(users: Users) -> FloatArray | None:
    """Of users who all have one, or all have none."""
    return None if users.orientation_deg is None or np.isnan(users.orientation_deg).any() else users.orientation_deg
