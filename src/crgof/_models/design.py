"""Design matrices, kept as a part for the contexts and a part for the continuous covariates.

A column such as `sex:mass` is the product of a column over the contexts and a channel over the animals.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import ModelError
from crgof._histories.columns import table_of
from crgof._hmm.chain import Array
from crgof._hmm.guess import Guess
from crgof._hmm.sample import distinct_rows
from crgof._hmm.surface import Coordinates
from crgof._models.animals import Variable
from crgof._models.contexts import Contexts, predictor_cells
from crgof._models.encoding import Encoding
from crgof._models.formulas import Columns, discrete_columns, parse
from crgof._models.layout import Parameter

# The information that one animal gives on a logit, roughly. It only sets the scale of the search's first step.
_INFORMATION_PER_ANIMAL = 0.12
_MOST_COEFFICIENTS = 5_000


def distinct(frame: pl.DataFrame, names: Sequence[str]) -> tuple[pl.DataFrame, Array]:
    example, kind = distinct_rows(
        (frame[name].rank("dense").to_numpy().astype(np.int64) for name in names), frame.height
    )
    return table_of([frame[name].gather(example) for name in names], len(example)), kind


def _values_in_use(contexts: Contexts, names: Sequence[str]) -> tuple[pl.DataFrame, Array, Array]:
    """The distinct values of some variables, the cells [animal, occasion or 1] that need them, and each one's row."""
    sources = {name: contexts.continuous.get(name) or Variable(contexts.frame[name], contexts.index) for name in names}
    shape = np.broadcast_shapes(*(each.codes.shape for each in sources.values()))
    needed = contexts.needed if shape[1] > 1 else contexts.needed.any(axis=1, keepdims=True)
    codes = {name: np.broadcast_to(each.codes, shape)[needed] for name, each in sources.items()}
    example, kind = distinct_rows(codes.values(), int(needed.sum()))
    return (
        pl.DataFrame([each.levels.gather(codes[name][example]).alias(name) for name, each in sources.items()]),
        needed,
        kind,
    )


def _spread(matrix: Array, needed: Array, kind: Array) -> list[Array]:
    values = np.full((matrix.shape[1], *needed.shape), np.nan)
    values[:, needed] = matrix[kind].T
    return list(values)


class ParameterDesign:
    """One formula. Each of its columns is a discrete column times channel `channel[column]`, where channel 0 is 1."""

    def __init__(self, parameter: Parameter, contexts: Contexts, cells: pl.DataFrame, first_channel: int) -> None:
        self.parameter, formula = parameter, parse(parameter.formula)
        groups: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {(): []}
        for term in formula.terms:
            smooth = [
                factor for factor in term if any(name in contexts.continuous for name in formula.uses[factor.expr])
            ]
            groups.setdefault(tuple(sorted(smooth)), []).append(
                tuple(factor for factor in term if factor not in smooth)
            )
        self._parts: list[tuple[Columns, Columns | None]] = []
        self.covariates: list[Array] = []
        names, channels = [], []
        for factors, terms in groups.items():
            if not terms:
                continue
            used = [name for term in terms for factor in term for name in formula.uses[factor.expr]]
            discrete = discrete_columns(formula, terms, distinct(cells, list(dict.fromkeys(used)))[0], contexts.factors)
            continuous = self._continuous(factors, contexts) if factors else None
            self._parts.append((discrete, continuous))
            for place, prefix in enumerate(continuous.names if continuous else [""]):
                names += [
                    ":".join(part for part in (prefix, name) if part and (part != "Intercept" or not prefix))
                    for name in discrete.names
                ]
                own = first_channel + len(self.covariates) - len(continuous.names) + place if continuous else 0
                channels += [own] * len(discrete.names)
        self._levels = cells[parameter.apart].unique().sort() if parameter.apart else None
        if self._levels is not None:
            names, channels = (
                [f"{parameter.apart}[{level}]:{name}" for level in self._levels for name in names],
                channels * len(self._levels),
            )
        self.names, self.channel = names, np.array(channels)

    def _continuous(self, factors: tuple[Any, ...], contexts: Contexts) -> Columns:
        """Learn the channels from the distinct values in use, so that pooling cannot move a spline's knots."""
        formula = parse(self.parameter.formula)
        names = list(dict.fromkeys(name for factor in factors for name in formula.uses[factor.expr]))
        frame, needed, kind = _values_in_use(contexts, names)
        columns = Columns(formula, [factors], frame, contexts.factors, sparse=False)
        self.covariates += _spread(columns.matrix, needed, kind)
        return columns

    def channels_in(self, contexts: Contexts) -> list[Array]:
        """As `covariates`, for other cells than those that the design was learnt from."""
        channels = []
        for _, continuous in self._parts:
            if continuous:
                frame, needed, kind = _values_in_use(contexts, continuous.variables)
                channels += _spread(continuous(frame), needed, kind)
        return channels

    def discrete(self, cells: pl.DataFrame) -> Any:
        from scipy import sparse

        blocks = []
        for discrete, continuous in self._parts:
            rows, kind = distinct(cells, discrete.variables)
            blocks += [discrete(rows)[kind]] * (len(continuous.names) if continuous else 1)
        matrix = sparse.hstack(blocks, format="csr") if len(blocks) > 1 else blocks[0]
        if self._levels is None:
            return matrix
        own = cells[self._levels.name]
        return sparse.hstack(
            [matrix.multiply((own == level).to_numpy()[:, None]) for level in self._levels], format="csr"
        )

    def rows(self, cells: pl.DataFrame) -> Any:
        """The ordinary design matrix, for a frame that has the continuous variables too."""
        smooth = [continuous(cells) for _, continuous in self._parts if continuous]
        if not smooth:
            return self.discrete(cells)
        first = self.channel[self.channel > 0].min()
        channels = np.hstack([np.ones((cells.height, 1)), *smooth])
        return (
            self.discrete(cells).multiply(channels[:, np.where(self.channel > 0, self.channel - first + 1, 0)]).tocsr()
        )


