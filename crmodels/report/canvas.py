"""Axes, colours, legends and text, without touching matplotlib's global style."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from crmodels.aliases import Axes, Colors, ColorType, Label, Panels
from crmodels.exceptions import InputError, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

Style: TypeAlias = dict[str, Any]
"""Keywords for matplotlib."""

Entry: TypeAlias = tuple[Style | None, str]
"""A legend's line: how its handle is drawn (None for no handle), and its text."""

# Okabe and Ito's palette, which stays distinct under the common colour blindnesses; the palest come last.
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442"]
# Solid, and then patterns of dashes: (offset, (drawn, skipped, ...)).
STYLES: list[str | tuple[float, tuple[float, ...]]] = [
    "-",
    (0, (4, 1.5)),
    (0, (1, 1.2)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (8, 2)),
    (0, (3, 1, 1, 1, 1, 1)),
]
GREY = "0.35"
LITERAL: Style = {"parse_math": False, "usetex": False}  # a user's $ is a dollar
LEGEND_CHARACTERS = 26
MAX_PANELS = 24
POINTS_PER_INCH = 72


def pyplot() -> ModuleType:
    """The module, or a message that says what to install."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from None
    return pyplot


def wrapped(label: Label, width: int) -> str:
    """A label as text, on as many lines as it needs."""
    unbroken = str(label).replace(" = ", "\0=\0")  # a variable stays with its value
    return "\n".join(textwrap.fill(line, width) for line in unbroken.splitlines()).replace("\0", " ")


def no_math(label: str) -> str:
    """An artist's label, escaped so that a legend of the user's own shows a $ as a dollar."""
    return label.replace("$", r"\$")


def choose_colors(labels: Sequence[Label], colors: Colors | None = None) -> list[ColorType]:
    """A colour for each label: the user's, as a list or by label, or else ours."""
    if colors is None:
        return _default_colors(len(labels))
    chosen: list[Any]
    if isinstance(colors, Mapping):
        chosen = [colors[label] for label in labels if label in colors]
    elif isinstance(colors, str):
        chosen = [colors]
    else:
        chosen = list(colors)
    if len(chosen) < len(labels):
        raise InputError(f"colors needs a colour for each of {listing(labels)}, as a list or a dict.")
    return chosen[: len(labels)]


def _default_colors(number: int) -> list[ColorType]:
    if number <= len(PALETTE):
        return list(PALETTE[:number])
    return list(pyplot().cm.viridis(np.linspace(0, 0.9, number)))


def points(size: str = "medium") -> float:
    """The size of a font under the user's style."""
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=size).get_size_in_points()


@dataclass(frozen=True)
class Canvas:
    """The axes of a plot's panels. If the figure is ours, we may size it and put the legend beside them."""

    axes: list[Axes]
    owns_figure: bool

    @classmethod
    def of(
        cls, ax: Panels, n_panels: int = 1, what: str = "", size: tuple[float, float] = (5.4, 3.9), share: bool = True
    ) -> "Canvas":
        """The user's axes, or a new figure.

        `what` says what each panel shows, and how to ask for one. `size` is that of a figure with one panel, in inches.
        The panels of a new figure may `share` their vertical axis.
        """
        pyplot()  # that matplotlib is missing comes before any other complaint
        if ax is not None:
            return cls(_users_axes(ax, n_panels, what), owns_figure=False)
        if n_panels > MAX_PANELS:
            raise InputError(f"This plot would have {n_panels:,} panels: one for {what}.")
        return cls(_new_axes(n_panels, size, share), owns_figure=True)

    @property
    def result(self) -> Panels:
        """What a plot returns: its Axes, or an array of them."""
        return self.axes[0] if len(self.axes) == 1 else np.array(self.axes, dtype=object)

    def label(self, xlabel: str, ylabel: str, titles: Sequence[Label] = ()) -> None:
        """Name the axes, and the panels."""
        n_columns = _grid(len(self.axes)).columns
        for panel, ax in enumerate(self.axes):
            ax.set_xlabel(xlabel, **LITERAL)
            starts_row = panel % n_columns == 0
            if starts_row or not self.owns_figure:
                ax.set_ylabel(wrapped(ylabel, 40), **LITERAL)
        for ax, title in zip(self.axes, titles, strict=False):
            ax.set_title(wrapped(title, 36), fontsize="medium", **LITERAL)

    def show_percent(self, wanted: bool, both_axes: bool = False) -> None:
        """If it is `wanted`, label the vertical axis in percentages. What is drawn stays on the scale of 0 to 1."""
        if not wanted:
            return
        for ax in self.axes:
            ax.yaxis.set_major_formatter(_percentage)
            if both_axes:
                ax.xaxis.set_major_formatter(_percentage)

    def legend(self, entries: Sequence[Entry], title: str = "", beyond: float = 0) -> None:
        """One legend for all panels. Our own figure has it at the side, `beyond` so many points, to hide no curve."""
        from matplotlib.transforms import ScaledTranslation

        if not entries:
            return
        if not self.owns_figure:
            _add_legend(self.axes[-1], entries, title, frameon=True)
            return
        top_right = self.axes[_grid(len(self.axes)).columns - 1]
        shift = ScaledTranslation((8 + beyond) / POINTS_PER_INCH, 0, self._figure.dpi_scale_trans)
        legend = _add_legend(
            top_right,
            entries,
            title,
            frameon=False,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            bbox_transform=top_right.transAxes + shift,
            borderaxespad=0,
        )
        pixels = legend.get_window_extent()
        width = pixels.width / self._figure.dpi
        height = pixels.height / self._figure.dpi
        self._grow(width, max(0, height + 0.7 - self._figure.get_figheight()))

    def add_below(self, height: float) -> None:
        """Make room in our own figure for so many inches below each row of panels."""
        if self.owns_figure:
            self._grow(0, height * _grid(len(self.axes)).rows)

    @property
    def _figure(self) -> "Figure":
        return root_figure(self.axes[0])

    def _grow(self, width: float, height: float) -> None:
        """Add inches to the figure."""
        old_width, old_height = self._figure.get_size_inches()
        self._figure.set_size_inches(old_width + width, old_height + height)


