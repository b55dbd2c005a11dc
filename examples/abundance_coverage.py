"""On data simulated in plain NumPy: how often do intervals of abundance hold the truth, and `closure` reject?"""

import argparse
import warnings

import numpy as np
import polars as pl
from markdown_table import show
from scipy.special import expit

import crgof
from crgof import Closed, JollySeber, RobustDesign


def long_frame(seen, **of_animals):
    n_animals, n_occasions = seen.shape
    return pl.DataFrame(
        {
            "id": np.repeat(np.arange(n_animals), n_occasions),
            "occasion": np.tile(np.arange(1, n_occasions + 1), n_animals),
            "state": seen.ravel().astype(int),
            **{name: np.repeat(values, n_occasions) for name, values in of_animals.items()},
        }
    )


def lives(rng, n_animals, n_occasions, phi, first_share):
    """Whether each animal is alive at each occasion. Those that are not there at first enter evenly."""
    shares = [first_share, *[(1 - first_share) / (n_occasions - 1)] * (n_occasions - 1)]
    born = rng.choice(n_occasions, n_animals, p=shares)[:, None]
    age = np.arange(n_occasions) - born
    return (age >= 0) & (age < rng.geometric(1 - phi, (n_animals, 1)))


def closed(rng, model, n_animals, n_occasions, logit, slope=0.0, response=0.0):
    mass = rng.normal(size=n_animals)
    seen = np.zeros((n_animals, n_occasions), dtype=bool)
    for occasion in range(n_occasions):
        seen[:, occasion] = rng.random(n_animals) < expit(logit + slope * mass + response * seen.any(axis=1))
    return crgof.fit(long_frame(seen, mass=mass), model).abundance(), n_animals


def open_population(rng, model, n_animals, n_occasions, logit, slope=0.0, total=True):
    mass = rng.normal(size=n_animals)
    alive = lives(rng, n_animals, n_occasions, 0.8, 0.4)
    seen = alive & (rng.random(alive.shape) < expit(logit + slope * mass)[:, None])
    fit = crgof.fit(long_frame(seen, mass=mass), model)
    return fit.abundance(total), n_animals if total else alive.sum(axis=0)


