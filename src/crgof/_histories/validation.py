"""Checking a frame on request."""

import polars as pl

from crgof._histories.columns import FrameT
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Plan


@takes_pandas
def validate(frame: FrameT) -> FrameT:
    """Check that the frame keeps the rules of `crgof.Histories`.

    Every test and fit runs these checks itself.

    Args:
        frame: The histories. A lazy frame has its columns checked now and its values at `collect()`, which pandera
            alone would skip.

    Returns:
        The frame, with the same rows and columns.

    Raises:
        DataError: A rule is broken. The message shows the bad rows.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> captures = pl.DataFrame({"id": ["A", "A", "B"], "occasion": [1, 3, 2], "state": 1})
        >>> crgof.validate(captures).height
        3
        >>> try:
        ...     crgof.validate(captures.with_columns(occasion=1))
        ... except crgof.DataError as error:
        ...     print(str(error).split(".")[0])
        2 rows have a duplicate (id, occasion)
    """
    plan = Plan(frame)
    if isinstance(frame, pl.LazyFrame):
        return plan.guarded(frame)
    plan.study()
    return frame
