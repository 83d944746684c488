"""From the states of older formats to the current one. Versions 2 and 3 only added tags."""

from collections.abc import Callable
from typing import Any

import numpy as np

from crmodels.models.base.specification import joint_name
from crmodels.models.parametric.model import ParametricSettings
from crmodels.models.pseudo.model import PseudoSettings
from crmodels.prediction.context import Context
from crmodels.saving.encoding import decode, encode

Fields = dict[str, Any]
Record = tuple[str, Fields]


def upgrade(state: object, version: int) -> object:
    """A state of `version`, as the current format would have it."""
    if version < 4:
        state = _each_record(state, _to_version_4)
    if version < 5:
        state = _each_record(state, _to_version_5)
    if version < 6:
        state = _each_record(state, _to_version_6)
    if version < 7:
        state = _each_record(state, _to_version_7)
    return state


def _each_record(state: Any, change: Callable[[str, Fields], Record]) -> Any:
    """Change every record, the innermost first."""
    if isinstance(state, list):
        return [_each_record(item, change) for item in state]
    if not (isinstance(state, tuple) and isinstance(state[-1], dict)):
        return state
    tag, fields = state
    return change(tag, {name: _each_record(value, change) for name, value in fields.items()})


def _to_version_4(tag: str, fields: Fields) -> Record:
    """Add what was implicit: the rules for ties, recurrent events, and strata that are the clusters."""
    if tag == "counts":
        notes = [note for note in fields["notes"] if not note.startswith("The strata are many and small")]
        fields |= {"notes": notes, "strata_as_clusters": notes != fields["notes"]}
    elif tag == "baseline":
        fields["thin"] = np.full(fields["gaps"].size, np.nan)
    elif tag == "finegray":
        fields["ties"] = "breslow"
    elif tag == "coxph":
        sample = decode(fields["sample"])
        fields["recurrent"] = sample is not None and sample.is_recurrent(decode(fields["failcodes"]))
    elif tag in ("results", "joint results"):
        model, estimates = fields["model"][1], fields["estimates"][1]
        for (_, baseline), (_, design) in zip(estimates["baselines"], _designs(model), strict=False):
            # With no covariates the baseline is Nelson and Aalen's under either rule.
            baseline["efron"] = model["ties"] == "efron" and bool(design["columns"] or design["offsets"])
    return tag, fields


def _to_version_5(tag: str, fields: Fields) -> Record:
    """Gather a model's fields into its specification and settings, and a fit's into its covariance."""
    if tag in ("results", "joint results"):
        _add_convergence(fields["model"][1]["spec"][1], fields["estimates"][1])
        return "results", fields
    if tag == "estimates":
        return tag, _estimates(fields)
    if tag in SETTINGS:
        settings, names = SETTINGS[tag]
        return tag, {
            "spec": _specification(tag, fields),
            "settings": (settings, {name: fields[name] for name in names}),
        }
    return tag, fields


def _to_version_6(tag: str, fields: Fields) -> Record:
    """A prediction did not say what it was of."""
    if tag == "prediction":
        fields["context"] = encode(Context())
    return tag, fields


def _to_version_7(tag: str, fields: Fields) -> Record:
    """An evaluation had no model for censoring, and no bootstrap. No fit had selected terms, or was Firth's."""
    if tag == "specification":
        fields["selected"] = False
    elif tag == "evaluation":
        fields |= {"cenmodel": None, "correction": None}
    elif tag == "estimates":
        fields["firth"] = None
    elif tag == "subgroup":
        fields["profile"] = None
    return tag, fields


SETTINGS = {
    "finegray": ("finegray settings", ["ties", "censoring", "weighting"]),
    "coxph": ("hazard settings", ["ties"]),
    "cause-specific": ("hazard settings", ["ties"]),
    "pseudo regression": ("pseudo settings", ["times", "which", "link"]),
    "parametric": ("parametric settings", ["dists", "breaks", "end"]),
}


def _designs(model: Fields) -> list[Record]:
    return model.get("designs") or [model["design"]]


def _specification(tag: str, model: Fields) -> Record:
    designs = _designs(model)
    failcodes = [[cause] for cause in model["failcodes"]] if "designs" in model else [model["failcodes"]]
    names, columns = (model["names"], model["columns"]) if tag == "cause-specific" else _coefficients(tag, model)
    equations = [
        ("equation", {"failcodes": causes, "design": design, "columns": positions})
        for causes, design, positions in zip(failcodes, designs, columns, strict=True)
    ]
    return "specification", {
        "sample": model["sample"],
        "counts": model["counts"],
        "equations": equations,
        "names": names,
        "joint": model.get("joint", tag == "cause-specific"),
        "array_names": model.get("array_names"),
        "changing": model.get("changing", []),
        "recurrent": model.get("recurrent", False),
    }


def _coefficients(tag: str, model: Fields) -> tuple[list[str], list[np.ndarray]]:
    """The names of the coefficients, any intercepts first, and the positions of each design's."""
    intercepts: list[list[str]] = [[]]
    if tag == "pseudo regression":
        intercepts = [PseudoSettings(model["times"], model["which"], model["link"]).intercepts]
    elif tag == "parametric":
        intercepts = [family.names for family in ParametricSettings(model["dists"], model["breaks"], 0.0).families]
    effects = [[column["name"] for _, column in design["columns"]] for _, design in _designs(model)]

    causes = decode(model["failcodes"])
    names: list[str] = []
    columns = []
    for k, group in [*enumerate(intercepts), *enumerate(effects)]:
        columns.append(len(names) + np.arange(len(group)))
        names += [joint_name(name, [causes[k]], causes) if model.get("joint") else name for name in group]
    return names, columns[len(intercepts) :]


def _estimates(old: Fields) -> Fields:
    covariance = {name: old[name] for name in ("inverse", "n_units", "clustered", "corrected", "replicates")}
    null_score = {"score": old["null_score"], "cov": old["null_cov"]}
    fits = [{"concordance": np.nan, "concordance_se": np.nan} | fit for fit in decode(old["by_hazard"])]
    kept = ("params", "llf", "llnull", "n_iter", "converged", "infinite", "baselines", "excerpt")
    return {name: old[name] for name in kept} | {
        "covariance": ("covariance", covariance | {"matrix": old["cov"], "kind": old["cov_type"]}),
        "null_score": None if old["null_score"] is None else ("null score", null_score),
        "by_equation": [("equation fit", {name: encode(value) for name, value in fit.items()}) for fit in fits],
    }


def _add_convergence(spec: Fields, estimates: Fields) -> None:
    """A Cox model did not say which causes had converged. One runs away for some twenty steps, long after the rest."""
    runs_away = estimates["infinite"].any() and estimates["n_iter"] > 10
    variances = np.diag(estimates["covariance"][1]["matrix"])
    for (_, equation), (_, fit) in zip(spec["equations"], estimates["by_equation"], strict=False):
        spared = runs_away and np.isfinite(variances[equation["columns"]]).all()
        fit.setdefault("converged", bool(estimates["converged"] or spared))
