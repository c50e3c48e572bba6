"""The XML files of a scene, and the files that they name."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from propabs._errors import PropabsError


@dataclass
class Documents:
    """A Mitsuba file and those that it includes, with parameters filled in and every file name made absolute.

    Attributes:
        roots: The root element of each XML file, the main one first.
        hashes: Of every file, in the order in which they are named.
        shadowed: Whether Mitsuba, which looks in the working directory first, would take another file for one of them.
    """

    roots: dict[Path, Element] = field(default_factory=dict)
    hashes: list[str] = field(default_factory=list)
    shadowed: bool = False

    def elements(self, tag: str) -> Iterator[Element]:
        for root in self.roots.values():
            yield from root.iter(tag)

    def write(self, folder: Path) -> Path:
        """Write every XML file into `folder`, and return the main one."""
        copies = {str(xml): folder / f"{number}.xml" for number, xml in enumerate(self.roots)}
        for include in self.elements("include"):
            include.set("filename", str(copies[include.attrib["filename"]]))
        for xml, root in self.roots.items():
            ElementTree.ElementTree(root).write(copies[str(xml)])
        return folder / "0.xml"


def read_documents(xml: Path) -> Documents:
    documents = Documents()
    _read(xml.absolute(), documents, {}, ())
    return documents


def _read(xml: Path, documents: Documents, parameters: dict[str, str], parents: tuple[Path, ...]) -> None:
    if xml.resolve() in [parent.resolve() for parent in parents]:
        raise PropabsError(f"{xml} includes itself. Remove that include.")
    try:
        root = documents.roots[xml] = ElementTree.parse(xml).getroot()
    except (ElementTree.ParseError, LookupError, ValueError) as error:  # the last two: an unknown encoding
        raise PropabsError(f"{xml} is not valid XML ({error}). Export the scene again in Mitsuba's format.") from None
    documents.hashes.append(hashlib.sha256(xml.read_bytes()).hexdigest())
    for element in root.iter():
        for key, value in element.items():
            element.set(key, re.sub(r"\$(\w+)", lambda found: parameters.get(found[1], found[0]), value))
        if element.tag == "default":
            parameters.setdefault(element.get("name", ""), element.get("value", ""))
        elif element.tag == "include" or element.get("name") == "filename":
            key = "filename" if element.tag == "include" else "value"
            name = element.get(key, "")
            file = _find_file(name, xml, main=(*parents, xml)[0])
            element.set(key, str(file))
            documents.shadowed |= _is_file(Path(name)) and not file.samefile(name)
            if element.tag == "include":
                _read(file, documents, parameters, (*parents, xml))
            else:
                documents.hashes.append(hashlib.sha256(file.read_bytes()).hexdigest())


def _find_file(name: str, xml: Path, main: Path) -> Path:
    """The file that `xml` means by `name`, which may have been written on Windows or on another machine."""
    if _is_file(xml.parent / name):
        return xml.parent / name
    path = PurePosixPath(name.replace("\\", "/"))
    is_absolute = path.is_absolute() or re.match(r"([a-z]|file):", name, re.IGNORECASE)
    # The scene's folder was copied from somewhere along an absolute path. The longest ending that exists tells where.
    endings = [path.parts[start:] for start in range(1, len(path.parts))] if is_absolute else [path.parts]
    for parts in endings:
        for folder in (xml.parent, main.parent):
            found = [file for file in _in_any_case(folder, parts) if _is_file(file)]
            if len(found) > 1:
                raise PropabsError(f"{xml} names {name}, which could be {found[0]} or {found[1]}. Rename one of them.")
            if found:
                return found[0]
    raise PropabsError(f"{xml} names {name}, which is missing from {xml.parent}. Copy the scene with its meshes.")


def _in_any_case(folder: Path, parts: tuple[str, ...]) -> list[Path]:
    if _is_file(folder.joinpath(*parts)):
        return [folder.joinpath(*parts)]
    found = [folder]
    for part in parts:
        entries = [entry for place in found if place.is_dir() for entry in (place / "..", *sorted(place.iterdir()))]
        found = [entry for entry in entries if entry.name.casefold() == part.casefold()]
    return found


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # another user's folder, or a Windows path that is too long for one name
        return False
