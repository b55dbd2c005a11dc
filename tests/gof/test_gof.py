"""The tests' invariances, their edge cases, and their parts against independent calculations."""

import itertools
import subprocess
import sys
from functools import partial

import numpy as np
import polars as pl
import pytest
from helpers import histories, random_histories, row
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy import stats
from statsmodels.stats.contingency_tables import cochrans_q

import crgof
from crgof import CrgofWarning, OptionError
from crgof._gof.association import capture_shares
from crgof._gof.concordance import check_association, permutation_p
from crgof._gof.movement import movement_shares
from crgof._gof.tables.contingency import fisher_chi_square
from crgof._gof.tables.mixtures import fit_mixture
from crgof._histories.plan import Plan

EVERY = [
    crgof.gof,
    partial(crgof.gof, detail=True, statistic="g"),
    crgof.tables,
    crgof.c_hat,
    crgof.corrected_gof,
    crgof.positive_association,
    partial(crgof.positive_association, detail=True, informative=1),
    partial(crgof.positive_association, closed=True),
    crgof.leslie,
    crgof.carothers,
    crgof.kappa,
    partial(crgof.movement_association, detail=True, informative=1),
    crgof.hidden_states,
    crgof.marray,
    crgof.summary,
]


@settings(max_examples=4)
@given(st.integers(0, 999), st.integers(1, 2))
def test_row_order_pooling_zero_rows_and_laziness_change_nothing(seed, states):
    frame = random_histories(seed, 200, 6, states, losses=0.05).drop("mass")
    for test in EVERY:
        expected = test(frame, by="sex")
        others = [
            frame.sample(fraction=1, shuffle=True, seed=seed),
            crgof.pool(frame),
            crgof.expand(frame),
            frame.filter(pl.col("state") != 0).lazy(),
        ]
        for other in others:
            assert_frame_equal(test(other, by="sex").lazy().collect(), expected, rel_tol=1e-10)


def test_a_group_is_tested_as_if_alone():
    frame = random_histories(5, 300, 7, 2).with_columns(sex=pl.when(pl.col("id") % 3 > 0).then("sex"))
    for test in EVERY:
        together = test(frame, by="sex")
        for sex in ("f", None):
            own = pl.col("sex").eq_missing(sex)
            assert_frame_equal(together.filter(own).drop("sex"), test(frame.filter(own)), rel_tol=1e-10)


def test_nothing_is_read_before_collect_and_only_the_needed_columns(tmp_path):
    frame = random_histories(1)
    frame.write_parquet(tmp_path / "a.parquet")
    plan = crgof.gof(pl.scan_parquet(tmp_path / "a.parquet", schema=frame.schema))
    explained = plan.explain()
    assert "AGGREGATE" in explained and "mass" not in explained and "PROJECT */" not in explained
    frame.head(300).write_parquet(tmp_path / "a.parquet")
    assert_frame_equal(plan.collect(), crgof.gof(frame.head(300)))


def test_running_a_test_loads_no_heavy_library():
    code = (
        "import sys, crgof._cli; crgof._cli.main(['gof', '--example']); print({'jax', 'pandera', 'pandas', "
        "'matplotlib', 'statsmodels'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.endswith(
        "set()\n"
    )


@pytest.mark.parametrize(
    "frame",
    [
        histories("1"),
        histories("11", "10"),
        histories("101", "121"),
        histories("1000001", "1000000"),
        histories("000"),
        histories("11").clear(),
    ],
)
def test_tiny_studies_give_notes_and_never_zeros(frame):
    for test in EVERY:
        result = test(frame)
        if "p_value" in result.columns:
            assert result.height and result["p_value"].count() == result["statistic"].count() == 0
            assert result["note"].null_count() == 0


def test_results_concatenate():
    frame = random_histories(1, states=2)
    results = [test(frame) for test in (crgof.gof, crgof.corrected_gof, crgof.leslie, crgof.carothers, crgof.kappa)]
    assert pl.concat(results).columns == ["test", "statistic", "df", "p_value", "z", "n", "note"]


def test_overlapping_tests_have_no_total():
    assert row(crgof.gof(random_histories(1, states=3), "WBWA", "wbwa.adapted"), test="total")["p_value"] is None
    with pytest.raises(OptionError, match=r"no test '3\.XX'"):
        crgof.gof(histories("11"), "3.XX")


def test_dolphins_as_published():
    result = crgof.gof(crgof.example("dolphins"))
    assert result.filter(pl.col("test").is_in(["2.CT", "2.CL"])).select(pl.col("statistic").round(1), "df").rows() == [
        (21.5, 8),
        (5.4, 8),
    ]
    assert row(result, test="3.SR")["p_value"] is None


