"""Reproduce, on simulated data, Tables 3 to 7 of Jeyam et al. (2018) and Tables 3.10, 3.19 and 3.23 of Jeyam's thesis.

Each cell is the percentage of significant tests, as published / reproduced. Bold cells differ by more than Monte Carlo
error (Fisher's exact test, p < 0.01).
"""

import argparse
import time
from functools import partial

from markdown_table import show
from scipy.stats import fisher_exact

import crgof

# Each table: its tests, its columns, and its published rows. "a:b" is a percentage of b applicable tests, not of 250.
TABLES = {
    "3": (
        "2018, Table 3: positive association by occasion",
        [partial(crgof.positive_association, detail=True)],
        [3, 4, 5, 6, 7],
        """C1 4.4 3.6 6.8 6.4 4.8; C2 4 6 2.8 4.4 3.2; HC1 98 100 100 100 100; HC2 100 100 100 100 100;
        HC1t 98.8 100 100 100 100; HC2t 100 100 100 100 100; HCc1 76.4 90.8 98.4 98.8 94.4;
        HCc2 37.2 56 59.6 58.8 44.8; HCc3 51.2 76.4 86.8 89.2 82.8; HCc1F 99.2 100 100 100 100;
        HCc2F 82.8 98.4 100 98.8 97.6; HCc3F 94 98.8 100 100 100; HS 6.4 1.6 5.2 6.8 4.8; TS 1.2 0.4 0 0 0;
        TH 19.2 30.4 34 45.2 44; TR 7.6 5.6 2.4 5.2 4.8; TSTR 2 2.8 0.4 0.8 0.8; THTR 11.69:248 18 24 23.2 28""",
    ),
    "4": (
        "2018, Table 4: the global test of positive association",
        ["positive association"],
        ["positive association"],
        """C1 4.8; C2 4.8; HC1 100; HC2 100; HC1t 100; HC2t 100; HCc1 100; HCc2 75.2; HCc3 91.6; HCc1F 100;
        HCc2F 100; HCc3F 100; HS 5.6; TS 0; TH 65.2; TR 3.6; TSTR 0.8; THTR 37.6""",
    ),
    "5": (
        "2018, Table 5: the components and the corrected tests",
        [crgof.gof, crgof.corrected_gof],
        ["3.SR", "2.CT", "2.CL", "3.Sm", "total", "3.SR.corrected", "2.CT.corrected", "total.corrected"],
        """C1 5.6 5.2 6.8 4.4 5.2 6 4.4 5.2; C2 6.8 4.4 2 4.4 4 6 4 3.2; HC1 58.8 100 84 67.2 100 10.4 21.2 95.2;
        HC2 76.8 100 18.8 68 100 15.6 22 71.2; HS 100 4.4 0.8 4.8 100 27.2 4 11.6; TS 6 100 5.2 4.4 100 6 26.8 12;
        TH 5.2 100 6.4 6.4 100 6.4 30.8 14.4; TR 100 2.4 0 4 100 93.6 3.2 56; TSTR 100 100 2 5.2 100 96 11.2 62;
        THTR 100 100 6 4.4 100 28 16.4 21.6""",
    ),
    "6": (
        "2018, Table 6: Leslie's test by first capture",
        [partial(crgof.leslie, detail=True)],
        [1, 2, 3, 4, 5, 6],
        """C1 3.21:249 2.4 4 2.4 2 1.6; C2 1.6 4.8 2.4 2 2.4 1.2; HC1 99.2 99.2 99.6 97.2 90.8 70.8;
        HC2 100 99.6 100 99.6 99.6 86; HC1t 99.6 100 98 97.6 95.2 74.4; HC2t 100 100 100 99.6 96.8 80.4;
        HCc1 85.6 82.8 74.4 60.8 42.4 22.8; HCc2 36.06:208 31.12:241 28.11:249 22.8 17.6 8;
        HCc3 70.8 63.6 58 47.2 27.6 18; HCc1F 98.8 99.2 99.2 97.6 91.2 58.8; HCc2F 87.45:247 88 82 70 48.4 23.6;
        HCc3F 96.8 98 96.8 88 75.6 44.8; HS 5.2 4 4 1.2 1.2 1.6; TS 0 0 0 0 0 0; TH 62.4 74.4 79.2 74.4 67.6 38.8;
        TR 2.02:248 2.8 2.8 3.6 2 2.8; TSTR 0:227 0:240 0:249 0 0 0;
        THTR 35.94:64 40.78:103 34.18:158 35.52:183 24.12:228 25.51:247""",
    ),
    "7": (
        "2018, Table 7: Carothers' test",
        ["Carothers"],
        ["Carothers"],
        """C1 5.2; C2 1.2; HC1 100; HC2 100; HC1t 99.2; HC2t 100; HCc1 100; HCc2 87.6; HCc3 95.2; HCc1F 100;
        HCc2F 100; HCc3F 100; HS 3.31:242; TS 0; TH 100; TR 1.2; TSTR 0.4; THTR 99.2""",
    ),
    # The thesis gives no matrix for its scenario SD2, which is therefore missing.
    "thesis": (
        "Thesis, Tables 3.10 (WBWA), 3.19 (adapted WBWA) and 3.23 (movement association, version 2)",
        ["WBWA", "WBWA.adapted", "movement association"],
        ["WBWA", "WBWA.adapted", "movement association"],
        """M 3.6 6 0.4; S 4.8 0 0; MO 4 4.8 0; P 3.2 0 0.4; A 6 3.6 0; SD1 3.2 4.8 0; SD3 6.4 0 0; Mem1 100 100 100;
        Mem2 100 100 91.2; MS1 100 5.2 100; MS2 100 1.8 100; P2G 100 64.8 1.2; A2G 98.4 72 0; HM 96.4 100 0;
        M_ps 5.6 2.4 0; S_ps 1.2 0 0; MS1_ps 100 3.6 100; MS2_ps 100 0.4 100; M_pL 4 6.4 0.4; S_pL 1.6 0 0.4;
        MS1_pL 100 3.6 100; MS2_pL 100 1.2 100; M_t - - 0; S_t - - 0; MS1_t - - 100; MS2_t - - 100; SD1_t - - 0""",
    ),
}


def cell(published, row):
    tested = round(row["applicable"] * row["replicates"])
    ours = "untestable" if not tested else f"{100 * row['power']:.1f}"
    if published == "-" or not tested:
        return f"{published} / {ours}"
    percent, _, out_of = published.partition(":")
    counts = [
        (round(share * n), n - round(share * n))
        for share, n in ((float(percent) / 100, int(out_of or 250)), (row["power"], tested))
    ]
    text = f"{float(percent):.1f} / {ours}"
    return f"**{text}**" if fisher_exact(counts).pvalue < 0.01 else text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--replicates", type=int, default=250)
    arguments = parser.parse_args()
    for key in arguments.tables:
        title, tests, columns, text = TABLES[key]
        published = {name: cells for name, *cells in map(str.split, text.split(";"))}
        started = time.perf_counter()
        result = crgof.power(list(published), *tests, replicates=arguments.replicates)
        seconds = time.perf_counter() - started
        found = {(row["scenario"], row.get("occasion") or row["test"]): row for row in result.iter_rows(named=True)}
        rows = [
            [name, *(cell(value, found[name, column]) for column, value in zip(columns, cells, strict=True))]
            for name, cells in published.items()
        ]
        show(title, ["scenario", *columns], rows)
        print(f"\n{arguments.replicates} data sets for each scenario, in {seconds:.0f} s.")


if __name__ == "__main__":
    main()
