"""Labels are the user's text. These keep them text in a web page, in LaTeX and in a spreadsheet."""

import html
import re

DOLLAR = "<span>$</span>"  # notebooks take $...$ for mathematics
LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "×": r"$\times$"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"\n": " ", "\r": " "}  # an empty line would end a cell or a caption
)
FORMULA_START = re.compile(r"\s*[=+\-@]")
NUMBER_OR_DASH = re.compile(r"-|[-+](\d+(,\d{3})*\.?\d*|\.\d+)([eE][-+]?\d+)?%?", re.ASCII)
ACCOUNTANTS_MINUS = re.compile(r"\([\d.,]+([eE][-+]?\d+)?\)")  # a spreadsheet reads the standard error (0.12) as −0.12


def as_html_text(text: str) -> str:
    """Text that stays text in a web page."""
    return html.escape(text).replace("$", DOLLAR)


def as_latex_text(text: str) -> str:
    """Text that stays text in LaTeX."""
    return text.translate(LATEX)


def as_csv_field(text: str, is_label: bool = True, separator: str = ",") -> str:
    """A field that no spreadsheet runs as a formula. Unless it is a label, a signed number stays a number."""
    is_formula = FORMULA_START.match(text) and (is_label or not NUMBER_OR_DASH.fullmatch(text))
    if is_formula or ACCOUNTANTS_MINUS.fullmatch(text):
        text = "'" + text
    if any(mark in text for mark in (separator, *',;"\t\r\n')):  # some spreadsheets also split at ; and tabs
        text = '"' + text.replace('"', '""') + '"'
    return text
