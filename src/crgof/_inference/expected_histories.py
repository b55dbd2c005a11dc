"""The count of each history that a fitted model expects, and the overdispersion that those counts show.

Counts are compared within *cohorts*: animals that share their groups, their marking, whether they were released, and
their unsurveyed occasions.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints, distinct_rows, sums_by
from crgof._errors import ModelError
from crgof._histories.columns import history_symbols
from crgof._histories.matrix import take
from crgof._hmm.data import ChainData
from crgof._hmm.ever_seen import seen_at_all
from crgof._hmm.forward import log_probabilities
from crgof._hmm.steps import back_through, through
from crgof._inference.expectations import Expectations, with_residuals
from crgof._inference.fieldwork import Groups, labels_of, losses_of
from crgof._inference.losses import Losses

# Which hidden states an animal can be in.
Support = tuple[bool, ...]

# About a minute's work, and a few arrays of 160 MB.
_MOST_PAIRS = 20_000_000
_PAIRS_AT_ONCE = 50_000
# Fletcher's correction divides by this sum, which is 0 but for rounding if each cohort has one possible history.
_LEAST_SPARSENESS = 1e-3


@dataclass(frozen=True)
class HistoryCounts:
    """A row for each history that occurs in a cohort.

    Attributes:
        expectations: The fit.
        groups: The groups that set cohorts apart.
        example: An animal that has the history.
        shown: The history, in the codes of `Expectations`.
        observed: How many animals have it.
        expected: How many the fit expects.
        cohorts: An animal of each cohort.
        cohort_losses: The mean chance in each that a recaptured animal is not released.
    """

    expectations: Expectations
    groups: Groups
    example: Annotated[Ints, "history"]
    shown: Annotated[Ints, "history occasion"]
    observed: Annotated[Floats, "history"]
    expected: Annotated[Floats, "history"]
    cohorts: Annotated[Ints, "cohort"]
    cohort_losses: Annotated[Floats, "cohort occasion"]

    @classmethod
    def of(cls, expectations: Expectations, groups: Groups) -> "HistoryCounts":
        histories = expectations.histories
        pooled_row = expectations.row
        shown = expectations.shown[expectations.events][pooled_row]
        cohort_examples, cohort = _cohorts(expectations, groups, shown)
        example, history = distinct_rows([cohort, *shown.T, histories.stop], len(cohort))

        losses = losses_of(histories, groups)
        # A loss at the last occasion ends nothing.
        losses.rates[:, -1] = 0
        expected = _expected(expectations, shown, cohort, example, losses)
        observed = sums_by(history, histories.freq)
        cohort_losses = losses.mean_by(cohort)
        return cls(expectations, groups, example, shown[example], observed, expected, cohort_examples, cohort_losses)

    def frame(self) -> pl.DataFrame:
        """The counts, with their groups and their histories as text."""
        histories = self.expectations.histories
        symbols = history_symbols(self.expectations.states)
        separator = "" if max(map(len, symbols)) == 1 else " "
        counts = {
            "history": [separator.join(symbols[code] for code in row) for row in self.shown.tolist()],
            "lost": histories.stop[self.example] < len(histories.occasions) - 1,
            "observed": self.observed.astype(np.int64),
            "expected": self.expected,
        }
        groups = {
            f"{name}_" if name in (*counts, "residual") else name: take(group.levels, group.codes[self.example, 0])
            for name, group in self.groups.items()
        }
        return with_residuals(pl.DataFrame({**groups, **counts}))

    def deviance(self) -> float:
        """Against the model that fits each cohort's counts exactly."""
        return float(2 * self.observed @ np.log(self.observed / self.expected))

    def fletcher_c_hat(self) -> float:
        """Pearson's X² over its df, corrected for the histories that are too rare to occur (Fletcher 2012)."""
        n_cohorts = len(self.cohorts)
        rows = self.expectations.row[self.cohorts].tolist()
        n_possible = sum(map(partial(_count_possible, self.expectations), rows, self.cohort_losses))
        free_counts = n_possible - n_cohorts
        # Rates that differ within a cohort are fitted to what its counts do not show, and take no more df than one.
        n_loss_rates = Losses.of(self.expectations.histories, labels_of(self.groups)).n_estimated
        df = free_counts - self.expectations.solution.n_params - n_loss_rates
        sparseness = (self.observed / self.expected).sum() - n_cohorts
        if df <= 0 or sparseness < _LEAST_SPARSENESS:
            raise ModelError("The data leave no degrees of freedom, so ĉ cannot be estimated.")
        # In this form the histories that did not occur need not be listed.
        pearson = (self.observed**2 / self.expected).sum() - self.observed.sum()
        return float(pearson / sparseness * (free_counts / df))


