"""Figures of the data and of the tests."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from crgof._errors import OptionError, check_count
from crgof._gof.running import without_doubts
from crgof._gof.suite import gof, tables
from crgof._histories import counts
from crgof._histories.columns import By, Frame, names_in
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import HistoryMatrix, first_captures, last_captures
from crgof._histories.plan import require_captures
from crgof._report import canvas
from crgof._report.canvas import text
from crgof._report.residual_figure import residuals_against
from crgof._results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@takes_pandas
def histories(frame: Frame, *, most: int = 400) -> "Figure":
    """Draw each animal's captures, in order of marking.

    Args:
        frame: The histories.
        most: Of more animals than this, an evenly spaced sample is drawn.

    Returns:
        The figure.

    Examples:
        >>> import crgof
        >>> crgof.plot.histories(crgof.example()).savefig("histories.png")
    """
    grid = HistoryMatrix(frame, [])
    require_captures(grid.states)
    marked = (grid.events > 0).any(axis=1)
    events, freq = grid.events[marked], grid.freq[marked]
    first, last, total = first_captures(events), last_captures(events), int(freq.sum())
    order = np.lexsort((*events.T[::-1], -last, first))
    shown = order[np.searchsorted(freq[order].cumsum(), np.linspace(1, total, min(total, check_count("most", most))))]
    rows, occasions = np.linspace(1, total, len(shown)), np.array(grid.occasions)
    figure, (axes,) = canvas.panels(size=(7.0, 5.0))
    axes.hlines(rows, occasions[first[shown]], occasions[last[shown]], color="0.8", linewidth=0.6, zorder=0)
    marks = []
    for event in range(1, len(grid.states) + 1):
        row, place = np.nonzero(events[shown] == event)
        # States sit side by side within an occasion, so that they do not hide each other.
        shift = 0.4 * (event - (len(grid.states) + 1) / 2) / len(grid.states) * np.diff(occasions).min(initial=1)
        marks += axes.plot(
            occasions[place] + shift, rows[row], **canvas.style(event - 1) | {"linestyle": ""}, markersize=2.5
        )
    if len(marks) > 1:
        canvas.legend(axes, marks, grid.states, "state")
    sample = "" if len(shown) == total else f" ({len(shown)} of {total:,} shown)"
    axes.set(xlabel="occasion", ylabel="animal, in order of marking", title=f"Capture histories{sample}")
    axes.invert_yaxis()
    canvas.whole_ticks(axes.xaxis)
    return figure


@takes_pandas
def marray(frame: Frame) -> "Figure":
    """Draw the m-array: the share of each release that was next captured at each occasion, and in each state.

    Args:
        frame: The histories.

    Returns:
        The figure.
    """
    cells = counts.marray(frame.lazy()).collect().drop_nulls("next_occasion")
    if cells.is_empty():
        raise OptionError("There is no m-array to draw: it needs captures and two occasions.")
    several = cells["next_state"].n_unique() > 1
    labels, places = [], []
    for names in (("occasion", "state"), ("next_occasion", "next_state")):
        labels.append(
            [
                f"{when} in {where}" if several else when
                for when, where in cells.select(names).unique().sort(names).rows()
            ]
        )
        places.append(cells.select(pl.struct(names).rank("dense") - 1).to_series().to_numpy())
    n, share = np.zeros((len(labels[0]), len(labels[1])), dtype=int), np.full((len(labels[0]), len(labels[1])), np.nan)
    n[*places], share[*places] = cells["n"].to_numpy(), (cells["n"] / cells["released"]).to_numpy()
    figure, (axes,) = canvas.panels(size=(7.5, 6.0))
    figure.colorbar(axes.imshow(share, cmap="Blues", vmin=0, aspect="auto"), label="share of those released")
    if len(n) <= 40:
        canvas.write_cells(
            axes, np.where(n > 0, n.astype(str), ""), share > 0.6 * np.nanmax(share), 8 if len(n) <= 15 else 5.5
        )
    canvas.label_places(axes.yaxis, labels[0], 20)
    canvas.label_places(axes.xaxis, labels[1], 20, rotation=90 if several else 0)
    axes.set(xlabel="next captured", ylabel="released", title="m-array")
    return figure


@takes_pandas
def components(
    frame: Frame, *tests: str, by: By = None, unknown: Any = None, calibrate: bool = False, seed: int = 0
) -> "Figure":
    """Draw each test's components by occasion, as normal scores. Outside the grey band one is significant at 5%.

    3.SR, 3G.SR and 2.CT show their signed roots. The others show the score with the upper tail of their χ², from 0 up.

    Args:
        frame: The histories.
        *tests: The tests, as in `crgof.gof`; by default the suite that suits the number of states.
        by: Group columns; each group has its own markers.
        unknown: The code of captures whose state was not recorded.
        calibrate: Show the calibrated scores, as from `gof`.
        seed: The seed of any draws that calibration needs.

    Returns:
        The figure, with a panel for each test.
    """
    from scipy.special import ndtri

    with without_doubts():
        parts = gof(frame.lazy(), *tests, by=by, detail=True, unknown=unknown, calibrate=calibrate, seed=seed).collect()
    # Brownie's test is one table, which R.cohort takes apart by year.
    if not tests and parts["test"].to_list()[:1] == ["Brownie"]:
        return components(frame, "R.cohort", "R.direct", by=by, calibrate=calibrate, seed=seed)
    names = parts["test"].unique(maintain_order=True).to_list()
    if not names:
        raise OptionError("There is nothing to draw: the frame holds no capture.")
    meanings = {"3.SR": "above 0: transience", "3G.SR": "above 0: transience", "2.CT": "below 0: trap-happiness"}
    figure, panels = canvas.panels(len(names), size=(7.0, 1.9), sharex=True)
    for axes, name in zip(panels, names, strict=True):
        own = parts.filter(test=name)
        series = [column for column in (*names_in(by), "state") if own[column].count()]
        groups = own.partition_by(series, as_dict=True) if series else {(): own}
        marks = []
        for place, group in enumerate(groups.values()):
            tested = group.drop_nulls("p_value")
            score = (
                tested["z"].to_numpy() if name in meanings else -ndtri(tested["p_value"].to_numpy().clip(1e-300, 0.5))
            )
            shift = 0.4 * (place - (len(groups) - 1) / 2) / len(groups)
            marks += axes.plot(
                tested["occasion"].to_numpy() + shift, score, **canvas.style(place) | {"linestyle": ""}, markersize=4
            )
        axes.axhspan(*((-1.96, 1.96) if name in meanings else (0, 1.645)), color="0.92", zorder=0)
        axes.axhline(0, color="0.5", linewidth=0.6)
        untested = f"; {missing} of {own.height} not testable" if (missing := own["p_value"].null_count()) else ""
        axes.set_title(
            f"{name} ({meanings.get(name, 'above the band: lack of fit')}{untested})", fontsize="medium", loc="left"
        )
        axes.set_ylabel("z")
        canvas.whole_ticks(axes.xaxis)
        if len(groups) > 1:
            canvas.legend(axes, marks, [", ".join(map(str, key)) for key in groups], ", ".join(series))
    panels[-1].set_xlabel("occasion")
    return figure


def _short(label: str) -> str:
    parts = label.split(" + ")
    return label if len(parts) <= 2 else f"{parts[0]} +{len(parts) - 1} more"


@takes_pandas
def residuals(
    frame: Frame | Fit, test: str, *, occasion: int | None = None, most: int = 9, unknown: Any = None
) -> "Figure":
    """Draw the Pearson residuals of a test's pooled tables; or the residuals of a fit's animals against a column.

    Args:
        frame: The histories, or a fit.
        test: One of the tests of `crgof.gof`. For a fit it is a column, which is read at marking, or "cohort".
        occasion: Draw only the tables of this occasion.
        most: How many tables to draw at most: those that fit worst.
        unknown: The code of captures whose state was not recorded.

    Returns:
        The figure, with a panel for each table; for a fit, one for survival and one for capture, as in `Fit.residuals`.
    """
    if isinstance(frame, Fit):
        return residuals_against(frame, test)
    cells = tables(frame.lazy(), test, unknown=unknown).collect().drop_nulls("expected")
    cells = cells if occasion is None else cells.filter(occasion=occasion)
    if cells.is_empty():
        raise OptionError(
            f"{test} has no table that can be tested" + ("." if occasion is None else f" at occasion {occasion}.")
        )
    every = cells.partition_by("occasion", "state", "table")
    worst = sorted(range(len(every)), key=lambda place: -(every[place]["residual"] ** 2).sum())[
        : check_count("most", most)
    ]
    limit = max(3.0, float(np.nanmax(np.abs(cells["residual"].to_numpy()))))
    widest = max(every[place]["column"].n_unique() for place in worst)
    figure, panels = canvas.panels(len(worst), 3 if widest <= 4 else 2, (3.3, 2.3) if widest <= 4 else (5.0, 3.0))
    for axes, table in zip(panels, (every[place] for place in sorted(worst)), strict=True):
        rows, columns = (table[name].unique(maintain_order=True).to_list() for name in ("row", "column"))
        values = table["residual"].fill_null(0).to_numpy().reshape(len(rows), -1)
        image = axes.imshow(values, cmap="PuOr_r", vmin=-limit, vmax=limit, aspect="auto")
        canvas.write_cells(axes, np.char.mod("%+.1f", values), np.abs(values) > 0.6 * limit)
        canvas.label_places(axes.yaxis, list(map(_short, rows)), fontsize=8)
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if widest > 3 else {}
        canvas.label_places(axes.xaxis, list(map(_short, columns)), fontsize=8, **slant)
        when, state, name = table.select("occasion", "state", "table").row(0)
        axes.set_title(
            text(f"occasion {when}" + ("" if state is None else f", state {state}") + (f"\n{name}" if name else "")),
            fontsize=9,
        )
    figure.colorbar(image, ax=panels, label="Pearson residual", shrink=0.8)
    figure.suptitle(
        cells["test"][0] + (f": the {len(worst)} worst of {len(every)} tables" if len(worst) < len(every) else "")
    )
    return figure
