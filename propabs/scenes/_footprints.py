"""Where a scene's buildings stand, seen from above. Only maps use this: it has no effect on any path or hash."""

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from propabs._types import Arrays, BoolArray, FloatArray
from propabs.scenes._documents import read_documents
from propabs.scenes._raster import Grid, cut_by_level, lowest_and_highest
from propabs.scenes._shapes import Shape, read_shapes
from propabs.scenes._terrain import NO_TERRAIN, ground_and_top

SIONNA_SCENES = ("munich", "etoile", "florence", "san_francisco", "simple_street_canyon")
_LOWEST_ROOF_M = 2.0  # above the ground: kerbs, cars and steps are no buildings
_BUILT_IN_CELLS = 1500  # along the longer side: about a metre each
_OWN_CELLS = 600  # these are stored with every run, in some 10 kB


@dataclass(frozen=True, eq=False)
class Footprints:
    """Buildings on a grid.

    Attributes:
        built: Whether each cell is under a roof or, indoors, in a wall; shape (rows along y, columns along x).
        extent: (x min, x max, y min, y max) [m]
        credit: What a picture of them must say about their source.
    """

    built: BoolArray
    extent: FloatArray
    credit: str = ""

    def to_arrays(self) -> Arrays:
        packed, columns = np.packbits(self.built, axis=1), np.array(self.built.shape[1])
        credit = {"footprint_credit": np.frombuffer(self.credit.encode(), np.uint8)} if self.credit else {}
        return {"footprint_bits": packed, "footprint_columns": columns, "footprint_extent": self.extent} | credit


@dataclass(frozen=True)
class BuiltInFootprints:
    """Those of one of Sionna's scenes. Only the name is stored; the meshes are read when a map is drawn."""

    scene: str

    @property
    def built(self) -> BoolArray:
        return _of_built_in(self.scene).built

    @property
    def extent(self) -> FloatArray:
        return _of_built_in(self.scene).extent

    def to_arrays(self) -> Arrays:
        return {"footprint_scene": np.frombuffer(self.scene.encode(), np.uint8)}


Buildings = Footprints | BuiltInFootprints


def stored_buildings(arrays: Arrays, source: object = None) -> Buildings | None:
    """What `to_arrays` stored or else, if `source` is the name of one of Sionna's scenes, that scene's."""
    if "footprint_bits" in arrays:
        built = np.unpackbits(arrays["footprint_bits"], axis=1, count=int(arrays["footprint_columns"]))
        credit = arrays["footprint_credit"].tobytes().decode(errors="replace") if "footprint_credit" in arrays else ""
        return Footprints(built.astype(bool), arrays["footprint_extent"], credit)
    if "footprint_scene" in arrays:
        source = arrays["footprint_scene"].tobytes().decode(errors="replace")
    return BuiltInFootprints(str(source)) if source in SIONNA_SCENES else None


def footprints_around(
    shapes: list[Shape], users: FloatArray, ground_height: float | None = None, terrain: FloatArray = NO_TERRAIN
) -> Footprints:
    """The buildings near `users` [m], shape (n, 3). If most users are under a roof, the walls at their height."""
    triangles = np.concatenate([shape.world_triangles() for shape in shapes])
    low, high = users[:, :2].min(axis=0), users[:, :2].max(axis=0)
    reach = max(0.75 * (high - low).max(), 10.0)  # a square, with a margin wider than any map's
    grid = Grid.over((low + high) / 2 - reach, (low + high) / 2 + reach, _OWN_CELLS)
    lowest, highest = ground_and_top(triangles, terrain, grid)
    if np.mean(highest[grid.cells_of(users)] > users[:, 2]) > 0.5:
        return Footprints(cut_by_level(triangles, float(np.median(users[:, 2])), grid), grid.extent)
    return Footprints(highest > (lowest if ground_height is None else ground_height) + _LOWEST_ROOF_M, grid.extent)


def built_in_shapes(scene: str) -> list[Shape]:
    sionna = find_spec("sionna")  # finds the package's folder without importing it, which would need LLVM
    assert sionna is not None
    files = (Path(folder, "rt", "scenes", scene, f"{scene}.xml") for folder in sionna.submodule_search_locations or ())
    xml = next(file for file in files if file.exists())
    return read_shapes(read_documents(xml), xml)


@cache
def _of_built_in(scene: str) -> Footprints:
    triangles = np.concatenate([shape.world_triangles() for shape in built_in_shapes(scene)])
    grid = Grid.over(triangles[..., :2].min(axis=(0, 1)), triangles[..., :2].max(axis=(0, 1)), _BUILT_IN_CELLS)
    lowest, highest = lowest_and_highest(triangles, grid)
    return Footprints(highest > lowest + _LOWEST_ROOF_M, grid.extent)
