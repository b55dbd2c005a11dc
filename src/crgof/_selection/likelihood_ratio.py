"""The likelihood-ratio test of two nested fits."""

import polars as pl

from crgof._design.design_data import variables_of
from crgof._errors import ModelError, listing, warn
from crgof._gof import results
from crgof._histories.plan import Row
from crgof._inference import wald
from crgof._results.fit import Fit, solution_of
from crgof._selection.comparison import check_comparable

_SCHEMA = {"test": pl.String, **results.NUMBERS, "note": pl.String}


def ratio_row(simple: Fit, general: Fit) -> Row:
    gain, df = simple.deviance - general.deviance, general.n_params - simple.n_params
    if gain < -0.01:
        note = "the more general model fits worse, so the models are not nested or it needs more starts"
        return {"df": 0, "n": general.n_releases, "note": note}
    row = results.chi_square(
        max(gain, 0) / general.c_hat, df, "the models have the same number of identifiable parameters"
    )
    return row | {"n": general.n_releases}


def _effects(fit: Fit) -> set[tuple[str, str]]:
    """What each parameter depends on, with the variables that others determine."""
    found = set()
    for data in solution_of(fit).problem.model_frame.design_data:
        for parameter in data.table.parameters:
            found |= {(parameter.name, name) for name in variables_of(parameter, {})}
    return found


def _unshared_effects(simple: Fit, general: Fit) -> list[str]:
    covariates = solution_of(simple).problem.histories.variables
    within = {
        "time": ["occasion", *(name for name, each in covariates.items() if len(each.codes) == 1)],
        "age": ["new"],
        **general.model._determines,
    }
    covered = {(parameter, each) for parameter, name in _effects(general) for each in (name, *within.get(name, ()))}
    return sorted(f"{name} in {parameter}" for parameter, name in _effects(simple) - covered)


def likelihood_ratio(first: Fit, second: Fit) -> pl.DataFrame:
    """Test the simpler of two nested fits against the other. The statistic is divided by the latter's ĉ.

    It warns, and fills `note`, where the χ² distribution does not hold or the models do not look nested.

    Args:
        first: One fit.
        second: The other, of the same histories. Their order does not matter.

    Returns:
        One row: `test`, `statistic`, `df`, `p_value`, `z` (null), `n` (the releases) and `note`.

    Examples:
        >>> import crgof
        >>> birds = crgof.example()
        >>> plain, transient = (crgof.fit(birds, crgof.CJS(phi)) for phi in ("~1", "~new"))
        >>> crgof.likelihood_ratio(plain, transient)["df"].item()
        1
    """
    check_comparable([first, second])
    simple, general = sorted((first, second), key=lambda each: each.n_params)
    row, doubts = ratio_row(simple, general), []
    if not row["df"]:
        raise ModelError(f"There is no likelihood-ratio test: {row['note']}. Use compare.")
    if extra := _unshared_effects(simple, general):
        doubts.append(f"the models do not look nested: only the simpler has {listing(extra)}")
    elif type(simple.model) is not type(general.model) and not simple.model._is_plain:
        doubts.append("the models are of different kinds, and may not be nested")
    if general.model._loses_a_parameter_as(simple.model):
        doubts.append(
            "the χ² distribution does not hold, as a parameter vanishes under the simpler mixture of hidden states"
        )
    elif (general.estimates()["status"] == wald.BOUNDARY).any() or set(simple.model.fixed or ()) - set(
        general.model.fixed or ()
    ):
        doubts.append("with a parameter on a boundary or fixed there, the χ² distribution is conservative")
    if doubts:
        warn(f"Take this p-value with care: {'; '.join(doubts)}.")
    return pl.DataFrame([row | {"test": "likelihood ratio", "note": "; ".join(doubts) or None}], schema=_SCHEMA)
