"""Results on disk.

A pickled result is one call, ``crmodels._restore(state)``. The state holds only built-in values and numpy
arrays, so it depends on neither our class layout nor pandas' version. `RECORDS` is the format: to change a
name or a field there, raise `VERSION` and upgrade older states in `restore`.
"""

import copyreg
import importlib
import pickle
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crmodels.aliases import File
from crmodels.curves.cohort import Cohort
from crmodels.curves.results import CumIncResults
from crmodels.evaluation.results import Evaluation
from crmodels.exceptions import InputError, user_facing
from crmodels.followup.outcome import Outcome
from crmodels.formula.coding import Column, Part
from crmodels.formula.design import Design
from crmodels.formula.expression import Expression
from crmodels.formula.groups import Groups
from crmodels.formula.sample import Counts, Sample
from crmodels.formula.timefunction import TimeExpression, UserFunction
from crmodels.formula.variable import Table, Variable
from crmodels.models.additive.results import AdditiveResults
from crmodels.models.base.results import Estimates, JointResults, Results
from crmodels.models.cause_specific.model import CauseSpecific
from crmodels.models.cox.model import CoxPH
from crmodels.models.finegray.model import FineGray
from crmodels.models.multistate.results import MultiStateResults
from crmodels.models.parametric.model import Parametric
from crmodels.models.pseudo.model import PseudoRegression
from crmodels.prediction.results import PredictionResults
from crmodels.prediction.standardize import StandardizedResults
from crmodels.risksets.baseline import Baseline

VERSION = 4
RECORDS: dict[str, tuple[type, str]] = {
    "results": (Results, "model estimates"),
    "joint results": (JointResults, "model estimates"),
    "finegray": (FineGray, "sample counts failcodes array_names changing design censoring weighting ties"),
    "coxph": (CoxPH, "sample counts failcodes array_names changing design ties recurrent"),
    "cause-specific": (CauseSpecific, "sample counts failcodes array_names changing designs ties names columns"),
    "pseudo regression": (PseudoRegression, "sample counts failcodes design times which link"),
    "parametric": (Parametric, "sample counts failcodes array_names changing designs dists breaks joint end"),
    "additive": (
        AdditiveResults,
        "design counts failcodes times coefficients variances score score_cov singular end scale",
    ),
    "multistate": (MultiStateResults, "cohort states origin target"),
    "evaluation": (Evaluation, "models times alpha estimate cov cohort risks"),
    "prediction": (PredictionResults, "rows times which estimate se correlations"),
    "standardized": (StandardizedResults, "variable levels times which estimate cov"),
    "cuminc": (CumIncResults, "cohort variance cautions"),
    "cohort": (Cohort, "formula sample groups strata failcodes"),
    "estimates": (
        Estimates,
        "params cov inverse cov_type n_units clustered corrected llf llnull n_iter converged infinite baselines "
        "null_score null_cov by_hazard replicates excerpt",
    ),
    "baseline": (Baseline, "times stratum time_number log_hazard n_events horizons gaps thin scale efron"),
    "sample": (Sample, "table kept outcome weights freq_weights subjects clusters cengroups centimes counts"),
    "counts": (Counts, "nobs n_subjects causes n_events n_censored n_dropped weighted notes strata_as_clusters"),
    "outcome": (Outcome, "grid exit entry status causes scale"),
    "table": (Table, "columns index"),
    "design": (Design, "formula left variables times columns offsets strata categories"),
    "column": (Column, "name term parts"),
    "part": (Part, "factor coding time_column"),
    "groups": (Groups, "variables combinations"),
    "variable": (Variable, "expression levels width rowwise"),
    "expression": (Expression, "name code columns required outside learned"),
    "time expression": (TimeExpression, "variable"),
    "user function": (UserFunction, "name function width"),
}
TAGS = {cls: tag for tag, (cls, _) in RECORDS.items()}
PUBLIC = [Results, JointResults, FineGray, CoxPH, CauseSpecific, CumIncResults, PredictionResults, StandardizedResults]
PUBLIC += [PseudoRegression, Parametric, AdditiveResults, MultiStateResults, Evaluation]
PYTHON = "{}.{}".format(*sys.version_info)


@user_facing
def load(fname: File) -> Any:
    """Load a result that was saved with its `save` method, or with pickle.

    Like pickle, this runs code from the file. Load only files that you trust.

    Parameters
    ----------
    fname : path or binary file
        What to read.

    Returns
    -------
    The result.
    """
    content = Path(fname).read_bytes() if isinstance(fname, str | PathLike) else fname.read()
    try:
        return pickle.loads(content)
    except (pickle.UnpicklingError, EOFError):
        raise InputError(f"{fname} is not a saved result, or is cut short.") from None


def register(restorer: Callable[[dict[str, Any]], Any]) -> None:
    """Make pickle and copy store results, and models, as a call of `restorer` on their state."""
    for cls in PUBLIC:
        copyreg.pickle(cls, lambda result: (restorer, ({"version": VERSION, "result": _encode(result)},)))


def restore(state: dict[str, Any]) -> Any:
    """The result that `state` describes."""
    if state["version"] > VERSION:
        raise InputError("This result was saved by a newer crmodels. Upgrade the package to load it.")
    if state["version"] < 4:  # versions 2 and 3 only added records
        return _decode(_to_version_4(state["result"]))
    return _decode(state["result"])


