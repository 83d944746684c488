"""Reading a model of every cause, which may have a formula or an option for each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from crmodels.aliases import Label, TimeFunctions
from crmodels.exceptions import InputError, listing
from crmodels.formula.design import Design
from crmodels.formula.labels import find
from crmodels.formula.sample import Sample, read_sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.syntax import Formula, read_formula
from crmodels.models.base.specification import learn_hazard

Option = TypeVar("Option")
Formulas = str | Mapping[Label, str]


@dataclass(frozen=True)
class Causes:
    """The rows, the causes that occur in them, and a design for each."""

    sample: Sample
    labels: list[Label]
    designs: list[Design]


def read_causes(texts: Formulas, source: Source, rows: RowOptions, tt: TimeFunctions | None) -> Causes:
    """Read one formula for all causes, or one for each. All use the same rows."""
    return learn_causes(texts, source, read_sample(read_formulas(texts, source), source, rows), tt)


def read_formulas(texts: Formulas, source: Source) -> list[Formula]:
    """One formula for all causes, or one for each."""
    given = list(texts.values()) if isinstance(texts, Mapping) else [texts]
    formulas = [read_formula(text, source) for text in given]
    if len({formula.left for formula in formulas}) != 1:
        raise InputError("The causes' formulas must all have the same left side, Surv(...).")
    return formulas


def learn_causes(texts: Formulas, source: Source, sample: Sample, tt: TimeFunctions | None) -> Causes:
    """The causes that occur in the `sample`, with their designs."""
    sample.check_first_events()
    known = sample.counts.causes
    labels = [cause for cause in known if sample.counts.events_of([cause])] or known
    hint = " Every hazard bears on every risk; ~ 1 is a model with no covariates."
    tt_has_a_term = tt is not None and any(formula.has_plain_tt for formula in read_formulas(texts, source))
    designs = []
    for cause, text in zip(labels, by_cause(texts, labels, known, "formula", hint), strict=True):
        formula = read_formula(text, source)  # afresh, since a spline in time learns from each cause's own events
        function = None if tt_has_a_term and not formula.has_plain_tt else tt
        designs.append(learn_hazard(formula, sample, [cause], function)[1])
    return Causes(sample, labels, designs)


def by_cause(
    given: Option | Mapping[Label, Option], causes: list[Label], known: list[Label], what: str, hint: str = ""
) -> list[Option]:
    """One value for each of `causes`, from one for all or from a dict whose keys are among the `known` labels."""
    if not isinstance(given, Mapping):
        return [given] * len(causes)
    keys, values = list(given), list(given.values())
    positions = [find(cause, keys) for cause in causes]
    if None in positions or any(find(key, known) is None for key in keys):
        raise InputError(f"There must be a {what} for each cause, {listing(causes)}; got {listing(keys)}.{hint}")
    return [values[position] for position in positions if position is not None]
