"""The formulas' function `cut`, which turns numbers such as ages into classes."""

from itertools import pairwise
from typing import Any

import numpy as np

# Sums such as 0.1 + 0.2 must fall in the class that starts at 0.3.
_DECIMALS = 9
_HOW = "Write it as cut(age, [1, 3]), for the classes under 1, from 1 to under 3, and from 3 on."


def _checked(breaks: Any) -> list[float]:
    # In R, a bare number is how many classes there are.
    values = np.asarray(breaks)
    is_numeric = values.ndim == 1 and values.dtype.kind in "iuf" and len(values) > 0
    if not (is_numeric and np.isfinite(values).all() and (np.diff(values) > 0).all()):
        raise ValueError(f"cut needs a list of finite numbers that increase. {_HOW}")
    return [float(each) for each in values]


def cut(values: Any, breaks: Any = (), *others: Any, **options: Any) -> Any:
    """A factor with a new class from each break on."""
    import pandas

    if others or options:
        raise ValueError(f"cut takes a variable and one list of breaks. {_HOW}")
    starts = _checked(breaks)
    numbers = np.asarray(values)
    if numbers.dtype.kind not in "iuf" or numbers.ndim != 1:
        raise ValueError(f"cut needs a variable that holds numbers. {_HOW}")
    texts = [np.format_float_positional(start, trim="-") for start in starts]
    inner = [f"[{low},{high})" for low, high in pairwise(texts)]
    labels = [f"<{texts[0]}", *inner, f">={texts[-1]}"]
    places = np.searchsorted(np.round(starts, _DECIMALS), numbers.round(_DECIMALS), side="right")
    return pandas.Series(pandas.Categorical.from_codes(places, labels))
