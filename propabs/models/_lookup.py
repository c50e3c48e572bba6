"""A fitted model as a lookup table for a base station; `docs/formats.md` describes the files."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from propabs._errors import PropabsError
from propabs._files import write_text
from propabs._types import FloatArray
from propabs.models._propabs import ProPABS

_FORMAT_VERSION = 1
_MAX_ENTRIES = 50_000_000


def export_lookup(model: ProPABS, path: Path, k: int) -> tuple[int, int]:
    """Write CSV if `path` ends in .csv, else JSON. Returns the grid's shape."""
    edges = [np.unique(axis_edges) * float(model.bin_size) for axis_edges, _ in model._axes]
    shape = len(edges[0]) + 1, len(edges[1]) + 1
    if shape[0] * shape[1] * k > _MAX_ENTRIES:
        raise PropabsError(f"A table of {shape[0]} x {shape[1]} bins is too large. Use wider bins or a shorter list.")
    centres = np.stack(np.meshgrid(*map(_centres, edges), indexing="ij"), axis=-1).reshape(-1, 2)
    lists = model.rank_beams(centres, k).reshape(*shape, k)
    header = {
        "format": "propabs-lookup",
        "version": _FORMAT_VERSION,
        "num_beams": model._shape,
        "projection": model.projection_ and {"proj": "aeqd", "ellps": "WGS84", **asdict(model.projection_)},
    }
    if path.suffix.lower() == ".csv":
        x, y = ([-np.inf, *axis.tolist(), np.inf] for axis in edges)
        lines = [f"# {json.dumps(header)}", "x_min,x_max,y_min,y_max," + ",".join(f"beam_{n + 1}" for n in range(k))]
        lines += [",".join(map(str, [*x[i : i + 2], *y[j : j + 2], *lists[i, j]])) for i, j in np.ndindex(shape)]
        write_text(path, "\n".join(lines) + "\n")
    else:
        grid = {"x_edges": edges[0].tolist(), "y_edges": edges[1].tolist(), "beams": lists.tolist()}
        write_text(path, json.dumps(header | grid, separators=(",", ":")))
    return shape


def _centres(edges: FloatArray) -> FloatArray:
    """Of the ranges between the edges, and of the two open ones beyond them."""
    step = np.diff(edges).min() / 2
    return np.concatenate([[edges[0] - step], (edges[:-1] + edges[1:]) / 2, [edges[-1] + step]])
