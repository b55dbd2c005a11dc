"""Age classes, elapsed time, transients, unobservable states, and covariates that are spread over columns."""

import numpy as np
import polars as pl
import pytest
from helpers import histories, random_histories, row
from judge import frame_of, simulated
from polars.testing import assert_frame_equal

import crgof
from crgof import CJS, ModelError, Multistate

FRAME = random_histories(1, 300, 6).with_columns(age_at_marking=pl.col("id") % 3)
YEARS = FRAME.with_columns(pl.col("occasion").replace_strict(range(1, 7), [2000, 2001, 2004, 2005, 2007, 2008]))


def same_fit(one, other):
    return (one.deviance, one.n_params) == (pytest.approx(other.deviance, abs=1e-6), other.n_params)


def test_age_classes_count_the_age_at_marking_and_the_intervals():
    marked = pl.col("occasion").filter(pl.col("state") > 0).min().over("id")
    age = pl.col("occasion") - marked + pl.col("age_at_marking")
    by_hand = YEARS.with_columns(stage=((age >= 1).cast(int) + (age >= 3).cast(int)).cast(str))
    formula = "~cut(age + age_at_marking, [1, 3])"
    fit = crgof.fit(YEARS, CJS(formula, formula))
    assert same_fit(fit, crgof.fit(by_hand, CJS("~stage", "~stage")))

    compact = fit.estimates(compact=True)
    assert compact.select(pl.nth(0, 1)).rows() == [
        ("phi", "<1"),
        ("phi", "[1,3)"),
        ("phi", ">=3"),
        ("p", "[1,3)"),
        ("p", ">=3"),
    ]
    assert set(compact["estimate"].round(9)) == set(fit.estimates()["estimate"].round(9))
    assert len(repr(fit).splitlines()) == 8


def test_compact_rows_list_the_values_that_they_stand_for():
    fit = crgof.fit(FRAME, CJS("~I(age > 1)", "~sex", fixed={"p": {"time": 3, "value": 0.5}}))
    assert fit.estimates(compact=True).select("parameter", "age", "sex", "time").rows() == [
        ("phi", "0, 1", None, None),
        ("phi", "2–4", None, None),
        ("p", None, "f", "2, 4–6"),
        ("p", None, "f, m", "3"),
        ("p", None, "m", "2, 4–6"),
    ]
    plain = crgof.fit(FRAME, CJS("~time", "~sex"))
    assert_frame_equal(plain.estimates(compact=True), plain.estimates())


@pytest.mark.parametrize(
    "call", ["cut(age)", "cut(age, [3, 1])", "cut(age, 1, 3)", "cut(age, c(1, 3))", "cut(sex, [1])"]
)
def test_a_malformed_class_shows_how_to_write_it(call):
    with pytest.raises(ModelError, match=r"cut\(age, \[1, 3\]\)"):
        crgof.fit(FRAME, CJS(f"~{call}"))


def test_elapsed_goes_by_the_intervals_unless_a_column_has_its_name():
    intervals = [1, 3, 1, 2, 1]
    fit = crgof.fit(FRAME, CJS("~elapsed", "~elapsed", intervals=intervals))
    assert same_fit(fit, crgof.fit(YEARS, CJS("~occasion", "~occasion")))
    assert fit.estimates().filter(parameter="phi")["elapsed"].to_list() == [0, 1, 4, 5, 7]
    own = crgof.fit(FRAME.with_columns(elapsed=pl.col("mass")), CJS("~elapsed"))
    assert same_fit(own, crgof.fit(FRAME, CJS("~mass")))


def test_the_share_of_transients_does_not_depend_on_the_interval():
    intervals = np.array([1, 3, 1, 3, 1, 3])
    rng = np.random.default_rng(0)
    events = simulated(rng, 1500, 7, 0.9 ** np.append(1, intervals)[None], 0.6)
    events[rng.random(len(events)) < 0.3] *= 2
    is_marking = np.arange(7) == (events > 0).argmax(axis=1)[:, None]
    frame = frame_of(np.where(events == 2, is_marking, events))
    fit = crgof.fit(frame, CJS(transients="~1", intervals=intervals))
    for parameter, truth in {"phi": 0.9, "p": 0.6, "transients": 0.3}.items():
        found = row(fit.estimates(), parameter=parameter)
        assert found["estimate"] == pytest.approx(truth, abs=3 * found["se"])
    assert fit.deviance < crgof.fit(frame, CJS("~new", intervals=intervals)).deviance - 20
    again = row(crgof.fit(crgof.simulate(fit), fit.model).estimates(), parameter="transients")
    assert again["estimate"] == pytest.approx(0.3, abs=4 * again["se"])


