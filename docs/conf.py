"""Sphinx's settings, for `make docs`."""

import qec_ros

project = "qec_ros"
release = qec_ros.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_rtd_theme"]
myst_heading_anchors = 4
default_role = "literal"  # Docstrings put code between single backticks, as Markdown does.
highlight_language = "none"
napoleon_use_ivar = True
html_theme = "sphinx_rtd_theme"
html_static_path = ["static"]
html_css_files = ["tables.css"]
html_show_copyright = False


def setup(app):
    """Keep a formula's vertical bars, as in |x|, from being read as a substitution."""

    def escape_bars(app, what, name, thing, options, lines):
        lines[:] = [line if line.startswith(">>>") else line.replace("|", r"\|") for line in lines]

    app.connect("autodoc-process-docstring", escape_bars)
