"""The likelihood-ratio test of two nested fits."""

import polars as pl

from crgof._errors import ModelError, warn
from crgof._gof import results
from crgof._histories.plan import Row
from crgof._hmm.scales import LOGIT
from crgof._inference.estimates import BOUNDARY
from crgof._inference.nesting import nesting_of_fits
from crgof._models.fixed_values import rules_for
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


def _fixes_an_end(simple: Fit, general: Fit) -> bool:
    """Whether only the simpler model fixes some probability at 0 or 1."""
    tables = solution_of(simple).problem.structure.tables
    probabilities = {each.name for table in tables if table.link.scale is LOGIT for each in table.parameters}
    own, other = (each.model.fixed or {} for each in (simple, general))
    for name in probabilities & own.keys() & other.keys():
        further_rules = [rule for rule in rules_for(name, own) if rule not in rules_for(name, other)]
        if any(rule.value in (0, 1) for rule in further_rules):
            return True
    fixes_more = list(probabilities & own.keys() - other.keys())
    is_at_an_end = pl.col("parameter").is_in(fixes_more) & pl.col("estimate").is_in([0.0, 1.0])
    return bool(fixes_more) and not simple.estimates().filter(is_at_an_end).is_empty()


def _doubts_about_distribution(simple: Fit, general: Fit) -> list[str]:
    if general.model._loses_a_parameter_as(simple.model):
        return ["the χ² distribution does not hold, as a parameter vanishes under the simpler mixture of hidden states"]
    own, other = (solution_of(each).problem.design for each in (simple, general))
    if len(other.groups) + len(other.individual_sds) > len(own.groups) + len(own.individual_sds):
        return [
            "a variance of 0 is a boundary, so the χ² distribution is conservative: for one variance, halve the p-value"
        ]
    if simple.model.transients is None and general.model.transients is not None:
        return ["no transients at all is a boundary, so the χ² distribution is conservative"]
    if further := {"emigration", "fidelity"} & {*general.model._formulas()} - {*simple.model._formulas()}:
        return [f"without {further.pop()} none leaves, which is a boundary, so the χ² distribution is conservative"]
    if _fixes_an_end(simple, general) or (general.estimates()["status"] == BOUNDARY).any():
        return ["with a parameter on a boundary or fixed there, the χ² distribution is conservative"]
    return []


def likelihood_ratio(first: Fit, second: Fit) -> pl.DataFrame:
    """Test the simpler of two nested fits against the other. The statistic is divided by the latter's ĉ.

    It warns, and fills `note`, where the χ² distribution does not hold or the nesting cannot be checked.

    Args:
        first: One fit.
        second: The other, of the same histories. Their order does not matter.

    Returns:
        One row: `test`, `statistic`, `df`, `p_value`, `z` (null), `n` (the releases) and `note`.

    Raises:
        ModelError: The models are not nested: the general one's formulas cannot imitate those of the simpler.

    Examples:
        >>> import crgof
        >>> birds = crgof.example()
        >>> plain, transient = (crgof.fit(birds, crgof.CJS(phi)) for phi in ("~1", "~new"))
        >>> crgof.likelihood_ratio(plain, transient)["df"].item()
        1
    """
    check_comparable([first, second])
    simple, general = sorted((first, second), key=lambda each: each.n_params)
    verdict = nesting_of_fits(solution_of(simple), solution_of(general))
    row = ratio_row(simple, general)
    if not row["df"]:
        raise ModelError(f"There is no likelihood-ratio test: {row['note']}. Use compare.")
    if verdict.cannot:
        raise ModelError(
            f"There is no likelihood-ratio test, as the models are not nested: {verdict.cannot}. Use compare."
        )

    doubts = _doubts_about_distribution(simple, general)
    if verdict.unknown:
        doubts.append(f"the models may not be nested, which cannot be checked, as {verdict.unknown}")
    if simple.c_hat > general.c_hat:
        doubts.append(f"only the general model's ĉ counts, and the simpler one's {simple.c_hat:.3g} is not used")
    if doubts:
        warn(f"Take this p-value with care: {'; '.join(doubts)}.")
    return pl.DataFrame([row | {"test": "likelihood ratio", "note": "; ".join(doubts) or None}], schema=_SCHEMA)
