"""Stage 7. A sweep with a pose, read as a few waves, each with the directions that it may have come from."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from propabs._pose import rotations
from propabs._records import Beams, Rows, Users
from propabs._types import FloatArray, IntArray
from propabs.models._inputs import Samples
from propabs.models._ranking import chunks, top_k
from propabs.models._smooth import constants


@dataclass(frozen=True, eq=False)
class Heard(Rows):
    """Sweeps with a pose, each cut down to its strongest transmit beams. Powers are relative to its best pair's.

    Attributes:
        tx: Strongest first, shape (n, waves).
        profile: Their power above the noise in each receive beam, shape (n, waves, rx).
        noise: How wrong one such power may be, shape (n,).
        peak: The best pair's power [dB], shape (n,); NaN where there is none.
    """

    positions: FloatArray
    orientation_deg: FloatArray
    groups: IntArray
    weight: FloatArray
    tx: IntArray
    profile: FloatArray
    noise: FloatArray
    peak: FloatArray

    @classmethod
    def of(cls, samples: Samples, positions: FloatArray, beams: Beams) -> "Heard":
        """`positions` are the samples', with heights. Samples without a pose are left out."""
        count, waves, pose = len(samples), min(constants.WAVES, beams.tx), samples.users.orientation_deg
        tx, profile = np.empty((count, waves), np.int32), np.empty((count, waves, beams.rx), np.float32)
        noise = np.empty(count, np.float32)
        for rows in chunks(count, beams.pairs):
            power, noise[rows] = _above_noise(samples[rows], beams.pairs)
            power = power.reshape(-1, *beams.shape)
            tx[rows] = top_k(power.max(axis=2), waves)
            profile[rows] = np.take_along_axis(power, tx[rows][..., None], axis=1)
        pose = np.full((count, 3), np.nan) if pose is None else pose
        groups = np.full(count, -1) if samples.users.groups is None else samples.users.groups
        weight = np.ones(count) if samples.weight is None else samples.weight
        peak = np.zeros(count) if samples.power is None else np.fmax.reduce(samples.power, axis=1)
        peak = 10 * np.log10(np.where(peak > 0, peak, np.nan)).astype(np.float32)
        return cls(positions, pose, groups, weight, tx, profile, noise, peak)[~np.isnan(pose[:, 0])]


def transmit_only(samples: Samples, beams: Beams) -> Samples:
    """The samples as the regions take them: each transmit beam with its best receive beam."""
    power = None if samples.power is None else np.fmax.reduce(samples.power.reshape(-1, *beams.shape), axis=2)
    return Samples(Users(samples.positions, samples.users.groups), samples.beams // beams.rx, power, samples.weight)


def _above_noise(samples: Samples, num_pairs: int) -> tuple[FloatArray, FloatArray]:
    """The noise is a sweep's median or, where most of it is not logged, a share of the weakest that is."""
    if samples.power is None:
        samples = replace(samples, power=np.full((len(samples), num_pairs), np.nan))
    power = samples.relative_power()
    floor, weakest = np.median(power, axis=1), np.where(power > 0, power, 1).min(axis=1)
    above = np.maximum(power - floor[:, None], 0)
    above[np.arange(len(power)), power.argmax(axis=1)] += 1e-6  # a flat sweep still has a strongest pair
    return above, np.where(floor > 0, floor, constants.UNLOGGED * weakest)


@dataclass(frozen=True, eq=False)
class Waves(Rows):
    """What those sweeps would hold for any handset in any pose. Strengths are powers to the `SOFTNESS`.

    Attributes:
        directions: Unit vectors in the world's frame, drawn from each wave's posterior; shape (n, waves, draws, 3).
        strength: For each, its probability times the wave's strength before the handset's gain; (n, waves, draws).
        direct: The same for the case that the wave came straight from its mast, shape (n, waves).
        in_sight: The probability of that case.
    """

    directions: FloatArray
    strength: FloatArray
    direct: FloatArray
    in_sight: FloatArray


@cache
def sphere() -> FloatArray:
    """Evenly spread unit vectors (a Fibonacci lattice), shape (`DIRECTIONS`, 3)."""
    steps = np.arange(constants.DIRECTIONS) + 0.5
    z, phi = 1 - 2 * steps / len(steps), np.pi * (3 - 5**0.5) * steps
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(phi), np.sqrt(1 - z * z) * np.sin(phi), z]).astype(np.float32)


