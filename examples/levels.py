"""On simulated data: how often each test, classical and calibrated, and `diagnose` find fault with a sound study.

A rate is out of the studies, or groups, in which the test could be run. It is left out where those are under a fifth.
"""

import argparse
import time
import warnings
from collections import defaultdict

import numpy as np
import polars as pl
from markdown_table import show
from scipy import stats
from sound_studies import UNKNOWN, Design, simulate

import crgof

ALPHA = 0.05
BY_OCCASION = "positive association by occasion"

# Each set of designs, with the number of studies of each: fewer where one takes long.
GRIDS = {
    "one-state": {
        Design(100, 5, 0.8, 0.5): 1000,
        Design(100, 12, 0.9, 0.9): 1000,
        Design(160, 35, 0.9, (0.15, 0.45)): 500,
        Design(600, 20, 0.85, (0.1, 0.3)): 500,
        Design(300, 120, 0.97, 0.1): 400,
        Design(100, 200, 0.98, (0.1, 0.5)): 400,
        Design(1000, 12, 0.9, (0.3, 0.8), untidy=True): 500,
        Design(5000, 8, 0.85, 0.1): 500,
        Design(5000, 10, 0.85, (0.1, 0.9)): 500,
    },
    "closed": {
        Design(100, 6, 1, (0.1, 0.9), closed=True): 500,
        Design(2000, 8, 1, (0.1, 0.5), closed=True): 300,
    },
    "multistate": {
        Design(200, 8, 0.85, 0.6, states=2): 400,
        Design(150, 25, 0.93, (0.2, 0.6), states=2): 200,
        Design(1000, 8, 0.9, (0.5, 0.9), states=3, redraw=1): 300,
        Design(5000, 7, 0.9, 0.7, states=3, redraw=0.05): 200,
        Design(2000, 9, 0.9, (0.4, 0.6), states=4, state_effect=0.5, untidy=True): 200,
        Design(3000, 8, 0.8, 0.5, states=8): 200,
        Design(3000, 7, 0.8, 0.5, states=12): 200,
    },
    "fitted": {
        Design(300, 6, 0.85, 0.6, states=2): 100,
        Design(2000, 6, 0.85, (0.4, 0.7), states=3, state_effect=0.3): 60,
    },
    "unknown": {
        Design(1500, 7, 0.85, 0.6, states=2, state_effect=0.3, unknown=0.3): 200,
    },
}


def classical_p(row):
    """The calibrated results hold the classical statistics, so the costly ones need not be worked out twice."""
    if row["statistic"] is None:
        return None
    return stats.chi2.sf(row["statistic"], row["df"]) if row["df"] else stats.norm.sf(row["statistic"])


class Tally:
    """The classical and the calibrated p-values of each test, and the findings, in the studies of one design."""

    def __init__(self, samples):
        self.p_values = defaultdict(lambda: ([], []))
        self.findings = defaultdict(int)
        self.samples = samples

    def add(self, test, calibrated, p_value):
        if p_value is not None:
            self.p_values[test][calibrated].append(p_value)

    def add_results(self, results, calibrated):
        for row in results.iter_rows(named=True):
            hidden = f" ({row['hidden']})" if "hidden" in row else ""
            self.add(row["test"] + hidden, calibrated, row["p_value"])

    def add_signed(self, results, calibrated):
        for row in results.filter(pl.col("df") > 0).drop_nulls("z").iter_rows(named=True):
            self.add(f"{row['test']}, signed", calibrated, 2 * stats.norm.sf(abs(row["z"])))

    def add_diagnosis(self, diagnosis):
        for finding in set(diagnosis.findings["finding"]):
            self.findings[finding] += 1
        tests = diagnosis.tests.filter(pl.col("test") != "time variation in capture")
        self.add_results(tests, True)
        self.add_signed(tests, True)
        for row in tests.filter(~pl.col("test").is_in([BY_OCCASION, "hidden states"])).iter_rows(named=True):
            self.add(row["test"], False, classical_p(row))

    def cell(self, test):
        rates = [
            f"{100 * np.mean(np.array(own) <= ALPHA):.1f}" if len(own) >= self.samples / 5 else "–"
            for own in self.p_values[test]
        ]
        return "" if rates == ["–", "–"] else " / ".join(rates)


def add_one_state(tally, frame, by):
    tally.add_signed(crgof.gof(frame, "3.SR", "2.CT", by=by), False)
    for calibrate in (False, True):
        tally.add_results(crgof.leslie(frame, by=by, calibrate=calibrate), calibrate)
        tally.add_results(crgof.corrected_gof(frame, by=by, calibrate=calibrate), calibrate)
    detail = crgof.positive_association(frame, by=by, detail=True).drop_nulls("p_value")
    for p_value in detail.group_by(by).agg(pl.col("p_value").min() * pl.len())["p_value"]:
        tally.add(BY_OCCASION, False, p_value)


