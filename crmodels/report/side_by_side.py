"""The layout of a table of models: two lines of headings, a body and a footer."""

import itertools
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from crmodels.report.summary import LATEX, Grid, as_html_text

HEADING_CHARACTERS, LABEL_CHARACTERS = 18, 30  # on a line, in text and LaTeX
GAP = 2
RULE = "1px solid currentColor"


class SideBySide(Grid):
    """Neighbouring columns that have the same first heading share it. Stars end a cell, and hang outside its centre."""

    def __init__(self, headings: list[tuple[str, str]], body: list[list[str]], footer: list[list[str]]) -> None:
        super().__init__(["", *(", ".join(heading) for heading in headings)], [*body, *footer])
        self.headings, self.estimates, self.footer = headings, body, footer
        self.spans = [(name, len(list(own))) for name, own in itertools.groupby(first for first, _ in headings)]

    def as_text(self, *, notes: Sequence[str] = (), **_: Any) -> str:
        """The table as text, as wide as it needs to be."""
        seconds = [_lines(second) for _, second in self.headings]
        rows = [
            [label, *(cell.rjust(len(cell) + len(_split(cell)[1])) for cell in cells)] for label, *cells in self.body
        ]
        widths = [GAP + max(map(len, [*lines, *(row[k] for row in rows)])) for k, lines in enumerate(seconds, 1)]
        firsts, bounds = [_lines(*span) for span in self.spans], [0, *itertools.accumulate(n for _, n in self.spans)]
        for lines, (start, stop) in zip(firsts, itertools.pairwise(bounds), strict=True):
            extra = -((sum(widths[start:stop]) - GAP - max(map(len, lines))) // (stop - start))
            widths[start:stop] = [width + max(0, extra) for width in widths[start:stop]]
        spans, left = (
            [sum(widths[a:b]) for a, b in itertools.pairwise(bounds)],
            max((len(row[0]) for row in rows), default=0),
        )

        def line(label: str, cells: Sequence[str], sizes: list[int]) -> str:
            return (label.ljust(left) + "".join(map(str.center, cells, sizes))).rstrip()

        total, n = left + sum(widths), len(self.estimates)
        head = [line("", cells, spans) for cells in itertools.zip_longest(*firsts, fillvalue="")]
        head += [line("", ["-" * (span - GAP) for span in spans], spans)] * (len(spans) < len(widths))
        head += [line("", cells, widths) for cells in itertools.zip_longest(*seconds, fillvalue="")]
        body = [line(label, cells, widths) for label, *cells in rows]
        footer = ["-" * total, *body[n:]] if self.footer else []
        below = [textwrap.fill(note, max(total, 50)) for note in notes]
        return "\n".join(["=" * total, *head, "-" * total, *body[:n], *footer, "=" * total, *below])

    def as_html(self, *, notes: Sequence[str] = (), caption: str = "", **_: Any) -> str:
        """The table as HTML, with its rules inline so that it survives pasting into a word processor."""

        def cell(tag: str, content: str, style: str = "text-align:center", span: int = 1) -> str:
            return f'<{tag} colspan="{span}" style="padding:1px 10px;vertical-align:bottom;{style}">{content}</{tag}>'

        def row(label: str, cells: list[str], ruled: bool) -> str:
            head = cell("th", as_html_text(label), "text-align:left;font-weight:normal")
            return f'<tr style="background:none;{f"border-top:{RULE}" * ruled}">{head}{"".join(cells)}</tr>'

        def starred(text: str) -> str:
            value, stars = _split(text)
            hung = f'<sup style="display:inline-block;width:0;line-height:0">{stars}</sup>' * bool(stars)
            return cell("td", as_html_text(value) + hung, "text-align:center;white-space:nowrap")

        under = "text-align:center;text-decoration:underline;text-underline-offset:4px"
        lines = [f'<table style="border-collapse:collapse">{f"<caption>{caption}</caption>" * bool(caption)}<thead>']
        lines.append(
            row(
                "",
                [cell("th", as_html_text(name), under if n > 1 else "text-align:center", n) for name, n in self.spans],
                True,
            )
        )
        lines += [row("", [cell("th", as_html_text(second)) for _, second in self.headings], False), "</thead><tbody>"]
        lines += [
            row(label, list(map(starred, cells)), k in (0, len(self.estimates)))
            for k, (label, *cells) in enumerate(self.body)
        ]
        style = f"text-align:left;font-size:smaller;max-width:0;border-top:{RULE}"
        below = cell("td", "<br>".join(map(as_html_text, notes)), style, len(self.header))
        return "\n".join([*lines, f"</tbody><tfoot><tr>{below}</tr></tfoot></table>"])

    def as_latex_tabular(self, center: bool = False, *, notes: Sequence[str] = (), **_: Any) -> str:
        """The table as LaTeX, for the booktabs package."""

        def stacked(lines: list[str], align: str = "c", anchor: str = "b") -> str:
            text = r" \\ ".join(line.translate(LATEX) for line in lines)
            return rf"\begin{{tabular}}[{anchor}]{{@{{}}{align}@{{}}}}{text}\end{{tabular}}" if lines[1:] else text

        def starred(text: str) -> str:
            value, stars = _split(text)
            return re.sub(r"(?<!\w)-(?=\w)", "$-$", value.translate(LATEX)) + rf"\rlap{{$^{{{stars}}}$}}" * bool(stars)

        def rows(table: list[list[str]]) -> list[str]:
            labels = (stacked(textwrap.wrap(row[0], LABEL_CHARACTERS), "l") for row in table)
            return [
                " & ".join([label, *map(starred, row[1:])]) + r" \\" for label, row in zip(labels, table, strict=True)
            ]

        firsts = [rf"\multicolumn{{{n}}}{{c}}{{{stacked(_lines(name, n))}}}" for name, n in self.spans]
        ends = itertools.accumulate(n for _, n in self.spans)
        rules = [
            rf"\cmidrule(lr){{{end - n + 2}-{end + 1}}}" for (_, n), end in zip(self.spans, ends, strict=True) if n > 1
        ]
        seconds = [stacked(_lines(second)) for _, second in self.headings]
        lines = [
            rf"\begin{{tabular}}{{l{'c' * len(seconds)}}}",
            r"\toprule",
            " & ".join(["", *firsts]) + r" \\",
            *rules,
        ]
        lines += [" & ".join(["", *seconds]) + r" \\", r"\midrule", *rows(self.estimates)]
        lines += [*[r"\midrule"] * bool(self.footer), *rows(self.footer), r"\bottomrule"]
        width = max(50, 16 * len(self.header))
        below = (line.translate(LATEX) for note in notes for line in textwrap.wrap(note, width))
        lines += [rf"\multicolumn{{{len(self.header)}}}{{l}}{{\footnotesize {line}}} \\" for line in below]
        lines.append(r"\end{tabular}")
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


def _split(cell: str) -> tuple[str, str]:
    value = cell.rstrip("*")
    return value, cell[len(value) :]


def _lines(heading: str, span: int = 1) -> list[str]:
    return textwrap.wrap(heading, HEADING_CHARACTERS * span) or [""]
