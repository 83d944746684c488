"""The fits of a subgroup analysis: one within each level, and one with the interaction."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.exceptions import InputError, holding, listing, warn
from crmodels.formula.design import Design
from crmodels.formula.groups import Groups
from crmodels.formula.labels import find
from crmodels.formula.outline import Entry, Outline, level_name, plain_name
from crmodels.formula.rows import choose_rows
from crmodels.formula.sample import changes_within
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.syntax import read_formula
from crmodels.formula.text import as_code
from crmodels.models.base.effect_rows import Effects
from crmodels.models.base.results import RegressionResults
from crmodels.models.pooled.results import PooledResults
from crmodels.models.subgroups.results import PROFILE_ALPHAS, Split, Subgroup
from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.progress import track

MAX_LEVELS = 50


@dataclass(frozen=True)
class Fitter:
    """The user's `model` function, with the data and the `options` that every fit shares."""

    model: Callable[..., Any]
    source: Source
    failcode: Label
    options: Mapping[str, Any]

    def __call__(self, formula: str, **changes: Any) -> RegressionResults:
        """The result for the cause of interest. A model of every cause is asked for that one afterwards."""
        options = {**self.options, **changes}
        if self.source.eval_env is not None:
            options["eval_env"] = self.source.eval_env
        failcode = options.pop("failcode", self.failcode)
        if "failcode" in inspect.signature(self.model).parameters:
            options["failcode"] = failcode
        res = self.model(formula, self.source.frame, **options)
        if isinstance(res, PooledResults):
            raise InputError("subgroups takes no pooled fits. Pool a model with the interaction, and use wald_test.")
        if not isinstance(res, RegressionResults):
            raise InputError("model must be crm.finegray, coxph, cause_specific, parametric or pseudo_regression.")
        return res._by_cause()[res.model.spec.one_wanted(failcode)] if res.model.spec.joint else res


