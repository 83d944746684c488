"""The words that summaries and plots share."""

import math

import pandas as pd

from crmodels.aliases import Label
from crmodels.formula.sample import Counts

QUANTITY_NAMES = {
    "cif": "Cumulative incidence",
    "survival": "Probability of no event",
    "cumhaz": "Cumulative hazard",
    "hazard": "Hazard",
    "one_minus_km": "Probability",
    "conditional": "Probability, given no competing event",
    "time_lost": "Mean time lost",
    "cloglog": "log(−log(1 − incidence))",
}


def cause_name(cause: Label) -> str:
    """A cause's label where it stands alone: "Cause 2", but "Relapse"."""
    is_code = isinstance(cause, bool) or str(cause).replace("+", "").lstrip("-").isdigit()
    return f"Cause {cause}" if is_code else str(cause)


def row_names(index: pd.Index) -> list[Label]:
    """Row labels where they stand alone: "Row 0", but "Treated"."""
    return [f"Row {label}" for label in index] if index.dtype.kind in "iu" else list(index)


def count_facts(counts: Counts, of_interest: list[Label], yname: str | None = None) -> list[tuple[str, str]]:
    """The lines of a summary that describe the data."""
    facts = [("Subjects", counts.n_subjects)]
    if counts.nobs != counts.n_subjects:
        facts.append(("Rows", counts.nobs))
    by_cause = list(zip(counts.causes, counts.n_events, strict=True))
    facts += [(f"Events, cause {cause}", n) for cause, n in by_cause if cause in of_interest]
    facts += [(f"Competing, cause {cause}", n) for cause, n in by_cause if cause not in of_interest]
    facts += [("Censored", counts.n_censored), ("Rows dropped (missing)", counts.n_dropped)]
    outcome = [] if yname is None else [("Dep. Variable", str(yname))]
    return outcome + [(label, f"{n:,}") for label, n in facts]


def counts_note(counts: Counts, events: str) -> str:
    """Who was analysed, with a phrase on their `events`."""
    note = f"{counts.n_subjects:,} subjects; {events}."
    if counts.n_dropped:
        note += f" {counts.n_dropped:,} {'row' if counts.n_dropped == 1 else 'rows'} with missing values left out."
    return note + " Counts are not weighted." * counts.weighted


def count_text(count: float) -> str:
    """A count for a table; nothing if it is NaN."""
    return "" if math.isnan(count) else f"{count:,.0f}"
