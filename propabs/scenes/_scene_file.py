"""A scene as the user saved it, and the copy of it that Sionna can trace."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray
from propabs.scenes._documents import Documents, read_documents
from propabs.scenes._materials import Ranges, assign_materials
from propabs.scenes._origin import has_far_vertices, local_origin, rounding_step, without_residue
from propabs.scenes._shapes import Shape, read_shapes
from propabs.scenes._terrain import NO_TERRAIN, terrain_of
from propabs.scenes._up_axis import Y_UP_TO_Z_UP, seems_y_up


@dataclass(frozen=True)
class SceneFile:
    """A Mitsuba scene with z up.

    Attributes:
        origin: The point [m] that is (0, 0, 0) in the written copy.
        turned: Whether the file has y up.
        terrain: The triangles [m] that are ground although another surface lies beneath them.
    """

    documents: Documents
    shapes: list[Shape]
    origin: FloatArray
    turned: bool
    terrain: FloatArray = field(default_factory=lambda: NO_TERRAIN)

    def with_terrain(self, bs_position: tuple[float, float, float]) -> "SceneFile":
        try:
            triangles = np.concatenate([shape.world_triangles() for shape in self.shapes])
        except PropabsError:
            return self  # Mitsuba may read what we cannot, and the footprints warn of it
        return replace(self, terrain=terrain_of(triangles, np.array(bs_position)))

    def fingerprint(self) -> list[str]:
        """The files' hashes, with marks if the copy's geometry is not theirs, or the ground is not the lowest."""
        marks = {"mended": self._is_moved() or self.documents.shadowed, "terrain": len(self.terrain) > 0}
        return self.documents.hashes + [mark for mark, applies in marks.items() if applies]

    def warnings(self) -> list[str]:
        return self._of_rounding() + self._of_terrain()

    def _of_terrain(self) -> list[str]:
        if not len(self.terrain):
            return []
        low, high = self.terrain[..., 2].min(), self.terrain[..., 2].max()
        return [
            f"The scene has a surface beneath its terrain. Users stand on the terrain, from z = {low:.1f} to "
            f"{high:.1f} m. If that is a roof, give the ground's z with scene.ground_height."
        ]

    def _of_rounding(self) -> list[str]:
        steps = [step for shape in self.shapes if (step := rounding_step(shape))]
        if not steps:
            return []
        return [
            f"{len(steps)} of the scene's meshes were saved in single precision far from the origin, which has "
            f"rounded their vertices to steps of up to {max(steps):.2g} m. Walls may have moved or tilted. "
            "Export the scene around a nearby origin, or in double precision."
        ]

    def write(self, folder: Path, materials: Mapping[str, str], frequency: float, ranges_ghz: Ranges) -> Path:
        """Write the copy into `folder` and return its XML file. This changes `documents`, so call it once.

        Args:
            materials: From a material's name, or its ITU type, to the ITU type that takes its place.
            frequency: Carrier [Hz], at which each material must be defined.
            ranges_ghz: The frequency ranges of each ITU type.
        """
        assign_materials(self.documents, materials, frequency, ranges_ghz)
        for number, shape in enumerate(self.shapes if self.turned or self._is_moved() else []):
            to_world = shape.to_world.copy()
            linear, translation = to_world[:3, :3], to_world[:3, 3] - self.origin
            if has_far_vertices(shape, self.origin):
                shift = np.linalg.lstsq(linear, translation)[0]
                shape.set_vertices(without_residue(shape.own_vertices() + shift), folder / f"{number}.mesh")
                translation -= linear @ shift
            to_world[:3, 3] = without_residue(translation)
            shape.set_transform(to_world)
        return self.documents.write(folder)

    def _is_moved(self) -> bool:
        return bool(self.origin.any()) or any(has_far_vertices(shape, self.origin) for shape in self.shapes)


def read_built_in_scene(xml: Path) -> SceneFile:
    """One of Sionna's own scenes. They have z up and lie around the origin, so their meshes need no reading."""
    return SceneFile(read_documents(xml), [], np.zeros(3), turned=False)


def read_scene(xml: Path, bs_position: tuple[float, float, float], up_axis: str | None = None) -> SceneFile:
    """Read a Mitsuba XML file and its meshes.

    Args:
        bs_position: [m], with z up. Precision matters most around it.
        up_axis: The file's: "y", "z", or None for z unless the scene seems to have y up, which is an error.
    """
    documents = read_documents(xml)
    shapes = read_shapes(documents, xml)
    if not shapes:
        raise PropabsError(f"{xml} has no shapes that are triangle meshes. Export the scene again with its meshes.")
    if up_axis == "y":
        shapes = [replace(shape, to_world=Y_UP_TO_Z_UP @ shape.to_world) for shape in shapes]
    vertices = np.vstack([shape.world_vertices() for shape in shapes])
    if up_axis is None and seems_y_up(vertices):
        x, y, z = np.ptp(vertices, axis=0)
        raise PropabsError(
            f"{xml} seems to have y up: it measures {x:.0f} m in x, {y:.0f} m in y and {z:.0f} m in z. "
            "Set scene.up_axis=y to turn it. The file's (x, y, z) then becomes (x, -z, y), and scene.bs_position is "
            "given in those coordinates, with the height last. If z is up after all, set scene.up_axis=z."
        )
    return SceneFile(documents, shapes, local_origin(vertices, np.array(bs_position)), up_axis == "y")