def test_tables_give_the_statistics():
    frame = random_histories(4, 400, 7)
    cells, parts = crgof.tables(frame), crgof.gof(frame, detail=True)
    deviances = crgof.gof(frame, detail=True, statistic="g")
    assert cells["pooled"].any()
    for part in parts.filter(method="Pearson").iter_rows(named=True):
        where = {"test": part["test"], "occasion": part["occasion"]}
        own = cells.filter(**where)
        observed = own["observed"].to_numpy().reshape(2, -1)
        assert part["statistic"] == pytest.approx((own["residual"] ** 2).sum())
        assert part["p_value"] == pytest.approx(stats.chi2_contingency(observed, correction=False).pvalue)
        assert row(deviances, **where)["statistic"] == pytest.approx(
            stats.chi2_contingency(observed, False, "log-likelihood").statistic
        )


@given(st.lists(st.integers(0, 40), min_size=4, max_size=4))
def test_fisher_against_scipy(cells):
    table = [cells[:2], cells[2:]]
    assert stats.chi2.sf(fisher_chi_square(table), 1) == pytest.approx(stats.fisher_exact(table).pvalue)


def test_huge_counts_neither_overflow_nor_underflow():
    frame = random_histories(4, 400, 5)
    small, large = (
        crgof.gof(frame.with_columns(pl.col("freq") * factor), "3.SR")["statistic"][0] for factor in (100, 10**10)
    )
    assert large == pytest.approx(small * 10**8)
    assert 1500 < fisher_chi_square([[200, 0], [0, 10**6]]) < np.inf


def test_states_keep_their_labels_and_a_missing_one_costs_only_its_component():
    frame = random_histories(6, 900, 6, 3)
    labelled = frame.with_columns(pl.col("state").replace_strict(range(4), ["0", "east", "north", "west"]))
    expected = crgof.gof(frame, detail=True).with_columns(
        pl.col("state").replace_strict([1, 2, 3], ["east", "north", "west"])
    )
    assert_frame_equal(crgof.gof(labelled, detail=True).drop("note"), expected.drop("note"), check_exact=True)
    gap = crgof.gof(
        labelled.filter((pl.col("state") != "west") | (pl.col("occasion") != 3)), "3G.SR", "M.ITEC", detail=True
    )
    assert gap.filter(df=0).select("test", "occasion", "state").rows() == [("3G.SR", 3, "west"), ("M.ITEC", 3, None)]


def test_uneven_surveys_are_pointed_out():
    with pytest.warns(CrgofWarning, match="occasion 2 only some"):
        crgof.gof(histories("1.1", "111"))


def shares(strings, **options):
    counts = capture_shares(Plan(histories(*strings)), **{"informative": 2, "closed": False} | options).collect()
    return counts.sort(counts.columns)


def test_the_toy_table_of_positive_association():
    """Jeyam et al. (2018), Table 1."""
    toy = ["0100000000", "1001111100", "0010001010"]
    assert shares(toy, by_occasion=True).filter(at=4).select("before", "after").rows() == [(0, 1 / 3), (2 / 4, 2 / 2)]
    assert shares(toy, by_occasion=False).select("before", "after").rows() == [(0, 1 / 2), (1 / 3, 3 / 3)]


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("informative", [1, 2])
def test_shares_against_a_plain_loop(closed, informative):
    strings = crgof.to_strings(random_histories(7, 80, 9))["ch"].to_list()
    expected, middles = [], []
    for ch in strings:
        start, stop = (0, len(ch)) if closed else (ch.index("1") + 1, ch.rindex("1"))
        for i in range(start + informative, stop - informative + 1):
            expected.append((i - 1, ch[start:i].count("1") / (i - start), ch[i:stop].count("1") / (stop - i)))
            middles += [expected[-1][1:]] * (i == (len(ch) // 2 if closed else (start + stop + 1) // 2))
    for by_occasion, wanted in ((True, expected), (False, middles)):
        found = shares(strings, by_occasion=by_occasion, informative=informative, closed=closed)
        assert [each[:-1] for each in found.rows() for _ in range(each[-1])] == sorted(wanted)


def test_the_toy_tables_of_movement():
    """Jeyam's thesis, Tables 3.3, 3.20 and 3.22."""

    def found(ch, version):
        return movement_shares(Plan(histories(ch)), version, 1).select("state", "before", "after").collect().rows()

    assert [found(ch, 0) for ch in ("3210112320", "2113121321", "1133333333", "3200000000")] == [
        [(1, 2 / 3, 3 / 4)],
        [(1, 3 / 4, 1)],
        [(3, 1 / 4, 0)],
        [],
    ]
    assert [found(ch, 1)[0][1:] for ch in ("111131", "212111")] == [(0, 1), (1, 0)]
    assert [found(ch, 2)[0][1:] for ch in ("32313", "111131", "212111")] == [(1, 1), (0, 2 / 3), (1, 0)]


def test_the_toy_table_of_carothers():
    """Histories with the blocks and totals of the thesis's Table 2.12, for which it gives 22.16 on 24 df."""
    blocks = {
        "01{}10": {"11": 5, "00": 1, "01": 1},
        "001{}1": {"11": 5, "01": 2, "10": 1},
        "01{}1": {"111": 1, "101": 3, "011": 2, "100": 2, "001": 1, "010": 1},
        "01{}100": {"1": 4},
        "0001{}1": {"0": 2, "1": 1},
    }
    counts = {shape.format(inner): n for shape, own in blocks.items() for inner, n in own.items()}
    result = crgof.carothers(histories(*counts, freq=list(counts.values())))

    def by_the_equations(rounded):
        """Equations 2.10 to 2.16, with block 1 set aside."""
        p, testable = rounded(np.array([15 / 21, 16 / 25, 15 / 21])), np.array([21, 25, 21])
        covers, n = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]]), np.array([7, 8, 10])
        means, squares = np.array([11, 13, 17]) / n, np.array([21, 23, 33])
        shared = -(covers * p * (1 - p) / (testable - 1)) @ covers.T
        within = covers @ (p * (1 - p)) - np.diag(shared)
        excess = (rounded(means) - covers @ p)[1:]
        return ((squares - n * means**2) / within).sum() + excess @ np.linalg.solve(
            (shared + np.diag(within / n))[1:, 1:], excess
        )

    # The thesis works with two decimals throughout, which moves its total by 0.16.
    assert by_the_equations(lambda x: np.round(x + 1e-9, 2)) == pytest.approx(22.16, abs=0.05)
    assert result.select("statistic", "df").row(0) == (pytest.approx(by_the_equations(lambda x: x)), 24)


