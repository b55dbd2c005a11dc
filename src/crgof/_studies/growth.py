"""What adult survival does to population growth (Fletcher et al. 2012, eqns 1, 3 and 4)."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._errors import OptionError, check_count, check_positive, is_number, warn
from crgof._inference.estimates import BOUNDARY
from crgof._inference.prediction_points import At, points_in
from crgof._inference.reported import check_names_exist, estimate_frame, reals_at
from crgof._results.fit import Fit, solution_of, variables_known_to


def _estimated_survival(fit: Fit, at: pl.DataFrame) -> float:
    solution = solution_of(fit)
    # Unless `at` picks a level of a random group, such as a year, survival is that of the median level.
    with_groups = any(group in at.columns for _, group in solution.problem.design.groups)
    rows = estimate_frame(solution, reals_at(solution, at, "phi", with_groups=with_groups), fit.c_hat, 0.95)
    if rows.height != 1:
        raise OptionError(
            f"{fit.model} has {rows.height} estimates of phi there. Choose one with at=, such as {{'new': False}}."
        )
    row = rows.row(0, named=True)
    if row["estimate"] is None:
        raise OptionError(f"phi is not identifiable there in {fit.model}. Choose another at=, or a simpler model.")
    if row["status"] == BOUNDARY:
        warn(
            f"phi is on a boundary in {fit.model}, and may be anywhere from {row['lower']:.3g} to {row['upper']:.3g}. "
            "Try those values too."
        )
    return float(row["estimate"])


def _survival(given: float | Fit, at: pl.DataFrame, intervals_per_year: float) -> float:
    if isinstance(given, Fit):
        given = _estimated_survival(given, at)
    if not (is_number(given) and 0 <= given <= 1):
        raise OptionError(f"Adult survival must be a probability or a Fit, not {given!r}.")
    return float(given**intervals_per_year)


def _warn_of_other_unit(fits: Sequence[Fit]) -> None:
    """One `intervals_per_year` cannot serve two units. Two studies may differ in their intervals and not in unit."""
    typical = [solution_of(each).problem.design.typical_interval for each in fits]
    if not np.allclose(typical, typical[0]):
        warn(
            f"A typical interval is {typical[0]:g} in one fit and {typical[-1]:g} in the other. If those are in "
            "different units of time, the change is wrong: give both models intervals= in the same unit."
        )


def _assumed_rates(growth_rate: float | Sequence[float]) -> Floats:
    rates = np.ravel(np.array(growth_rate, dtype=object)).tolist()
    if not rates or not all(map(is_number, rates)):
        raise OptionError(f"growth_rate must be a number, or a list of one or more, not {growth_rate!r}.")
    return np.array(rates, dtype=float)


def _dominant_eigenvalue(phi: float, first_breeding: int, juvenile_survival: float, fecundity: float) -> float:
    matrix = np.eye(first_breeding, k=-1) * juvenile_survival
    matrix[0, -1] += fecundity * juvenile_survival
    matrix[-1, -1] += phi
    return float(np.linalg.eigvals(matrix).real.max())


def growth(
    survival: float | Fit,
    compared_to: float | Fit | None = None,
    *,
    first_breeding: int,
    growth_rate: float | Sequence[float] | None = None,
    juvenile_survival: float | None = None,
    fecundity: float | None = None,
    at: At = None,
    intervals_per_year: float = 1,
) -> pl.DataFrame:
    """The growth rate λ, and its `sensitivity` to adult survival, in a pre-breeding projection matrix.

    Give `juvenile_survival` and `fecundity` to compute λ, or one or more assumed values of `growth_rate`.

    Args:
        survival: Adult survival, as a number or a fit. With random effects, a fit gives that of the median animal and
            year; for the mean, pass the number from `estimates(random="mean")`.
        compared_to: Another adult survival, such as that of a biased model.
        first_breeding: The age at first reproduction, in years.
        growth_rate: Assumed values of λ.
        juvenile_survival: Yearly survival before that age.
        fecundity: Newborns per adult and year.
        at: Chooses among a fit's estimates of `phi`, as in `Fit.estimates`.
        intervals_per_year: 4 if survival is quarterly.

    Returns:
        A row for each growth rate: yearly `phi`, `growth_rate`, `sensitivity` and `generation_time`. With
        `compared_to`, also that survival, and the `change`: how much higher λ is with `survival`, to first order. Where
        λ was computed, `exact_change` is the same from the matrix.

    Examples:
        >>> import crgof
        >>> crgof.growth(0.907, first_breeding=8, growth_rate=[0.95, 1.05])["sensitivity"].round(3).to_list()
        [0.759, 0.512]

    References:
        Fletcher et al. (2012). *Methods in Ecology and Evolution* 3, 206–216, equations 1, 3 and 4.
    """
    check_count("first_breeding", first_breeding)
    check_positive("intervals_per_year", intervals_per_year)
    points = points_in(at)
    fits = [each for each in (survival, compared_to) if isinstance(each, Fit)]
    if fits:
        _warn_of_other_unit(fits)
        check_names_exist(points, [name for each in fits for name in variables_known_to(each)])
    phi = _survival(survival, points, intervals_per_year)
    if growth_rate is None and juvenile_survival is not None and fecundity is not None:
        if not (is_number(juvenile_survival) and 0 < juvenile_survival <= 1):
            raise OptionError(f"juvenile_survival must be a probability above 0, not {juvenile_survival!r}.")
        check_positive("fecundity", fecundity)
        rates = np.array([_dominant_eigenvalue(phi, first_breeding, juvenile_survival, fecundity)])
    elif growth_rate is not None and juvenile_survival is None and fecundity is None:
        rates = _assumed_rates(growth_rate)
        if not (rates > phi).all():
            raise OptionError(f"growth_rate must exceed adult survival, {phi:.4g}, as adults alone keep up that rate.")
    else:
        raise OptionError("Give either growth_rate, or both juvenile_survival and fecundity.")
    sensitivity = 1 / (1 + (first_breeding - 1) * (1 - phi / rates))
    result = pl.DataFrame(
        {
            "phi": phi,
            "growth_rate": rates,
            "sensitivity": sensitivity,
            "generation_time": first_breeding + phi / (rates - phi),
        }
    )
    if compared_to is None:
        return result
    other = _survival(compared_to, points, intervals_per_year)
    result = result.with_columns(compared_to=other, change=sensitivity * (phi - other))
    if juvenile_survival is None or fecundity is None:
        return result
    return result.with_columns(
        exact_change=rates - _dominant_eigenvalue(other, first_breeding, juvenile_survival, fecundity)
    )
