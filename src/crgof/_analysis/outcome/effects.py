"""The table of what was tried: a row for each parameter and term, with its evidence."""

from itertools import groupby

import polars as pl

from crgof._analysis.outcome.outcome import Outcome
from crgof._analysis.outcome.words import joined
from crgof._analysis.search.terms import STRUCTURE, Term, structure_of
from crgof._histories.plan import Row

_SCHEMA = {
    "parameter": pl.String,
    "term": pl.String,
    "kind": pl.String,
    "form": pl.String,
    "test": pl.String,
    "statistic": pl.Float64,
    "df": pl.Int64,
    "p_value": pl.Float64,
    "kept": pl.Boolean,
    "note": pl.String,
}
_NO_SIGN = "not tried, as neither the tests nor the other terms gave a sign of it"


def _row(outcome: Outcome, forms: list[Term]) -> Row:
    """That of a term, by the form that was kept, or else by that with the strongest evidence."""
    search = outcome.search
    kept = [term for term in forms if term in outcome.winner]
    tested = [term for term in kept or forms if term in search.evidence]

    def strength(term: Term) -> tuple[int, float]:
        evidence = search.evidence[term]
        return len(structure_of(evidence.without) ^ structure_of(outcome.winner)), evidence.p_value * term.among

    term = min(tested, key=strength) if tested else (kept or forms)[0]
    row: Row = {
        "parameter": term.parameter,
        "term": term.name,
        "kind": term.kind,
        "form": term.form or None,
        "kept": bool(kept),
    }
    if not tested:
        reason = next((search.skipped[each] for each in forms if each in search.skipped), None)
        untried = _NO_SIGN if term.kind == STRUCTURE else "not tried, as the other terms leave it nothing to add"
        return row | {"note": None if kept else f"skipped, as {reason}" if reason else untried}
    evidence = search.evidence[term]
    row |= {"test": evidence.test, "statistic": evidence.statistic, "df": evidence.df, "p_value": evidence.p_value}
    if not kept and evidence.objection:
        row["note"] = evidence.objection
    elif not kept and evidence.p_value < outcome.options.alpha:
        later = [other.name for other in sorted(outcome.winner - evidence.without)]
        is_explained = later and evidence.p_value < outcome.options.alpha / term.among
        row["note"] = (
            f"no longer needed beside {joined(dict.fromkeys(later))}"
            if is_explained
            else "not significant among the several terms that look for the same thing"
        )
    return row


def effects_table(outcome: Outcome) -> pl.DataFrame:
    """The result of `Analysis.effects`: the kept terms first."""
    search = outcome.search
    terms = sorted(
        {
            *search.evidence,
            *search.skipped,
            *search.repertoire.structures,
            *search.repertoire.of_animals,
            *outcome.winner,
        }
    )
    rows = [_row(outcome, list(forms)) for _, forms in groupby(terms, key=lambda term: term.slot)]
    return pl.DataFrame(rows, schema=_SCHEMA).sort(~pl.col("kept"), "p_value", nulls_last=True, maintain_order=True)
