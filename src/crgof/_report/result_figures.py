"""Figures of fits and of simulation studies."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from crgof._design.design_data import DesignData
from crgof._display import without_empty_columns
from crgof._errors import OptionError, check_count, listing
from crgof._histories.columns import require
from crgof._histories.from_pandas import takes_pandas
from crgof._hmm.scales import LOGIT
from crgof._inference.estimates import BOUNDARY
from crgof._inference.real_parameters import result_name
from crgof._report import canvas
from crgof._report.canvas import text
from crgof._results.fit import Fit, estimates_of, solution_of
from crgof._selection.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Enough points for a curve to look smooth; and over half as many are drawn as one.
_POINTS_OF_A_CURVE = 60
_MOST_MARKED_POINTS = 25
# Series that share a place on the axis are spread over this share of the distance to the next.
_DODGE = 0.4


def _design_data(fits: Sequence[Fit], parameter: str) -> DesignData | None:
    """That of the parameter's table, in the first fit that has the parameter."""
    for fit in fits:
        problem = solution_of(fit).problem
        if parameter in problem.structure.parameter_names:
            return problem.model_frame.design_data_of(parameter)
    return None


def _covariate_ranges(fit: Fit, parameter: str) -> dict[str, Any]:
    """Evenly spaced values over the range of each of the parameter's continuous covariates."""
    data = _design_data([fit], parameter)
    return {
        name: np.linspace(variable.levels[0], variable.levels[-1], _POINTS_OF_A_CURVE)
        for name, variable in (data.continuous if data else {}).items()
    }


def _is_hidden_factor(fits: Sequence[Fit], parameter: str, name: str) -> bool:
    """Whether a variable labels a model's own states or classes, whose numbers have no order."""
    tables = [data for fit in fits if (data := _design_data([fit], parameter))]
    return any(name in data.table.labels.columns and name in data.factors for data in tables)