def _to_version_4(state: Any) -> Any:
    """Add the fields that came with version 4, from what an older state holds."""
    if isinstance(state, list):
        return [_to_version_4(item) for item in state]
    if not isinstance(state, tuple) or state[0] not in RECORDS:
        return state
    tag, fields = state[0], {name: _to_version_4(value) for name, value in state[1].items()}
    if tag == "counts":
        notes = [note for note in fields["notes"] if not note.startswith("The strata are many and small")]
        fields |= {"notes": notes, "strata_as_clusters": notes != fields["notes"]}
    elif tag == "baseline":
        fields["thin"] = np.full(fields["gaps"].size, np.nan)
    elif tag == "finegray":
        fields["ties"] = "breslow"
    elif tag == "coxph":
        sample = _decode(fields["sample"])
        fields["recurrent"] = sample is not None and sample.is_recurrent(_decode(fields["failcodes"]))
    elif tag in ("results", "joint results"):
        model, baselines = fields["model"][1], fields["estimates"][1]["baselines"]
        for (_, baseline), (_, design) in zip(baselines, model.get("designs") or [model["design"]], strict=False):
            # With no covariates the baseline is Nelson and Aalen's under either rule.
            baseline["efron"] = model["ties"] == "efron" and bool(design["columns"] or design["offsets"])
    return tag, fields


@dataclass(frozen=True)
class _Unavailable:
    """A user's object that could not be loaded. Only what needs it fails."""

    python: str | None
    content: bytes
    reason: str
    module: str | None = None

    def __call__(self, *args: Any, **kwargs: Any) -> None:
        raise InputError(f"The formula uses a function of yours that could not be loaded: {self.reason}")


def _encode(value: Any) -> Any:
    """Lists stay lists; anything else that is not plain becomes a tuple that starts with a tag."""
    if type(value) in TAGS:
        tag = TAGS[type(value)]
        return tag, {name: _encode(getattr(value, name)) for name in RECORDS[tag][1].split()}
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    match value:
        case np.ndarray() | np.generic() if value.dtype != object:
            return value
        case list():
            return [_encode(item) for item in value]
        case tuple() if type(value) is tuple:
            return "tuple", _encode(list(value))
        case dict() if type(value) is dict:
            return "dict", _encode(list(value)), _encode(list(value.values()))
        case pd.RangeIndex():
            return "range index", value.start, value.stop, value.step, _encode(value.name)
        case pd.MultiIndex():
            return "multi-index", _encode([value.get_level_values(k) for k in range(value.nlevels)])
        case pd.Index():
            return "index", _encode_values(value), _encode(value.name)
        case pd.Series():
            return "series", _encode_values(value), _encode(value.index)
        case pd.CategoricalDtype():
            return "categories", _encode(value.categories), bool(value.ordered)
        case pd.Interval():
            return "interval", _encode(value.left), _encode(value.right), value.closed
        case pd.Timestamp():
            return "timestamp", value.to_datetime64(), value.tz and str(value.tz)
        case pd.Timedelta():
            return "timedelta", value.to_timedelta64()
        case pd.Period():
            return "period", str(value.start_time), value.freqstr
        case types.ModuleType():
            return "module", value.__name__
        case _Unavailable():
            return ("module", value.module) if value.module else ("object", value.python, value.content)
    return "object", *_dump(value)


def _encode_values(values: pd.Series | pd.Index) -> Any:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "categorical", np.asarray(values.array.codes), _encode(values.dtype)
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return values.to_numpy()
    codes, found = pd.factorize(values)
    return "coded", codes, _encode(found.tolist())


def _dump(value: Any) -> tuple[str | None, bytes]:
    """Pickle a user's object. If that takes in byte code, also give the Python that can run it."""
    try:
        content = pickle.dumps(value, protocol=4)
        if b"__main__" not in content:
            return None, content
    except Exception:  # a user's object may fail in any way
        pass
    try:
        import cloudpickle
    except ImportError:
        raise InputError(
            f"The formula uses {getattr(value, '__name__', value)!r}, which is not in an importable module. "
            "Saving it needs cloudpickle: pip install cloudpickle"
        ) from None
    try:
        return PYTHON, cloudpickle.dumps(value, protocol=4)
    except Exception as error:
        raise InputError(f"The formula uses {value!r}, which cannot be saved: {error}.") from None


def _undump(python: str | None, content: bytes) -> Any:
    if python not in (None, PYTHON):
        return _Unavailable(python, content, f"it was saved as byte code of Python {python}, and this is {PYTHON}.")
    try:
        return pickle.loads(content)
    except (ImportError, AttributeError) as error:
        return _Unavailable(python, content, f"{error}.")


def _module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        return _Unavailable(None, b"", f"{error}.", name)


DECODERS: dict[str, Callable[..., Any]] = {
    "tuple": tuple,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "range index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi-index": pd.MultiIndex.from_arrays,
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "series": pd.Series,
    "categories": pd.CategoricalDtype,
    "categorical": lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    "coded": lambda codes, found: pd.Series(found + [None] * int((codes < 0).any())).array[codes],
    "interval": pd.Interval,
    "timestamp": lambda value, tz: pd.Timestamp(value, tz="UTC").tz_convert(tz),
    "timedelta": pd.Timedelta,
    "period": pd.Period,
    "module": _module,
    "object": _undump,
}


def _decode(state: Any) -> Any:
    if isinstance(state, list):
        return [_decode(item) for item in state]
    if not isinstance(state, tuple):
        return state
    tag, *content = state
    if tag in DECODERS:
        return DECODERS[tag](*map(_decode, content))
    cls, fields = RECORDS[tag][0], {name: _decode(value) for name, value in content[0].items()}
    if issubclass(cls, Results):
        return fields["model"].results(fields["estimates"])
    return getattr(cls, "assemble", cls)(**fields)
