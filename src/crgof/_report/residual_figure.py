"""The figure of a fit's residuals against a column of its frame."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from crgof._errors import OptionError, listing
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import HistoryMatrix, take
from crgof._inference.estimates import normal_quantile
from crgof._inference.simulation import one_row_per_animal
from crgof._report import canvas
from crgof._report.canvas import text
from crgof._results.fit import Fit, frame_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"survival_residual": "How long it was seen for", "capture_residual": "How often, within that time"}
# Means in this many classes of equal size show a bend, and are still precise.
_CLASSES = 10
# More points than this only make a blot.
_MOST_POINTS = 3_000
_MOST_LEVELS = 60


def _at_marking(fit: Fit, name: str) -> pl.Series:
    """A column's value for each animal, in the order of its residuals."""
    frame = frame_of(fit)
    names = [name] if name in frame.columns else []
    if not names and name != "cohort":
        raise OptionError(f"The fitted frame has no column {name!r}. Use 'cohort' or one of {listing(frame.columns)}.")
    # Under another name, even a column such as `occasion` is read as a covariate.
    frame = frame.select(
        "id",
        "occasion",
        "state",
        pl.selectors.by_name("freq", "lost", require_all=False),
        x=pl.col(name if names else "occasion"),
    )
    histories = EncodedHistories.of(HistoryMatrix(frame, ["x"]), ["x"])
    variable = histories.variables["x"]
    animals = one_row_per_animal(histories)
    codes = np.broadcast_to(variable.codes, histories.events.shape)[animals, histories.first[animals]]
    return take(variable.levels, codes).alias("x")


def _draw_panel(axes: Any, rows: pl.DataFrame, is_continuous: bool) -> None:
    """The animals, and the mean residual of each class with its 95% interval."""
    if is_continuous:
        in_class = (pl.col("x").rank("min") - 1) * _CLASSES // pl.len()
        rows = rows.with_columns(place=pl.col("x").cast(pl.Float64), group=in_class)
    else:
        rows = rows.with_columns(place=pl.col("x").rank("dense") - 1.0).with_columns(group="place")
        canvas.label_places(axes.xaxis, rows["x"].unique().sort().to_list())
    shown = rows.sample(min(rows.height, _MOST_POINTS), seed=0)
    jitter = 0 if is_continuous else np.random.default_rng(0).uniform(-0.25, 0.25, shown.height)
    axes.plot(shown["place"].to_numpy() + jitter, shown["y"], ".", color="0.7", markersize=2)
    means = rows.group_by("group").agg(pl.col("place", "y").mean(), pl.len()).sort("place")
    margins = normal_quantile(0.95) / np.sqrt(means["len"].to_numpy())
    line = "-" if is_continuous else ""
    axes.errorbar(means["place"], means["y"], margins, color=canvas.COLOURS[0], marker="o", linestyle=line)
    axes.axhline(0, color="black", linewidth=0.8)


def residuals_against(fit: Fit, name: str) -> "Figure":
    """The result of `plot.residuals` for a fit."""
    values = _at_marking(fit, name)
    is_continuous = values.dtype.is_numeric() and values.n_unique() > _CLASSES
    if not is_continuous and values.n_unique() > _MOST_LEVELS:
        raise OptionError(
            f"{name!r} has {values.n_unique():,} levels, too many to draw. Cast it to numbers, or group them."
        )
    residuals = fit.residuals()
    figure, panels = canvas.panels(len(_TITLES), 2, (4.5, 3.6))
    for axes, (column, title) in zip(panels, _TITLES.items(), strict=True):
        rows = pl.DataFrame([values, residuals[column].alias("y")]).drop_nulls()
        if rows.height:
            _draw_panel(axes, rows, is_continuous)
        axes.set(xlabel=text(name), ylabel="quantile residual", title=f"{title} ({rows.height:,} animals)")
    return figure
