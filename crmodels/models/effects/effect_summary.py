"""The summary of a treatment's effect, which says in words what is estimated and what is assumed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.exceptions import counted, listing
from crmodels.formula.design import Design
from crmodels.formula.outline import level_name
from crmodels.formula.sample import Counts
from crmodels.models.base.causes import Formulas
from crmodels.models.effects.balance import BALANCED
from crmodels.models.effects.dropout import Dropout
from crmodels.report.grids import Facts, Grid
from crmodels.report.summary import Summary, number, pvalue
from crmodels.report.wording import count_facts

if TYPE_CHECKING:
    from crmodels.models.effects.results import TreatmentEffect

MAX_TIMES = 5
KINDS = ("difference", "ratio")
METHODS = {"aipw": "doubly robust", "ipw": "weighting", "gformula": "g-formula"}
RIGHT_MODELS = {
    "aipw": "either the model of the outcome is right, or those of the propensity and of censoring both are",
    "ipw": "the models of the propensity and of censoring are both right",
    "gformula": "the model of the outcome is right",
}


@dataclass(frozen=True)
class Analysis:
    """What was asked for.

    Attributes
    ----------
    treated : int or None
        The arm that the effect is on; None for everyone.
    models : dict
        In words, each model that was used.
    n_clusters : int or None
        If there are any.
    """

    method: str
    treated: int | None
    trim: float | None
    normalize: bool
    models: dict[str, str]
    counts: Counts
    failcodes: list[Label]
    n_clusters: int | None


def describe_models(formula: Formulas | None, arm_design: Design | None, dropout: Dropout | None) -> dict[str, str]:
    """In words, each model that is used."""

    def right_side(text: str) -> str:
        return " ".join(text.partition("~")[2].split())

    models: dict[str, str] = {}
    if isinstance(formula, Mapping):
        models |= {f"Cause {cause}": f"Cox model of {right_side(text)}" for cause, text in formula.items()}
    elif formula is not None:
        models["Outcome"] = f"for each cause, a Cox model of {right_side(formula)}"
    if dropout is not None:
        models["Propensity"] = "the scores that were given, taken as known"
        if arm_design is not None:
            models["Propensity"] = f"logistic model of {right_side(arm_design.formula)}"
        strata = " and ".join(variable.expression.name for variable in dropout.design.strata.variables)
        models["Censoring"] = f"a Kaplan-Meier curve for each value of {strata}" if strata else "one Kaplan-Meier curve"
        if dropout.design.has_linear_predictor:
            models["Censoring"] = f"Cox model of {right_side(dropout.design.formula)}"
    return models


def summarise(effect: "TreatmentEffect", alpha: float, reference: Label) -> Summary:
    """The counts, the arms, their risks and their contrasts, at up to five times."""
    analysis, times = effect.analysis, np.unique(effect.times)
    shown = times[np.unique(np.linspace(times.size - 1, 0, MAX_TIMES).round().astype(int))]
    columns = ["time", "estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    quantity = "Time lost" if effect.which == "time_lost" else "Risk"
    contrasts = [(kind.title(), _rows(effect.contrast(kind, alpha, reference=reference), shown)) for kind in KINDS]
    tables = [
        Facts(count_facts(analysis.counts, analysis.failcodes), _facts(effect)),
        _arms(effect),
        Grid([quantity, *columns], _rows(effect.summary_frame(alpha), shown)),
        Grid.in_blocks(["", *columns, "P>|z|"], contrasts),
    ]
    notes = _notes(effect)
    if times.size > shown.size:
        notes.append(f"{shown.size} of {times.size:,} times are shown. summary_frame() and contrast() have all.")
    return Summary(f"Effect of {effect.variable}", tables, notes + analysis.counts.notes)


def _facts(effect: "TreatmentEffect") -> list[tuple[str, str]]:
    analysis = effect.analysis
    whom = (
        "everyone" if analysis.treated is None else f"{effect.variable} = {level_name(effect.levels[analysis.treated])}"
    )
    facts = [("Method", METHODS[analysis.method]), ("Effect on", whom)]
    if analysis.n_clusters:
        facts.append(("Clusters", f"{analysis.n_clusters:,}"))
    if effect.weighting.names:
        balance = effect.balance()
        facts.append(("Largest SMD, before", f"{balance.smd.abs().max():.2f}"))
        if analysis.method != "gformula":
            facts.append(("Largest SMD, weighted", f"{balance.weighted_smd.abs().max():.2f}"))
    return facts


def _arms(effect: "TreatmentEffect") -> Grid:
    header = [effect.variable, "subjects", "events", "trimmed", "effective size", "largest weight"]
    rows = [
        [level_name(level), *(f"{count:,.0f}" for count in counts), f"{largest:,.1f}"]
        for level, (*counts, largest) in zip(effect.levels, effect.weighting.sizes, strict=True)
    ]
    is_weighted = effect.analysis.method != "gformula"
    wanted = [0, 1, 2, *[3] * (effect.analysis.trim is not None), *[4, 5] * is_weighted]
    return Grid([header[k] for k in wanted], [[row[k] for k in wanted] for row in rows])


def _rows(table: pd.DataFrame, times: np.ndarray) -> list[list[str]]:
    rows = []
    for row in table[table.time.isin(times)].drop_duplicates(["level", "time"]).to_dict("records"):
        label = level_name(row["level"]) + (f" vs {level_name(row['reference'])}" if "reference" in row else "")
        numbers = [number(row[name]) for name in ("estimate", "se", "lower", "upper")]
        rows.append([label, f"{row['time']:g}", *numbers, *([pvalue(row["pvalue"])] if "pvalue" in row else [])])
    return rows


def _notes(effect: "TreatmentEffect") -> list[str]:
    analysis, treatment = effect.analysis, effect.variable
    event = "the event" if len(analysis.counts.causes) == 1 else "cause " + " or ".join(map(str, analysis.failcodes))
    quantity = f"mean time lost to {event}" if effect.which == "time_lost" else f"risk of {event}"
    whom = (
        "everyone"
        if analysis.treated is None
        else f"all with {treatment} = {level_name(effect.levels[analysis.treated])}"
    )
    notes = [f"Each estimate is the {quantity} by that time, if {whom} had been in that arm."]
    if analysis.trim is not None:
        n_trimmed = counted(effect.weighting.sizes[:, 2].sum(), "subject")
        arm = "some arm" if analysis.treated is None else "some other arm"
        notes.append(f"That leaves out {n_trimmed} with a chance below {analysis.trim:g} of {arm}.")
    if sum(analysis.counts.n_events) > analysis.counts.events_of(analysis.failcodes):
        notes.append(
            f"The contrasts are total effects: they include what {treatment} does through the competing events, so an "
            "arm may have less of this event only because it has more of another."
        )
    notes.append(
        "They are causal if no confounder is left out and none is affected by the treatment, if every subject could "
        f"have had each arm, if censoring is independent given the covariates, and if {RIGHT_MODELS[analysis.method]}."
    )
    notes += [f"{role}: {model}." for role, model in analysis.models.items()]
    if analysis.method != "gformula":
        notes.append("SMD is a confounder's standardised mean difference. The largest weight is over its arm's mean.")
        balance = effect.balance()
        if unlike := list(dict.fromkeys(balance.variable[balance.weighted_smd.abs() > BALANCED])):
            notes.append(
                f"After weighting, the SMD is still above {BALANCED:g} for {listing(unlike, 5)}. Curves or "
                "interactions in propensity= may mend that."
            )
    if analysis.counts.weighted:
        notes.append("Sampling weights apply to the estimates, not to the counts.")
    return notes
