"""Likelihood-ratio tests, and the test of the Arnason–Schwarz model that rests on one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from crgof._design.design_data import variables_of
from crgof._errors import ModelError, check_count, listing, warn
from crgof._gof import results
from crgof._gof.catalogue import JMV_SUITE, gof_rows
from crgof._gof.results import NOTHING_TESTED
from crgof._histories.columns import By, FrameT, like
from crgof._histories.counts import Releases, count_releases
from crgof._histories.marrays import from_marray
from crgof._histories.plan import Row, Study, TestPlan
from crgof._inference import wald
from crgof._models.multistate import Multistate
from crgof._results.fit import Fit, solution_of
from crgof._results.fitting import fit
from crgof._selection.comparison import check_comparable

_SCHEMA = {"test": pl.String, **results.NUMBERS, "note": pl.String}


def _ratio(simple: Fit, general: Fit) -> Row:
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
    """
    check_comparable([first, second])
    simple, general = sorted((first, second), key=lambda each: each.n_params)
    row, doubts = _ratio(simple, general), []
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


def _against_jmv(study: Study, count: pl.DataFrame, seed: int) -> Row:
    """Both likelihoods depend on the data only through the m-array."""
    releases = Releases(study, count)
    if releases.n_occasions < 3 or count["state"].n_unique() < 2:
        return {"df": 0, "n": 0, "note": "needs three occasions and releases in two states"}
    table = np.stack([releases.released(place) for place in range(releases.n_occasions - 1)])
    if not table[:, :, :-1].any():
        return {"df": 0, "n": 0, "note": "no animal was recaptured"}
    frame = from_marray(table.sum(axis=(2, 3)), table[:, :, 1:-1], states=study.states)
    if frame.filter(pl.col("state").cast(pl.String) != "0")["state"].n_unique() < 2:
        return {"df": 0, "n": 0, "note": "needs releases in two states"}
    model = Multistate(phi="~state:time", p="~state:time", psi="~state:to:time")
    return _ratio(
        *(fit(frame, each, seed=seed, progress=False) for each in (model, replace(model, p="~previous:state:time")))
    )


def arnason_schwarz(frame: FrameT, *, by: By = None, seed: int = 0) -> FrameT:
    """Test the time-dependent Arnason–Schwarz model: the five JMV tests, its likelihood ratio against JMV, the total.

    Unlike the other tests, this one fits two models.
    """
    check_count("seed", seed, 0)
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        rows = [*gof_rows(study, count, JMV_SUITE)[:-1], _against_jmv(study, count, seed) | {"test": "AS against JMV"}]
        yield from rows
        yield results.sum_of(rows, NOTHING_TESTED) | {"test": "total"}

    return like(frame, plan.per_group(step, results.result_schema(plan, False), count=count_releases(plan)))
