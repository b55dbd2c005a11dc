"""Data to try crgof on. All but the dolphins are simulated; the first line of each file says from what."""

from importlib import resources

import polars as pl

from crgof._errors import check_choice
from crgof._histories.marrays import from_marray
from crgof._io.formats.inp import read_inp
from crgof._io.options import Options

EXAMPLES = {
    "simulated-transience": "simulated: two sexes, and transients among the newly marked; true survival 0.8",
    "simulated-heterogeneity": "simulated: two classes that differ in capture; true survival 0.85",
    "simulated-memory": "simulated: three sites, to which animals tend to return; true survival 0.85",
    "simulated-uncertain": "simulated: breeders (B), non-breeders (N) and unknown (U); true survival 0.8",
    "dolphins": "the m-array of Hector's dolphins at Banks Peninsula, from Fletcher et al. (2012), Table 1",
}

_DOLPHINS_RELEASED = [8, 35, 46, 47, 15, 18, 31, 37, 23, 19]
_DOLPHINS_RECAPTURED = [
    [3, 1, 1, 0, 1, 0, 0, 0, 0, 0],
    [0, 26, 1, 0, 0, 2, 1, 0, 1, 0],
    [0, 0, 31, 2, 3, 3, 1, 0, 0, 0],
    [0, 0, 0, 9, 5, 6, 4, 1, 1, 1],
    [0, 0, 0, 0, 5, 3, 1, 0, 0, 1],
    [0, 0, 0, 0, 0, 10, 1, 1, 1, 0],
    [0, 0, 0, 0, 0, 0, 17, 2, 1, 1],
    [0, 0, 0, 0, 0, 0, 0, 15, 4, 5],
    [0, 0, 0, 0, 0, 0, 0, 0, 11, 4],
    [0, 0, 0, 0, 0, 0, 0, 0, 0, 10],
]


def example(name: str = "simulated-transience") -> pl.DataFrame:
    """Built-in histories.

    The names are "simulated-transience" (with a column `sex`), "simulated-heterogeneity", "simulated-memory",
    "simulated-uncertain" (in which "U" is the unknown state), and "dolphins", the m-array of Fletcher et al. (2012).
    """
    check_choice("name", name, EXAMPLES)
    if name == "dolphins":
        return from_marray(_DOLPHINS_RELEASED, _DOLPHINS_RECAPTURED)
    return read_inp(resources.files(__name__).joinpath(f"{name}.inp").read_text("ascii"), Options())
