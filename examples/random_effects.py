"""How often the 95% intervals of models with random effects hold the truth, in simulated data."""

import argparse

import numpy as np
import polars as pl
from scipy import special, stats

import crgof

SURVIVAL_LOGIT = 1.0
# The parameter that varies, by what, its standard deviation, capture, the occasions, and the animals marked at each.
DESIGNS = [
    ("phi", "time", 0.5, 0.6, 31, 50),
    ("phi", "time", 0.5, 0.3, 11, 50),
    ("phi", "time", 0.0, 0.6, 11, 50),
    ("p", "id", 1.0, 0.5, 8, 100),
    ("phi", "id", 1.0, 0.5, 8, 30),
]


def simulated(rng, parameter, group, sd, capture, occasions, releases):
    first = np.repeat(np.arange(occasions - 1), releases)
    logits = {"phi": SURVIVAL_LOGIT, "p": special.logit(capture)}
    logits[parameter] += rng.normal(0, sd, (1, occasions) if group == "time" else (len(first), 1))
    is_marked = np.arange(occasions) > first[:, None]
    dies = is_marked & (rng.random(is_marked.shape) > special.expit(logits["phi"]))
    seen = is_marked & (dies.cumsum(axis=1) == 0) & (rng.random(is_marked.shape) < special.expit(logits["p"]))
    seen[np.arange(len(first)), first] = True
    return crgof.from_strings(pl.DataFrame({"ch": ["".join(map(str, row)) for row in seen.astype(int)]}))


def covers(rows, truth):
    """None where the quantity is not identifiable."""
    lower, upper = rows.select("lower", "upper").row(0)
    return None if lower is None else lower <= truth <= upper


def study(design, replicates, seed):
    parameter, group, sd = design[:3]
    model = crgof.CJS(**{parameter: f"~1 + (1 | {group})"})
    deviates = stats.norm.ppf(np.arange(0.5, 10_000) / 10_000)
    mean = special.expit(SURVIVAL_LOGIT + sd * (parameter == "phi") * deviates).mean()
    found = []
    for replicate in range(replicates):
        fit = crgof.fit(simulated(np.random.default_rng([seed, replicate]), *design), model, progress=False)
        of_median, of_mean = (fit.estimates(random=kind).filter(parameter="phi") for kind in ("median", "mean"))
        found.append(
            [covers(fit.variances(), sd), covers(of_median, special.expit(SURVIVAL_LOGIT)), covers(of_mean, mean)]
        )
    return np.nanmean(np.array(found, dtype=float), axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--designs", type=int, nargs="+", default=range(len(DESIGNS)), help="counted from 0")
    arguments = parser.parse_args()
    print("| effect | sd | capture | occasions | marked each | covers sd | median survival | mean survival |")
    print("|---" * 8 + "|")
    for number in arguments.designs:
        parameter, group, *settings = DESIGNS[number]
        shares = [f"{share:.1%}" for share in study(DESIGNS[number], arguments.replicates, number)]
        print("|", " | ".join([f"{group} on `{parameter}`", *map(str, settings), *shares]), "|", flush=True)


if __name__ == "__main__":
    main()
