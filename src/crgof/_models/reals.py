"""Real parameters, such as survival in a given year, as functions of the fitted coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import OptionError, listing
from crgof._histories.columns import table_of
from crgof._hmm.chain import Array, Link
from crgof._models.contexts import Contexts, predictor_cells, variables_of
from crgof._models.design import Design, TableDesign, distinct
from crgof._models.rules import Rule, is_among

At = Mapping[str, Any] | pl.DataFrame | None
RESULT_COLUMNS = ("parameter", "estimate", "se", "lower", "upper", "status", "weight")


def points_in(at: At) -> pl.DataFrame:
    """A frame gives its rows, and a mapping every combination of its values."""
    if isinstance(at, pl.DataFrame):
        points = at
    elif at is None or isinstance(at, Mapping):
        points = pl.DataFrame(height=1)
        for name, values in (at or {}).items():
            column = pl.Series(name, [values] if np.ndim(values) == 0 else values, strict=False).to_frame()
            points = points.join(column, how="cross", maintain_order="left_right") if points.width else column
    else:
        raise OptionError(
            f"at must be a dict such as {{'mass': [80, 100]}} or a Polars frame, not {type(at).__name__}."
        )
    if points.width and (points.is_empty() or any(each.has_nulls() for each in points)):
        raise OptionError("at must give at least one value for each of its variables, and no nulls.")
    return points


def variable_names(design: Design) -> list[str]:
    names = (
        name
        for each in design.tables
        for parameter in each.contexts.table.parameters
        for name in variables_of(parameter, each.contexts.known)
    )
    return list(dict.fromkeys(names))


def _mean(contexts: Contexts, name: str, freq: Array) -> float:
    variable = contexts.continuous[name]
    used = contexts.needed if variable.codes.shape[1] > 1 else variable.codes >= 0
    counts = np.bincount(variable.codes[used], np.broadcast_to(freq[:, None], used.shape)[used], len(variable.levels))
    return float(np.average(variable.levels.cast(pl.Float64).to_numpy(), weights=counts))


def _situations(contexts: Contexts, at: pl.DataFrame, freq: Array) -> pl.DataFrame:
    """The table's contexts, with the variables in `at` set as it says and other continuous ones at their means."""
    numeric_labels = [each.name for each in contexts.table.labels if each.dtype.is_float()]
    given = [name for name in at.columns if name in (*contexts.frame.columns, *contexts.continuous, *numeric_labels)]
    rest = distinct(contexts.frame, [name for name in contexts.frame.columns if name not in given])[0]
    points = table_of([at[name] for name in given], 1)
    for name in given:
        if name in contexts.factors:
            levels = contexts.frame[name].unique()
            found = [levels.filter(is_among(levels, [value])).first() for value in points[name]]
            points = points.with_columns(pl.Series(name, found, dtype=levels.dtype)).drop_nulls()
        elif not points[name].dtype.is_numeric():
            raise OptionError(f"at gives {name} = {points[name][0]!r}, but {name} is a number.")
    points = points.unique(maintain_order=True) if given else points
    parts = [each.gather(np.repeat(np.arange(rest.height), points.height)) for each in rest]
    parts += [each.gather(np.tile(np.arange(points.height), rest.height)) for each in points]
    height = rest.height * points.height
    parts += [
        pl.Series(name, np.full(height, _mean(contexts, name, freq)))
        for name in contexts.continuous
        if name not in given
    ]
    return table_of(parts, height)


def _asked_for(cells: pl.DataFrame, at: pl.DataFrame, names: list[str], settled: list[str]) -> Array:
    """The cells that match a row of `at`. The variables in `settled` were taken from it, and need no check alone."""
    if set(names) <= set(settled):
        return np.ones(cells.height, dtype=bool)
    rules = (
        Rule({name: [value] for name, value in row.items()}, 0)
        for row in at.select(names).unique().iter_rows(named=True)
    )
    return np.any([rule.matches(cells) for rule in rules], axis=0)


@dataclass
class _Part:
    """The reported cells of one table. `matrix` gives [predictor, situation] from all the formulas' coefficients."""

    link: Link
    matrix: Any
    held: Array
    chosen: Array

    def evaluate(self, beta: Array) -> tuple[Array, Any]:
        """The values and their derivatives in the predictors, by the complex step, which is exact to rounding."""
        from scipy import sparse

        count, link = self.held.shape[-1], self.link
        eta = (self.matrix @ beta).reshape(-1, count).astype(complex)
        row, situation = self.chosen // count // link.columns, self.chosen % count
        # Rows of a table are independent, unless it is constrained, so one step can move a column in all of them.
        width = link.free_columns if link.constrain is None else len(eta)
        slopes, places = [], []
        for column in range(width):
            moved = eta.copy()
            moved[column::width] += 1e-30j
            values = link.values(moved, self.held, np).ravel()[self.chosen]
            slopes.append(values.imag * 1e30)
            places.append((column + row * width * (link.constrain is None)) * count + situation)
        rows = np.tile(np.arange(len(self.chosen)), width)
        return values.real, sparse.csr_array(
            (np.concatenate(slopes), (rows, np.concatenate(places))), shape=(len(self.chosen), eta.size)
        ) @ self.matrix


