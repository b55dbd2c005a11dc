"""Data and small independent implementations that several test files use."""

import os
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import crgof

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
# Resolved now, because some tests change the working directory.
DATA = Path(os.environ["CRGOF_DATA"]).resolve() if os.environ.get("CRGOF_DATA") else None
SEXES = {"sex": ["male", "female"]}


def real(name):
    """The path of a public data set, which is not ours to ship."""
    if DATA is None:
        pytest.skip("CRGOF_DATA is not set; tests/reference/README.md lists the public data sets to put there")
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in CRGOF_DATA; tests/reference/README.md says where to find it")
    return DATA / name


def reference_path(name):
    """A file as the reference tables name it."""
    folder, _, rest = name.partition("/")
    return real(rest) if folder == "data" else REFERENCE / rest


def study(name):
    """One of the small simulated studies that are kept as files."""
    return crgof.read(ROOT / "tests" / "inference" / "studies" / f"simulated_{name}.csv")


def public_members():
    """Everything public, by its name in public_api.txt: "fit", "Fit.estimates", "expression.seen"."""
    members = {name: getattr(crgof, name) for name in crgof.__all__}
    owners = {name: members[name] for name in ("Fit", "Comparison", "Diagnosis", "Analysis", "plot")}
    owners |= {"scenarios": type(crgof.scenarios), "expression": type(pl.col("state").crgof)}
    for prefix, owner in owners.items():
        for base in [owner, *(each for each in getattr(owner, "__bases__", ()) if "crgof" in each.__module__)]:
            members |= {f"{prefix}.{name}": member for name, member in vars(base).items() if not name.startswith("_")}
    return members


def histories(*strings, **columns):
    return crgof.from_strings(pl.DataFrame({"ch": strings, **columns}), cells="states")


def random_histories(seed, animals=150, occasions=6, states=1, losses=0.0):
    """Simulated without crgof's own simulator, with a group and an individual covariate."""
    rng = np.random.default_rng(seed)
    strings = []
    for _ in range(animals):
        first, state, alive = rng.integers(occasions - 1), rng.integers(1, states + 1), True
        cells = ["0"] * first + [str(state)]
        for _ in range(first + 1, occasions):
            alive = alive and rng.random() < 0.85
            state = state if rng.random() < 0.5 else rng.integers(1, states + 1)
            cells.append(str(state) if alive and rng.random() < 0.6 else "0")
        strings.append("".join(cells))
    return histories(
        *strings,
        freq=rng.integers(1, 4, animals),
        lost=rng.random(animals) < losses,
        sex=rng.choice(["f", "m"], animals).tolist(),
        mass=rng.normal(50, 5, animals).round(2),
    )


def row(frame, **values):
    """The one row with these values."""
    return (
        frame.filter(**values).row(0, named=True)
        if frame.filter(**values).height == 1
        else pytest.fail(f"{values}\n{frame}")
    )


def sound_studies(seed, studies, animals, occasions, phi, p, states=1):
    """Many simulated studies that keep every assumption, told apart by `study`. Half the animals redraw their state."""
    rng = np.random.default_rng(seed)
    n = studies * animals
    marking = rng.integers(occasions - 1, size=n)
    state = rng.integers(1, states + 1, n)
    alive = np.ones(n, dtype=bool)
    codes = np.zeros((n, occasions), dtype=np.int64)
    for occasion, chance in enumerate(np.broadcast_to(p, occasions)):
        marked = marking < occasion
        alive &= ~marked | (rng.random(n) < phi)
        state = np.where(rng.random(n) < 0.5, rng.integers(1, states + 1, n), state)
        codes[:, occasion] = state * ((marking == occasion) | (marked & alive & (rng.random(n) < chance)))
    ids = np.repeat(np.arange(n), occasions)
    occasion = np.tile(np.arange(1, occasions + 1), n)
    return pl.DataFrame({"id": ids, "occasion": occasion, "state": codes.ravel(), "study": ids // animals})
