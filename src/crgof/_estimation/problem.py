"""One model on one set of histories, ready to be fitted."""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from crgof._arrays import Floats
from crgof._design.design import Design
from crgof._design.model_frame import ModelFrame
from crgof._errors import ModelError, warnings_held
from crgof._histories.columns import history_symbols
from crgof._histories.encoded import EncodedHistories
from crgof._histories.true_shapes import in_true_shapes, varying_both_ways
from crgof._hmm.backends.choice import likelihood_of
from crgof._hmm.backends.interface import Likelihood
from crgof._hmm.backends.numpy import NumpyLikelihood
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData, Coefficients
from crgof._hmm.decoding import first_impossible
from crgof._hmm.ever_seen import (
    UNSEEN,
    Factorials,
    GivenEverSeen,
    StirlingsFactorials,
    WithTheUnseen,
    with_denominators,
)
from crgof._hmm.other_histories import with_fewer_recaptures, with_other_captures
from crgof._hmm.segments import split_at_captures
from crgof._models.base import Model
from crgof._models.conventions import CURRENT, Conventions
from crgof._models.structure import ModelStructure
from crgof._optimize.objective import NegativeLogLikelihood, Objective

# With fewer releases than this for each coefficient, a likelihood often has several peaks of about one height.
_FEW_RELEASES = 30
# With fewer than this, a state can often be nearly emptied, or always be seen, at little cost.
_MODEST_RELEASES = 300
_FEWEST_OF_LARGE = 50_000


class Problem:
    """A model laid out on pooled histories.

    Attributes:
        model: The model.
        histories: The histories as they were given.
        pooled_row: Each one's row among the pooled histories, on which the rest is built.
        model_frame: The model's structure and design data.
        design: Its design matrices.
        factorials: How those of the number of animals are computed, if that is a parameter.
    """

    def __init__(self, model: Model, histories: EncodedHistories, conventions: Conventions = CURRENT) -> None:
        self.model = model
        if model._simulates_the_unseen:
            histories = histories.subset(np.flatnonzero((histories.events > 0).any(axis=1)))
        if conventions.looks_past_unread_rows:
            histories = _with_true_shapes(model, histories, conventions)
        self.histories = histories
        pooled, self.pooled_row = histories.pooled()
        self.model_frame = ModelFrame.of(model, pooled, model.fixed or {}, conventions)
        self.design = Design(self.model_frame)
        self.factorials = Factorials()

    def __reduce__(self) -> tuple[Any, ...]:
        # The design is far larger than what it is made from, and holds closures.
        return _rebuilt, (self.model, self.histories, self.model_frame.conventions)

    @property
    def pooled(self) -> EncodedHistories:
        return self.model_frame.histories

    @property
    def histories_as_read(self) -> EncodedHistories:
        """Those that were given, with the events, losses, roles and sessions that the model reads in them."""
        pooled, row = self.pooled, self.pooled_row
        return replace(
            self.histories.with_labels([name for name, each in pooled.variables.items() if each.is_label]),
            events=pooled.events[row],
            lost=pooled.lost[row],
            roles=pooled.roles,
            sessions=pooled.sessions,
        )

    @property
    def structure(self) -> ModelStructure:
        return self.model_frame.structure

    @property
    def chain(self) -> Chain:
        return self.structure.chain

    @property
    def is_sparse(self) -> bool:
        """Whether the data are few for the model."""
        return self.pooled.releases < _FEW_RELEASES * self.design.preconditioner.size

    @property
    def is_modest(self) -> bool:
        """Whether they are too few to keep every peak away from the boundaries."""
        return self.pooled.releases < _MODEST_RELEASES * self.design.preconditioner.size

    @property
    def shows_its_states(self) -> bool:
        """Whether each live hidden state has an event of its own, so that none is left to inference alone."""
        chain = self.chain
        return int((~chain.absorbing).sum()) <= (chain.n_events - 1) * chain.copies

    @property
    def model_with_intervals(self) -> Model:
        """The model with its intervals spelt out, so that using it again does not warn of them again."""
        return replace(self.model, intervals=self.model_frame.lengths.tolist() or None)

    @cached_property
    def compact_data(self) -> ChainData:
        """The fewest rows that have the same likelihood."""
        return self._compacted(self.design.data)

    def _compacted(self, data: ChainData) -> ChainData:
        was_released = data.first < data.stop
        if not self.chain.conditioning.counts_first_event and not was_released.all():
            data = data.subset(np.flatnonzero(was_released))
        return split_at_captures(self.chain, data)

    @property
    def counts_the_unseen(self) -> bool:
        """Whether the number of animals that were never seen is a parameter."""
        return UNSEEN in self.structure.parameter_names and self.chain.explains_first_captures

    @property
    def has_tilted_ridges(self) -> bool:
        """With the unseen as a parameter a ridge is not quite level, so that a fit ends at one end of it."""
        return self.counts_the_unseen and not isinstance(self.factorials, StirlingsFactorials)

    def levelled(self) -> "Problem":
        """The same with level ridges."""
        other = copy.copy(self)
        other.factorials = StirlingsFactorials()
        return other

    @property
    def sample_size(self) -> int:
        """That of AICc."""
        return self.pooled.releases if self.structure.sample_size is None else self.structure.sample_size

    @property
    def summed_data(self) -> ChainData:
        """The rows whose weighted log-probabilities sum to the log-likelihood, any term of the unseen aside."""
        is_conditional = self.chain.explains_first_captures and not self.counts_the_unseen
        return with_denominators(self.compact_data)[0] if is_conditional else self.compact_data

    def _likelihood(self, data: ChainData, device: Any, **options: Any) -> Likelihood:
        def of_rows(rows: ChainData) -> Likelihood:
            return likelihood_of(self.chain, rows, device, **options)

        if self.counts_the_unseen:
            return WithTheUnseen(self.chain, data, of_rows, partial(NumpyLikelihood, self.chain), self.factorials)
        return GivenEverSeen(data, of_rows) if self.chain.explains_first_captures else of_rows(data)

    def coefficients(self, point: Floats) -> Coefficients:
        """The chain's coefficients at a point, by table."""
        return self.design.data.split(self.chain, self.design.preconditioner.to_coefficients(point))

    def objective(self, device: Any = None, starts: int = 1, tick: Callable[[], object] = lambda: None) -> Objective:
        """Minus the log-likelihood on a device, to be searched from so many `starts` at a time."""
        likelihood = self._likelihood(self.compact_data, device, starts=starts)
        return Objective(NegativeLogLikelihood(likelihood, self.design.preconditioner, tick, is_large=self.is_large))

    @property
    def is_large(self) -> bool:
        """Whether a pass over the histories costs far more than all else that the search does."""
        return self.compact_data.n_histories >= _FEWEST_OF_LARGE

    def sample(self, size: int, device: Any = None) -> Likelihood:
        """The likelihood of about so many of the histories, evenly spread and weighted to stand for all."""
        data = self.compact_data
        # A history that is very common must not be left to chance.
        running = np.cumsum(data.weight, dtype=float)
        each = running[-1] / size
        rows, times = np.unique(np.searchsorted(running, each * (np.arange(size) + 0.5)), return_counts=True)
        return self._likelihood(replace(data.subset(rows), weight=each * times), device)

    def unobserved_likelihoods(self, device: Any = None) -> Iterator[Likelihood]:
        """Those of other histories that the same animals could have had."""
        data = self.design.data
        others = with_other_captures(data) if self.chain.explains_first_captures else ()
        for rows in itertools.chain(with_fewer_recaptures(data, self.chain.roles), others):
            yield self._likelihood(self._compacted(rows), device, scores_only=True)

    def refuse_impossible_histories(self, point: Floats) -> None:
        """Raise if a history has probability 0 at a point where no free parameter is 0 or 1."""
        impossible, places = first_impossible(self.chain, self.design.data, self.coefficients(point))
        if not len(impossible):
            return
        pooled = self.pooled
        example = int(impossible[0])
        symbols = history_symbols(pooled.states)
        history = " ".join(symbols[event] for event in pooled.events[example])
        raise ModelError(
            f"The history of id {pooled.ids[example]!r} ({history}) is impossible under {self.model} from occasion "
            f"{pooled.occasions[places[0]]} on; {pooled.freq[impossible].sum():,} animals are in all. "
            "Correct the data, or free the value or pattern cell that rules it out."
        )


