"""Sphinx settings."""

import re

from docutils import nodes

import sm_causal

project = "sm_causal"
author = "The sm_causal developers"
copyright = "2026, the sm_causal developers"
release = sm_causal.__version__

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "jupyter_execute", "**/.ipynb_checkpoints"]
templates_path = ["_templates"]
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True

autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = "sm_causal"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
html_show_sourcelink = False
html_theme_options = {"navbar_align": "left", "secondary_sidebar_items": []}


def hide_private_constructors(app, what, name, obj, options, signature, returns):
    """Only models are built by users; the other classes are returned to them."""
    return ("", None) if what == "class" and not hasattr(obj, "from_formula") else None


def shorten_warnings(app, doctree):
    """Show a cell's warnings without the kernel's temporary file and the echo of the line."""
    for block in doctree.findall(nodes.literal_block):
        if "stderr" in block["classes"]:
            block.rawsource = re.sub(r"(?m)^\S+:\d+: (\w+: .*\n?)(  .*\n?)?", r"\1", block.astext())
            block[:] = [nodes.Text(block.rawsource)]


def setup(app):
    app.connect("doctree-read", shorten_warnings)
    app.connect("autodoc-process-signature", hide_private_constructors, priority=900)