def _percentage(share: float, _position: float) -> str:
    sign = r"\%" if pyplot().rcParams["text.usetex"] else "%"
    return f"{round(100 * share, 10):zg}{sign}".replace("-", "−")


class _Grid(NamedTuple):
    rows: int
    columns: int


def _grid(n_panels: int) -> _Grid:
    """How our own figure arranges its panels: up to three to a row, but four in a square."""
    columns = 2 if n_panels == 4 else min(n_panels, 3)
    return _Grid(math.ceil(n_panels / columns), columns)


def root_figure(ax: Axes) -> "Figure":
    """The whole figure, also for axes that lie in a subfigure."""
    return ax.figure.canvas.figure


def _users_axes(ax: Panels, n_panels: int, what: str) -> list[Axes]:
    axes = np.ravel(np.array(ax, dtype=object)).tolist()
    if not all(isinstance(panel, pyplot().Axes) for panel in axes):
        raise InputError(f"ax must be a matplotlib Axes, or a list of them, not {ax!r:.40}.")
    if len(axes) != n_panels:
        reason = f": one for {what}" if what else ""
        raise InputError(f"This plot needs {n_panels} Axes, not {len(axes)}{reason}.")
    return axes


def _new_axes(n_panels: int, size: tuple[float, float], share: bool) -> list[Axes]:
    rows, columns = _grid(n_panels)
    width, height = size
    if n_panels > 1:
        width = 0.68 * width * columns
        height = (height - 0.8) * rows
    font_scale = points() / 10
    figure = pyplot().figure(figsize=(width * font_scale, height * font_scale), layout="constrained")
    axes: list[Axes] = []
    for panel in range(1, n_panels + 1):
        ax = figure.add_subplot(rows, columns, panel, sharey=axes[0] if axes and share else None)
        ax.spines[["top", "right"]].set_visible(False)
        axes.append(ax)
    return axes


def _add_legend(ax: Axes, entries: Sequence[Entry], title: str, **placement: Any) -> "Legend":
    from matplotlib.font_manager import FontProperties
    from matplotlib.lines import Line2D

    no_handle: Style = {"linestyle": ""}
    handles = [Line2D([], [], **(style or no_handle)) for style, _ in entries]
    # The texts are set afterwards, since matplotlib drops a label that starts with an underscore.
    legend = ax.legend(handles, ["-"] * len(handles), fontsize="small", alignment="left", **placement)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=wrapped(label, LEGEND_CHARACTERS), **LITERAL)
    legend.set_title(wrapped(title, LEGEND_CHARACTERS), FontProperties(size="small", weight="bold"))
    legend.get_title().set(**LITERAL)
    return legend
