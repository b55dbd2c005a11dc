"""Models as values, and what is wrong with malformed ones."""

import copy
import pickle

import pytest
from helpers import random_histories

import crgof
from crgof import CJS, ModelError

FRAME = random_histories(1, 300, 5, losses=0.05)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: CJS("time"), "not a formula"),
        (lambda: CJS("~colour"), "not a column"),
        (lambda: CJS("~state"), "not a column"),
        (lambda: CJS("~sex +* "), "cannot be read"),
        (lambda: CJS("~log(mass - 50)"), "not finite"),
        (lambda: CJS("~age"), "both a column"),
        (lambda: CJS("~I(open('x'))"), "Formulas may use"),
        (lambda: CJS("~{mass.__class__}"), "Formulas may use"),
        (lambda: CJS("~np.load('x')"), "Formulas may use"),
        (lambda: CJS("~I([x for x in mass])"), "Formulas may use"),
        (lambda: CJS(intervals=[1, 1]), "need 4"),
        (lambda: CJS(intervals=[1, 0, 1, 1]), "positive"),
        (lambda: CJS(fixed={"psi": 0}), "no parameter 'psi'"),
        (lambda: CJS(fixed={"p": 1.5}), "probability"),
        (lambda: CJS(fixed={"p": {"time": 1, "value": 0}}), "value of p is used"),
        (lambda: CJS(fixed={"p": {"time": [3, 99], "value": 0.5}}), "value of p is used"),
        (lambda: CJS(fixed={"p": {"time": 3, "value": 0}}), r"id \d+ \(.*\) is impossible.*occasion 3"),
        (lambda: crgof.Mixture(p="~time"), "would not differ"),
        (lambda: crgof.Multistate(), "needs 2 to"),
        (lambda: CJS, "Expected a model"),
    ],
)
def test_model_errors(model, message):
    with pytest.raises(ModelError, match=message):
        crgof.fit(FRAME.with_columns(age=1), model())


def test_models_are_frozen_values():
    model = CJS(intervals=[1, 2], fixed={"p": [{"time": 2, "value": 1}]})
    assert {model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model)} == {model}
    with pytest.raises(TypeError, match="cannot be changed"):
        model.fixed["phi"] = 1
