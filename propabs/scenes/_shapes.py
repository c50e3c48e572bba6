"""The shapes of a scene and where they stand, in double precision."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray
from propabs.scenes._documents import Documents
from propabs.scenes._meshes import MESH_FORMATS, UNREADABLE, Mesh, read_mesh

_CORNERS = {
    "rectangle": np.array(list(itertools.product((-1.0, 1.0), (-1.0, 1.0), (0.0,)))),
    "cube": np.array(list(itertools.product((-1.0, 1.0), repeat=3))),
}
_SQUARE = np.array([[0, 1, 2], [1, 2, 3]])
_CUBE_SIDES = np.array([[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 4, 5], [2, 3, 6, 7], [0, 2, 4, 6], [1, 3, 5, 7]])
_TRIANGLES = {"rectangle": _SQUARE, "cube": _CUBE_SIDES[:, _SQUARE].reshape(-1, 3)}


@dataclass(frozen=True)
class Shape:
    """A `shape` element.

    Attributes:
        mesh: Its file, if it has one.
        to_world: From its own coordinates to the scene's, shape (4, 4).
    """

    element: Element
    mesh: Mesh | None
    to_world: FloatArray

    def own_vertices(self) -> FloatArray:
        return _CORNERS[self.element.attrib["type"]] if self.mesh is None else self.mesh.vertices

    def world_vertices(self) -> FloatArray:
        return self.own_vertices() @ self.to_world[:3, :3].T + self.to_world[:3, 3]

    def world_triangles(self) -> FloatArray:
        """Shape (triangles, corner, xyz)."""
        try:
            corners = _TRIANGLES[self.element.attrib["type"]] if self.mesh is None else self.mesh.triangles()
            return self.world_vertices()[corners]
        except UNREADABLE:
            name = self.element.get("id", self.element.get("type"))
            raise PropabsError(f"The faces of the shape {name} cannot be read. Export it again.") from None

    def set_transform(self, to_world: FloatArray) -> None:
        for old in self.element.findall("transform"):
            self.element.remove(old)
        transform = SubElement(self.element, "transform", name="to_world")
        SubElement(transform, "matrix", value=" ".join(map(repr, to_world.ravel().tolist())))

    def set_vertices(self, vertices: FloatArray, file: Path) -> None:
        """Write a copy of the mesh with `vertices` to `file`, and point the element at it."""
        assert self.mesh is not None
        file.write_bytes(self.mesh.with_vertices(vertices))
        self.element.findall("*[@name='filename']")[0].set("value", str(file))
        for index in _shape_indices(self.element):
            self.element.remove(index)


def read_shapes(documents: Documents, source: Path) -> list[Shape]:
    """The triangle meshes, which are all that Sionna takes."""
    shapes = []
    for element in documents.elements("shape"):
        kind, file = element.get("type"), element.find("*[@name='filename']")
        try:
            to_world = _transform(element)
            index = sum(int(found.get("value", "")) for found in _shape_indices(element))
        except ValueError:
            raise PropabsError(
                f"The shape {element.get('id', kind)} of {source} has a transform or an index that cannot be read. "
                "Export the scene again in Mitsuba's format."
            ) from None
        if kind in MESH_FORMATS and file is not None:
            shapes.append(Shape(element, read_mesh(Path(file.attrib["value"]), kind, index), to_world))
        elif kind in _CORNERS:
            shapes.append(Shape(element, None, to_world))
    return [shape for shape in shapes if len(shape.own_vertices())]


def _shape_indices(shape: Element) -> list[Element]:
    return [child for child in shape if child.get("name") in ("shape_index", "shapeIndex")]


def _transform(shape: Element) -> FloatArray:
    matrix = np.eye(4)
    for step in shape.findall("transform/*"):
        with np.errstate(all="ignore"):
            matrix = _step(step) @ matrix
    if not np.isfinite(matrix).all():
        raise ValueError("not finite")
    return matrix


def _step(step: Element) -> FloatArray:
    """One of Mitsuba's five kinds of transform as a matrix."""
    matrix = np.eye(4)
    if step.tag == "translate":
        matrix[:3, 3] = _vector(step, 0.0)
    elif step.tag == "scale":
        matrix[:3, :3] = np.diag(_vector(step, 1.0))
    elif step.tag == "rotate":
        from scipy.spatial.transform import Rotation

        axis, angle = _vector(step, 0.0), float(step.get("angle", ""))
        matrix[:3, :3] = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True).as_matrix()
    elif step.tag == "matrix":
        values = _numbers(step.get("value", ""))
        size = 3 if len(values) == 9 else 4
        matrix[:size, :size] = values.reshape(size, size)
    elif step.tag == "lookat":
        origin, target = _numbers(step.get("origin", "")), _numbers(step.get("target", ""))
        left = np.cross(_numbers(step.get("up", "0 1 0")), target - origin)
        axes = np.column_stack([left, np.cross(target - origin, left), target - origin])
        matrix[:3, :3], matrix[:3, 3] = axes / np.linalg.norm(axes, axis=0), origin
    else:
        raise ValueError(step.tag)
    return matrix


def _vector(step: Element, default: float) -> FloatArray:
    if "value" in step.attrib:
        return np.broadcast_to(_numbers(step.attrib["value"]), 3)
    return np.array([float(step.get(axis, default)) for axis in "xyz"])


def _numbers(text: str) -> FloatArray:
    return np.array(re.findall(r"[^\s,]+", text), float)
