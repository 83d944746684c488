"""An evaluation's summary, in the order of a report: calibration, discrimination, and overall error."""

from typing import TYPE_CHECKING

import pandas as pd

from crmodels.exceptions import holding
from crmodels.report.grids import Facts, Grid
from crmodels.report.summary import Summary, number, pvalue
from crmodels.report.wording import count_facts

if TYPE_CHECKING:
    from crmodels.evaluation.results import Evaluation

CURVES = {"finegray": "a Fine-Gray model", "pseudo": "pseudo-values"}


def summarise(ev: "Evaluation", censoring: str, titles: dict[str, str]) -> Summary:
    """The summary. `titles` names the metrics of the contrasts. Why a measure is missing goes into the notes."""
    counts = ev.cohort.sample.counts
    facts = Facts(count_facts(counts, ev.cohort.failcodes or counts.causes[:1]), [("Censoring", censoring)])
    with holding() as cautions:
        calibration = {
            "O/E": ev.observed_expected,
            "Intercept": ev.calibration_intercept,
            "Slope": ev.calibration_slope,
        }
        distances = ev.calibration_error()
        errors = _errors(distances, ev.calibration_test)
    columns = ["time", "estimate", "std err", f"[{ev.alpha / 2:g}", f"{1 - ev.alpha / 2:g}]"]
    tables = [
        facts,
        _scores(["Calibration", "model", *columns], calibration),
        errors,
        _scores(["Discrimination", "model", *columns], {"AUC": ev.auc, "Concordance": ev.concordance}),
        _scores(["Overall error", "model", *columns], {"Brier score": ev.brier, "Scaled Brier": ev.scaled_brier}),
        _differences(["Differences", *columns, "P>|z|"], ev.contrasts, titles),
    ]
    methods = " or ".join(name for method, name in CURVES.items() if (distances.method == method).any())
    explanation = (
        "O/E is observed over expected, and P>chi2 tests an intercept of 0 with a slope of 1. ICI, E50, E90 and Emax "
        f"are distances from a smooth curve{methods and ' by ' + methods}."
    )
    notes = [*counts.notes, *dict.fromkeys(caution.message for caution in cautions), explanation]
    return Summary("Evaluation of predicted risks", tables, notes)


def _scores(header: list[str], tables: dict[str, pd.DataFrame]) -> Grid:
    rows = [
        [title, model, f"{time:g}", *map(number, values)]
        for title, table in tables.items()
        for model, time, *values in table.itertuples(index=False)
    ]
    return Grid(header, rows, n_labels=2)


def _errors(errors: pd.DataFrame, tests: pd.DataFrame) -> Grid:
    distances = errors[["ici", "e50", "e90", "emax"]].to_numpy()
    rows = [
        [model, f"{time:g}", *map(number, own), pvalue(p)]
        for model, time, own, p in zip(errors.model, errors.time, distances, tests.pvalue, strict=True)
    ]
    return Grid(["Calibration error", "time", "ICI", "E50", "E90", "Emax", "P>chi2"], rows)


def _differences(header: list[str], contrasts: pd.DataFrame, titles: dict[str, str]) -> Grid:
    blocks: dict[str, list[list[str]]] = {title: [] for title in titles.values()}
    for metric, model, reference, time, *values, p in contrasts.itertuples(index=False):
        blocks[titles[metric]].append([f"{model} - {reference}", f"{time:g}", *map(number, values), pvalue(p)])
    return Grid.in_blocks(header, [(title, rows) for title, rows in blocks.items() if rows])