def _series(axes: Any, x: Any, rows: pl.DataFrame, value: str, place: int, smooth: bool, joined: bool) -> Any:
    y, lower, upper = (rows[name].cast(pl.Float64).to_numpy() for name in (value, "lower", "upper"))
    style = canvas.style(place)
    if smooth:
        axes.fill_between(x, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
    else:
        axes.vlines(x, lower, upper, color=style["color"], linewidth=1)
    if smooth:
        style["marker"] = ""
    elif not joined:
        style["linestyle"] = ""
    return axes.plot(x, y, **style, markersize=4, linewidth=1.2)[0]


def _lines(axes: Any, rows: pl.DataFrame, x: str, value: str, others: list[str], numeric: bool) -> None:
    levels = rows[x].unique(maintain_order=True).to_list()
    smooth = rows[x].dtype.is_float() and len(levels) > _MOST_MARKED_POINTS
    groups = rows.partition_by(others, as_dict=True) if others else {(): rows}
    step = np.diff(sorted(levels)).min() if numeric and len(levels) > 1 else 1
    handles = []
    for place, group in enumerate(groups.values()):
        group = group.sort(x) if numeric else group
        shift = 0 if smooth else _DODGE * step * (place - (len(groups) - 1) / 2) / len(groups)
        where = (group[x].to_numpy() if numeric else np.array([levels.index(level) for level in group[x]])) + shift
        handles.append(_series(axes, where, group, value, place, smooth, numeric))
        if "status" in group.columns:
            edge = (group["status"] == BOUNDARY).to_numpy()
            axes.plot(
                where[edge],
                group[value].to_numpy()[edge],
                **canvas.style(place) | {"linestyle": ""},
                markerfacecolor="white",
                markersize=5,
            )
    if not numeric:
        canvas.label_places(
            axes.xaxis, levels, 40, **({"rotation": 90} if sum(len(str(level)) + 2 for level in levels) > 60 else {})
        )
        axes.set_xlim(-0.6, len(levels) - 0.4)
    elif rows[x].dtype.is_integer():
        canvas.whole_ticks(axes.xaxis)
    if others:
        canvas.legend(axes, handles, [", ".join(map(str, key)) for key in groups], ", ".join(others))
    axes.set_xlabel("" if x == "parameter" else text(x))


def estimates(
    source: Fit | Comparison, parameter: str = "phi", *, x: str | None = None, at: Mapping[str, Any] | None = None
) -> "Figure":
    """Draw a parameter's estimates and 95% intervals. An open marker is an estimate on a boundary.

    Args:
        source: A fit; or a comparison, whose models are averaged.
        parameter: The parameter to draw.
        x: The variable along the axis; by default a continuous covariate, or time. The others give a line each.
        at: Where to estimate, as in `Fit.estimates`.

    Returns:
        The figure.

    Examples:
        >>> import crgof
        >>> fit = crgof.fit(crgof.example(), crgof.CJS(phi="~time"))
        >>> crgof.plot.estimates(fit, "phi").savefig("survival.pdf")
    """
    fit = source.best if isinstance(source, Comparison) else source
    if not isinstance(fit, Fit):
        raise OptionError(f"Expected a Fit or a Comparison, not {type(source).__name__}.")
    fits = source.fits if isinstance(source, Comparison) else [fit]
    ranges = {name: values for name, values in _covariate_ranges(fit, parameter).items() if name not in (at or {})}
    x = x or next(iter(ranges), None)
    points = {**(at or {}), **({x: ranges[x]} if x in ranges else {})}
    rows = (
        source.average(parameter, points) if isinstance(source, Comparison) else estimates_of(fit, parameter, points, x)
    )
    x = x and result_name(x)
    variables = rows.columns[1 : rows.columns.index("estimate")]
    if x is not None and x not in variables:
        raise OptionError(f"{parameter} does not depend on {x!r}; it depends on {listing(variables) or 'nothing'}.")
    varying = [name for name in variables if rows[name].n_unique() > 1]
    x = x or max(
        varying,
        key=lambda name: (name in ("time", "occasion"), rows[name].n_unique(), name == "to"),
        default="parameter",
    )
    figure, (axes,) = canvas.panels()
    numeric = rows[x].dtype.is_numeric() and not _is_hidden_factor(fits, parameter, x)
    _lines(axes, rows, x, "estimate", [name for name in varying if name != x], numeric)
    missing = f"; {count} not identifiable" if (count := rows["estimate"].null_count()) else ""
    axes.set(ylabel=text(parameter), title=text(f"{parameter}, with 95% intervals{missing}"))
    data = _design_data(fits, parameter)
    if data is not None and data.table.link.scale is LOGIT:
        axes.set_ylim(-0.03, 1.03)
    return figure


def models(comparison: Comparison, *, most: int = 15) -> "Figure":
    """Draw the best models, with their distance from the best and their weights.

    Args:
        comparison: The ranked models.
        most: How many to draw at most.

    Returns:
        The figure.
    """
    table = comparison.table.drop_nulls("delta").head(check_count("most", most))
    longest = max(map(len, table["model"]))
    figure, (axes,) = canvas.panels(size=(4.5 + 0.065 * longest, 1.2 + 0.28 * table.height))
    bars = axes.barh(range(table.height), table["delta"], color=canvas.COLOURS[0], height=0.6)
    axes.bar_label(
        bars,
        [f"{delta:.1f}  (weight {weight:.2f})" for delta, weight in table.select("delta", "weight").rows()],
        padding=3,
        fontsize=8,
    )
    canvas.label_places(axes.yaxis, table["model"].to_list(), table.height, fontsize=8)
    axes.set(xlabel="ΔQAICc" if comparison.c_hat > 1 else "ΔAICc", xlim=(0, 1.55 * max(table["delta"][-1], 1)))
    axes.set_title(
        f"The best {table.height} of {len(comparison.fits)} models" if table.height < len(comparison.fits) else "Models"
    )
    axes.invert_yaxis()
    return figure


@takes_pandas
def power(results: pl.DataFrame, x: str = "scenario", y: str | None = None, *, value: str = "power") -> "Figure":
    """Draw the result of `crgof.power` or `crgof.bias`, as curves or as a grid for each test.

    Args:
        results: That result. Join the settings that you varied onto it, and name them as `x` and `y`.
        x: The column along the horizontal axis.
        y: For a grid, the column along the vertical axis.
        value: The column to draw, such as "power" or "bias".

    Returns:
        The figure.
    """
    require(results.schema, [x, value, "lower", "upper", *([y] if y else [])])
    results = without_empty_columns(results.drop(value, "lower", "upper")).hstack(
        results.select(value, "lower", "upper")
    )
    keys: list[str] = [
        name
        for name in ("test", "parameter", "hidden", "occasion", "state")
        if name in results.columns and name not in (x, y)
    ]
    if y is None:
        if x != "scenario" and results.select(x, *keys).is_duplicated().any():
            keys.append("scenario")
        figure, (axes,) = canvas.panels()
        _lines(axes, results, x, value, keys, results[x].dtype.is_numeric())
        axes.set(ylabel=text(value), title=text(f"{value.capitalize()}, with 95% Monte Carlo intervals"))
        if value == "power":
            axes.set_ylim(-0.03, 1.03)
        return figure
    if results.select(x, y, *keys).is_duplicated().any():
        raise OptionError(f"Several rows share their {x} and {y}. Filter the result to one grid first.")
    grids = results.partition_by(keys, as_dict=True) if keys else {(): results}
    xs, ys = (results[name].unique().sort().to_list() for name in (x, y))
    reach = float(np.nanmax(np.abs(results[value].cast(pl.Float64).to_numpy()), initial=1e-9))
    scale: dict[str, Any] = (
        {"cmap": "Blues", "vmin": 0, "vmax": 1}
        if value == "power"
        else {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach}
    )
    figure, panels = canvas.panels(len(grids), 2, (4.8, 4.0))
    for axes, (key, grid) in zip(panels, grids.items(), strict=True):
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[[ys.index(each) for each in grid[y]], [xs.index(each) for each in grid[x]]] = (
            grid[value].cast(pl.Float64).to_numpy()
        )
        image = axes.imshow(cells, origin="lower", aspect="auto", **scale)
        if cells.size <= 150:
            printed = np.char.mod("%.2f" if value == "power" else "%.3f", cells)
            canvas.write_cells(axes, np.where(np.isnan(cells), "", printed), np.abs(cells) > 0.6 * scale["vmax"], 6.5)
        canvas.label_places(axes.xaxis, xs)
        canvas.label_places(axes.yaxis, ys)
        axes.set(xlabel=text(x), ylabel=text(y), title=text(", ".join(map(str, key))))
    figure.colorbar(image, ax=panels, label=text(value))
    return figure
