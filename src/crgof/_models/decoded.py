"""Hidden states as a frame that joins back on id and occasion."""

import numpy as np
import polars as pl

from crgof._hmm.decoding import blocks, most_likely_path, smoothed
from crgof._models.solution import Solution


def decode(solution: Solution) -> pl.DataFrame:
    problem = solution.problem
    chain, sample, animals = problem.chain, problem.design.sample, problem.animals
    hidden = pl.DataFrame(
        [{"alive": labels is not None, **(labels or {})} for labels in problem.encoding.layout.hidden],
        infer_schema_length=None,
    )
    alive = hidden["alive"].to_numpy()
    readouts = {"p_alive": alive * 1.0}
    for labels in hidden.drop("alive"):
        if labels.dtype.is_float():
            readouts[f"mean_{labels.name}"] = labels.fill_null(0).to_numpy()
        elif labels.dtype == pl.Boolean:
            readouts[f"p_{labels.name}"] = labels.fill_null(False).to_numpy() * 1.0
        else:
            for level in labels.drop_nulls().unique(maintain_order=True):
                readouts[f"p_{labels.name}_{level}"] = (labels == level).fill_null(False).to_numpy() * 1.0
    values = np.empty((len(readouts), *sample.events.shape))
    paths = np.empty(sample.events.shape, dtype=np.int32)
    for rows, part, tables in blocks(chain, sample, problem.coefficients(solution.summit.point)):
        values[:, rows] = np.einsum("rh,thn->rnt", np.stack(list(readouts.values())), smoothed(chain, part, tables))
        paths[rows] = most_likely_path(chain, part, tables).T
    everyone = np.arange(len(sample.first))
    for place, name in enumerate(readouts):
        if name.startswith("p_mixture_"):
            # A class is for life, so its probability is read at marking, when the animal is certainly alive.
            values[place] = values[place, everyone, sample.first][:, None]
        elif name.startswith("mean_"):
            values[place] /= np.where(values[0] > 0, values[0], np.nan)
    # An animal marked on the last occasion may fall in a cohort whose hidden states the model has no estimate for.
    for contexts in problem.encoding.contexts:
        if contexts.table.timing == "marking":
            unknown = np.broadcast_to(contexts.index, sample.events.shape)[everyone, sample.first] < 0
            certain = (values[:, unknown] < 1e-12) | (values[:, unknown] > 1 - 1e-12)
            values[:, unknown], paths[unknown] = np.where(certain, values[:, unknown], np.nan), len(alive)
    places = np.arange(len(animals.occasions))
    animal, when = np.nonzero((animals.first[:, None] <= places) & (places <= animals.stop[:, None]))
    row = problem.kind[animal]
    path = [each.extend_constant(None, 1).gather(paths[row, when]).alias(f"path_{each.name}") for each in hidden]
    numbers = [pl.Series(name, each[row, when], nan_to_null=True) for name, each in zip(readouts, values, strict=True)]
    return pl.DataFrame(
        [animals.ids.gather(animal), pl.Series("occasion", animals.occasions).gather(when), *numbers, *path]
    )
