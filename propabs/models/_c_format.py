"""model.bin, as section 1 of `_exports/c/propabs.c` declares it: a header, and then arrays."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._types import Arrays

FORMAT = 1
MAGIC = b"PROPABS\0"
LANES, BLOCK, VOTING, WAVES, DRAWS, SIDE, UNLOGGED, MAX_DIRECTIONS = 8, 32, 8, 6, 5, 48, 255, 768


def _record(*parts: tuple[str, str] | tuple[str, str, Any]) -> np.dtype:
    """Each part gives one type to the names that it lists."""
    return np.dtype([(name, *kind) for names, *kind in parts for name in names.split()], align=True)


GATES = _record(
    ("middle", "<f4", (2,)),
    ("radius reach", "<f4"),
    ("centre", "<f4", (3, LANES)),
    ("whitening", "<f4", (6, LANES)),
    ("peak", "<f4", (LANES,)),
)
ENTRY = _record(("column label", "<u2"))
STATION = _record(("mast", "<f8", (3,)), ("slopes", "<f8", (4, 4)), ("sizes", "<i4", (4,)))
SITE = _record(
    ("place", "<f4", (4,)),
    ("weight softening", "<f4"),
    ("axis", "<i4"),
    ("signal_db direction residual inlier step fan_step", "<f4"),
)
ROW = _record(("top_db step_db signal", "<f4"), ("strongest", "<u4", (VOTING,)))
HEARD = _record(
    ("towards", "<f4", (3, BLOCK)),
    ("strength", "<f4", (BLOCK,)),
    ("pose_deg", "<f4", (3,)),
    ("peak_db noise side_lobe", "<f4"),
    ("tx", "<u2", (WAVES,)),
)
_ARRAYS: dict[str, Any] = {
    **dict.fromkeys(("x_edges", "y_edges", "x_table", "y_table", "yaw_table", "weights", "beam_table"), "<f8"),
    **{"gates": GATES, "starts": "<u4", "entries": ENTRY, "background": "<f4", "favour": "<f4", "stations": STATION},
    **{"sites": SITE, "neighbours": "<u2", "rows": ROW, "levels": "u1", "floor": "<f4", "directions": "<f4"},
    **{"heard": HEARD, "antenna": "<f4", "masts": "<f8"},
}
HEADER = _record(
    ("magic", "S8"),
    ("format checksum size", "<u4"),
    ("tx rx cells uses_height has_degrees rank x_edges y_edges yaw_bins", "<i4"),
    ("regions entries polar stations reach width", "<i4"),
    ("sites neighbours blocked directions from_mast posed masts reads has_direct", "<i4"),
    ("at", "<u4", (len(_ARRAYS) + 1,)),
    ("lat lon height bin_size", "<f8"),
    ("list_loss_db list_risk list_threshold search_loss_db search_risk search_threshold", "<f8"),
    ("origin", "<f8", (3,)),
    ("axes", "<f8", (3, 3)),
    ("heading label_unit served temper spread", "<f8"),
    ("view", "<f8", (3,)),
    ("stretch", "<f8", (4, 4)),
    ("softening", "<f8"),
    ("line", "<f8", (5,)),
    ("pattern_share pattern_db reading_db level_db gain_db prior_pull unseen", "<f8"),
    ("vote_temper vote_spread unexplained lowest_db widening", "<f8"),
)
_SUMMED_FROM = 16  # the checksum covers all that follows it


@dataclass
class Distilled:
    """A model as the C library takes it: fields of the `HEADER`, and arrays. What is left out is 0, or empty."""

    numbers: dict[str, Any] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)

    def __or__(self, other: "Distilled") -> "Distilled":
        return Distilled(self.numbers | other.numbers, self.arrays | other.arrays)

    def packed(self) -> bytes:
        parts = [np.ascontiguousarray(self.arrays.get(name, []), kind).tobytes() for name, kind in _ARRAYS.items()]
        parts = [part + bytes(-len(part) % 8) for part in parts] + [bytes(8)]  # so that even an empty array has a place
        at = HEADER.itemsize + np.cumsum([0, *map(len, parts)])
        numbers = self.numbers | {"magic": MAGIC, "format": FORMAT, "at": at[:-1], "size": at[-1]}
        return amended(bytes(HEADER.itemsize) + b"".join(parts), **numbers)


def header_of(data: bytes) -> Any:
    return np.frombuffer(data, HEADER, 1)[0]


def amended(data: bytes, **numbers: Any) -> bytes:
    """With these fields of the header, and a new checksum."""
    changed = bytearray(data)
    header = np.frombuffer(changed, HEADER, 1)
    for name, value in numbers.items():
        header[name] = value
    header["checksum"] = zlib.crc32(memoryview(changed)[_SUMMED_FROM:])
    return bytes(changed)


def check_limit(count: int, most: int, what: str, fix: str) -> None:
    """The library's arrays lie on the stack, and so have fixed sizes."""
    if count > most:
        raise PropabsError(f"The C library takes {most:,} {what} at most, and this model has {count:,}. {fix}.")
