"""Closing up a study over the occasions that nobody surveyed, so that `new` and `time` do not count them."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl

from crgof._histories.columns import other_columns
from crgof._models.base import Model


@dataclass(frozen=True)
class Calendar:
    """All the `occasions` of a frame, and those among them that were `unsurveyed`."""

    occasions: list[int]
    unsurveyed: list[int]

    @property
    def n_surveyed(self) -> int:
        return len(self.occasions) - len(self.unsurveyed)

    def closed_frame(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The occasions keep their numbers, so their differences are the joined intervals."""
        return frame.filter(~pl.col("occasion").is_in(self.unsurveyed)) if self.unsurveyed else frame

    def closed_model(self, model: Model) -> Model:
        """Where the model has a length for every interval, join those on each side of an unsurveyed occasion."""
        lengths = model.intervals
        if not self.unsurveyed or lengths is None or len(lengths) != len(self.occasions) - 1:
            return model
        places = [place for place, occasion in enumerate(self.occasions) if occasion not in self.unsurveyed]
        return replace(model, intervals=[sum(lengths[start:stop]) for start, stop in pairwise(places)])

    def has_equal_intervals(self, model: Model) -> bool:
        """Whether they are equal in the closed study."""
        surveyed = [occasion for occasion in self.occasions if occasion not in self.unsurveyed]
        lengths = self.closed_model(model).intervals or np.diff(surveyed).tolist()
        return bool(np.allclose(lengths, lengths[:1], atol=0))


def needs_every_occasion(model: Model, frame: pl.DataFrame) -> bool:
    """Whether closing up could change what a model means: it fixes values by rule, or has a covariate that varies."""
    if any(not isinstance(value, int | float) for value in (model.fixed or {}).values()):
        return True
    formulas = " ".join(model._every_formula().values())
    used = [name for name in other_columns(frame.schema) if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formulas)]
    return any(frame.select("id", name).drop_nulls().unique()["id"].is_duplicated().any() for name in used)
