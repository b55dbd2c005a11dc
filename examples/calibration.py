"""On simulated data: the coverage of intervals, and the level and power of the tests for unseen states."""

import argparse
from dataclasses import replace
from functools import partial

from markdown_table import show

import crgof

MOVES = [[0.7, 0.3], [0.2, 0.8]]


def with_further_states(psi, p, unknown, releases):
    """Two ordinary states and some more: all never seen, or with `unknown` one that is never recorded."""
    size = len(psi)

    def row(cells, width=size + 1):
        return [cells.get(place, "-") for place in range(width)]

    dead = [row({size: "*"})]
    seen = [row({0: "*"} | ({at + 1: "p"} if at < len(p) else {}), len(p) + 1) for at in range(size)] + [
        row({0: "*"}, len(p) + 1)
    ]
    model = crgof.Multievent(
        states=[*"abcd"[:size], "dead"],
        initial=[[row({0: "*"} | dict.fromkeys(range(1, len(p)), "pi"))]],
        transitions=[
            [row({at: "phi", size: "*"}) for at in range(size)] + dead,
            [row(dict.fromkeys(range(size), "psi") | {at: "*"}) for at in range(size)] + dead,
        ],
        events=[seen, "* - - -; - delta - *; - - delta *; - - - *"] if unknown else [seen],
    )
    values = {
        "pi": 1 / len(p),
        "phi": 0.85,
        "psi": [
            {"state": "abcd"[i], "to": "abcd"[j], "value": psi[i][j]}
            for i in range(size)
            for j in range(size)
            if i != j
        ],
        "p": [{"state": "abcd"[i], "value": value} for i, value in enumerate(p)],
    }
    return crgof.Scenario(model, values | ({"delta": 0.7} if unknown else {}), releases=releases, occasions=8)


def percent(row):
    return "untestable" if row["power"] is None else f"{row['power']:.1%}"


def unseen_states(replicates, sizes):
    third = [[0.6, 0.25, 0.15], [0.15, 0.7, 0.15], [0.15, 0.15, 0.7]]
    rows = []
    for marked in sizes:
        values = {"phi": 0.85, "p": [0.7, 0.5], "psi": MOVES}
        design = {"releases": marked, "occasions": 8, "states": 2}
        uncertain = {
            "null": crgof.Scenario(crgof.UncertainStates(3), values | {"delta": 0.7, "pi": 0.5}, **design),
            "third": with_further_states(third, [0.7, 0.5, 0.6], True, marked),
        }
        hidden = {
            "null": crgof.Scenario(crgof.Multistate(), values, **design),
            "third": with_further_states(third, [0.7, 0.5], False, marked),
        }
        partly = crgof.power(
            uncertain, partial(crgof.partial_observations, unknown=3), replicates=replicates
        ).to_dicts()
        unseen = crgof.power(hidden, crgof.hidden_states, replicates=replicates)
        chosen = [
            unseen.filter(scenario=name, hidden=number).row(0, named=True)
            for name, number in (("null", 0), ("third", 0), ("third", 1))
        ]
        rows.append([8 * marked, *map(percent, partly + chosen)])
    header = [
        "animals",
        "partial: level",
        "partial: power",
        "0 hidden: level",
        "0 hidden: power against 1",
        "1 hidden: level",
    ]
    show(f"Rejections at 5%, in {replicates} data sets each", header, rows)


def coverage(replicates):
    studies = {
        "CJS": (crgof.scenarios["C1"], ["phi", "p"]),
        "Mixture": (crgof.scenarios["HC1"], ["phi", "p", "pi"]),
        "Multistate, stayers": (replace(crgof.scenarios["S_ps"], occasions=6), ["phi", "p", "psi"]),
        "Multistate, movers, small": (replace(crgof.scenarios["M_ps"], releases=100, occasions=6), ["phi", "p", "psi"]),
    }
    rows = []
    for name, (scenario, parameters) in studies.items():
        found = crgof.bias(scenario, scenario.model, parameter=parameters, tests=(), replicates=replicates)
        for (parameter,), own in found.partition_by("parameter", as_dict=True).items():
            rows.append([name, parameter, own.height, f"{own['coverage'].mean():.1%}"])
    show(
        f"Coverage of 95% intervals, in {replicates} data sets each", ["model", "parameter", "values", "coverage"], rows
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "unseen-states"])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--marked", type=int, nargs="+", default=[50, 250, 1250], help="a year, for unseen states")
    arguments = parser.parse_args()
    if arguments.study == "coverage":
        coverage(arguments.replicates)
    else:
        unseen_states(arguments.replicates, arguments.marked)


if __name__ == "__main__":
    main()
