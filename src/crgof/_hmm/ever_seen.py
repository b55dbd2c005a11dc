"""Likelihoods that explain first captures too, and so must allow for the animals that were never seen."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints, distinct_rows, sums_by
from crgof._hmm.backends.interface import Likelihood
from crgof._hmm.chain import Chain
from crgof._hmm.conditioning import FromTheStart
from crgof._hmm.data import ChainData

# The table whose value, in the design row of each group, is the number of its animals that were never seen.
UNSEEN = "unseen"
# Beyond e to this power, 70 billion, the number times the rounding of its log-probability would show in the deviance.
_LARGEST_LOG = 25
# Keeps a division by the number finite.
_FEWEST = 1e-200


def kinds_of(
    data: ChainData, further: Iterable[Ints] = ()
) -> tuple[Annotated[Ints, "kind"], Annotated[Ints, "history"]]:
    """An example of each kind of animal, whatever its captures, and each one's kind. `further` keys count too."""
    keys = [*further, data.first, *(data.events < 0).T]
    if data.has_continuous_covariates:
        keys = [np.arange(data.n_histories)]
    keys += [row for inputs in data.inputs.values() if inputs.varies_by_animal for row in inputs.design_row.T]
    return distinct_rows(keys, data.n_histories)


def seen_at_all(data: ChainData) -> ChainData:
    """For each animal, the history that says only that it was caught in the session with which it starts."""
    assert data.session_ends is not None
    occasions = np.arange(data.n_occasions)
    is_surveyed = (data.events >= 0) & (data.first[:, None] <= occasions)
    is_surveyed &= occasions <= data.session_ends[data.first, None]
    stop = data.n_occasions - 1 - is_surveyed[:, ::-1].argmax(axis=1)
    events = np.where(is_surveyed, FromTheStart.ANY, np.minimum(data.events, 0)).astype(data.events.dtype)
    events[np.arange(len(stop)), stop] = FromTheStart.MARKED
    return replace(data, events=events, stop=stop)


def with_denominators(data: ChainData) -> tuple[ChainData, Annotated[Ints, "history"]]:
    """The histories, followed by those of being seen at all with negative weights; and each one's row among these."""
    examples, kind = kinds_of(data)
    denominators = seen_at_all(data.subset(examples))
    both = data.subset(np.concatenate([np.arange(data.n_histories), examples]))
    both = replace(
        both,
        events=np.concatenate([data.events, denominators.events]),
        stop=np.concatenate([data.stop, denominators.stop]),
        weight=np.concatenate([data.weight, -sums_by(kind, data.weight)]),
    )
    return both, data.n_histories + kind


class GivenEverSeen:
    """The `Likelihood` of the histories given that each animal was seen (Huggins 1989)."""

    def __init__(self, data: ChainData, likelihood_of: Callable[[ChainData], Likelihood]) -> None:
        both, self._denominator = with_denominators(data)
        self._of_both = likelihood_of(both)

    def log_likelihood_and_gradient(self, coefficients: Floats) -> tuple[Floats, Floats]:
        return self._of_both.log_likelihood_and_gradient(coefficients)

    def hessian_products(self, coefficients: Floats, directions: Floats) -> Floats:
        return self._of_both.hessian_products(coefficients, directions)

    def scores(self, coefficients: Floats, directions: Floats) -> Floats:
        scores = self._of_both.scores(coefficients, directions)
        return scores[:, : len(self._denominator)] - scores[:, self._denominator]


class Groups:
    """The groups of a superpopulation, which are the design rows of the table `UNSEEN`.

    Attributes:
        of_history: The group of each history.
        never_seen: For each group, the history of an animal that was never seen.
        n_seen: How many of its animals were seen.
        places: Where the log of the number that were not stands among the coefficients.
    """

    def __init__(self, chain: Chain, data: ChainData) -> None:
        inputs = data.inputs[UNSEEN]
        design_rows = np.broadcast_to(inputs.design_row[:, 0], data.n_histories)
        rows, examples, self.of_history = np.unique(design_rows, return_index=True, return_inverse=True)
        zeros = data.subset(examples)
        last = np.full(len(rows), data.n_occasions - 1)
        self.never_seen = replace(zeros, events=np.minimum(zeros.events, 0), stop=last, weight=np.ones(len(rows)))
        self.n_seen = sums_by(self.of_history, data.weight)
        size = sum(int(np.prod(data.coefficient_shape(link))) for link in chain.links)
        self.places = data.split(chain, np.arange(size))[UNSEEN][0, 0, rows].astype(int)  # type: ignore[arg-type]
        self._fixed = np.full(len(rows), np.nan) if inputs.fixed is None else inputs.fixed[0, 0, rows]

    def n_unseen(self, coefficients: Annotated[Floats, "... coefficient"]) -> Annotated[Floats, "... group"]:
        logs = coefficients[..., self.places]
        return np.where(
            np.isnan(self._fixed), np.exp(np.where(logs.real > _LARGEST_LOG, _LARGEST_LOG, logs)), self._fixed
        )


