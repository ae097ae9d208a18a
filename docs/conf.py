"""Sphinx's settings. `.ci/build-manual` renders the manual."""

import gpudisc

project = "gpudisc"
release = gpudisc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3  # so that links to headings work as they do in a repository's own viewer
default_role = "literal"  # the docstrings put names between single backquotes
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings describe the types in plainer words
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"gpudisc {release}"
html_show_copyright = False
html_copy_source = False
