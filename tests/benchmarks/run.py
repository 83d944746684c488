"""Time and peak memory, each case in a process of its own: python tests/benchmarks/run.py [case ...]

Where a case has a peer in R, and R is installed, it runs on the same data and the ratio is printed.
"""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import crmodels as crm

TERMS = " + ".join(f"x{k}" for k in range(10))
FORMULA = f"Surv(time, cause) ~ {TERMS}"
CRR = "cmprsk::crr(d$time, d$cause, as.matrix(d[1:10]){})"


def curves(data):
    fit = crm.cuminc("Surv(time, cause) ~ arm", data)
    return fit.incidence(), fit.gray_test()


def intervals(data):
    """Fit both causes, and give intervals for 1,000 subjects at 10 times."""
    times = data.time.quantile(np.linspace(0.1, 0.99, 10))
    return crm.cause_specific(FORMULA, data).get_prediction(data[:1000], times).summary_frame()


# name: rows, what to time, and the peer's package and call
CASES = {
    "finegray-3k": (3_000, lambda d: crm.finegray(FORMULA, d), "cmprsk", CRR.format("")),
    "finegray-1M": (
        1_000_000,
        lambda d: crm.finegray(FORMULA, d),
        "mets",
        f"cifreg(Event(time, cause) ~ {TERMS}, d, cause = 1, propodds = NULL)",
    ),
    "finegray-tt-4k": (
        4_000,
        lambda d: crm.finegray(FORMULA + " + tt(x0)", d),
        "cmprsk",
        CRR.format(", as.matrix(d[1]), function(t) t"),
    ),
    "cuminc-1M": (1_000_000, curves, "cmprsk", "cuminc(d$time, d$cause, d$arm)"),
    "coxph-1M": (1_000_000, lambda d: crm.coxph(FORMULA, d), "survival", f"coxph(Surv(time, cause == 1) ~ {TERMS}, d)"),
    "risk-intervals-500k": (500_000, intervals, None, None),
    "finegray-tt-1M": (1_000_000, lambda d: crm.finegray(FORMULA + " + tt(x0)", d), None, None),
}


def simulate(n):
    """Ten covariates, two causes and untied times; about a third of the subjects end each way."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({f"x{k}": rng.normal(size=n) for k in range(10)})
    rates = np.column_stack([np.ones(n), np.exp(0.5 * data.x0 - 0.3 * data.x1), np.exp(0.3 * data.x2)])
    latent = rng.exponential(1 / rates)
    return data.assign(time=latent.min(axis=1), cause=latent.argmin(axis=1), arm=rng.integers(0, 2, n))


def measure(name):
    n, run, _, _ = CASES[name]
    run(simulate(1000))  # compiles the kernels
    data = simulate(n)
    start = time.perf_counter()
    run(data)
    seconds = time.perf_counter() - start
    print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


def measure_peer(n, package, call):
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        # In a child, since later children would inherit this process's peak memory.
        subprocess.run([sys.executable, __file__, "--write", str(n), file.name], check=True)
        script = f"library({package}); d <- read.csv('{file.name}'); cat('\\n', system.time({call})[['elapsed']])"
        return float(subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout.split()[-1])


def main(names):
    for name in names:
        n, _, package, call = CASES[name]
        output = subprocess.run([sys.executable, __file__, "--child", name], stdout=subprocess.PIPE, check=True)
        seconds, megabytes = json.loads(output.stdout)
        line = f"{name:24} {seconds:8.2f} s {megabytes:6.0f} MB"
        if package and shutil.which("Rscript"):
            peer = measure_peer(n, package, call)
            line += f"   {package} {peer:.2f} s, {peer / seconds:.1f} times as long"
        print(line, flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        measure(sys.argv[2])
    elif sys.argv[1:2] == ["--write"]:
        simulate(int(sys.argv[2])).to_csv(sys.argv[3], index=False)
    else:
        main(sys.argv[1:] or CASES)
