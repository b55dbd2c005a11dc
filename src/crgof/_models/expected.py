"""What a fitted model expects to see, beside what was seen."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import ModelError
from crgof._histories.matrix import last_captures, take
from crgof._hmm.chain import Array, Tables, back_through, through
from crgof._hmm.decoding import blocks, filtered
from crgof._hmm.sample import distinct_rows
from crgof._models.animals import Animals, Variable
from crgof._models.extension import extended
from crgof._models.solution import Solution

_MOST_PAIRS = 20_000_000


def loss_rates(animals: Animals) -> Array:
    """By occasion: the share of recaptures after which the animal was not released."""
    k, last = len(animals.occasions), last_captures(animals.events)
    recaptures = animals.freq @ (animals.events > 0) - np.bincount(animals.first, animals.freq, k)
    return np.bincount(last, animals.freq * (animals.lost & (last > animals.first)), k) / np.maximum(recaptures, 1)


class Expectations:
    """Events are grouped by the state that they show, which sets aside a latent covariate's measurements."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.problem = solution, solution.problem
        self.chain = self.problem.chain
        self.sample, self.coefficients = extended(solution)
        shown = self.problem.encoding.layout.outcomes["state"]
        self.states = list(dict.fromkeys(shown))
        # The last entry serves the index −1, which is "not surveyed".
        self.group = np.array([0, *(1 + self.states.index(state) for state in shown), *[1] * self.chain.unions, -1])
        self.members = (np.arange(len(self.states) + 1)[:, None] == self.group[:-1]) * 1.0
        self.members[:, self.chain.n_events - self.chain.unions :] = 0

    def marray_counts(self) -> tuple[Array, Array]:
        """Observed and expected [occasion, state, next occasion or never, next state]."""
        chain, k, size = self.chain, self.sample.events.shape[1], len(self.states)
        observed, expected = np.zeros((2, k - 1, size, k + 1, size))
        for _, part, tables in blocks(chain, self.sample, self.coefficients):
            beliefs, shown = filtered(chain, part, tables)[0], self.group[part.events]
            for start in range(k - 1):
                weights = (shown[:, start] == np.arange(1, size + 1)[:, None]) * part.weight * (start < part.stop)
                belief, waiting = beliefs[start], np.ones(len(part.first), dtype=bool)
                for end in range(start + 1, k):
                    belief = through(chain.transitions, belief, tables[end], np)
                    expected[start, :, end] += (
                        weights @ (self.members[1:] @ through(chain.events, belief, tables[end], np)).T
                    )
                    observed[start, :, end] += weights @ (
                        (shown[:, end, None] == np.arange(1, size + 1)) & waiting[:, None]
                    )
                    belief, waiting = (
                        belief * chain.emit(np.zeros(1, dtype=int), tables[end], np),
                        waiting & (shown[:, end] <= 0),
                    )
                expected[start, :, k, 0] += weights @ belief.sum(axis=0)
                observed[start, :, k, 0] += weights @ waiting
        return observed, expected

    def marray(self) -> pl.DataFrame:
        observed, expected = self.marray_counts()
        k, states = observed.shape[2] - 1, pl.Series(self.states)
        start, state, end, next_state = np.indices(observed.shape).reshape(4, -1)
        occasions = pl.Series(self.problem.animals.occasions)
        frame = pl.DataFrame(
            {
                "occasion": occasions.gather(start),
                "state": states.gather(state),
                "next_occasion": take(occasions, np.where(end < k, end, -1)),
                "next_state": take(states, np.where(end < k, next_state, -1)),
                "observed": observed.ravel().round().astype(np.int64),
                "expected": expected.ravel(),
            }
        )
        return _with_residuals(frame.filter((end > start) & ((end < k) | (next_state == 0))))

    def _probabilities(self, like: Array, shown: Array, stop: Array) -> Array:
        """For each row: the probability of the history `shown`, for an animal marked like pooled animal `like`."""
        chain, result = self.chain, np.ones(len(like))
        for start in range(0, len(like), 50_000):
            rows = slice(start, start + 50_000)
            part, belief = self.sample.subset(like[rows]), np.zeros((chain.n_hidden, 1))
            for t in range(part.first.min(), shown.shape[1]):
                tables = part.tables_at(chain, self.coefficients, t)
                seen = back_through(chain.events, self.members.T[:, shown[rows, t].clip(0)], tables, np)
                onward = through(chain.transitions, belief, tables, np) * seen
                entry = chain.enter(part.events[:, t] if chain.first_events is None else shown[rows, t], tables, np)
                belief = np.where(part.first == t, entry, np.where(t <= stop[rows], onward, belief))
            result[rows] = belief.sum(axis=0)
        return result

    def _possible(self, like: int, losses: Array) -> int:
        """How many histories the model allows an animal, counted by the sets of hidden states that they leave."""
        chain, part = self.chain, self.sample.subset(np.array([like]))
        first, ended = int(part.first[0]), 0
        counts: Counter[tuple[bool, ...]] = Counter()
        for t in range(first, part.events.shape[1] if part.stop[0] > first else first + 1):
            tables: Tables = part.tables_at(chain, self.coefficients, t)
            if t == first:
                events = part.events[:, t] if chain.first_events is None else np.arange(1, chain.n_events)
                outcomes = [(tuple(each > 0), 1, True) for each in chain.enter(events, tables, np).T]
            else:
                seen = back_through(chain.events, self.members.T, tables, np).T
                moved = through(
                    chain.transitions, np.array(list(counts), dtype=float).reshape(-1, chain.n_hidden).T, tables, np
                ).T
                outcomes = [
                    (tuple(onward * each > 0), count, group > 0)
                    for onward, count in zip(moved, counts.values(), strict=False)
                    for group, each in enumerate(seen)
                ]
            counts, loss = Counter(), losses[t] * (t > first)
            for support, count, captured in outcomes:
                ended += count * (any(support) and captured and bool(loss > 0))
                if any(support) and not (captured and loss == 1):
                    counts[support] += count
        return ended + counts.total()

    def histories(self, groups: Mapping[str, Variable]) -> "HistoryCounts":
        """A cohort shares its groups, its marking, whether it was released, and its unsurveyed occasions."""
        animals, kind = self.problem.animals, self.problem.kind
        n, k = animals.events.shape
        shown = self.group[self.sample.events][kind]
        marking = shown[np.arange(n), animals.first] * (self.chain.first_events is None)
        keys = [
            *(each.codes[:, 0] for each in groups.values()),
            animals.first,
            animals.stop > animals.first,
            marking,
            *(shown < 0).T,
        ]
        leaders, cohort = distinct_rows(keys, n)
        example, history = distinct_rows([cohort, *shown.T, animals.stop], n)
        # Animals that the model treats alike need the probability of each history worked out once.
        inputs = [each.context.T for each in self.sample.inputs.values() if len(each.context) > 1]
        inputs += [
            np.unique(each.covariates, return_inverse=True)[1].reshape(len(each.covariates), -1).T
            for each in self.sample.inputs.values()
            if each.covariates is not None
        ]
        at_marking = self.sample.events[np.arange(len(self.sample.first)), self.sample.first] * (
            self.chain.first_events is None
        )
        profile = distinct_rows([at_marking, *(column for each in inputs for column in each)], len(at_marking))[1]
        alike, profile = distinct_rows([cohort, profile[kind]], n)
        sizes = np.bincount(cohort[alike])
        if (pairs := int(sizes[cohort[example]].sum())) > _MOST_PAIRS:
            raise ModelError(
                f"The expected histories need {pairs:,} evaluations, over the limit of {_MOST_PAIRS:,}. Use "
                "expected_marray, or a sample of the animals."
            )
        which = np.repeat(np.arange(len(example)), sizes[cohort[example]])
        other = (
            np.concatenate([np.arange(size) for size in sizes[cohort[example]]])
            + (sizes.cumsum() - sizes)[cohort[example]][which]
        )
        chance = self._probabilities(kind[alike[other]], shown[example[which]], animals.stop[example[which]])
        expected = np.bincount(which, chance * np.bincount(profile, animals.freq)[other])
        losses = loss_rates(animals)
        losses[-1], places = 0, np.arange(k)
        recaptured = (shown[example] > 0) & (places > animals.first[example, None])
        ends = (places == animals.stop[example, None]) & (places < k - 1)
        expected *= np.where(recaptured, np.where(ends, losses, 1 - losses), 1).prod(axis=1)
        return HistoryCounts(
            self, groups, example, shown[example], np.bincount(history, animals.freq), expected, kind[leaders], losses
        )


