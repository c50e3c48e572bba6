"""A fitted model as a lookup table for a base station; `docs/formats.md` describes the files."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from propabs._checks import check_number
from propabs._errors import PropabsError
from propabs._files import write_text
from propabs._types import FloatArray
from propabs.models import ProPABS, SmoothProPABS

_FORMAT_VERSION = 1
_DEFAULT_BINS = 700  # roughly, along the longer side
_MAX_ENTRIES = 50_000_000


def export_lookup(
    model: ProPABS | SmoothProPABS, path: Path, k: int, bin_size: float | None, height: float | None
) -> tuple[int, int]:
    """Write CSV if `path` ends in .csv, else JSON. Returns the grid's shape."""
    if "pose" in model.inputs_used():
        raise PropabsError(
            "This model uses the handset's pose, and a lookup table is indexed by position alone. "
            "Use the model file, or fit again with --pose none."
        )
    if isinstance(model, SmoothProPABS):
        edges = _even_edges(_busy_area(model), bin_size)
    elif bin_size is None:
        edges = model.bin_edges()
    else:
        raise PropabsError("A ProPABS table has the model's own bins. Leave out --bin-size.")
    if model.dimensions_ == 3 and height is None:
        raise PropabsError("The model was fitted on varying heights, and a table has one. Choose it with --height.")
    check_number("--height", height or 0.0, above=-1e11, below=1e11)
    shape = len(edges[0]) + 1, len(edges[1]) + 1
    if shape[0] * shape[1] * k > _MAX_ENTRIES:
        raise PropabsError(f"A table of {shape[0]} x {shape[1]} bins is too large. Use wider bins or a shorter list.")
    centres = np.stack(np.meshgrid(*map(_centres, edges), indexing="ij"), axis=-1).reshape(-1, 2)
    lists = model.rank_beams(np.column_stack([centres, np.full(len(centres), height or 0.0)]), k).reshape(*shape, k)
    header = {
        "format": "propabs-lookup",
        "version": _FORMAT_VERSION,
        "num_beams": model.beams_.shape,
        "projection": model.projection_ and {"proj": "aeqd", "ellps": "WGS84", **asdict(model.projection_)},
    }
    if names := model.beams_.station_names(model.cells_):
        header["cells"] = names
    if path.suffix.lower() == ".csv":
        x, y = ([-np.inf, *axis.tolist(), np.inf] for axis in edges)
        lines = [
            f"# {_without_formulas(header)}",
            "x_min,x_max,y_min,y_max," + ",".join(f"beam_{n + 1}" for n in range(k)),
        ]
        lines += [",".join(map(str, [*x[i : i + 2], *y[j : j + 2], *lists[i, j]])) for i, j in np.ndindex(shape)]
        write_text(path, "\n".join(lines) + "\n")
    else:
        grid = {"x_edges": edges[0].tolist(), "y_edges": edges[1].tolist(), "beams": lists.tolist()}
        write_text(path, json.dumps(header | grid, separators=(",", ":")))
    return shape


def _without_formulas(header: dict[str, Any]) -> str:
    """As JSON, with the signs in its texts escaped: a spreadsheet cuts the line at commas, and computes."""
    signs = re.compile(r"(?<![A-Za-z0-9])[=+@-]")

    def escaped(text: re.Match[str]) -> str:
        return signs.sub(lambda sign: f"\\u{ord(sign[0]):04x}", text[0])

    return re.sub(r'"(?:[^"\\]|\\.)*"', escaped, json.dumps(header))


def _busy_area(model: SmoothProPABS) -> FloatArray:
    """The training area's corners, without the far outliers that would make every bin wide."""
    bulk = np.quantile(model.centres_, [0.02, 0.98], axis=0, weights=model.weights_, method="inverted_cdf")
    reach = np.ptp(bulk, axis=0).max() or np.inf
    return np.clip(model.extent_[:, :2], bulk[0] - reach, bulk[1] + reach)


def _even_edges(extent: FloatArray, bin_size: float | None) -> list[FloatArray]:
    """Square bins over the training area."""
    span = max(float(np.ptp(extent, axis=0).max()), 1.0)
    bin_size = float(f"{span / _DEFAULT_BINS:.1g}") if bin_size is None else bin_size
    check_number("--bin-size", bin_size, at_least=span / 100_000)
    return [np.arange(low // bin_size, high // bin_size + 2) * bin_size for low, high in extent.T]


def _centres(edges: FloatArray) -> FloatArray:
    """Of the ranges between the edges, and of the two open ones beyond them."""
    step = np.diff(edges).min() / 2
    return np.concatenate([[edges[0] - step], (edges[:-1] + edges[1:]) / 2, [edges[-1] + step]])
