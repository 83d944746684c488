"""How a plot tells groups and causes apart: by panel, colour or dashes; and the legend that says so."""

from dataclasses import dataclass

from crmodels.aliases import ColorType
from crmodels.report.canvas import GREY, STYLES, Entry, Style

BLANK: Entry = (None, "")


@dataclass(frozen=True)
class Layout:
    """Groups have the colours. Causes that share a panel have dashes, or the colours if there is only one group.

    Attributes
    ----------
    groups, causes : list of str
        Their names. The survival curve has one cause, with no name.
    pair : list of str
        If each curve has a dashed one laid over it, the names of the two; otherwise empty.
    n_panels : int
        One, or one for each cause.
    """

    groups: list[str]
    causes: list[str]
    pair: list[str]
    n_panels: int

    @property
    def grouped(self) -> bool:
        """Whether there are several groups."""
        return len(self.groups) > 1

    @property
    def causes_have_colors(self) -> bool:
        """Whether colours tell the causes apart."""
        return self.n_panels < len(self.causes) and not self.grouped

    @property
    def causes_have_dashes(self) -> bool:
        """Whether dashes do."""
        return self.n_panels < len(self.causes) and self.grouped

    @property
    def curves_per_panel(self) -> int:
        """The number of curves in a panel, where a pair counts once."""
        return len(self.groups) * len(self.causes) // self.n_panels

    def panel(self, cause: int) -> int:
        """Where the curves of a cause are drawn."""
        return cause if self.n_panels > 1 else 0

    def style(self, group: int, cause: int, colors: list[ColorType]) -> Style:
        """A curve's colour and dashes."""
        color = colors[cause if self.causes_have_colors else group]
        return {"color": color, "linestyle": STYLES[cause % len(STYLES) if self.causes_have_dashes else 0]}

    def label(self, group: int, cause: int) -> str:
        """A curve's label, for a legend of the user's own."""
        parts = [self.groups[group]] if self.grouped else []
        if self.causes[cause]:
            parts.append(self.causes[cause])
        return ", ".join(parts) or self.groups[group]

    def captions(self, tests: list[str]) -> list[str]:
        """Each cause's name, above its test if there are `tests`."""
        if not tests:
            return self.causes
        return ["\n".join(filter(None, lines)) for lines in zip(self.causes, tests, strict=True)]

    def legend(self, colors: list[ColorType], tests: list[str]) -> list[Entry]:
        """The groups; then, after a blank line, the causes or the one cause's test, and the pair."""
        others = self._cause_entries(colors, tests)
        if self.pair and self.causes_have_colors:
            others.append(BLANK)
        others += _dashed(self.pair)
        if not self.grouped:
            return others
        groups = _colored(self.groups, colors)
        return [*groups, BLANK, *others] if others else groups

    def _cause_entries(self, colors: list[ColorType], tests: list[str]) -> list[Entry]:
        if self.causes_have_colors:
            return _colored(self.causes, colors)
        if self.causes_have_dashes:
            return _dashed(self.captions(tests))
        if self.n_panels == 1 and tests:
            return [(None, tests[0])]
        return []


def _colored(names: list[str], colors: list[ColorType]) -> list[Entry]:
    return [({"color": color}, name) for name, color in zip(names, colors, strict=True)]


def _dashed(names: list[str]) -> list[Entry]:
    return [({"color": GREY, "linestyle": STYLES[position % len(STYLES)]}, name) for position, name in enumerate(names)]
