"""An analysis's results as frames."""

import polars as pl

from crgof._analysis.outcome.outcome import Outcome
from crgof._inference.estimates import METHOD_COLUMN

_OF_ESTIMATES = ("estimate", "se", "lower", "upper", "status", METHOD_COLUMN)


def columns(outcome: Outcome) -> pl.DataFrame:
    """The result of `Analysis.columns`."""
    rows = [(column.name, column.kind, column.note) for column in outcome.study.columns]
    return pl.DataFrame(rows, schema=dict.fromkeys(("column", "kind", "note"), pl.String), orient="row")


def survival(outcome: Outcome, by: str | None, level: float) -> pl.DataFrame:
    """The result of `Analysis.survival`."""
    covariates = outcome.study.covariates
    found = outcome.survival(covariates[by].variable if by in covariates else by, level)
    name = f"{by}_" if by in _OF_ESTIMATES else str(by)
    return found.estimates.frame(column.alias(name) for column in found.labels)


def survival_by_model(outcome: Outcome) -> pl.DataFrame:
    """The result of `Analysis.survival_by_model`."""
    rows = [
        (each.terms, each.solution, "hint" if each.is_hint else "rival" if place else "best", each.weight)
        for place, each in enumerate(outcome.finalists)
    ]
    plain = outcome.search.plain.terms
    if all(each.terms != plain for each in outcome.finalists):
        rows.append((plain, outcome.plain, "plain", 0.0))
    frames = []
    for terms, solution, role, weight in rows:
        labels = pl.DataFrame({"model": str(solution.problem.model), "role": role, "weight": weight})
        frames.append(outcome.survival_under(terms, c_hat=1.0 if role == "plain" else None).estimates.frame(labels))
    return pl.concat(frames)
