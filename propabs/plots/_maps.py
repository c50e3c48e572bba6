"""Maps of coverage, best beams and losses: for a user's axes, and as the report's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from propabs._errors import PropabsError
from propabs._types import Arrays, FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation import Result, dataset_maps
from propabs.models import Adapted, adapt
from propabs.plots._beam_colours import BeamColours
from propabs.plots._ground import draw_dots, draw_ground, draw_scale, keep_columns, map_axes, map_panels
from propabs.plots._style import FONT_SIZE, Figure, Look, plain

Mapped = tuple[Look, list[Arrays]]

SHARES = LinearSegmentedColormap.from_list("shares", ["#A8D4F0", "#E69F00", "#900020"])
_MISSES = LinearSegmentedColormap.from_list("misses", ["#900020", "#E8D9A8", "#004488"])  # a white middle would vanish
_RADIO_MAP_RANGE_DB = 70
_ANSWERS = ("no", "yes")


def coverage(dataset: BeamDataset, *, ax: Axes | None = None) -> Axes:
    """Draw every user in the colour of its best pair's power, among the buildings.

    Args:
        dataset: Without powers, its users are all grey.
        ax: Where to draw. By default, on a new figure one column wide.
    """
    maps = _maps_of(dataset)
    return _draw_users(map_axes(ax), maps)


def best_beams(dataset: BeamDataset, model: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw every user in the colour of the direction in which its best transmit beam points.

    Args:
        dataset: If its codebook is unknown, a beam's direction is that of the users whom it serves best.
        model: A fitted selector. The map then shows the beam that it tries first.
        ax: Where to draw. By default, on a new figure one column wide.
    """
    maps, pairs = _maps_of(dataset), dataset.beams
    if model is not None:
        pairs = check_model(model, dataset).rank_beams(dataset.users, 1)[:, 0]
    panel, colours = map_axes(ax), BeamColours.of([maps])
    _draw_beams(panel, maps, maps["positions"], pairs, colours)
    colours.draw_scale(panel)
    return panel


def losses(dataset: BeamDataset, result: Result | Sequence[Result], *, ax: Axes | None = None) -> Axes:
    """Draw the test users, and mark those whose first pair loses over 3 dB (without powers: is not the best).

    Args:
        dataset: What the selector was scored on.
        result: From `run_experiment`. For a list, the colour is the share of the results in which a user fails.
        ax: Where to draw. By default, on a new figure one column wide.
    """
    maps, results = _maps_of(dataset), list(result) if isinstance(result, Sequence) else [result]
    if not results or not all(isinstance(one, Result) and "test_positions" in one.maps for one in results):
        raise PropabsError(
            "losses needs a Result of run_experiment, or a list of them, such as compared.results[name]."
        )
    runs = [one.maps for one in results]
    if not np.isin(_pooled(runs, "test_positions") @ [1, 1j], maps["positions"] @ [1, 1j]).all():
        raise PropabsError(f"The result has test users that {dataset.name} lacks. Give the dataset that it came from.")
    panel = map_axes(ax)
    _draw_failures(panel, maps, runs, _has_gaps(runs))
    _draw_failure_scale(panel, _has_gaps(runs), len(runs))
    return panel


def check_model(model: Any, dataset: BeamDataset) -> Adapted:
    selector = adapt(model, dataset.beam_pairs)
    selector.can.require_lists(f"model, a {selector.name},", with_fit=False)
    selector.check()
    return selector


