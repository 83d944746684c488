"""Time us beside the peers, on Linux: python tests/benchmarks/run.py --peers PYTHON [--plot FILE] [case ...]

PYTHON is the interpreter of an environment that has comprisk, pycmprsk, survival, surpyval and tausurv. The peers in R
are cmprsk and riskRegression. Every measurement has a process of its own. We and the peer take turns, and each one's
best round counts, since a shared machine is at times slow.
"""

import argparse
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from cases import CASES, OURS, simulate

MEASURE = Path(__file__).with_name("measure.py")
ROUNDS, PATIENCE = 3, 15  # a round is not repeated if one call takes more seconds than that
FIRST_FIT = 'import crmodels as crm; crm.finegray("Surv(time, cause) ~ sex + age", crm.datasets.load("mgus2")).bse'
ENVIRONMENT = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"} | {"CRMODELS_PROGRESS": "0"}


def output(*command, **environment):
    command = list(map(str, command))
    return subprocess.run(command, stdout=subprocess.PIPE, check=True, text=True, env=ENVIRONMENT | environment).stdout


@functools.cache
def data_file(folder, rows, kind):
    data, path = simulate(rows, kind), f"{folder}/{rows}-{kind}.npz"
    np.savez(path, **{name: x.to_numpy(str if x.dtype.kind == "O" else None) for name, x in data.items()})
    return path


def in_python(python, path, setup, call):
    return json.loads(output(python, MEASURE, path, setup, call))


def in_r(folder, case):
    simulate(case.rows, case.data).to_csv(path := f"{folder}/data.csv", index=False)
    data = f"d <- read.csv('{path}'); X <- as.matrix(d[1:10])"
    script = "\n".join([data, case.peer.setup, f"cat(system.time({case.peer.call})[['elapsed']])"])
    return [float(output("Rscript", "-e", script)), np.nan, np.nan]


def ours(folder, case):
    path = data_file(folder, case.rows, case.data)
    return functools.partial(in_python, sys.executable, path, OURS + case.setup, case.call)


def rival(folder, case, peers):
    """Who the case is compared with, and how to measure them."""
    if case.base:
        return case.base, ours(folder, CASES[case.base])
    if case.peer and not case.peer.in_r and peers:
        path = data_file(folder, case.rows, case.data)
        return case.peer.name, functools.partial(in_python, peers, path, case.peer.setup, case.peer.call)
    if case.peer and case.peer.in_r and shutil.which("Rscript"):
        return case.peer.name, functools.partial(in_r, folder, case)
    return "", lambda: [np.nan] * 3


def take_turns(n_rounds, *measures):
    rounds = [[] for _ in measures]
    for _ in range(n_rounds):
        for done, measure in zip(rounds, measures, strict=True):
            if not done or done[0][0] < PATIENCE:
                done.append(measure())
    return [min(done) for done in rounds]


def start_up(folder):
    def seconds(code):
        timed = f"import time; start = time.perf_counter(); {code}; print(time.perf_counter() - start)"
        return float(output(sys.executable, "-c", timed, NUMBA_CACHE_DIR=f"{folder}/kernels"))

    first = seconds(FIRST_FIT)
    later, peer = np.min([[seconds(FIRST_FIT), seconds("import statsmodels.api")] for _ in range(7)], axis=0)
    print(f"The first fit ever: {first:.1f} s. Later, import and fit: {later:.2f} s; statsmodels.api: {peer:.2f} s.")


def plot(results, path):
    import matplotlib.pyplot as plt

    sizes = ["1k", "4k", "10k", "100k", "1M", "10M"]
    _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for label, kind, who in [
        ("comprisk", "finegray", 1),
        ("crmodels, with tt()", "tt", 0),
        ("crmodels", "finegray", 0),
    ]:
        names = [name for size in sizes if (name := f"{kind}-{size}") in results and not (who and CASES[name].base)]
        ax.loglog([CASES[name].rows for name in names], [results[name][who][0] for name in names], "o-", label=label)
    ax.set(xlabel="Rows", ylabel="Seconds", title="Fine-Gray with its sandwich, 10 covariates")
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*CASES, "start-up"])
    parser.add_argument("--peers")
    parser.add_argument("--plot")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    options, results = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as folder:
        for name in options.names:
            if name == "start-up":
                start_up(folder)
                continue
            other, measure = rival(folder, CASES[name], options.peers)
            own, theirs = results[name] = take_turns(options.rounds, ours(folder, CASES[name]), measure)
            shown = ["{:8.4g} s, peak {:5.0f} MB, at rest {:5.0f} MB".format(*each) for each in (own, theirs)]
            ratio = (
                f"we take {own[0] / theirs[0]:.3g}×" if CASES[name].base else f"we are {theirs[0] / own[0]:.3g}× faster"
            )
            print(f"{name:24}{shown[0]}" + f" | {other:16}{shown[1]} | {ratio}" * bool(other), flush=True)
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
