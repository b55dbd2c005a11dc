"""The sessions of a robust design, each of several occasions."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from crgof._errors import DataError, OptionError, check_count, listing
from crgof._histories import columns
from crgof._histories.columns import Frame, FrameT, like
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Plan

SESSION = "session"


def with_sessions(frame: pl.DataFrame, sizes: Sequence[int]) -> pl.DataFrame:
    """With the column of sessions, each of which has so many occasions."""
    occasions = frame["occasion"].unique().sort()
    sizes = [check_count("The number of occasions in a session", size) for size in sizes]
    if sum(sizes) != len(occasions):
        raise OptionError(f"sessions={sizes} makes {sum(sizes)} occasions, and the histories have {len(occasions)}.")
    if SESSION in frame.columns:
        raise OptionError(f"There is a column {SESSION!r} already. Leave out sessions=.")
    numbers = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    return frame.with_columns(pl.col("occasion").replace_strict(occasions, numbers).alias(SESSION))


def _session_of_occasions(frame: pl.LazyFrame, session: str) -> pl.DataFrame:
    pairs = frame.select("occasion", label=session).unique()
    return pairs.group_by("occasion").agg(pl.col("label").drop_nulls()).sort("occasion").collect()


def _checked_sessions(frame: Frame, session: str) -> pl.DataFrame:
    """Each `occasion` with the one `label` of its session."""
    columns.require(columns.check_columns(frame), [session], "Name the column of sessions with session=.")
    found = _session_of_occasions(frame.lazy(), session)
    if len(unclear := found.filter(pl.col("label").list.len() != 1)["occasion"]):
        raise DataError(f"{session!r} must give one session for each occasion, and does not for {listing(unclear)}.")
    return found.with_columns(pl.col("label").list.first())


def occasions_by_session(frame: Frame, session: str) -> list[tuple[pl.Expr, list[int]]]:
    """Each session's label, as a column of its name, with its occasions."""
    found = _checked_sessions(frame, session).group_by("label", maintain_order=True).agg("occasion")
    return [(pl.lit(label, found["label"].dtype).alias(session), occasions) for label, occasions in found.rows()]


def has_sessions(frame: pl.DataFrame, session: str) -> bool:
    """Whether the column cuts the occasions into two runs or more, each of several."""
    if session not in frame.columns or frame.schema[session].is_nested():
        return False
    labels = _session_of_occasions(frame.lazy(), session)["label"]
    runs = labels.list.first().rle().struct.unnest()
    are_runs = (labels.list.len() == 1).all() and runs["value"].is_unique().all()
    return are_runs and runs.height > 1 and (runs["len"] > 1).all()


@takes_pandas
def pool_sessions(frame: FrameT, session: str = "session") -> FrameT:
    """Make each session of a robust design one occasion, as the tests and the models of an open population need.

    An animal is seen in a session if it was at any of its occasions, in the state of the first such capture.

    Args:
        frame: The histories. A lazy frame gives a lazy result, but has its sessions read now.
        session: The column of sessions. Whole numbers that rise become the occasions; others are numbered from 1.

    Returns:
        The long frame without that column. Any other column has its first known value in each session.

    Raises:
        DataError: An occasion has no session or several, or a session's occasions do not follow each other.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> frame = crgof.from_strings(pl.DataFrame({"ch": ["010011"]}))
        >>> frame = frame.with_columns(session=(pl.col("occasion") + 1) // 2)
        >>> crgof.to_strings(crgof.pool_sessions(frame))["ch"].item()
        '101'
    """
    schema = columns.check_columns(frame)
    found = _checked_sessions(frame, session)
    labels = found["label"]
    numbers = labels.rle_id().cast(pl.Int64) + 1
    if numbers[-1] != labels.n_unique():
        raise DataError(f"The occasions of each {session!r} must follow each other. Renumber them.")
    if labels.dtype.is_integer() and labels.is_sorted():
        numbers = labels.cast(pl.Int64)

    state = pl.col("state")
    kept = [name for name in schema if name != session]
    merged = {
        name: pl.nth(schema.names().index(name)).drop_nulls().first() for name in kept if name not in ("id", "occasion")
    }
    merged["state"] = pl.coalesce(state.filter(columns.captured(schema)).first(), state.drop_nulls().first())
    if "lost" in schema:
        merged["lost"] = pl.col("lost").any()
    if "sightings" in schema and schema["sightings"].is_numeric():
        merged["sightings"] = pl.col("sightings").sum()
    renumbered = Plan(frame).guarded(frame.lazy()).sort("id", "occasion")
    renumbered = renumbered.with_columns(pl.col("occasion").replace_strict(found["occasion"], numbers))
    return like(frame, renumbered.group_by("id", "occasion", maintain_order=True).agg(**merged))
