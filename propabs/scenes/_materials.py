"""Which radio material each material of a scene stands for, and whether it is defined at the carrier frequency."""

import difflib
import re
from collections.abc import Collection, Mapping
from xml.etree.ElementTree import Element, SubElement

from propabs._errors import PropabsError
from propabs.scenes._documents import Documents

Ranges = Mapping[str, Collection[tuple[float, float]]]

_ITU_PLUGIN = "itu-radio-material"
_ITU_PREFIX = re.compile(r"(mat-)?itu[_-]")
_VISUAL_PLUGINS = ("twosided", "diffuse", "principled")  # what Blender exports
# Blender numbers the copies of a material; some exporters write its dot as an underscore.
_COPY_NUMBER = re.compile(r"([._]\d{3,})+$")


def assign_materials(
    documents: Documents, replacements: Mapping[str, str], frequency: float, ranges_ghz: Ranges
) -> None:
    """Give each material its ITU type, and require those that a shape uses to be defined at `frequency` [Hz]."""
    wanted = {_bare(old): _itu_name(new) for old, new in replacements.items()}
    materials = [bsdf for tag in ("scene", "shape") for at in documents.elements(tag) for bsdf in at.findall("bsdf")]
    if unknown := sorted(wanted.keys() - {name for bsdf in materials for name in _names(bsdf)}):
        present = ", ".join(sorted({_names(bsdf)[0] for bsdf in materials}))
        raise PropabsError(f"scene.materials replaces {unknown[0]}, which the scene lacks. Choose from {present}.")
    referenced = {reference.get("id") for reference in documents.elements("ref")}
    inline = [bsdf for shape in documents.elements("shape") for bsdf in shape.findall("bsdf")]
    problems = {}
    for bsdf in materials:
        itu_type = next((wanted[name] for name in _names(bsdf) if name in wanted), _itu_type(bsdf))
        is_used = bsdf.get("id") in referenced or bsdf in inline
        if is_used and (problem := _problem(bsdf, itu_type, frequency / 1e9, ranges_ghz)):
            problems[_names(bsdf)[-1]] = problem
        elif itu_type is not None:
            _set_itu_type(bsdf, itu_type if itu_type in ranges_ghz else "vacuum")  # Sionna builds unused ones too
    if problems:
        raise PropabsError("\n".join([*problems.values(), _advice(wanted, problems, frequency / 1e9, ranges_ghz)]))


def _bare(name: str) -> str:
    return re.sub(r"^(mat-)?(itu[_-])?", "", name.lower())


def _itu_name(name: str) -> str:
    return _COPY_NUMBER.sub("", _bare(name))


def _names(bsdf: Element) -> list[str]:
    """What `scene.materials` may call this material, from the most particular name to the most general."""
    name = _bare(bsdf.get("id", ""))
    return [name, _itu_name(name), *filter(None, [_itu_type(bsdf)])]


def _itu_type(bsdf: Element) -> str | None:
    """By Sionna's rule: a stated type, or else what follows `itu_` in the name."""
    name, stated = bsdf.get("id", ""), bsdf.find("string[@name='type']")
    if (
        not _ITU_PREFIX.match(name.lower() if bsdf.get("type") in _VISUAL_PLUGINS else name)
        and bsdf.get("type") != _ITU_PLUGIN
    ):
        return None
    return _itu_name(name if stated is None else stated.get("value", ""))


def _set_itu_type(bsdf: Element, itu_type: str) -> None:
    for child in list(bsdf):
        if child.get("name") == "type" or (bsdf.get("type") != _ITU_PLUGIN and child.get("name") != "thickness"):
            bsdf.remove(child)
    bsdf.set("type", _ITU_PLUGIN)
    SubElement(bsdf, "string", name="type", value=itu_type)


def _is_defined(ranges: Collection[tuple[float, float]], frequency_ghz: float) -> bool:
    return any(low <= frequency_ghz <= high for low, high in ranges)


def _problem(bsdf: Element, itu_type: str | None, frequency_ghz: float, ranges_ghz: Ranges) -> str | None:
    if itu_type is None:
        is_visual = bsdf.get("type") in _VISUAL_PLUGINS
        return f"{bsdf.get('id', 'A material without a name')} is no radio material." if is_visual else None
    if itu_type not in ranges_ghz:
        close = difflib.get_close_matches(itu_type, list(ranges_ghz), n=1)
        return f"{itu_type} is no ITU material{f' (did you mean {close[0]}?)' if close else ''}."
    if _is_defined(ranges_ghz[itu_type], frequency_ghz):
        return None
    valid = " and ".join(f"from {low:g} to {high:g} GHz" for low, high in sorted(ranges_ghz[itu_type]))
    return f"Sionna cannot load {itu_type} at {frequency_ghz:g} GHz: it is defined {valid}."


def _advice(wanted: Mapping[str, str], faulty: Collection[str], frequency_ghz: float, ranges_ghz: Ranges) -> str:
    usable = [name for name, ranges in ranges_ghz.items() if name != "vacuum" and _is_defined(ranges, frequency_ghz)]
    if not usable:
        return f"No ITU material is defined at {frequency_ghz:g} GHz. Change scene.frequency, which is in Hz."
    example = {old: new for old, new in wanted.items() if new in usable} | dict.fromkeys(faulty, usable[0])
    pairs = ",".join(f"{old}:{new}" for old, new in example.items())
    return (
        f'Put another material in its place, as in "scene.materials={{{pairs}}}". '
        f"Defined at {frequency_ghz:g} GHz are {', '.join(usable)}."
    )
