"""Time a lasso's path beside the peers: python tests/benchmarks/lasso.py --peers PYTHON [--limit SECONDS]

PYTHON is the interpreter of an environment that has comprisk and surpyval; R needs glmnet. Everyone starts from arrays,
gets the same 100 penalties, and is warmed up on a small corner of the data. A peer that passes the limit is stopped.
"""

import argparse
import subprocess
import sys
import tempfile

import numpy as np

import crmodels as crm

SIZES = {(100_000, 100): 1e-4, (500, 20_000): 1e-2}  # the least penalty over the greatest, as glmnet has it
OURS = "crm.{}(time, X, cause, ties='breslow').fit_regularized(alphas[-1], alphas=alphas)"
COMPRISK = "comprisk.PenalizedFineGrayRegression(lambdas=alphas).fit(X, time=time, event=cause)"
SURPYVAL = (
    "surpyval.penalty_path(surpyval.FineGray.fit, time, X, np.where(cause, cause, np.nan), event=1, "
    "penalizers=alphas, l1_ratio=1)"
)
PYTHON = """
import warnings, numpy as np, {module}
from time import perf_counter
warnings.simplefilter("ignore")
def run(X, time, cause, alphas):
    start = perf_counter()
    {call}
    return perf_counter() - start
X, time, cause, alphas = np.load("{folder}/data.npz").values()
run(X[:200, :5].copy(), time[:200], cause[:200], alphas[:3])
print(run(X, time, cause, alphas))
"""
R = """
suppressMessages({{library(glmnet); library(survival)}})
read <- function(name) readBin(file.path("{folder}", name), "double", 1e8)
y <- Surv(read("time"), read("cause") == 1)
X <- matrix(read("X"), length(y), byrow = TRUE)
cat(system.time(glmnet(X, y, "cox", lambda = read("alphas")))[["elapsed"]])
"""


def write_data(folder, n, p, model):
    """Fine and Gray's design, in which ten of the columns matter."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(n, p))
    linear = X[:, :10] @ np.resize([0.5, -0.5, 0.3, -0.3, 0.1], 10)
    d = crm.simulate.finegray({"x": linear}, {"x": 1}, {"x": -1}, p=0.45, accrual=3.4, followup=0, rng=rng)
    first = getattr(crm, model)(d.time, X, d.cause, ties="breslow").fit_regularized(0.1).path.index[0]
    arrays = {"X": X, "time": d.time, "cause": d.cause, "alphas": first * np.geomspace(1, SIZES[n, p], 100)}
    np.savez(f"{folder}/data.npz", **arrays)
    for name, values in arrays.items():
        np.asarray(values, dtype=float).tofile(f"{folder}/{name}")


def seconds(command, limit):
    """The time, or infinity beyond the limit; NaN after a failure, whose last line is shown."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return np.inf
    if done.returncode:
        print(done.stderr.strip().rpartition("\n")[2])
        return np.nan
    return float(done.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True)
    parser.add_argument("--limit", type=float, default=120)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:

        def python(program, module, call):
            return [program, "-c", PYTHON.format(module=module, call=call, folder=folder)]

        rivals = {
            "CoxPH": {"glmnet": ["Rscript", "-e", R.format(folder=folder)]},
            "FineGray": {
                "comprisk": python(options.peers, "comprisk", COMPRISK),
                "surpyval": python(options.peers, "surpyval", SURPYVAL),
            },
        }
        for n, p in SIZES:
            for model, peers in rivals.items():
                write_data(folder, n, p, model)
                ours = seconds(python(sys.executable, "crmodels as crm", OURS.format(model)), None)
                for peer, command in peers.items():
                    theirs = seconds(command, options.limit)
                    print(
                        f"{model} {n:,} × {p:,}: {ours:.1f} s; {peer} {theirs:.1f} s; ratio {theirs / ours:.1f}",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
