"""The look of every figure."""

import zlib
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colour-blind-safe palette. A selector keeps its colour and marker in every figure.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_RIVALS = ("knn_soft", "trees", "boosting", "mlp")
_SELECTORS = ("propabs", "propabs_smooth", "fingerprint", "nn", "knn", "nn_brief", "ucb", "prior", *_RIVALS)
_COLOURS = (*PALETTE, "#999933", "#117733", "#882255", "#332288")  # these and the next are from Paul Tol's schemes
_OTHER_COLOURS = ("#44AA99", "#661100", "#AA4499", "#CC6677", "#6699CC")
_MARKERS = "osD^vP*X<>ph"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))


@dataclass(frozen=True)
class Look:
    """How one configuration is drawn. `variant` counts the configurations of its selector."""

    label: str
    selector: str
    variant: int = 0

    @property
    def line(self) -> dict[str, Any]:
        if self.selector in _SELECTORS:
            index = _SELECTORS.index(self.selector)
            colour = _COLOURS[index]
        else:
            index = zlib.crc32(self.selector.encode())
            colour = _OTHER_COLOURS[index % len(_OTHER_COLOURS)]
        marker = _MARKERS[(index + self.variant // len(_DASHES)) % len(_MARKERS)]
        dashes = _DASHES[self.variant % len(_DASHES)]
        return {"color": colour, "marker": marker, "markersize": 4, "linestyle": dashes, "label": plain(self.label)}


def plain(text: str) -> str:
    """Users' text, safe from Matplotlib's mathematics and from its rule that hides labels starting with _."""
    return text.replace("$", r"\$").lstrip("_")


def panels(count: int = 1, columns: int = 2, size: tuple[float, float] = (5.2, 3.9)) -> tuple[Figure, list[Axes]]:
    """A figure of `count` axes. It is not registered with pyplot, so it needs no display and no closing."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_legend(figure: Figure) -> None:
    """One legend under all panels, where it hides no data."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        columns = max(1, min(len(entries), int(figure.get_figwidth() / (0.8 + 0.075 * max(map(len, entries))))))
        figure.set_figheight(figure.get_figheight() + 0.22 * -(-len(entries) // columns))
        figure.legend(
            [*entries.values()], [*entries], loc="outside lower center", ncols=columns, frameon=False, fontsize=9
        )