def _with_residuals(frame: pl.DataFrame) -> pl.DataFrame:
    expected = pl.col("expected")
    return frame.with_columns(residual=pl.when(expected > 0).then((pl.col("observed") - expected) / expected.sqrt()))


@dataclass(frozen=True)
class HistoryCounts:
    """A row per history that occurs in a cohort; `example` is an animal that has it."""

    source: Expectations
    groups: Mapping[str, Variable]
    example: Array
    shown: Array
    observed: Array
    expected: Array
    cohorts: Array
    losses: Array

    def frame(self) -> pl.DataFrame:
        symbols = ["0", *map(str, self.source.states), "."]
        separator = "" if max(map(len, symbols)) == 1 else " "
        animals = self.source.problem.animals
        columns: dict[str, Any] = {
            name: take(each.levels, each.codes[self.example, 0]) for name, each in self.groups.items()
        }
        own = {
            "history": [separator.join(symbols[event] for event in row) for row in self.shown.tolist()],
            "lost": animals.stop[self.example] < len(animals.occasions) - 1,
            "observed": self.observed.astype(np.int64),
            "expected": self.expected,
        }
        return _with_residuals(
            pl.DataFrame(
                {f"{name}_" if name in (*own, "residual") else name: each for name, each in columns.items()} | own
            )
        )

    def deviance(self) -> float:
        """Against the model that fits each cohort's counts exactly."""
        return float(2 * self.observed @ np.log(self.observed / self.expected))

    def fletcher_c_hat(self) -> float:
        cohorts = len(self.cohorts)
        free = sum(self.source._possible(int(each), self.losses) for each in self.cohorts) - cohorts
        spare = free - self.source.solution.n_params - int(((self.losses > 0) & (self.losses < 1)).sum())
        sparseness = (self.observed / self.expected).sum() - cohorts
        if spare <= 0 or sparseness < 1e-3:
            raise ModelError("The data leave no degrees of freedom, so ĉ cannot be estimated.")
        pearson = (self.observed**2 / self.expected).sum() - self.observed.sum()
        return float(pearson / sparseness * (free / spare))
