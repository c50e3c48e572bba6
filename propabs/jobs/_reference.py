"""What each setting means. The one source is the comment beside its key in `conf/`, with any unit last, in brackets.

A key that several files of a group share needs its comment in one of them. Another file may give it its own.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from propabs._files import shipped_dir


class Setting(NamedTuple):
    """`default` is text, as the YAML file has it."""

    key: str
    default: str
    meaning: str


class _Line(NamedTuple):
    group: str
    choice: str
    key: str
    value: str
    comment: str


def config_reference() -> list[Setting]:
    """Each key of the shipped config once: those outside the groups, then each group's, its default choice first."""
    by_key: dict[str, list[_Line]] = defaultdict(list)
    for line in _shipped_lines():
        by_key[line.key].append(line)
    return [Setting(key, _default(lines), _meaning(lines)) for key, lines in by_key.items()]


def meanings(choices: Mapping[str, str | None]) -> dict[str, str]:
    """Each key's meaning where the groups have these choices."""
    commented = [line for line in _shipped_lines() if line.comment]
    chosen = [line for line in commented if choices.get(line.group) == line.choice]
    return {line.key: line.comment for line in (*reversed(commented), *chosen)}


def choices_with(key: str) -> str:
    """The shipped choices that bring this key, as in `model=knn or model=knn_soft`; empty if there are none."""
    return " or ".join(f"{line.group}={line.choice}" for line in _shipped_lines() if line.key == key and line.group)


def is_shipped(key: str, value: Any) -> bool:
    """Whether any shipped file gives the key this value."""
    return any(line.key == key and yaml.safe_load(line.value) == value for line in _shipped_lines())


def is_default_choice(group: str, choice: str) -> bool:
    return {group: choice} in _load(shipped_dir("conf") / "run.yaml")["defaults"]


def _default(lines: list[_Line]) -> str:
    """That of the group's default choice. A key that it lacks has the default of each choice that sets it."""
    if _is_default(lines[0]) or len({line.value for line in lines}) == 1:
        return lines[0].value
    return ", ".join(f"{line.value} ({line.choice})" for line in lines)


def _meaning(lines: list[_Line]) -> str:
    commented = [line for line in lines if line.comment]
    if len(commented) > 1:
        return " ".join(f"With {line.group}={line.choice}: {line.comment}." for line in commented)
    if not commented:
        return ""
    where = "" if _is_default(lines[0]) else f" With {lines[0].group}={', '.join(line.choice for line in lines)}."
    return f"{commented[0].comment}.{where}"


def _is_default(line: _Line) -> bool:
    return not line.group or line.choice == _default_choices()[line.group]


@cache
def _default_choices() -> dict[str, str]:
    """A group that is off by default, such as `stream`, has here the choice that its others build on."""
    conf, choices = shipped_dir("conf"), {}
    for entry in _load(conf / "run.yaml")["defaults"]:
        for group, choice in entry.items() if isinstance(entry, dict) else ():
            if group == "experiment":  # it only chooses among the other groups
                continue
            if files := sorted((conf / group).glob("*.yaml")):
                choices[group] = choice or next(file.stem for file in files if "defaults" not in _load(file))
    return choices


def _load(file: Path) -> Any:
    return yaml.safe_load(file.read_text(encoding="utf-8"))


@cache
def _shipped_lines() -> list[_Line]:
    conf = shipped_dir("conf")
    lines = list(_read(conf / "run.yaml", ""))
    for group, default in _default_choices().items():
        for file in sorted((conf / group).glob("*.yaml"), key=lambda file: (file.stem != default, file.stem)):
            lines += _read(file, group)
    return lines


def _read(file: Path, group: str) -> Iterator[_Line]:
    text = file.read_text(encoding="utf-8")
    prefix = f"{group}." if group else ""
    is_global = text.startswith("# @package _global_")  # such a file names its group itself, and may set other keys
    for key, node in _leaves(yaml.compose(text, yaml.SafeLoader), "" if is_global else prefix):
        if not key.startswith(prefix):
            continue
        start, end = node.start_mark.index, node.end_mark.index
        comment = text[end:].partition("\n")[0].strip().removeprefix("#").strip()
        yield _Line(group, file.stem, key, text[start:end], comment)


def _leaves(mapping: Any, prefix: str) -> Iterator[tuple[str, yaml.Node]]:
    for name, node in mapping.value:
        if name.value in ("defaults", "hydra"):
            continue
        if isinstance(node, yaml.MappingNode) and not node.flow_style:
            yield from _leaves(node, f"{prefix}{name.value}.")
        else:
            yield f"{prefix}{name.value}", node
