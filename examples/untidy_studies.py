"""Simulated studies with several complications at once, made in plain NumPy so that they owe nothing to crgof."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit, logit

COMPLICATIONS = ("transients", "trap response", "heterogeneity", "chicks", "emigration")
KINDS = ("sound", *COMPLICATIONS, "two of these")
FIRST_YEAR = 2001


@dataclass
class Study:
    """The histories, the mean survival of established animals, and the columns that really affect survival."""

    kind: str
    complications: tuple
    frame: pl.DataFrame
    truth: float
    real_columns: tuple


def _chosen(kind, rng):
    if kind == "two of these":
        return tuple(rng.choice(COMPLICATIONS, 2, replace=False).tolist())
    return () if kind == "sound" else (kind,)


def untidy_study(seed):
    """The kinds take turns, so any run of seeds has about equally many of each."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    has = _chosen(kind, rng)
    n_animals = int(rng.integers(300, 1501))
    n_years = int(rng.integers(8, 15))

    def sometimes(chance, low, high):
        return rng.uniform(low, high) * rng.choice([-1, 1]) if rng.random() < chance else 0.0

    def if_it_has(complication, low, high):
        return rng.uniform(low, high) if complication in has else 0.0

    is_male = rng.random(n_animals) < 0.5
    mass = rng.normal(size=n_animals)
    of_sex = sometimes(0.5, 0.4, 0.8)
    of_mass = sometimes(0.5, 0.25, 0.5)
    phi_by_year = sometimes(0.3, 0.2, 0.5) * rng.normal(size=n_years)
    p_by_year = sometimes(0.4, 0.2, 0.6) * rng.normal(size=n_years)
    adult_logit = logit(rng.uniform(0.65, 0.9)) + of_sex * (is_male - 0.5)[:, None] + phi_by_year
    p_logit = logit(rng.uniform(0.35, 0.7)) + if_it_has("heterogeneity", 0.7, 1.4) * rng.normal(size=n_animals)
    trap_effect = if_it_has("trap response", 0.7, 1.5) * rng.choice([-1, 1])
    is_transient = rng.random(n_animals) < if_it_has("transients", 0.2, 0.5)
    leaves = if_it_has("emigration", 0.15, 0.3)
    returns = rng.uniform(0.2, 0.5)
    share_of_chicks = rng.choice([0.6, 1.0]) if "chicks" in has else 0.0
    is_chick = rng.random(n_animals) < share_of_chicks
    # By age in years; from the third on, a chick is like an adult.
    young_phi = -np.array([rng.uniform(1.0, 1.8), rng.uniform(0.4, 0.9), 0])
    young_p = -np.array([rng.uniform(1.2, 2.2), rng.uniform(0.5, 1.1), 0])

    marked_in = rng.integers(n_years - 1, size=n_animals)
    unsurveyed = int(rng.integers(2, n_years - 2)) if rng.random() < 0.2 else None
    marked_in[marked_in == unsurveyed] -= 1
    seen = np.zeros((n_animals, n_years), dtype=int)
    seen[np.arange(n_animals), marked_in] = 1
    alive = np.ones(n_animals, dtype=bool)
    inside = np.ones(n_animals, dtype=bool)
    aware = np.ones(n_animals, dtype=bool)
    for year in range(1, n_years):
        is_marked = marked_in < year
        age = np.where(is_chick, np.clip(year - 1 - marked_in, 0, 2), 2)
        phi = expit(adult_logit[:, year - 1] + of_mass * mass + young_phi[age])
        alive &= ~is_marked | ((rng.random(n_animals) < phi) & ~is_transient)
        inside = ~is_marked | (rng.random(n_animals) < np.where(inside, 1 - leaves, returns))
        if year == unsurveyed:
            continue
        p = expit(p_logit + p_by_year[year] + young_p[age] + trap_effect * aware)
        caught = is_marked & alive & inside & (rng.random(n_animals) < p)
        seen[caught, year] = 1
        aware = ~is_marked | caught

    animals = pl.DataFrame(
        {
            "id": np.arange(n_animals),
            "sex": np.where(is_male, "male", "female"),
            "mass": (120 + 12 * mass).round(1),
            "noise": rng.normal(size=n_animals).round(3),
            **({"marked_as": np.where(is_chick, "chick", "adult")} if 0 < share_of_chicks < 1 else {}),
        }
    )
    frame = animals[np.repeat(np.arange(n_animals), n_years)].with_columns(
        occasion=np.tile(FIRST_YEAR + np.arange(n_years), n_animals), state=seen.ravel()
    )
    if unsurveyed is not None:
        frame = frame.with_columns(pl.when(pl.col("occasion") != FIRST_YEAR + unsurveyed).then("state"))
    truth = float(expit(adult_logit[:, :-1] + of_mass * mass.mean()).mean())
    real_columns = tuple(name for name, effect in (("sex", of_sex), ("mass", of_mass)) if effect)
    return Study(kind, has, frame, truth, real_columns)
