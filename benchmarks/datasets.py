"""The benchmark's files: python datasets.py TARGET (SOURCE | ANIMALS OCCASIONS [STATES | EFFECT]).

Numbers simulate. EFFECT is `by-animal` for capture that varies at random, or `by-year` for survival. In its
place, `open` gives a population that animals enter, and `ringed` one in which they are only found dead.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import crgof

_PART = 500_000


def simulated(animals, occasions, seed):
    rng = np.random.default_rng(seed)
    releases = pl.DataFrame({"occasion": rng.integers(1, occasions, animals), "weight": rng.normal(50, 5, animals)})
    phi = 1 / (1 + (-1.4 - 0.05 * (pl.col("weight") - 50)).exp())
    return crgof.simulate(crgof.CJS(), {"phi": phi, "p": 0.5}, releases=releases, occasions=occasions, seed=seed)


def simulated_in_states(animals, occasions, states):
    """Half of the animals draw their state anew each year."""
    psi = (np.eye(states) + 1 / states) / 2
    design = {"releases": round(animals / occasions), "occasions": occasions, "states": list("ABCDEFGHIJ"[:states])}
    return crgof.simulate(crgof.Multistate(), {"phi": 0.8, "p": 0.5, "psi": psi}, **design)


def with_random_effect(animals, occasions, effect):
    rng = np.random.default_rng(0)
    releases = pl.DataFrame({"occasion": rng.integers(1, occasions, animals), "deviate": rng.normal(size=animals)})
    if effect == "by-animal":
        model, parameters = crgof.CJS(), {"phi": 0.8, "p": 1 / (1 + (-pl.col("deviate")).exp())}
    else:
        model, parameters = crgof.CJS("~time"), {"phi": 1 / (1 + np.exp(-rng.normal(1, 0.5, occasions - 1))), "p": 0.5}
    return crgof.simulate(model, parameters, releases=releases, occasions=occasions).drop("deviate")


def of_family(animals, occasions, family):
    """Each animal has an id and rows of its own, as in a ringing scheme's files."""
    if family == "open":
        entry = [0.4, *[0.6 / (occasions - 1)] * (occasions - 1)]
        truth = {"phi": 0.8, "p": 0.5, "entry": entry}
        return crgof.simulate(crgof.JollySeber(), truth, releases=animals, occasions=occasions)
    releases = [animals // (occasions - 1)] * (occasions - 1) + [0]
    frame = crgof.simulate(crgof.Recoveries(), {"phi": 0.6, "r": 0.1}, releases=releases, occasions=occasions)
    return frame.filter(pl.col("state") != "0")


def write_parquet(target, animals, occasions):
    """Simulates a part at a time, so that the whole never has to fit in memory."""
    with tempfile.TemporaryDirectory(dir=Path(target).parent) as folder:
        parts = {start: Path(folder) / f"{start}.parquet" for start in range(0, animals, _PART)}
        for start, part in parts.items():
            frame = simulated(min(_PART, animals - start), occasions, start)
            frame.select(pl.col("id") + start, "occasion", "state", "weight").write_parquet(part)
        pl.scan_parquet(list(parts.values())).sink_parquet(target)


if __name__ == "__main__":
    target, *source = sys.argv[1:]
    if len(source) == 3 and source[2].isdigit():
        simulated_in_states(*map(int, source)).write_parquet(target)
    elif source[-1] in ("open", "ringed"):
        of_family(int(source[0]), int(source[1]), source[2]).write_parquet(target)
    elif target.endswith(".parquet"):
        write_parquet(target, *map(int, source))
    else:
        if len(source) == 3:
            frame = with_random_effect(int(source[0]), int(source[1]), source[2])
        else:
            frame = crgof.read(source[0]) if len(source) == 1 else simulated(*map(int, source), seed=0)
        crgof.to_strings(frame).drop("id", "lost", "group", strict=False).write_csv(target)
