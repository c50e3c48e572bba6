"""Quality against the number of probes, with all protocols on one axis."""

from collections.abc import Mapping, Sequence

from matplotlib.ticker import MaxNLocator

from propabs.plots._curves import OF_PROBES, Lines, draw_curves, finish, make_logarithmic, name_axes
from propabs.plots._options import Options
from propabs.plots._saving import record
from propabs.plots._style import Figure, looks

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


def mean_curves_figure(lines: Sequence[tuple[str, Mapping[str, Sequence[float]]]], metrics: Sequence[str]) -> Figure:
    """Each line is a label and its curves. Labels that agree up to a comma are variants of one selector."""
    options, labels = Options(), [label for label, _ in lines]
    figure, grid = options.grid(len(metrics), 1)
    plain_first = sorted(labels, key=lambda label: "," in label)
    look_of = dict(zip(plain_first, looks(plain_first, [x.partition(",")[0] for x in plain_first]), strict=True))
    for (panel,), metric in zip(grid, metrics, strict=True):
        for label, curves in lines:
            points = dict(enumerate(curves[metric], start=1))
            panel.plot([*points], [*points.values()], **look_of[label].line)
            record(panel, [{"selector": label, "metric": metric, "probes": n, "mean": y} for n, y in points.items()])
        name_axes(panel, OF_PROBES["list_length"], OF_PROBES.get(metric) or options.title(metric))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.grid(alpha=0.25)
    finish(figure)
    return figure
