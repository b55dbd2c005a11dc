"""Tests that a population is closed. Arrivals and departures shorten the span from first to last capture."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Array, Floats, Ints, sums_by
from crgof._gof import results
from crgof._histories.columns import By, FrameT, like
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Row, Study, TestPlan
from crgof._histories.sessions import occasions_by_session

OTIS, WITH_TIME = "closure, Otis", "closure"
# The normal approximation needs about this many animals that were caught twice or more, and missed at least once.
_FEWEST_ANIMALS = 10
# The work grows with the fourth power of the number of occasions.
_MOST_OCCASIONS = 60
_COMPLEX_STEP = 1e-30
_DIFFERENCE = 1e-5
_NEWTON_STEPS = 50


def _otis(n_captures: Ints, spans: Floats, n: Floats, n_occasions: int) -> float:
    """Given their number, an animal's captures fall at random among the occasions."""
    mean = (n_captures - 1) * (n_occasions + 1) / (n_captures + 1)
    variance = 2 * (n_occasions - n_captures) * mean / ((n_captures + 2) * (n_captures + 1))
    return float(n @ (mean - spans) / math.sqrt(n @ variance))


def _log_partition(points: Annotated[Array, "point occasion+1"], animals: Annotated[Floats, "captures"]) -> Array:
    """The sum over the animals of the log of Σ exp(the captures' logits + the last coordinate × the span).

    Each sum runs over the histories with as many captures as the animal had.
    """
    odds, stretch = np.exp(points[:, :-1].T), np.exp(points[:, -1])
    # By the number of captures so far: the histories whose span goes on, and those that have ended.
    going_on, ended = np.zeros((2, len(animals), len(points)), dtype=points.dtype)
    for own in odds:
        going_on *= stretch
        caught = np.vstack([0 * own, own, going_on[1:-1] * own])
        going_on += caught
        ended += caught
    return animals[animals > 0] @ np.log(ended[animals > 0])


def _with_time(totals: Annotated[Floats, "occasion+1"], animals: Annotated[Floats, "captures"]) -> float | None:
    """The score test of the span, with a logit for each occasion. `totals` are their captures, and then the spans."""
    size = len(totals)

    def means_and_covariance(point: Floats) -> tuple[Floats, Floats]:
        beside = point + _DIFFERENCE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        stepped = (beside[:, None] + 1j * _COMPLEX_STEP * np.eye(size)).reshape(-1, size)
        means = _log_partition(stepped, animals).imag.reshape(-1, size) / _COMPLEX_STEP
        return means[0], (means[1 : 1 + size] - means[1 + size :]) / (2 * _DIFFERENCE)

    point = np.append(np.log((totals[:-1] + 0.01) / (animals.sum() - totals[:-1] + 0.01)), 0)
    for _ in range(_NEWTON_STEPS):
        means, covariance = means_and_covariance(point)
        inverse = np.linalg.pinv(covariance[:-1, :-1], 1e-7, hermitian=True)
        step = inverse @ (totals - means)[:-1]
        if step @ (totals - means)[:-1] < 1e-3:
            break
        point[:-1] += step / max(np.abs(step).max(), 1)
    variance = covariance[-1, -1] - covariance[-1, :-1] @ inverse @ covariance[:-1, -1]
    shortfall = means[-1] + covariance[-1, :-1] @ step - totals[-1]
    return float(shortfall / math.sqrt(variance)) if variance > 1e-3 * covariance[-1, -1] else None


def _rows(study: Study, spans: pl.DataFrame, captures: pl.DataFrame) -> Iterator[Row]:
    n_occasions = len(study.occasions)
    n_captures, span, n = (spans[name].to_numpy().astype(np.int64) for name in ("captures", "span", "n"))
    z: dict[str, float | None] = dict.fromkeys((WITH_TIME, OTIS))
    note = f"fewer than {_FEWEST_ANIMALS} animals were caught twice or more, and missed at least once"
    if n_occasions < 3:
        note = results.too_short(3, n_occasions)
    elif n.sum() >= _FEWEST_ANIMALS:
        z[OTIS] = _otis(n_captures, span * 1.0, n * 1.0, n_occasions)
        note = f"it needs 4 to {_MOST_OCCASIONS} occasions, whose totals leave the spans free"
        if n_occasions <= _MOST_OCCASIONS:
            by_occasion = np.bincount(captures["position"].to_numpy(), captures["n"].to_numpy(), n_occasions)
            z[WITH_TIME] = _with_time(np.append(by_occasion, n @ span), sums_by(n_captures, n))
    for test, value in z.items():
        yield {"test": test, "n": int(n.sum())} | ({"note": note} if value is None else results.upper_normal(value))


@takes_pandas
def closure(frame: FrameT, *, by: By = None, session: str | None = None) -> FrameT:
    """Test that no animal entered or left, from the spans between the animals' first and last captures.

    Both tests allow the animals to differ in capture. That of Otis et al. needs all occasions to be alike. The other,
    which is derived here, lets each occasion have its own effect on the logit; it cannot see arrivals or departures
    that look just like such effects. A trap response disturbs both. Animals lost on capture are left out.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        session: The column of a robust design's sessions, each of which is then tested alone. A lazy frame has its
            sessions read now.

    Returns:
        A row for each `test`, "closure" and "closure, Otis", with the columns of `gof`. `z` is above 0 if the spans
            are too short, and `p_value` is one-sided. `n` counts the animals that were caught twice or more and missed
            at least once.

    Examples:
        >>> import crgof
        >>> crgof.closure(crgof.example())["p_value"].max() < 0.001
        True

    References:
        Otis, Burnham, White & Anderson (1978). Statistical inference from capture data on closed animal populations.
        *Wildlife Monographs* 62.
    """
    if session is not None:
        parts = [
            closure(frame.lazy().filter(pl.col("occasion").is_in(occasions)), by=by).select(label, pl.all())
            for label, occasions in occasions_by_session(frame, session)
        ]
        return like(frame, pl.concat(parts))
    plan = TestPlan(frame, by)
    n_captures = pl.len().over("id")
    is_telling = (n_captures > 1) & (n_captures < pl.col("n_occasions")) & ~pl.col("lost").any().over("id")
    telling = plan.placed_captures().filter(is_telling)
    position = pl.col("position").cast(pl.Int64)
    by_animal = telling.group_by(*plan.keys, "id").agg(
        pl.col("freq").first(), captures=pl.len(), span=position.max() - position.min()
    )
    counts = {
        "spans": by_animal.group_by(*plan.keys, "captures", "span").agg(n=pl.col("freq").sum()),
        "captures": telling.group_by(*plan.keys, position).agg(n=pl.col("freq").sum()),
    }
    return like(frame, plan.per_group(_rows, results.result_schema(plan, False), added=None, review=None, **counts))
