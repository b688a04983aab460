"""Sphinx settings: `make docs` builds the site into build/site."""

from gpukrige import __version__

project = "gpukrige"
author = project_copyright = "the gpukrige developers"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
html_theme = "furo"
