"""Fits of simulated data against the R package marked, whose results reference/marked_fits.R computes."""

import json

import pytest
from helpers import REFERENCE, row

import crgof

ENTRIES = json.loads((REFERENCE / "marked_fits.json").read_text())


def label(entry):
    formulas = [value for value in entry["arguments"].values() if isinstance(value, str)]
    return " ".join([entry["file"].removeprefix("simulated/"), entry["model"], *formulas])


@pytest.mark.parametrize("entry", ENTRIES, ids=label)
def test_fit_agrees_with_marked(entry):
    frame = crgof.read(REFERENCE / entry["file"], **entry.get("read", {}))
    fit = crgof.fit(frame, getattr(crgof, entry["model"])(**entry["arguments"]))
    assert fit.converged
    assert fit.n_params == entry["n_params"]
    assert fit.deviance == pytest.approx(entry["deviance"], abs=0.002)
    for expected in entry["estimates"]:
        at = {name: value for name, value in expected.items() if name not in ("parameter", "estimate", "se")}
        found = row(fit.estimates(at), parameter=expected["parameter"])
        assert found["estimate"] == pytest.approx(expected["estimate"], abs=1e-4), expected
        # On a boundary crgof gives no error, and marked's goes to 0.
        se = 0 if found["status"] == "boundary" else found["se"]
        assert se == pytest.approx(expected["se"], abs=1e-4), expected
