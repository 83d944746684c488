"""What a regression is of: its rows, its causes, and their designs and coefficients."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from crmodels.aliases import Data, Label, TimeFunctions
from crmodels.exceptions import InputError, listing
from crmodels.followup.covariates import Covariates
from crmodels.formula.design import Design
from crmodels.formula.labels import find
from crmodels.formula.matrix import exog_frame
from crmodels.formula.new_rows import NewRows
from crmodels.formula.sample import Counts, Sample, changes_within
from crmodels.formula.source import Source
from crmodels.formula.surv import select_causes
from crmodels.formula.syntax import Formula
from crmodels.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Equation:
    """The regression for one kind of event: the causes that count as it, its design, and its coefficients."""

    failcodes: list[Label]
    design: Design
    columns: Ints

    @classmethod
    def alone(cls, failcodes: list[Label], design: Design, n_intercepts: int = 0) -> Self:
        """The equation of a model that has no other."""
        return cls(failcodes, design, n_intercepts + np.arange(len(design.columns)))

    def covariates(self, sample: Sample) -> Covariates:
        """The covariates of the sample, at its event times."""
        return self.design.covariates(sample.table, sample.outcome.event_times(self.failcodes))


class Term(NamedTuple):
    """A term of the model: an equation that has it, its name in that design, and its coefficients."""

    equation: Equation
    name: str
    columns: list[int]


@dataclass(frozen=True)
class Specification:
    """All that every regression holds.

    Attributes
    ----------
    sample : Sample or None
        The rows in use; None after `remove_data`.
    counts : Counts
        Their description.
    equations : list of Equation
        One, or one for each cause.
    names : list of str
        Of the coefficients. Any intercepts come first.
    joint : bool
        Whether it is a model of every cause, whose names say which cause they are of.
    array_names : list of str or None
        The columns of `exog`, if the model was made from arrays.
    changing : list of str
        The covariates that change within a subject.
    recurrent : bool
        Whether a subject has more than one of the events that are modelled.
    selected : bool
        Whether its terms were chosen by a penalised fit to the same rows.
    """

    sample: Sample | None
    counts: Counts
    equations: list[Equation]
    names: list[str]
    joint: bool
    array_names: list[str] | None
    changing: list[str]
    recurrent: bool
    selected: bool = False

    @classmethod
    def of(cls, sample: Sample, equations: list[Equation], names: list[str], joint: bool) -> Self:
        """The specification of a model that is made from formulas."""
        check_distinct(names)
        changing = [name for equation in equations for name in _changing(equation.design, sample)]
        recurrent = any(sample.is_recurrent(equation.failcodes) for equation in equations)
        return cls(sample, sample.counts, equations, names, joint, None, list(dict.fromkeys(changing)), recurrent)

    @classmethod
    def single(cls, sample: Sample, failcodes: list[Label], design: Design, intercepts: Sequence[str] = ()) -> Self:
        """That of a model for one kind of event."""
        equation = Equation.alone(failcodes, design, len(intercepts))
        return cls.of(sample, [equation], [*intercepts, *design.names], joint=False)

    def for_arrays(self) -> Self:
        """The same, for a model whose formula stands for arrays."""
        return replace(self, array_names=list(self.equations[0].design.variables))

    def with_sample(self, sample: Sample) -> Self:
        """The same on a changed sample. Levels and knots stay."""
        return replace(self, sample=sample, counts=sample.counts)

    def with_columns(self, wanted: Bools) -> Self:
        """The same with some of the coefficients."""
        position = np.cumsum(wanted) - 1
        equations = []
        for equation in self.equations:
            own = wanted[equation.columns]
            equations.append(
                Equation(equation.failcodes, equation.design.with_columns(own), position[equation.columns[own]])
            )
        used = {variable.expression.name for equation in equations for variable in equation.design.predictors}
        changing = [name for name in self.changing if name in used]
        return replace(self, equations=equations, names=list(itertools.compress(self.names, wanted)), changing=changing)

    def part(self, k: int, intercepts: Sequence[str] = ()) -> Self:
        """The k-th equation as a model of its own."""
        failcodes, design = self.equations[k].failcodes, self.equations[k].design
        equation = Equation.alone(failcodes, design, len(intercepts))
        return replace(self, equations=[equation], names=[*intercepts, *design.names], joint=False)

    @property
    def rows(self) -> Sample:
        """The sample, or an error if it was removed."""
        if self.sample is None:
            raise InputError("This needs the fitted rows, which remove_data() has removed.")
        return self.sample

    @property
    def designs(self) -> list[Design]:
        """Each equation's design."""
        return [equation.design for equation in self.equations]

    @property
    def failcodes(self) -> list[Label]:
        """The causes that are modelled."""
        return [cause for equation in self.equations for cause in equation.failcodes]

    @property
    def n_events(self) -> int:
        """The number of their events."""
        return self.counts.events_of(self.failcodes)

    @property
    def n_competing(self) -> int:
        """The number of events of other causes."""
        return sum(self.counts.n_events) - self.n_events

    @property
    def n_intercepts(self) -> int:
        """The number of coefficients that belong to no term."""
        return len(self.names) - len({column for equation in self.equations for column in equation.columns})

    @property
    def terms(self) -> dict[str, list[int]]:
        """The coefficients of each term; in a joint model, of each cause or set of causes that share it."""
        return {name: term.columns for name, term in self._terms.items()}

    @cached_property
    def _terms(self) -> dict[str, Term]:
        terms = {}
        for equation in self.equations:
            for name, positions in equation.design.terms.items():
                columns = equation.columns[positions].tolist()
                terms[self.term_name(name, columns)] = Term(equation, name, columns)
        return terms

    def term_name(self, name: str, columns: list[int]) -> str:
        """In a joint model, the name with the causes that have these coefficients."""
        if not self.joint:
            return name
        owners = [each.failcodes[0] for each in self.equations if np.isin(columns, each.columns).all()]
        return joint_name(name, owners, self.failcodes)

    def owners(self, column: int) -> list[Label]:
        """The causes whose equations have this coefficient; none for an intercept."""
        return [cause for equation in self.equations if column in equation.columns for cause in equation.failcodes]

    def level_coding(self, name: str) -> tuple[list[Label], Floats]:
        """The levels of a factor, and the multipliers of the coefficients for each."""
        if name in self._terms:
            equation, name, _ = self._terms[name]
        elif self.joint:
            raise InputError(f"{name!r} is not a term of the model. Its terms are {listing(self._terms)}.")
        else:
            equation = self.equations[0]
        levels, coding = equation.design.level_coding(name)
        multipliers = np.zeros((len(levels), len(self.names)))
        multipliers[:, equation.columns] = coding
        return levels, multipliers

    def event_rows(self) -> dict[str, Ints]:
        """The rows that have each equation's event, by the words in which a message names it."""
        outcome = self.rows.outcome
        rows: dict[str, Ints] = {}
        for equation in self.equations:
            name = f" of cause {listing(equation.failcodes)}" if len(self.counts.causes) > 1 else ""
            rows[name] = np.flatnonzero(outcome.failed(equation.failcodes))
        return rows

    def new_rows(self, exog: Data | Source | None) -> NewRows:
        """The rows to predict; by default, the sample's."""
        if exog is None:
            return NewRows.of(self.designs, self.rows.table)
        if self.array_names is not None and not isinstance(exog, Mapping | pd.Series):
            exog = exog_frame(exog.frame if isinstance(exog, Source) else exog, self.array_names)
        source = exog if isinstance(exog, Source) else Source(exog)
        return NewRows.read(self.designs, source)

    def wanted(self, failcode: Label) -> list[bool]:
        """Which equations `failcode` names. By default that is the only one, or else cause 1's."""
        if failcode is None and len(self.equations) == 1:
            return [True]
        causes = set(select_causes(1 if failcode is None else failcode, self.counts.causes))
        named = [equation for equation in self.equations if set(equation.failcodes) <= causes]
        if sum(len(equation.failcodes) for equation in named) != len(causes):
            raise InputError(f"The model is of cause {listing(self.failcodes)}, so failcode cannot be {failcode!r}.")
        return [set(equation.failcodes) <= causes for equation in self.equations]

    def one_wanted(self, failcode: Label) -> int:
        """The number of the one equation that `failcode` names."""
        wanted = self.wanted(failcode)
        if sum(wanted) != 1:
            raise InputError("Only incidences can be pooled. Pass one cause as failcode.")
        return wanted.index(True)

    def position(self, cause: Label) -> int:
        """The number of a joint model's equation for this cause."""
        position = find(cause, self.failcodes)
        if position is None:
            raise InputError(f"There is no cause {cause!r}. The causes are {listing(self.failcodes)}.")
        return position

    def check_every_cause(self) -> None:
        """Refuse a probability from cause-specific hazards that leave out a cause."""
        if self.n_competing:
            raise InputError(
                "With competing events one cause-specific hazard does not give a probability: 1 − exp(−Λ) overstates "
                "the risk. Predict from cause_specific(...) or parametric(...) with failcode=, "
                "or ask predict for which='cumhaz'."
            )

    def check_constant(self) -> None:
        """Refuse a risk that depends on the future of a covariate."""
        if self.changing:
            raise InputError(
                f"A risk is not defined here: {listing(self.changing)} changes within subjects, and its future "
                "course, which the model does not describe, is part of the risk. Fit the values at a landmark time, or "
                "ask predict for which='cumhaz', the hazard along a constant path."
            )


