"""On data simulated in plain NumPy: how often do the tests of dead recoveries reject, at 5%?"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import polars as pl
from markdown_table import show

import crgof

ALONE = ("Brownie", "R.cohort", "R.direct")
JOINT = ("3D.SR", "3D.Sm", "3.SR", "2.CT", "total")


@dataclass
class Design:
    """Survival and reporting vary by year around these values. Without `p`, no animal is caught again."""

    marked: int
    years: int = 8
    phi: float = 0.7
    first_phi: float | None = None
    r: float = 0.2
    p: float = 0.0
    fidelity: float = 1.0
    transients: float = 0.0


DESIGNS_ALONE = {
    "sound, 500 marked a year": Design(500),
    "sound, 60 a year": Design(60),
    "sound, 300 a year, r 0.03": Design(300, r=0.03),
    "sound, 200 a year for 25 years": Design(200, years=25),
    "first-year survival 0.5, 500 a year": Design(500, first_phi=0.5),
    "the same, 60 a year": Design(60, first_phi=0.5),
}
JOINT_DESIGNS = {
    "sound, 200 marked a year": Design(200, p=0.5),
    "sound, fidelity 0.7": Design(200, p=0.5, fidelity=0.7),
    "sound, 25 a year": Design(25, p=0.5, fidelity=0.8),
    "sound, p 0.15, r 0.05": Design(200, p=0.15, r=0.05, fidelity=0.8),
    "sound, 50 a year for 25 years": Design(50, years=25, p=0.5, fidelity=0.8),
    "first-year survival 0.5": Design(200, p=0.5, fidelity=0.8, first_phi=0.5),
    "30% transients": Design(200, p=0.5, transients=0.3),
}


def studies(design, n_studies, rng):
    """The encounters of many studies, told apart by the column `study`."""
    marked_in = np.tile(np.repeat(np.arange(design.years), design.marked), n_studies)
    study = np.repeat(np.arange(n_studies), design.years * design.marked)

    def happens(chance, spread=0.0):
        by_year = rng.uniform(1 - spread, 1 + spread, n_studies)[study]
        return rng.random(len(study)) < chance * by_year

    def rows(chosen, occasion, state):
        ids = np.flatnonzero(chosen)
        return pl.DataFrame({"id": ids, "study": study[ids]}).with_columns(occasion=occasion, state=pl.lit(state))

    alive = np.zeros(len(study), dtype=bool)
    inside = ~happens(design.transients)
    found = []
    for year in range(design.years):
        is_new = marked_in == year
        found.append(rows(is_new | (alive & inside & happens(design.p, 0.3)), year, "alive"))
        alive |= is_new
        dies = alive & ~happens(np.where(is_new, design.first_phi or design.phi, design.phi), 0.15)
        found.append(rows(dies & happens(design.r, 0.3), year + 1, "dead"))
        alive &= ~dies
        inside &= ~alive | happens(design.fidelity)
    return pl.concat(found)


def table(title, designs, tests, arguments):
    rows = []
    for name, design in designs.items():
        frame = studies(design, arguments.replicates, np.random.default_rng(arguments.seed))
        named = [] if "total" in tests else tests
        results = [crgof.gof(frame, *named, by="study", calibrate=calibrate) for calibrate in (False, True)]
        rates = [[(own.filter(test=test)["p_value"] < 0.05).mean() for own in results] for test in tests]
        rows.append([name, *(" / ".join("–" if rate is None else f"{rate:.1%}" for rate in pair) for pair in rates)])
    show(f"{title}: classical / calibrated", ["study", *tests], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=5001)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", crgof.CrgofWarning)
    table("Recoveries alone", DESIGNS_ALONE, ALONE, arguments)
    table("With live recaptures", JOINT_DESIGNS, JOINT, arguments)


if __name__ == "__main__":
    main()
