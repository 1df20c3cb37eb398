"""Sphinx configuration."""

import sktcherry

project = "sktcherry"
release = sktcherry.__version__
copyright = "2026, the sktcherry developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
html_theme = "furo"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
default_role = "literal"
