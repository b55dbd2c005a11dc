"""Where a fit may have other peaks, or ridges that turn corners, and the walks that allow for them."""

from functools import cached_property

import numpy as np

from crgof._arrays import Floats
from crgof._estimation.crossings import Crossings
from crgof._estimation.hidden_classes import with_classes_in_order
from crgof._estimation.individual_sds import sd_as_quantity
from crgof._estimation.solution import Solution, kept_with_solution
from crgof._inference.estimates import rise_for
from crgof._inference.interval_rules import JUDGING_LEVEL
from crgof._inference.mirror_images import MirrorImages, states_that_look_alike
from crgof._inference.neighbourhood import neighbourhood_of
from crgof._optimize.distant_search import DistantSearch, as_high_from, twins_of
from crgof._optimize.profile_walk import ProfileWalk
from crgof._optimize.profiler import Foothold, Quantity

# Over so many standard errors from 0, the square of a standard deviation is nearly a straight line across its interval.
_CLEAR_OF_0 = 4


class Branches:
    """What lies far from a fit's maximum and yet fits well. Each part is worked out when first needed."""

    def __init__(self, solution: Solution) -> None:
        self._problem = solution.problem
        self._maximum = solution.maximum
        self._starts = solution.starts
        self._neighbourhood = neighbourhood_of(solution)

    @cached_property
    def _crossed(self) -> list[Floats]:
        """The maximum with its hidden kinds swapped in each part of the study."""
        problem, objective = self._problem, self._neighbourhood.objective
        points = Crossings(problem)(self._maximum.point)
        return [with_classes_in_order(problem, objective, point, objective.value(point)) for point in points]

    @cached_property
    def _images(self) -> MirrorImages | None:
        are_alike = states_that_look_alike(self._problem)
        if are_alike is None:
            return None
        twins = as_high_from(self._neighbourhood.profiler, np.array(self._crossed)) if self._crossed else []
        return MirrorImages(self._problem, are_alike, self._maximum.point, twins)

    def _keeps_names(self, point: Floats) -> bool:
        return self._images is None or self._images.keeps_names(point)

    @cached_property
    def _search(self) -> DistantSearch | None:
        """None if the data leave no room for another peak."""
        problem = self._problem
        has_few_releases = problem.is_modest or problem.chain.explains_first_captures
        is_sparse = problem.is_sparse if problem.shows_its_states else has_few_releases
        if self._starts == 1 or not (is_sparse or self._crossed):
            return None
        return DistantSearch(self._neighbourhood.profiler, self._crossed, self._keeps_names)

    @cached_property
    def at_wide_sds(self) -> list[Floats]:
        """The point at the upper limit of each individual effect's sd that is near 0.

        The likelihood is symmetric about an sd of 0, so there neither the Hessian nor a descent shows a larger one.
        """
        design = self._problem.design
        points = []
        for column in design.individual_sds.values():
            sd, unit = sd_as_quantity(design, self._maximum, column)
            walk = ProfileWalk(self._neighbourhood.profiler, sd, unit, unit, search=self._search)
            if not walk.start > _CLEAR_OF_0 * walk.spread:
                points.append(walk.side(1, rise_for(JUDGING_LEVEL, 1)).last_point)
        return points

    @cached_property
    def _outposts(self) -> list[Foothold]:
        return [self._neighbourhood.profiler.foothold_at(point) for point in self.at_wide_sds]

    def walk(self, quantity: Quantity, generic: float, unit: float) -> ProfileWalk:
        """The profile of a quantity, over all the branches. The arguments are those of `ProfileWalk`."""
        profiler = self._neighbourhood.profiler
        return ProfileWalk(profiler, quantity, generic, unit, search=self._search, outposts=self._outposts)

    def peaks_within(self, rise: float) -> list[Floats]:
        """The local maxima that lie no further than this under the highest."""
        return [peak.point for peak in self._search.peaks if peak.rise < rise] if self._search else []

    @cached_property
    def has_other_accounts(self) -> bool:
        """Whether the data may allow quite another account of the hidden states, of which the Hessian shows nothing.

        If hidden classes or emigration are weakly informed, one class may as well be empty or the emigrants gone for
        good. Even what is sharply determined at the maximum can then take other values at little cost.
        """
        problem = self._problem
        n_states = len(problem.pooled.states)
        has_hidden_kinds = problem.model._starts(n_states) > 1 and not problem.shows_its_states
        if not has_hidden_kinds or problem.is_large or (n_states > 1 and not problem.is_modest):
            return False
        return not self._neighbourhood.is_regular or self._neighbourhood.has_weak_direction

    @cached_property
    def twins(self) -> list[Floats]:
        """Distant points that fit as well as a maximum at which hidden classes merge, or nobody emigrates."""
        if not self.has_other_accounts or self._neighbourhood.is_regular:
            return []
        return list(filter(self._keeps_names, twins_of(self._neighbourhood.profiler)))


@kept_with_solution
def branches_of(solution: Solution) -> Branches:
    """Those of a solution."""
    return Branches(solution)
