"""See how every computation grows with the rows: python tests/benchmarks/scaling.py [--rows N] [pattern ...]

Each line of computations.py runs at N and at 10 N rows. It does so in a forked process, so that it can be stopped and
finds nothing cached by another line. Memory is what tracemalloc sees, in a second run that is not timed.
"""

import argparse
import multiprocessing
import os
import re
import tempfile
import time
import tracemalloc
import warnings

import matplotlib.pyplot as plt
from computations import GROUPS, execute, scope

WARM_UP_ROWS = 300
STEEP = 20  # a growth above this is flagged; a linear one is 10
TRIVIAL_SECONDS, TRIVIAL_MB = 0.1, 5  # at the larger size
TRACING = 3  # a run under tracemalloc may take so many times the limit


def seconds(code, names):
    start = time.perf_counter()
    execute(code, names)
    return time.perf_counter() - start


def megabytes(code, names):
    tracemalloc.start()
    execute(code, names)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def in_child(measure, code, scopes, limit):
    """Measure in each scope in turn. Return the values, and a list with the reason if they end early."""

    def work():
        try:
            for names in scopes:
                sender.send(measure(code, names))
        except Exception as error:
            sender.send(f"FAILED with {error!r:.100}")

    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    child.start()
    values, reasons = [], []
    for names in scopes:
        answer = receiver.recv() if receiver.poll(limit) else f"STOPPED after {limit:g} s"
        if isinstance(answer, str):
            reasons.append(f"{answer} at {names['n']:,} rows")
            break
        values.append(answer)
    child.kill()
    child.join()
    return values, reasons


def growth(values, unit, trivial):
    """The columns for one quantity, and whether it grows too fast. A size that was not measured is left blank."""
    shown = "".join(f"{value:9.3f}" for value in values).ljust(18) + f" {unit}"
    if len(values) < 2:
        return shown + " " * 7, False
    ratio = values[1] / values[0]
    return f"{shown} {ratio:5.1f}×", ratio > STEEP and values[1] > trivial


def measure_line(label, code, scopes, limit):
    """Print the line's measurements. Return what was printed, its flags, and at how many sizes it finished."""
    warm_up, *sizes = scopes
    execute(code, warm_up)  # compiles, with no limit
    times, flags = in_child(seconds, code, scopes, limit)
    times = times[1:]  # the child's first run pays for the fork
    memory, more_flags = in_child(megabytes, code, sizes[: len(times)], TRACING * limit)
    flags += more_flags
    time_columns, slow = growth(times, "s", TRIVIAL_SECONDS)
    memory_columns, large = growth(memory, "MB", TRIVIAL_MB)
    flags += ["TIME"] * slow + ["MEMORY"] * large + ["NO FIT at the larger size"] * (len(sizes) < 2)
    line = f"{time_columns} |{memory_columns} | {label}" + "".join(f"  <-- {flag}" for flag in flags)
    print(line, flush=True)
    return line, flags, len(times)


def measure_group(group, patterns, scopes, limit):
    """Yield the flagged lines. The steps run only at the sizes at which the fit finished within the limit."""

    def wanted(code):
        return any(re.search(pattern, f"{group.name}: {code}") for pattern in patterns)

    steps = list(filter(wanted, group.steps))
    if group.make and (steps or wanted(group.make)):
        line, flags, finished = measure_line(f"{group.name}: {group.make}", group.make, scopes, limit)
        if flags:
            yield line
        scopes = [names | {"res": eval(group.make, names)} for names in scopes[: 1 + finished]]
    for code in steps:
        line, flags, _ = measure_line(f"{group.name}: {code}", code, scopes, limit)
        if flags:
            yield line


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=[""], help="regular expressions, sought in 'group: code'")
    parser.add_argument("--rows", type=int, default=10_000, help="the smaller size")
    parser.add_argument("--limit", type=float, default=6, help="seconds after which a computation is stopped")
    options = parser.parse_args()
    os.environ["CRMODELS_PROGRESS"] = "0"
    warnings.simplefilter("ignore")
    plt.switch_backend("agg")

    print(f"Seconds and peak added memory at {options.rows:,} and {10 * options.rows:,} rows, and their growth")
    with tempfile.TemporaryDirectory() as folder:
        scopes = [scope(n, folder) for n in (WARM_UP_ROWS, options.rows, 10 * options.rows)]
        flagged = [line for group in GROUPS for line in measure_group(group, options.patterns, scopes, options.limit)]
    print(f"\n{len(flagged)} flagged", *flagged, sep="\n")


if __name__ == "__main__":
    main()
