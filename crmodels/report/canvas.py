"""Axes, colours, legends and text, without touching matplotlib's global style."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crmodels.exceptions import InputError, listing

# Okabe and Ito's palette, which stays distinct under the common colour blindnesses; the palest come last.
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442"]
STYLES: list[Any] = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1))]
GREY = "0.35"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a user's $ is a dollar
LEGEND_CHARACTERS = 26
MAX_PANELS = 24

# A legend's line: how its handle is drawn (None for no handle), and its text.
Entry = tuple[dict[str, Any] | None, str]


def pyplot() -> Any:
    """The module, or a message that says what to install."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from None
    return pyplot


def wrapped(label: Any, width: int) -> str:
    """A label as text, on as many lines as it needs."""
    return "\n".join(textwrap.fill(line, width) for line in str(label).splitlines())


def choose_colors(labels: Sequence[Any], colors: Any = None) -> list[Any]:
    """A colour for each label: the user's, as a list or by label, or else ours."""
    if colors is None:
        many = len(labels) > len(PALETTE)
        return list(pyplot().cm.viridis(np.linspace(0, 0.9, len(labels)))) if many else PALETTE[: len(labels)]
    if isinstance(colors, Mapping):
        colors = [colors[label] for label in labels if label in colors]
    if len(colors := [colors] if isinstance(colors, str) else list(colors)) < len(labels):
        raise InputError(f"colors needs a colour for each of {listing(labels)}, as a list or a dict.")
    return colors[: len(labels)]


def points(size: str = "medium") -> float:
    """The size of a font under the user's style."""
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=size).get_size_in_points()


@dataclass(frozen=True)
class Canvas:
    """The axes of a plot's panels. If the figure is our `own`, we may size it and put the legend beside them."""

    axes: list[Any]
    own: bool

    @classmethod
    def of(
        cls, ax: Any, n_panels: int = 1, what: str = "", size: tuple[float, float] = (5.4, 3.9), share: Any = True
    ) -> "Canvas":
        """The user's axes, or a new figure. `what` says what each panel shows, and how to ask for one."""
        plt = pyplot()
        if ax is not None:
            axes = np.ravel(np.array(ax, dtype=object)).tolist()
            if not all(isinstance(each, plt.Axes) for each in axes):
                raise InputError(f"ax must be a matplotlib Axes, or a list of them, not {type(ax).__name__}.")
            if len(axes) != n_panels:
                raise InputError(
                    f"This plot needs {n_panels} Axes, not {len(axes)}" + f": one for {what}" * bool(what) + "."
                )
            return cls(axes, False)
        if n_panels > MAX_PANELS:
            raise InputError(f"This plot would have {n_panels:,} panels: one for {what}.")
        columns = min(n_panels, 2 if n_panels == 4 else 3)
        rows, scale = math.ceil(n_panels / columns), points() / 10
        width, height = size if n_panels == 1 else (0.68 * size[0] * columns, (size[1] - 0.8) * rows)
        figure = plt.figure(figsize=(width * scale, height * scale), layout="constrained")
        axes = []
        for k in range(n_panels):
            axes.append(figure.add_subplot(rows, columns, k + 1, sharey=axes[0] if axes and share else None))
            axes[-1].spines[["top", "right"]].set_visible(False)
        return cls(axes, True)

    @property
    def result(self) -> Any:
        """What a plot returns: its Axes, or an array of them."""
        return self.axes[0] if len(self.axes) == 1 else np.array(self.axes, dtype=object)

    def label(self, xlabel: str, ylabel: str, titles: Sequence[Any] = ()) -> None:
        """Name the axes, and the panels."""
        for ax in self.axes:
            ax.set_xlabel(xlabel, **LITERAL)
            if not self.own or ax.get_subplotspec().is_first_col():
                ax.set_ylabel(wrapped(ylabel, 40), **LITERAL)
        for ax, title in zip(self.axes, titles, strict=False):
            ax.set_title(wrapped(title, 36), fontsize="medium", **LITERAL)

    def legend(self, entries: Sequence[Entry], title: str = "", beyond: float = 0) -> None:
        """One legend for all panels. Our own figure has it at the side, `beyond` so many points, to hide no curve."""
        from matplotlib.lines import Line2D
        from matplotlib.transforms import ScaledTranslation

        if not entries:
            return
        handles = [Line2D([], [], **(style or {"linestyle": ""})) for style, _ in entries]
        last = [ax for ax in self.axes if self.own and ax.get_subplotspec().is_last_col()]
        ax, place = last[0] if last else self.axes[-1], {}
        if self.own:
            side = ax.transAxes + ScaledTranslation((8 + beyond) / 72, 0, ax.figure.dpi_scale_trans)
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "bbox_transform": side, "borderaxespad": 0}
        # The texts are set afterwards, since matplotlib drops a label that starts with an underscore.
        legend = ax.legend(
            handles, ["-"] * len(handles), frameon=not self.own, fontsize="small", alignment="left", **place
        )
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=wrapped(label, LEGEND_CHARACTERS), **LITERAL)
        legend.set_title(wrapped(title, LEGEND_CHARACTERS), {"size": "small", "weight": "bold"})
        legend.get_title().set(**LITERAL)
        if self.own:
            width, height = legend.get_window_extent().size / ax.figure.dpi
            self.grow(width, max(0, height + 0.7 - ax.figure.get_figheight()))

    def add_below(self, height: float) -> None:
        """Make room in our own figure for so many inches below each row of panels."""
        if self.own:
            self.grow(0, height * self.axes[0].get_gridspec().nrows)

    def grow(self, width: float, height: float) -> None:
        """Add inches to our own figure."""
        if self.own:
            figure = self.axes[0].figure
            figure.set_size_inches(figure.get_size_inches() + np.array([width, height]))