class SubgroupFits:
    """Fits `formula` to everyone, and then to parts of those rows.

    Attributes
    ----------
    overall : RegressionResults
        The fit to everyone.
    entry : Entry
        The term of the effect.
    notes : list of str
        What could not be done, and why.
    """

    def __init__(self, fit: Fitter, formula: str, effect: str) -> None:
        self.fit = fit
        self.formula = formula
        self.overall = fit(formula)
        self.sample = self.overall.model.spec.rows
        self.design = self.overall.model.spec.designs[0]
        self.entry = _find_effect(self.design, effect)
        self.notes: list[str] = []

    @property
    def comparisons(self) -> list[str]:
        """What each estimate compares."""
        return list(_contrasts(self.entry))

    def everyone(self) -> Subgroup:
        """The overall effect."""
        return self._subgroup(None, np.ones(len(self.sample.table), dtype=bool), self.overall)

    def split(self, by: str) -> Split:
        """The effect within each level of `by`, and the test of interaction."""
        name, levels, codes = self._levels(by)
        subgroups = [self._within(name, level, codes == code) for code, level in enumerate(track(levels, "subgroup"))]
        estimable = [code for code, subgroup in enumerate(subgroups) if np.isfinite(subgroup.se).all()]
        if 2 <= len(estimable) < len(levels):
            self.notes.append(f"The test for {name} leaves out the subgroups that have no estimate.")
        elif len(estimable) < 2:
            self.notes.append(f"There is no test for {name}, since fewer than two subgroups have every estimate.")
        if self.sample.subjects is not None and changes_within(self.sample.subjects, codes).any():
            self.notes.append(f"{name} changes within subjects, who count in each subgroup for their time in it.")
        pvalue = self._interaction(by, name, codes, np.isin(codes, estimable)) if len(estimable) >= 2 else np.nan
        return Split(name, subgroups, pvalue)

    def _levels(self, by: str) -> tuple[str, list[Label], Ints]:
        """The name and the levels of `by`, and the level of each row of the sample: −1 if it is missing."""
        source, kept = self.fit.source, self.sample.kept
        formula = read_formula(f"{self.design.left} ~ {self._typed(by)}", source)
        if len(formula.factors) != 1 or len(formula.terms) != 1 or formula.times:
            raise InputError(f"Each of by= must be one column, or an expression such as 'age > 65', not {by!r}.")
        rows = choose_rows([formula], source, RowOptions(cencode=None, subset=kept))
        [expression] = formula.factors.values()
        if set(expression.columns) & set(self.design.columns_read(self.entry.term)):
            raise InputError(f"{by} is made from the effect itself, which cannot vary within its levels.")
        groups = Groups.learn([expression], rows.table, discrete=True)
        if len(groups) > MAX_LEVELS:
            raise InputError(f"{by} has {len(groups):,} levels, above the limit of {MAX_LEVELS}. Pool some.")
        codes = np.full(kept.size, -1)
        codes[rows.kept] = groups.codes(rows.table)
        if rows.n_dropped:
            self.notes.append(f"{plain_name(expression)} is missing in {rows.n_dropped:,} of the rows.")
        return plain_name(expression), groups.labels, codes[kept]

    def _typed(self, by: str) -> str:
        """`by` as one factor of a formula."""
        if by in self.fit.source.names:
            return as_code(by)
        return by if by.isidentifier() or by.startswith(("C(", "factor(")) else f"I({by})"

    def _code(self, factor: str) -> str:
        """A factor of the model as it was typed."""
        return as_code(factor) if factor == self.design.variables[factor].expression.column else factor

    def _within(self, name: str, level: Label, rows: Bools) -> Subgroup:
        is_event = self.sample.outcome.failed(self.overall.model.failcodes)
        if not is_event[rows].any():
            return self._subgroup(level, rows, None, "No events")
        constant = self._fixed_by(np.zeros(rows.sum(), dtype=np.intp), rows)
        if self.entry.term in constant:
            return self._subgroup(level, rows, None, "No comparison")
        res = self._try(f"Where {name} is {level_name(level)}", self._without(constant), rows)
        if res is not None:
            effect = self.entry.term
            self._check_meaning(res, effect, self.design.variables[effect].values(self.sample.table))
        return self._subgroup(level, rows, res, "" if res else "Not estimable")

    def _interaction(self, by: str, name: str, codes: Ints, rows: Bools) -> float:
        """The test of a term, in the model of these rows that gains the factor and its product with the effect."""
        factor = f"C({self._typed(by)})"
        effect = self._code(self.entry.term)
        strata = self.design.strata.codes(self.sample.table)[rows]
        in_strata = not changes_within(strata, codes[rows]).any()
        is_main_effect = self._fixed_by(codes[rows], rows) & set(self.design.terms)
        formula = self.formula + "".join(f" - {self._code(term)}" for term in is_main_effect)
        formula += f" + {effect}:{factor} + " + (f"strata({factor})" if in_strata else factor)
        res = self._try(f"In the test of interaction with {name}", formula, rows)
        if res is None:
            return np.nan
        effects = res._report().effects()
        term = next(term for term in effects.design.terms if term.startswith(f"{self.entry.term}:C("))
        columns = effects.design.terms[term]
        self._check_meaning(res, effects.design.columns[columns[-1]].parts[-1].factor, codes)
        return effects.pvalue(columns)

    def _check_meaning(self, res: RegressionResults, factor: str, in_everyone: np.ndarray) -> None:
        """Refuse a factor such as ``scale(x)``, which a fit to some of the rows has worked out anew from those."""
        sample, variable = res.model.spec.rows, res.model.spec.designs[0].variables[factor]
        own, expected = variable.values(sample.table), in_everyone[sample.kept[self.sample.kept]]
        if variable.levels:
            is_same = np.array_equal(pd.factorize(own)[0], pd.factorize(expected)[0])
        else:  # a shift changes no effect
            is_same = bool(np.ptp(own - expected) <= 1e-8 * np.ptp(expected))
        if not is_same:
            raise InputError(
                f"{plain_name(variable.expression)} depends on the rows that it is computed from, so it would mean "
                "something else in a part of them. Make it a column of the data, and use that."
            )

    def _fixed_by(self, groups: Ints, rows: Bools) -> set[str]:
        """The factors that have one value in each of the `groups` of these rows."""
        variables = self.design.variables.items()
        values = {name: variable.values(self.sample.table)[rows] for name, variable in variables}
        return {name for name, own in values.items() if not changes_within(groups, own).any()}

    def _without(self, constant: set[str]) -> str:
        """The formula for rows in which these factors are constant. Of an interaction, the other factors stay."""
        formula = self.formula
        for positions in self.design.terms.values():
            factors = [part.factor for part in self.design.columns[positions[-1]].parts]
            if constant.intersection(factors):
                formula += f" - {':'.join(map(self._code, factors))}"
                if others := [factor for factor in factors if factor not in constant]:
                    formula += f" + {':'.join(map(self._code, others))}"
        return formula

    def _try(self, where: str, formula: str, rows: Bools) -> RegressionResults | None:
        """Fit some of the sample's rows. Warnings say `where` they arose, and an error becomes a note."""
        outcome = self.sample.outcome
        present = [cause for cause in self.overall.model.failcodes if outcome.failed([cause])[rows].any()]
        res = None
        with holding() as held:
            try:
                res = self.fit(formula, subset=self._subset(rows), failcode=present, **self._censoring(rows))
            except InputError as error:
                self.notes.append(f"{where}, there is no fit. {error}")
        for message, category in held:
            warn(f"{where}: {message}", category)
            self.notes.append(f"WARNING: {where}: {message}")
        return res

    def _censoring(self, rows: Bools) -> dict[str, Any]:
        """The `cencode` for these rows, if they may lack some of the labels that mean censoring."""
        if self.sample.outcome.status[rows].all():
            return {"cencode": None}
        cencode = self.fit.options.get("cencode", 0)
        if not pd.api.types.is_list_like(cencode):
            return {}
        source = self.fit.source
        formula = read_formula(f"{self.design.left} ~ 1", source)
        chosen = choose_rows([formula], source, RowOptions(cencode=None, subset=self._subset(rows)))
        outcome, _ = chosen.outcome(cencode=None)
        return {"cencode": [label for label in cencode if find(label, outcome.causes) is not None]}

    def _subset(self, rows: Bools) -> Bools:
        """Some of the sample's rows, among all of the data's."""
        subset = self.sample.kept.copy()
        subset[subset] = rows
        return subset

    def _subgroup(self, level: Label, rows: Bools, res: RegressionResults | None, problem: str = "") -> Subgroup:
        is_event = self.sample.outcome.failed(self.overall.model.failcodes)
        _, (nobs, n_events) = self.sample.tally(rows.astype(np.intp), 2, is_event)  # outside the subgroup, and in it
        coef, se = np.full((2, len(self.comparisons)), np.nan)
        is_firth = self.overall.estimates.firth is not None
        profile = np.full((len(PROFILE_ALPHAS), 3, coef.size), np.nan) if is_firth else None
        if res is not None:
            effects = res._report().effects()
            entry = _find_effect(effects.design, self.entry.term)
            own = _contrasts(entry)  # a subgroup may lack some levels
            for k, comparison in enumerate(self.comparisons):
                if comparison in own and (res.converged or effects.infinite.any()):
                    shown = effects.estimate(entry.columns, own[comparison], 0.05, is_ratio=False)
                    coef[k], se[k] = shown.estimate, shown.se
                    if profile is not None:
                        profile[:, :, k] = _at_each_level(effects, entry.columns, own[comparison])
        return Subgroup(level, round(nobs), round(n_events), coef, se, problem, profile)


