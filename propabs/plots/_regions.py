"""Where a mixture's parts lie: SmoothProPABS's regions and ProPABS's components."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from propabs._errors import PropabsError
from propabs._types import Arrays
from propabs.datasets import BeamDataset
from propabs.evaluation import dataset_maps, model_maps
from propabs.models import ProPABS, SmoothProPABS
from propabs.plots._beam_colours import BeamColours
from propabs.plots._ground import draw_dots, draw_ground, keep_columns, large_map, map_axes, map_panels
from propabs.plots._maps import SHARES, check_model
from propabs.plots._style import FONT_SIZE, Figure, Look, panels, plain
from propabs.scenes import stored_buildings

_LEAST_SHARE = 0.05  # of a user, below which a stored component is not said to hold there


def regions(model: Any, dataset: BeamDataset | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a fitted model's parts on one map, each in the colour of its likeliest transmit beam.

    Args:
        model: A SmoothProPABS, whose regions are ellipses; or a ProPABS, whose components colour the dataset's users.
        dataset: Gives the buildings and the codebook. ProPABS needs it.
        ax: Where to draw. By default, on a new figure one column wide.
    """
    if not isinstance(model, ProPABS | SmoothProPABS):
        raise PropabsError(f"{type(model).__name__} has no regions. Give a fitted SmoothProPABS or ProPABS.")
    if dataset is not None:
        check_model(model, dataset)
        maps = dataset_maps(dataset) | model_maps(model, dataset.positions)
    elif isinstance(model, ProPABS):
        raise PropabsError("ProPABS's components are drawn at the users. Give a dataset: regions(model, dataset).")
    else:
        maps = model_maps(model, np.empty((0, 2))) | {"num_beams": np.array(model.num_beams)}
        maps |= {"positions": maps["region_centres"], "best_pair": maps["region_pairs"]}
        maps |= {} if model.bs_position is None else {"bs_position": np.array(model.bs_position, float)}
    draw = _draw_regions if "region_weights" in maps else _draw_leading_components
    return draw(map_axes(ax), maps)


def components_figure(look: Look, maps: Arrays, columns: int = 2) -> Figure | None:
    """SmoothProPABS's regions on one map; or each of ProPABS's components beside its distribution over the beams."""
    if "region_weights" in maps:
        figure, (panel,) = large_map(columns)
        _draw_regions(panel, maps)
    elif "component_weights" not in maps:
        return None
    elif look.selector == "propabs_smooth":  # a released run, which kept its largest regions only
        figure, (panel,) = map_panels(1)
        _draw_leading_components(panel, maps)
    else:
        figure = _component_panels(look, maps, columns)
    return figure


def _draw_regions(panel: Axes, maps: Arrays) -> Axes:
    colours, centres, half_axes = BeamColours.of([maps]), maps["region_centres"], maps["region_half_axes"]
    beams, turn = maps["region_pairs"] // maps["num_beams"][1], np.linspace(0, 2 * np.pi, 24, endpoint=False)
    outlines = centres[:, None] + np.column_stack([np.cos(turn), np.sin(turn)]) @ half_axes
    area = np.abs(np.linalg.det(half_axes))
    order = np.argsort(-area)  # small ones lie on top
    density = (maps["region_weights"] / np.maximum(area, 1e-12))[order]
    fills = colours.rgba(beams[order])
    fills[:, 3] = np.clip(0.7 * np.sqrt(density / np.median(density)), 0.03, 0.7)  # thinly settled ones are pale
    edges = fills * [0.6, 0.6, 0.6, 1] + [0, 0, 0, 0.2]
    panel.add_collection(PolyCollection([*outlines[order]], facecolors=fills, edgecolors=edges, linewidths=0.25))
    draw_ground(panel, maps)
    colours.draw_scale(panel)
    columns = {"x_m": centres[:, 0], "y_m": centres[:, 1], "weight": maps["region_weights"]}
    columns |= {f"half_axis_{n + 1}_{xy}_m": half_axes[:, n, "xy".index(xy)] for n in range(2) for xy in "xy"}
    keep_columns(panel, **columns, tx_beam=beams, **{colours.column: colours.values[beams]})
    return panel


def _draw_leading_components(panel: Axes, maps: Arrays) -> Axes:
    """Each user in the colour of its likeliest component, and each component's number amid its users."""
    colours, share = BeamColours.of([maps]), maps["component_membership"] / 255
    held = share.max(axis=1) >= _LEAST_SHARE
    points, leading = maps["positions"][held], share.argmax(axis=1)[held]
    beams = (maps["component_beams"].argmax(axis=1) // maps["num_beams"][1])[leading]
    draw_dots(panel, maps["positions"][~held], color="0.6")
    draw_dots(panel, points, color=colours.rgba(beams))
    for index in np.unique(leading):
        x, y = np.median(points[leading == index], axis=0)
        halo = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.4}
        panel.text(x, y, str(index + 1), fontsize=FONT_SIZE - 2, ha="center", va="center", bbox=halo, clip_on=True)
    draw_ground(panel, maps)
    colours.draw_scale(panel)
    direction = {colours.column: colours.values[beams]}
    keep_columns(panel, x_m=points[:, 0], y_m=points[:, 1], component=leading + 1, tx_beam=beams, **direction)
    return panel


def _component_panels(look: Look, maps: Arrays, columns: int) -> Figure:
    count, (tx, rx) = len(maps["component_weights"]), maps["num_beams"]
    figure, axes = panels(2 * count, 2 * columns, (1.79, 1.75))
    highest = max(maps["component_membership"].max() / 255, 0.1)
    for index, weight in enumerate(maps["component_weights"]):
        where, beams = axes[2 * index : 2 * index + 2]
        share = maps["component_membership"][:, index] / 255
        order = np.argsort(share)
        dots = draw_dots(where, maps["positions"][order], c=share[order], cmap=SHARES, vmin=0, vmax=highest)
        draw_ground(where, maps, maps["positions"][share >= 0.1 * share.max()], credit=False)
        where.set(xlabel="", ylabel="")  # the ticks are in metres, as the caption says
        where.locator_params(nbins=3)
        where.set_title(f"Component {index + 1}: {weight:.1%}", fontsize=FONT_SIZE)
        x, y = maps["positions"][share > 0].T
        keep_columns(where, component=index + 1, weight=weight, x_m=x, y_m=y, share=share[share > 0])
        table = maps["component_beams"][index].reshape(tx, rx)
        beams.bar(np.arange(tx), table.sum(axis=1), width=max(1, tx / 100), color=look.line["color"])
        best_tx, best_rx = divmod(int(table.argmax()), rx)
        beams.set(xlabel="Transmit beam", ylabel="Probability")
        beams.set_title(f"likeliest: tx {best_tx}" + (f", rx {best_rx}" if rx > 1 else ""), fontsize=FONT_SIZE)
        keep_columns(beams, component=index + 1, weight=weight, tx_beam=np.arange(tx), probability=table.sum(axis=1))
    figure.colorbar(dots, ax=axes, label="P(component | position)", location="bottom", shrink=0.3, aspect=30, pad=0.02)
    if credit := getattr(stored_buildings(maps), "credit", ""):
        figure.supxlabel(plain(credit), x=0.99, ha="right", fontsize=FONT_SIZE - 2)
    return figure
