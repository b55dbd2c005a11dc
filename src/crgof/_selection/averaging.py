"""Model averaging."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import polars as pl

from crgof._design.calendar import CALENDAR
from crgof._design.design_data import DesignData
from crgof._errors import OptionError, listing
from crgof._hmm.scales import IDENTITY, Scales
from crgof._inference import wald
from crgof._inference.real_parameters import RealParameters
from crgof._models.structure import Parameter
from crgof._results.fit import Fit, solution_of

# Models with less weight than this, in all, cannot move a conclusion.
_NEGLIGIBLE = 0.05
_NUMBERS = ("estimate", "se", "status")


def _aligned_types(frames: list[pl.DataFrame]) -> list[pl.DataFrame]:
    for name in {name for frame in frames for name in frame.columns} - set(_NUMBERS):
        if len({frame.schema[name] for frame in frames if name in frame.columns}) > 1:
            frames = [frame.cast({name: pl.String}) if name in frame.columns else frame for frame in frames]
        if len({frozenset(frame[name]) for frame in frames if name in frame.columns}) > 1:
            raise OptionError(
                f"The models have different values of {name!r}, so their estimates do not line up. Choose some with "
                "at=."
            )
    return frames


def _occurring(rows: pl.DataFrame, fits: Sequence[Fit], parameter: str, at: pl.DataFrame) -> pl.DataFrame:
    """Leave out combinations that no animal had, such as a flood in a year without one, unless `at` asks for them."""
    problems = [solution_of(each).problem for each in fits]
    base = problems[0]
    alike = [each.histories for each in problems if each.histories.ids.equals(base.histories.ids)]
    animals = replace(base.histories, variables={name: each for own in alike for name, each in own.variables.items()})
    table = next(each for each in base.structure.tables if parameter in [own.name for own in each.parameters])
    data = [
        name for name in rows.columns if name in animals.variables and name not in (*at.columns, *table.labels.columns)
    ]
    union = Parameter(parameter, "~1", shown=(*(name for name in rows.columns if name in CALENDAR), *data))
    seen = DesignData.of(
        replace(table, parameters=(union,)), animals, base.model_frame.intervals, {}, base.chain.conditioning
    ).rows
    names = [name for name in seen.columns if set(rows[name]) <= set(seen[name])]
    if len(names) < 2:
        return rows
    return rows.join(seen.select(pl.col(name).cast(rows.schema[name]) for name in names), on=names, how="semi")


def average(
    fits: Sequence[Fit], weights: Sequence[float], parameter: str, at: pl.DataFrame, level: float
) -> pl.DataFrame:
    known = [name for each in fits for name in solution_of(each).problem.model_frame.variables()]
    if strangers := [name for name in at.columns if name not in known]:
        raise OptionError(f"at names {listing(strangers)}, on which no model depends.")
    having = [parameter in solution_of(each).problem.structure.parameter_names for each in fits]
    if not any(having):
        raise OptionError(f"No model has a parameter {parameter!r}.")
    fits, frames, kinds = [each for each, has in zip(fits, having, strict=True) if has], [], set()
    for each in fits:
        reals = RealParameters.of(
            solution_of(each).problem.design, solution_of(each).problem.pooled.freq, at, parameter
        )
        reals.check_covers(at)
        frames.append(wald.estimates(reals, solution_of(each), each.c_hat, level).drop("lower", "upper"))
        kinds |= {reals.scales[place] for place in range(len(reals.scales))}
    frames = _aligned_types(frames)
    keys = [frame.drop(_NUMBERS) for frame in frames]
    rows = reduce(lambda a, b: a.join(b, on=[name for name in b.columns if name in a.columns]), keys)
    rows = _occurring(rows, fits, parameter, at).sort(rows.columns)
    aligned = [
        rows.join(frame, on=key.columns, how="left", maintain_order="left")
        for frame, key in zip(frames, keys, strict=True)
    ]
    estimate, se, status = (np.stack([frame[name].to_numpy() for frame in aligned]) for name in _NUMBERS)
    weight = np.array(weights)[having][:, None] * ~np.isnan(estimate)
    covered = weight.sum(axis=0)
    weight = weight / np.maximum(covered, 1e-300)
    mean = np.nansum(weight * estimate, axis=0)
    error = np.sqrt(np.nansum(weight * (np.nan_to_num(se) ** 2 + (estimate - mean) ** 2), axis=0))
    on_boundary = (weight * (status == wald.BOUNDARY)).sum(axis=0) > _NEGLIGIBLE
    cases = [covered < 1 - _NEGLIGIBLE, (status == wald.FIXED).all(axis=0) & (error < 1e-12), on_boundary]
    verdict = np.select(cases, [wald.UNIDENTIFIED, wald.FIXED, wald.BOUNDARY], wald.OK)
    scale = Scales([kinds.pop() if len(kinds) == 1 else IDENTITY] * len(mean))
    return rows.hstack(wald.result_frame(mean, error, verdict, scale, level)).with_columns(weight=covered.clip(max=1))