def _moments(contexts: Contexts, covariates: Array) -> Array:
    """[context, channel, channel]: a square root of the channels' second moments within each context."""
    count, size = contexts.frame.height, covariates.shape[2]
    index, needed = np.broadcast_to(contexts.index, contexts.needed.shape), contexts.needed

    def means(of: Any) -> Array:
        total = np.zeros(count)
        for t in range(needed.shape[1]):
            where = index[needed[:, t], t]
            total += np.bincount(where, of(covariates[needed[:, t], t % covariates.shape[1]], where), count)
        return total

    sizes = means(lambda values, where: None)
    mean = np.stack([means(lambda values, where, a=a: values[:, a]) / sizes for a in range(size)], axis=1)
    spread = np.zeros((count, size, size))
    for a, b in zip(*np.tril_indices(size), strict=True):
        spread[:, a, b] = (
            means(lambda values, where, a=a, b=b: (values[:, a] - mean[where, a]) * (values[:, b] - mean[where, b]))
            / sizes
        )
    values, vectors = np.linalg.eigh(spread)
    root = np.zeros((count, size + 1, size + 1))
    root[:, 0, 0], root[:, 0, 1:] = 1, mean
    root[:, 1:, 1:] = (vectors * np.sqrt(np.where(values > 1e-13, values, 0))[:, None]).swapaxes(1, 2)
    return root


def _orthonormalise(matrix: Any) -> tuple[Array, Array, Array]:
    """Which columns to keep, a map to them that makes the matrix orthonormal, and the directions that it cannot see."""
    size = matrix.shape[1]
    matrix = matrix[np.flatnonzero(np.diff(matrix.indptr))]
    triangle: Array = np.zeros((0, size))
    for start in range(0, matrix.shape[0], 20_000):
        triangle = np.linalg.qr(np.vstack([triangle, matrix[start : start + 20_000].toarray()]), mode="r")
    basis, scaling, kept, blind = (
        np.zeros((size, len(triangle))),
        np.zeros((size, size)),
        np.zeros(size, dtype=bool),
        [],
    )
    for place, column in enumerate(triangle.T):
        rest, recipe, rank = column, np.eye(1, size, place)[0], kept.sum()
        for _ in range(2):
            overlap = basis[:rank] @ rest
            rest, recipe = rest - overlap @ basis[:rank], recipe - overlap @ scaling[:rank]
        if (length := np.linalg.norm(rest)) > 1e-10 * np.linalg.norm(column):
            basis[rank], scaling[rank], kept[place] = rest / length, recipe / length, True
        else:
            blind.append(recipe / (np.linalg.norm(column) or 1))
    return kept, scaling[: kept.sum()].T, np.reshape(blind, (-1, size)).T


