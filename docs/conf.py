"""Sphinx's settings. `make docs` builds the site into build/site."""

import sys
from pathlib import Path

import propabs

sys.path.insert(0, str(Path(__file__).parent / "_tools"))

project, release = "propabs", propabs.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
extensions += ["sphinx-mathjax-offline"]  # the site carries its own MathJax, so formulas need no network
extensions += ["home_page", "references"]  # in _tools
source_suffix = ".md"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # quotes and flags stay as one must type them

default_role = "literal"  # backticks in a docstring mean what they mean in Markdown
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more than `Any` or `ndarray`
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_attr_annotations = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "propabs"
html_show_copyright = html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["site.css"]
