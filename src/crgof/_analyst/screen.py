"""An analysis as titled sections: on about one screen, or in full."""

import textwrap
from collections.abc import Iterator

import polars as pl

from crgof._analysis.diagnosis import combined_tests, findings_text, in_place_of_findings, shown_tests
from crgof._analysis.outcome import conclusion, tables
from crgof._analysis.outcome.effects import effects_table
from crgof._analysis.outcome.outcome import Outcome
from crgof._analysis.outcome.words import joined
from crgof._display import printable, without_empty_columns
from crgof._results.fit import first_estimates
from crgof._selection.comparison import ranking_of

_LINE_WIDTH = 100
# The estimates of each parameter that fit on a screen beside the rest.
_ROWS_PER_PARAMETER = 4
_MOST_MODELS = 4

Section = tuple[str, str | pl.DataFrame]


def _wrapped(paragraphs: list[str], indent: str = "  ") -> str:
    return "\n".join(textwrap.fill(printable(text), _LINE_WIDTH, subsequent_indent=indent) for text in paragraphs)


def _models(outcome: Outcome, everything: bool) -> Section:
    table = ranking_of(outcome.comparison)
    criterion = f"QAICc with c-hat = {outcome.c_hat:.2f}" if outcome.c_hat > 1 else "AICc"
    if table["converged"].all():
        table = table.drop("converged")
    if not everything:
        is_shown = (pl.int_range(pl.len()) < _MOST_MODELS - 1) | (pl.int_range(pl.len()) == pl.len() - 1)
        table = table.filter(is_shown).drop("aic", "aicc", "qaicc", strict=False)
    # A model's name may be long, and would push the numbers off the screen.
    return f"Models, by {criterion}", table.select(pl.exclude("model"), "model")


def _with_one_column_of_ages(estimates: pl.DataFrame) -> pl.DataFrame:
    """Each parameter's classes have a column named by their formula, which would fill the screen."""
    names = [name for name in estimates.columns if name.startswith("cut(age")]
    if not names or "age" in estimates.columns:
        return estimates
    return estimates.select("parameter", pl.coalesce(names).alias("age"), pl.exclude("parameter", *names))


def sections(outcome: Outcome, *, everything: bool) -> Iterator[Section]:
    """The conclusion comes first."""
    diagnosis = outcome.diagnosis
    best = outcome.comparison.best
    groups = outcome.groups_of(outcome.winner)
    yield "Conclusion", _wrapped([conclusion.conclusion(outcome)], indent="")
    tests = f"Tests, within the groups of {printable(joined(groups))}" if groups else "Tests"
    has_tests = everything or not (outcome.is_closed or outcome.study.of_dead == "known fate")
    if has_tests:
        yield tests, shown_tests(diagnosis) if everything else combined_tests(diagnosis)
    verdicts = conclusion.verdicts(outcome) if has_tests else {}
    if everything:
        yield "Findings", findings_text(diagnosis)
    elif verdicts:
        yield (
            "Findings",
            _wrapped([f"{name} ({evidence}): {verdicts[name]}" for name, evidence, _ in diagnosis.findings.rows()]),
        )
    elif has_tests and not diagnosis.tests["p_value"].count():
        yield "Findings", _wrapped([in_place_of_findings(diagnosis)])
    yield _models(outcome, everything)

    estimates, n_in_all = first_estimates(best, None if everything else _ROWS_PER_PARAMETER)
    if not everything:
        estimates = _with_one_column_of_ages(estimates)
    part = f" ({estimates.height} of {n_in_all})" if estimates.height < n_in_all else ""
    yield f"Estimates from {printable(str(best.model))}{part}", without_empty_columns(estimates)
    if outcome.options.abundance:
        models = outcome.census.comparison
        averaged = f", averaged over {len(models.fits)} models" if len(models.fits) > 1 else ""
        source = f" led by {printable(str(models.best.model))}" if outcome.of_sessions is None else ""
        yield f"Abundance{averaged}{source}", outcome.census.shown()
    notes = list(conclusion.notes(outcome))
    if everything:
        if (variances := best.variances()).height:
            yield "Standard deviations of the random effects", variances
        yield "Survival under each model", tables.survival_by_model(outcome).select(pl.exclude("model"), "model")
        yield "Effects", without_empty_columns(effects_table(outcome))
        if outcome.study.columns:
            yield "Columns", without_empty_columns(tables.columns(outcome))
    if notes:
        yield "Notes", _wrapped(notes)
