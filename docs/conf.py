"""Sphinx's settings, for `make docs`."""

import re

import qec_ros

project = "qec_ros"
release = qec_ros.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_rtd_theme"]
myst_heading_anchors = 4
default_role = "literal"  # Docstrings put code between single backticks, as Markdown does.
highlight_language = "none"
autodoc_typehints = "none"  # The docstrings give each shape and unit.
napoleon_use_ivar = True
html_theme = "sphinx_rtd_theme"
html_static_path = ["static"]
html_css_files = ["tables.css"]
html_show_copyright = False


def adapt_docstring(app, what, name, thing, options, lines):
    """Make two habits of our docstrings safe for reStructuredText and Napoleon."""
    text = "\n".join(lines).replace("|", r"\|")  # |x| is a magnitude, and no substitution.
    # Napoleon would take the first of several names that share an entry for a type.
    text = re.sub(r"^    \w+(, \w+)+:", lambda m: m[0].replace(", ", "/"), text, flags=re.MULTILINE)
    lines[:] = text.split("\n")


def setup(app):
    """Adapt each docstring before Napoleon reads it."""
    app.connect("autodoc-process-docstring", adapt_docstring, priority=100)
