"""The words that summaries and plots share."""

import ast
import math
from collections.abc import Sequence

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


def is_only_event(causes: Sequence[Label]) -> bool:
    """Whether the outcome only says if there was an event, so that the label of its one cause tells nothing."""
    return len(causes) == 1 and str(causes[0]) in ("1", "True", "False")


def cause_name(cause: Label, causes: Sequence[Label] = ()) -> str:
    """A cause's label where it stands alone: "Cause 2", but "Relapse"; or "Event", if the `causes` have no other."""
    if is_only_event(causes) or (str(cause) == "True" and not causes):
        return "Event"
    is_code = isinstance(cause, bool) or str(cause).replace("+", "").lstrip("-").isdigit()
    return f"Cause {cause}" if is_code else str(cause)


def owners_name(owners: Sequence[Label], causes: Sequence[Label]) -> str:
    """The heading of coefficients that belong to one of the `causes`, or that several share."""
    if len(owners) == 1:
        return cause_name(owners[0], causes)
    if len(owners) == len(causes):
        return "Shared by all causes"
    *others, last = (cause_name(cause, causes) for cause in owners)
    return f"Shared by {', '.join(others)} and {last}"


def event_name(failcodes: Sequence[Label], causes: Sequence[Label], left: str) -> str:
    """The name of what is modelled. Where the formula's `left` side gives it as a comparison, that is its name."""
    comparison = _comparison(left) if is_only_event(causes) and str(causes[0]) == "True" else None
    return comparison or cause_name("+".join(map(str, failcodes)), causes)


def _comparison(left: str) -> str | None:
    """``status == 1``, of ``Surv(time, status == 1)``."""
    try:
        call = ast.parse(left.strip(), mode="eval").body
    except SyntaxError:  # typed as in R
        return None
    match call:
        case ast.Call(args=[_, *_, ast.Compare() as event], keywords=[]):
            return ast.unparse(event)
    return None


def state_label(state: Label) -> str:
    """A state in a table. The one that a true outcome leads to is the event."""
    return "Event" if str(state) == "True" else str(state)


def count_facts(counts: Counts, of_interest: list[Label], yname: str | None = None) -> list[tuple[str, str]]:
    """The lines of a summary that describe the data."""
    facts = [("Subjects", counts.n_subjects)]
    if counts.nobs != counts.n_subjects:
        facts.append(("Rows", counts.nobs))
    by_cause = list(zip(counts.causes, counts.n_events, strict=True))
    heading = "Events" if is_only_event(counts.causes) else "Events, cause {}"
    facts += [(heading.format(cause), n) for cause, n in by_cause if cause in of_interest]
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
