"""Settings of the manual's site, which `make docs` builds. Neither building nor reading it uses the network."""

from sphinx import addnodes

import hazardcore

project = "hazardcore"
release = hazardcore.__version__
language = "en"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
smartquotes_action = "D"  # Dashes only: quotes may be part of what the reader must type.
myst_heading_anchors = 4  # The same anchors as on a code host.

nitpicky = True  # A reference to a name that the manual lacks fails the build.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings say in words what each argument takes.
napoleon_attr_annotations = False
napoleon_numpy_docstring = False
napoleon_use_rtype = False
python_maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"hazardcore {release}"
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # Summaries are fetched, which a browser refuses for local files.
html_static_path = html_css_files = ["site.css"]


def hide_internal_module(app, domain, kind, content):
    """A base class that is not exported is shown for its members. Its module is not public."""
    for signature in content.parent.findall(addnodes.desc_signature):
        if signature.get("module") not in ("hazardcore", "hazardcore.plot", "hazardcore.datasets"):
            for prefix in list(signature.findall(addnodes.desc_addname)):
                prefix.parent.remove(prefix)


def keep_colons(app, what, name, thing, options, lines):
    """Napoleon takes the words before a colon for a type, in a property or under Returns. So give it an empty type."""
    for k, line in enumerate(lines):
        starts_text = lines[k - 1].strip() == "Returns:" if k else what in ("property", "attribute")
        if starts_text and ":" in line:
            lines[k] = line.replace(line.lstrip(), f": {line.lstrip()}")


def setup(app):
    app.connect("autodoc-process-docstring", keep_colons, priority=400)  # Before Napoleon.
    app.connect("object-description-transform", hide_internal_module)
