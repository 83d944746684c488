"""What the models of every cause share: a formula for each, and joint coefficients."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, listing, user_facing
from crmodels.formula.design import Design
from crmodels.formula.labels import find
from crmodels.formula.sample import read_sample
from crmodels.formula.syntax import read_formula
from crmodels.models.base.specification import hazard_parts
from crmodels.models.cause_specific.sharing import joint_name
from crmodels.numerics.arrays import Floats, Ints


def by_cause(given: Any, causes: list[Any], known: list[Any], what: str, hint: str = "") -> list[Any]:
    """One value for each of `causes`, from one for all or from a dict whose keys are among the `known` labels."""
    if not isinstance(given, Mapping):
        return [given] * len(causes)
    found = [find(cause, list(given)) for cause in causes]
    if None in found or any(find(key, known) is None for key in given):
        raise InputError(f"There must be a {what} for each cause, {listing(causes)}; got {listing(given)}.{hint}")
    return [list(given.values())[k] for k in found if k is not None]


def read_causes(text: Any, data: pd.DataFrame, tt: Any, from_arrays: bool, **rows: Any) -> dict[str, Any]:
    """The parts of a model that has a design for each cause that occurs, all on the same rows."""
    formulas = [read_formula(each, data) for each in (text.values() if isinstance(text, Mapping) else [text])]
    if len({formula.left for formula in formulas}) != 1:
        raise InputError("The causes' formulas must all have the same left side, Surv(...).")
    sample = read_sample(formulas, data, **rows)
    sample.check_first_events()
    counts, parts = sample.counts, []
    causes = [cause for cause, n in zip(counts.causes, counts.n_events, strict=True) if n] or counts.causes
    hint = " Every hazard bears on every risk; ~ 1 is a model with no covariates."
    for cause, own in zip(causes, by_cause(text, causes, counts.causes, "formula", hint), strict=True):
        formula = read_formula(own, data)  # afresh, since splines in time learn by cause
        needed = None in formula.times.values() or not any(None in each.times.values() for each in formulas)
        parts.append(hazard_parts(formula, sample, [cause], tt if needed else None, from_arrays))
    return {
        "sample": sample,
        "counts": counts,
        "failcodes": causes,
        "array_names": parts[0]["array_names"],
        "changing": list(dict.fromkeys(name for part in parts for name in part["changing"])),
        "designs": [part["design"] for part in parts],
    }


@user_facing
class JointTerms:
    """The terms of a model in which cause k's design has the coefficients ``columns[k]``, of `names`."""

    failcodes: list[Any]
    designs: list[Design]
    columns: list[Ints]
    names: list[str]

    @property
    def terms(self) -> dict[str, list[int]]:
        """The coefficients of each term of each cause, or set of causes that share it."""
        return {name: columns.tolist() for name, (_, _, columns) in self._joint_terms().items()}

    def level_coding(self, term: str) -> tuple[list[Any], Floats]:
        """The levels of a factor, and the joint coefficients' multipliers for each."""
        terms = self._joint_terms()
        if term not in terms:
            raise InputError(f"{term!r} is not a term of the model. Its terms are {listing(terms)}.")
        k, own, _ = terms[term]
        levels, coding = self.designs[k].level_coding(own)
        joint = np.zeros((len(levels), len(self.names)))
        joint[:, self.columns[k]] = coding
        return levels, joint

    def _name(self, name: str, owners: list[Any]) -> str:
        return joint_name(name, owners, self.failcodes)

    def _joint_terms(self) -> dict[str, tuple[int, str, Any]]:
        """For each joint term: a cause that has it, its name there, and its coefficients."""
        terms = {}
        for k, design in enumerate(self.designs):
            for term, own in design.terms.items():
                columns = self.columns[k][own]
                owners = [
                    c for c, theirs in zip(self.failcodes, self.columns, strict=True) if np.isin(columns, theirs).all()
                ]
                terms[self._name(term, owners)] = k, term, columns
        return terms
