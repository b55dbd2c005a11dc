"""How a model is read, beyond its own arguments. A saved fit keeps this, so that its meaning never changes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Conventions:
    """How formulas and histories are read. New fits have the defaults; a saved fit has those it was made with.

    Attributes:
        caret_is_power: The operators are R's. Inside a call `^` is a power, and `&` and `|` bind after comparisons;
            outside, `%in%` adds no main effect.
        counts_booleans: As in R, a sum of booleans is a count and not their or, and a comparison is a factor.
        learns_from_animals: Centres, spreads and knots count each animal, and not each distinct value once.
        skips_unsurveyed: An occasion at which an animal was not looked for does not count among those since a capture.
        has_exact_ages: `age` and `elapsed` are sums of the intervals as fractions, and are not rounded.
        process_reads_bins: In the formulas of a latent covariate's own process it is the hidden value, not the column.
        keeps_fixed_reference: Logits are against a choice's reference even if that is fixed, and not against its last
            free cell.
        looks_past_unread_rows: A covariate is the animal's or the occasion's, whatever stands in its unread rows.
        nodes: Those of the quadrature over each individual effect; by default the fewest that are tried.
    """

    caret_is_power: bool = True
    counts_booleans: bool = True
    learns_from_animals: bool = True
    skips_unsurveyed: bool = True
    has_exact_ages: bool = True
    process_reads_bins: bool = True
    keeps_fixed_reference: bool = True
    looks_past_unread_rows: bool = True
    nodes: int | None = None


CURRENT = Conventions()
OF_FORMAT_1 = Conventions(
    caret_is_power=False,
    counts_booleans=False,
    learns_from_animals=False,
    skips_unsurveyed=False,
    has_exact_ages=False,
    process_reads_bins=False,
    keeps_fixed_reference=False,
    looks_past_unread_rows=False,
)
