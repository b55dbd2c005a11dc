"""On simulated data: how often does `analyse` end on the right model, and its interval hold the truth?"""

import argparse
import time
import warnings

import polars as pl
from markdown_table import show
from untidy_studies import KINDS, untidy_study

import crgof

# The explanations that each of Jeyam's scenarios calls for. Survival is 0.9 in all.
SCENARIOS = {
    **dict.fromkeys(("C1", "C2", "M", "S"), ()),
    **dict.fromkeys(("HC1", "HC2"), ("heterogeneity",)),
    **dict.fromkeys(("TH", "TS"), ("trap",)),
    "TR": ("transience",),
    "THTR": ("transience", "trap"),
    **dict.fromkeys(("MS1", "MS2"), ("mover-stayer",)),
    "Mem1": ("memory",),
}
TRUE_SURVIVAL = 0.9


def of_untidy_study(seed):
    study = untidy_study(seed)
    start = time.process_time()
    analysis = crgof.analyse(study.frame, progress=False)
    survival = analysis.survival().row(0, named=True)
    kept = analysis.effects.filter("kept")
    return {
        "seed": seed,
        "kind": study.kind,
        "covers": survival["lower"] is not None and survival["lower"] <= study.truth <= survival["upper"],
        "width": survival["lower"] and survival["upper"] - survival["lower"],
        "error": survival["estimate"] and survival["estimate"] - study.truth,
        "real": len(study.real_columns),
        "real_kept": kept.filter(pl.col("term").is_in(study.real_columns), parameter="phi").height,
        "noise_kept": "noise" in kept["term"],
        "seconds": time.process_time() - start,
    }


def of_scenario(name, seed):
    analysis = crgof.analyse(crgof.simulate(name, seed=seed), progress=False)
    survival = analysis.survival().row(0, named=True)
    kept = set(analysis.effects.filter("kept", kind="structure")["term"])
    return {
        "scenario": name,
        "has_all": kept >= set(SCENARIOS[name]),
        "is_exact": kept == set(SCENARIOS[name]),
        "covers": survival["lower"] is not None and survival["lower"] <= TRUE_SURVIVAL <= survival["upper"],
    }


def untidy_table(results):
    def row(label, own):
        return [
            label,
            own.height,
            f"{own['covers'].mean():.0%}",
            f"{own['width'].median():.3f}",
            f"{(own['error'] ** 2).mean() ** 0.5:.3f}",
            f"{own['real_kept'].sum() / max(own['real'].sum(), 1):.0%}",
            f"{own['noise_kept'].mean():.0%}",
        ]

    rows = [row(kind, results.filter(kind=kind)) for kind in KINDS if kind in results["kind"]]
    header = ["kind", "studies", "covers", "median width", "RMSE", "real columns kept", "noise kept"]
    show("Untidy studies", header, [*rows, row("all", results)])


def scenario_table(results):
    rows = results.group_by("scenario", maintain_order=True).agg(pl.len(), pl.exclude("scenario").mean()).rows()
    header = ["scenario", "data sets", "has the true explanations", "and no other", "covers 0.9"]
    show("Jeyam's scenarios", header, [[*row[:2], *(f"{share:.0%}" for share in row[2:])] for row in rows])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=420, help="how many untidy studies")
    parser.add_argument("--scenarios", nargs="*", default=list(SCENARIOS))
    parser.add_argument("--replicates", type=int, default=100, help="how many data sets of each scenario")
    parser.add_argument("--first-seed", type=int, default=1001, help="that of the studies; the scenarios' is 2000 more")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", crgof.CrgofWarning)
    first = arguments.first_seed
    if arguments.studies:
        untidy_table(pl.DataFrame([of_untidy_study(first + place) for place in range(arguments.studies)]))
    if arguments.scenarios:
        seeds = range(first + 2000, first + 2000 + arguments.replicates)
        scenario_table(pl.DataFrame([of_scenario(name, seed) for name in arguments.scenarios for seed in seeds]))


if __name__ == "__main__":
    main()
