"""Null distributions for Leslie's and Carothers' tests, which sum squared deviations of the animals' recaptures.

Given the occasions' totals such a sum varies less than χ² does, unless the occasions are many. Carothers also keeps
only the blocks that happen to have many recaptures, which raises it. Neither fault fades as the animals grow many.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats, Ints
from crgof._gof.calibration import terms
from crgof._gof.calibration.recaptures import MOST_CELLS_DRAWN, Occasions
from crgof._gof.calibration.terms import Term

# Cochran's Q moves in steps of one pair of recaptures. With this variance in steps, three moments describe it.
_SMOOTH_PAIRS = 25
# A variance under this share of the mean is a zero with rounding error.
_ROUNDING = 1e-9


def _sum_of_products(values: Annotated[Floats, "occasion"], order: int) -> float:
    """The sum, over every set of `order` different occasions, of the product of their values."""
    return float(np.append(np.poly(-values), np.zeros(order))[order])


def cochran_term(n: int, totals: list[int], squares: int, seed: int) -> Term:
    """Cochran's Q for `n` animals, given the `totals` caught at the occasions.

    It is a linear function of the number of times that an animal is caught at both of two occasions. Those numbers
    are hypergeometric and pairwise independent, which gives the moments exactly.
    """
    caught = sum(totals)
    within_occasions = n * caught - sum(total**2 for total in totals)
    q_per_square = (n - 1) * n / within_occasions
    observed = (n - 1) * (n * squares - caught**2) / within_occasions

    p = np.array(totals) / n
    spread = p * (1 - p) * n / (n - 1)
    variance = (n - 1) * _sum_of_products(spread, 2)
    if variance >= _SMOOTH_PAIRS or variance == 0 or n * len(totals) > MOST_CELLS_DRAWN:
        lopsidedness = n * p * (1 - p) * (1 - 2 * p)
        from_pairs = _sum_of_products(lopsidedness, 2) * n / ((n - 1) * (n - 2))
        from_triangles = 6 * (n - 1) * _sum_of_products(spread, 3)
        q_per_pair = 2 * q_per_square
        return Term(
            observed, n - 1, q_per_pair**2 * variance, q_per_pair**3 * (from_pairs + from_triangles), terms.MOMENTS
        )

    occasions = Occasions(np.full(len(totals), n), np.array(totals))
    batches = occasions.draw(np.zeros(n, dtype=int), np.full(n, len(totals)), terms.generator(seed, n, *totals))
    drawn_squares = np.concatenate([(recaptures.astype(np.int64) ** 2).sum(axis=1) for recaptures in batches])
    return terms.drawn(observed, observed + q_per_square * (drawn_squares - squares))


@dataclass(frozen=True)
class Blocks:
    """Carothers' blocks, with the `mean` and `variance` of an animal's recaptures under equal catchability."""

    n: Annotated[Floats, "block"]
    caught: Annotated[Floats, "block"]
    squares: Annotated[Floats, "block"]
    mean: Annotated[Floats, "block"]
    variance: Annotated[Floats, "block"]

    def take(self, kept: Annotated[Bools, "block"]) -> "Blocks":
        return Blocks(self.n[kept], self.caught[kept], self.squares[kept], self.mean[kept], self.variance[kept])


def selection_bias(blocks: Blocks, kept: Annotated[Bools, "block"]) -> float:
    """About how much Carothers' statistic has gained from the luck of the blocks that it `kept`.

    Where p is under a half, animals with more recaptures than expected also vary more. Under equal catchability
    these gains would average 0 over all the blocks.
    """
    own = blocks.take(kept)
    # For a binomial count, the third moment over the variance is 1 − 2p.
    lopsidedness = 2 * own.variance / own.mean - 1
    return float(((own.caught - own.n * own.mean) * lopsidedness / own.variance).sum())


@dataclass(frozen=True)
class Runs:
    """Sets of `n` animals of one `block`, each with `fixed` captures, and random ones at occasions `start`..`stop`."""

    block: Annotated[Ints, "run"]
    n: Annotated[Ints, "run"]
    fixed: Annotated[Ints, "run"]
    start: Annotated[Ints, "run"]
    stop: Annotated[Ints, "run"]

    @property
    def n_cells(self) -> float:
        return float(self.n.astype(float) @ (self.stop - self.start))


def _excess_dispersion(
    blocks: Blocks,
    caught: Annotated[Floats, "draw block"],
    squares: Annotated[Floats, "draw block"],
    least_mean: float,
) -> Annotated[Floats, "draw"]:
    """The statistic less its df, over the root of the df, in the draws that have a test.

    The df vary with the blocks that a draw keeps. The small allowance for the covariance between blocks is left
    out, of the observed value as of the draws, which keeps the test exact.
    """
    kept = caught > least_mean * blocks.n
    deviations = (squares - 2 * blocks.mean * caught + blocks.n * blocks.mean**2) / blocks.variance
    n = kept @ blocks.n
    tested = n >= 2
    return ((kept * deviations).sum(axis=1) - n)[tested] / np.sqrt(n[tested])


def drawn_carothers(blocks: Blocks, runs: Runs, occasions: Occasions, least_mean: float, seed: int) -> Term:
    """Carothers' test with its choice of blocks made anew in each draw. The runs are in the order of their blocks."""
    animals = np.repeat(np.arange(len(runs.n)), runs.n)
    block_starts = np.searchsorted(runs.block[animals], np.arange(len(blocks.n)))
    rng = terms.generator(seed, len(animals), *occasions.caught.tolist())
    values = []
    for random in occasions.draw(runs.start[animals], runs.stop[animals], rng):
        recaptures = random.T + runs.fixed[animals, None].astype(np.int32)
        caught = np.add.reduceat(recaptures, block_starts, dtype=float).T
        squares = np.add.reduceat(recaptures**2, block_starts, dtype=float).T
        values.append(_excess_dispersion(blocks, caught, squares, least_mean))
    observed = _excess_dispersion(blocks, blocks.caught[None], blocks.squares[None], least_mean)
    # If no draw has a test, nothing can be said against the model: the observed value is its own null distribution.
    draws = np.concatenate(values)
    return terms.drawn(float(observed[0]), draws if len(draws) else observed)


def dispersion_moments(
    blocks: Blocks, kept: Annotated[Bools, "block"], runs: Runs, occasions: Occasions
) -> tuple[float, float]:
    """The mean and variance of the sum of squared standardised deviations, over blocks that are chosen beforehand."""
    places = np.arange(len(occasions.p))
    covers = (runs.start[:, None] <= places) & (places < runs.stop[:, None])
    p = occasions.p
    spread = p * (1 - p)
    weight = (kept / blocks.variance)[runs.block]
    offset = runs.fixed + covers @ p - blocks.mean[runs.block]
    run_variance = covers @ spread
    mean = runs.n @ (weight * (offset**2 + run_variance))

    # An animal's squared deviation has a product for each pair of its occasions, and a linear part for each
    # occasion. The occasion's fixed total takes away what its animals' linear parts have in common.
    from_pairs = 2 * runs.n @ (weight**2 * (run_variance**2 - covers @ spread**2))
    slopes = covers * weight[:, None] * (1 - 2 * p + 2 * offset[:, None])
    in_common = (runs.n @ slopes) ** 2 / np.maximum(occasions.alive, 1)
    from_occasions = spread @ (runs.n @ slopes**2 - in_common)
    variance = float(from_pairs + from_occasions)
    return float(mean), variance if variance > _ROUNDING * mean else 0.0
