"""The test of positive association."""

import numpy as np
import pytest
from helpers import histories, random_histories

import crgof
from crgof._gof.association import capture_shares
from crgof._gof.tables.concordance import permutation_p
from crgof._histories.plan import Plan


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
