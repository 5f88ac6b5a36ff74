"""Sphinx settings for the manual. The build needs no network, no PyTorch and no compiled kernel."""

import inspect
import re
from itertools import pairwise
from typing import Any

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.inspect import stringify_signature

import ssca_gym
from ssca_agents import Agent

project = html_title = "ssca-gym"
release = ssca_gym.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4  # so that links to headings are written as on GitHub
suppress_warnings = ["myst.duplicate_def"]  # the `[//]: #` marks around the generated tables
smartquotes_action = "D"  # quotation marks stay straight, as they often hold a value to type
highlight_language = "text"

default_role = "py:obj"  # a public name in backticks becomes a link
autodoc_default_options = {"undoc-members": True}  # the pages name each member
autodoc_member_order = "bysource"
autodoc_mock_imports = ["stable_baselines3"]
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
napoleon_numpy_docstring = False
napoleon_custom_sections = [("Attributes", "params_style"), ("Info of a step", "params_style")]
python_maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = False
html_copy_source = False
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]

LONGEST_FIGURE = 45  # characters; a table with a longer cell after its first column holds prose


def write_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers typeset MathML themselves, so the site needs no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    tex = " ".join(node.astext().split())
    # Docutils would put an accented letter's index under it, and leave no space after a logarithm.
    tex = re.sub(r"\\(?:bar|hat|tilde)(?: \w|\{\w\})", r"{\g<0>\\hspace{0pt}}", tex)
    tex = re.sub(r"\\log (?!\\left)", r"\\log\\, ", tex)
    try:
        formula = tex2mathml(tex, as_block=is_block)
    except MathError as error:
        logging.getLogger(__name__).warning("Cannot typeset %s: %s", node.astext(), error, location=node)
    else:
        writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def label_cells(app: Sphinx, doctree: nodes.document, name: str) -> None:
    """On a phone, manual.css stacks the cells of a table of prose, which then need their columns' names."""
    for table in doctree.findall(nodes.table):
        header, *rows = table.findall(nodes.row)
        if any(len(cell.astext()) > LONGEST_FIGURE for row in rows for cell in row[1:]):
            table["classes"].append("prose")
            for row in rows if len(header) > 2 else ():
                for title, cell in zip(header[1:], row[1:], strict=True):
                    if cell.astext():
                        cell[0].insert(0, nodes.inline("", f"{title.astext()}: ", classes=["column"]))


def from_plain_text(app: Sphinx, what: str, name: str, target: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are plain text: * and | are no markup, and an indented paragraph is an equation."""
    converted, last, in_equation = [], "", False
    for before, line in pairwise(["", *lines]):
        indented = line.startswith("    ")
        if indented and not before and not last.startswith(" "):
            converted += ["::", ""]
            in_equation = True
        in_equation &= indented or not line
        converted.append(line if in_equation else re.sub(r"(`[^`]*`)|[*|]", escaped, line))
        last = line or last
    if converted and what in ("attribute", "property"):
        converted[0] = f": {converted[0]}"  # or else whatever stands before a colon is taken for a type
    lines[:] = converted


def escaped(found: re.Match[str]) -> str:
    if not found[1]:
        return rf"\{found[0]}"
    has_suffix = found.string[found.end() :][:1].isalnum()  # as in "further `Requirement`s"
    return found[1] + "\\ " * has_suffix


def show_init(app: Sphinx, what: str, name: str, target: Any, *_: Any) -> tuple[str, None] | None:
    """Autodoc would show the catch-all arguments of `Agent.__new__`."""
    if what != "class" or not issubclass(target, Agent):
        return None
    parameters = list(inspect.signature(target.__init__).parameters.values())[1:]
    return stringify_signature(inspect.Signature(parameters), show_annotation=False), None


def link_across_modules(app: Sphinx, env: Any, node: Any, text: Any) -> Any:
    """Find a class such as `Network` from the docstrings of other modules too."""
    domain, name = env.domains["py"], node["reftarget"]
    for target in (f"ssca_gym.{name}", f"ssca_agents.{name}"):
        if node["refdomain"] == "py" and name[:1].isupper() and target in domain.objects:
            return domain.resolve_xref(env, node["refdoc"], app.builder, "obj", target, node, text)
    return None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", from_plain_text, priority=100)
    app.connect("autodoc-process-signature", show_init)
    app.connect("missing-reference", link_across_modules)
    app.connect("doctree-resolved", label_cells)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
