"""Analysis of deviance: how much of the variation over time a covariate explains."""

import polars as pl

from crgof._errors import ModelError, warn
from crgof._histories.encoded import Variable
from crgof._inference.nesting import nesting_of_fits
from crgof._results.fit import Fit, solution_of
from crgof._selection.comparison import check_comparable

_ORDER = "Give the constant model, that with the covariate, and that with time, in this order."
# A deviance that is higher by this in the larger model is no rounding.
_WORSE = 0.01


def _doubt_about(simple: Fit, general: Fit) -> str | None:
    verdict = nesting_of_fits(solution_of(simple), solution_of(general))
    if verdict.cannot:
        raise ModelError(f"The models are not nested: {verdict.cannot}. {_ORDER}")
    if general.n_params <= simple.n_params:
        raise ModelError(f"{general.model} has no more parameters than {simple.model}. {_ORDER}")
    if general.deviance > simple.deviance + _WORSE:
        raise ModelError(f"{general.model} fits worse than {simple.model}. Fit it again with more starts.")
    return verdict.unknown and f"the models may not be nested, as {verdict.unknown}"


def _variables_by_table(fit: Fit) -> dict[str, dict[str, Variable]]:
    return {data.table.name: data.variables for data in solution_of(fit).problem.model_frame.design_data}


def _check_is_full(constant: Fit, covariate: Fit, full: Fit) -> None:
    """The last model must add nothing but a value for each occasion, or each group if the covariate is of groups."""
    problem = solution_of(full).problem
    if set(problem.design.groups) - set(solution_of(covariate).problem.design.groups):
        raise ModelError(f"In {full.model} the variation is random, and has no degrees of freedom. Write it as fixed.")
    at_first, with_covariate = _variables_by_table(constant), _variables_by_table(covariate)
    sizes = {table.link.name: table.size for table in solution_of(covariate).problem.design.tables}
    for table in problem.design.tables:
        data, name = table.data, table.link.name
        covariates = [each for own, each in with_covariate.get(name, {}).items() if own not in at_first.get(name, {})]
        added = {own: each for own, each in data.variables.items() if own not in with_covariate.get(name, {})}
        is_of_occasions = not any(each.varies_by_animal for each in covariates)
        are_others = not covariates or (is_of_occasions and any(each.varies_by_animal for each in added.values()))
        if table.size > sizes.get(name, 0) and (are_others or not data.factors & set(added)):
            raise ModelError(
                f"What {full.model} adds to {name} is not the variation that the covariate leaves. {_ORDER}"
            )


def anodev(constant: Fit, covariate: Fit, time: Fit) -> pl.DataFrame:
    """Test a covariate of the occasions against the variation over time that it leaves.

    A likelihood-ratio test takes the covariate to explain all the variation, and is too quick to reject where it does
    not. This F test allows for the rest, and needs no ĉ.

    Args:
        constant: The fit in which the parameter does not vary over time.
        covariate: The same with the covariate.
        time: The same with a value for each occasion.

    Returns:
        One row: `test`; the F `statistic`, with `df` and `df_residual`; `p_value`; `r_squared`, the share of the
        deviance over time that the covariate explains; and `note`.

    Raises:
        ModelError: The models are not nested in that order, or the last adds something else than a value for each
            occasion.

    Examples:
        >>> import crgof
        >>> fits = [crgof.fit(crgof.example(), crgof.CJS(phi)) for phi in ("~1", "~occasion", "~time")]
        >>> crgof.anodev(*fits).select("df", "df_residual").row(0)
        (1, 5)

    References:
        Skalski, Hoffmann & Smith (1993). In *Marked Individuals in the Study of Bird Population*, 9–28. Birkhäuser.
    """
    from scipy import stats

    check_comparable([constant, covariate, time])
    note = _doubt_about(constant, covariate) or None
    note = _doubt_about(covariate, time) or note
    _check_is_full(constant, covariate, time)
    explained = max(constant.deviance - covariate.deviance, 0)
    left = covariate.deviance - time.deviance
    if left <= 0:
        raise ModelError("The covariate leaves no variation over time to test against. Use likelihood_ratio.")
    if note:
        warn(f"Take this p-value with care: {note}.")
    df = covariate.n_params - constant.n_params
    df_residual = time.n_params - covariate.n_params
    statistic = (explained / df) / (left / df_residual)
    row = {
        "test": "ANODEV",
        "statistic": statistic,
        "df": df,
        "df_residual": df_residual,
        "p_value": float(stats.f.sf(statistic, df, df_residual)),
        "r_squared": explained / (explained + left),
        "note": note,
    }
    return pl.DataFrame([row], schema_overrides={"note": pl.String})
