"""A Sphinx extension that sets formulas as MathML, which browsers show without scripts."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

# TeX sets thin spaces on both sides of the function in "B ln x", and the converter does not.
FUNCTION = r"\\(?:ln|log|exp|sin|cos|tan)(?![a-z])"
THIN_SPACE = re.compile(
    rf"(?<=[\w}}]) +(?={FUNCTION})|{FUNCTION}(?:_\d|_\{{\d+\}})? +(?=[\w\\])(?!\\left)"
)


def to_mathml(latex: str, display: str) -> str:
    # The converter knows `aligned` only by the name of its stand-alone twin.
    latex = latex.strip("`").replace("{aligned}", "{align*}")
    markup = convert(THIN_SPACE.sub(r"\g<0>\\, ", latex), display=display)
    if unknown := re.search(r"\\[A-Za-z]+", markup):
        raise ValueError(f"{unknown[0]} is not a command that the converter knows")
    return markup


def _write(translator: HTML5Translator, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    try:
        markup = to_mathml(node.astext(), "block" if is_block else "inline")
    except Exception as error:  # The converter's errors have no common base class.
        logging.getLogger(__name__).warning(
            "The formula %s cannot be set: %r", node.astext(), error, location=node
        )
    else:
        translator.body.append(f'<div class="formula">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
    return {"parallel_read_safe": True}
