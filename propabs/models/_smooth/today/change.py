"""What seems to have changed since a model's fit."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Change:
    """An estimate from the users' own probes. A part that they do not show clearly is 0, or None.

    Attributes:
        floor_db, level_db: How much higher the noise floor and the signal lie.
        turn_deg: How far the beams seem turned, counterclockwise seen from above. On a road, a GPS error along it
            looks the same.
        shift_m: How far east and north of their true places the users are reported.
        area: Where odd users gather: x, y and a radius [m].
    """

    floor_db: float = 0.0
    level_db: float = 0.0
    turn_deg: float = 0.0
    shift_m: tuple[float, float] = (0.0, 0.0)
    area: tuple[float, float, float] | None = None

    def __str__(self) -> str:
        parts = [f"the level by {self.level_db:+.1f} dB"] if self.level_db else []
        if self.floor_db != self.level_db and self.floor_db:
            parts.append(f"the noise floor by {self.floor_db:+.1f} dB")
        if self.turn_deg:
            parts.append(f"the direction by {self.turn_deg:+.0f} degrees")
        if math.hypot(*self.shift_m) >= 1:
            parts.append(f"the positions by {self.shift_m[0]:+z.0f} m east and {self.shift_m[1]:+z.0f} m north")
        if self.area:
            parts.append(f"the area within {self.area[2]:.0f} m of ({self.area[0]:.0f}, {self.area[1]:.0f})")
        return ", ".join(parts) or "no one level, direction or area"
