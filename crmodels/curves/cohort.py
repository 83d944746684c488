"""A sample divided into groups."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crmodels.aliases import Label
from crmodels.exceptions import InputError, SmallSampleWarning, warn
from crmodels.followup.counts import CountTable, FollowUp
from crmodels.followup.gaps import thin_message, thin_starts
from crmodels.formula.cautions import warn_of_open_end
from crmodels.formula.groups import Groups
from crmodels.formula.sample import Sample, read_sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import select_causes
from crmodels.formula.syntax import Formula, read_formula
from crmodels.numerics.arrays import Floats, Ints, take


class Target(NamedTuple):
    """A cause to report on, or several pooled: its label in tables, and the status codes that count as it."""

    label: Label
    statuses: list[int]


@dataclass(frozen=True)
class Cohort:
    """The rows, their groups and strata, and the causes to report on (None for each in turn)."""

    formula: str
    sample: Sample
    groups: Groups
    strata: Groups
    failcodes: list[Label] | None

    @classmethod
    def read(cls, text: str, source: Source, rows: RowOptions, failcode: Label, first_events: bool = True) -> "Cohort":
        """Read a formula whose right side names the groups. With `first_events`, refuse follow-up after an event."""
        return cls.from_formulas([read_formula(text, source)], source, rows, failcode, first_events)

    @classmethod
    def from_formulas(
        cls, formulas: list[Formula], source: Source, rows: RowOptions, failcode: Label, first_events: bool = True
    ) -> "Cohort":
        """`read` for the first of `formulas`. The sample also holds the columns that the others read."""
        formula = formulas[0]
        if formula.times or formula.offsets:
            raise InputError("tt() and offset() belong in a regression. Here the right side names the groups.")
        sample = read_sample(formulas, source, rows)
        if first_events:
            sample.check_first_events()
        groups = Groups.learn(list(formula.factors.values()), sample.table, discrete=True)
        failcodes = None if failcode is None else select_causes(failcode, sample.outcome.causes)
        strata = Groups.learn(formula.strata, sample.table)
        return cls(formula.text, sample, groups, strata, failcodes)

    def reporting(self, failcodes: list[Label] | None) -> "Cohort":
        """The same rows, already sorted, for other causes."""
        other = replace(self, failcodes=failcodes)
        # Fill the copy's cached properties, so that it does not sort again.
        vars(other).update(follow_up=self.follow_up, by_group=self.by_group)
        return other

    @cached_property
    def targets(self) -> list[Target]:
        """The causes to report on."""
        outcome = self.sample.outcome
        if self.failcodes is None:
            return [Target(cause, [status]) for status, cause in enumerate(outcome.causes, 1)]
        label = self.failcodes[0] if len(self.failcodes) == 1 else "+".join(map(str, self.failcodes))
        return [Target(label, outcome.statuses(self.failcodes))]

    def tables(self, count: Callable[[list[int]], CountTable]) -> Iterator[CountTable]:
        """The table of each of `targets`, from a function of its status codes."""
        if len(self.targets) == 2:  # each is the other's competitor, so one count serves both
            table = count(self.targets[0].statuses)
            yield table
            yield table.swapped()
        else:
            for target in self.targets:
                yield count(target.statuses)

    @cached_property
    def group_labels(self) -> list[Label]:
        """The groups' labels, made once since messages and tables look them up one at a time."""
        return self.groups.labels

    @cached_property
    def group_codes(self) -> Ints:
        """Each row's group."""
        return self.groups.codes(self.sample.table)

    @cached_property
    def stratum_codes(self) -> Ints:
        """Each row's stratum."""
        return self.strata.codes(self.sample.table)

    @cached_property
    def follow_up(self) -> FollowUp:
        """All the rows, by exit time: the one sort, after which every look-up runs through memory in order."""
        rows = self.sample.follow_up(self.group_codes, self.stratum_codes)
        order, exit = self.sample.outcome.by_exit
        return FollowUp(
            rows=order,
            entry=take(rows.entry, order),
            exit=exit,
            status=take(rows.status, order),
            weights=take(rows.weights, order),
            starts=take(rows.starts, order),
            ends=take(rows.ends, order),
        )

    @cached_property
    def sorted_groups(self) -> Ints:
        """The group of each row of `follow_up`, in the narrowest type, which is the quickest to put in that order."""
        if not self.groups.variables:
            return self.group_codes
        narrowest = np.min_scalar_type(len(self.groups))
        return self.group_codes.astype(narrowest).take(self.follow_up.rows)

    @cached_property
    def by_group(self) -> list[FollowUp]:
        """The rows of each group."""
        return self.follow_up.split(self.sorted_groups)

    def where(self, group: int) -> str:
        """A group in a message: " in group 'A'", or nothing if there are no groups."""
        return f" in group {self.group_labels[group]!r}" if self.groups.variables else ""

    def warn_of_thin_starts(self) -> None:
        """Warn if, in some group, few have entered for long."""
        if self.sample.outcome.entry is None:
            return
        rows = self.sample.follow_up(self.group_codes).reweight(self.sample.copies)
        thin_until = thin_starts(rows, self.sample.outcome.grid, self.group_codes)
        if not np.isnan(thin_until).all():
            group = int(np.nanargmax(thin_until))
            warn(thin_message(thin_until[group], self.where(group)), SmallSampleWarning)

    def warn_of_open_ends(self, times: Floats) -> None:
        """Warn of `times` at which a group's curves only seem to be complete."""
        latest = times.max(initial=-np.inf)
        for group, rows in enumerate(self.by_group):
            warn_of_open_end(rows, self.sample.outcome, latest, self.where(group))

    @cached_property
    def horizons(self) -> Floats:
        """Up to when each group's curves are known."""
        return self.sample.outcome.horizons(self.group_codes)

    @property
    def design(self) -> str | None:
        """What makes the rows other than a simple random sample, if anything does."""
        if self.sample.weights is not None:
            return "sampling weights"
        return None if self.sample.clusters is None else "clusters"