def test_leslie_and_closed_carothers_are_cochrans_q():
    cells = np.random.default_rng(1).integers(0, 2, (40, 6))
    cells[:, 0] |= ~cells.any(axis=1)
    strings, expected = ["".join(map(str, each)) for each in cells], cochrans_q(cells.T).statistic
    assert crgof.leslie(histories(*(f"1{ch}1" for ch in strings)))["statistic"].item() == pytest.approx(expected)
    assert crgof.carothers(histories(*strings), closed=True)["statistic"].item() == pytest.approx(expected)


def test_kendall_and_permutations_against_scipy():
    before, after = [0, 0, 1, 1, 2, 2, 2], [0, 1, 0, 2, 1, 2, 2]
    pairs = pl.DataFrame({"before": before, "after": after, "n": 1})
    shuffled = np.array([stats.kendalltau(before, each).statistic for each in set(itertools.permutations(after))])
    for variant in "bc":
        found = check_association(pairs, "brown-benedetti", f"tau-{variant}", permutations=99)
        assert found["tau"] == pytest.approx(stats.kendalltau(before, after, variant=variant).statistic)
        assert found["p_value"] == pytest.approx((shuffled >= stats.kendalltau(before, after).statistic - 1e-12).mean())
        assert found["method"] == "exact permutation"


def test_drawn_permutations_are_seeded_and_near_the_normal_p():
    frame = random_histories(3, 900, 9)
    drawn = [crgof.positive_association(frame, permutations=4000, seed=seed)["p_value"].item() for seed in (1, 1, 2)]
    assert drawn[0] == drawn[1] != drawn[2]
    assert drawn[0] == pytest.approx(crgof.positive_association(frame)["p_value"].item(), abs=0.04)
    assert permutation_p(np.eye(9) * 5, "gamma", 99, 0) == (0.01, "permutation")


def test_adjusted_p_values():
    result = crgof.positive_association(random_histories(3, 900, 9), detail=True, adjust="bonferroni").drop_nulls(
        "p_value"
    )
    assert result["p_adjusted"].to_list() == pytest.approx((result["p_value"] * result.height).clip(0, 1).to_list())


@pytest.mark.parametrize(
    ("rows", "columns", "bases", "hidden"), [(4, 7, 2, 0), (4, 7, 2, 1), (5, 8, 2, 2), (3, 5, 1, 1)]
)
def test_df_of_hidden_bases_is_the_numerical_rank(rows, columns, bases, hidden):
    rng, size = np.random.default_rng(0), bases + hidden

    def table(x):
        weights, cells = np.exp(x[: rows * size]).reshape(rows, size), np.exp(x[rows * size :]).reshape(size, columns)
        cells /= cells.sum(axis=1, keepdims=True)
        return np.vstack([weights / weights.sum(axis=1, keepdims=True) @ cells, cells[:bases]])

    x = rng.normal(size=size * (rows + columns))
    rank = np.linalg.matrix_rank([table(x + 1e-20j * step).imag.ravel() * 1e20 for step in np.eye(len(x))], tol=1e-10)
    assert (rows + bases) * (columns - 1) - rank == (rows - hidden) * (columns - bases - hidden)
    assert fit_mixture(table(x) * 1000, bases, hidden) == pytest.approx(table(x) * 1000, abs=0.05)
