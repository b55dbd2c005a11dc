"""Numbers of animals as functions of a point: abundance, births and the superpopulation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Array, Floats, Ints, distinct_rows, sums_by
from crgof._estimation.problem import Problem
from crgof._hmm.backends.choice import likelihood_of
from crgof._hmm.data import ChainData
from crgof._hmm.ever_seen import Groups, kinds_of, seen_at_all
from crgof._hmm.forward import log_probabilities
from crgof._hmm.scales import LOG, LOGIT, Scales
from crgof._inference.quantities import Evaluation
from crgof._inference.real_parameters import result_name
from crgof._optimize.profiler import Quantity

# The complex step takes no difference, so it can be far under the rounding error, and is then exact.
_COMPLEX_STEP = 1e-30
# 32 MB of complex numbers.
_VALUES_AT_ONCE = 2_000_000
_SMALLEST = 1e-300
# Smaller odds of never being seen are what rounding leaves of a capture that is certain.
_ROUNDING = 1e-14

# What is counted in an open population.
PRESENT, TOTAL, BIRTHS, GROSS_TOTAL, GROSS_BIRTHS = "present", "total", "births", "gross total", "gross births"


def groups_of(problem: Problem) -> list[str]:
    """The columns that are fixed for life and hold labels, by which the animals are counted apart."""
    variables = problem.pooled.variables.items()
    return [
        name
        for name, each in variables
        if each.varies_by_animal and not each.varies_by_occasion and not each.has_many_numbers
    ]


def _summed(
    values: Annotated[Array, "direction row"], group: Ints, n_groups: int
) -> Annotated[Array, "direction group"]:
    return np.array([sums_by(group, own.real, n_groups) + 1j * sums_by(group, own.imag, n_groups) for own in values])


class Numbers(ABC):
    """Some `Quantities`, each the excess of a number of animals over its `floor`, on the log scale.

    Each of their `rows` is a kind of animal that was seen, and stands for those like it that were not.

    Attributes:
        labels: What each number is of.
        floor: What it cannot be under, whatever the parameters.
        seen: How many animals it is known to count at least.
    """

    labels: pl.DataFrame
    floor: Annotated[Floats, "number"]
    seen: Annotated[Floats, "number"]
    _weight: Annotated[Floats, "row"]

    def __init__(self, problem: Problem, names: Sequence[str], device: Any) -> None:
        self._problem = problem
        self._device = device
        variables = {name: problem.pooled.variables[name] for name in names}
        codes = [each.codes[:, 0] for each in variables.values()]
        examples, self._group_of_history = distinct_rows(codes, len(problem.pooled.freq))
        self._n_groups = len(examples)
        self._groups = [
            each.levels.gather(each.codes[examples, 0]).alias(result_name(name)) for name, each in variables.items()
        ]
        self._latest: tuple[Floats, Evaluation] | None = None

    def _label(self, within: pl.Series | None) -> None:
        """A number for each group, or for each of some values `within` it."""
        size = 1 if within is None else len(within)
        columns = [each.gather(np.repeat(np.arange(self._n_groups), size)) for each in self._groups]
        self.labels = pl.DataFrame(columns if within is None else [*columns, pl.concat([within] * self._n_groups)])
        self.scales = Scales([LOG] * (self._n_groups * size))
        self.intervals = np.ones(self._n_groups * size)

    def _stand_for_the_unseen(self, rows: ChainData) -> None:
        self._seen_at_all = seen_at_all(rows)
        self._of_being_seen = likelihood_of(self._problem.chain, self._seen_at_all, self._device, scores_only=True)

    def _odds(self, stepped: Annotated[Array, "direction coefficient"]) -> Annotated[Floats, "row"]:
        """Those against each row's being seen at all."""
        chain, data = self._problem.chain, self._seen_at_all
        odds = np.expm1(-log_probabilities(chain, data, data.split(chain, stepped[0].real)))
        return np.where(odds < _ROUNDING, 0, odds)

    def _unseen_of_rows(self, stepped: Array) -> Annotated[Array, "direction row"]:
        """How many animals that were never seen each row stands for."""
        odds = self._odds(stepped)
        return self._weight * (odds - 1j * (1 + odds) * self._of_being_seen.scores(stepped[0].real, stepped.imag))

    @abstractmethod
    def _excess(
        self, stepped: Annotated[Array, "direction coefficient"], unseen: Annotated[Array, "#direction row"]
    ) -> Annotated[Array, "direction number"]:
        """From one vector of coefficients, with a complex step in each of some directions."""

    @abstractmethod
    def _shares_in(self, place: int, at: Annotated[Array, "1 coefficient"]) -> Annotated[Floats, "row"]:
        """What each unseen animal of each row adds to one number."""

    def sampling_variance(self, point: Floats) -> Annotated[Floats, "number"]:
        """That which Horvitz and Thompson's estimates would have if the parameters were known."""
        if self._problem.counts_the_unseen:
            return np.zeros(len(self.floor))
        at = self._at(point)
        odds = self._odds(at)
        variances = self._weight * odds * (1 + odds)
        return np.array([variances @ self._shares_in(place, at) ** 2 for place in range(len(self.floor))])

    def _at(self, point: Floats) -> Annotated[Array, "1 coefficient"]:
        return self._problem.design.preconditioner.for_chain(point)[None].astype(complex)

    def evaluate(self, point: Floats) -> Evaluation:
        if self._latest is None or not np.array_equal(point, self._latest[0]):
            design = self._problem.design
            steps = 1j * _COMPLEX_STEP * design.preconditioner.for_chain(np.eye(len(point)))
            stepped = self._at(point) + (steps if len(point) else 0)
            n_turns = min(len(stepped) * design.data.events.size // _VALUES_AT_ONCE + 1, len(stepped))
            with np.errstate(all="ignore"):
                turns = np.array_split(stepped, n_turns)
                excess = np.concatenate([self._excess(some, self._unseen_of_rows(some)) for some in turns])
                values = excess[0].real.clip(_SMALLEST)
                gradients = np.where(excess[0].real > 0, excess.imag / _COMPLEX_STEP / values, 0).T[:, : len(point)]
            aliased = np.zeros((len(values), design.aliased.shape[1]))
            self._latest = point.copy(), Evaluation(values, np.log(values), gradients, aliased)
        return self._latest[1]

    def one(self, place: int) -> Quantity:
        def quantity(point: Floats) -> tuple[float, Floats]:
            found = self.evaluate(point)
            return float(found.linked[place]), found.gradients[place]

        return quantity if self._problem.counts_the_unseen else partial(self._by_one_pass, place)

    def _by_one_pass(self, place: int, point: Floats) -> tuple[float, Floats]:
        """One number. Its slope through the chances of being seen is that of a likelihood with the right weights."""
        at = self._at(point)
        directions = self._problem.design.preconditioner.for_chain(np.eye(len(point)))
        with np.errstate(all="ignore"):
            odds = self._odds(at)
            excess = self._excess(at + 1j * _COMPLEX_STEP * directions, (self._weight * odds)[None])[:, place]
            value = excess[0].real
            if not _SMALLEST < value < np.inf:
                return float(np.log(np.maximum(value, _SMALLEST))), np.zeros(len(point))
            weights = self._weight * (1 + odds) * self._shares_in(place, at) / value
            weighted = replace(self._seen_at_all, weight=weights)
            likelihood = likelihood_of(self._problem.chain, weighted, self._device)
            _, (slopes,) = likelihood.log_likelihood_and_gradient(at.real)
        return float(np.log(value)), excess.imag / _COMPLEX_STEP / value - directions @ slopes


class InEachSession(Numbers):
    """Huggins' estimates: each animal that was caught in a session counts for 1 over its chance of that."""

    def __init__(self, problem: Problem, names: Sequence[str], sessions: pl.Series | None, device: Any) -> None:
        super().__init__(problem, names, device)
        data = problem.design.data
        assert problem.pooled.sessions is not None
        starts = np.flatnonzero(np.diff(problem.pooled.sessions, prepend=-1))
        history, session = np.nonzero(np.maximum.reduceat(data.events, starts, axis=1) > 0)
        caught = replace(data.subset(history), first=starts[session])
        number = self._group_of_history[history] * len(starts) + session
        examples, kind = kinds_of(caught, [number])
        self._number = number[examples]
        self._weight = sums_by(kind, caught.weight)
        self._stand_for_the_unseen(caught.subset(examples))
        self._label(sessions)
        self.floor = self.seen = sums_by(self._number, self._weight, len(self.intervals))

    def _excess(self, stepped: Array, unseen: Array) -> Array:
        return _summed(unseen, self._number, len(self.floor))

    def _shares_in(self, place: int, at: Array) -> Floats:
        return np.asarray(self._number == place, dtype=float)


class InOpenPopulation(Numbers):
    """Those of the Jolly–Seber model. `what` is one of the kinds above."""

    def __init__(self, problem: Problem, names: Sequence[str], what: str, device: Any) -> None:
        super().__init__(problem, names, device)
        self._what = what
        data = problem.design.data
        histories = problem.pooled
        self._unseen = Groups(problem.chain, data) if problem.counts_the_unseen else None
        if self._unseen is None:
            examples, kind = kinds_of(data, [self._group_of_history])
            self._stand_for_the_unseen(data.subset(examples))
        else:
            examples, kind = distinct_rows([self._unseen.of_history], data.n_histories)
        self._rows = data.subset(examples)
        self._group = self._group_of_history[examples]
        self._weight = sums_by(kind, data.weight)
        self._losses = np.zeros((len(examples), data.n_occasions))
        np.add.at(self._losses, (kind, data.stop), data.weight * histories.lost)

        occasions = pl.Series("time", histories.occasions)
        self._label({PRESENT: occasions, BIRTHS: occasions[:-1], GROSS_BIRTHS: occasions[:-1]}.get(what))
        self.floor = self.seen = np.zeros(len(self.intervals))
        if what in (TOTAL, GROSS_TOTAL):
            self.floor = self.seen = sums_by(self._group, self._weight)
        elif what == PRESENT:
            self.seen = _summed(
                (data.events > 0).T * data.weight, self._group_of_history, self._n_groups
            ).real.T.ravel()

    def _predictors(self, name: str, stepped: Array, occasions: Ints) -> tuple[Array, Array | None]:
        """A table's linear predictors and its fixed values, each by direction, row and occasion in its last axes."""
        chain, rows = self._problem.chain, self._rows
        inputs = rows.inputs[name]
        design_row = inputs.design_row[:, occasions]
        own = np.stack([rows.split(chain, each)[name] for each in stepped], axis=2)[..., design_row]
        predictors = own[0]
        if inputs.covariates is not None:
            covariates = np.moveaxis(inputs.covariates[:, occasions % inputs.covariates.shape[1]], -1, 0)
            predictors = predictors + sum(slope * values for slope, values in zip(own[1:], covariates, strict=True))
        lanes = predictors.shape[1:]
        return predictors, None if inputs.fixed is None else inputs.fixed[..., np.broadcast_to(design_row, lanes)]

    def _entry(self, stepped: Array) -> Annotated[Array, "direction #row occasion"]:
        link = next(link for link in self._problem.chain.links if link.name == "entry")
        predictors, fixed = self._predictors("entry", stepped, np.array([0]))
        fixed = None if fixed is None else fixed.reshape(link.rows, link.columns, -1)
        shares = link.values(predictors.reshape(len(predictors), -1), fixed, np).reshape(-1, *predictors.shape[1:-1])
        # The table has the first occasion last.
        return np.roll(np.moveaxis(shares, 0, -1), 1, axis=-1)

    def _survival(self, stepped: Array) -> Annotated[Array, "direction #row interval"]:
        """Over each whole interval, from the logit itself, as that per unit of time may round to 0."""
        predictors, fixed = self._predictors("phi", stepped, np.arange(1, self._rows.n_occasions))
        logit = predictors[0]
        lengths = self._rows.intervals[1:]
        # `logaddexp` takes no complex step, so its derivative is put in by hand.
        log_survival = 1j * logit.imag * LOGIT.inverse(-logit.real) - np.logaddexp(0, -logit.real)
        survival = np.exp(lengths * log_survival)
        return survival if fixed is None else np.where(np.isnan(fixed[0, 0]), survival, fixed[0, 0] ** lengths)

    def _shares(self, stepped: Array) -> tuple[Annotated[Array, "direction #row number"], Array]:
        """What each animal of the superpopulation adds to each number; and what the losses on capture take off."""
        n_occasions = self._rows.n_occasions
        entry = self._entry(stepped)
        if self._what in (TOTAL, BIRTHS):
            return np.ones((1, 1, 1)) if self._what == TOTAL else entry[..., 1:], 0
        survival = self._survival(stepped)
        if self._what != PRESENT:
            # Animals are taken to enter evenly over the interval, and to die at its rate from then on.
            is_certain = survival.real > 1 - 1e-12
            gross = entry[..., 1:] * np.where(is_certain, 1, np.log(survival) / np.where(is_certain, 1, survival - 1))
            return gross if self._what == GROSS_BIRTHS else entry[..., :1] + gross.sum(axis=-1, keepdims=True), 0
        present = [entry[..., 0] + 0 * survival[..., 0]]
        lost = [np.zeros((len(stepped), len(self._weight)))]
        for place in range(n_occasions - 1):
            present.append(present[-1] * survival[..., place] + entry[..., place + 1])
            lost.append((lost[-1] + self._losses[:, place]) * survival[..., place])
        return np.stack(present, axis=-1), np.stack(lost, axis=-1)

    def _by_number(self, values: Annotated[Array, "direction row number"]) -> Annotated[Array, "direction number"]:
        sums = [_summed(own, self._group, self._n_groups) for own in np.moveaxis(values, -1, 0)]
        return np.stack(sums, axis=-1).reshape(len(values), -1)

    def _unseen_of_rows(self, stepped: Array) -> Array:
        return super()._unseen_of_rows(stepped) if self._unseen is None else self._unseen.n_unseen(stepped)

    def _excess(self, stepped: Array, unseen: Array) -> Array:
        if self._what == TOTAL:
            return self._by_number(unseen[..., None])
        shares, lost = self._shares(stepped)
        return self._by_number((self._weight + unseen)[..., None] * shares - lost) - self.floor

    def _shares_in(self, place: int, at: Array) -> Floats:
        group, within = divmod(place, len(self.floor) // self._n_groups)
        return np.asarray((self._group == group) * self._shares(at)[0][0, :, within].real)
