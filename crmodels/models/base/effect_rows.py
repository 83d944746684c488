"""From a fit's coefficients to its effects by variable and level."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from crmodels.aliases import Label
from crmodels.formula.design import Design
from crmodels.formula.outline import Entry, Level, Outline
from crmodels.formula.sample import Counts, Sample
from crmodels.formula.variable import Variable
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.inference import Inference
from crmodels.models.base.specification import Specification
from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.report.comparison_rows import ShownEstimate
from crmodels.report.variable_rows import EffectRow, standing_alone


@dataclass(frozen=True)
class Effects:
    """The coefficients of one design: their `positions` among those of a fit, and which of them are `infinite`."""

    design: Design
    inference: Inference
    positions: Ints
    infinite: Bools

    @classmethod
    def of(cls, spec: Specification, estimates: Estimates, inference: Inference) -> "Effects":
        """Those of a fit that has one equation."""
        [equation] = spec.equations
        return cls(equation.design, inference, equation.columns, estimates.infinite[equation.columns])

    def pvalue(self, columns: list[int]) -> float:
        """That of the test that these coefficients are all zero."""
        return self.inference.joint_pvalue(self.positions[columns])

    def estimate(self, columns: list[int], contrast: Floats, alpha: float, is_ratio: bool) -> ShownEstimate:
        """A combination of these coefficients. Those that it leaves out may have no estimate."""
        used = np.array(columns)[contrast != 0]
        combination = self.positions[used], contrast[None, contrast != 0]
        [coef], [se] = self.inference.estimates(*combination)
        if self.infinite[used].any():
            return ShownEstimate.of("", 0, is_ratio, np.sign(coef) * np.inf, np.nan, np.nan, (np.nan, np.nan))
        if not se > 0:  # a reference, or an estimate without a variance
            return ShownEstimate.of("", 0, is_ratio, coef, se, np.nan, (coef - se, coef + se))
        [lower], [upper] = self.inference.limits(alpha, *combination)
        [pvalue] = self.inference.pvalues(*combination)
        return ShownEstimate.of("", 0, is_ratio, coef, se, pvalue, (lower, upper))


@dataclass(frozen=True)
class Tally:
    """Counts the subjects and their events of `failcodes`, by level if the `sample` is still there."""

    counts: Counts
    failcodes: list[Label]
    sample: Sample | None

    @property
    def overall(self) -> tuple[float, float]:
        """Of everyone."""
        return self.counts.n_subjects, self.counts.events_of(self.failcodes)

    def by_level(self, factor: Variable) -> Floats:
        """As levels by 2. A subject counts in each level that it is ever in."""
        n_levels, sample = len(factor.levels or []), self.sample
        if sample is None:
            return np.full((n_levels, 2), np.nan)
        return sample.tally(factor.values(sample.table), n_levels, sample.outcome.failed(self.failcodes))


def effect_rows(
    outline: Outline, fits: Mapping[str, Effects], tally: Tally | None, alpha: float, is_ratio: bool
) -> list[EffectRow]:
    """The rows of every term, each from its own among the `fits`."""
    rows = []
    for entry in outline.entries:
        own = _term_rows(outline.design, entry, fits[entry.term], tally, alpha, is_ratio)
        against = outline.against(entry)
        rows += standing_alone([replace(row, against=against) for row in own], outline.rename)
    return rows


def _term_rows(
    design: Design, entry: Entry, effects: Effects, tally: Tally | None, alpha: float, is_ratio: bool
) -> list[EffectRow]:
    columns = effects.design.terms[entry.term]
    names = np.array(design.names)[entry.columns]
    pvalue = effects.pvalue(columns)
    nobs, n_events = tally.overall if tally else (np.nan, np.nan)
    by_level = tally.by_level(entry.factor) if tally and entry.factor else None

    def row(level: Level) -> EffectRow:
        counts = (np.nan, np.nan) if by_level is None else by_level[level.code]
        estimate = effects.estimate(columns, level.contrast, alpha, is_ratio)
        used = names[level.contrast != 0].tolist()
        if level.label is None:
            return EffectRow(entry.term, entry.label, None, used, estimate, False, pvalue, nobs, n_events)
        return EffectRow(entry.term, entry.label, level.label, used, estimate, level.is_reference, np.nan, *counts)

    if len(entry.levels) == 1 and entry.levels[0].label is None:
        return [row(entry.levels[0])]
    is_spline = entry.factor is None and any(level.is_reference for level in entry.levels)
    counts = (nobs, n_events) if is_spline else (np.nan, np.nan)
    heading = EffectRow(entry.term, entry.label, None, names.tolist(), None, False, pvalue, *counts)
    return [heading, *map(row, entry.levels)]


def own_rows(
    effects: Effects, sample: Sample | None, rename: Mapping[Label, str], alpha: float, is_ratio: bool
) -> list[EffectRow]:
    """The rows of a fit that has one equation, without counts."""
    outline = Outline(effects.design, sample.table if sample else None, rename)
    return effect_rows(outline, dict.fromkeys(effects.design.terms, effects), None, alpha, is_ratio)