def _cohorts(
    expectations: Expectations, groups: Groups, shown: Annotated[Ints, "animal occasion"]
) -> tuple[Annotated[Ints, "cohort"], Annotated[Ints, "animal"]]:
    """An animal of each cohort, and each animal's cohort."""
    histories = expectations.histories
    n_rows = len(shown)
    marked_as = expectations.chain.conditioning.given(shown[np.arange(n_rows), histories.first])
    was_released = (histories.stop > histories.first) | expectations.chain.explains_first_captures
    return distinct_rows([*labels_of(groups), histories.first, was_released, marked_as, *expectations.gaps.T], n_rows)


def _treated_alike(expectations: Expectations) -> Annotated[Ints, "pooled"]:
    """A number for each pooled history, the same for those that start alike and have the same inputs."""
    data = expectations.data
    keys = [expectations.chain.conditioning.given(data.events[np.arange(data.n_histories), data.first])]
    for inputs in data.inputs.values():
        if inputs.varies_by_animal:
            keys.extend(inputs.design_row.T)
    for inputs in data.inputs.values():
        if inputs.covariates is not None:
            _, codes = np.unique(inputs.covariates, return_inverse=True)
            keys.extend(codes.reshape(data.n_histories, -1).T)
    return distinct_rows(keys, data.n_histories)[1]


def _expected(
    expectations: Expectations,
    shown: Annotated[Ints, "animal occasion"],
    cohort: Annotated[Ints, "animal"],
    example: Annotated[Ints, "history"],
    losses: Losses,
) -> Annotated[Floats, "history"]:
    """The sum, over the animals of its cohort, of each history's probability.

    The animals of a cohort that the model treats alike form a *type*, and each pair of a history and a type of its
    cohort is worked out once.
    """
    histories = expectations.histories
    pooled_row = expectations.row
    type_examples, animal_type = distinct_rows(
        [cohort, _treated_alike(expectations)[pooled_row], losses.group], len(cohort)
    )
    animals_of_type = np.bincount(animal_type, histories.freq)
    # The types are sorted by cohort.
    types_in_cohort = np.bincount(cohort[type_examples])
    first_type_of_cohort = types_in_cohort.cumsum() - types_in_cohort

    pairs_of_history = types_in_cohort[cohort[example]]
    n_pairs = int(pairs_of_history.sum())
    if n_pairs > _MOST_PAIRS:
        raise ModelError(
            f"The expected histories need {n_pairs:,} evaluations, over the limit of {_MOST_PAIRS:,}. Use "
            "expected_marray, or a sample of the animals."
        )
    history = np.repeat(np.arange(len(example)), pairs_of_history)
    first_pair_of_history = pairs_of_history.cumsum() - pairs_of_history
    place_in_cohort = np.arange(n_pairs) - first_pair_of_history[history]
    pair_type = first_type_of_cohort[cohort[example]][history] + place_in_cohort

    probability = np.empty(n_pairs)
    for start in range(0, n_pairs, _PAIRS_AT_ONCE):
        pairs = slice(start, start + _PAIRS_AT_ONCE)
        of_type = type_examples[pair_type[pairs]]
        animals = expectations.data.subset(pooled_row[of_type])
        having = example[history[pairs]]
        probability[pairs] = _probabilities(expectations, animals, shown[having], histories.stop[having])
        if histories.lost.any():
            probability[pairs] *= _probability_of_the_releases(
                expectations, having, shown[having], losses.of_animals(of_type)
            )
    return sums_by(history, probability * animals_of_type[pair_type])


