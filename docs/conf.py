"""The manual as a site. `make docs` builds it, and runs the notebook as it does."""

import pmp_ray

project, release = "pmp-ray", pmp_ray.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.viewcode"]
exclude_patterns = ["_build", "examples"]
default_role = "literal"  # as in the Markdown pages

myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_timeout = 600  # the first run compiles
nb_execution_raise_on_error = True

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_class_signature = "separated"
autodoc_default_options = {"exclude-members": "__init__, __new__"}

html_theme, html_title = "furo", "pmp-ray"
html_show_copyright = False
