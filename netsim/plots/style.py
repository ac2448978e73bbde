"""How figures look."""

import itertools
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import matplotlib as mpl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ..results.labels import MATHS, Maths

# IEEEtran's column is 252 TeX points wide, a hair under 3.5 inches.
COLUMN_IN = 3.486
_HEIGHT_IN, _MAP_HEIGHT_IN = 2.3, 2.9
# The built-in schedulers' come first, and no two are nearer than 30 units of CIELAB. The paper's
# four have the colour-blind-safe ones of Okabe and Ito; dashes and markers differ too.
_BUILT_IN = {
    "sefp": "#0072B2",
    "fp": "#E69F00",
    "wmmse": "#009E73",
    "fixed_interference": "#CC79A7",
    "optimal": "#6B4A12",
    "proportional_fair": "#000000",
    "reuse": "#9DB82A",
    "round_robin": "#8C8C8C",
    "sefp_plus": "#D53E00",
    "sefp_backlog": "#8A2BE2",
    "interference_pricing": "#8E0B45",
}
_COLOURS = [*_BUILT_IN.values(), "#22C8DC", "#F01E96"]
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vP"
CEILING_LINE: dict[str, Any] = {"color": "0.3", "linestyle": (0, (1, 1)), "linewidth": 1.6}


def styles(labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A colour, dash and marker for each label; a built-in scheduler has the same in every run."""
    known = list(_BUILT_IN)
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


def line_styles(labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    """`styles`, in the colours of the user's own cycle if there is one."""
    found, cycle = styles(labels), mpl.rcParams["axes.prop_cycle"]
    if cycle == mpl.rcParamsDefault["axes.prop_cycle"]:
        return found
    pairs = zip(found.items(), cycle(), strict=False)
    return {label: style | dict(own) for (label, style), own in pairs}


def literal(text: object) -> str:
    """Text that Matplotlib shows as it is, unless it is `Maths`."""
    special = r"([$_%&#{}])" if mpl.rcParams["text.usetex"] else r"(\$)"
    parts = MATHS.split(text) if isinstance(text, Maths) else [str(text)]
    return "".join(p if n % 2 else re.sub(special, r"\\\1", p) for n, p in enumerate(parts))


@contextmanager
def theme() -> Iterator[None]:
    """The look of a figure for one column. TrueType fonts are what journals accept."""
    sizes = ("font.size", "axes.labelsize", "axes.titlesize")
    small = ("xtick.labelsize", "ytick.labelsize", "legend.fontsize")
    look: Any = sns.axes_style("whitegrid") | sns.plotting_context("paper")
    look |= dict.fromkeys(sizes, 8) | dict.fromkeys(small, 7.5)
    look |= {"pdf.fonttype": 42, "lines.linewidth": 1.2, "lines.markersize": 3.5}
    look |= {"axes.spines.top": False, "axes.spines.right": False, "grid.color": "0.9"}
    look |= {"axes.formatter.useoffset": False}
    with mpl.rc_context(look):
        yield


def _lift_legend(ax: Axes, figure: Figure) -> None:
    """Above the axes, where it hides no curve, in as many columns as fit."""
    if not (legend := ax.get_legend()):
        return
    handles = [handle for handle in legend.legend_handles if handle]
    labels = [text.get_text() for text in legend.get_texts()]
    labels = [label if "$" in label else textwrap.fill(label, 44) for label in labels]
    for columns in sorted({-(-len(labels) // rows) for rows in range(1, len(labels) + 1)})[::-1]:
        legend = add_legend(
            ax,
            dict(zip(handles, labels, strict=True)),
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=columns,
            frameon=False,
            borderaxespad=0,
            columnspacing=0.9,
            handlelength=1.8,
            handletextpad=0.4,
        )
        if legend.get_window_extent().width < 0.86 * figure.bbox.width:
            break
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def _collide(ax: Axes, figure: Figure) -> list[Text]:
    """Lay the figure out, and return the labels along the x axis if any touches the next."""
    figure.draw_without_rendering()
    low, high = sorted(ax.get_xlim())
    shown = [t for t in ax.get_xticklabels() if low <= t.get_position()[0] <= high]
    boxes = [text.get_window_extent() for text in shown]
    touch = any(b.x0 - a.x1 < figure.dpi / 24 for a, b in itertools.pairwise(boxes))
    return shown if touch else []


def _fit_ticks(ax: Axes, figure: Figure) -> None:
    """Thin out numbers along the x axis, or slant words, until none touches the next."""
    for axis in ax.xaxis, ax.yaxis:
        axis.get_majorticklabels()
        # Only a power of ten needs mathematics, which would be a third of the time to draw.
        if isinstance(numbers := axis.get_major_formatter(), ScalarFormatter):
            numbers.set_useMathText(bool(numbers.get_offset()))
    for bins in 5, 4, 3, 2:
        if not (shown := _collide(ax, figure)):
            return
        if ax.get_xscale() != "linear" or ax.xaxis.have_units():
            for text in shown:
                text.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")
            break
        ax.xaxis.set_major_locator(MaxNLocator(bins))
    figure.draw_without_rendering()


def add_legend(ax: Axes, labels: dict[Any, str], **options: Any) -> Any:
    # Set afterwards, since Matplotlib would pass over a label that starts with "_".
    stand_ins = ["-"] * len(labels)
    legend = ax.legend(list(labels), stand_ins, **options)
    for text, label in zip(legend.get_texts(), labels.values(), strict=True):
        text.set_text(label)
    return legend


class ColumnFigure(Figure):
    """Saves itself in netsim's look, and so with TrueType fonts, whenever it is saved."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with theme():
            super().savefig(*arguments, **options)


@contextmanager
def column_figure(make: Callable[..., Figure] = ColumnFigure) -> Iterator[Axes]:
    """The axes of a new figure in netsim's look, fitted to its column once they are drawn on."""
    with theme():
        figure = make(figsize=(COLUMN_IN, _HEIGHT_IN), layout="constrained")
        yield (ax := figure.subplots())
        if ax.get_aspect() != "auto":
            figure.set_figheight(_MAP_HEIGHT_IN)
        _lift_legend(ax, figure)
        _fit_ticks(ax, figure)


@contextmanager
def drawing(ax: Axes | None) -> Iterator[Axes]:
    """The user's axes with the user's rcParams, or else a `column_figure` that pyplot shows."""
    if ax is not None:
        yield ax
        return
    import matplotlib.pyplot as plt

    with column_figure(partial(plt.figure, FigureClass=ColumnFigure)) as new:
        yield new


def label_axes(ax: Axes, lines: dict[Any, str], xlabel: str, ylabel: str) -> Axes:
    if lines:
        add_legend(ax, {line: literal(name) for line, name in lines.items()})
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    return ax
