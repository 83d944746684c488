"""Bias and coverage of every estimator in every hard condition: cd tests && python -m hard.run

It prints each quantity's figures, and then the table of the validation page.
"""

import argparse
import re

import joblib
import numpy as np
import pandas as pd
from hard.conditions import CONDITIONS
from hard.estimators import ESTIMATORS, Truth


def simulate(number, names, replicates):
    condition, trials = CONDITIONS[number], []
    estimators = [each for each in ESTIMATORS if each.takes(condition) and re.search(names, each.name)]
    truths = {kind: Truth(condition, kind) for kind in ("rates", "risks", "null")}
    for replicate in range(replicates):
        rng = np.random.default_rng([number, replicate])
        studies = {kind: condition.study(kind, rng) for kind in truths}
        for each in estimators:
            trial = each.trial(studies[each.kind], condition, truths[each.kind])
            trials.append(trial.assign(condition=condition.name, estimator=each.name))
    return pd.concat(trials) if trials else None


def figures(trials):
    """In percent; the bias, a median since some estimates are infinite, is in standard errors."""
    trials = trials.assign(silent=trials.missed & ~trials.warned)
    groups = trials.groupby(["condition", "estimator", "quantity"], sort=False)
    table = 100 * groups[["missed", "warned", "silent"]].mean()
    table.insert(0, "bias", groups.error.median() / (groups.width.median() / 3.92))
    return table.assign(n=groups.size())


def cell(own):
    """The worst of an estimator's quantities: coverage, bias, and how often there was a warning."""
    own = own.drop("refused", level="quantity", errors="ignore")
    worst = own.iloc[own.missed.argmax()]
    text = f"{100 - worst.missed:.0f}"
    if own.bias.abs().max() >= 0.25:
        text += f", bias {own.bias.iloc[own.bias.abs().argmax()]:+.1f}"
    return text + f", warns {worst.warned:.0f}" * bool(worst.warned >= 2)


def markdown(table):
    """A table for each family of estimators."""
    cells = table.groupby(["condition", "estimator"], sort=False).apply(cell).unstack(sort=False)
    tables = []
    for family in (
        "cuminc|multistate|.*_test",
        "finegray",
        "coxph|cause_|parametric|pseudo|aalen",
        "evaluate",
        "treatment",
    ):
        own = cells[[each.name for each in ESTIMATORS if each.name in cells and re.match(family, each.name)]]
        rows = ([name, *row] for name, row in own.dropna(how="all").fillna("").iterrows())
        lines = [["Condition", *own.columns], ["---"] * (1 + own.shape[1]), *rows]
        tables.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
    return "\n\n".join(tables)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--conditions", default="", help="a pattern for their names")
    parser.add_argument("--estimators", default="", help="a pattern for their names")
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--save", help="a CSV file for every trial")
    options = parser.parse_args()
    chosen = [k for k, each in enumerate(CONDITIONS) if re.search(options.conditions, each.name)]
    runs = (joblib.delayed(simulate)(k, options.estimators, options.replicates) for k in chosen)
    trials = pd.concat(joblib.Parallel(options.jobs)(runs))
    if options.save:
        trials.to_csv(options.save, index=False)
    table = figures(trials)
    print(table.round({"bias": 2, "missed": 1, "warned": 1, "silent": 1}).to_string())
    print(markdown(table))
    print(f"Most silent misses: {table.silent.max():.1f}%, in {table.silent.idxmax()}.")


if __name__ == "__main__":
    main()
