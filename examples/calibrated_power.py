"""On simulated data: the power of each test in Jeyam's scenarios, classical and calibrated, on the same data sets."""

import argparse

from levels import Tally
from markdown_table import show

import crgof

# Each table: its tests, its scenarios with the finding that each calls for, and the data sets of each.
TABLES = {
    "one-state": (
        ["3.SR", "3.Sm", "2.CT", "2.CL", "positive association", "Carothers"],
        dict.fromkeys(["HC1", "HC2", "HC1t", "HCc1", "HCc2", "HCc3", "HCc2F"], "heterogeneity")
        | dict.fromkeys(["HS", "TR"], "transience")
        | {"TS": "trap-shyness", "TH": "trap-happiness", "THTR": "trap-happiness"},
        100,
    ),
    "movement": (
        ["WBWA", "WBWA.adapted", "movement association"],
        dict.fromkeys(["Mem1", "Mem2"], "memory")
        | dict.fromkeys(["MS1", "MS2"], "mover-stayer")
        | dict.fromkeys(["P2G", "A2G", "HM"], "movement-heterogeneity"),
        25,
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=TABLES)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--scenarios", nargs="+")
    parser.add_argument("--seed", type=int, default=2026, help="that of the first data set")
    arguments = parser.parse_args()
    for name in arguments.tables:
        tests, scenarios, replicates = TABLES[name]
        replicates = arguments.replicates or replicates
        rows = []
        for scenario in arguments.scenarios or scenarios:
            tally = Tally(replicates)
            for seed in range(arguments.seed, arguments.seed + replicates):
                tally.add_diagnosis(crgof.diagnose(crgof.simulate(scenario, seed=seed)))
            finding = scenarios[scenario]
            rows.append(
                [scenario, *map(tally.cell, tests), f"{finding} {100 * tally.findings[finding] / replicates:.0f}"]
            )
        title = f"{name}: % of {replicates} data sets rejected at 5%, classical / calibrated"
        show(title, ["scenario", *tests, "% with the right finding"], rows)


if __name__ == "__main__":
    main()
