"""Maximum likelihood for one model on one set of animals."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import ModelError
from crgof._hmm.chain import Array, Chain, Tables
from crgof._hmm.decoding import blocks, filtered, first_impossible
from crgof._hmm.sample import Sample
from crgof._hmm.search import Search
from crgof._hmm.segments import split_at_captures
from crgof._hmm.summit import Summit, polish
from crgof._hmm.surface import Curvature, Surface
from crgof._models.animals import Animals
from crgof._models.base import Model
from crgof._models.design import Design
from crgof._models.encoding import Encoding
from crgof._models.reals import Reals

_MOST_BATCHES = 3


class Problem:
    """A model laid out on pooled animals. `kind` gives each original animal's pooled row."""

    def __init__(self, model: Model, animals: Animals) -> None:
        self.model, self.animals = model, animals
        pooled, self.kind = animals.pooled()
        self.encoding = Encoding.of(model, pooled, model.fixed or {})
        self.design = Design(self.encoding)

    @property
    def chain(self) -> Chain:
        return self.encoding.layout.chain

    def coefficients(self, point: Array) -> Tables:
        return self.design.sample.split(self.chain, self.design.coordinates.expand(point))

    def point_of(self, beta: Array) -> Array:
        """Coordinates from the formulas' coefficients, a row each."""
        coordinates = self.design.coordinates
        return coordinates.nearest((coordinates.design @ beta.T).T)

    def reals(self, at: pl.DataFrame, parameter: str | None = None) -> Reals:
        """Variables in `at` that this model does not use are passed over."""
        return Reals(self.design, self.encoding.animals.freq, at, parameter)

    def _compact(self, sample: Sample) -> Sample:
        """The fewest rows with the same likelihood."""
        if self.chain.first_events is None and not (informative := sample.first < sample.stop).all():
            sample = sample.subset(np.flatnonzero(informative))
        return split_at_captures(self.chain, sample)

    @cached_property
    def sample(self) -> Sample:
        return self._compact(self.design.sample)

    def surface(self, device: Any = None, starts: int = 1, tick: Callable[[], object] = lambda: None) -> Surface:
        from crgof._hmm.kernel import Likelihood

        def unobserved() -> Iterator[Likelihood]:
            """The same animals, had they not been seen after marking, or had their last recapture not happened."""
            whole = self.design.sample
            places = np.arange(whole.events.shape[1])
            for last in (whole.first, np.maximum(whole.last_seen - 1, whole.first)):
                events = np.where(places > last[:, None], np.minimum(whole.events, 0), whole.events)
                yield Likelihood(self.chain, self._compact(replace(whole, events=events)), device, slopes_only=True)

        return Surface(Likelihood(self.chain, self.sample, device, starts), self.design.coordinates, tick, unobserved)

    def refuse_impossible(self, point: Array) -> None:
        animals, places = first_impossible(self.chain, self.design.sample, self.coefficients(point))
        if len(animals):
            pooled, animal = self.encoding.animals, int(animals[0])
            history = " ".join(["0", *map(str, pooled.states), "."][event] for event in pooled.events[animal])
            raise ModelError(
                f"The history of id {pooled.ids[animal]!r} ({history}) is impossible under {self.model} from occasion "
                f"{pooled.occasions[places[0]]} on; {pooled.freq[animals].sum():,} animals are in all. "
                "Correct the data, or free the value or pattern cell that rules it out."
            )


@dataclass(frozen=True)
class Solution:
    problem: Problem
    summit: Summit
    starts: int
    starts_at_optimum: int

    @property
    def deviance(self) -> float:
        return 2 * (self.summit.value - self.problem.encoding.layout.offset)

    @property
    def n_params(self) -> int:
        return len(self.summit.point) - self.summit.redundant.shape[1]

    def rise_at(self, point: Array) -> float:
        """How much lower the log-likelihood is at another point. NumPy does it, so a loaded fit needs no JAX."""
        problem = self.problem
        with np.errstate(all="ignore"):
            parts = blocks(problem.chain, problem.sample, problem.coefficients(point))
            total = sum(
                np.log(filtered(problem.chain, part, tables)[1]).sum(axis=0) @ part.weight for _, part, tables in parts
            )
        return float(-total - self.summit.value)

    def named_coefficients(self) -> dict[tuple[str, str], float]:
        design = self.problem.design
        return dict(zip(design.names, (design.coordinates.scaling @ self.summit.point).tolist(), strict=True))


