"""Places the values of any setting along an x axis: numbers, array shapes or categories."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from propabs.plots._style import plain

_MOST_TICKS = 8  # values that each get a tick in one column's width
_LONGEST_ROW = 36  # characters of tick labels that fit side by side there


@dataclass(frozen=True)
class Axis:
    """`places` holds the x of each value's text. A line may join the values only if they are `ordered`."""

    places: dict[str, float]
    numeric: bool
    ordered: bool

    @classmethod
    def of(cls, values: Iterable[str], are_names: bool = False) -> "Axis":
        texts = list(dict.fromkeys(values))
        numbers = {text: number for text in texts if (number := as_number(text)) is not None}
        if len(numbers) == len(texts) and not are_names:
            return cls(numbers, numeric=True, ordered=True)
        if shapes := all(re.fullmatch(r"\d+(x\d+)+( / .*)?", text) for text in texts):
            texts.sort(key=lambda text: math.prod(map(int, text.split()[0].split("x"))))
        else:
            texts.sort(key=lambda text: numbers.get(text, math.inf))
        return cls({text: index for index, text in enumerate(texts)}, numeric=False, ordered=shapes)

    def cell(self, text: str) -> float | str:
        """A value as the CSV file holds it."""
        place = float(self.places[text])
        return text if not self.numeric else int(place) if place.is_integer() else place

    def apply(self, panel: Axes, log: bool | None = None) -> None:
        """Unless `log` says, the axis is logarithmic if that spreads the values more evenly."""
        x = np.array(sorted(self.places.values()), float)
        if not self.numeric:
            names = [PurePath(text).name if re.search(r"\S[/\\]\S", text) else text for text in self.places]
            names = names if len({*names}) == len(names) else list(self.places)
            panel.set_xticks(x, [plain(name) for name in names])
            if len(names) * max(map(len, names)) > _LONGEST_ROW:
                for label in panel.get_xticklabels():
                    label.set(rotation=30, ha="right")
            panel.set_xlim(-0.5, len(x) - 0.5)
            return
        if log is None:
            log = len(x) > 2 and x[0] > 0 and x[-1] >= 8 * x[0] and _unevenness(np.log(x)) < _unevenness(x)
        if log:
            panel.set_xscale("log")
        gaps = np.diff(np.log(x) if log else x)
        if len(x) <= _MOST_TICKS and (gaps >= gaps.sum() / 10).all() and all(len(f"{value:g}") < 7 for value in x):
            panel.set_xticks(x, [f"{value:g}".replace("-", "\N{MINUS SIGN}") for value in x])
            panel.xaxis.set_minor_locator(NullLocator())
        elif not log and (x == np.rint(x)).all():
            panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def as_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _unevenness(x: np.ndarray) -> float:
    """The widest gap's share of the range."""
    return float(np.diff(x).max() / (x[-1] - x[0]))
