"""The whole analysis as one self-contained HTML page."""

import base64
import os
import platform
from collections.abc import Iterator
from html import escape
from typing import Any

import polars as pl

from crgof._analysis.diagnosis import Diagnosis, Inputs, caution, diagnose, findings_html, inputs_of, shown_tests
from crgof._display import html_table, without_empty_columns
from crgof._errors import OptionError
from crgof._histories.columns import By, Frame
from crgof._histories.counts import summary
from crgof._histories.encoded import EncodedHistories
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import HistoryMatrix
from crgof._io.writing import check_writable, replace_file
from crgof._report import data_figures, result_figures
from crgof._report.png import png
from crgof._report.references import references
from crgof._results.doubts import doubts_about
from crgof._results.fit import solution_of
from crgof._selection.comparison import Comparison, ranking_of
from crgof._version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #ddd; text-align: left }
.number { text-align: right; white-space: nowrap }
li { margin-bottom: .5rem }
small { color: #444 }
img { max-width: 100%; display: block; margin: 1rem 0 }
.warning { border-left: 4px solid #D55E00; padding-left: .7rem }
@media print { img, tr { break-inside: avoid } h2 { break-after: avoid } }
"""
_MEANINGS = (
    "phi is survival over one unit of time, p capture, psi movement, and pi the share of each hidden class or "
    "state at marking."
)


def _table(frame: pl.DataFrame) -> str:
    return f'<div class="table">{html_table(without_empty_columns(frame))}</div>'


def _picture(figure: Any, description: str) -> str:
    width = round(figure.get_figwidth() * 100)
    content = base64.b64encode(png(figure)).decode()
    return f'<img alt="{escape(description)}" width="{width}" src="data:image/png;base64,{content}">'


def _sections(diagnosis: Diagnosis, comparison: Comparison, source: str | None) -> Iterator[str]:
    from importlib.metadata import version

    inputs = inputs_of(diagnosis)
    frame, best, table = inputs.frame, comparison.best, comparison.table
    yield "<h2>Data</h2>" + (f"<p>{escape(source)}</p>" if source else "")
    yield _table(summary(frame, by=inputs.by))
    yield _picture(data_figures.histories(frame), "The capture histories") + _picture(
        data_figures.marray(frame), "The m-array"
    )
    yield f"<h2>Findings</h2>{findings_html(diagnosis)}"
    yield (
        f"<h2>Tests</h2><p>Each p-value and z comes from the test's own null distribution, by the method under "
        f"<i>calibration</i>. Tests that look for the same thing share a level of {inputs.alpha:g}. A dash marks what "
        "does not apply or could not be tested.</p>"
    )
    yield _table(shown_tests(diagnosis))
    yield _picture(
        data_figures.components(frame, by=inputs.by, unknown=inputs.unknown, calibrate=True, seed=inputs.seed),
        "The tests' components by occasion",
    )
    criterion = f"QAICc, with ĉ = {comparison.c_hat:.3f}" if comparison.c_hat > 1 else "AICc"
    yield f"<h2>Models</h2><p>Ranked by {criterion}, for {best.n_releases:,} releases. The deviance is −2 log L.</p>"
    yield from (f'<p class="warning">{escape(doubt)}</p>' for doubt in doubts_about(comparison.fits))
    yield _table(ranking_of(comparison).drop("converged")) + _picture(
        result_figures.models(comparison), "The models' distances from the best"
    )
    estimates = best.estimates(compact=True)
    yield (
        f"<h2>Estimates</h2><p>From the best model, <code>{escape(str(best.model))}</code>, which has "
        f"{table['weight'][0]:.0%} of the weight. "
    )
    yield f"{_MEANINGS} Intervals are at 95%; at or beside a boundary they come from the profile likelihood.</p>"
    if words := caution(diagnosis):
        yield f'<p class="warning">{escape(words)}</p>'
    for parameter in [name for name in ("phi", "p", "psi") if name in estimates["parameter"]]:
        yield _picture(result_figures.estimates(best, parameter), f"The estimates of {parameter}")
    yield _table(estimates)
    if (variances := best.variances()).height:
        yield "<p>The standard deviations of the random effects. The estimates above are of the median animal.</p>"
        yield _table(variances)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("polars", "numpy", "scipy", "jax", "formulaic"))
    yield (
        f"<h2>Reproducing this</h2><p>crgof {__version__} on Python {platform.python_version()}, with {libraries}; "
        f"seed {best.seed} for the fits and {inputs.seed} for the tests.</p>"
    )
    used = [
        *diagnosis.tests["test"],
        *diagnosis.findings["finding"],
        *(type(each.model).__name__ for each in comparison.fits),
    ]
    yield "<h2>References</h2><ul>" + "".join(f"<li>{escape(each)}</li>" for each in references(used)) + "</ul>"


def write_report(
    path: str | os.PathLike[str], diagnosis: Diagnosis, comparison: Comparison, title: str, source: str | None = None
) -> None:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    body = "\n".join(_sections(diagnosis, comparison, source))
    page = (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body><h1>{escape(title)}</h1>\n{body}\n</body></html>\n'
    )
    replace_file(path, page.encode(errors="replace"))


def _is_fitted_to(comparison: Comparison, inputs: Inputs) -> bool:
    """The histories may be as they were given, or closed up over the occasions that nobody surveyed."""
    fitted = solution_of(comparison.best).problem.histories.fingerprint()
    frames = (inputs.frame, inputs.calendar.closed_frame(inputs.frame))
    return any(EncodedHistories.of(HistoryMatrix(frame, []), []).fingerprint() == fitted for frame in frames)


@takes_pandas
def report(
    source: Frame | Diagnosis,
    path: str | os.PathLike[str],
    *,
    comparison: Comparison | None = None,
    by: By = None,
    seed: int = 0,
    title: str = "Capture–recapture analysis",
    progress: bool | None = None,
) -> None:
    """Write the analysis as one HTML page: data, findings, tests, models, estimates, figures and references.

    Args:
        source: The histories, which are then diagnosed, or a `Diagnosis`.
        path: The file to write. It needs no other file, and no network.
        comparison: The ranked models; by default the diagnosis's candidates, fitted now.
        by: For histories, the groups within which to diagnose them.
        seed: That of the candidates' random starts and, for histories, of the tests' calibration.
        title: The page's heading.
        progress: Show a progress bar, as in `crgof.fit`.

    Examples:
        >>> import crgof
        >>> crgof.report(crgof.example("dolphins"), "dolphins.html")
    """
    check_writable(path)
    if isinstance(source, Diagnosis) and by is not None:
        raise OptionError("A diagnosis has its groups already. Give by= to diagnose.")
    diagnosis = source if isinstance(source, Diagnosis) else diagnose(source, by=by, seed=seed)
    if comparison is None:
        comparison = diagnosis.fit(seed=seed, progress=progress)
    elif not _is_fitted_to(comparison, inputs_of(diagnosis)):
        raise OptionError("The comparison was fitted to other histories than these.")
    write_report(path, diagnosis, comparison, title)
