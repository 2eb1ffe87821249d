"""Sphinx settings. The build runs the notebooks, and needs no network."""

import dataclasses
import shutil
from pathlib import Path

# Builds the font cache now, since its notice in a notebook would count as a warning.
import matplotlib.font_manager  # noqa: F401

import harmonic_reg

project = "harmonic_reg"
author = "The harmonic_reg maintainers"
copyright = f"2026, {author}"
release = harmonic_reg.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
exclude_patterns = ["_build", "_static"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# A cache would miss changes in the package, so every build runs every notebook.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 300
# A warning that a notebook does not catch and explain fails the build.
nb_output_stderr = "error"
nb_merge_streams = True

autodoc_default_options = {"members": True, "inherited-members": "BaseException, Sequence"}
autodoc_member_order = "bysource"
# The docstrings give the types, with their shapes.
autodoc_typehints = "none"
autosummary_generate = False
napoleon_google_docstring = False
# As plain lists, parameters and attributes keep the entries that several names share.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"harmonic_reg {release}"
html_static_path = ["_static"]
html_css_files = ["custom.css"]
copybutton_exclude = ".linenos, .gp, .go"


def copy_notebooks(app, config):
    """Mirror notebooks/ into the source folder, since Sphinx reads nothing outside it."""
    source, mirror = Path(app.confdir).parent / "notebooks", Path(app.srcdir) / "notebooks"
    mirror.mkdir(exist_ok=True)
    for old in mirror.glob("*.ipynb"):
        if not (source / old.name).exists():
            old.unlink()
    for notebook in source.glob("*.ipynb"):
        # The copy is newer than the last build, so Sphinx runs it again.
        shutil.copyfile(notebook, mirror / notebook.name)


def hide_result_signatures(app, what, name, obj, options, signature, returns):
    """Users receive results and never build them, so their constructors are not shown."""
    return ("", None) if what == "class" and dataclasses.is_dataclass(obj) else None


def setup(app):
    app.connect("autodoc-process-signature", hide_result_signatures)
    app.connect("config-inited", copy_notebooks)
