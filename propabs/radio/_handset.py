"""How a handset is held, and what its user's hand or body hides from it."""

from dataclasses import dataclass

import numpy as np

from propabs._checks import check_choice, check_integer, check_number
from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray

_POSE_STREAM = 1  # keeps the poses apart from the noise and the users of an equal seed


@dataclass(frozen=True)
class Pose:
    """A distribution of poses: each angle is uniform over its range. The defaults are a phone that is being read.

    The handset's x points to its top edge, y to its left edge, and z out of its screen.

    Attributes:
        yaw_deg: Where the top edge points, anticlockwise from the world's +x.
        pitch_deg: Below 0, the top edge is raised.
        roll_deg: Above 0, the left edge is raised.
        follow_heading: Count the yaw from the direction of travel, and draw the angles once for each route.
        seed: Fixes the draws.
    """

    yaw_deg: tuple[float, float] = (-180.0, 180.0)
    pitch_deg: tuple[float, float] = (-60.0, 0.0)
    roll_deg: tuple[float, float] = (-15.0, 15.0)
    follow_heading: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("yaw_deg", "pitch_deg", "roll_deg"):
            object.__setattr__(self, name, _read_range(name, getattr(self, name), -360, 360))
        check_choice("follow_heading", self.follow_heading, (True, False))
        check_integer("seed", self.seed, 0)

    def draw(self, users: int, heading_deg: FloatArray | None = None, routes: IntArray | None = None) -> FloatArray:
        """Each user's yaw, pitch and roll [degrees], shape (users, 3).

        Args:
            users: How many poses to draw.
            heading_deg: Each user's direction of travel, counted like a yaw. Only `follow_heading` uses it.
            routes: The number of each user's route. Only `follow_heading` uses it.
        """
        low, high = np.transpose([self.yaw_deg, self.pitch_deg, self.roll_deg])
        poses = np.random.default_rng([self.seed, _POSE_STREAM]).uniform(low, high, (users, 3))
        if self.follow_heading:
            if heading_deg is None:
                raise PropabsError("This pose follows a heading, but the users stand still. Trace users on routes.")
            if routes is not None:
                poses = poses[np.unique(routes, return_inverse=True)[1]]
            poses[:, 0] = (poses[:, 0] + heading_deg + 180) % 360 - 180
        return poses


@dataclass(frozen=True)
class Blockage:
    """A range of directions in the handset's frame from which waves arrive weakened.

    Attributes:
        phi_deg: From and to, anticlockwise from the handset's +x. The range may pass 180, as (120, 240) does.
        theta_deg: From and to, from the handset's +z.
        loss_db: What a path from within both ranges loses.
    """

    phi_deg: tuple[float, float]
    theta_deg: tuple[float, float] = (0.0, 180.0)
    loss_db: float = 30.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "phi_deg", _read_range("phi_deg", self.phi_deg, -360, 360))
        object.__setattr__(self, "theta_deg", _read_range("theta_deg", self.theta_deg, 0, 180))
        check_number("loss_db", self.loss_db, at_least=0, below=200)
        object.__setattr__(self, "loss_db", float(self.loss_db))

    def amplitude(self, directions: FloatArray) -> FloatArray:
        """The factor on a path's amplitude, for unit vectors in the handset's frame: from shape (..., 3) to (...)."""
        theta = np.degrees(np.arccos(directions[..., 2].clip(-1, 1)))
        phi = np.degrees(np.arctan2(directions[..., 1], directions[..., 0]))
        (first, last), (top, bottom) = self.phi_deg, self.theta_deg
        hidden = ((phi - first) % 360 <= last - first) & (top <= theta) & (theta <= bottom)
        return np.where(hidden, 10 ** (-self.loss_db / 20), 1.0)


def _read_range(name: str, bounds: tuple[float, float], least: float, most: float) -> tuple[float, float]:
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        low = high = np.nan
    if not least <= low <= high <= most:
        raise PropabsError(f"{name} must be two angles from {least} to {most}, the lower one first, not {bounds!r}.")
    return low + 0.0, high + 0.0
