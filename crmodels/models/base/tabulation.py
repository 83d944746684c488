"""The table of a regression: its blocks by cause, its unadjusted fits, and its notes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from crmodels.aliases import Label
from crmodels.formula.outline import Outline
from crmodels.models.base.effect_rows import Tally, effect_rows
from crmodels.models.base.specification import Specification
from crmodels.report.arguments import check_rename, confidence_level, read_digits
from crmodels.report.comparison_rows import Terms, row_labels
from crmodels.report.regression_table import Block, RegressionTable, Scale
from crmodels.report.variable_rows import chosen_rows
from crmodels.report.wording import counts_note

if TYPE_CHECKING:
    from crmodels.models.base.results import RegressionResults

COVARIANCES = {
    "robust": "Standard errors are robust (sandwich).",
    "cluster": "Standard errors allow for {n:,} clusters.",
    "bootstrap": "Standard errors are from the bootstrap.",
}


@dataclass(frozen=True)
class TableOptions:
    """What the user asks of a table; see `RegressionResults.table`."""

    univariable: bool
    rename: Mapping[Label, str]
    alpha: float
    ratios: bool
    terms: Terms | None
    digits: int | None
    title: str

    def chosen(self, outlines: list[Outline]) -> list[str]:
        """The coefficients to show, in order."""
        term_of: dict[str, str] = {}
        for outline in outlines:
            for entry in outline.entries:
                term_of |= {outline.design.names[column]: entry.term for column in entry.columns}
        return list(row_labels(term_of, self.terms, {}))


def tabulate(res: "RegressionResults", options: TableOptions) -> RegressionTable:
    """The table of a fit, with a block for each cause that it models."""
    parts = res._by_cause()
    reports = [part._report() for part in parts]
    description = reports[0].description
    is_ratio = bool(options.ratios and description.ratio)
    outlines = [_outline(part.model.spec, options.rename) for part in parts]
    causes = [_cause_keys(report.cause, report.spec.failcodes) for report in reports]
    check_rename(options.rename, set().union(*causes, *(outline.known for outline in outlines)))
    chosen = options.chosen(outlines)

    blocks = []
    for part, outline, keys in zip(parts, outlines, causes, strict=True):
        spec = part.model.spec
        tally = Tally(spec.counts, spec.failcodes, spec.sample)
        fits = [dict.fromkeys(outline.design.terms, part._report().effects())]
        if options.univariable:
            fits.append(part._unadjusted())
        rows = [chosen_rows(effect_rows(outline, own, tally, options.alpha, is_ratio), chosen) for own in fits]
        cause = next((options.rename[key] for key in keys if key in options.rename), keys[0])
        blocks.append(Block(str(cause), *rows))

    short = description.ratio if is_ratio else f"log {description.ratio}" if description.ratio else "Difference"
    scale = Scale(short, description.ratio_name * is_ratio, confidence_level(options.alpha))
    notes = [_counts_note(res.model.spec, [block.cause for block in blocks])]
    notes += _reading_notes(res, outlines, blocks, options)
    notes += [*description.caveats, *res._report().warnings()]
    digits = read_digits(options.digits, default=2 if is_ratio else 3)
    return RegressionTable(blocks, scale, notes, digits, options.title)


def _cause_keys(name: str, failcodes: list[Label]) -> list[Label]:
    """What a cause may be called in `rename`: its `name` in headings, or its label in the data."""
    return [name, *failcodes] if len(failcodes) == 1 else [name]


def _outline(spec: Specification, rename: Mapping[Label, str]) -> Outline:
    return Outline(spec.designs[0], spec.sample.table if spec.sample else None, rename)


def _counts_note(spec: Specification, causes: list[str]) -> str:
    if len(causes) > 1:
        numbers = [spec.counts.events_of(equation.failcodes) for equation in spec.equations]
        events = ", ".join(f"{number:,} ({cause})" for number, cause in zip(numbers, causes, strict=True))
        return counts_note(spec.counts, f"events: {events}")
    competing = f" and {spec.n_competing:,} competing events" if spec.n_competing else ""
    return counts_note(spec.counts, f"{spec.n_events:,} events{competing}")


def _reading_notes(
    res: "RegressionResults", outlines: list[Outline], blocks: list[Block], options: TableOptions
) -> list[str]:
    """What a reader must know to read the numbers rightly."""
    designs = [outline.design for outline in outlines]
    covariance = res.estimates.covariance
    tested = "what is in its row" if any(map(_splits_a_term, blocks, outlines)) else "the whole term"
    sentences = [f"Each P value is from {res._inference.test_name} of {tested}."]
    sentences.append(COVARIANCES.get(covariance.kind, "").format(n=covariance.n_units))
    if strata := dict.fromkeys(name for outline in outlines for name in outline.strata_labels):
        sentences.append(f"Stratified by {' and '.join(strata)}.")
    if options.univariable:
        sentences.append("Unadjusted estimates are from a model of each variable alone, in the same subjects.")
    if any(len(column.parts) > 1 for design in designs for column in design.columns):
        sentences.append(
            "The effect of a variable that is in an interaction is that where the other is at its reference, or 0."
        )
    sentences += dict.fromkeys(sentence for outline in outlines for sentence in _term_cautions(outline))
    if any(design.times for design in designs):
        sentences.append("The effect of a variable that interacts with time is that where the function of time is 0.")
    if any(outline.has_splines for outline in outlines):
        sentences.append("A smooth effect is shown at the quartiles of its variable.")
    sentences += dict.fromkeys(note for design in designs for note in design.knot_notes())
    if (
        res.model.spec.joint
        and sum(len(design.columns) for design in designs) + res.model.spec.n_intercepts > res.df_model
    ):
        sentences.append(
            "Some coefficients are shared between causes." + " Unadjusted ones are not." * options.univariable
        )
    return [" ".join(filter(None, sentences))]


def _splits_a_term(block: Block, outline: Outline) -> bool:
    """Whether some line has the p-value of only a part of its term."""
    terms = outline.design.terms
    return any(row.level is None and len(row.coefficients) < len(terms[row.term]) for row in block.rows)


def _term_cautions(outline: Outline) -> Iterator[str]:
    """Where a row would be misread, given the other terms."""
    design = outline.design
    main_effects = []
    for entry in outline.entries:
        parts = design.columns[entry.columns[-1]].parts
        if len(parts) > 1:
            if any((coding < 0).any() for coding in outline.codings(entry).values()):
                yield "If the other has a coding such as Sum, it is the mean over that one's levels."
            if any(design.variables[part.factor].width > 1 for part in parts):
                yield "If the other is a spline, it is that where the spline's columns are all 0."
        elif parts[0].factor not in design.times and len(columns := design.columns_read(entry.term)) == 1:
            main_effects += columns
    if len(set(main_effects)) < len(main_effects):
        yield "Where a variable is in several terms, each row shows only that term's part of its effect."
