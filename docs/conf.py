"""Sphinx's settings. `make docs` builds the manual from the repository's root, so that its links work in both."""

import re
import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

sys.path.insert(0, str(Path(__file__).parent))
import reference

import bayesrisk

project, version = "bayesrisk", bayesrisk.__version__
html_title, html_theme, html_show_copyright = f"bayesrisk {version}", "furo", False
root_doc, include_patterns = "docs/index", ["README.md", "CHANGELOG.md", "docs/**.md", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
smartquotes = False  # quoted values are copied into model files
nb_execution_mode = "off"  # `make notebooks` runs them
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
default_role, napoleon_use_rtype, napoleon_custom_sections = "code", False, [("Attributes", "params_style")]
html_math_renderer = "mathml"  # a browser draws that itself, where MathJax would need the network


def _write_mathml(translator, node):
    formula = tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block))
    translator.body.append(formula.replace("<math", '<math style="padding-block: 0.4em"'))
    raise nodes.SkipNode


def _complete(_app, page, source):
    generated = {"docs/api": reference.api, "docs/keys": reference.keys}
    source[0] += f"\n{generated[page]()}" if page in generated else ""


def _allow_plurals(_app, _kind, _name, _thing, _options, lines):
    lines[:] = [re.sub(r"(?<=\w`)s\b", r"\\ s", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _allow_plurals)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("source-read", _complete)
