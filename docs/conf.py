"""Settings of the manual's site. Build it with: sphinx-build -W docs build/manual

The build runs none of the pages' code. The tests do that, and `pages.py` renews the tutorials' pictures.
"""

import contextlib
import io
import os
import re
from unittest import mock

from docutils import nodes
from sphinx import addnodes
from sphinx.util.docutils import SphinxDirective

import jaxgeo
from jaxgeo.cli.arguments import parse

project = "jaxgeo"
author = "The jaxgeo developers"
project_copyright = f"2026, {author}"
release = jaxgeo.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx_copybutton"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

# Equations are written as GitHub shows them: in fences marked "math", or between dollar signs.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"jaxgeo {release}"
copybutton_exclude = ".linenos, .gp, .go"

HELP_WIDTH = 92  # characters that fit on a page
PUBLIC_NAME = re.compile(r"jg\.([\w.]+)")


class CommandHelp(SphinxDirective):
    """Shows what `jaxgeo COMMAND --help` prints."""

    required_arguments = 1

    def run(self):
        printed = io.StringIO()
        terminal = mock.patch.dict(os.environ, COLUMNS=str(HELP_WIDTH), NO_COLOR="1")
        with terminal, contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
            parse([*self.arguments, "--help"])
        if not printed.getvalue():
            raise self.error(f"jaxgeo has no command {self.arguments[0]!r}")
        return [nodes.literal_block(printed.getvalue(), printed.getvalue(), language="text")]


def link_public_names(app, document):
    """Make each `jg.name` in a page a link to the reference. On GitHub it stays plain code."""
    for code in list(document.findall(nodes.literal)):
        name = PUBLIC_NAME.fullmatch(code.astext())
        if name and isinstance(code.parent, nodes.paragraph):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"jaxgeo.{name[1]}")
            code.parent.replace(code, link)
            link.append(code)


def setup(app):
    app.add_directive("command-help", CommandHelp)
    app.connect("doctree-read", link_public_names)
