"""A mast that has turned, where a grid of DFT beams serves several waves for each user.

Each remembered sweep is read as a few waves that leave the mast in directions of the world. Those stay as they are, so
the sweep can be made again for any heading of the array.
"""

from dataclasses import replace

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._ranking import chunks
from propabs.models._smooth import constants
from propabs.models._smooth.probes.index import SweepIndex
from propabs.models._smooth.probes.posterior import Lookalikes, Readings
from propabs.models._smooth.probes.prober import Prober
from propabs.models._smooth.today.day import GAINS_DB
from propabs.models._smooth.trend import Trend

_AZIMUTHS = 180  # 2 degrees apart: a seventh of the beam of 8 elements
_RISES = np.linspace(-0.95, 0.25, 25)  # sines of the angle above the horizon; masts stand above their users


class TxWaves:
    """`grid` is the trend of one station."""

    def __init__(self, index: SweepIndex, grid: Trend) -> None:
        self._index, self._gains = index, _gains(grid)
        power = np.nan_to_num(index.sweeps.power()).reshape(len(index), len(self._gains), -1)
        self._noise = np.median(power, axis=(1, 2)) + 1e-8 * power.max(axis=(1, 2))
        parts = [
            self._pursued(power[rows] / self._noise[rows, None, None] - 1, index.positions[rows] - grid.mast)
            for rows in chunks(len(power), self._gains[0].size)
        ]
        self._direction, self._strength = (np.concatenate(each) for each in zip(*parts, strict=True))

    def _pursued(self, signal: FloatArray, offsets: FloatArray) -> tuple[IntArray, FloatArray]:
        """Matching pursuit: each wave's direction, shape (n, waves), and its power in each receive beam."""
        gains, left = self._gains.reshape(len(self._gains), -1), np.maximum(signal, 0)
        norms, directions, strengths = np.linalg.norm(gains, axis=0), list[IntArray](), list[FloatArray]()
        # An array cannot tell a direction from its mirror image. Of such twins, the one towards the user is taken.
        angles = 2 * np.pi * np.arange(_AZIMUTHS) / _AZIMUTHS - np.arctan2(offsets[:, [1]], offsets[:, [0]])
        liking = np.tile(1 + 0.01 * np.cos(angles), len(_RISES)).astype(np.float32) / norms
        for _ in range(constants.WAVES):
            best = ((left.sum(axis=2, dtype=np.float32) @ gains) * liking).argmax(axis=1)
            strength = np.einsum("tn,ntr->nr", gains[:, best], left) / norms[best, None] ** 2
            left = np.maximum(left - gains[:, best].T[..., None] * strength[:, None], 0)
            directions, strengths = [*directions, best], [*strengths, strength]
        return np.stack(directions, axis=1), np.stack(strengths, axis=1)

    def _heard(self, rows: IntArray, pairs: IntArray, steps: int) -> FloatArray:
        """What these sweeps, shape (n, s), read at `pairs`, shape (n, m), after a turn by so many of `_AZIMUTHS`."""
        tx, rx = (each[:, None, None] for each in np.divmod(pairs, self._strength.shape[2]))
        rise, azimuth = np.divmod(self._direction[rows][..., None], _AZIMUTHS)
        waves = self._gains[tx, rise, (azimuth - steps) % _AZIMUTHS] * np.take_along_axis(self._strength[rows], rx, 3)
        return np.asarray((1 + waves.sum(axis=2)) * self._noise[rows][..., None])

    def likeliest_turn(self, prober: Prober, users: Users, readings: Readings) -> float:
        """In degrees, counterclockwise; 0 unless the readings clearly speak for another."""
        near = self._index.lookalikes(users, readings.pairs, constants.LOST).among(slice(constants.VOTING_PAIRS))

        def after(steps: int) -> Lookalikes:
            expected = 10 * np.log10(self._heard(near.rows, readings.pairs, steps))
            return near._replace(expected=expected.astype(np.float32))

        def evidence(alike: Lookalikes) -> float:
            return float(prober.match(alike, readings).evidence.sum())

        found, unturned = {steps: evidence(after(steps)) for steps in range(-_AZIMUTHS // 2, _AZIMUTHS // 2)}, after(0)
        # A lower level weakens the likeliest pairs, as a turn does.
        by_level = max(evidence(unturned.moved(db, db)) for db in GAINS_DB)
        # The best of so many turns gains much by chance, and a wrong one costs dearly.
        best = max(found, key=found.__getitem__)
        return best * 360 / _AZIMUTHS if found[best] > max(found[0] + 2 * constants.EVIDENCE, by_level) else 0.0

    def turned(self, turn_deg: float) -> SweepIndex:
        sweeps, pairs = self._index.sweeps, np.arange(self._index.num_pairs)
        rows, steps = np.arange(len(sweeps))[None], round(turn_deg * _AZIMUTHS / 360)
        parts = (self._heard(rows[:, part], pairs[None], steps)[0] for part in chunks(len(sweeps), len(pairs)))
        levels = 10 * np.log10(np.vstack([*parts]))
        peak = levels.max(axis=1)
        sweeps = replace(sweeps, peak=peak.astype(np.float32), below=(levels - peak[:, None]).astype(np.float16))
        return SweepIndex(sweeps, None, None, self._index.frame, self._index.columns)


def _gains(grid: Trend) -> FloatArray:
    """Of each transmit beam: Dirichlet's kernel along each axis; shape (beams, rises, azimuths)."""
    rise, azimuth = np.meshgrid(_RISES, 2 * np.pi * np.arange(_AZIMUTHS) / _AZIMUTHS, indexing="ij")
    flat = np.sqrt(1 - rise**2)
    directions, axes = np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), rise, 1 + 0 * rise], axis=2), []
    for size, slopes in zip(grid.sizes[:2], grid.slopes[:2], strict=True):
        miss = (directions @ slopes - np.arange(size)[:, None, None] + size / 2) % size - size / 2
        axes.append((np.sinc(miss) / np.sinc(miss / size)) ** 2)
    return np.asarray(axes[0][:, None] * axes[1], np.float32).reshape(-1, *rise.shape)
