"""A short program that fits the best model again."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from crgof._analysis.outcome.outcome import Outcome
from crgof._analysis.search.study import Study
from crgof._histories.columns import DEAD, not_seen_label, state_type
from crgof._models.base import Model

_LINE_WIDTH = 100


def _thawed(value: Any) -> Any:
    """A model's argument as one would write it."""
    if isinstance(value, tuple):
        return list(map(_thawed, value))
    return {key: _thawed(each) for key, each in value.items()} if isinstance(value, dict) else value


def _call(model: Model) -> str:
    arguments = [
        f"{field.name}={_thawed(value)!r}"
        for field in sorted(
            dataclasses.fields(model), key=lambda each: each.name in ("intervals", "fixed", "transients")
        )
        if (value := getattr(model, field.name)) != field.default or field.name in ("phi", "p")
    ]
    start = f"model = crgof.{type(model).__name__}("
    if len(start + ", ".join(arguments)) < _LINE_WIDTH:
        return f"{start}{', '.join(arguments)})"
    return "\n".join([start, *(f"    {argument}," for argument in arguments), ")"])


def _preparation(study: Study, model: Model) -> Iterator[str]:
    if study.new_names:
        yield f"frame = frame.rename({study.new_names!r})"
    formulas = " ".join([*model._every_formula().values(), *model._columns()])
    completions = [
        each.completion[1] for each in study.covariates.values() if each.completion and each.variable in formulas
    ]
    if any(".filter(seen)" in code for code in completions):
        schema = study.frame.schema
        yield f"seen = pl.col('state').cast(pl.{state_type(schema)}) != {not_seen_label(schema['state'])!r}"
    for code in completions:
        yield f"frame = frame.with_columns({code})"
    if study.calendar.unsurveyed:
        yield f"frame = frame.filter(~pl.col('occasion').is_in({study.calendar.unsurveyed}))"


def script(outcome: Outcome, reading: str | None) -> str:
    """`reading` is the code that gives the histories as `frame`, if it is known where they came from."""
    model = outcome.comparison.best.model
    options = {"c_hat": (outcome.c_hat, 1), "seed": (outcome.options.seed, 0), "starts": (outcome.options.starts, None)}
    arguments = "".join(f", {name}={value!r}" for name, (value, default) in options.items() if value != default)
    preparation = list(_preparation(outcome.study, model))
    if outcome.options.dead is not None:
        preparation.insert(0, f"frame = crgof.recode(frame, states={ {outcome.options.dead: DEAD}!r})")
    # That makes a Polars frame of one of pandas.
    checking = ["frame = crgof.validate(frame)"] if preparation and not reading else []
    lines = [
        reading or "# `frame` holds the histories that were analysed.",
        *checking,
        *preparation,
        _call(model),
        f"fit = crgof.fit(frame, model{arguments})",
        "print(fit)",
    ]
    if outcome.options.abundance and outcome.options.sessions is None:
        lines += [_call(outcome.census.comparison.best.model), f"print(crgof.fit(frame, model{arguments}).abundance())"]
    elif outcome.options.abundance:
        lines.append("print(fit.abundance())")
    imports = ["import crgof", *(["import polars as pl"] if any("pl.col(" in line for line in lines) else [])]
    return "\n".join([*imports, "", *lines, ""])
