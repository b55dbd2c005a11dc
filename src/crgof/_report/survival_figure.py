"""The figure with which a report opens: survival under each model, and by what affects it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from crgof._analysis.outcome import tables, words
from crgof._analysis.outcome.finalists import Finalist
from crgof._analysis.outcome.outcome import Outcome
from crgof._analysis.search import terms as names
from crgof._analysis.search.columns import OCCASION
from crgof._report import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 4
_GREY = "#777777"


def _label(finalist: Finalist, winner: Finalist) -> str:
    if finalist is winner:
        return "best model"
    more = sorted(finalist.terms - winner.terms)
    if more and more[0].kind == names.CALENDAR:
        return "with years at random" if more[0].form == names.RANDOM else "with other times in capture"
    if not more:
        dropped = min(winner.terms - finalist.terms)
        return "without " + ("time in capture" if dropped.kind == names.CALENDAR else words.explanation(dropped))
    return (
        "with "
        + words.explanation(more[0], finalist.solution)
        + (f" ({more[0].form})" if more[0].slot in {term.slot for term in winner.terms} and not more[0].classes else "")
    )


def _by_model(axes: Any, outcome: Outcome) -> None:
    rows = tables.survival_by_model(outcome)
    labels = [_label(each, outcome.finalists[0]) for each in outcome.finalists]
    labels += ["plain model"] * (rows.height - len(labels))
    numbers = rows.select("estimate", "lower", "upper")
    if len(outcome.finalists) > 1:
        numbers = pl.concat([tables.survival(outcome, None, 0.95).select(numbers.columns), numbers])
        labels.insert(0, "average")
    for place, (estimate, lower, upper) in enumerate(numbers.to_numpy()):
        colour = _GREY if place else canvas.COLOURS[0]
        axes.hlines(place, lower, upper, color=colour, linewidth=1.2 if place else 2.5)
        axes.plot(estimate, place, "o", color=colour, markersize=4 if place else 7)
    canvas.label_places(axes.yaxis, [each if len(each) < 45 else each[:42] + "..." for each in labels], fontsize=8)
    axes.set(xlabel="survival", ylim=(len(labels) - 0.4, -0.6))


def _by_variable(axes: Any, outcome: Outcome, by: str) -> None:
    rows = tables.survival(outcome, by, 0.95)
    values = rows.to_series()
    estimate, lower, upper = rows.select("estimate", "lower", "upper").to_numpy().T
    places = values.to_numpy() if by == "time" else np.arange(rows.height)
    axes.vlines(places, lower, upper, color=canvas.COLOURS[0], linewidth=1.2)
    axes.plot(places, estimate, "o-" if by == "time" else "o", color=canvas.COLOURS[0], markersize=4, linewidth=0.8)
    if by == "time":
        canvas.whole_ticks(axes.xaxis)
    else:
        canvas.label_places(axes.xaxis, values.to_list())
        axes.set_xlim(-0.6, rows.height - 0.4)
    axes.set(xlabel="start of the interval" if by == "time" else canvas.text(by), ylabel="survival")


def survival_figure(outcome: Outcome) -> "Figure":
    """With 95% intervals."""
    effects = [term for term in sorted(outcome.winner) if term.parameter == "phi" and term.kind != names.STRUCTURE]
    by_level = [term.name for term in effects if term.form in ("by level", "") and term.kind != OCCASION]
    varies_in_time = (
        any(term.kind in (names.CALENDAR, OCCASION) for term in effects) and "time" not in outcome.study.covariates
    )
    variables = [*(["time"] if varies_in_time else []), *by_level][: _MOST_PANELS - 1]
    figure, (first, *others) = canvas.panels(1 + len(variables), 2, (4.8, 2.8) if variables else (7.0, 2.4))
    _by_model(first, outcome)
    for axes, by in zip(others, variables, strict=True):
        _by_variable(axes, outcome, by)
    return figure
