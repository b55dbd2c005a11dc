"""On simulated data: how often does `diagnose().fit()` rank the generating kind of model first, and cover the truth?"""

import argparse
import warnings

import polars as pl
from markdown_table import show

import crgof

NAMES = ["C1", "C2", "HC1", "HC2", "TH", "TS", "TR", "THTR", "M", "S", "MS1", "MS2", "Mem1"]
TRUE_SURVIVAL = 0.9


def kind(model):
    """A model's class, and whether it has transients. Time dependence does not change the kind."""
    return type(model), "new" in model.phi


def trial(name, seed):
    truth = crgof.scenarios[name].model
    best = crgof.diagnose(crgof.simulate(name, seed=seed)).fit(progress=False).best
    survival = best.estimates().filter(parameter="phi")
    if "new" in survival.columns:
        survival = survival.filter(~pl.col("new"))
    # Where survival varies by time or state in the best model, each of its intervals counts in part.
    covered = survival.select(pl.lit(TRUE_SURVIVAL).is_between("lower", "upper").fill_null(False).mean()).item()
    return (
        type(best.model) is type(truth) and kind(best.model)[1] >= kind(truth)[1],
        kind(best.model) == kind(truth),
        covered,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", nargs="+", default=NAMES)
    parser.add_argument("--replicates", type=int, default=100)
    arguments = parser.parse_args()
    # Candidates that are far from the truth may have trouble converging, which is no news here.
    warnings.simplefilter("ignore", crgof.CrgofWarning)

    def rows():
        for name in arguments.scenarios:
            results = [trial(name, seed) for seed in range(arguments.replicates)]
            shares = [f"{sum(column) / len(column):.0%}" for column in zip(*results, strict=True)]
            yield [name, arguments.replicates, *shares]

    show(
        "The whole chain",
        [
            "scenario",
            "data sets",
            "right class, with any true transience",
            "exactly the right kind",
            "interval covers 0.9",
        ],
        rows(),
    )


if __name__ == "__main__":
    main()
