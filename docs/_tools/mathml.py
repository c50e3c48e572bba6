"""Turns the pages' LaTeX into MathML, which browsers draw without a script or a network."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _write(translator: HTML5Translator, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    # Docutils knows no \tag. Its \Big delimiters stay small in Chromium, where \left and \right grow.
    latex = re.sub(r"\\tag\{(\w+)\}", r"\\qquad\\text{(\1)}", node.astext())
    latex = re.sub(r"\\[Bb]ig([)\]])", r"\\right\1", re.sub(r"\\[Bb]ig([(\[])", r"\\left\1", latex))
    try:
        markup = tex2mathml(latex, as_block=block)
    except MathError as error:
        logging.getLogger(__name__).warning(f"{error} in {latex}", location=node)
    else:
        translator.body.append(f'<div class="math">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
