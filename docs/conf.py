"""Settings of the manual's site, which `make docs` builds. Neither building nor reading it uses the network."""

from sphinx import addnodes

import hazardcore

project = "hazardcore"
release = hazardcore.__version__
language = "en"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
myst_heading_anchors = 4  # The same anchors as on a code host.

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings say in words what each argument takes.
napoleon_numpy_docstring = False
napoleon_use_rtype = False
python_maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"hazardcore {release}"
html_show_copyright = False
html_copy_source = False


def hide_internal_module(app, domain, kind, content):
    """A base class that is not exported is shown for its members. Its module is not public."""
    for signature in content.parent.findall(addnodes.desc_signature):
        if signature.get("module") not in ("hazardcore", "hazardcore.plot", "hazardcore.datasets"):
            for prefix in list(signature.findall(addnodes.desc_addname)):
                prefix.parent.remove(prefix)


def setup(app):
    app.connect("object-description-transform", hide_internal_module)
