"""The whole analysis as one self-contained HTML page, from the template beside this file."""

import base64
import os
import platform
from importlib import resources
from typing import Any

from crgof._analysis.diagnosis import Diagnosis, caution, in_place_of_findings, inputs_of, shown_tests
from crgof._analysis.outcome import conclusion, tables
from crgof._analysis.outcome.effects import effects_table
from crgof._analysis.outcome.methods import methods
from crgof._analysis.outcome.outcome import Outcome
from crgof._display import html_table, without_empty_columns
from crgof._histories.counts import summary
from crgof._io.writing import replace_file
from crgof._report import data_figures, result_figures
from crgof._report.png import png
from crgof._report.references import references
from crgof._report.survival_figure import survival_figure
from crgof._results.doubts import doubts_about
from crgof._selection.comparison import Comparison, ranking_of
from crgof._version import __version__

# A longer table is folded away.
_MOST_ROWS_UNFOLDED = 12


def _template() -> Any:
    import jinja2
    from markupsafe import Markup

    # Everything is escaped but the tables, which escape their own cells.
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["table"] = lambda frame: Markup(html_table(without_empty_columns(frame)))
    environment.filters["png"] = lambda figure: base64.b64encode(png(figure)).decode()
    return environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))


def _versions() -> str:
    from importlib.metadata import version

    libraries = ", ".join(f"{name} {version(name)}" for name in ("polars", "numpy", "scipy", "jax", "formulaic"))
    return f"crgof {__version__} on Python {platform.python_version()}, with {libraries}"


def _of_abundance(outcome: Outcome) -> dict[str, Any]:
    return {"numbers": outcome.census.numbers(), "models": ranking_of(outcome.census.comparison).drop("converged")}


def _of_analysis(outcome: Outcome, script: str | None) -> dict[str, Any]:
    effects = effects_table(outcome)
    return {
        "abundance": _of_abundance(outcome) if outcome.options.abundance else None,
        "conclusion": conclusion.conclusion(outcome),
        "figure": None if outcome.is_closed else survival_figure(outcome),
        "columns": tables.columns(outcome),
        "verdicts": conclusion.verdicts(outcome),
        "survival_by_model": tables.survival_by_model(outcome),
        "kept": effects.filter(kept=True).drop("kept"),
        "others": effects.filter(kept=False).drop("kept"),
        "notes": list(conclusion.notes(outcome)),
        "methods": methods(outcome),
        "script": script,
    }


def write_page(
    path: str | os.PathLike[str],
    diagnosis: Diagnosis,
    comparison: Comparison,
    title: str,
    *,
    outcome: Outcome | None = None,
    script: str | None = None,
    source: str | None = None,
) -> None:
    """With the `outcome` and `script` of an analysis, the page opens with its conclusion."""
    inputs = inputs_of(diagnosis)
    frame = inputs.frame
    best = comparison.best
    estimates = best.estimates(compact=True)
    drawn = [name for name in ("phi", "p", "psi", "r", "fidelity") if name in estimates["parameter"]]
    figures = {
        "histories": data_figures.histories(frame),
        "marray": data_figures.marray(frame),
        "components": data_figures.components(
            frame, by=inputs.by, unknown=inputs.unknown, calibrate=True, seed=inputs.seed
        ),
        "models": None if outcome else result_figures.models(comparison),
        "estimates": {name: result_figures.estimates(best, name) for name in drawn},
    }
    used = [
        *diagnosis.tests["test"],
        *diagnosis.findings["finding"],
        *(type(each.model).__name__ for each in comparison.fits),
        *(["average"] if outcome and len(outcome.finalists) > 1 else []),
    ]
    if outcome and outcome.options.abundance:
        used.append(type(outcome.census.comparison.best.model).__name__)
    page = _template().render(
        title=title,
        source=source,
        analysis=outcome and _of_analysis(outcome, script),
        cause=conclusion.CAUSE,
        summary=summary(frame, by=inputs.by),
        findings=diagnosis.findings.rows(),
        no_finding=in_place_of_findings(diagnosis),
        notes_of_tests=diagnosis.notes,
        alpha=inputs.alpha,
        tests=shown_tests(diagnosis),
        best=best,
        doubts=doubts_about(comparison.fits),
        models=ranking_of(comparison).drop("converged"),
        caution=None if outcome else caution(diagnosis),
        estimates=estimates,
        variances=best.variances(),
        figures=figures,
        versions=_versions(),
        seed_of_tests=inputs.seed,
        references=references(used),
        most_rows_unfolded=_MOST_ROWS_UNFOLDED,
    )
    replace_file(path, page.encode(errors="replace"))
