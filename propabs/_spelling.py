"""Guesses at what a mistyped name should have been. Each is a sentence to append to an error, or nothing."""

from collections.abc import Iterable
from difflib import get_close_matches

_LIKENESS_ELSEWHERE = 0.75  # among all sections' keys, difflib's usual 0.6 finds chance likenesses


def did_you_mean(wrong: object, choices: Iterable[object]) -> str:
    names = {choice.lower(): choice for choice in choices if isinstance(choice, str)}
    close = get_close_matches(wrong.lower(), names, n=1) if isinstance(wrong, str) else []
    return _ask([names[name] for name in close])


def did_you_mean_key(wrong: str, keys: Iterable[str]) -> str:
    """For dotted keys, which may be misspelt, in the wrong section, or without their section."""
    parts = {key: key.rpartition(".") for key in keys if key != wrong}
    section, _, name = wrong.lower().rpartition(".")
    if namesakes := [key for key, (_, _, last) in parts.items() if last == name]:
        sections = get_close_matches(section, [parts[key][0] for key in namesakes], cutoff=_LIKENESS_ELSEWHERE)
        return _ask([key for key in namesakes if not sections or parts[key][0] in sections])
    beside = {last: key for key, (first, _, last) in parts.items() if first == section}
    if close := get_close_matches(name, beside, n=1):
        return _ask([beside[close[0]]])
    close = get_close_matches(name, {last for _, _, last in parts.values()}, n=1, cutoff=_LIKENESS_ELSEWHERE)
    return _ask([key for key, (_, _, last) in parts.items() if last in close])


def _ask(names: list[str]) -> str:
    return f" Did you mean {' or '.join(names)}?" if names else ""
