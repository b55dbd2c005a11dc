"""A model and a data set, brought together as the engine's arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import ModelError, listing, warn
from crgof._histories.columns import RESERVED, require
from crgof._hmm.chain import Array
from crgof._hmm.sample import Inputs, Sample
from crgof._models.animals import Animals
from crgof._models.base import Model
from crgof._models.contexts import CALENDAR, Contexts, variables_of
from crgof._models.formulas import parse
from crgof._models.layout import Layout
from crgof._models.rules import is_array, rules_in


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"Expected a model such as crgof.CJS(), not {model!r}.")


def columns_used(model: Model, schema: pl.Schema, known: Mapping[str, Any] | None = None) -> list[str]:
    """The covariates of the frame that the model reads."""
    require(schema, model._columns(), f"{type(model).__name__} needs it.")
    names = [name for formula in model._formulas().values() for name in parse(formula).variables]
    for parameter, given in {**(model.fixed or {}), **(known or {})}.items():
        names += [] if is_array(given) else [name for rule in rules_in(parameter, given) for name in rule.variables]
    return [name for name in dict.fromkeys([*names, *model._columns()]) if name in schema and name not in RESERVED]


def _intervals(model: Model, occasions: list[int]) -> Array:
    """The length of the interval before each occasion; the first is a placeholder."""
    lengths = np.diff(occasions) if model.intervals is None else np.array(model.intervals)
    if len(occasions) < 2:
        raise ModelError("A model needs at least two occasions.")
    if len(lengths) != len(occasions) - 1:
        raise ModelError(
            f"intervals has {len(lengths)} lengths, but {len(occasions)} occasions need {len(occasions) - 1}."
        )
    if model.intervals is None and lengths.max() > 80 * np.quantile(lengths, 0.5, method="lower"):
        place = int(lengths.argmax())
        warn(
            f"The interval from occasion {occasions[place]} to {occasions[place + 1]} is far longer than the others. "
            "If that is no mistake, give the lengths as intervals= to confirm it."
        )
    return np.concatenate([[1.0], lengths])


@dataclass(frozen=True)
class Encoding:
    animals: Animals
    layout: Layout
    intervals: Array
    contexts: list[Contexts]

    @classmethod
    def of(cls, model: Model, animals: Animals, known: Mapping[str, Any], *, to_draw: bool = False) -> "Encoding":
        """`known` gives values of parameters, as in `Model.fixed`. With `to_draw`, the captures are yet to come."""
        intervals, layout = _intervals(model, animals.occasions), model._layout(animals)
        names = layout.parameter_names
        if strangers := [name for name in known if name not in names]:
            raise ModelError(f"The model has no parameter {listing(strangers)}; it has {listing(names)}.")
        for table in layout.tables:
            used = {name for parameter in table.parameters for name in variables_of(parameter, known)}
            if clash := sorted(
                used & {*CALENDAR, *table.labels.columns} & set(animals.variables) - set(model._columns())
            ):
                raise ModelError(
                    f"{listing(clash)} is both a column of the frame and a variable of the model. Rename or drop "
                    "the column."
                )
        tables = [
            replace(each, timing="every") if to_draw and each.timing == "capture" else each for each in layout.tables
        ]
        counts_first = layout.chain.first_events is not None
        return cls(
            animals,
            layout,
            intervals,
            [Contexts.of(table, animals, intervals, known, counts_first) for table in tables],
        )

    def sample(self, held: Mapping[str, Array], covariates: Mapping[str, Array | None]) -> Sample:
        inputs = {}
        for each in self.contexts:
            link = each.table.link
            own = held[link.name].reshape(link.rows, link.columns, -1)
            # An unused cell takes any context, which keeps the arithmetic finite.
            context = each.index.clip(0)
            inputs[link.name] = Inputs(
                each.frame.height, context, covariates.get(link.name), None if np.isnan(own).all() else own
            )
        animals = self.animals
        return Sample(
            self.layout.events, animals.first, animals.stop, animals.freq, self.intervals, inputs, self.layout.constants
        )