def coverage_figure(maps: Arrays, columns: int = 2) -> Figure:
    """The radio map, where there is one, and the users by the power of their best pair."""
    figure, axes = map_panels(1 + ("coverage_extent" in maps), 2, columns)
    if "coverage_extent" in maps:
        gain = np.ma.masked_invalid(maps["coverage_gain_db"].astype(float))
        floor, extent = max(gain.min(), gain.max() - _RADIO_MAP_RANGE_DB), tuple(maps["coverage_extent"])
        image = axes[0].imshow(gain, extent=extent, origin="lower", vmin=floor, interpolation="nearest")
        draw_scale(axes[0], image, "Path gain [dB]", extend="min")
        draw_ground(axes[0], maps, closer=False)
        row, column = np.nonzero(~np.ma.getmaskarray(gain))
        x = np.interp(column + 0.5, (0, gain.shape[1]), extent[:2])
        y = np.interp(row + 0.5, (0, gain.shape[0]), extent[2:])
        keep_columns(axes[0], x_m=x, y_m=y, path_gain_db=gain.compressed())
        axes[0].set_title("Radio map", fontsize=FONT_SIZE)
    _draw_users(axes[-1], maps).set_title("Users", fontsize=FONT_SIZE)
    return figure


def best_beam_figure(mapped: Sequence[Mapped], columns: int = 2) -> Figure:
    """The transmit beam that is really best, and the one that each selector tries first, at its test users."""
    figure, axes = map_panels(len(mapped) + 1, 2 if len(mapped) == 3 else 3, columns)
    shown = [("Measured best", "test_best", mapped[0][1]), *((look.label, "test_predicted", m) for look, m in mapped)]
    colours = BeamColours.of(_newest(mapped))
    for panel, (title, key, runs) in zip(axes, shown, strict=True):
        _draw_beams(panel, _newest(mapped)[0], _pooled(runs, "test_positions"), _pooled(runs, key), colours, map=title)
        panel.set_title(plain(title), fontsize=FONT_SIZE, wrap=True)
    colours.draw_scale(_top_right(axes))
    return figure


def failure_figure(mapped: Sequence[Mapped], columns: int = 2) -> Figure:
    """How often the first pair fails each test user, over the seeds that tested it."""
    figure, axes = map_panels(len(mapped), 2 if len(mapped) == 4 else 3, columns)
    by_power, maps = all(_has_gaps(runs) for _, runs in mapped), _newest(mapped)[0]
    for panel, (look, runs) in zip(axes, mapped, strict=True):
        _draw_failures(panel, maps, runs, by_power, selector=look.label)
        panel.set_title(plain(look.label), fontsize=FONT_SIZE, wrap=True)
    _draw_failure_scale(_top_right(axes), by_power, max(len(runs) for _, runs in mapped))
    return figure


def power_figure(mapped: Sequence[Mapped], columns: int = 2) -> Figure | None:
    """For each selector that predicts power: that of its first pair, and how far the true power lies above it."""
    mapped = [(look, runs) for look, runs in mapped if all("test_power_db" in run for run in runs)]
    if not mapped:
        return None
    figure, axes = map_panels(2 * len(mapped), 2, columns)
    maps = _newest(mapped)[0]
    to_dbm, unit = _unit_of(maps)
    every = np.concatenate([_pooled(runs, "test_power_db") for _, runs in mapped]) + to_dbm
    misses = [_pooled(runs, "test_true_power_db") - _pooled(runs, "test_power_db") for _, runs in mapped]
    reach = float(np.quantile(np.abs(np.concatenate(misses)), 0.95)) + 0.1
    for left, right, miss, (look, runs) in zip(axes[::2], axes[1::2], misses, mapped, strict=True):
        points, power = _pooled(runs, "test_positions"), _pooled(runs, "test_power_db") + to_dbm
        draw_scale(left, draw_dots(left, points, c=power, vmin=every.min(), vmax=every.max()), f"Predicted [{unit}]")
        dots = draw_dots(right, points, c=miss, cmap=_MISSES, vmin=-reach, vmax=reach)
        draw_scale(right, dots, "True minus predicted [dB]", extend="both")
        for panel in (left, right):
            draw_ground(panel, maps)
            panel.set_title(plain(look.label), fontsize=FONT_SIZE, wrap=True)
        ends = {f"{end}_db": _pooled(runs, f"test_power_{end}_db") + to_dbm for end in ("low", "high")}
        keep_columns(
            left, selector=look.label, x_m=points[:, 0], y_m=points[:, 1], power_db=power, **ends, miss_db=miss
        )
    return figure


