"""The test of positive association between past and future captures (Jeyam et al. 2018)."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import polars as pl

from crgof._errors import OptionError, check_choice, check_count
from crgof._gof import results
from crgof._gof.calibration import ranks
from crgof._gof.calibration.association import Split, expected_table, split_term
from crgof._gof.calibration.doubts import MISLEADING_SHIFT
from crgof._gof.calibration.recaptures import Spans, count_spans
from crgof._gof.capture_order import OPENED_BY_LOSSES, capture_order, losses
from crgof._gof.running import Settings, calibrated, run_test
from crgof._gof.tables.concordance import Measure, Variance, check_association, score
from crgof._histories.columns import By, FrameT
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Plan, Row, Study, TestPlan

Adjustment = Literal["bonferroni", "sidak", "holm", "holm-sidak", "simes-hochberg", "hommel", "fdr_bh", "fdr_by"]
POSITIVE_ASSOCIATION = "positive association"


def _stretches(plan: Plan, closed: bool) -> pl.LazyFrame:
    """The runs from a capture's `position` up to the `next`, within which the `number` of captures so far is fixed."""
    columns = ["freq", "first", "last", "number", "total", "position", "next"]
    stretches = capture_order(plan, closed).select(*plan.keys, *columns)
    if not closed:
        return stretches
    # In a closed population an animal is present before its first capture and after its last.
    before_marking = stretches.filter(pl.col("number") == 1).with_columns(
        number=pl.lit(0, pl.Int64), position=pl.col("first"), next=pl.col("position")
    )
    return pl.concat([before_marking, stretches.with_columns(pl.col("next").fill_null(pl.col("last")))])


def capture_shares(plan: Plan, *, by_occasion: bool, informative: int = 2, closed: bool = False) -> pl.LazyFrame:
    """Animals counted by their share of captures `before` and `after` the occasion `at` which they are split."""
    first = pl.col("first")
    last = pl.col("last")
    at = pl.col("at")
    # The splits within a stretch that leave enough informative occasions on each side.
    start = pl.max_horizontal(pl.col("position"), first + informative)
    stop = pl.min_horizontal(pl.col("next").fill_null(0), last - informative)
    stretches = _stretches(plan, closed).filter(start < stop)
    if by_occasion:
        alike = stretches.group_by(pl.exclude("freq")).agg(pl.col("freq").sum())
        split = alike.with_columns(at=pl.int_ranges(start, stop, dtype=pl.Int32)).explode("at")
    else:
        # In a closed population the bounds lie outside the study, and the split falls after occasion ⌊K/2⌋.
        middle = (first + last - int(closed)) // 2
        split = stretches.with_columns(at=middle).filter(start <= at, at < stop)

    # In an open population the captures on the bounds are no evidence of catchability.
    on_a_bound = 0 if closed else 1
    captures_before = pl.col("number") - on_a_bound
    captures_after = pl.col("total") - pl.col("number") - on_a_bound
    return (
        split.with_columns(before=captures_before / (at - first), after=captures_after / (last - at - 1))
        .group_by(*plan.keys, *(["at"] if by_occasion else []), "before", "after")
        .agg(n=pl.col("freq").sum())
    )


@dataclass(frozen=True)
class AssociationTest:
    """The test, with the options of `positive_association`."""

    settings: Settings
    variance: Variance = "brown-benedetti"
    informative: int = 2
    measure: Measure = "gamma"
    permutations: int | None = None
    closed: bool = False

    @property
    def margin(self) -> int:
        """The occasions at the start of the study after which no history can be split."""
        return self.informative - self.closed

    @property
    def least_occasions(self) -> int:
        return 2 * self.margin + 2

    def _split(self, spans: Spans, place: int | None) -> Split:
        middles = (spans.first + spans.last - self.closed) // 2
        return Split.of(spans, middles if place is None else np.full_like(middles, place), self.informative)

    def _doubts(self, shares: pl.DataFrame, spans: Spans) -> list[str]:
        bias = float(score(expected_table(self._split(spans, None))))
        if abs(bias) <= MISLEADING_SHIFT * math.sqrt(ranks.table_variance(ranks.table_of(shares))):
            return []
        how = "too often" if bias > 0 else "too seldom"
        return [f"the global test of positive association rejects {how}, as the animals lived at different times"]

    def _row(self, shares: pl.DataFrame, spans: Spans | None, place: int | None) -> Row:
        """The test at one occasion, or with no `place` the global one."""
        seed = self.settings.seed
        row = check_association(shares, self.variance, self.measure, self.permutations, seed)
        if "gamma" not in row:
            return row
        if not self.settings.calibrate:
            return row if spans is None else row | {"doubts": self._doubts(shares, spans)}
        table = ranks.table_of(shares)
        if spans is None:
            # At one occasion of an open population, an animal's future is independent of its past.
            term = ranks.permutation_term(table, seed)
        else:
            term = split_term(table, self._split(spans, place), seed)
        return calibrated(ranks.with_term(row, term), seed)

    def rows(self, study: Study, shares: pl.DataFrame, spans: Spans | None = None) -> list[Row]:
        """The global test, or one at each occasion if the shares are split by occasion."""
        n_occasions = len(study.occasions)
        if n_occasions < self.least_occasions:
            rows = [{"n": 0, "note": results.too_short(self.least_occasions, n_occasions)}]
        elif "at" in shares.columns:
            parts = shares.partition_by("at", as_dict=True)
            rows = [
                self._row(parts.get((place,), shares.clear()), spans, place) | {"occasion": study.occasions[place]}
                for place in range(self.margin, n_occasions - self.margin - 1)
            ]
        else:
            rows = [self._row(shares, spans, None)]
        return results.named(POSITIVE_ASSOCIATION, rows)


