"""Time one call in this process: python measure.py DATA SETUP CALL

It needs only numpy and pandas, so that it also runs in the peers' environment. It prints the median seconds, the
process's peak memory and the memory held before the first call, in MB.
"""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

BUDGET = 3  # seconds of repeats; a call that takes longer than that is still run three times, up to LONG
LONG = 20


def memory(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def prepared(data, setup):
    scope = {"np": np, "pd": pd, "d": data, "names": [name for name in data if name.startswith("x")]}
    exec(setup, scope)
    return scope


def measure(path, setup, call):
    with np.load(path) as file:
        data = pd.DataFrame({name: file[name] for name in file}, copy=False)
    code = compile(call, "<call>", "exec")
    exec(code, prepared(data[:500].copy(), setup))  # imports and compiles
    scope, seconds = prepared(data, setup), []
    before = memory("VmRSS")
    while sum(seconds) < BUDGET or (len(seconds) < 3 and sum(seconds) < LONG):
        start = time.perf_counter()
        exec(code, dict(scope))
        seconds.append(time.perf_counter() - start)
        if len(seconds) == 1:
            peak = memory("VmHWM")
    return float(np.median(seconds)), peak, before


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