def _probabilities(
    expectations: Expectations,
    animals: ChainData,
    shown: Annotated[Ints, "animal occasion"],
    stop: Annotated[Ints, "animal"],
) -> Annotated[Floats, "animal"]:
    """The probability that each animal would have had the history `shown`, up to `stop`."""
    chain = expectations.chain
    first_events = shown if chain.conditioning.counts_first_event else animals.events
    joint = np.zeros((chain.n_hidden, 1))
    for occasion in range(animals.first.min(), animals.n_occasions):
        tables = animals.tables_at(chain, expectations.coefficients, occasion)
        events = expectations.events_showing.T[:, shown[:, occasion].clip(0)]
        onward = through(chain.transitions, joint, tables, np) * back_through(chain.events, events, tables, np)
        joint = np.where(occasion <= stop, onward, joint)
        joint = np.where(animals.first == occasion, chain.enter(first_events[:, occasion], tables, np), joint)
    if chain.explains_first_captures:
        return joint.sum(axis=0) / np.exp(log_probabilities(chain, seen_at_all(animals), expectations.coefficients))
    return joint.sum(axis=0)


def _probability_of_the_releases(
    expectations: Expectations,
    example: Annotated[Ints, "history"],
    shown: Annotated[Ints, "history occasion"],
    losses: Annotated[Floats, "history occasion"],
) -> Annotated[Floats, "history"]:
    """The probability that each recapture ended as it did: in a release, or in the loss."""
    histories = expectations.histories
    occasions = np.arange(len(histories.occasions))
    recaptured = expectations.shown_roles.is_live(shown) & (
        occasions > histories.first[example, None] - (histories.sessions is not None)
    )
    was_lost = (occasions == histories.stop[example, None]) & (occasions < occasions[-1])
    outcome = np.where(was_lost, losses, 1 - losses)
    return np.where(recaptured, outcome, 1).prod(axis=1)


def _first_supports(expectations: Expectations, animal: ChainData) -> Counter[Support]:
    """The hidden states that each possible first event leaves."""
    chain = expectations.chain
    first = int(animal.first[0])
    events = np.arange(1, chain.n_events) if chain.conditioning.counts_first_event else animal.events[:, first]
    entries = chain.enter(events, animal.tables_at(chain, expectations.coefficients, first), np)
    return Counter(tuple(hidden > 0) for hidden in entries.T if hidden.any())


def _continuations(
    expectations: Expectations, animal: ChainData, occasion: int, counts: Counter[Support]
) -> Iterator[tuple[Support, int, bool]]:
    """Each way in which histories go on: the hidden states left, how many go that way, and if it is a live capture."""
    chain = expectations.chain
    tables = animal.tables_at(chain, expectations.coefficients, occasion)
    emissions = back_through(chain.events, expectations.events_showing.T, tables, np).T
    supports = np.array(list(counts), dtype=float).reshape(-1, chain.n_hidden).T
    arrivals = through(chain.transitions, supports, tables, np).T
    is_live = expectations.shown_roles.is_live(np.arange(len(emissions))).tolist()
    for arrived, count in zip(arrivals, counts.values(), strict=False):
        for emission, is_capture in zip(emissions, is_live, strict=True):
            possible = arrived * emission > 0
            if possible.any():
                yield tuple(possible), count, is_capture


def _count_possible(expectations: Expectations, row: int, losses: Annotated[Floats, "occasion"]) -> int:
    """How many histories the model allows an animal. Those that leave the same hidden states are counted together."""
    animal = expectations.data.subset(np.array([row]))
    first = int(animal.first[0])
    counts = _first_supports(expectations, animal)
    if animal.stop[0] == first:
        return counts.total()
    ended_by_loss = 0
    for occasion in range(first + 1, animal.n_occasions):
        going_on: Counter[Support] = Counter()
        for support, count, is_capture in _continuations(expectations, animal, occasion, counts):
            if is_capture and losses[occasion] > 0:
                ended_by_loss += count
            if not (is_capture and losses[occasion] == 1):
                going_on[support] += count
        counts = going_on
    return ended_by_loss + counts.total()