def _predictor_matrix(table: TableDesign, situations: pl.DataFrame, held: Array, offset: int, size: int) -> Any:
    from scipy import sparse

    free, count = predictor_cells(table.contexts.table, held), situations.height
    link = table.contexts.table.link
    matrix = sparse.csr_array((link.rows * link.free_columns * count, size))
    for design in table.parameters:
        cell, situation = table.free_pairs(design.parameter, free)
        if len(cell):
            block = design.rows(table.contexts.crossed(situations, situation, cell)).tocoo()
            rows = (table.predictor_of(cell) * count + situation)[block.row]
            matrix = matrix + sparse.csr_array((block.data, (rows, block.col + offset)), shape=matrix.shape)
        offset += len(design.names)
    return matrix


class Reals:
    """`frame` says what each row is, and `kinds` its scale: "multinomial" (a probability), "log" or "identity"."""

    def __init__(self, design: Design, freq: Array, at: pl.DataFrame, parameter: str | None = None) -> None:
        self.design, self._parts = design, []
        names = [each.name for table in design.tables for each in table.contexts.table.parameters]
        if parameter is not None and parameter not in names:
            raise OptionError(f"The model has no parameter {parameter!r}; it has {listing(names)}.")
        frames, kinds, offset = [], [], 0
        self._variables: set[str] = set()
        for table in design.tables:
            contexts, link = table.contexts, table.contexts.table.link
            wanted = [each for each in contexts.table.parameters if parameter in (None, each.name)]
            self._variables |= {name for each in wanted for name in variables_of(each, contexts.known)}
            if wanted and (situations := _situations(contexts, at, freq)).height:
                held, chosen = contexts.held(situations), []
                for each in wanted:
                    # In a row of several cells, each depends on the formulas of all.
                    related = contexts.table.parameters if link.columns > 2 else [each]
                    shared = [
                        name
                        for other in related
                        for name in variables_of(other, contexts.known)
                        if name in situations.columns
                    ]
                    variables = list(dict.fromkeys([*variables_of(each, contexts.known), *shared]))
                    cell, situation = (
                        axis.ravel()
                        for axis in np.meshgrid(contexts.table.cells_of(each), np.arange(situations.height))
                    )
                    cells = contexts.crossed(situations, situation, cell)
                    keep = _asked_for(cells, at, [name for name in at.columns if name in variables], situations.columns)
                    rows, kind = distinct(cells.filter(keep), variables)
                    chosen.append((cell * situations.height + situation)[keep][np.unique(kind, return_index=True)[1]])
                    labels = [
                        column.alias(f"{column.name}_") if column.name in RESULT_COLUMNS else column for column in rows
                    ]
                    frames.append(
                        pl.DataFrame([pl.Series("parameter", [each.name] * rows.height, dtype=pl.String), *labels])
                    )
                    kinds += [link.kind] * rows.height
                matrix = _predictor_matrix(table, situations, held, offset, len(design.names))
                self._parts.append(
                    _Part(link, matrix, held.reshape(link.rows, link.columns, -1), np.concatenate(chosen))
                )
            offset += table.size
        self.frame = (
            pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame(schema={"parameter": pl.String})
        )
        self.kinds = np.array(kinds)

    def check_covers(self, at: pl.DataFrame) -> None:
        """A level may be unknown to one parameter, as the first occasion is to p, but not to all."""
        for given in at:
            reported = self.frame.get_column(
                f"{given.name}_" if given.name in RESULT_COLUMNS else given.name, default=None
            )
            if given.name not in self._variables:
                continue
            levels = pl.Series() if reported is None else reported.drop_nulls().unique()
            if absent := [value for value in given.unique() if not is_among(levels, [value]).any()]:
                raise OptionError(
                    f"The model has no estimate at {given.name} = {listing(absent)}. See estimates() for the values "
                    "it knows."
                )

    def only(self, row: int) -> "Reals":
        """The same with one row, which is much quicker to evaluate."""
        single = object.__new__(Reals)
        single.design, single.frame, single.kinds = self.design, self.frame[row], self.kinds[[row]]
        for part in self._parts:
            if row < len(part.chosen):
                cell, situation = divmod(int(part.chosen[row]), count := part.held.shape[-1])
                single._parts = [
                    _Part(part.link, part.matrix[situation::count], part.held[..., [situation]], np.array([cell]))
                ]
                break
            row -= len(part.chosen)
        return single

    def evaluate(self, point: Array) -> tuple[Array, Array, Array]:
        """The values, their gradients in the coordinates, and their change along what the design cannot see."""
        scaling, blind = self.design.coordinates.scaling, self.design.blind
        found = [part.evaluate(scaling @ point) for part in self._parts]
        return (
            np.concatenate([values for values, _ in found]),
            np.concatenate([slopes @ scaling for _, slopes in found]),
            np.concatenate([slopes @ blind for _, slopes in found]),
        )
