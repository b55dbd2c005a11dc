"""Analysis of deviance: how much of the variation over time a covariate explains."""

import polars as pl

from crgof._design.design_data import DesignData
from crgof._design.formulas import parse
from crgof._errors import ModelError, warn
from crgof._inference.nesting import nesting_of_fits
from crgof._results.fit import Fit, formulas_of, solution_of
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


def _added_terms(smaller: Fit, larger: Fit, parameter: str) -> list[frozenset[str]]:
    """The variables of each term that only the larger model has in a parameter's formula."""
    old, new = (parse(formulas_of(each)[parameter]) for each in (smaller, larger))
    known = set(map(frozenset, old.terms))
    return [frozenset(new.variables_in([term])) for term in new.terms if term and frozenset(term) not in known]


def _ways_to_vary(names: frozenset[str], data: DesignData) -> set[str]:
    """Whether some variables differ by animal, by occasion, or by a label of the model's own."""
    variables = [data.variables[name] for name in names if name in data.variables]
    ways = {"by animal" for each in variables if each.varies_by_animal}
    return ways | {"by occasion" for each in variables if each.varies_by_occasion} | (names - set(data.variables))


def _frees_the_covariate(constant: Fit, covariate: Fit, full: Fit, parameter: str) -> bool:
    """Whether the last model gives a parameter a value wherever the covariate has one, and adds nothing else."""
    tested = frozenset[str]().union(*_added_terms(constant, covariate, parameter))
    terms = _added_terms(covariate, full, parameter)
    freed = frozenset[str]().union(*terms)
    own, data = (solution_of(each).problem.model_frame.design_data_of(parameter) for each in (covariate, full))
    is_one_factor = freed in terms and bool(freed & {*data.factors, *parse(formulas_of(full)[parameter]).labels})
    of_covariate = _ways_to_vary(tested - freed, own)
    varies_alike = _ways_to_vary(freed - tested, data) <= of_covariate <= _ways_to_vary(freed, data)
    return bool(tested) and is_one_factor and varies_alike


def _check_only_the_covariate_differs(constant: Fit, covariate: Fit, full: Fit) -> None:
    designs = [solution_of(each).problem.design for each in (constant, covariate, full)]
    if len({(*design.groups, *design.individual_sds) for design in designs}) > 1:
        raise ModelError("The models differ in their random effects, which have no df. Write the variation as fixed.")
    sizes = [
        {own.parameter.name: len(own.names) for table in design.tables for own in table.parameters}
        for design in designs
    ]
    for parameter in sizes[-1]:
        if len({each.get(parameter) for each in sizes}) == 1:
            continue
        if not all(parameter in each for each in sizes) or not _frees_the_covariate(
            constant, covariate, full, parameter
        ):
            raise ModelError(
                f"In {parameter}, the models differ by something else than a covariate and the variation that it "
                f"leaves. {_ORDER} Keep all their other terms the same."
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
        ModelError: The models are not nested in that order, or differ by more than the covariate and the variation
            that it leaves.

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
    _check_only_the_covariate_differs(constant, covariate, time)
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
