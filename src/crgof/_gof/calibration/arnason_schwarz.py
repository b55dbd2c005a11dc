"""The null distribution of the likelihood ratio of the Arnason–Schwarz model against JMV, by a parametric bootstrap.

Both likelihoods depend on the m-array alone, so EM can fit all the drawn m-arrays at once. A *cohort* is the animals
released at one occasion in one state. A *point* holds, for each interval and state, the chances of each fate: being
seen in each next state, being missed in each, and dying.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._gof.calibration import terms
from crgof._gof.calibration.mixtures import bootstrap_term
from crgof._gof.calibration.terms import Term
from crgof._gof.tables.squarem import TINY, Points, climb

Fates = Annotated[Floats, "interval draw state fate"]
# The first recaptures of each cohort by interval and state, flattened, and then those never seen again.
MArrays = Annotated[Floats, "draw cohort outcome"]

# The draws give only a mean and a variance, as for Test M.
_DRAWS = 60
# The accelerated rounds of EM that both models share, and then those that each takes alone. What is left unconverged
# grows with the releases, so beyond a small study the rounds grow with their root.
_SHARED_ROUNDS = 10
_OWN_ROUNDS = 40
_SMALL_STUDY = 5000
_MOST_ROUNDS = 600
# A plain fit has chance zeros, and the m-arrays drawn from it would leave JMV too little to gain. So in the fit to
# draw from, each chance borrows from its mean over all intervals, which weighs as much as this many events. Some
# steps of EM let that settle.
_BORROWED = 3
_SETTLING_STEPS = 40


def _chances(counts: Annotated[Floats, "interval ... outcome"], borrowed: float = 0.0) -> Floats:
    totals = counts.sum(axis=-1, keepdims=True)
    if not borrowed:
        return counts / np.maximum(totals, TINY)
    overall = _chances(counts.sum(axis=0))
    return _chances(overall * (counts + borrowed) / (overall * totals + borrowed))


@dataclass(frozen=True)
class _Model:
    """The likelihood of each m-array. Unless the model is JMV, capture does not depend on the previous state."""

    marrays: MArrays
    n_states: int
    is_jmv: bool = False
    borrowed: float = 0.0

    def even_points(self) -> Points:
        n_draws, n_cohorts, _ = self.marrays.shape
        n_fates = 2 * self.n_states + 1
        return np.full((n_draws, n_cohorts * n_fates), 1 / n_fates)

    def _unpack(self, points: Points) -> list[Fates]:
        """The chances of being seen, of being missed and of dying."""
        fates = points.reshape(len(points), -1, self.n_states, 2 * self.n_states + 1).swapaxes(0, 1)
        return np.split(_chances(fates), [self.n_states, 2 * self.n_states], axis=-1)

    def _columns(self, interval: int) -> slice:
        return slice(interval * self.n_states, (interval + 1) * self.n_states)

    def _forward(self, points: Points) -> tuple[list[Annotated[Floats, "draw cohort state"]], MArrays]:
        """The chance that each cohort so far is alive and unseen as each interval starts, and that of each cell."""
        seen, missed, dies = self._unpack(points)
        just_released = np.broadcast_to(np.eye(self.n_states), seen[0].shape)
        unseen: Floats = just_released[:, :0]
        forward = []
        cells = np.zeros(self.marrays.shape)
        for interval in range(len(seen)):
            unseen = np.concatenate([unseen, just_released], axis=1)
            forward.append(unseen)
            n_cohorts = unseen.shape[1]
            cells[:, :n_cohorts, self._columns(interval)] = unseen @ seen[interval]
            cells[:, :n_cohorts, -1:] += unseen @ dies[interval]
            unseen = unseen @ missed[interval]
        cells[:, :, -1] += unseen.sum(axis=2)
        return forward, cells

    def probabilities(self, points: Points) -> MArrays:
        return self._forward(points)[1]

    def log_likelihood(self, points: Points) -> Annotated[Floats, "draw"]:
        return (self.marrays * np.log(np.maximum(self.probabilities(points), TINY))).sum(axis=(1, 2))

    def _expected_fates(self, points: Points) -> Fates:
        seen, missed, dies = self._unpack(points)
        forward, cells = self._forward(points)
        ratio = self.marrays / np.maximum(cells, TINY)
        if_missed = np.repeat(ratio[:, :, -1:], self.n_states, axis=2)
        counts = []
        for interval in reversed(range(len(forward))):
            cohorts = slice(forward[interval].shape[1])
            if_seen = ratio[:, cohorts, self._columns(interval)]
            if_dead = ratio[:, cohorts, -1:]
            given_fate = np.concatenate([if_seen, if_missed[:, cohorts], if_dead], axis=2)
            chances = np.concatenate([seen[interval], missed[interval], dies[interval]], axis=2)
            counts.append(chances * (forward[interval].swapaxes(1, 2) @ given_fate))
            if_missed = given_fate @ chances.swapaxes(1, 2)
        return np.array(counts[::-1])

    def step(self, points: Points) -> Points:
        seen, missed, dead = np.split(self._expected_fates(points), [self.n_states, 2 * self.n_states], axis=-1)
        moves = _chances(np.concatenate([seen + missed, dead], axis=-1), self.borrowed)
        if not self.is_jmv:
            seen = seen.sum(axis=2, keepdims=True)
            missed = missed.sum(axis=2, keepdims=True)
        capture = _chances(np.stack([seen, missed], axis=-1), self.borrowed)
        alive = moves[..., :-1]
        fates = np.concatenate([alive * capture[..., 0], alive * capture[..., 1], moves[..., -1:]], axis=-1)
        return fates.swapaxes(0, 1).reshape(len(points), -1)


def _rounds(marrays: MArrays) -> int:
    growth = math.sqrt(max(marrays[0].sum() / _SMALL_STUDY, 1))
    return min(round(_OWN_ROUNDS * growth), _MOST_ROUNDS)


def likelihood_ratios(marrays: MArrays, n_states: int) -> Annotated[Floats, "draw"]:
    simple = _Model(marrays, n_states)
    shared, _ = climb(simple, simple.even_points(), _SHARED_ROUNDS)
    _, simple_height = climb(simple, shared, _rounds(marrays))
    _, general_height = climb(replace(simple, is_jmv=True), shared, _rounds(marrays))
    return 2 * np.maximum(general_height - simple_height, 0)


def _probabilities_to_draw_from(observed: MArrays, n_states: int) -> Annotated[Floats, "cohort outcome"]:
    model = _Model(observed, n_states)
    point, _ = climb(model, model.even_points(), _rounds(observed))
    smoothing = replace(model, borrowed=_BORROWED)
    for _ in range(_SETTLING_STEPS):
        point = smoothing.step(point)
    return _chances(model.probabilities(point)[0])


def ratio_term(released: Annotated[Ints, "occasion state next_occasion next_state"], ratio: float, seed: int) -> Term:
    """The likelihood `ratio` of the releases at all occasions but the last, which are counted by their next capture."""
    n_states = released.shape[1]
    by_cohort = released.reshape(len(released) * n_states, -1, n_states)
    recaptured = by_cohort[:, 1:-1].reshape(len(by_cohort), -1)
    never_seen_again = by_cohort[:, -1, :1]
    marray = np.hstack([recaptured, never_seen_again])
    observed = marray[None].astype(float)

    totals = marray.sum(axis=1)
    rng = terms.generator(seed, *totals.tolist())
    drawn = rng.multinomial(totals, _probabilities_to_draw_from(observed, n_states), size=(_DRAWS, len(totals)))
    # The observed m-array is fitted as the drawn ones are, so that what little is left unconverged affects both.
    ratios = likelihood_ratios(np.concatenate([observed, drawn]), n_states)
    term = bootstrap_term(float(ratios[0]), ratios[1:])
    # The full fits give a slightly different ratio, so the whole distribution is moved to it.
    return replace(term, observed=ratio, mean=term.mean + ratio - term.observed)
