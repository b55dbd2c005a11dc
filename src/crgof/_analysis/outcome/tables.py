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
    if not outcome.has_plain_finalist:
        rows.append((outcome.search.plain.terms, outcome.plain, "plain", 0.0))
    frames = []
    for terms, solution, role, weight in rows:
        labels = pl.DataFrame({"model": str(solution.problem.model), "role": role, "weight": weight})
        found = outcome.plain_survival() if role == "plain" else outcome.survival_under(terms)
        frames.append(found.estimates.frame(labels))
    return pl.concat(frames)
