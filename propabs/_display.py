"""Summaries for a notebook and for the prompt."""

from collections.abc import Mapping
from html import escape


def as_text(title: str, facts: Mapping[str, str]) -> str:
    return "\n  ".join([title, *(f"{name}: {fact}" for name, fact in facts.items())])


def as_html(title: str, facts: Mapping[str, str]) -> str:
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    rows = "".join(f"<tr>{cell('th', escape(name))}{cell('td', escape(fact))}</tr>" for name, fact in facts.items())
    return f"<b>{escape(title)}</b><table>{rows}</table>"