class Factorials:
    """The term log N! − log f0!, where N is the number `seen` plus f0, and its derivatives in f0."""

    def value(self, seen: float, unseen: Floats) -> Floats:
        from scipy.special import betaln, gammaln

        # The plain difference would lose its digits.
        return np.asarray(gammaln(seen) - betaln(unseen + 1, seen))

    def slope(self, seen: float, unseen: Floats) -> Floats:
        from scipy.special import digamma

        return np.asarray(digamma(seen + unseen + 1) - digamma(unseen + 1))

    def bend(self, seen: float, unseen: Floats) -> Floats:
        from scipy.special import polygamma

        return np.asarray(polygamma(1, seen + unseen + 1) - polygamma(1, unseen + 1))


class StirlingsFactorials(Factorials):
    """With x log x − x for log x!. What that leaves out says nothing of the animals, yet tilts every ridge."""

    def value(self, seen: float, unseen: Floats) -> Floats:
        return seen * (np.log(seen + unseen) - 1) + unseen * self.slope(seen, unseen)

    def slope(self, seen: float, unseen: Floats) -> Floats:
        return np.log1p(seen / np.maximum(unseen, _FEWEST))

    def bend(self, seen: float, unseen: Floats) -> Floats:
        return -seen / (seen + unseen) / np.maximum(unseen, _FEWEST)


class WithTheUnseen:
    """The `Likelihood` of Schwarz and Arnason (1996): each group adds log N! − log f0! + f0 log P(never seen)."""

    def __init__(
        self,
        chain: Chain,
        data: ChainData,
        likelihood_of: Callable[[ChainData], Likelihood],
        small_likelihood_of: Callable[[ChainData], Likelihood],
        factorials: Factorials,
    ) -> None:
        self._factorials = factorials
        self._groups = groups = Groups(chain, data)
        self._of_seen = likelihood_of(data)
        self._of_unseen = [
            small_likelihood_of(groups.never_seen.subset(np.array([group]))) for group in range(len(groups.places))
        ]

    def log_likelihood_and_gradient(self, coefficients: Floats) -> tuple[Floats, Floats]:
        values, gradients = (each.copy() for each in self._of_seen.log_likelihood_and_gradient(coefficients))
        groups = self._groups
        each_group = zip(self._of_unseen, groups.n_seen, groups.n_unseen(coefficients).T, groups.places, strict=True)
        for likelihood, seen, unseen, place in each_group:
            log_p, slopes = likelihood.log_likelihood_and_gradient(coefficients)
            with np.errstate(invalid="ignore"):
                values += self._factorials.value(seen, unseen) + unseen * log_p
                gradients += unseen[:, None] * slopes
                gradients[:, place] += unseen * (self._factorials.slope(seen, unseen) + log_p)
        return values, gradients

    def hessian_products(self, coefficients: Floats, directions: Floats) -> Floats:
        products = self._of_seen.hessian_products(coefficients, directions).copy()
        groups = self._groups
        each_group = zip(self._of_unseen, groups.n_seen, groups.n_unseen(coefficients), groups.places, strict=True)
        for likelihood, seen, unseen, place in each_group:
            (log_p,), (slopes,) = likelihood.log_likelihood_and_gradient(coefficients[None])
            slope = self._factorials.slope(seen, unseen) + log_p
            bend = self._factorials.bend(seen, unseen)
            products += unseen * likelihood.hessian_products(coefficients, directions)
            products += unseen * np.outer(directions[:, place], slopes)
            products[:, place] += unseen * (directions @ slopes + directions[:, place] * (slope + unseen * bend))
        return products

    def scores(self, coefficients: Floats, directions: Floats) -> Floats:
        """Those of each history's expected count. What changes none of these is confounded, but for Stirling's rest."""
        groups = self._groups
        unseen = groups.n_unseen(coefficients)
        of_size = directions[:, groups.places] * (unseen / (groups.n_seen + unseen))
        return self._of_seen.scores(coefficients, directions) + of_size[:, groups.of_history]
