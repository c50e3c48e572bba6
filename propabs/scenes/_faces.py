"""The triangles of Mitsuba's mesh files, as indices of vertices. A polygon becomes a fan of triangles."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from propabs._types import IntArray

# PLY's other names of types, such as "uint8" and "double", are NumPy's too.
PLY_TYPES = {"char": "int8", "uchar": "uint8", "int": "int32", "uint": "uint32", "float": "float32"}


def obj_triangles(content: bytes) -> IntArray:
    polygons, vertices = [], 0
    for kind, words in re.findall(rb"(?m)^[ \t]*([vf])[ \t]+([^#\r\n]*)", content):
        if kind == b"v":
            vertices += 1
        else:  # counted from 1, or backwards from the latest vertex
            corners = [int(word.split(b"/")[0]) for word in words.split()]
            polygons.append([corner - 1 if corner > 0 else vertices + corner for corner in corners])
    return _fans(polygons)


def ply_triangles(header: bytes, body: bytes, byte_order: str | None) -> IntArray:
    """`header` and `body` are what follows the vertices in each. `byte_order` is "<", ">", or None for text."""
    faces = re.match(r"element\s+face\s+(\d+)(.*?)(?=^element|\Z)", header.decode("latin-1"), re.MULTILINE | re.DOTALL)
    if faces is None:
        raise ValueError("the faces do not follow the vertices")
    count, declared = int(faces[1]), re.findall(r"(?m)^property\s+(?:list\s+(\w+)\s+)?(\w+)\s+(\S+)", faces[2])
    if byte_order and len(declared) == 1:  # the usual file, which has nothing but triangles, is read at once
        length, index = (_dtype(kind, byte_order) for kind in declared[0][:2])
        table = np.frombuffer(body, [("length", length), ("corners", index, 3)], count)
        if (table["length"] == 3).all():
            return table["corners"].astype(np.int64)
    return _fans(_ply_polygons(count, declared, body, byte_order))


def _dtype(kind: str, byte_order: str) -> np.dtype:
    return np.dtype(PLY_TYPES.get(kind, kind)).newbyteorder(byte_order)  # type: ignore[arg-type]


def _ply_polygons(
    count: int, declared: Sequence[tuple[str, str, str]], body: bytes, byte_order: str | None
) -> Iterator[list[int]]:
    words, at = [] if byte_order else body.split(), 0

    def take(kind: str, number: int) -> list[float]:
        nonlocal at
        if byte_order is None:
            at += number
            return [float(words[index]) for index in range(at - number, at)]
        values = np.frombuffer(body, _dtype(kind, byte_order), number, at)
        at += values.nbytes
        return list(values)

    for _ in range(count):
        for length, kind, name in declared:
            values = take(kind, int(take(length, 1)[0]) if length else 1)
            if name in ("vertex_indices", "vertex_index"):
                yield [int(value) for value in values]


def _fans(polygons: Iterable[list[int]]) -> IntArray:
    triangles = [(corners[0], *corners[n : n + 2]) for corners in polygons for n in range(1, len(corners) - 1)]
    return np.array(triangles, np.int64).reshape(-1, 3)
