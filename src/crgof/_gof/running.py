"""What every test does around its own work: its options, its calibrated columns, and its one warning.

Beside its columns, a row of results may carry these until it is finished:

- `terms`: the parts of its statistic, with their null distributions;
- `is_rescaled`: those parts are on another scale than the statistic, so their mean is not shown;
- `roots`: the same as `terms`, for its signed test;
- `doubts`: why its classical p-value is known to mislead on these data.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import polars as pl

from crgof._errors import check_choice, check_count, warn
from crgof._gof.calibration import sums, terms
from crgof._histories.columns import FrameT, like
from crgof._histories.plan import Plan, Row, Schema

CALIBRATED_COLUMNS = {"null_mean": pl.Float64, "calibration": pl.String}

_is_quiet = ContextVar("is_quiet", default=False)


@contextmanager
def without_doubts() -> Iterator[None]:
    """Tests that are set up within this do not look for, or warn of, faults in their classical p-values."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


@dataclass(frozen=True)
class Settings:
    """Whether to calibrate and with what seed, or else whether to look for `doubts`."""

    calibrate: bool = False
    seed: int = 0
    doubts: bool = False

    @classmethod
    def of(cls, calibrate: bool, seed: int) -> "Settings":
        """From a user's arguments. It is read now, as a lazy result is worked out later and on another thread."""
        check_choice("calibrate", calibrate, (False, True))
        return cls(bool(calibrate), check_count("seed", seed, 0), doubts=not calibrate and not _is_quiet.get())


def calibrated(row: Row, seed: int) -> Row:
    """The row with the p-value and z that its terms give. A row without terms, or finished, is left as it is."""
    if not row.get("terms") or "calibration" in row:
        return row
    total = sums.as_one_term(row["terms"], terms.generator(seed, row["n"], len(row["terms"])))
    p_value, method = sums.upper_tail(total)
    found: Row = {"p_value": p_value, "calibration": method}
    if row.get("df") is None:
        found["z"] = total.standardised().observed
    elif not row.get("is_rescaled"):
        found["null_mean"] = total.mean
    if row.get("roots"):
        found["z"] = sums.normal_score(row["roots"])
    return row | found


def without_terms(row: Row) -> Row:
    """A finished row. Its terms hold their draws, which would fill the memory if the groups were many."""
    return {key: value for key, value in row.items() if key not in ("terms", "roots")}


def _warn_of_doubts(rows: Sequence[Row]) -> None:
    doubts = dict.fromkeys(doubt for row in rows for doubt in row.get("doubts", ()))
    if doubts:
        warn(f"The classical approximation misleads on these data: {'; '.join(doubts)}. Use calibrate=True.")


def per_group_with_doubts(
    frame: FrameT,
    plan: Plan,
    step: Callable[..., Iterable[Row]],
    schema: Schema,
    added: Schema,
    tables: Mapping[str, pl.LazyFrame],
) -> FrameT:
    """`plan.per_group`, with one warning for the doubts of all its rows."""
    if isinstance(frame, pl.LazyFrame):
        return plan.per_group(step, schema, added=added, review=_warn_of_doubts, **tables)
    # From within Polars a warning would not point at the user's line, and Python would show only the first call's.
    rows: list[Row] = []
    result = like(frame, plan.per_group(step, schema, added=added, review=rows.extend, **tables))
    _warn_of_doubts(rows)
    return result


def run_test(
    frame: FrameT,
    plan: Plan,
    settings: Settings,
    step: Callable[..., Iterable[Row]],
    schema: Schema,
    **tables: pl.LazyFrame,
) -> FrameT:
    """Call `step(study, **tables)` on each group, and finish the rows that it gives."""

    def finished_rows(*arguments: object, **own_tables: pl.DataFrame) -> list[Row]:
        return [without_terms(calibrated(row, settings.seed)) for row in step(*arguments, **own_tables)]

    added = CALIBRATED_COLUMNS if settings.calibrate else {}
    return per_group_with_doubts(frame, plan, finished_rows, schema, added, tables)
