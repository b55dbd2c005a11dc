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
    """Load built-in histories.

    | name | what it holds |
    |---|---|
    | "simulated-transience" | Two sexes in `sex`, and transients among the newly marked. True survival is 0.8. |
    | "simulated-heterogeneity" | Two classes that differ in capture. True survival is 0.85. |
    | "simulated-memory" | Three sites, to which animals tend to return. True survival is 0.85. |
    | "simulated-uncertain" | Breeders "B", non-breeders "N", and "U" for unknown. True survival is 0.8. |
    | "dolphins" | The m-array of Hector's dolphins at Banks Peninsula, as `from_marray` builds it. |

    Args:
        name: One of the names above.

    Returns:
        A row per id and occasion, with `id`, `occasion`, `state`, `freq`, `lost` and any covariates.

    Raises:
        OptionError: There is no example of that name.

    References:
        The dolphins are from Fletcher et al. (2012), Table 1.

    Examples:
        >>> import crgof
        >>> crgof.example().columns
        ['id', 'occasion', 'state', 'freq', 'lost', 'sex']
        >>> crgof.example("dolphins")["occasion"].max()
        11
    """
    check_choice("name", name, EXAMPLES)
    if name == "dolphins":
        return from_marray(_DOLPHINS_RELEASED, _DOLPHINS_RECAPTURED)
    return read_inp(resources.files(__name__).joinpath(f"{name}.inp").read_text("ascii"), Options())
