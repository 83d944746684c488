"""Threads, forks, read-only installs, Ctrl-C and memory caps."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import crmodels as crm

pytestmark = pytest.mark.slow

FORMULA = "Surv(time, cause) ~ sex + age + tt(age)"
START = f"""
import numpy as np, crmodels as crm

def fit(_=None):
    return crm.finegray({FORMULA!r}, crm.datasets.load("mgus2")).bse.tolist()

def simulate(n):
    return dict(time=np.arange(n), cause=np.arange(n) % 3, x=np.cos(np.arange(n)), id=np.arange(n))
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals or /proc")


def run(script, **options):
    command = [sys.executable, "-c", START + script]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=240, **options).stdout


def test_threads(mgus2):
    def analyse(_):
        res = crm.cause_specific(FORMULA, mgus2[:400])
        return res.get_prediction(mgus2[:2], 60).se.tolist(), shared.predict(mgus2[:2], 60).to_numpy().tolist()

    shared = crm.finegray(FORMULA, mgus2)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(analyse, range(8))) == [analyse(0)] * 8


def test_the_number_of_threads_changes_no_bit():
    script = """
import hashlib
rng, n = np.random.default_rng(0), 250_000
data = dict(simulate(n), time=rng.exponential(size=n), z=rng.normal(size=n), w=rng.uniform(1, 2, n), g=np.arange(n) % 2)
curves = crm.cuminc("Surv(time, cause) ~ g", data)
found = {"curves": curves.incidence().se, "gray": curves.gray_test(), "logrank": curves.logrank_test()}
for name, res in {
    "finegray": crm.finegray("Surv(time, cause) ~ x + z + C(id % 5)", data, weights="w"),
    "tt": crm.finegray("Surv(time, cause) ~ x + tt(z) + cluster(id // 3)", data),
    "cox": crm.cause_specific("Surv(np.ceil(time * 9999), cause) ~ x + z + g", data),
}.items():
    risk = res.get_prediction(dict(x=0, z=1, g=0, id=[0]), np.median(res.model.endog))
    found |= {name: [*res.params, *res.bse, res.llf], f"{name}-risk": [risk.estimate, risk.se]}
    if name == "finegray":
        found["standardized"] = res.standardize("x", 1, [0, 1]).cov
for name, values in found.items():
    print(name, hashlib.sha1(np.array(values).tobytes()).hexdigest())
"""
    one, many = (run(script, env=os.environ | {"NUMBA_NUM_THREADS": k, "OPENBLAS_NUM_THREADS": k}) for k in "13")
    assert one.splitlines() == many.splitlines()


@linux
def test_workers_forked_after_a_fit():
    script = """
import multiprocessing
first = fit()
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(fit, range(2)) == [first, first])
"""
    assert run(script).strip() == "True"


@linux
def test_nowhere_to_cache(tmp_path, mgus2):
    package = shutil.copytree(
        Path(crm.__file__).parent, tmp_path / "crmodels", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "kernels" / "__pycache__").touch()  # a file in the way stops even root
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))} | {"HOME": os.devnull}
    path, se = run("print(crm.__file__); print(fit()[0])", cwd=tmp_path, env=environment).split()
    assert path.startswith(str(package))
    assert float(se) == pytest.approx(crm.finegray(FORMULA, mgus2).bse.iloc[0], rel=1e-12)
    assert not list(tmp_path.rglob("*.nbi"))


@linux
def test_ctrl_c_stops_a_long_fit():
    script = """
import threading
fit()
model = crm.FineGray.from_formula("Surv(time, cause) ~ tt(x)", simulate(1_000_000), tt=lambda x, t: np.sin(x + t))
threading.Timer(2, lambda: print("running", flush=True)).start()
try:
    model.fit()  # would take days
except KeyboardInterrupt:
    print("stopped")
"""
    command = [sys.executable, "-c", "import signal; signal.signal(2, signal.default_int_handler)" + START + script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "stopped\n"
        finally:
            process.kill()


@linux
def test_refusals_come_before_the_memory_is_taken():
    script = """
import resource, time
data = simulate(300_000)
res = crm.finegray("Surv(time, cause) ~ x", data)
curves = crm.cuminc("Surv(time, cause) ~ C(id % 3000)", data)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, used + 2**29))
for call in (
    res.predict,
    res.get_prediction,
    lambda: res.standardize("x", data["time"], levels=[0, 1]),
    lambda: crm.coxph("Surv(time, cause) ~ C(id // 3)", data),
    lambda: crm.finegray_data("Surv(time, cause) ~ x", data),
    lambda: curves.incidence(data["time"]),
    curves.gray_test,
):
    start = time.perf_counter()
    try:
        call()
    except crm.InputError as error:
        print("above the limit" in str(error), f"{time.perf_counter() - start:.2f}")
"""
    assert run(script).split()[::2] == ["True"] * 7
