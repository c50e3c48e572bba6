"""Meshes as a Mitsuba scene that Sionna loads."""

from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from propabs._files import atomic_write, write_text
from propabs.scenes._georeference import SCENE_NAME, Georeference
from propabs.scenes._osm.solids import Mesh

_THICKNESS_M = 0.1  # as in Sionna's own scenes


def write_scene(folder: Path, shapes: Mapping[tuple[str, str], list[Mesh]], reference: Georeference) -> None:
    """`shapes` has the meshes for each name and ITU material."""
    scene = Element("scene", version="2.1.0")
    for name, value in reference.parameters().items():
        SubElement(scene, "default", name=name, value=value)
    for material in sorted({material for _, material in shapes}):
        bsdf = SubElement(scene, "bsdf", type="itu-radio-material", id=material)
        SubElement(bsdf, "string", name="type", value=material)
        SubElement(bsdf, "float", name="thickness", value=str(_THICKNESS_M))
    for (name, material), meshes in shapes.items():
        with atomic_write(folder / "meshes" / f"{name}.ply") as stream:
            stream.write(_ply(meshes))
        shape = SubElement(scene, "shape", type="ply", id=name)
        SubElement(shape, "string", name="filename", value=f"meshes/{name}.ply")
        SubElement(shape, "boolean", name="face_normals", value="true")
        SubElement(shape, "ref", id=material, name="bsdf")
    indent(scene)
    write_text(folder / SCENE_NAME, tostring(scene).decode() + "\n")  # in ASCII, which any locale reads


def _ply(meshes: list[Mesh]) -> bytes:
    vertices = np.vstack([own for own, _ in meshes])
    starts = np.cumsum([0, *(len(own) for own, _ in meshes[:-1])])
    corners = np.vstack([triangles + start for (_, triangles), start in zip(meshes, starts, strict=True)])
    faces = np.empty(len(corners), [("length", "u1"), ("corners", "<i4", 3)])
    faces["length"], faces["corners"] = 3, corners
    header = (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(vertices)}\n"
        "property float x\nproperty float y\nproperty float z\n"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    return header.encode() + vertices.astype("<f4").tobytes() + faces.tobytes()