def _class_order(problem: Problem, point: Array) -> Array | None:
    """Hidden classes by their tendency to stay, or else by mean p and then mean phi."""
    coefficients, keys = problem.coefficients(point), {}
    for table in problem.design.tables:
        contexts, link = table.contexts, table.contexts.table.link
        if link.constrain is not None or "mixture" not in contexts.table.labels.columns:
            return None
        values = link.values(coefficients[link.name][0], table.held.reshape(link.rows, link.columns, -1), np)
        classes = contexts.table.labels["mixture"].to_numpy()[:: link.columns]
        if link.name != "pi":
            rows = (
                (-values[:, -1] if link.name == "psi" else values[:, 0]) @ contexts.exposure / contexts.exposure.sum()
            )
            keys[link.name] = (np.bincount(classes, rows)[1:] / np.bincount(classes)[1:]).round(9)
    return np.lexsort([keys[name] for name in ("phi", "p", "psi") if name in keys])


def _with_classes_in_order(problem: Problem, surface: Surface, point: Array, value: float) -> Array:
    """The same optimum with its classes renumbered, unless formulas or fixed values tell the classes apart."""
    order = _class_order(problem, point)
    if order is None or (order == np.arange(len(order))).all():
        return point
    parts, coefficients = [], problem.coefficients(point)
    for table in problem.encoding.layout.tables:
        link, old = table.link, coefficients[table.link.name]
        full = np.pad(old.reshape(len(old), link.rows, link.free_columns, -1), ((0, 0), (0, 0), (0, 1), (0, 0)))
        labels = [(dict(cell.labels), cell.parameter) for cell in table.cells]
        source = [labels.index(({**own, "mixture": order[own["mixture"] - 1] + 1}, name)) for own, name in labels]
        new = full.reshape(len(old), len(source), -1)[:, source].reshape(full.shape)
        parts.append((new[:, :, :-1] - new[:, :, -1:]).ravel())
    renumbered = surface.coordinates.nearest(np.concatenate(parts)[None])
    return renumbered[0] if surface.evaluate(renumbered)[0][0] <= value + 1e-6 else point


def solve(
    problem: Problem,
    *,
    starts: int | None = None,
    seed: int = 0,
    device: Any = None,
    tick: Callable[[], object] = lambda: None,
    near: Mapping[tuple[str, str], float] | None = None,
) -> Solution:
    """With `near`, the search is one descent from those coefficients."""
    model, animals = problem.model, problem.animals
    design, count = problem.design, 1 if near else starts or model._starts(len(animals.states))
    surface = problem.surface(device, count, tick)
    search = Search(surface, design.guess, seed)
    (value,), _ = surface.evaluate(search.centre[None])
    if not np.isfinite(value):
        problem.refuse_impossible(search.centre)
        raise ModelError(
            f"The likelihood of {model} cannot be evaluated. Check the intervals and the covariates' values."
        )
    if not design.coordinates.size:
        nothing = np.zeros((0, 0))
        return Solution(
            problem,
            Summit(np.zeros(0), float(value), True, Curvature(nothing, nothing), np.zeros(0), nothing),
            1,
            1,
        )
    first = None if near is None else problem.point_of(np.array([[near.get(name, 0.0) for name in design.names]]))[0]
    optimum = search.run(count, 1 if starts or count == 1 else _MOST_BATCHES, first)
    point = _with_classes_in_order(problem, surface, optimum.point, optimum.value)
    return Solution(
        problem, polish(surface, design.guess, point, optimum.value), optimum.starts, optimum.starts_at_optimum
    )
