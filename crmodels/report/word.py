"""Tables in Word's format, through python-docx. They are ruled as journals rule them."""

import io
import re
from collections.abc import Sequence
from os import PathLike
from typing import Any

from crmodels.report.grids import Grid, Heading, Line
from crmodels.report.writing import write_file

FONT_POINTS, SMALLEST_POINTS = 9, 7
CHARACTER_INCHES = 0.0078  # for each point of the font
MARGIN_INCHES = 0.18  # of a cell
NARROWEST_LABELS = 1.0  # inches
LONGEST_LABEL = 36  # characters, beyond which a label is wrapped
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_docx(target: Any, title: str, grids: Sequence[Grid], notes: Sequence[str]) -> None:
    """Write to a path or a binary file, or add to a document of python-docx."""
    if hasattr(target, "add_table"):
        _add_tables(target, title, grids, notes)
        return
    document = _new_document(max((sum(_widths(grid)) for grid in grids), default=0))
    _add_tables(document, title, grids, notes)
    if isinstance(target, str | PathLike):
        content = io.BytesIO()
        document.save(content)
        write_file(target, content.getvalue())
    else:
        document.save(target)


def _new_document(inches: float) -> Any:
    """An empty one, on its side if a table so wide needs that."""
    try:
        import docx
    except ImportError:
        raise ImportError("Word files need python-docx: pip install python-docx") from None
    from docx.enum.section import WD_ORIENT
    from docx.shared import Inches

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.styles["Normal"].font.name = "Times New Roman"
    page: Any = document.sections[0]
    page.left_margin = page.right_margin = Inches(1)
    if inches > 1.15 * _room(document):
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    return document


def _room(document: Any) -> float:
    page = document.sections[-1]
    return (page.page_width.inches - page.left_margin.inches - page.right_margin.inches) if page.page_width else 6.5


def _add_tables(document: Any, title: str, grids: Sequence[Grid], notes: Sequence[str]) -> None:
    if title:
        _write(document.add_paragraph(), title, points=FONT_POINTS + 2, bold=True, leads=True)
    for position, grid in enumerate(grids):
        if grid.title or position:  # Word joins tables that have nothing between them
            _write(document.add_paragraph(), str(grid.title or ""), bold=True, leads=True)
        if grid.n_columns:
            _add_table(document, grid)
    for note in notes:
        _write(document.add_paragraph(), note, points=FONT_POINTS - 1)
    document.add_paragraph()


def _add_table(document: Any, grid: Grid) -> None:
    from docx.shared import Inches

    # A table that is too wide gets smaller type, and then its labels are wrapped. Numbers never are.
    sizes, room = range(FONT_POINTS, SMALLEST_POINTS - 1, -1), _room(document)
    points = next((size for size in sizes if sum(_widths(grid, size)) <= room), SMALLEST_POINTS)
    widths = _widths(grid, points)
    widths[0] = min(widths[0], max(NARROWEST_LABELS, room - sum(widths[1:])))
    table = document.add_table(rows=0, cols=grid.n_columns)
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Inches(width)

    head = grid.spanned_head
    for headings in head:
        _add_headings(table.add_row(), headings, grid, points, is_last=headings is head[-1])
    for position, (line, role) in enumerate(zip(grid.body, grid.roles, strict=True)):
        row = table.add_row()
        _add_line(row, line, role, grid, points)
        if position in grid.ruled_rows:
            _rule(row.cells, "top")
    if len(table.rows):
        _rule(table.rows[0].cells, "top", eighths=8)
        _rule(table.rows[-1].cells, "bottom", eighths=8)


def _widths(grid: Grid, points: int = FONT_POINTS) -> list[float]:
    """What each column needs, in inches. A heading may wrap between its words."""
    lines = [line for line, role in zip(grid.body, grid.roles, strict=True) if role != "block"]
    longest = [max((len(line[column]) for line in lines), default=0) for column in range(grid.n_columns)]
    for headings in grid.spanned_head:
        for heading in headings:
            word = max(map(len, heading.text.split()), default=0)
            longest[heading.start] = max(longest[heading.start], word + 1 if heading.size == 1 else 0)
    longest[0] += 1  # for the indent of a level
    return [MARGIN_INCHES + CHARACTER_INCHES * points * min(size + 1, LONGEST_LABEL) for size in longest]


def _add_headings(row: Any, headings: list[Heading], grid: Grid, points: int, is_last: bool) -> None:
    _set_flag(row, "tblHeader")  # to repeat on each page
    cells = row.cells
    for heading in headings:
        cell = cells[heading.start]
        if heading.size > 1:
            cell = cell.merge(cells[heading.start + heading.size - 1])
        _write(
            cell.paragraphs[0], heading.text, points=points, bold=True, align=grid.alignment[heading.start], leads=True
        )
        if is_last or (heading.size > 1 and heading.text):
            _rule([cell], "bottom")


def _add_line(row: Any, line: Line, role: str, grid: Grid, points: int) -> None:
    _set_flag(row, "cantSplit")
    cells = row.cells
    if role == "block":
        _write(cells[0].merge(cells[-1]).paragraphs[0], line[0], points=points, bold=True, leads=True)
        return
    for column, (cell, text) in enumerate(zip(cells, line, strict=True)):
        indent = 10 if role == "level" and column == 0 else 0
        _write(
            cell.paragraphs[0],
            text,
            points=points,
            align=grid.alignment[column],
            indent=indent,
            leads=role == "heading",
        )


def _write(
    paragraph: Any,
    text: str,
    *,
    points: int = FONT_POINTS,
    bold: bool = False,
    align: str = "l",
    indent: int = 0,
    leads: bool = False,
) -> None:
    """Put text in a paragraph. One that `leads` stays on the page of the next."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    run = paragraph.add_run(NOT_IN_XML.sub("\ufffd", text))
    run.font.size = Pt(points)
    run.bold = bold
    style = paragraph.paragraph_format
    style.alignment = {"l": WD_ALIGN_PARAGRAPH.LEFT, "c": WD_ALIGN_PARAGRAPH.CENTER, "r": WD_ALIGN_PARAGRAPH.RIGHT}[
        align
    ]
    style.left_indent = Pt(indent)
    style.space_before = style.space_after = Pt(1.5)
    style.line_spacing = Pt(points + 2)  # exactly, or an empty cell would be taller than a full one
    style.keep_with_next = leads


def _set_flag(row: Any, name: str) -> None:
    """Python-docx has no words for these properties of a row, nor for the borders of a cell."""
    from docx.oxml.parser import OxmlElement

    row._tr.get_or_add_trPr().append(OxmlElement(f"w:{name}"))


def _rule(cells: Sequence[Any], side: str, eighths: int = 4) -> None:
    """Draw a line of so many eighths of a point along the "top" or the "bottom" of these cells."""
    from docx.oxml.ns import qn
    from docx.oxml.parser import OxmlElement

    for cell in cells:
        properties = cell._tc.get_or_add_tcPr()
        borders = properties.find(qn("w:tcBorders"))
        if borders is None:
            borders = OxmlElement("w:tcBorders")
            properties.append(borders)
        for old in borders.findall(qn(f"w:{side}")):
            borders.remove(old)
        border = OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): str(eighths), qn("w:color"): "auto"})
        borders.insert(0 if side == "top" else len(borders), border)  # the format fixes their order