def robust(rng, model, n_animals, logit, leaves, returns):
    n_sessions, n_days = 5, 4
    alive = lives(rng, n_animals, n_sessions, 0.85, 0.5)
    inside = np.ones_like(alive)
    for session in range(1, n_sessions):
        chance = np.where(inside[:, session - 1], 1 - leaves, returns)
        inside[:, session] = ~alive[:, session - 1] | (rng.random(n_animals) < chance)
    present = alive & inside
    seen = np.repeat(present, n_days, axis=1) & (rng.random((n_animals, n_sessions * n_days)) < expit(logit))
    frame = long_frame(seen).with_columns(session=(pl.col("occasion") - 1) // n_days)
    return crgof.fit(frame, model, starts=1).abundance(), present.sum(axis=0)


# Logits of −1.7, −0.85 and 0 are capture probabilities of 0.15, 0.3 and 0.5.
DESIGNS = {
    "`Closed()`, 200 animals, 5 occasions, p 0.3": lambda rng: closed(rng, Closed(), 200, 5, -0.85),
    "the same, 40 animals, p 0.15": lambda rng: closed(rng, Closed(), 40, 5, -1.7),
    "the same, 200 animals, 25 occasions, p 0.05": lambda rng: closed(rng, Closed(), 200, 25, -2.95),
    "`~recapture`, 300 animals, p 0.3": lambda rng: closed(rng, Closed("~recapture"), 300, 6, -0.85, response=0.8),
    "`~mass`, 300 animals, p 0.3": lambda rng: closed(rng, Closed("~mass"), 300, 6, -0.85, slope=0.7),
    "`(1 \\| id)`, sd 0.8, 300 animals, p 0.3": lambda rng: closed(rng, Closed("~(1 | id)"), 300, 7, -0.85, 0.8),
    "`JollySeber()`, total of 500, 6 occasions, p 0.5": lambda rng: open_population(rng, JollySeber(), 500, 6, 0),
    "the same, by occasion": lambda rng: open_population(rng, JollySeber(), 500, 6, 0, total=False),
    "total of 100, p 0.15": lambda rng: open_population(rng, JollySeber(), 100, 6, -1.7),
    "total of 500, 20 occasions, p 0.3": lambda rng: open_population(rng, JollySeber(), 500, 20, -0.85),
    '`entry="~time"`, by occasion, p 0.3': lambda rng: open_population(
        rng, JollySeber(entry="~time"), 500, 6, -0.85, total=False
    ),
    '`p="~mass"`, total of 300, p 0.5': lambda rng: open_population(rng, JollySeber(p="~mass"), 300, 6, 0, 0.6),
    "`RobustDesign()`, 5 sessions of 4, 300 animals, p 0.3": lambda rng: robust(
        rng, RobustDesign(), 300, -0.85, 0.25, 0.5
    ),
    "random emigration, 80 animals, p 0.15": lambda rng: robust(rng, RobustDesign(random=True), 80, -1.7, 0.25, 0.75),
}


def coverage_row(name, seeds):
    covered, errors = [], []
    for seed in seeds:
        numbers, truth = DESIGNS[name](np.random.default_rng(seed))
        # A missing interval does not cover.
        covered.append(np.mean((numbers["lower"].to_numpy() <= truth) & (truth <= numbers["upper"].to_numpy())))
        errors.append(np.mean(numbers["estimate"].to_numpy() / truth - 1))
    return [name, f"{np.mean(covered):.1%}", f"{np.nanmedian(errors):+.1%}"]


# The animals, the occasions, the mean logit, its sd among animals and among occasions, a trap response, and survival.
CLOSURE_DESIGNS = {
    "closed": (150, 6, -0.5, 0, 0, 0, 1),
    "closed, 40 animals": (40, 6, -0.5, 0, 0, 0, 1),
    "closed, p 0.1": (300, 6, -2.2, 0, 0, 0, 1),
    "closed, 20 occasions": (150, 20, -1.5, 0, 0, 0, 1),
    "closed, animals differ": (150, 6, -0.5, 1, 0, 0, 1),
    "closed, animals and occasions differ": (150, 6, -0.5, 1, 0.7, 0, 1),
    "closed, trap-happy": (150, 6, -1, 0, 0, 1, 1),
    "survival 0.9, with entry": (220, 6, 0, 0, 0, 0, 0.9),
    "survival 0.8, with entry": (220, 6, 0, 0, 0, 0, 0.8),
}


def closure_row(name, n_studies, seed):
    n_animals, n_occasions, logit, by_animal, by_occasion, response, phi = CLOSURE_DESIGNS[name]
    rng = np.random.default_rng(seed)
    study = np.repeat(np.arange(n_studies), n_animals)
    logits = logit + by_animal * rng.normal(size=(len(study), 1))
    logits = logits + by_occasion * rng.normal(size=(n_studies, n_occasions))[study]
    alive = np.ones(logits.shape, dtype=bool)
    if phi < 1:
        alive = lives(rng, len(study), n_occasions, phi, 1 / (1 + (n_occasions - 1) * (1 - phi)))
    seen = np.zeros_like(alive)
    for occasion in range(n_occasions):
        chance = expit(logits[:, occasion] + response * seen.any(axis=1))
        seen[:, occasion] = alive[:, occasion] & (rng.random(len(study)) < chance)
    tests = crgof.closure(long_frame(seen, study=study), by="study")
    rates = [(tests.filter(test=test)["p_value"] < 0.05).mean() for test in ("closure", "closure, Otis")]
    return [name, *(f"{rate:.1%}" for rate in rates)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400, help="for coverage; the tests get five times as many")
    parser.add_argument("--first-seed", type=int, default=5001)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", crgof.CrgofWarning)
    rows = [closure_row(name, 5 * arguments.replicates, arguments.first_seed) for name in CLOSURE_DESIGNS]
    show("Rejections of closure at 5%", ["population", "closure", "closure, Otis"], rows)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.replicates)
    show("Abundance", ["design", "covers", "median error"], [coverage_row(name, seeds) for name in DESIGNS])


if __name__ == "__main__":
    main()
