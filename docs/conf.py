"""How Sphinx builds the site; `tox -e docs` runs it."""

import tomllib
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import obstat

project, author = "obstat", "the obstat developers"
copyright = f"2026, {author}"
settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
release = settings["project"]["version"]

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autosummary"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
templates_path, default_role = ["_templates"], "py:obj"
autodoc_typehints, autodoc_member_order = "none", "alphabetical"
numpydoc_show_class_members = False
highlight_language, smartquotes = "none", False

html_theme, html_title = "pydata_sphinx_theme", f"obstat {release}"
html_static_path, html_css_files = ["_static"], ["obstat.css"]
html_theme_options = {"show_toc_level": 2, "secondary_sidebar_items": ["page-toc"]}
html_sidebars = {"getting-started": []}
html_copy_source, html_math_renderer = False, "mathml"


def _inline(writer: Any, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _block(writer: Any, node: nodes.math_block) -> None:
    writer.body.append(
        f'<div class="math">{convert(node.astext(), display="block")}</div>'
    )
    raise nodes.SkipNode


def _signature(_: Any, what: str, name: str, member: Any, *rest: Any) -> Any:
    """Hide the arguments of results, which users never make themselves."""
    is_result = what == "class" and member.__name__ in obstat.results.__all__
    return ("", None) if is_result else None


def setup(app: Any) -> None:
    """Typeset formulas as MathML, so that the site needs no script from elsewhere."""
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    app.connect("autodoc-process-signature", _signature, priority=400)
