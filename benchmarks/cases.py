"""crgof's side of the benchmark: python cases.py CASE FILE REPEATS. Prints its timings and its answer as JSON."""

import contextlib
import io
import json
import os
import sys
import time
import warnings

import polars as pl

import crgof

DEVICE = os.environ.get("CRGOF_BENCHMARK_DEVICE")
# The formulas of phi and p.
RANDOM_EFFECTS = {"by-animal": ("~1", "~1 + (1 | id)"), "by-year": ("~1 + (1 | time)", "~1")}


def deviance(frame, model):
    fit = crgof.fit(frame, model, device=DEVICE, progress=False)
    assert fit.coefficients()["se"].count()
    return fit.deviance


def warmed(work):
    work()
    return work


def bare_count(frame):
    """The baseline: sort the captures and count the releases, with no checks and no tests."""
    animal = pl.col("id")
    following = pl.when(animal == animal.shift(-1)).then(pl.col("occasion").shift(-1))
    captures = frame.lazy().filter(pl.col("state") != 0).sort("id", "occasion")
    return captures.group_by("occasion", new=animal != animal.shift(), next=following).len().collect()["len"].sum()


def superpopulation(frame, model):
    fit = crgof.fit(frame, model, device=DEVICE, progress=False)
    assert fit.abundance(total=True)["se"].count()
    return fit.deviance


def command(*arguments):
    from crgof._cli import main

    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        status = main(list(arguments))
    assert status == 0
    return status


def prepare(case, file):
    if case in ("gof", "analyse"):
        return lambda: command(case, file)
    if case == "scanned-covariate":
        return lambda: deviance(pl.scan_parquet(file), crgof.CJS("~time + weight", "~time"))
    if case == "scan":
        return lambda: crgof.gof(pl.scan_parquet(file)).collect()["statistic"][-1]
    frame = pl.read_parquet(file) if file.endswith(".parquet") else crgof.read(file)
    if case == "bare-count":
        return warmed(lambda: bare_count(frame))
    if case == "calibrated":
        return warmed(lambda: crgof.gof(frame, calibrate=True)["statistic"][-1])
    if case == "diagnose":
        return warmed(lambda: crgof.diagnose(frame).c_hat)
    if case.endswith("suite"):
        return warmed(lambda: crgof.gof(frame)["statistic"][-1])
    if case == "multistate":
        return warmed(lambda: deviance(frame, crgof.Multistate()))
    if case == "popan":
        return warmed(lambda: superpopulation(frame, crgof.JollySeber()))
    if case == "cold-popan":
        return lambda: superpopulation(frame, crgof.JollySeber())
    if case == "popan-by-time":
        return lambda: superpopulation(frame, crgof.JollySeber("~time", entry="~time"))
    if case == "ringed":
        return lambda: deviance(frame, crgof.Recoveries("~new + time"))
    if case in RANDOM_EFFECTS:
        return warmed(lambda: deviance(frame, crgof.CJS(*RANDOM_EFFECTS[case])))
    if case.startswith("new-formula"):
        deviance(frame, crgof.CJS())
        # Each repeat spells the formula anew, so that not even its parsing is remembered.
        spellings = (f"~time{' ' * spaces}" for spaces in range(1000))
        return lambda: deviance(frame, crgof.CJS(next(spellings)))
    model = {"one-fit": crgof.CJS(), "covariate": crgof.CJS("~time + weight", "~time")}[case]
    return lambda: deviance(frame, model)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The classical approximation", crgof.CrgofWarning)
    work, seconds = prepare(*sys.argv[1:3]), []
    for _ in range(int(sys.argv[3])):
        started = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - started)
    print(json.dumps({"seconds": seconds, "answer": answer}))
