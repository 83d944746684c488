"""The summary of a penalised fit."""

from typing import TYPE_CHECKING

import numpy as np

from crmodels.exceptions import counted, listing
from crmodels.report.grids import Facts, Grid
from crmodels.report.summary import Summary, number
from crmodels.report.wording import count_facts

if TYPE_CHECKING:
    from crmodels.models.hazard.penalized.results import PenalizedResults

MAX_SHOWN = 50
RULES = {"min": "least deviance", "1se": "one standard error"}


def summarise(res: "PenalizedResults", title: str | None) -> Summary:
    """The counts, the penalty, and the coefficients that are not zero."""
    spec, description = res.model.spec, res._selected._describe()
    table = res.summary_frame()
    table = table[table.coef != 0]
    largest = np.sort(np.argsort(-table.standardized.abs().to_numpy(), kind="stable")[:MAX_SHOWN])
    rows = [
        [str(name), number(coef), number(ratio, 3), number(standardized), "yes" if penalized else "no"]
        for name, coef, ratio, standardized, penalized in table.iloc[largest].itertuples()
    ]
    tables = [
        Facts(count_facts(spec.counts, spec.failcodes), [*description.first_facts, *_penalty_facts(res)]),
        Grid(["", "coef", description.ratio, "coef x SD", "penalised"], rows),
    ]

    notes = [
        f"{description.ratio} is the {description.ratio_name.lower()}, exp(coef). The penalty shrinks the "
        "coefficients, so they have no standard errors or p-values."
    ]
    if len(table) > MAX_SHOWN:
        notes.append(f"Only the {MAX_SHOWN} largest, for a standard deviation, are shown. summary_frame() has all.")
    if constant := [name for name, unit in zip(spec.names, res._path.units, strict=True) if not unit]:
        notes.append(f"Constant, and so left at zero: {listing(constant, 5)}.")
    if spec.counts.weighted:
        notes.append("Sampling weights apply to the estimates, not to the counts.")
    notes += dict.fromkeys(note for design in res._selected.model.spec.designs for note in design.notes())
    return Summary(
        str(title or f"Penalised {description.title.replace('Cause', 'cause')}"), tables, notes + spec.counts.notes
    )


def _penalty_facts(res: "PenalizedResults") -> list[tuple[str, str]]:
    penalty = res._penalty
    facts = [("Penalty", penalty.name)]
    if 0 < penalty.L1_wt < 1:
        facts.append(("L1_wt", f"{penalty.L1_wt:g}"))
    facts.append(("alpha", f"{res.alpha:.4g}"))
    if isinstance(penalty.alpha, str):
        facts += [("Chosen by", RULES[penalty.alpha]), ("Cross-validation", counted(penalty.n_folds, "fold"))]
    return [*facts, ("Not zero", f"{len(res.selected):,} of {res.model.df_model:,}")]
