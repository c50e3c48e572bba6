"""For handsets, the sweeps that a user may resemble are made from the neighbours' waves, in the user's own pose."""

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants
from propabs.models._smooth.pose.handsets import Antenna, Handsets
from propabs.models._smooth.probes.kernel import Rules
from propabs.models._smooth.probes.memory import from_anywhere, left_out_together
from propabs.models._smooth.probes.posterior import Lookalikes


class Rendered:
    """Stands in for `SweepIndex`. Without a pose, each neighbour gives a sweep for each of several poses."""

    road = None

    def __init__(self, handsets: Handsets, antenna: Antenna) -> None:
        self._handsets, self._antenna, self._rx = handsets, antenna, antenna.table.shape[2]
        heard = handsets.heard
        self._peak = np.nan_to_num(heard.peak, nan=float(np.nanmedian(heard.peak)))
        self.positions, self.weight, self.units = heard.positions, heard.weight, left_out_together(heard.groups)
        self.rules = Rules.current()
        self.num_pairs = handsets.beams.tx * self._rx
        self.lowest_db = float(np.median(self._peak + 10 * np.log10(heard.noise)))

    def __len__(self) -> int:
        return len(self._peak)

    def size(self, users: Users) -> int:
        sweeps = 2 * constants.NEIGHBOURS * (constants.POSES if _pose(users) is None else 1)
        return sweeps * constants.WAVES * (4 if np.isnan(users.positions).any() else 1)

    def lookalikes(self, users: Users, asked: IntArray, lost: float, left_out: IntArray | None = None) -> Lookalikes:
        """As `SweepIndex.lookalikes`."""
        near, weight, places = self._near(users.positions, lost, left_out)
        heard, count = self._handsets.heard, len(users)
        power = self._handsets.amplitudes(self._antenna, near, places, _pose(users)) ** 2
        tx, rx = np.divmod(asked, self._rx)
        at_rx = np.take_along_axis(power, rx[:, None, None, None], axis=4)
        # A transmit beam that a sample did not keep hears its strongest wave, through a side lobe.
        side = constants.SIDE_LOBE * heard.profile[near, -1].max(axis=2)[:, None, :, None] * at_rx[:, :, :, 0]
        is_kept = (heard.tx[near][..., None] == tx[:, None, None])[:, None]
        expected = np.where(is_kept.any(axis=3), (at_rx * is_kept).sum(axis=3), side)
        power = power.reshape(*power.shape[:3], -1)
        top = np.argsort(-power, axis=3)[..., : constants.VOTING_PAIRS]
        pairs = np.take_along_axis(heard.tx[near][:, None], top // self._rx, axis=3) * self._rx + top % self._rx

        noise, f4 = heard.noise[near][:, None, :, None], np.float32

        def by_sweep(values: FloatArray) -> FloatArray:
            return np.ascontiguousarray(
                values.reshape(count, values.shape[1] * values.shape[2], -1 if values.size else 0), f4
            )

        def in_db(relative: FloatArray) -> FloatArray:
            return by_sweep(10 * np.log10(relative + noise) + self._peak[near][:, None, :, None])

        strongest, poses = np.take_along_axis(power, top, axis=3), power.shape[1]
        signal, levels = np.concatenate([expected, strongest[..., :1]], axis=3), in_db(strongest)
        return Lookalikes(
            np.tile(weight / poses, poses).astype(f4),
            np.tile(near, poses).astype(np.int64),
            np.ascontiguousarray(pairs.reshape(levels.shape), np.int32),
            levels,
            in_db(expected),
            by_sweep(signal / (signal + noise)),
            levels[..., -1].copy(),
        )

    def astray(self, weight: FloatArray) -> FloatArray:
        """The share of these weights that the samples from anywhere hold."""
        count = min(constants.NEIGHBOURS, len(self))
        return np.asarray(weight.reshape(len(weight), -1, 2 * count)[..., count:].sum(axis=(1, 2)))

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


def _pose(users: Users) -> FloatArray | None:
    """Of users who all have one, or all have none."""
    return None if users.orientation_deg is None or np.isnan(users.orientation_deg).any() else users.orientation_deg
