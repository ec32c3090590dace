"""Settings of the manual's site, which `make docs` builds. Neither building nor reading it uses the network."""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.domains.python import PythonDomain

import hazardcore

project = "hazardcore"
release = hazardcore.__version__
language = "en"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
smartquotes_action = "D"  # Dashes only: quotes may be part of what the reader must type.
myst_heading_anchors = 4  # The same anchors as on a code host.

nitpicky = True  # A reference to a name that the manual lacks fails the build.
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

PUBLIC = ("hazardcore", "hazardcore.plot", "hazardcore.datasets")


def hide_internal_module(app, domain, kind, content):
    """A base class that is not exported is shown for its members. Its module is not public."""
    for signature in content.parent.findall(addnodes.desc_signature):
        if signature.get("module") not in PUBLIC:
            for prefix in list(signature.findall(addnodes.desc_addname)):
                prefix.parent.remove(prefix)


class PublicNames(PythonDomain):
    def get_objects(self):
        """Search results leave out such a module too."""
        for name, _, *rest in super().get_objects():
            module = re.match(r"([a-z_.]+)\.(?=[A-Z])", name)
            shown = name[module.end() :] if module and module[1] not in PUBLIC and rest[-1] >= 0 else name
            yield shown, shown, *rest


def order_members(app, domain, kind, content):
    """As the page lists them, which autodoc cannot do."""
    if kind != "class":
        return
    name, page = content.parent[0]["fullname"], Path(app.env.doc2path(app.env.docname)).read_text(encoding="utf-8")
    if listed := re.search(rf"autoclass:: [\w.]+\.{name}\b.*\n +:members:(.*(?:\n {{6}}.*)*)", page):
        order = {f"{name}.{member}": k for k, member in enumerate(re.findall(r"\w+", listed[1]))}
        members = [node for node in content if isinstance(node, addnodes.desc) and node[0]["fullname"] in order]
        for node in sorted(members, key=lambda node: order[node[0]["fullname"]]):
            content.remove(node)
            content.append(node)


def index_glossary(app, doctree):
    """A search ranks a main index entry first."""
    if app.env.docname == "glossary":
        for row in [row for body in doctree.findall(nodes.tbody) for row in body]:
            terms = re.split(r", (?:or )?", row[0].astext())
            row["ids"].append(anchor := nodes.make_id(f"term-{terms[0]}"))
            doctree += addnodes.index(entries=[("single", term, anchor, "main", None) for term in terms])


def keep_colons(app, what, name, thing, options, lines):
    """Napoleon takes the words before a colon for a type, in a property or under Returns. So give it an empty type."""
    for k, line in enumerate(lines):
        starts_text = lines[k - 1].strip() == "Returns:" if k else what in ("property", "attribute")
        if starts_text and ":" in line:
            lines[k] = line.replace(line.lstrip(), f": {line.lstrip()}")


def setup(app):
    app.connect("autodoc-process-docstring", keep_colons, priority=400)  # Before Napoleon.
    app.connect("object-description-transform", hide_internal_module)
    app.connect("object-description-transform", order_members)
    app.connect("doctree-read", index_glossary)
    app.add_domain(PublicNames, override=True)
