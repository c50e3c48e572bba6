"""The look of every figure: sized and lettered for a journal's page."""

import io
import math
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib
import matplotlib.figure
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

COLUMN_WIDTHS = {1: 3.5, 2: 7.16}  # inches, in IEEE's journals
FONT_SIZE = 8  # points, that of a caption there
# Okabe and Ito's colour-blind-safe palette. A selector keeps its colour and marker in every figure.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_SELECTORS = dict(
    zip(("propabs", "propabs_smooth", "fingerprint", "nn", "knn", "nn_brief", "ucb", "prior"), PALETTE, strict=True)
)
# The rivals' are mostly from Paul Tol's schemes, and lie well apart among those that play the same protocol.
_SELECTORS |= {"knn_soft": "#999933", "trees": "#117733", "boosting": "#882255", "mlp": "#332288"}
_SELECTORS |= {"knn_matched": "#6B4C9A", "gaussian": "#228833", "strongest": "#CCBB44", "exhaustive": "#BBBBBB"}
_SELECTORS |= {"hill_climb": "#AA3377", "hierarchical": "#66CCEE", "set_trees": "#663333", "set_net": "#222255"}
_SELECTORS |= {"last_beam": "#997700", "kalman": "#994455", "recurrent": "#33BBEE", "propabs_yaw": "#004488"}
_SELECTORS |= {"propabs_c": "#EE8866"}
_OTHER_COLOURS = ("#44AA99", "#661100", "#AA4499", "#CC6677", "#6699CC")
_MARKERS = "osD^vP*X<>ph"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
ORACLE = "oracle"


class Typeset(str):
    """A label that the user wrote for the figure, in which $...$ is mathematics."""


@dataclass(frozen=True)
class Look:
    """How one configuration is drawn. `variant` counts the configurations of its selector."""

    label: str
    selector: str
    variant: int = 0
    colour: str | None = None

    @property
    def line(self) -> dict[str, Any]:
        if self.selector in _SELECTORS:
            index, colour = list(_SELECTORS).index(self.selector), _SELECTORS[self.selector]
        else:
            index = zlib.crc32(self.selector.encode())
            colour = _OTHER_COLOURS[index % len(_OTHER_COLOURS)]
        marker, dashes = _MARKERS[(index + self.variant) % len(_MARKERS)], _DASHES[self.variant % len(_DASHES)]
        if self.selector == ORACLE:
            colour, marker, dashes = "#222222", "", _DASHES[(self.variant + 1) % len(_DASHES)]
        line = {"color": self.colour or colour, "marker": marker, "linestyle": dashes, "label": plain(self.label)}
        return line | {"markersize": 3.2, "linewidth": 1.1}


def looks(labels: Sequence[str], selectors: Sequence[str]) -> list[Look]:
    """Looks that tell lines apart. A selector has one colour, unless all the lines are its own."""
    distinct = list(dict.fromkeys(selectors))
    colours = {name: Look("", name).line["color"] for name in distinct}
    spare = [each for each in (*_SELECTORS.values(), *_OTHER_COLOURS) if each not in {*colours.values(), "#000000"}]
    free = iter(spare)
    for place, name in enumerate(distinct):
        if colours[name] in [colours[earlier] for earlier in distinct[:place]]:  # two of the user's may collide
            colours[name] = next(free, colours[name])
    seen, found = Counter[str](), []
    for label, selector in zip(labels, selectors, strict=True):
        variant = seen[selector]
        seen[selector] += 1
        alone = len(distinct) == 1 and variant
        found.append(Look(label, selector, variant, spare[variant % len(spare)] if alone else colours[selector]))
    return found


def limit_looks(labels: Sequence[str]) -> list[Look]:
    """A lone limit is dashed. Several take the dashes of the selectors' lines, in the same order."""
    return [Look(label, ORACLE, index - (len(labels) > 1)) for index, label in enumerate(labels)]


def plain(text: str) -> str:
    """Users' text, safe from Matplotlib's mathematics and from its rule that hides labels starting with _."""
    return (text if isinstance(text, Typeset) else text.replace("$", r"\$")).lstrip("_")


def journal_type() -> AbstractContextManager[None]:
    """Within it, text has a caption's size, and files embed TrueType fonts: publishers refuse Type 3."""
    sizes: Any = {"font.size": FONT_SIZE, "axes.titlesize": FONT_SIZE, "pdf.fonttype": 42, "ps.fonttype": 42}
    return matplotlib.rc_context(sizes | {"savefig.bbox": "standard"})


class Figure(matplotlib.figure.Figure):
    """A figure that is not registered with pyplot, so it needs no display and no closing. A notebook shows it."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with journal_type():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        return _png(self)


class Panel(Axes):
    """An Axes that a notebook shows as its figure."""

    def _repr_png_(self) -> bytes:
        return _png(self.figure)


def _png(figure: Any) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=150)
    return stream.getvalue()


def panels(count: int = 1, columns: int = 2, size: tuple[float, float] = (3.58, 2.5)) -> tuple[Figure, list[Axes]]:
    """A figure of `count` axes of `size` [in], shrunk to one or two columns' width if it is nearly or over that."""
    columns = min(columns, count)
    rows, width = -(-count // columns), size[0] * columns
    fitted = COLUMN_WIDTHS[1] if width < 1.1 * COLUMN_WIDTHS[1] else min(width, COLUMN_WIDTHS[2])
    with journal_type():
        figure = Figure(figsize=(fitted, size[1] * rows * fitted / width), layout="constrained")
        axes: list[Axes] = [figure.add_subplot(rows, columns, index + 1, axes_class=Panel) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(which="both", labelsize=FONT_SIZE)
    return figure, axes


def add_legend(figure: matplotlib.figure.Figure, title: str | None = None) -> None:
    """One legend under all panels, where it hides no data. The figure grows by its height."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if not entries:
        return
    room = figure.get_figwidth() - 0.7  # inches; the rest is an entry's line and the margins
    labels = [wrapped(label, room) for label in entries]
    widest = max(_width(line) for label in labels for line in label.splitlines() or [""])
    most = max(1, int((figure.get_figwidth() - 0.05) / (widest + 0.5)))
    rows = -(-len(labels) // most)
    lines = rows + sum(label.count("\n") for label in labels) + bool(title)
    figure.set_figheight(figure.get_figheight() + 0.17 * lines)
    spacing: dict[str, Any] = {"ncols": -(-len(labels) // rows), "columnspacing": 1.2, "handlelength": 2.4}
    text: dict[str, Any] = {"title": title, "fontsize": FONT_SIZE, "title_fontsize": FONT_SIZE - 1}
    figure.legend([*entries.values()], labels, loc="outside lower center", frameon=False, **spacing, **text)


def wrapped(text: str, inches: float) -> str:
    """`text`, broken into lines of similar length that fit. Mathematics stays whole."""
    if "$" in text or "\n" in text:
        return text
    lines: list[str] = []
    even = _width(text) / math.ceil(_width(text) / inches or 1)
    for word in re.split(r"(?<![=]) (?!dB|=)", text):  # "3 dB" and "N = 1" stay whole
        if lines and _width(f"{lines[-1]} {word}") <= min(inches, even + 0.35):
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return "\n".join(lines)


def _width(text: str) -> float:
    """In inches."""
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=FONT_SIZE), False)[0] / 72
