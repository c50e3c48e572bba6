"""Quality against the number of probes, with all protocols on one axis."""

from collections.abc import Mapping, Sequence

from propabs.plots._curves import Lines, draw_curves, finish, make_logarithmic
from propabs.plots._options import Options
from propabs.plots._style import Figure

_BEYOND = 1.35  # lists are drawn this far past the longest closed loop, to show how many probes they need to match it


def probes_figure(datasets: Mapping[str, Lines], metrics: Sequence[str], options: Options) -> Figure | None:
    """A panel for each metric, and each dataset with a closed loop. A fixed set's line starts where it is complete."""
    datasets = {name: lines for name, lines in datasets.items() if any(own.is_closed_loop for _, own in lines)}
    if not (datasets and metrics):
        return None
    figure, grid = options.grid(len(metrics), len(datasets))
    for axes, metric in zip(grid, metrics, strict=True):
        for panel, (name, lines) in zip(axes, datasets.items(), strict=True):
            most = round(_BEYOND * max(own.lengths[-1] for _, own in lines if own.is_closed_loop))
            draw_curves(panel, lines, metric, options, options.is_log(metric), name, most)
        if options.is_log(metric):
            make_logarithmic(axes)
    finish(figure)
    return figure
