"""Names and colours that tell a launch's configurations apart."""

import colorsys
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

_UNITS = {"_dbm": " dBm", "_db": " dB", "_hz": " Hz", "_deg": "°"}
_NEAREST_COLOUR = 60  # in RGB levels; two lines that are closer than this look alike
# Twelve hues in three shades that all show on the UI's white and dark pages.
_SHADES = [colorsys.hls_to_rgb(hue / 12, light, 0.75) for light in (0.45, 0.3, 0.6) for hue in range(12)]
_COLOURS = ["#" + bytes(round(255 * level) for level in shade).hex().upper() for shade in _SHADES]


@dataclass(frozen=True)
class Name:
    """A configuration's selector, and its values of the keys that its launch varies."""

    selector: str
    swept: Mapping[str, str]

    @property
    def label(self) -> str:
        """For a table: knn data.tx_power_dbm=30."""
        return " ".join([self.selector, *self._settings()])

    @property
    def short(self) -> str:
        """The values come first, as the UI shows only some twenty characters of a name: 30 dBm knn."""
        return " ".join([*(_brief(key, value) for key, value in self.swept.items()), self.selector])

    @property
    def full(self) -> str:
        return f"{self.short} ({', '.join(self._settings())})" if self.swept else self.selector

    def _settings(self) -> list[str]:
        return [f"{key.removeprefix('model.').removeprefix('split.')}={value}" for key, value in self.swept.items()]


def _brief(key: str, value: str) -> str:
    if re.fullmatch(r"[-+.\de]+", value):
        return value + next((unit for ending, unit in _UNITS.items() if key.endswith(ending)), "")
    if key.endswith("_target_"):
        return value.rpartition(".")[2]
    return re.split(r"[/\\]", value.strip("'\"").rstrip("/\\"))[-1]  # paths tend to differ at their ends


def distinct_colours(wanted: Sequence[str], elsewhere: Collection[str] = ()) -> list[str]:
    """Each wanted colour or, if it is taken by an earlier one or `elsewhere`, the colour farthest from them all."""
    taken = [colour for colour in elsewhere if is_colour(colour)]
    granted: dict[int, str] = {}
    for index, colour in enumerate(wanted):
        if _distance(colour, [*taken, *granted.values()]) > 0:
            granted[index] = colour
    for index in sorted(set(range(len(wanted))) - set(granted)):
        ours = [*granted.values()]
        unlike_ours = [colour for colour in _COLOURS if _distance(colour, ours) > _NEAREST_COLOUR]
        granted[index] = max(unlike_ours or _COLOURS, key=lambda colour: _distance(colour, ours + taken))
    return [granted[index] for index in range(len(wanted))]


def is_colour(text: str) -> bool:
    return bool(re.fullmatch(r"#[0-9a-fA-F]{6}", text))


def _distance(colour: str, others: Sequence[str]) -> float:
    levels = np.array([list(bytes.fromhex(text[1:])) for text in (colour, *others)])
    return float(np.linalg.norm(levels[1:] - levels[0], axis=1).min(initial=np.inf))
