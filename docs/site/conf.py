"""Sphinx's settings; `build.py` runs it."""

import crisk

project, version, author = "crisk", crisk.__version__, "The crisk developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]

# notebooks/run.py executes the notebooks; the site shows their stored outputs.
nb_execution_mode = "off"
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "crisk"
html_show_copyright = html_copy_source = False
html_static_path = ["static"]
html_css_files = ["crisk.css"]
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ", True
