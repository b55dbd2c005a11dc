"""Opening saved fits and comparisons."""

import os
from typing import Any

from crgof._results import storage
from crgof._results.fit import Fit, checked_c_hat
from crgof._selection.comparison import Comparison


def load(path: str | os.PathLike[str]) -> Any:
    """Open what `Fit.save` or `Comparison.save` stored. Loading runs no code from the file, and does not fit again.

    Args:
        path: The file, from this or any earlier release.

    Returns:
        The `Fit` or the `Comparison`, with all its methods.

    Raises:
        ReadError: The file is damaged, or comes from a later release.

    Examples:
        >>> import crgof
        >>> crgof.fit(crgof.example(), crgof.CJS()).save("constant.crgof")
        >>> crgof.load("constant.crgof").n_params
        2
    """
    stored = storage.load(path)
    fits = [
        Fit(each.solution, each.frame, checked_c_hat(each.c_hat), each.seed)
        for each in (stored if isinstance(stored, list) else [stored])
    ]
    return Comparison(fits) if isinstance(stored, list) else fits[0]