def _add_adjusted(rows: list[Row], method: Adjustment) -> None:
    from statsmodels.stats.multitest import multipletests

    tested = [row for row in rows if row.get("p_value") is not None]
    if not tested:
        return
    adjusted = multipletests([row["p_value"] for row in tested], method=method)[1]
    for row, value in zip(tested, adjusted, strict=True):
        row["p_adjusted"] = float(value)


@takes_pandas
def positive_association(
    frame: FrameT,
    *,
    by: By = None,
    detail: bool = False,
    variance: Variance = "brown-benedetti",
    informative: Literal[1, 2] = 2,
    measure: Measure = "gamma",
    permutations: int | None = None,
    seed: int = 0,
    closed: bool = False,
    adjust: Adjustment | None = None,
    calibrate: bool = False,
) -> FrameT:
    """Test for heterogeneity in capture: are animals that were seen often also seen often later?

    The test is one-sided, and also reacts to trap-happiness. Unless it is calibrated, the global form is misled by
    time variation in capture, and in long, sparse studies; the tests by occasion are not.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        detail: Test at each occasion, not once at the middle of each history.
        variance: `"brown-benedetti"` for Brown and Benedetti's estimate, or `"conservative"` for an upper bound.
        informative: The occasions needed on each side of the split, first and last captures aside.
        measure: With Kendall's `"tau-b"` or `"tau-c"`, a `tau` column is added. They share γ's z.
        permutations: Take the p-value from this many shuffles, or exactly where the tables are few. This lifts the
            minimum of 30 animals.
        seed: The seed of the shuffles, or of any draws that calibration needs.
        closed: The population is closed, so that every occasion is informative.
        adjust: With `detail`, add `p_adjusted` by this method of statsmodels' `multipletests`, within each group.
        calibrate: Take `p_value` and `z` from the test's own null distribution, which allows for time variation.

    Returns:
        A row per group, with the groups, `test`, `statistic` (which is z), `df` (null here), `p_value`, `z`, `n`,
            Goodman and Kruskal's `gamma`, and `note`. With `detail` there are also `occasion`, `state` and `method`.
            With `calibrate`, `statistic` is still the classical z, `variance` affects nothing else, and there are also
            `null_mean` (null here) and `calibration`.

    Examples:
        >>> import crgof
        >>> result = crgof.positive_association(crgof.example("simulated-heterogeneity"))
        >>> result["gamma"].item() > 0, result["p_value"].item() < 0.05
        (True, True)

    References:
        Jeyam, McCrea, Bregnballe, Frederiksen & Pradel (2018). A test of positive association for detecting
        heterogeneity in capture for capture–recapture data. *Journal of Agricultural, Biological, and Environmental
        Statistics* 23, 1–19.
    """
    check_choice("variance", variance, get_args(Variance))
    check_choice("informative", informative, (1, 2))
    check_choice("measure", measure, get_args(Measure))
    check_choice("adjust", adjust, (None, *get_args(Adjustment)))
    settings = Settings.of(calibrate, seed)
    if permutations is not None:
        check_count("permutations", permutations)
    if permutations and calibrate:
        raise OptionError("permutations= and calibrate=True are two ways to find the p-value. Give one of them.")
    if adjust and not detail:
        raise OptionError("adjust= corrects the tests by occasion, so it needs detail=True.")
    if measure != "gamma" and variance == "conservative":
        raise OptionError("The conservative variance is a bound for gamma only. Use the default variance with tau.")
    plan = TestPlan(frame, by)
    test = AssociationTest(settings, variance, informative, measure, permutations, closed)
    counts = {"shares": capture_shares(plan, by_occasion=detail, informative=informative, closed=closed)}
    counts["lost"] = losses(plan)
    is_calibrated_by_history = calibrate and (closed or not detail)
    may_be_doubted = settings.doubts and not (closed or detail)
    if is_calibrated_by_history or may_be_doubted:
        counts |= count_spans(plan, closed)

    def step(study: Study, shares: pl.DataFrame, lost: pl.DataFrame, **span_counts: pl.DataFrame) -> list[Row]:
        if closed and lost.height and len(study.occasions) >= test.least_occasions:
            return [{"test": POSITIVE_ASSOCIATION, "n": 0, "note": OPENED_BY_LOSSES}]
        rows = test.rows(study, shares, Spans.of(study, **span_counts) if span_counts else None)
        if adjust:
            _add_adjusted(rows, adjust)
        return rows

    extra = {"gamma": pl.Float64}
    if measure != "gamma":
        extra["tau"] = pl.Float64
    if adjust:
        extra["p_adjusted"] = pl.Float64
    return run_test(frame, plan, settings, step, results.result_schema(plan, detail, **extra), **counts)
