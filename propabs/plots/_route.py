"""One tracked user through time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from propabs._types import Arrays
from propabs.plots._saving import record
from propabs.plots._style import PALETTE, Figure, Look, add_legend, journal_type, panels, plain

_BLOCKERS = (("People", PALETTE[4]), ("Vehicles", PALETTE[5]), ("Set loss", PALETTE[3]))  # as `radio.KINDS`
_MOST_STEPS = 200  # more could not be told apart on a page


def route_figure(mapped: Sequence[tuple[Look, list[Arrays]]]) -> Figure | None:
    """The blockers' loss, and under it a panel for each selector that tracked the first one's user."""
    routes = [(look, runs[0]) for look, runs in mapped if "route_db" in runs[0]]
    routes = [
        (look, own) for look, own in routes if np.array_equal(own["route_db"][:, 0], routes[0][1]["route_db"][:, 0])
    ]
    if not routes:
        return None
    first = routes[0][1]
    has_blockers, times = "route_blocked_db" in first, first.get("route_times", np.arange(len(first["route_db"])))
    shown = _busiest(first)
    figure, axes = panels(len(routes) + has_blockers, 1, (7.16, 1.6))
    with journal_type():
        if has_blockers:
            _draw_blockers(axes[0], times[shown], first["route_blocked_db"][shown])
        for panel, (look, own) in zip(axes[has_blockers:], routes, strict=True):
            _draw_powers(panel, look, times[shown], own["route_db"][shown], own["route_pairs"][shown])
            panel.sharex(axes[0])
            panel.sharey(axes[has_blockers])
        axes[-1].set_xlabel("Time [s]" if "route_times" in first else "Step")
        add_legend(figure)
    return figure


def _busiest(route: Arrays) -> slice:
    """The run of steps in which the best power changes most."""
    change = np.abs(np.diff(route["route_db"][:, 0], prepend=route["route_db"][0, 0]))
    start = int(np.convolve(change, np.ones(min(_MOST_STEPS, len(change))), "valid").argmax())
    return slice(start, start + _MOST_STEPS)


def _draw_blockers(panel: Axes, times: np.ndarray, loss_db: np.ndarray) -> None:
    below = np.zeros(len(times))
    for (name, colour), own in zip(_BLOCKERS, loss_db.T, strict=True):
        if own.any():
            panel.fill_between(times, below, below + own, color=colour, linewidth=0, label=name)
            below = below + own
    panel.set_ylabel("Loss [dB]")
    panel.set_title("What the blockers take from the strongest path", loc="left")


def _draw_powers(panel: Axes, look: Look, times: np.ndarray, levels: np.ndarray, pairs: np.ndarray) -> None:
    best, served, probed = levels[:, 0], levels[:, 1], levels[:, 2:]
    panel.plot(np.repeat(times, probed.shape[1]), probed.ravel(), ".", color="#999999", markersize=2, label="Probes")
    panel.plot(times, best, color="black", linewidth=0.8, linestyle="--", label="Best pair", zorder=3)
    panel.plot(times, served, color=look.line["color"], linewidth=1.1, label=f"Served by {plain(look.label)}")
    panel.set_ylabel("Power [dB]")
    panel.set_title(plain(look.label), loc="left")
    columns = {
        "time": times,
        "best_db": best,
        "served_db": served,
        "best_pair": pairs[:, 0],
        "served_pair": pairs[:, 1],
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    record(panel, [{"selector": look.label} | dict(zip(columns, row, strict=True)) for row in rows])
