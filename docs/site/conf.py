"""Sphinx's settings. `.ci/manual` builds the site."""

from docutils import nodes
from sphinx import addnodes

import splinekit as sk

project, release = "splinekit", sk.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["templates"]
smartquotes = False
myst_heading_anchors = 3

default_role = "code"
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_sidebars = {"**": ["contents.html"]}
html_copy_source = False
html_context = {"default_mode": "light"}
html_theme_options = {
    "navbar_center": [],
    "footer_start": [],
    "footer_end": [],
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
}

#: Where a bare name in code type links to. The formula terms' names are also R's, so they do not.
PUBLIC = {name: f"{module.__name__}.{name}" for module in (sk, sk.terms) for name in module.__all__}
PUBLIC |= {f"formula.{name}": f"splinekit.formula.{name}" for name in sk.formula.__all__}


def link_public_names(app, doctree):
    """Link each public name in code type, such as `Loess` or `Loess(0.3)`, to its reference."""
    for literal in list(doctree.findall(nodes.literal)):
        target = PUBLIC.get(literal.astext().partition("(")[0])
        is_linked = isinstance(literal.parent, (nodes.reference, addnodes.pending_xref))
        if target and not is_linked and not isinstance(literal.parent, nodes.title):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            literal.replace_self(link)
            link += literal


def setup(app):
    """Register the hook."""
    app.connect("doctree-read", link_public_names)
