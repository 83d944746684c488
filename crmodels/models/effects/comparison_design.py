"""Reading the question: who is compared, in which arms, and on which confounders."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Label, PerRow
from crmodels.exceptions import InputError, counted, listing
from crmodels.formula.design import Design
from crmodels.formula.expression import Expression
from crmodels.formula.frame import offenders, plain
from crmodels.formula.labels import encode, find
from crmodels.formula.outline import level_name, plain_name
from crmodels.formula.sample import Sample
from crmodels.formula.source import Source
from crmodels.formula.syntax import Formula, read_formula
from crmodels.formula.text import as_code, tidy_name
from crmodels.numerics.arrays import Floats, Ints
from crmodels.prediction.populations import MAX_LEVELS

MAX_SHOWN_LEVELS = 100  # of a factor, in the table of balance


@dataclass(frozen=True)
class Arms:
    """The `levels` of the `treatment`, and each row's number among them. The effect is on the `treated`, if any."""

    treatment: str
    levels: list[Label]
    codes: Ints
    treated: int | None

    @classmethod
    def read(cls, sample: Sample, treatment: str, estimand: str, treated: Label) -> "Arms":
        """The arms that occur."""
        codes, levels = encode(sample.table.columns[treatment])
        if not 2 <= len(levels) <= MAX_LEVELS:
            raise InputError(
                f"{treatment} has {counted(len(levels), 'value')}, and a treatment needs 2 to {MAX_LEVELS} arms. "
                "For a dose, group it with pd.cut, or use standardize of a regression."
            )
        if estimand == "ate":
            if treated is not None:
                raise InputError("treated= says whom the effect is on, so it goes with estimand='att'.")
            return cls(treatment, levels, codes, None)
        position = find(treated, levels) if treated is not None else 1 if levels == [0, 1] else None
        if position is None:
            raise InputError(f"Pass treated= to say which arm the effect is on. The arms are {listing(levels)}.")
        return cls(treatment, levels, codes, position)

    def name(self, arm: int) -> str:
        """An arm in a sentence."""
        return f"{self.treatment} = {level_name(self.levels[arm])}"


def read_treatment(treatment: object, formulas: list[Formula], source: Source) -> str:
    """The name of the treatment's column, which the outcome's formulas must use."""
    if not isinstance(treatment, str):
        raise InputError(f"treatment must be the name of a column, not {type(treatment).__name__}.")
    source.column(treatment)  # which refuses a name that is no column
    name = treatment if treatment in source.names else tidy_name(treatment)
    used = [column for formula in formulas for each in formula.predictors for column in each.columns]
    if name not in used:
        raise InputError(f"The formula must have the treatment among its terms. Add + {as_code(name)}.")
    return str(name)


def other_terms(formulas: list[Formula], treatment: str) -> list[str]:
    """The terms of the outcome's formulas without the treatment, as a logistic model takes them."""

    def typed(expression: Expression) -> list[str]:
        if treatment not in expression.columns:
            return [expression.typed]
        return [as_code(name) for name in expression.columns if name != treatment]

    terms = []
    for formula in formulas:
        for term in formula.terms:
            terms.append(":".join(dict.fromkeys(code for name in term for code in typed(formula.factors[name]))))
        terms += [f"C({code})" for expression in formula.strata for code in typed(expression)]
        terms += [f"I({code})" for expression in formula.offsets for code in typed(expression)]
    return list(dict.fromkeys(filter(None, terms)))


def read_propensity(
    propensity: PerRow | pd.DataFrame | None, formulas: list[Formula], treatment: str, source: Source
) -> tuple[Formula, dict[Label, PerRow]]:
    """The formula of the confounders, and any scores that were given: by arm, or under None for the later of two."""
    right = " + ".join(other_terms(formulas, treatment)) or "1"
    given: dict[Label, PerRow] = {}
    if isinstance(propensity, pd.DataFrame):
        given = dict(propensity.items())
    elif isinstance(propensity, str) and not _holds_probabilities(propensity, formulas, source):
        right = propensity.strip().removeprefix("~")
    elif propensity is not None:
        given = {None: propensity}
    for arm, scores in given.items():  # those of an earlier result lack the rows that it dropped
        if isinstance(scores, pd.Series) and scores.index.is_unique and scores.index.isin(source.index).all():
            given[arm] = scores if scores.index.equals(source.index) else scores.reindex(source.index)
    if "~" in right:
        raise InputError("propensity is the right side of a formula alone, such as 'age + C(stage)'.")
    formula = read_formula(f"{formulas[0].left} ~ {right}", source)
    if formula.times or formula.strata or formula.clusters or formula.offsets:
        raise InputError("propensity takes no tt(), strata(), cluster() or offset(). For a factor write C(x).")
    if any(treatment in expression.columns for expression in formula.predictors):
        raise InputError(f"propensity predicts {treatment} from the confounders, so it must not have {treatment}.")
    return formula, given


def _holds_probabilities(name: str, formulas: list[Formula], source: Source) -> bool:
    """Whether this names a column of fractions that is no covariate of the outcome."""
    if name not in source.names or any(name in each.columns for formula in formulas for each in formula.predictors):
        return False
    values = plain(source.column(name)).dropna()
    return bool(values.dtype.kind == "f" and values.between(0, 1).all() and not values.isin([0, 1]).all())


def given_scores(given: dict[Label, PerRow], source: Source, sample: Sample, arms: Arms) -> Floats:
    """The user's propensity scores, as rows by arms."""
    columns = [plain(source.per_row(values, "propensity")[sample.kept]) for values in given.values()]
    if any(column.dtype.kind not in "if" for column in columns):
        raise InputError("The propensity scores must be numbers.")
    scores = np.column_stack(columns).astype(float)
    if None in given and len(arms.levels) == 2:
        scores = np.column_stack([1 - scores, scores])
    else:
        positions = [find(level, list(given)) for level in arms.levels]
        if None in positions or len(given) != len(positions):
            raise InputError(f"propensity needs a table with a column of scores for each of {listing(arms.levels)}.")
        scores = scores[:, np.array(positions)]
    bad = (scores < 0).any(axis=1) | (np.abs(scores.sum(axis=1) - 1) > 1e-4)
    bad |= scores[np.arange(len(scores)), arms.codes] == 0
    if bad.any():
        raise InputError(
            "The propensity scores must be probabilities that sum to 1, and above 0 for a row's own arm. They are not "
            f"in {offenders(bad, sample.table.index)}."
        )
    return scores


def confounders(designs: list[Design], sample: Sample, treatment: str) -> dict[str, Floats]:
    """What a table of balance shows: each number as it is in the data, and each level of a factor as 0 or 1."""
    shown: dict[str, Floats] = {}
    for variable in (each for design in designs for each in design.predictors):
        expression = variable.expression
        if variable.levels is not None and treatment not in expression.columns:
            codes, name = variable.values(sample.table), plain_name(expression)
            first = int(len(variable.levels) == 2)
            for code, level in list(enumerate(variable.levels))[first:MAX_SHOWN_LEVELS]:
                shown[f"{name}: {level_name(level)}"] = 1.0 * (codes == code)
        elif variable.levels is None and variable.width == 1 and treatment not in expression.columns:
            shown[plain_name(expression)] = variable.values(sample.table)[:, 0]
        else:  # a spline's own columns mean nothing to a reader
            for name in expression.columns:
                values = sample.table.columns[name]
                if name != treatment and values.dtype.kind in "bif" and not values.hasnans:
                    shown[name] = values.to_numpy(float)
    return shown
