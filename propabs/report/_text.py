"""A table as Markdown and as LaTeX. Whatever a cell holds stays text."""

import re
import unicodedata
from typing import Any

from propabs.plots import Rows, columns_of

_LONGEST_UNBROKEN = 36  # characters; a LaTeX column with more is set as a paragraph
_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": r"$<$",
    ">": r"$>$",
    "|": r"$|$",
    '"': "''",
    "`": r"\`{}",
    "[": "{[}",  # after a row's end, a bracket or a star would be read as its option
    "*": "{*}",
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "°": r"$^\circ$",
    "ß": r"\ss{}",
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u0327": "c", "\u030c": "v"}


class Lead(str):
    """A cell that is set in bold."""

    is_lead = True


class Wide(str):
    """A cell that ends its row, and takes the room of all further columns."""

    is_wide = True


def markdown(rows: Rows) -> str:
    names = columns_of(rows)
    lines = [[_markdown(row.get(name, "")) for name in names] for row in [dict(zip(names, names, strict=True)), *rows]]
    lines.insert(1, ["---"] * len(names))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def markdown_text(text: str) -> str:
    """An underscore within a word, and a bracket that no link follows, are text as they are."""
    return re.sub(r"[\\`*|<>&$~]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])", r"\\\g<0>", " ".join(text.split()))


def _markdown(cell: object) -> str:
    return f"**{markdown_text(cell)}**" if isinstance(cell, Lead) else markdown_text(str(cell))


def latex(rows: Rows, caption: str) -> str:
    """For \\input. It needs no package; where graphicx is loaded, a table that is too wide shrinks to the page."""
    names = columns_of(rows)
    table = [[row.get(name, "") for name in names] for row in rows]
    longest = (max(len(str(x)) * (not isinstance(x, Wide)) for x in column) for column in zip(*table, strict=True))
    head, *body = map(_latex_row, [names, *table])
    lines = [
        r"\begin{table*}",
        rf"\caption{{{_latex(caption)}}}\smallskip",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}\providecommand{\resizebox}[3]{#3}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{''.join('p{16em}' if size > _LONGEST_UNBROKEN else 'l' for size in longest)}}}",
        *(r"\hline", head, r"\hline", *body, r"\hline"),
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "".join(f"{line}\n" for line in lines)


def _latex_row(cells: list[Any]) -> str:
    texts = []
    for place, cell in enumerate(cells):
        if isinstance(cell, Wide):
            texts.append(rf"\multicolumn{{{len(cells) - place}}}{{p{{32em}}}}{{{_latex(cell)}}}")
            break
        texts.append(_latex(cell))
    return " & ".join(texts) + r" \\"


def _latex(cell: object) -> str:
    text = "".join(map(_latex_sign, unicodedata.normalize("NFC", " ".join(str(cell).split()))))
    text = re.sub(r"(?<![\w-])-(?=\d)", "$-$", text).replace("--", "-{}-")
    return rf"\textbf{{{text}}}" if isinstance(cell, Lead) else text


def _latex_sign(sign: str) -> str:
    """A sign that plain LaTeX cannot set is given by its number."""
    if sign in _LATEX or (sign.isascii() and sign.isprintable()):
        return _LATEX.get(sign, sign)
    parts = unicodedata.normalize("NFD", sign)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"(U+{ord(sign):04X})"