def unit(vectors: FloatArray) -> FloatArray:
    return vectors / (np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)) + np.float32(1e-20))


def around(directions: FloatArray, width_deg: float) -> FloatArray:
    """For unit vectors, shape (..., 3): a bell of this width on `sphere`, 1 at its top; shape (..., `DIRECTIONS`)."""
    cosines = directions.astype(np.float32).reshape(-1, 3) @ sphere().T
    exponent = np.maximum((cosines - 1) / np.float32(np.radians(width_deg) ** 2), -40)  # denormal numbers are slow
    return np.exp(exponent).reshape(*directions.shape[:-1], len(sphere()))


def towards_masts(masts: FloatArray, beams: Beams, tx: IntArray, positions: FloatArray) -> FloatArray:
    """Unit vectors from each user to the mast of each of its transmit beams `tx`; shape (n, waves, 3)."""
    return unit(masts[tx * len(masts) // beams.tx] - positions[:, None])


def read_waves(heard: Heard, gains: FloatArray, masts: FloatArray | None, beams: Beams) -> Waves:
    """`gains` are the handset's on `sphere`, shape (`DIRECTIONS`, rx); `masts` has the shape (stations, 3)."""
    parts = list(chunks(len(heard), heard.tx.shape[1] * len(gains)))
    return Waves.join([_read(heard[rows], gains.astype(np.float32), masts, beams) for rows in parts])


def likelihood(heard: Heard, gains: FloatArray) -> FloatArray:
    """Equation 8. How well each direction in the handset's frame explains a profile; (n, waves, `DIRECTIONS`)."""
    total, reach = heard.profile.sum(axis=2, keepdims=True), gains.sum(axis=1)
    cosine = unit(np.sqrt(heard.profile)).reshape(-1, gains.shape[1]) @ unit(np.sqrt(gains)).T
    noise = np.minimum(constants.NOISE_MISFIT * gains.shape[1] * heard.noise[:, None, None] / (total + 1e-12), 10)
    misfit = 1 - cosine.reshape(*heard.tx.shape, -1) ** 2 + (constants.LEAST_MISFIT + noise)
    return reach / reach.max() / (misfit * misfit * misfit) ** 2


def _read(heard: Heard, gains: FloatArray, masts: FloatArray | None, beams: Beams) -> Waves:
    turns, fit, reach = rotations(heard.orientation_deg).astype(np.float32), likelihood(heard, gains), gains.sum(axis=1)
    # The world's vertical in the handset's frame gives each direction's height above the horizon.
    usual = np.exp(-0.5 * ((turns[:, 2] @ sphere().T - constants.USUAL_RISE) / constants.RISE_SPREAD) ** 2) + 0.01
    posterior = np.cumsum(fit * (usual / usual.sum(axis=1, keepdims=True))[:, None], axis=2)
    quantiles = (np.arange(constants.DRAWS, dtype=np.float32) + 0.5) / constants.DRAWS
    drawn = np.stack([(posterior < share * posterior[..., -1:]).sum(axis=2) for share in quantiles], axis=2)
    total, deafest = heard.profile.sum(axis=2), constants.DEAFEST * reach.max()
    in_sight, direct = np.zeros((2, *total.shape), np.float32)
    if masts is not None:
        sight = around(towards_masts(masts, beams, heard.tx, heard.positions) @ turns, constants.SIGHT_WIDTH_DEG)
        sight /= sight.sum(axis=2, keepdims=True)
        seen = constants.SIGHT_SHARE * np.einsum("nkd,nkd->nk", fit, sight)
        in_sight = seen / (seen + (1 - constants.SIGHT_SHARE) * posterior[..., -1])
        direct = in_sight * (total / np.maximum(sight @ reach, deafest)) ** constants.SOFTNESS
    strength = (total[..., None] / np.maximum(reach[drawn], deafest)) ** constants.SOFTNESS
    directions = sphere()[drawn] @ turns.transpose(0, 2, 1)[:, None]
    return Waves(directions, strength * (1 - in_sight[..., None]) / constants.DRAWS, direct, in_sight)
