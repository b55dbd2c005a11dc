"""Checking a frame on request."""

import polars as pl

from crgof._histories.columns import FrameT
from crgof._histories.plan import Plan


def validate(frame: FrameT) -> FrameT:
    """Return the frame if it keeps the rules of `crgof.Histories`, or raise a `DataError` that shows the bad rows.

    A lazy frame has its columns checked now and its values at `collect()`, which pandera alone would skip. Every
    test and fit runs these checks itself.
    """
    plan = Plan(frame)
    if isinstance(frame, pl.LazyFrame):
        return plan.guarded(frame)
    plan.study()
    return frame
