"""What the data can bear, and how much work the search may do. Nothing here reads a clock, so results repeat."""

from crgof._analysis.search.study import Study
from crgof._analysis.search.terms import CALENDAR, TIME, Terms
from crgof._errors import warn
from crgof._estimation.problem import Problem
from crgof._hmm.backends.numpy import values_per_point

# A coefficient needs this many releases, and this many recaptures.
_RELEASES_PER_COEFFICIENT = 8
_RECAPTURES_PER_COEFFICIENT = 3
# With fewer than this for each, the values of the occasions are mostly on boundaries. A random effect needs none.
# Those of capture may be, as they do not enter the mean of survival.
_RECAPTURES_PER_OCCASION = {"phi": 10, "psi": 10, "fidelity": 10, "p": 5, "r": 5}

# Work is counted in the values of the histories' matrices that are gone through. Each gradient costs this many more
# for each occasion, whatever the data; and where animals differ, making their matrices adds this share.
_OVERHEAD_PER_OCCASION = 3_500
_SHARE_FOR_MATRICES = 0.5
# The gradients of a descent from a neighbour, of one from a random start, and of one product with the Hessian.
_GRADIENTS_FROM_NEIGHBOUR = 15
_GRADIENTS_FROM_RANDOM_START = 60
_GRADIENTS_PER_PRODUCT = 2
# A full fit takes about this many Hessians. With a random effect of the occasions it takes this many expansions,
# each a Hessian and two gradients for every occasion; and with a second, this many times more.
_HESSIANS_OF_FIT = 2
_EXPANSIONS = 10
_FOR_EACH_FURTHER_VARIANCE = 3
# The trials get so much work for each state, and so much more for each cell of the distinct histories.
# So do the full fits.
_WORK_OF_TRIALS = (300_000_000, 4_000)
_WORK_OF_SOLUTIONS = (140_000_000, 4_000)
# No one candidate, and not all the explanations together, may use up the work before the columns have had their turn.
_SHARE_FOR_ONE_TRIAL = 0.2
_SHARE_FOR_EFFECTS = 0.45
# The winner's fit must leave work for its rivals.
_SHARE_FOR_RANDOM_TIME = 0.4

# With more values than this in the matrices of the plainest model, the search takes minutes.
_LONG_STUDY = 10_000_000

SPENT = "it would take too long"


def _gradient(problem: Problem) -> int:
    data = problem.compact_data
    animals_differ = data.has_continuous_covariates or any(each.varies_by_animal for each in data.inputs.values())
    values = values_per_point(problem.chain, data) * (1 + _SHARE_FOR_MATRICES * animals_differ)
    return _OVERHEAD_PER_OCCASION * data.n_occasions + int(values)


def _fit(problem: Problem, starts: int) -> int:
    gradients = _GRADIENTS_FROM_NEIGHBOUR + _GRADIENTS_FROM_RANDOM_START * (starts - 1)
    return gradients * _gradient(problem)


def _solution(problem: Problem) -> int:
    design = problem.design
    hessian = _GRADIENTS_PER_PRODUCT * design.preconditioner.size
    if not design.groups:
        return (_GRADIENTS_FROM_NEIGHBOUR + _HESSIANS_OF_FIT * hessian) * _gradient(problem)
    expansion = _GRADIENTS_FROM_NEIGHBOUR + hessian + 2 * int(design.is_random.sum())
    return _EXPANSIONS * _FOR_EACH_FURTHER_VARIANCE ** (len(design.groups) - 1) * expansion * _gradient(problem)


class Budget:
    """The limits for one study.

    Attributes:
        most_coefficients: How many the data can bear.
    """

    def __init__(self, study: Study) -> None:
        self._releases = study.histories.releases
        self._recaptures = study.n_recaptures
        self.most_coefficients = min(
            self._releases // _RELEASES_PER_COEFFICIENT, self._recaptures // _RECAPTURES_PER_COEFFICIENT
        )
        # With no term there is one value each of phi and p; and of psi; and of delta, with the states' shares.
        self._plainest = 2 + study.is_multistate + (0 if study.unknown is None else len(study.states))
        pooled, _ = study.histories.pooled()
        if pooled.events.size * (len(study.states) + 1) ** 2 > _LONG_STUDY:
            warn(
                f"The analysis of {len(pooled.events):,} distinct histories, {pooled.events.shape[1]:,} occasions and "
                f"{len(study.states)} state(s) may take many minutes. Merging states or occasions makes it quicker."
            )
        self._for_trials, self._for_solutions = (
            least * len(study.states) + per_cell * pooled.events.size
            for least, per_cell in (_WORK_OF_TRIALS, _WORK_OF_SOLUTIONS)
        )
        self._most_for_one_trial = _SHARE_FOR_ONE_TRIAL * self._for_trials
        self._kept_for_effects = _SHARE_FOR_EFFECTS * self._for_trials
        self._for_random_time = _SHARE_FOR_RANDOM_TIME * self._for_solutions

    def why_too_large(self, terms: Terms) -> str | None:
        size = self._plainest + sum(term.df for term in terms)
        of_time = [term for term in terms if (term.kind, term.name) == (CALENDAR, TIME)]
        needed = max((term.df * _RECAPTURES_PER_OCCASION[term.parameter] for term in of_time), default=0)
        if size <= self.most_coefficients and needed <= self._recaptures:
            return None
        return f"{self._releases:,} releases and {self._recaptures:,} recaptures are too few for it"

    def why_not_fit(self, problem: Problem, starts: int, *, is_structure: bool) -> str | None:
        available = self._for_trials - self._kept_for_effects * is_structure
        return SPENT if _fit(problem, starts) > min(available, self._most_for_one_trial) else None

    def release_reserve(self) -> None:
        """The effects have had their turn."""
        self._kept_for_effects = 0

    def why_not_random_time(self, in_full: Problem) -> str | None:
        """Such a model is not worth a trial unless its full fit could follow."""
        return SPENT if _solution(in_full) > self._for_random_time else None

    def why_not_solve(self, problem: Problem) -> str | None:
        return SPENT if _solution(problem) > self._for_solutions else None

    def spend_on_fit(self, problem: Problem, starts: int) -> None:
        self._for_trials -= _fit(problem, starts)

    def spend_on_hessian(self, problem: Problem, n_products: int) -> None:
        self._for_trials -= n_products * _GRADIENTS_PER_PRODUCT * _gradient(problem)

    def spend_on_solution(self, problem: Problem) -> None:
        self._for_solutions -= _solution(problem)