@pytest.mark.parametrize(
    ("kind", "arguments", "n_states"),
    [
        (CJS, {}, 1),
        (crgof.TrapAware, {}, 1),
        (crgof.Mixture, {}, 1),
        (Multistate, {}, 2),
        (crgof.UncertainStates, {"unknown": 3}, 3),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_with_equal_intervals_transients_are_a_first_interval_of_lower_survival(kind, arguments, n_states):
    marked = pl.col("occasion") == pl.col("occasion").filter(pl.col("state") > 0).min().over("id")
    frame = crgof.example("simulated-heterogeneity") if kind is crgof.Mixture else random_histories(2, 300, 5, n_states)
    frame = frame.with_columns(state=pl.col("state") * (marked | (pl.col("id") % 3 > 0)))
    by_share, by_new = (
        crgof.fit(frame, kind(phi="~1", transients="~1", **arguments)),
        crgof.fit(frame, kind(phi="~new", **arguments)),
    )
    assert by_share.deviance == pytest.approx(by_new.deviance, abs=1e-4)
    later, first = by_new.estimates().filter(parameter="phi")["estimate"]
    assert row(by_share.estimates(), parameter="transients")["estimate"] == pytest.approx(1 - first / later, abs=1e-3)


def test_transients_take_covariates_states_and_given_values():
    model = Multistate("~1", "~1", transients="~state")
    truth = {"phi": 0.8, "p": 0.6, "psi": [[0.7, 0.3], [0.3, 0.7]], "transients": [0.1, 0.5]}
    fit = crgof.fit(crgof.simulate(model, truth, releases=1000, occasions=5, states=2, seed=1), model)
    found = fit.estimates().filter(parameter="transients")
    assert "new" not in found.columns and (np.abs(found["estimate"] - pl.Series([0.1, 0.5])) < 3 * found["se"]).all()
    assert str(model) == "Multistate(phi=~1, p=~1, psi=~state:to, transients=~state)"


def test_an_unobservable_state_is_temporary_emigration():
    truth = {"phi": 0.9, "p": 0.8, "emigration": 0.2, "immigration": 0.3}
    frame = crgof.simulate(crgof.TemporaryEmigration(), truth, releases=200, occasions=8, seed=1)
    ready_made = crgof.fit(frame, crgof.TemporaryEmigration())
    fit = crgof.fit(frame, Multistate("~1", unobservable=["away"]))
    assert same_fit(fit, ready_made)
    leaving = row(fit.estimates(), parameter="psi", state="1", to="away")
    assert leaving["estimate"] == pytest.approx(
        row(ready_made.estimates(), parameter="emigration")["estimate"], abs=1e-4
    )
    assert fit.estimates().filter(parameter="p")["state"].to_list() == ["1"]
    assert set(crgof.simulate(fit)["state"]) == {0, 1}


def test_unobservable_states_beside_several_others_match_their_patterns():
    frame = random_histories(3, 200, 5, states=2)
    fit = crgof.fit(frame, Multistate("~1", "~1", psi="~1", unobservable=["away"]))
    patterns = crgof.Multievent(
        states=["1", "2", "away", "dead"],
        initial="pi * -",
        transitions=["phi - - *; - phi - *; - - phi *; - - - *", "* m m -; m * m -; m m * -; - - - *"],
        events="* p -; * - p; * - -; * - -",
        formulas={"pi": "~1", "phi": "~1", "m": "~1", "p": "~1"},
    )
    written = crgof.fit(frame, patterns)
    for name in ("phi", "p"):
        ours, theirs = (each.estimates().filter(parameter=name)["estimate"][0] for each in (fit, written))
        assert ours == pytest.approx(theirs, abs=1e-4)
    with pytest.raises(ModelError, match="were seen in '2'"):
        crgof.fit(frame, Multistate(unobservable=["2"]))
    with pytest.raises(ModelError, match=r"\['away'\]"):
        Multistate(unobservable="away")


@pytest.mark.parametrize("names", [["td1", "td2", "td3"], ["td_2001", "td_2002", "td_2003"], ["td1", "td2"]])
def test_a_covariate_in_a_column_for_each_occasion_is_read_as_one(names, tmp_path):
    table = pl.DataFrame(
        {"ch": ["101", "011"], **{name: [place, place + 0.5] for place, name in enumerate(names)}}, strict=False
    )
    frame = crgof.from_strings(table, occasions=[2001, 2002, 2003])
    last = [2, 2.5] if len(names) == 3 else [None, None]
    assert frame["td"].to_list() == [0, 1, last[0], 0.5, 1.5, last[1]]
    assert "td" not in crgof.to_strings(frame).columns and set(names) <= set(frame.columns)
    crgof.write(frame, tmp_path / "a.inp")
    assert crgof.read(tmp_path / "a.inp")["td"].equals(frame["td"])


def test_numbered_columns_take_no_name_that_is_in_use():
    frame = histories("101", "011", age1=[1, 2], age2=[2, 3], x1=[1, 2], x2=[2, 3], x=[7, 8], y1=[0, 1], y5=[0, 1])
    assert not {"age", "y"} & set(frame.columns) and set(frame["x"]) == {7, 8}


def test_diagnose_gives_transients_a_share_where_intervals_differ():
    intervals = [0.25, 0.75] * 3
    model = CJS(transients="~1", intervals=intervals)
    frame = crgof.simulate(model, {"phi": 0.9, "p": 0.5, "transients": 0.4}, releases=300, occasions=7, seed=0)
    diagnosis = crgof.diagnose(frame, intervals=intervals)
    assert model in diagnosis.models and not any("new" in each.phi for each in diagnosis.models)
    assert diagnosis.fit().best.model.transients == "~1"
    assert CJS("~new") in crgof.diagnose(frame).models