class TableDesign:
    """`matrix` takes the formulas' coefficients to the engine's, which are [channel, predictor, context]."""

    def __init__(self, contexts: Contexts, typical_interval: float) -> None:
        from scipy import sparse

        self.contexts, table, count = contexts, contexts.table, contexts.frame.height
        link = table.link
        self.held = contexts.held(contexts.frame)
        free = predictor_cells(table, self.held)
        self.parameters: list[ParameterDesign] = []
        blocks = []
        raw: list[Array] = []
        centre, spread, unit = np.zeros((3, link.rows * link.free_columns, count))
        for parameter in table.parameters:
            cell, context = self.free_pairs(parameter, free)
            if len(cell):
                cells = contexts.crossed(contexts.frame, context, cell)
                design = ParameterDesign(parameter, contexts, cells, 1 + len(raw))
                self.parameters.append(design)
                raw += design.covariates
                place = self.predictor_of(cell)
                blocks.append((design.discrete(cells).tocoo(), place * count + context, design.channel))
                start = parameter.start
                if link.per_time and link.per_time[cell[0] // link.columns]:
                    start = -np.log(np.expm1(min(np.log1p(np.exp(-start)) / typical_interval, 50)))
                centre[place, context], spread[place, context], unit[place, context] = (
                    start,
                    parameter.spread,
                    parameter.unit,
                )
        self.size = sum(len(each.names) for each in self.parameters)
        if self.size > _MOST_COEFFICIENTS:
            raise ModelError(
                f"{link.name} has {self.size:,} coefficients, over the limit of {_MOST_COEFFICIENTS:,}. Is a number "
                "stored as text?"
            )
        self.covariates, mean, deviation = None, np.ones(1), np.zeros(1)
        if raw:
            stacked = np.stack(np.broadcast_arrays(*raw), axis=2)
            mean, deviation = np.r_[1, np.nanmean(stacked, axis=(0, 1))], np.r_[0, np.nanstd(stacked, axis=(0, 1))]
            deviation[deviation <= 1e-13 * np.abs(mean)] = 0
            self.covariates = np.nan_to_num((stacked - mean[1:]) / np.where(deviation[1:] > 0, deviation[1:], np.inf))
        height, parts = centre.size * (1 + len(raw)), []
        for block, rows, channel in blocks:
            own = channel[block.col]
            values = np.r_[block.data * mean[own], block.data * deviation[own]]
            places = np.r_[rows[block.row], rows[block.row] + own * centre.size], np.tile(block.col, 2)
            parts.append(sparse.csr_array((values, places), shape=(height, block.shape[1])))
        self.matrix = (
            sparse.hstack(parts, format="csr")
            if len(parts) > 1
            else parts[0]
            if parts
            else sparse.csr_array((height, 0))
        )
        predictor, context = np.indices(centre.shape)
        row = np.where((unit > 0) & (link.kind == "multinomial"), predictor // link.free_columns * count + context, -1)
        self.row = np.pad(row.ravel(), (0, height - centre.size), constant_values=-1)
        unit[unit == 0] = 1
        self.units = np.tile(unit.ravel(), 1 + len(raw))
        self.centre, self.spread = (np.pad(each.ravel(), (0, height - centre.size)) for each in (centre, spread * unit))

    def free_pairs(self, parameter: Parameter, free: Array) -> tuple[Array, Array]:
        own = self.contexts.table.cells_of(parameter)
        cell, context = np.nonzero(free[own])
        return own[cell], context

    def predictor_of(self, cell: Array) -> Array:
        link = self.contexts.table.link
        return cell // link.columns * link.free_columns + cell % link.columns

    def weighted(self) -> Any:
        """A matrix whose cross product is a rough guess at the information on the coefficients."""
        from scipy import sparse

        contexts, link = self.contexts, self.contexts.table.link
        root = (
            np.ones((contexts.frame.height, 1, 1)) if self.covariates is None else _moments(contexts, self.covariates)
        )
        root = root * np.sqrt(contexts.exposure * _INFORMATION_PER_ANIMAL / link.rows)[:, None, None]
        count, channels = root.shape[:2]
        block = len(self.units) // channels
        out, into, place = np.indices((channels, channels, block)).reshape(3, -1)
        values = root[place % count, out, into] / self.units[place]
        return (
            sparse.csr_array((values, (out * block + place, into * block + place)), shape=(len(self.units),) * 2)
            @ self.matrix
        )


class Design:
    """All tables together. `blind` spans the combinations of columns that no cell in use can tell from zero."""

    def __init__(self, encoding: Encoding) -> None:
        from scipy import linalg, sparse

        typical = float(np.median(encoding.intervals[1:]))
        if idle := [each.table.link.name for each in encoding.contexts if not each.frame.height]:
            raise ModelError(
                f"The data say nothing about {idle[0]}: no animal was released before a surveyed occasion."
            )
        self.tables = [TableDesign(contexts, typical) for contexts in encoding.contexts]
        empty = np.zeros(0, dtype=bool), np.zeros((0, 0)), np.zeros((0, 0))
        kept, scalings, blinds = zip(
            *(_orthonormalise(each.weighted()) if each.size else empty for each in self.tables), strict=True
        )
        self.kept, self.blind = np.concatenate(kept), linalg.block_diag(*blinds)
        self.names = [
            (each.parameter.name, name) for table in self.tables for each in table.parameters for name in each.names
        ]

        def joined(name: str) -> Array:
            return np.concatenate([getattr(table, name) for table in self.tables])

        matrix = sparse.block_diag([table.matrix for table in self.tables], format="csr")
        self.coordinates = Coordinates(matrix, linalg.block_diag(*scalings), joined("units"))
        sizes = np.concatenate(
            [[table.contexts.frame.height] * (len(table.units) // table.contexts.frame.height) for table in self.tables]
        )
        row = joined("row")
        table_start = np.repeat(
            np.cumsum([0] + [len(each.row) for each in self.tables[:-1]]), [len(each.row) for each in self.tables]
        )
        cell = np.repeat(np.arange(len(sizes)), sizes)
        self.guess = Guess(joined("centre"), joined("spread"), cell, np.where(row < 0, -1, row + table_start))
        named = {table.contexts.table.link.name: table for table in self.tables}
        self.sample = encoding.sample(
            {name: each.held for name, each in named.items()}, {name: each.covariates for name, each in named.items()}
        )
