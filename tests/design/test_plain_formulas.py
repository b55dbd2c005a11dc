"""The formulas that are read and coded without formulaic give just what it would."""

import subprocess
import sys

import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from crgof._design.formulas import parse
from crgof._design.model_matrix import ModelMatrix
from crgof._design.plain_coding import PlainCoding
from crgof._design.terms import by_formulaic, terms_of

RNG = np.random.default_rng(0)
FRAME = pl.DataFrame(
    {
        "sex": RNG.choice(["m", "f", "not known"], 60),
        "time": RNG.integers(2008, 2012, 60),
        "new": RNG.random(60) < 0.5,
        "only": "one",
        "mass": RNG.normal(size=60),
        "age": RNG.integers(0, 4, 60),
    }
)
FACTORS = {"sex", "time", "new", "only"}


def joined(parts, operators):
    return st.lists(st.tuples(st.sampled_from(operators), parts), min_size=1, max_size=3).map(
        lambda pairs: "".join(operator + part for operator, part in pairs)[len(pairs[0][0]) :]
    )


PRODUCTS = joined(st.sampled_from(FRAME.columns), ["*", " * ", ":"])
FORMULAS = st.tuples(st.sampled_from(["", "", "1 + ", "0 + "]), joined(PRODUCTS, [" + "])).map("".join)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(FORMULAS)
def test_terms_names_and_values_are_formulaics(text):
    assert terms_of(text) == by_formulaic(text)
    formula = parse(text)
    ours = ModelMatrix(formula, formula.terms, FRAME, FACTORS, sparse=False)
    suits, PlainCoding.suits = PlainCoding.suits, lambda *arguments: False
    try:
        theirs = ModelMatrix(formula, formula.terms, FRAME, FACTORS, sparse=False)
    finally:
        PlainCoding.suits = staticmethod(suits)
    assert ours.names == theirs.names
    np.testing.assert_allclose(ours.at(FRAME[:7]), theirs.at(FRAME[:7]), rtol=1e-14)


def test_a_small_fit_imports_nothing_heavy():
    code = (
        "import sys, crgof\n"
        "crgof.fit(crgof.example(), crgof.CJS('~sex * new', '~time')).estimates()\n"
        "print([name for name in ('jax', 'pandas', 'formulaic', 'matplotlib', 'pandera') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