def learn_hazard(
    formula: Formula, sample: Sample, failcode: Label, tt: TimeFunctions | None
) -> tuple[list[Label], Design]:
    """The causes that `failcode` names, and the design of their hazard."""
    if not sample.outcome.status.any():
        raise InputError("Everyone is censored, so there is nothing to fit. Is cencode the right label?")
    failcodes = select_causes(failcode, sample.outcome.causes)
    event_times = sample.outcome.event_times(failcodes)
    if not event_times.size:
        raise InputError(f"There is no event of cause {failcode!r} in these rows, so there is nothing to fit.")
    return failcodes, Design.learn(formula, sample.table, event_times, tt)


def joint_name(name: str, owners: list[Label], causes: list[Label]) -> str:
    """``age:cause[1]`` for one cause, ``age:cause[1,2]`` for some, and ``age`` for all of several."""
    if 1 < len(owners) == len(causes):
        return name
    return f"{name}:cause[{','.join(map(str, owners))}]"


def check_distinct(names: list[str]) -> None:
    """Refuse a column that has the name of one of the model's own parameters."""
    twice = [name for name, count in Counter(names).items() if count > 1]
    if twice:
        raise InputError(f"The model has a parameter {twice[0]!r} of its own. Rename the column, or wrap it in I().")


def _changing(design: Design, sample: Sample) -> list[str]:
    if sample.subjects is None:
        return []
    return [
        variable.expression.name
        for variable in design.predictors
        if changes_within(sample.subjects, variable.values(sample.table)).any()
    ]
