"""Meanings that have been corrected since a release, which the fits that it saved must keep."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Conventions:
    """How formulas and histories are read. New fits have the defaults; a saved fit has those it was made with.

    Attributes:
        caret_is_power: Inside a call, `^` is a power as in R, and not Python's exclusive or.
        learns_from_animals: Centres, spreads and knots count each animal, and not each distinct value once.
        skips_unsurveyed: An occasion that nobody surveyed does not count among those since a capture.
    """

    caret_is_power: bool = True
    learns_from_animals: bool = True
    skips_unsurveyed: bool = True


CURRENT = Conventions()
OF_FORMAT_1 = Conventions(caret_is_power=False, learns_from_animals=False, skips_unsurveyed=False)
