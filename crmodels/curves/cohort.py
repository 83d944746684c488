"""A sample divided into groups."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from crmodels.exceptions import InputError, SmallSampleWarning, warn
from crmodels.followup.counts import CountTable, FollowUp
from crmodels.followup.gaps import thin_message, thin_starts
from crmodels.formula.groups import Groups
from crmodels.formula.sample import Sample, read_sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import select_causes
from crmodels.formula.syntax import read_formula
from crmodels.numerics.arrays import Floats, Ints, members, take
from crmodels.numerics.threads import each


@dataclass(frozen=True)
class Cohort:
    """The rows, their groups and strata, and the causes to report on (None for each in turn)."""

    formula: str
    sample: Sample
    groups: Groups
    strata: Groups
    failcodes: list[Any] | None

    @classmethod
    def read(cls, text: str, source: Source, rows: RowOptions, failcode: Any, first_events: bool = True) -> "Cohort":
        """Read a formula whose right side names the groups."""
        formula = read_formula(text, source)
        if formula.times or formula.offsets:
            raise InputError("tt() and offset() belong in a regression. Here the right side names the groups.")
        sample = read_sample([formula], source, rows)
        if first_events:
            sample.check_first_events()
        groups = Groups.learn(list(formula.factors.values()), sample.table, discrete=True)
        failcodes = None if failcode is None else select_causes(failcode, sample.outcome.causes)
        return cls(text, sample, groups, Groups.learn(formula.strata, sample.table), failcodes)

    def reporting(self, failcodes: list[Any] | None) -> "Cohort":
        """The same rows, already sorted, for other causes."""
        other = replace(self, failcodes=failcodes)
        vars(other).update(follow_up=self.follow_up, by_group=self.by_group)
        return other

    @cached_property
    def targets(self) -> list[tuple[Any, list[int]]]:
        """The label, and the status codes, of each cause to report on."""
        causes = self.sample.outcome.causes
        if self.failcodes is None:
            return [(cause, [k + 1]) for k, cause in enumerate(causes)]
        label = self.failcodes[0] if len(self.failcodes) == 1 else "+".join(map(str, self.failcodes))
        return [(label, self.sample.outcome.statuses(self.failcodes))]

    def tables(self, count: Callable[[list[int]], CountTable]) -> Iterator[CountTable]:
        """The table of each of `targets`, from a function of its status codes."""
        if len(self.targets) == 2:  # each is the other's competitor
            yield (table := count(self.targets[0][1]))
            yield table.swapped()
        else:
            yield from (count(causes) for _, causes in self.targets)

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
        entry, status, weights, starts, ends = (
            take(x, order) for x in (rows.entry, rows.status, rows.weights, rows.starts, rows.ends)
        )
        return FollowUp(order, entry, exit, status, weights, starts, ends)

    @cached_property
    def by_group(self) -> list[FollowUp]:
        """The rows of each group."""
        return self.split(self.follow_up)

    def split(self, rows: FollowUp) -> list[FollowUp]:
        """Some rows, by group."""
        groups = members(take(self.group_codes, rows.rows))
        return [rows] if len(groups) == 1 else each(rows.take, groups, rows.rows.size // len(groups))

    def where(self, group: int) -> str:
        """A group in a message: " in group 'A'", or nothing if there are no groups."""
        return f" in group {self.groups.labels[group]!r}" if self.groups.variables else ""

    def warn_of_thin_starts(self) -> None:
        """Warn if, in some group, few have entered for long."""
        rows = self.sample.follow_up(self.group_codes).reweight(self.sample.copies)
        thin = thin_starts(rows, self.sample.outcome.grid, self.group_codes)
        if not np.isnan(thin).all():
            group = int(np.nanargmax(thin))
            warn(thin_message(thin[group], self.where(group)), SmallSampleWarning)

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
