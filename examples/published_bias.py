"""Reproduce, on simulated data, the power and bias grids and the worst undetected biases of Fletcher et al. (2012)."""

import argparse
from itertools import product
from pathlib import Path

import polars as pl
from markdown_table import show

import crgof
from crgof import scenarios

FAMILIES = {"two_groups": ("p1", "p2"), "trap_response": ("p0", "p1"), "temporary_emigration": ("a", "p")}
# Family, animals marked a year, the two probabilities, and the bias that the paper gives. It calls p "low" in two.
PUBLISHED = [
    ("two_groups", 50, 0.2, 0.6, -0.038),
    ("two_groups", 100, 0.1, 0.3, -0.033),
    ("two_groups", 500, 0.1, 0.2, -0.013),
    ("temporary_emigration", 50, 0.2, 0.2, -0.066),
    ("temporary_emigration", 50, 0.2, 0.5, -0.064),
    ("temporary_emigration", 100, 0.1, 0.2, -0.057),
]


def over(study, cells, **options):
    """Run `power` or `bias` on the cells of a grid, and put each cell's settings beside its result."""
    sources = {str(cell): getattr(scenarios, cell[0])(*cell[2:], releases=cell[1]) for cell in cells}
    settings = pl.DataFrame(cells, ["family", "marked", "first", "second"], orient="row")
    return settings.with_columns(scenario=pl.Series(list(sources))).join(
        study(sources, **options), on="scenario", maintain_order="left"
    )


def draw(results, value, folder):
    for (family, marked), grid in results.partition_by("family", "marked", as_dict=True).items():
        x, y = FAMILIES[family]
        figure = crgof.plot.power(grid.rename({"first": x, "second": y}), x, y, value=value)
        figure.suptitle(f"{family.replace('_', ' ')}, {marked} marked a year")
        figure.savefig(folder / f"{value}-{family}-{marked}.png", dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=60, help="for each cell's power; the paper has 2,000")
    parser.add_argument("--grid", type=float, nargs="+", default=[step / 10 for step in range(1, 10)])
    parser.add_argument("--figures", type=Path, help="a folder for the grids")
    arguments = parser.parse_args()
    n = arguments.replicates
    cells = [
        (family, marked, first, second)
        for family, marked, first, second in product(FAMILIES, (50, 100, 500), arguments.grid, arguments.grid)
        if family != "two_groups" or first <= second
    ]
    power = over(lambda sources: crgof.power(sources, "2.CT", "3.SR", replicates=n), cells)
    # With 500 marked a year the estimates vary little, so a few data sets give the bias to about 0.002.
    large = over(crgof.bias, [cell for cell in cells if cell[1] == 500], tests=(), replicates=max(n // 10, 2))
    if arguments.figures:
        arguments.figures.mkdir(parents=True, exist_ok=True)
        draw(power, "power", arguments.figures)
        draw(large, "bias", arguments.figures)

    weak = (
        power.group_by("family", "marked", "first", "second", maintain_order=True)
        .agg(pl.col("power").max())
        .filter(pl.col("power") < 0.5)
    )
    screened = over(crgof.bias, weak.drop("power").rows(), tests=(), replicates=max(n // 4, 2), seed=1).filter(
        pl.col("bias_per_se") >= 0.5
    )
    # The worst of many noisy biases is too extreme, so each is measured again on new data.
    worst = (
        screened.sort(pl.col("bias").abs(), descending=True)
        .unique(["family", "marked"], keep="first")
        .sort("family", "marked")
    )
    header = [
        "family",
        "marked a year",
        "probabilities",
        "bias (95% Monte Carlo interval)",
        "bias / SE",
        "power",
        "undetected",
    ]

    def rows(cells):
        for row in over(crgof.bias, cells, replicates=3 * n, seed=2).iter_rows(named=True):
            names = FAMILIES[row["family"]]
            yield [
                row["family"].replace("_", " "),
                row["marked"],
                f"{names[0]} = {row['first']}, {names[1]} = {row['second']}",
                f"{row['bias']:.3f} ({row['lower']:.3f} to {row['upper']:.3f})",
                f"{row['bias_per_se']:.1f}",
                f"{row['power']:.2f}",
                "yes" if row["undetected"] else "no",
            ]

    named = zip(rows([cell[:4] for cell in PUBLISHED]), PUBLISHED, strict=True)
    show("The cases that the paper names", [*header, "published bias"], [[*row, cell[4]] for row, cell in named])
    if worst.height:
        show(
            "The worst undetected bias in each grid",
            header,
            rows(worst.select("family", "marked", "first", "second").rows()),
        )


if __name__ == "__main__":
    main()