def _with_true_shapes(model: Model, histories: EncodedHistories, conventions: Conventions) -> EncodedHistories:
    """A year's rain that is null before each marking must not pass for a measurement of the animals."""
    names = varying_both_ways(histories, model._columns())
    if not names:
        return histories
    with warnings_held():
        reshaped = in_true_shapes(histories, model._prepared(histories), names)
        if any(histories.variables[name].codes.min() < 0 for name in reshaped):
            # This refuses a null that the likelihood does read.
            ModelFrame.of(model, histories.pooled()[0], model.fixed or {}, conventions)
    return replace(histories, variables={**histories.variables, **reshaped})


def _rebuilt(model: Model, histories: EncodedHistories, conventions: Conventions) -> Problem:
    """In another process. Its warnings were given when it was first made."""
    with warnings_held():
        return Problem(model, histories, conventions)


def check_same_basis(problems: Sequence[Problem]) -> None:
    """Refuse models whose likelihoods are of different data."""
    first = problems[0]
    for other in problems:
        if other.structure.basis != first.structure.basis:
            remedy = "to ignore states in all, merge them with crgof.recode"
            if first.counts_the_unseen or other.counts_the_unseen:
                remedy = "give each JollySeber the same by=, or each unseen=None"
            raise ModelError(
                f"These deviances cannot be compared: {first.model} {first.structure.basis}, but {other.model} "
                f"{other.structure.basis}. Compare models of one kind; {remedy}."
            )
        if other.structure.grouping != first.structure.grouping:
            raise ModelError(
                f"These deviances cannot be compared: {first.model} and {other.model} count the animals in groups of "
                "the same name, which hold different animals. Fit both to one frame, with both columns in by=; or pass "
                "unseen=None."
            )
