"""Abundance, growth and the dead, against MARK's fits of public data."""

import json

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, real

import crgof
from crgof import Brownie, Closed, JollySeber, KnownFate, LiveDead, Pradel, Recoveries, RobustDesign

pytestmark = pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")

REFERENCE = {
    each["id"]: each for each in json.loads((ROOT / "tests" / "reference" / "families.json").read_text("utf-8"))
}
EXTRA = {
    "young": (pl.col("group") == "Young") & ((pl.col("state") == "1").cum_max().cum_sum().over("id") == 1),
    "late": pl.col("session").clip(upper_bound=3).cast(pl.String),
}
MOVES = {"psi": "~state:to", "fixed": {"p": [{"time": 6, "value": 0}]}}
MODELS = {
    "popan_dipper_sex_time": JollySeber("~group * time", "~group", entry="~group * time", unseen="~group"),
    "popan_dipper_constant": JollySeber(),
    "popan_chase_losses": JollySeber("~time", entry="~time"),
    "popan_turtles_intervals": JollySeber("~group"),
    "popan_capsids_losses": JollySeber(entry="~time"),
    "brownie_adults_time": Brownie("~time", "~time"),
    "brownie_adults_constant": Brownie(),
    "seber_adults_time": Recoveries("~time"),
    "seber_adults_constant": Recoveries(),
    "brownie_two_ages_H1": Brownie("~young * time", "~young * time"),
    "brownie_california": Brownie(f="~time"),
    "seber_ld1_age": Recoveries("~young"),
    "burnham_ld1_age": LiveDead("~young", fidelity="~young"),
    "burnham_ld1_adults_constant": LiveDead(),
    "burnham_ld1_adults_time": LiveDead("~time", "~time"),
    "burnham_geese": LiveDead(),
    "ms_live_dead_constant": LiveDead(**MOVES),
    "ms_live_dead_state": LiveDead("~state", "~state", "~state", **MOVES),
    "rdhuggins_markov": RobustDesign("~session", "~session", emigration="~late", immigration="~late"),
    "rdhuggins_random": RobustDesign("~session", "~session", emigration="~session", random=True),
    "rdhuggins_no_movement": RobustDesign("~session", "~session", emigration=None),
    "rdhuggins_robust_constant": RobustDesign(),
    "huggins_covariate_time": Closed("~X + time"),
    "huggins_covariate_behaviour": Closed("~X + recapture"),
    "huggins_time": Closed("~time"),
    "huggins_rabbits_constant": Closed(),
    "pradel_fish_constant": Pradel(),
    "pradel_fish_effort": Pradel(p="~samplesize"),
    "pradel_dipper_lambda_time": Pradel("~time", growth="~time"),
    "pradel_dipper_seniority": Pradel(seniority="~1"),
    "known_blackduck_time": KnownFate("~time"),
    "known_blackduck_condition": KnownFate("~condix"),
    "known_grouse_constant": KnownFate(),
    "known_grouse_time": KnownFate("~time"),
}
OURS = {
    **{"Phi": "phi", "S": "phi", "pent": "entry", "F": "fidelity", "Psi": "psi", "Lambda": "growth"},
    **{"Gamma''": "emigration", "Gamma'": "immigration"},
}
# MARK leaves out a parameter on a boundary.
UNCOUNTED = {"burnham_geese": 1}


def frame_of(entry):
    options = entry["read"]
    frame = crgof.read(
        real(entry["file"].removeprefix("data/")),
        groups=options["groups"] and {"group": options["groups"]},
        covariates=options["covariates"],
        sessions=options.get("sessions"),
        assume_live=True,
        encounters={"LDLD": "known-fate" if entry["family"] == "Known fate" else "live-dead"}.get(options["format"]),
    )
    if "subset" in options:
        frame = frame.filter(group=options["subset"])
    for name, values in options.get("occasion_covariates", {}).items():
        frame = frame.with_columns(pl.lit(pl.Series(values)).gather(pl.col("occasion") - 1).alias(name))
    return frame.with_columns(**{name: value for name, value in EXTRA.items() if name in str(MODELS[entry["id"]])})


def picked(table, labels):
    """The estimate and the error in the row that MARK's labels name."""
    names = [name for name in ("group", "young", "state", "to", "time", "session", "late") if name in table.columns]
    names = [name for name in names if not table[name].has_nulls()]
    # A constant has one value for all of MARK's labels.
    is_constant = table.filter(pl.col("status") != "fixed")["estimate"].round(9).n_unique() == 1
    for name, label in zip(names, [] if is_constant else labels, strict=False):
        table = table.filter(pl.col(name).cast(pl.String) == {"young": "true", "adult": "false"}.get(label, label))
    return table.select("estimate", "se").row(0)


def ours(fit, entry, name, found):
    parameter, _, labels = name.rstrip("]").partition("[")
    labels = labels.split(",") if labels else []
    if parameter == "beta":
        term = {"intercept": "Intercept", "time 1": "Intercept", "c": "recapture[T.True]"}.get(labels[0], labels[0])
        return fit.coefficients().filter(term=term).select("estimate", "se").row(0)
    tables = {
        "N": lambda: fit.abundance(total=entry["family"] == "POPAN"),
        "N_t": fit.abundance,
        "N_gross": lambda: fit.abundance(total=True, gross=True),
        "B": fit.births,
        "B_gross": lambda: fit.births(gross=True),
        "lambda_interval": fit.realised_growth,
        "S_study": lambda: fit.survival_curve().tail(1),
    }
    if parameter in tables:
        if parameter not in found:
            found[parameter] = tables[parameter]()
        return picked(found[parameter], labels)
    of_pradel = {"f": "recruitment", "Gamma": "seniority"} if "Pradel" in entry["family"] else {"Gamma": "emigration"}
    table = fit.estimates().filter(parameter=(OURS | of_pradel).get(parameter, parameter))
    if "samplesize" in table.columns and labels:
        table = table.filter(samplesize=entry["read"]["occasion_covariates"]["samplesize"][int(labels[0]) - 1])
    estimate, se = picked(table, labels or ["2"] * (parameter == "pent"))
    return 1 - estimate if parameter == "Gamma'" else estimate, se


SLOW = ("popan_turtles_intervals", "popan_chase_losses")


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in MODELS])
def test_marks_fit_is_matched(name):
    entry = REFERENCE[name]
    model = MODELS[name]
    fit = crgof.fit(frame_of(entry), type(model)(**vars(model) | {"intervals": entry["read"]["intervals"]}))
    assert fit.deviance == pytest.approx(entry["m2ll"], abs=0.002)
    assert (fit.n_params, fit.n_releases) == (entry["n_params"] + UNCOUNTED.get(name, 0), entry["ess"])
    expected = {name: tuple(values) for name, values in entry["values"].items()}
    tables = {}
    found = {name: ours(fit, entry, name, tables) for name in expected}
    assert np.array(list(found.values()), float) == pytest.approx(np.array(list(expected.values())), rel=1e-3), found
    if "N_interval" in entry:
        assert fit.abundance().select("lower", "upper").row(0) == pytest.approx(entry["N_interval"], rel=1e-4)


def test_the_mallards_fit_brownies_model():
    pairs = crgof.read(real("families/brownie_adults.inp"), encounters="live-dead")
    for frame in (pairs, crgof.read(real("families/brownie_adults_matrix.inp"))):
        found = crgof.gof(frame, "Brownie", "R.cohort").select(pl.col("statistic").round(2), "df").rows()
        assert found[:2] == [(31.57, 25), (29.79, 25)]
