"""The twins of Munich. The wrong one is as a map gives it: wrong heights, missing buildings, other materials."""

from importlib.metadata import distribution
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from propabs._files import cache_dir, write_text
from propabs.radio import Link
from propabs.raytracing import Scene, get_trace
from propabs.scenes import read_scene
from propabs.twin import Twin

_HEIGHT_ERROR_M = 3.0  # standard deviation: a storey
_MISSING_SHARE = 0.1
_LOWEST_M = 2.0
_MATERIALS = {"marble": "concrete", "metal": "concrete", "brick": "concrete", "wood": "brick"}


def twin_of_munich(name: str) -> Twin:
    """The `true` or the `wrong` one, with a level mast. Another seed than the shipped trace's gives it other users."""
    if name == "true":
        return Twin(get_trace(Scene(seed=1)), Link())
    source = _write_scene(cache_dir() / "wrong-munich.xml")
    return Twin(get_trace(Scene(str(source), diffraction=False, materials=_MATERIALS, seed=1)), Link())


def _write_scene(path: Path) -> Path:
    original = Path(str(distribution("sionna-rt").locate_file("sionna/rt/scenes/munich/munich.xml")))
    shapes = read_scene(original, Scene().bs_position).shapes
    heights: dict[str, float] = {}
    for shape in shapes:
        building = _building(shape.element)
        heights[building] = max(heights.get(building, 0.0), float(shape.world_vertices()[:, 2].max()))
    del heights["ground"]
    rng = np.random.default_rng(0)
    missing = set(rng.choice(list(heights), round(_MISSING_SHARE * len(heights)), replace=False))
    scales = {
        name: max(z + rng.normal(0, _HEIGHT_ERROR_M), _LOWEST_M) / max(z, _LOWEST_M) for name, z in heights.items()
    }

    root = ElementTree.parse(original).getroot()
    for element in root.findall("shape"):
        building, file = _building(element), element.findall("*[@name='filename']")[0]
        file.set("value", str(original.parent / file.attrib["value"]))
        if building in missing:
            root.remove(element)
        elif building in scales:
            transform = ElementTree.SubElement(element, "transform", name="to_world")
            ElementTree.SubElement(transform, "scale", z=f"{scales[building]:.4f}")
    write_text(path, ElementTree.tostring(root, encoding="unicode"))
    return path


def _building(shape: ElementTree.Element) -> str:
    """A building's walls and roof are two shapes, such as mesh-element_001-itu_marble and -itu_metal."""
    return shape.attrib["id"].removeprefix("mesh-").partition("-itu_")[0]
