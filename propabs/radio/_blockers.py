"""People and vehicles that move near each user, and weaken the paths that pass them."""

from dataclasses import dataclass

import numpy as np

from propabs._checks import check_integer, check_number
from propabs._errors import PropabsError
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.radio._arrays import unit_vectors
from propabs.radio._paths import Paths
from propabs.radio._screens import screen_loss_db

KINDS = ("people", "vehicles", "strongest")

_LIGHT_SPEED = 299_792_458.0
_GAP_M = 0.25  # between a handset and the side of whoever passes closest
_FADING_SHARE = 0.2  # of the reach, over which a blocker's loss dies away: none appears all at once
_CLEAR_ZONES = 12.0  # Fresnel radii between a ray and a screen, beyond which the loss is under 0.12 dB and left out
_CHUNK_ENTRIES = 2**17  # paths x blockers at a time, which stay in the processor's cache
_MOST_BLOCKERS = 10_000  # of one kind around one user


@dataclass(frozen=True)
class Crowd:
    """Blockers of one kind. Each is an upright screen on the ground, which moves straight on in a direction of its own.

    Attributes:
        density: How many there are on a square metre.
        width, height: [m]
        speed: [m/s]
        reach: Those that are further from the user are left out [m].
    """

    density: float
    width: float
    height: float
    speed: float
    reach: float

    def __post_init__(self) -> None:
        for name in ("density", "width", "height", "reach"):
            check_number(name, getattr(self, name), above=0, below=1e4)
        check_number("speed", self.speed, at_least=0, below=1e3)
        for name, value in vars(self).items():
            object.__setattr__(self, name, float(value))  # 1 and 1.0 must have one hash
        if self.count > _MOST_BLOCKERS or self.density * self.width**2 > 2:
            raise PropabsError(
                f"A density of {self.density:g} is for each square metre, and leaves no room for blockers of "
                f"{self.width:g} m, or puts over {_MOST_BLOCKERS:,} within reach. Lower density or reach."
            )

    @property
    def count(self) -> float:
        """In the square around a user."""
        return self.density * (2 * self.reach) ** 2

    def around(self, places: FloatArray, times: FloatArray, routes: IntArray, seed: list[int]) -> np.ndarray:
        """Each blocker's place from each user, as x + iy [m], shape (users, blockers); NaN for one that is not there.

        Every route has its own, in a square that moves with the user. One that leaves it comes in on the other side.
        """
        rng, shape = np.random.default_rng(seed), (routes.max() + 1, int(np.ceil(self.count)))
        x, y, turn, chance = rng.random((*shape, 4))[routes].transpose(2, 0, 1)
        way = self.speed * times[:, None]
        east, north = (
            (2 * self.reach * start + way * step(2 * np.pi * turn) - own[:, None]) % (2 * self.reach) - self.reach
            for start, step, own in ((x, np.cos, places[:, 0]), (y, np.sin, places[:, 1]))
        )
        return np.where(chance < self.count / shape[1], east + 1j * north, np.nan).astype(np.complex64)

    def loss_db(self, paths: Paths, around: np.ndarray, handset_height: float, wavelength: float) -> FloatArray:
        """What the blockers `around` take from each path, shape (users, paths). Their losses add."""
        distance = np.abs(around) + np.float32(1e-6)
        fade = np.clip((self.reach - distance) / (_FADING_SHARE * self.reach), 0, 1)
        # They step around the user, in a way that keeps their density.
        around = around * (np.hypot(distance, self.width / 2 + _GAP_M) / distance)
        # A wave that the ground reflects meets a blocker's mirror image, so nothing passes beneath.
        heights = -self.height - handset_height, self.height - handset_height
        loss, step = np.zeros(paths.gain.shape), max(1, _CHUNK_ENTRIES // (around.shape[1] * paths.gain.shape[1]))
        rises, turns = np.cos(paths.theta_r), np.exp(-1j * paths.phi_r) * (paths.gain != 0)
        for rows in (slice(start, start + step) for start in range(0, len(paths), step)):
            seen = turns[rows, :, None] * around[rows, None]
            miss = np.maximum(np.abs(seen.imag) - self.width / 2, 0)
            user, path, blocker = np.nonzero(miss * miss < _CLEAR_ZONES**2 * wavelength * seen.real)
            at, own = seen[user, path, blocker], (user + rows.start, path)
            length = np.float32(_LIGHT_SPEED) * paths.delay[own]
            each = screen_loss_db(at.real, at.imag, rises[own], length, self.width, heights, wavelength)
            each *= fade[own[0], blocker] * (at.real < length * np.sin(paths.theta_r[own]))  # not behind the mast
            loss[rows] = np.bincount(user * seen.shape[1] + path, each, loss[rows].size).reshape(len(seen), -1)
        return loss


@dataclass(frozen=True)
class Blockers:
    """What stands in the way. The defaults are a busy street.

    Attributes:
        people, vehicles: None for none.
        strongest_db: A further loss on all that arrives within `strongest_deg` of each user's strongest path.
        handset_height: Above the ground [m].
        step: On routes, the time between two rows [s], if it is to be shorter than the trace's.
        in_training: The share of the training users, or routes, that meet blockers. All tested ones do.
        seed: Fixes the draws.
    """

    people: Crowd | None = Crowd(0.3, 0.5, 1.8, 1.4, 6.0)
    vehicles: Crowd | None = Crowd(0.004, 6.0, 3.0, 8.3, 25.0)
    strongest_db: float = 0.0
    strongest_deg: float = 30.0
    handset_height: float = 1.5
    step: float | None = None
    in_training: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name in KINDS[:2]:
            if not isinstance(getattr(self, name), Crowd | None):
                raise PropabsError(f"{name} must be a propabs.radio.Crowd, or None.")
        most = {"strongest_db": 200, "strongest_deg": 180.001, "handset_height": 1e3, "in_training": 1.000001}
        for name, limit in most.items():
            check_number(name, getattr(self, name), at_least=0, below=limit)
            object.__setattr__(self, name, float(getattr(self, name)))
        if self.step is not None:
            check_number("step", self.step, at_least=0.001)
            object.__setattr__(self, "step", float(self.step))
        check_integer("seed", self.seed, 0)

    def losses_db(
        self, masts: list[Paths], places: FloatArray, times: FloatArray, routes: IntArray, frequency: float
    ) -> FloatArray:
        """For each of `KINDS`, what it takes from each path; shape (kinds, users, paths of all masts in turn).

        Args:
            places, times: Where each user is [m], and when [s].
            routes: Its route, counted from 0. A user who stands has one of its own.
        """
        every = {name: np.hstack([getattr(paths, name) for paths in masts]) for name in masts[0].to_arrays()}
        paths, losses = Paths(**every), np.zeros((len(KINDS), *every["gain"].shape), np.float32)
        for kind, crowd in enumerate((self.people, self.vehicles)):
            if crowd:
                around = crowd.around(places, times, routes, [self.seed, 2, kind])
                losses[kind] = crowd.loss_db(paths, around, self.handset_height, _LIGHT_SPEED / frequency)
        if self.strongest_db:
            arrivals = unit_vectors(paths.theta_r, paths.phi_r)
            strongest = arrivals[np.arange(len(paths)), np.abs(paths.gain).argmax(axis=1), :, None]
            is_near = (arrivals @ strongest)[..., 0] >= np.cos(np.radians(self.strongest_deg)) - 1e-6
            losses[-1] = self.strongest_db * is_near
        return losses

    def met_in_training(self, routes: IntArray) -> BoolArray:
        return np.asarray(np.random.default_rng([self.seed, 3]).random(routes.max() + 1)[routes] < self.in_training)


def moved_by(paths: Paths, offsets: FloatArray, frequency: float) -> FloatArray:
    """The factor on each path's gain for a user who has moved a little [m]: the path's phase runs on."""
    nearer = (unit_vectors(paths.theta_r, paths.phi_r) @ offsets[:, :, None])[..., 0]
    return np.asarray(np.exp(2j * np.pi * frequency / _LIGHT_SPEED * nearer))
