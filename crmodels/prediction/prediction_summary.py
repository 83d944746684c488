"""The printed summary of a prediction, which stays short however many rows and times it has."""

from typing import TYPE_CHECKING

import numpy as np

from crmodels.numerics.arrays import Ints
from crmodels.report.captions import profile, row_names
from crmodels.report.grids import Facts, Grid
from crmodels.report.summary import Summary, degrees, number
from crmodels.report.wording import QUANTITY_NAMES

if TYPE_CHECKING:
    from crmodels.prediction.results import PredictionResults

MAX_ROWS = 10
MAX_TIMES = 10
FORMATS = {"df": degrees, "fmi": "{:.2f}".format}  # of the columns that a pooled prediction adds


def summarize(prediction: "PredictionResults", alpha: float, conf_type: str) -> Summary:
    """A block for each of the first rows, under its covariates."""
    n_rows, n_times = prediction.estimate.shape
    shown = prediction._first(MAX_ROWS)
    times = _shown_times(prediction)
    columns = shown._columns(alpha, conf_type)
    values = np.stack([column[:, times] for column in columns.values()], axis=-1)

    header = ["time", "estimate", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    notes = [f"From: {prediction.context.model}."] if prediction.context.model else []
    if prediction.correlations is not None:
        header += ["band lower", "band upper"]
        notes.append("A band covers a row's values at all the times together.")
    if "fmi" in columns:
        header += ["df", "fmi"]
        notes.append("Limits use t on df; fmi is the fraction of missing information.")
    if np.isnan(values).any():
        notes.append("A dash marks a row with a missing value, or a time after follow-up ends.")
    if n_rows > MAX_ROWS:
        notes.append(f"These are the first {MAX_ROWS} of {n_rows:,} rows. summary_frame(covariates=True) has all.")
    if n_times > MAX_TIMES:
        notes.append(f"These are {times.size} of {n_times:,} times. summary_frame() has all.")

    blocks = []
    for row, name in enumerate(row_names(shown.rows)):
        title = ": ".join(filter(None, [str(name), profile(shown.context.covariates, row)]))
        by_time = zip(prediction.times[times], values[row], strict=True)
        blocks.append((title, [[f"{time:g}", *map(_cell, columns, numbers)] for time, numbers in by_time]))

    event = "Any event" if prediction.which == "survival" else prediction.context.cause
    sizes = [("Rows", f"{n_rows:,}"), ("Times", f"{n_times:,}")]
    facts = Facts(sizes, [*[("Outcome", event)] * bool(event), ("Interval", conf_type)])
    title = f"Predicted {QUANTITY_NAMES[prediction.which].lower()}"
    return Summary(title, [facts, Grid.in_blocks(header, blocks)], notes)


def _cell(column: str, value: float) -> str:
    return number(value) if column not in FORMATS or np.isnan(value) else FORMATS[column](value)


def _shown_times(prediction: "PredictionResults") -> Ints:
    """The positions of all the times, as they were asked for; or of some that run from the first to the last."""
    times = prediction.times
    if times.size <= MAX_TIMES:
        return np.arange(times.size)
    return np.argsort(times)[np.linspace(0, times.size - 1, MAX_TIMES).round().astype(np.intp)]
