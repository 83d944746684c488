"""What figures call groups, coefficients and rows: plain words, with no syntax of formulas."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.formula.design import Design
from crmodels.formula.expression import Expression
from crmodels.formula.groups import Groups
from crmodels.formula.outline import Entry, Outline, level_name, plain_name

MAX_COVARIATES = 6  # that a legend or a title has room for


def group_title(groups: Groups) -> str:
    """The variable, if there is just one: with several, each group's name has them."""
    return _variable_name(groups.variables[0].expression) if len(groups.variables) == 1 else ""


def group_names(groups: Groups) -> list[str]:
    """For a legend: "F", or with several variables "sex=F, arm=A"."""
    names = [_variable_name(variable.expression) for variable in groups.variables]
    sign = "=" if all(name.isidentifier() for name in names) else ": "
    labels = []
    for combination in groups.combinations:
        coded = zip(groups.variables, combination, strict=True)
        levels = [level_name((variable.levels or [])[code]) for variable, code in coded]
        named = [name + sign + level for name, level in zip(names, levels, strict=True)]
        labels.append(levels[0] if len(levels) == 1 else ", ".join(named) or "all")
    return labels


def panel_titles(groups: Groups) -> list[str]:
    """The same where no legend names the variable: "Placebo", but "arm: 0". With no groups there are none."""
    if not groups.variables:
        return []
    names = group_names(groups)
    if all(isinstance(label, str) and not label.isdigit() for label in groups.labels):
        return names
    return [f"{group_title(groups)}: {name}" for name in names]


def _variable_name(expression: Expression) -> str:
    is_binned = re.search(r"\bq?cut\(", expression.name) and len(expression.columns) == 1
    return expression.columns[0] if is_binned else plain_name(expression)


def coefficient_names(design: Design) -> dict[str, str]:
    """For each term and coefficient, as "sex: M vs F" for ``C(sex)[T.M]``."""
    names = {}
    for entry in Outline(design, None, {}).entries:
        names[entry.term] = entry.label
        for position, column in enumerate(entry.columns):
            names[design.names[column]] = _coefficient_name(entry, position)
    return names


def effect_name(design: Design, effect: str) -> str:
    """The same for an effect over time, whose variable may be in the formula only within ``tt()``."""
    if name := coefficient_names(design).get(effect):
        return name
    for variable in design.variables.values():
        if found := re.fullmatch(re.escape(variable.expression.name) + r"(?:\[(?:T\.)?(.*)\])?", effect):
            return ": ".join(filter(None, [plain_name(variable.expression), found[1]]))
    return effect


def _coefficient_name(entry: Entry, position: int) -> str:
    """By the level whose estimate is this coefficient alone; a spline's, for one, has no such level."""
    alone = np.arange(len(entry.columns)) == position
    against = "".join(f" vs {level.label}" for level in entry.levels if level.is_reference)
    for level in entry.levels:
        if np.array_equal(level.contrast, alone):
            return entry.label if level.label is None else f"{entry.label}: {level.label}{against}"
    return f"{entry.label}, coefficient {position + 1}"


def row_names(index: pd.Index) -> list[Label]:
    """Row labels where they stand alone: "Row 0", but "Treated"."""
    return [f"Row {label}" for label in index] if index.dtype.kind in "iu" else list(index)


def profile(covariates: Mapping[str, pd.Series], row: int) -> str:
    """A row's values, as in "age = 60, sex = F"."""
    return ", ".join(f"{name} = {_value_text(values.iloc[row])}" for name, values in covariates.items())


def row_captions(index: pd.Index, covariates: Mapping[str, pd.Series]) -> list[Label]:
    """Numbered rows go by the covariates in which they differ, if a few tell them apart. Others keep their labels."""
    differing = {name: values for name, values in covariates.items() if values.nunique(dropna=False) > 1}
    if index.dtype.kind in "iu" and 0 < len(differing) <= MAX_COVARIATES:
        captions = [profile(differing, row) for row in range(len(index))]
        if len(set(captions)) == len(captions):
            return list(captions)
    return row_names(index)


def common_profile(covariates: Mapping[str, pd.Series]) -> str:
    """The values that all the rows share, if they are few."""
    common = {name: values for name, values in covariates.items() if values.nunique(dropna=False) == 1}
    return profile(common, 0) if len(common) <= MAX_COVARIATES else ""


def _value_text(value: Label) -> str:
    if pd.isna(value):
        return "missing"
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    return f"{value:.6g}" if isinstance(value, float) and not value.is_integer() else level_name(value)
