"""Rao's score test: would a larger model fit better? It is judged at the fit in hand, from its slope and curvature."""

import numpy as np
import polars as pl

from crgof._errors import ModelError, listing
from crgof._estimation.problem import Problem, check_same_basis
from crgof._estimation.solution import Solution
from crgof._inference.nesting import embedding, nesting
from crgof._optimize.information import Information, null_space

# The statistic is the fall in deviance that Newton's step promises. Where the observed information is nearly singular,
# as it can be in sparse data, it is far too large; so the step is tried, at these shares of its length.
_SHARES_OF_STEP = np.array([0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.3])
_LEAST_SHARE_GAINED = 0.9
_ROUNDING = 1e-4
_ON_A_BOUNDARY = "the fit is on a boundary of this model, where the test does not hold; fit it, and use compare"

SCORE_SCHEMA = {
    "model": pl.String,
    "statistic": pl.Float64,
    "df": pl.Int64,
    "p_value": pl.Float64,
    "note": pl.String,
}


def _why_not(solution: Solution, larger: Problem) -> str | None:
    """Why the test does not hold for these models, if there is a reason. Models that are not nested are an error."""
    problem = solution.problem
    check_same_basis([problem, larger])
    verdict = nesting(solution, larger)
    if verdict.cannot:
        raise ModelError(f"There is no score test, as the models are not nested: {verdict.cannot}. Use compare.")
    if problem.design.groups or larger.design.groups:
        return "it is not made for random effects of groups; fit the model, and use compare"
    own_names, names = (set(each.structure.parameter_names) for each in (problem, larger))
    if own_names - names and names - own_names:
        return "the two models have different parameters; fit it, and use compare"
    has_more_variances = set(larger.design.individual_sds) - set(problem.design.individual_sds)
    if has_more_variances or larger.model._loses_a_parameter_as(problem.model):
        return _ON_A_BOUNDARY
    if further := sorted(names - own_names):
        return f"the fit has no {listing(further)}, which may start from a boundary; fit the model, and use compare"
    return verdict.unknown and f"the models may not be nested, as {verdict.unknown}"


def _n_informed(information: Information) -> int:
    return int(np.linalg.matrix_rank(information.covariance, hermitian=True))


def score_row(solution: Solution, larger: Problem, c_hat: float) -> dict[str, object]:
    """One row of `Fit.score_test`."""
    from scipy import stats

    row: dict[str, object] = {"model": str(larger.model)}
    if reason := _why_not(solution, larger):
        return row | {"note": reason}
    point = embedding(solution, larger)
    objective = larger.objective(solution.device)
    _, (gradient,) = objective.evaluate(point[None])
    null = null_space(objective, point)
    information = Information.of(objective.hessian(point), null, objective.preconditioner)
    notes = []
    if information.downhill is not None:
        # The observed information is not positive this far from the larger model's maximum.
        scores = np.concatenate(list(objective.histories.scores(point, np.eye(len(point)))))
        products = (scores * larger.compact_data.weight) @ scores.T
        information = Information.of(products, null, objective.preconditioner)
        notes.append("the information is from the scores, as the observed one is not positive")
    # A probability of 0 or 1 has no slope in its logit, however much the data would gain by freeing it.
    if information.flat.shape[1] > solution.maximum.information.flat.shape[1]:
        return row | {"note": _ON_A_BOUNDARY}
    if information.flat.size:
        notes.append("parameters on a boundary are taken as known")

    if solution.maximum.null_space.size:
        notes.append("the fit is one point of a ridge, along which the statistic may vary")

    df = _n_informed(information) - _n_informed(solution.maximum.information)
    if df <= 0:
        return row | {"note": "; ".join(["the model adds nothing that the data inform here", *notes])}
    step = -information.covariance @ gradient
    promised = float(-gradient @ step)
    values, _ = objective.evaluate(point + np.outer(_SHARES_OF_STEP, step))
    gained = 2 * float(values[0] - values.min())
    is_overstated = gained < _LEAST_SHARE_GAINED * promised - _ROUNDING
    if is_overstated:
        notes.append("the likelihood is no parabola here, so the statistic is what one step gains in deviance")
    statistic = (gained if is_overstated else promised) / c_hat
    return row | {
        "statistic": statistic,
        "df": df,
        "p_value": stats.chi2.sf(statistic, df),
        "note": "; ".join(notes) or None,
    }