def _at_each_level(effects: Effects, columns: list[int], contrast: Floats) -> Floats:
    """The limits and the p-value at each of `PROFILE_ALPHAS`. The result keeps no rows to work out others from."""
    estimates = [effects.estimate(columns, contrast, alpha, is_ratio=False) for alpha in PROFILE_ALPHAS]
    return np.array([(shown.lower, shown.upper, shown.pvalue) for shown in estimates])


def _find_effect(design: Design, effect: str) -> Entry:
    """The term that `effect` names, which must be all that the model has of its variable."""
    entries = Outline(design, None, {}).entries
    named = [entry for entry in entries if effect in (entry.term, entry.label)]
    if not named:
        raise InputError(f"effect={effect!r} is not a term of the formula. Its terms are {listing(design.terms)}.")
    entry = named[0]
    columns = set(design.columns_read(entry.term))
    others = [term for term in design.terms if term != entry.term and columns & set(design.columns_read(term))]
    is_simple = entry.factor is not None or (len(entry.columns) == 1 and entry.term in design.variables)
    if others or not is_simple or entry.term in design.times:
        raise InputError(
            f"The effect of {effect} must be one number, or one for each level, but the formula has "
            f"{listing(others or [entry.term])}. Enter it as a plain term alone."
        )
    return entry


def _contrasts(entry: Entry) -> dict[str, Floats]:
    """The comparisons of a term, by name."""
    if entry.factor is None:
        return {"per unit": entry.levels[0].contrast}
    [reference] = [level.label for level in entry.levels if level.is_reference]
    return {f"{level.label} vs {reference}": level.contrast for level in entry.levels if not level.is_reference}
