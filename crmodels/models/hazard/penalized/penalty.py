"""The arguments of `fit_regularized`."""

from collections.abc import Collection, Sized
from dataclasses import dataclass
from numbers import Integral
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from crmodels.aliases import PerRow, Seed
from crmodels.exceptions import InputError, check_number, listing
from crmodels.formula.frame import absent, offenders, plain
from crmodels.formula.labels import encode
from crmodels.formula.sample import Sample, changes_within
from crmodels.formula.source import Source
from crmodels.models.base.specification import Specification
from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.numerics.replicates import read_rng
from crmodels.numerics.shrinkage import Net

Alpha: TypeAlias = float | str
"""A penalty, or the rule by which cross-validation chooses it: "min" or "1se"."""

MAX_ALPHAS = 1000


@dataclass(frozen=True)
class Penalty:
    """All that is needed to choose the penalty again.

    Attributes
    ----------
    alpha : float or str
        See `Alpha`.
    L1_wt : float
        The lasso's share.
    penalized : (p,) ndarray
        Which coefficients bear it.
    alphas : ndarray or None
        The user's path, in descending order.
    n_folds, seed : int
        For cross-validation.
    folds : ndarray or None
        Each row's fold, if the user gave them.
    """

    alpha: Alpha
    L1_wt: float
    penalized: Bools
    alphas: Floats | None
    n_folds: int
    seed: int
    folds: Ints | None

    @classmethod
    def read(
        cls,
        spec: Specification,
        source: Source | None,
        alpha: Alpha | None,
        L1_wt: float,
        unpenalized: str | Collection[str] | None,
        alphas: ArrayLike | None,
        cv: int | PerRow,
        rng: Seed,
    ) -> Self:
        """Check the arguments against the model."""
        alpha = read_alpha(alpha)
        L1_wt = check_number("L1_wt", L1_wt, least=0, most=1)
        penalized = ~_named_columns(spec, unpenalized)
        if not penalized.any():
            raise InputError("There is no coefficient to penalise. Use fit().")
        n_folds, folds = _read_folds(cv, spec.rows, source) if isinstance(alpha, str) else (0, None)
        seed = int(read_rng(rng).integers(2**32))
        return cls(alpha, L1_wt, penalized, _read_alphas(alphas), n_folds, seed, folds)

    @property
    def name(self) -> str:
        """What this kind of penalty is called."""
        return {1: "lasso", 0: "ridge"}.get(self.L1_wt, "elastic net")  # type: ignore[call-overload]

    def net(self, alpha: float) -> Net:
        """The weights of the coefficients at this `alpha`."""
        return Net(alpha * self.L1_wt * self.penalized, alpha * (1 - self.L1_wt) * self.penalized)


def read_alpha(alpha: object) -> Alpha:
    """A positive number, or a rule."""
    if alpha is None or isinstance(alpha, str):
        if alpha not in (None, "min", "1se"):
            raise InputError(f"alpha must be a number, or 'min' or '1se' to choose by cross-validation; not {alpha!r}.")
        return alpha or "min"
    if np.ndim(alpha):  # type: ignore[arg-type]
        raise InputError(
            "alpha is one number. To choose among several pass alphas=; to spare some terms pass unpenalized=."
        )
    if alpha == 0:
        raise InputError("With alpha=0 there is no penalty. Use fit(), or leave out alpha to choose it.")
    return check_number("alpha", alpha, above=0)


def _read_alphas(alphas: ArrayLike | None) -> Floats | None:
    if alphas is None:
        return None
    values = np.asarray(alphas if isinstance(alphas, Sized) and len(alphas) <= MAX_ALPHAS else [])
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        raise InputError(f"alphas must be a list of up to {MAX_ALPHAS:,} penalties, such as np.geomspace(1, 0.01, 50).")
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError("Each of alphas must be a positive number.")
    return np.unique(values.astype(float))[::-1].copy()


def _named_columns(spec: Specification, names: str | Collection[str] | None) -> Bools:
    """Those of some terms or coefficients. A column of the data stands for the terms that are made of it alone."""
    chosen = np.zeros(len(spec.names), dtype=bool)
    if names is None:
        return chosen
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise InputError(f"unpenalized must name terms, as in ['trt', 'C(stage)']; not {names!r}.")
    known: dict[str, list[int]] = {}
    for equation in spec.equations:
        design = equation.design
        for column, position in zip(design.columns, equation.columns.tolist(), strict=True):
            read = {name for part in column.parts for name in design.variables[part.factor].expression.columns}
            for name in (column.term, column.name, spec.names[position], *(read if len(read) == 1 else ())):
                known.setdefault(name, []).append(position)
    known |= spec.terms
    by_bare_name = {name.replace(" ", ""): columns for name, columns in known.items()}
    for name in [names] if isinstance(names, str) else names:
        if not (columns := known.get(name) or by_bare_name.get(name.replace(" ", ""))):
            raise InputError(f"unpenalized names {name!r}, which is no term. The terms are {listing(spec.terms)}.")
        chosen[columns] = True
    return chosen


def _read_folds(cv: int | PerRow, sample: Sample, source: Source | None) -> tuple[int, Ints | None]:
    """The number of folds, and each row's if they are given."""
    units = sample.units()
    if not isinstance(cv, str) and not np.ndim(cv):
        if not isinstance(cv, Integral) or not 3 <= int(cv) <= units.size:
            raise InputError(f"cv must be a number of folds, from 3 to {units.size:,}, or each row's fold; not {cv!r}.")
        return int(cv), None
    if source is None:
        raise InputError("A model that was loaded has no table to match folds with. Pass their number as cv.")
    labels = plain(source.per_row(cv, "cv")[sample.kept])
    if absent(labels).any():
        raise InputError(f"cv has no fold for {offenders(absent(labels), sample.table.index)}.")
    folds, names = encode(labels)
    if len(names) < 3:
        raise InputError(f"cv must have at least 3 folds, and has {len(names)}.")
    if units.index is not None and changes_within(units.index, folds).any():
        raise InputError("cv puts the rows of one subject or cluster in different folds. They must stay together.")
    return len(names), folds