def add_closed(tally, frame, by):
    for calibrate in (False, True):
        options = {"by": by, "closed": True, "calibrate": calibrate}
        tally.add_results(crgof.positive_association(frame, **options), calibrate)
        tally.add_results(crgof.carothers(frame, **options), calibrate)


def add_multistate(tally, frame, by, design):
    tally.add_signed(crgof.gof(frame, "3G.SR", by=by), False)
    if design.unknown:
        hidden = crgof.hidden_states(frame, by=by, unknown=UNKNOWN)
        tally.add_results(hidden.filter(hidden=0).drop("hidden"), False)
        return
    if design.states < 4:
        for calibrate in (False, True):
            tally.add_results(crgof.kappa(frame, by=by, calibrate=calibrate), calibrate)


def add_fitted(tally, frame, by):
    """The tests that take longest, which `diagnose` does not run."""
    results = crgof.arnason_schwarz(frame, by=by, calibrate=True).filter(
        pl.col("test").is_in(["AS against JMV", "total"])
    )
    tally.add_results(results, True)
    for row in results.iter_rows(named=True):
        tally.add(row["test"], False, classical_p(row))
    for calibrate in (False, True):
        tally.add_results(
            crgof.hidden_states(frame, by=by, calibrate=calibrate).filter(pl.col("hidden") < 2), calibrate
        )


def study(design, replicates, seed, fitted, batch=25):
    tally = Tally(replicates * (1 + design.untidy))
    rng = np.random.default_rng([seed, design.animals, design.occasions, design.states])
    for done in range(0, replicates, batch):
        frames = [simulate(design, rng) for _ in range(min(batch, replicates - done))]
        for frame in [] if design.closed or fitted else frames:
            unknown = UNKNOWN if design.unknown else None
            tally.add_diagnosis(crgof.diagnose(frame, by="group" if design.untidy else None, unknown=unknown))

        together = pl.concat(
            frame.with_columns(pl.col("id") + number * design.animals, study=number)
            for number, frame in enumerate(frames)
        )
        by = ["study", "group"]
        if fitted:
            add_fitted(tally, together, by)
        elif design.closed:
            add_closed(tally, together, by)
        elif design.states == 1:
            add_one_state(tally, together, by)
        else:
            add_multistate(tally, together, by, design)
    return tally


def report(name, tallies, replicates):
    letters = "ABCDEFGHIJ"[: len(tallies)]
    rows = [
        [letter, design, n, f"{100 * np.sqrt(ALPHA * (1 - ALPHA) / n):.1f}"]
        for letter, (design, n) in zip(letters, replicates.items(), strict=True)
    ]
    show(f"{name}: the designs", ["", "animals × occasions", "studies", "Monte Carlo error"], rows)

    overall = Tally(1)
    for tally in tallies:
        for test, (classical, calibrated) in tally.p_values.items():
            overall.p_values[test][0].extend(classical)
            overall.p_values[test][1].extend(calibrated)
    rows = [[test, *(tally.cell(test) for tally in [*tallies, overall])] for test in sorted(overall.p_values)]
    show(f"{name}: % rejected at 5%, classical / calibrated", ["test", *letters, "all"], rows)

    kinds = sorted({kind for tally in tallies for kind in tally.findings})
    rows = [
        [
            kind,
            *(f"{100 * tally.findings[kind] / n:.1f}" for tally, n in zip(tallies, replicates.values(), strict=True)),
        ]
        for kind in kinds
    ]
    if rows:
        show(f"{name}: % with each finding", ["finding", *letters], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="+", choices=GRIDS)
    parser.add_argument("--share", type=float, default=1, help="run this share of the studies")
    parser.add_argument("--designs", type=int, nargs="+", help="run only these designs, numbered from 0")
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The classical approximation", crgof.CrgofWarning)
    for name in arguments.grids:
        designs = list(GRIDS[name].items())
        chosen = [designs[place] for place in arguments.designs or range(len(designs))]
        replicates = {design: max(1, round(arguments.share * n)) for design, n in chosen}
        tallies = []
        for design, n in replicates.items():
            started = time.process_time()
            tallies.append(study(design, n, arguments.seed, name == "fitted"))
            print(f"{design}: {n} studies in {time.process_time() - started:.0f} s of CPU time", flush=True)
        report(name, tallies, replicates)


if __name__ == "__main__":
    main()
