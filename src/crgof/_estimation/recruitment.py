"""A start for recruitment from a fit of seniority.

Growth is survival plus recruitment, so the likelihood is level wherever recruitment is far under survival. A search in
its logarithm that overshoots onto that plateau never comes back. One in seniority has no such trap.
"""

import numpy as np

from crgof._arrays import Floats
from crgof._estimation.problem import Problem
from crgof._estimation.solution import NamedBeta


def start_from_seniority(problem: Problem, beta: NamedBeta) -> Floats:
    """The point nearest to log f = log φ − logit γ, given the coefficients of a fit with seniority γ."""
    design = problem.design
    own = [-beta.get(("seniority", name), 0) if of == "recruitment" else beta[of, name] for of, name in design.names]
    flat = design.preconditioner.design @ np.array(own)
    data = design.data
    by_table = data.split(problem.chain, flat)

    n_rows = data.inputs["recruitment"].n_design_rows
    totals, counts = np.zeros((2, n_rows))
    for occasion in range(1, data.n_occasions):
        logit = data.inputs["phi"].predictors_at(by_table["phi"], occasion)[0]
        log_survival = -np.logaddexp(0, -logit)
        if (fixed := data.inputs["phi"].fixed_at(occasion)) is not None:
            log_survival = np.where(fixed[0, 0] > 0, np.log(fixed[0, 0].clip(np.finfo(float).tiny)), log_survival)
        row, log_survival = np.broadcast_arrays(data.inputs["recruitment"].design_row[:, occasion], log_survival)
        totals += np.bincount(row, log_survival, n_rows)
        counts += np.bincount(row, minlength=n_rows)
    by_table["recruitment"][0] += totals / np.maximum(counts, 1)
    return design.preconditioner.nearest(flat[None])[0]
