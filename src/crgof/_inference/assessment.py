"""The one place that decides what the data say of a quantity: its status, its error and its interval.

The profile likelihood is the judge. A quantity is *not identifiable* if other values of it fit as well, and on a
*boundary* if its best value is the end of its range. The Hessian answers wherever it can be trusted to agree with the
profile, which in a large or a tidy study is everywhere.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats
from crgof._errors import check_share, warn
from crgof._estimation.solution import Solution
from crgof._inference.branches import branches_of
from crgof._inference.estimates import (
    BOUNDARY,
    FIXED,
    OK,
    UNIDENTIFIED,
    Estimates,
    normal_quantile,
    rise_for,
)
from crgof._inference.interval_rules import JUDGING_LEVEL, end_reached, misleads
from crgof._inference.neighbourhood import Leaning, neighbourhood_of
from crgof._inference.profiles import Profile
from crgof._inference.quantities import Evaluation, Quantities, WorkingScale
from crgof._inference.ridges import Ridges, curvature_hints_at_ridge, differs_from_centre
from crgof._inference.skew import MAYBE_TOO_NARROW, short_if_a_difference, short_if_a_factor
from crgof._inference.wald_check import profile_is_within
from crgof._inference.widening import widen

# A shift of this many standard errors, to a point that the data just allow, would lengthen an interval by a tenth.
_NOTICEABLE_SHIFT = 0.7
# So many quantities have their ridge followed in any case, and further ones only if none of those moves them.
_RIDGES_IN_FULL = 12
# In logits.
_LONG_SE = 1.0
# A standard error that understates the profile's interval by this factor describes nothing but a boundary beside it.
_UNDERSTATED = 1.5
# A gain in log-likelihood that shows in the deviance as it is printed.
_BETTER_OPTIMUM = 0.01


class Assessment:
    """Some quantities of one fit.

    Attributes:
        at_limits: The points at which the profiles ended whose intervals have been given.
    """

    def __init__(
        self,
        solution: Solution,
        quantities: Quantities,
        c_hat: float = 1.0,
        *,
        branches_matter: bool = True,
        is_log_normal: bool = False,
    ) -> None:
        """Prepare to judge some quantities.

        Args:
            solution: The fit.
            quantities: The quantities.
            c_hat: The overdispersion.
            branches_matter: False where the hidden states are taken to mean what they do at the maximum.
            is_log_normal: Their Wald interval will be MARK's for a number of animals, which is the shorter.
        """
        self._branches_matter = branches_matter
        self._is_log_normal = is_log_normal
        self._solution = solution
        self._quantities = quantities
        self._c_hat = c_hat
        self._judging_rise = rise_for(JUDGING_LEVEL, c_hat)
        self._neighbourhood = neighbourhood_of(solution)
        self._branches = branches_of(solution)
        self._at_maximum = quantities.evaluate(solution.maximum.point)
        generic = quantities.evaluate(solution.maximum.generic)
        # A user's function may be flat at the generic point, as a maximum with 0 is on one side.
        is_flat = ~np.any(generic.gradients, axis=1)
        self._generic = Evaluation(
            *(np.where(is_flat, there.T, own.T).T for there, own in zip(self._at_maximum, generic, strict=True))
        )
        self._is_fixed = ~np.any(self._generic.gradients, axis=1)
        self._is_aliased = self._neighbourhood.is_aliased(self._generic)
        self._on_null_space = self._neighbourhood.varies_along_null_space(self._generic)
        self.at_limits: list[Floats] = []

    def estimates(
        self,
        level: float,
        *,
        by_profile: Annotated[Bools, "quantity"] | bool = False,
        identifiable: Annotated[Bools, "quantity"] | bool = False,
        is_curved: Annotated[Bools, "quantity"] | bool = False,
        variances_matter: bool = True,
    ) -> Estimates:
        """The estimates, each with the Wald interval unless that is missing or misleading.

        Args:
            level: That of the intervals.
            by_profile: Those that get the profile's interval in any case.
            identifiable: Those that are known to be, as functions of quantities that are.
            is_curved: Those whose Wald interval must be checked against the profile's, though the data are ample.
            variances_matter: False for a mean over all the levels of a random effect, which hardly depends on them.
        """
        check_share("level", level)
        if self._is_fixed.all():
            return self._by_hessian(level, np.zeros(len(self._is_fixed)))
        self._on_null_space &= ~np.asarray(identifiable)
        estimates = self._by_hessian(level, self.linked_se)
        estimates.withhold(self._on_hidden_ridges((estimates.status == OK) & ~np.asarray(identifiable)), UNIDENTIFIED)
        is_open = estimates.status == OK
        if not is_open.any():
            return estimates

        by_profile = np.asarray(by_profile) | self._leaning.on_boundaries
        may_be_on_ridge = self._is_doubtful & ~np.asarray(identifiable)
        may_branch = self._move_to_distant_points() | (self._branches_matter and self._branches.has_other_accounts)
        to_judge = self._to_judge(is_open, by_profile | may_branch, np.asarray(is_curved))
        judged: dict[bytes, int] = {}
        for place in np.flatnonzero(to_judge).tolist():
            first = judged.setdefault(self._signature(place), place)
            if first == place:
                self._judge(estimates, place, level, bool(by_profile[place]), bool(may_be_on_ridge[place]))
            else:
                estimates.repeat(first, place)
        if to_judge.any():
            self._warn_of_better_optimum()
            self._neighbourhood.warn_if_inexact(self.at_limits, self._c_hat)
        if variances_matter and self._neighbourhood.components is not None:
            widened = widen(estimates, self._solution, self._quantities, self._working_scale, self._c_hat, level)
            for place in np.flatnonzero(estimates.status == OK).tolist():
                self._correct_error(estimates, place, self._working_scale(place), widened[place])
        return estimates

    def _signature(self, place: int) -> bytes:
        """What two quantities share only if they are one, as the equal shares of entry in a long study are."""
        parts = [np.ravel(each[place]) for each in (*self._at_maximum, *self._generic, self._quantities.intervals)]
        # Single precision hides the rounding of sums taken in another order. Adding 0 gives −0 the bytes of 0.
        with np.errstate(over="ignore"):
            rounded = np.concatenate(parts).astype(np.float32) + 0
        return bytes(self._at_maximum.linked[place].tobytes() + rounded.tobytes())

    def _to_judge(self, among: Bools, in_any_case: Bools, is_curved: Bools) -> Annotated[Bools, "quantity"]:
        """Which of some quantities need their profile."""
        solution = self._solution
        wald = (self._quantities, self._at_maximum.linked, self.linked_se)
        found = among & (in_any_case | is_curved | self._is_doubtful | short_if_a_factor(*wald))
        if solution.marginal is not None:
            return found
        # Where the Hessian gives cause, only a tidy fit of a model with one peak can be cleared without a walk.
        has_one_peak = solution.starts == 1 and self._neighbourhood.is_regular
        may_be_cleared = found & ~in_any_case & ~self._on_null_space & has_one_peak
        # A guess that a lower limit is too high is only cause for the quick check.
        may_be_skewed = among & ~found & short_if_a_difference(*wald)
        to_check = may_be_cleared | may_be_skewed
        return (found | to_check) & ~self._have_sound_wald(to_check)

    def _have_sound_wald(self, among: Annotated[Bools, "quantity"]) -> Annotated[Bools, "quantity"]:
        """Which of some quantities plainly need no profile, if the likelihood has one peak."""
        solution = self._solution
        found = among & (self._quantities.intervals == 1) & (self.linked_se > 0)
        if not found.any():
            return found
        found[found] = self.linked_se[found] < self._neighbourhood.units(self._generic.gradients[found])
        if found.any():
            found[found] = profile_is_within(
                self._neighbourhood.objective,
                solution.maximum.point,
                self._neighbourhood.covariance,
                self._quantities,
                self._at_maximum,
                np.flatnonzero(found),
                self._margins[found],
                self._judging_rise,
            )
        return found

    def have_long_tails(self, least_se: float = _LONG_SE) -> Annotated[Bools, "quantity"]:
        """Which quantities have a Wald interval that may be far too long, and would lengthen a whole average."""
        if self._solution.marginal is not None or self._is_fixed.all():
            return np.zeros_like(self._is_fixed)
        return ~self._is_fixed & self._leaning.on_weak_directions & (self.linked_se > least_se)

    def unidentified(self, among: Annotated[Bools, "quantity"] | bool = True) -> Annotated[Bools, "quantity"]:
        """Of which quantities, `among` those that matter, other values fit as well. This needs no interval."""
        found = self._is_aliased.copy()
        if self._is_fixed.all():
            return found
        if self._neighbourhood.is_regular:
            found |= self._on_null_space
        found |= self._on_hidden_ridges(among & ~found & ~self._is_fixed)
        for place in np.flatnonzero(among & ~found & ~self._is_fixed & self._is_doubtful).tolist():
            profile = self._profile(place)
            # A ridge that starts on a boundary, as when φ·p = 0, moves the quantity too little there to give a hint.
            may_have_one = not self._neighbourhood.is_regular or self._hints_at_ridge(place, profile)
            found[place] = may_have_one and (
                self._ridges.has_long_one(place, profile) or self._ridges.has_short_one(profile)
            )
        return found

    def equally_good_points(self) -> list[Floats]:
        """Points that fit as well as the maximum, between which every quantity varies that is not identifiable."""
        if self._is_fixed.all():
            return []
        if (levelled := self._neighbourhood.levelled) is not None:
            return Assessment(levelled, self._quantities).equally_good_points()
        points = list(self._twins)
        for number, place in enumerate(np.flatnonzero(self.unidentified() & ~self._is_aliased).tolist()):
            profile = self._profile(place)
            has_moved = (differs_from_centre(place, profile, self._linked_at(point)) for point in points)
            if number < _RIDGES_IN_FULL or not any(has_moved):
                points += profile.points_of_ridge()
        return points

    def points_of_ridge(self, place: int) -> list[Floats]:
        """Points that fit as well as the maximum, over all the values that a quantity can so take."""
        return self._profile(place).points_of_ridge()

    def ends_of_interval(self, place: int, level: float) -> list[Floats]:
        """The points at the limits of a quantity's profile."""
        profile = self._profile(place)
        if not 0 < profile.walk.spread < np.inf:
            return []
        return [side.last_point for side in profile.sides(rise_for(level, self._c_hat))]

    def _linked_at(self, point: Floats) -> Floats:
        return self._quantities.evaluate(point).linked

    @cached_property
    def linked_se(self) -> Annotated[Floats, "quantity"]:
        gradients = self._at_maximum.gradients
        with np.errstate(invalid="ignore"):
            variance = ((gradients @ self._neighbourhood.covariance) * gradients).sum(axis=1)
        return np.sqrt(self._c_hat * variance.clip(0))

    @cached_property
    def _margins(self) -> Annotated[Floats, "quantity"]:
        """Half the length of each Wald interval, on the link scale."""
        se = np.sqrt(np.log1p(self.linked_se**2)) if self._is_log_normal else self.linked_se
        return normal_quantile(JUDGING_LEVEL) * se

    def _move_to_distant_points(self) -> Annotated[Bools, "quantity"]:
        """Which quantities are noticeably different at another peak, or if the animals differ as much as they may."""
        points = list(self._branches.at_wide_sds)
        if self._branches_matter:
            points += self._branches.peaks_within(self._judging_rise)
        with np.errstate(invalid="ignore"):
            shifts = [np.abs(self._linked_at(each) - self._at_maximum.linked) for each in points]
        return np.max(shifts, axis=0) > _NOTICEABLE_SHIFT * self.linked_se if shifts else np.zeros_like(self._is_fixed)

    def are_curved(self, linked_at: Callable[[Floats], Floats]) -> Annotated[Bools, "quantity"]:
        """Which quantities go well beyond their Wald limits at the points where those should be reached."""
        margins = normal_quantile(JUDGING_LEVEL) * self.linked_se
        found = np.zeros(len(margins), dtype=bool)
        for place in np.flatnonzero(np.isfinite(margins) & (margins > 0)).tolist():
            gradient = self._at_maximum.gradients[place]
            direction = self._neighbourhood.covariance @ gradient
            step = direction * margins[place] / (gradient @ direction)
            with np.errstate(all="ignore"):
                ends = np.array([linked_at(self._solution.maximum.point + each)[place] for each in (-step, step)])
            reach = np.abs(ends - self._at_maximum.linked[place]).max()
            found[place] = not reach - margins[place] <= MAYBE_TOO_NARROW * 2 * margins[place]
        return found

    def _by_hessian(self, level: float, linked_se: Floats) -> Estimates:
        at_maximum = self._at_maximum
        estimates = Estimates.by_wald(self._quantities.scales, at_maximum.values, at_maximum.linked, linked_se, level)
        estimates.withhold(self._is_fixed, FIXED)
        estimates.withhold(self._is_aliased, UNIDENTIFIED)
        if self._on_null_space.any() and self._neighbourhood.is_regular:
            estimates.withhold(self._on_null_space, UNIDENTIFIED)
        return estimates

    @cached_property
    def _leaning(self) -> Leaning:
        neighbourhood = self._neighbourhood
        at_centre = self._at_maximum if neighbourhood.is_regular else self._quantities.evaluate(neighbourhood.centre)
        return neighbourhood.leaning(at_centre.gradients, self._c_hat, self._judging_rise)

    @property
    def _is_doubtful(self) -> Annotated[Bools, "quantity"]:
        """Which quantities the Hessian cannot be trusted with."""
        return self._on_null_space | self._leaning.on_boundaries | self._leaning.on_weak_directions

    def _working_scale(self, place: int) -> WorkingScale:
        interval = float(self._quantities.intervals[place])
        linked = self._generic.linked[[place]]
        link_scale = self._quantities.scales[place]
        gradient = self._generic.gradients[[place]] * link_scale.of_power_derivative(linked, interval)
        generic = float(link_scale.of_power(linked, interval)[0])
        unit = float(self._neighbourhood.units(gradient)[0])
        return WorkingScale(link_scale, interval, generic, unit)

    def _profile(self, place: int) -> Profile:
        scale = self._working_scale(place)
        quantity = scale.of_quantity(self._quantities.one(place))
        return Profile(scale, self._branches.walk(quantity, scale.generic, scale.unit))

    @cached_property
    def _ridges(self) -> Ridges:
        return Ridges(self._quantities, self._judging_rise, trust_curvature=self._neighbourhood.is_regular)

    @property
    def _twins(self) -> list[Floats]:
        return self._branches.twins if self._branches_matter else []

    def _on_hidden_ridges(self, among: Annotated[Bools, "quantity"]) -> Annotated[Bools, "quantity"]:
        """Which of some quantities lie on a ridge that no walk follows, as it is tilted or turns a corner."""
        found = np.zeros_like(among)
        if not among.any():
            return found
        if (levelled := self._neighbourhood.levelled) is not None:
            return among & Assessment(levelled, self._quantities, branches_matter=self._branches_matter).unidentified(
                among
            )
        at_twins = [self._linked_at(point) for point in self._twins]
        for place in np.flatnonzero(among).tolist() if at_twins else ():
            profile = self._profile(place)
            found[place] = any(differs_from_centre(place, profile, linked) for linked in at_twins)
        return found

    def _hints_at_ridge(self, place: int, profile: Profile) -> bool:
        return bool(self._on_null_space[place]) or curvature_hints_at_ridge(profile)

    def _judge(self, estimates: Estimates, place: int, level: float, by_profile: bool, may_be_on_ridge: bool) -> None:
        """Correct one estimate by its profile."""
        profile = self._profile(place)
        if not 0 < profile.walk.spread < np.inf:
            warn("The profile of an estimate on a boundary cannot be followed, as it is within rounding of the end.")
            estimates.withhold(place, BOUNDARY)
            return
        # Where a ridge is likely, looking for it first saves the walk to the limits.
        is_likely = self._hints_at_ridge(place, profile) or self._ridges.is_on_a_known_one(place, profile)
        if may_be_on_ridge and is_likely and self._ridges.has_long_one(place, profile):
            estimates.withhold(place, UNIDENTIFIED)
            return
        sides = profile.sides(self._judging_rise)
        limits = np.array([side.limit for side in sides])
        if may_be_on_ridge and self._ridges.has_short_one(profile, sides):
            estimates.withhold(place, UNIDENTIFIED)
            return

        scale = profile.scale
        linked = float(self._at_maximum.linked[place])
        end = end_reached(scale, scale.of_linked(linked), profile.walk.start, sides)
        if end is not None:
            estimates.withhold(place, BOUNDARY)
            if np.isinf(limits[end]):
                estimates.values[place] = scale.to_values(limits)[end]
        else:
            if not (by_profile or misleads(scale, self._wald(place, scale), limits)):
                return
            self._correct_error(estimates, place, scale, limits)

        if level != JUDGING_LEVEL:
            sides = profile.sides(rise_for(level, self._c_hat))
        limits = scale.to_values(np.array([side.limit for side in sides]))
        estimates.give_profile(place, limits, profile.signed_roots(sides, self._c_hat))
        self.at_limits += [side.last_point for side in sides]

    def _wald(self, place: int, scale: WorkingScale) -> Floats:
        """Its limits, on the working scale."""
        linked, margin = float(self._at_maximum.linked[place]), self._margins[place]
        return np.array([scale.of_linked(linked - margin), scale.of_linked(linked + margin)])

    def _correct_error(self, estimates: Estimates, place: int, scale: WorkingScale, limits: Floats) -> None:
        """Replace a standard error that these limits of the profile show to be far too small."""
        if np.ptp(scale.to_plain(limits)) > _UNDERSTATED * np.ptp(scale.to_plain(self._wald(place, scale))):
            implied = np.ptp(scale.to_values(limits)) / (2 * normal_quantile(JUDGING_LEVEL))
            estimates.se[place] = implied if np.isfinite(implied) else np.nan

    def _warn_of_better_optimum(self) -> None:
        gain = self._neighbourhood.gain_found()
        if gain > _BETTER_OPTIMUM:
            warn(
                f"Profiling {self._solution.problem.model} found a deviance lower by {2 * gain:.2f}, so the fit is a "
                "local optimum. Try more starts; if the data are sparse, a simpler model is the surer remedy."
            )