def _unit_of(maps: Arrays) -> tuple[float, str]:
    """What to add to 10 log10 of a power, and the unit then. A measured power's own is unknown."""
    return (30.0, "dBm") if "coverage_extent" in maps or "beam_azimuth_deg" in maps else (0.0, "dB")


def _has_gaps(runs: Sequence[Arrays]) -> bool:
    return all("test_gap_db" in run for run in runs)


def _maps_of(dataset: BeamDataset) -> Arrays:
    if not isinstance(dataset, BeamDataset):
        raise PropabsError(f"A map needs a dataset first, such as simulate() gives, not a {type(dataset).__name__}.")
    return dataset_maps(dataset)


def _draw_users(panel: Axes, maps: Arrays) -> Axes:
    points, columns = maps["positions"], {}
    if "best_power" in maps:
        to_dbm, unit = _unit_of(maps)
        power = 10 * np.log10(np.maximum(maps["best_power"], 1e-30)) + to_dbm
        draw_scale(panel, draw_dots(panel, points, c=power), f"Best pair's power [{unit}]")
        columns[f"best_power_{unit.lower()}"] = power
    else:
        draw_dots(panel, points, color="0.3")
    draw_ground(panel, maps, closer=False)
    keep_columns(panel, x_m=points[:, 0], y_m=points[:, 1], **columns)
    return panel


def _draw_beams(
    panel: Axes, maps: Arrays, points: FloatArray, pairs: IntArray, colours: BeamColours, **names: str
) -> None:
    tx, rx = np.divmod(pairs, maps["num_beams"][1])
    draw_dots(panel, points, color=colours.rgba(tx))
    draw_ground(panel, maps)
    direction = {colours.column: colours.values[tx]}
    keep_columns(panel, **names, x_m=points[:, 0], y_m=points[:, 1], tx_beam=tx, rx_beam=rx, **direction)


def _draw_failures(panel: Axes, maps: Arrays, runs: Sequence[Arrays], by_power: bool, **names: str) -> None:
    missed = _pooled(runs, "test_predicted") != _pooled(runs, "test_best")
    failed = _pooled(runs, "test_gap_db") > 10 * np.log10(2) if by_power else missed
    places, place = np.unique(_pooled(runs, "test_positions"), axis=0, return_inverse=True)
    tests = np.bincount(place.ravel())
    share = np.bincount(place.ravel(), failed) / tests
    draw_dots(panel, places, color=SHARES(share))
    draw_ground(panel, maps)
    keep_columns(panel, **names, x_m=places[:, 0], y_m=places[:, 1], tests=tests, share_failed=share)


def _draw_failure_scale(panel: Axes, by_power: bool, seeds: int) -> None:
    label = f"First pair {'loses over 3 dB' if by_power else 'is not the best'}"
    scale = ScalarMappable(Normalize(0, 1), SHARES)
    if seeds > 1:
        draw_scale(panel, scale, f"{label} [share]")
    else:
        draw_scale(panel, scale, label, boundaries=[0, 0.5, 1], values=[0, 1]).set_ticks([0.25, 0.75], labels=_ANSWERS)


def _newest(mapped: Sequence[Mapped]) -> list[Arrays]:
    """Runs that know their codebook and buildings, if any do. Released runs of the same data do not."""
    return max((runs for _, runs in mapped), key=lambda runs: "best_pair" in runs[0])


def _top_right(axes: Sequence[Axes]) -> Axes:
    grid = axes[0].get_gridspec()
    return axes[grid.ncols - 1 if grid else 0]


def _pooled(runs: Sequence[Arrays], key: str) -> Any:
    return np.concatenate([run[key] for run in runs])
