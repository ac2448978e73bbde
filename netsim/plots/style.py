"""How figures look."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import seaborn as sns

from ..installed import built_in
from ..scenario.schema import Scenario

# From the colour-blind-safe sets of Okabe and Ito, and of Paul Tol.
_COLOURS = [
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#000000",
    "#56B4E9",
    "#999933",
    "#777777",
    "#D55E00",
    "#332288",
    "#882255",
    "#44AA99",
]
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vP"


def styles(labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A colour, dash and marker for each label; a built-in scheduler has the same in every run."""
    known = list(dict.fromkeys([*Scenario.model_fields["schedulers"].default, *built_in()]))
    taken = {known.index(label) for label in labels if label in known}
    order = [*range(len(known), len(_COLOURS)), *reversed(range(len(known)))]
    free = itertools.chain((n for n in order if n not in taken), itertools.count(len(_COLOURS)))
    numbers = {label: known.index(label) if label in known else next(free) for label in labels}
    return {
        label: {
            "color": _COLOURS[n % len(_COLOURS)],
            "linestyle": _DASHES[(n + n // len(_COLOURS)) % len(_DASHES)],
            "marker": _MARKERS[n % len(_MARKERS)],
        }
        for label, n in numbers.items()
    }


def literal(text: object) -> str:
    """Text that Matplotlib shows as it is, not as mathematics."""
    return str(text).replace("$", r"\$")


@contextmanager
def theme() -> Iterator[None]:
    """Seaborn's look, without changing the user's own. TrueType fonts are what journals accept."""
    look: Any = sns.axes_style("whitegrid") | sns.plotting_context("paper", font_scale=1.15)
    with mpl.rc_context(look | {"pdf.fonttype": 42, "lines.linewidth": 1.7, "grid.color": "0.9"}):
        yield
