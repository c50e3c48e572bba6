"""The compiled loops of stages 8 and 9."""

import math

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._jit import inlined, jit


@inlined
def _arctan2(y: np.float32, x: np.float32) -> np.float32:
    """Cephes's polynomial, which is exact to single precision and, unlike the library's function, allows SIMD."""
    f4 = np.float32
    low, high = min(abs(x), abs(y)), max(abs(x), abs(y)) + f4(1e-30)
    is_wide = low > f4(0.41421356) * high
    t = (low - high) / (low + high) if is_wide else low / high
    z = t * t
    angle = ((f4(8.05374449538e-2) * z - f4(1.38776856032e-1)) * z + f4(1.99777106478e-1)) * z - f4(3.33329491539e-1)
    angle = angle * z * t + t + (f4(math.pi / 4) if is_wide else f4(0))
    angle = f4(math.pi / 2) - angle if abs(y) > abs(x) else angle
    angle = f4(math.pi) - angle if x < 0 else angle
    return -angle if y < 0 else angle


@jit
def hear(table: FloatArray, turns: FloatArray, directions: FloatArray, strength: FloatArray) -> FloatArray:
    """Equation 9: each wave's amplitude in each receive beam, of shape (n, poses, waves, rx).

    Args:
        table: The handset's amplitudes by theta and phi.
        turns: From its frame to the world's, shape (n, poses, 3, 3).
        directions, strength: Of each wave's draws, shape (n, 3, waves, draws) and (n, waves, draws).
    """
    f4, (users, waves, draws), (thetas, phis, rx) = np.float32, strength.shape, table.shape
    heard, cells = np.zeros((users, turns.shape[1], waves, rx), f4), np.empty(waves * draws, np.uint32)
    gains, per_theta, per_phi = table.reshape(-1, rx), f4((thetas - 1) / math.pi), f4(phis / 2 / math.pi)
    for user in range(users):
        east, north, up = directions[user, 0].ravel(), directions[user, 1].ravel(), directions[user, 2].ravel()
        for pose in range(turns.shape[1]):
            (xe, ye, ze), (xn, yn, zn), (xu, yu, zu) = turns[user, pose, 0], turns[user, pose, 1], turns[user, pose, 2]
            for i in range(len(cells)):
                x, y = xe * east[i] + xn * north[i] + xu * up[i], ye * east[i] + yn * north[i] + yu * up[i]
                theta = _arctan2(np.sqrt(x * x + y * y), ze * east[i] + zn * north[i] + zu * up[i])
                row, column = (
                    np.int32(theta * per_theta + f4(0.5)),
                    np.int32((_arctan2(y, x) + f4(math.pi)) * per_phi + f4(0.5)),
                )
                cells[i] = min(max(row, 0), thetas - 1) * phis + (column if 0 <= column < phis else 0)
            for wave in range(waves):
                for draw in range(draws):
                    cell, factor = cells[wave * draws + draw], strength[user, wave, draw]
                    for r in range(rx):
                        heard[user, pose, wave, r] += factor * gains[cell, r]
    return heard


@jit
def sum_cases(labels: FloatArray, weight: FloatArray, tx: IntArray, tx_beams: int) -> FloatArray:
    """`Cases.summed`."""
    users, poses, neighbours, waves, rx = labels.shape
    sums = np.zeros((users, poses, tx_beams, rx), np.float32)
    for user in range(users):
        for pose in range(poses):
            for j in range(neighbours):
                for wave in range(waves):
                    for r in range(rx):
                        sums[user, pose, tx[user, j, wave], r] += labels[user, pose, j, wave, r] * weight[user, j]
    return sums
