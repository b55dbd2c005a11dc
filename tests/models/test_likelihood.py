"""Each model's likelihood against a sum over all hidden paths, and its derivatives against differences."""

import math
from itertools import product

import numpy as np
import paths
import polars as pl
import pytest
from helpers import histories, random_histories
from paths import seen

import crgof
from crgof._hmm.forward import log_probabilities
from crgof._results.fitting import Fitter

PSI = {"1": {"1": 0.7, "2": 0.3}, "2": {"1": 0.4, "2": 0.6}}
PSI_RULES = [{"state": 1, "to": 2, "value": 0.3}, {"state": 2, "to": 1, "value": 0.4}]
BY_STATE = {"1": 0.6, "2": 0.3}
PAIRS = list(product("12", repeat=2))
CLASSES = list(product((1, 2), "12"))
LENGTHS = [1, 2, 0.5]


def rules(name, values):
    return [{name: level, "value": value} for level, value in values.items()]


def aware(history, step, lasts):
    return any(event not in "0." for event in history[max(step - lasts, 0) : step])


# The model with every value fixed, the states in its data, and its definition for `paths`.
CASES = {
    "CJS": (
        crgof.CJS(fixed={"phi": rules("new", {True: 0.5, False: 0.8}), "p": 0.6}),
        1,
        (["1"], lambda h, e: 1, lambda a, b, step: 0.5 if step == 1 else 0.8, lambda a, b, y, t: seen(0.6, "1", y[t])),
    ),
    "Mixture": (
        crgof.Mixture(fixed={"phi": [0.7, 0.9], "p": [0.2, 0.6], "pi": [0.3, 0.7]}, phi="~mixture"),
        1,
        (
            [0, 1],
            lambda h, e: [0.3, 0.7][h],
            lambda a, b, step: (a == b) * [0.7, 0.9][a],
            lambda a, b, y, t: seen([0.2, 0.6][b], "1", y[t]),
        ),
    ),
    "TrapAware": (
        crgof.TrapAware(lasts=2, fixed={"phi": 0.8, "p": rules("aware", {True: 0.7, False: 0.3}), "psi": PSI_RULES}),
        2,
        (
            "12",
            lambda h, e: h == e,
            lambda a, b, step: 0.8 * PSI[a][b],
            lambda a, b, y, t: seen(0.7 if aware(y, t, 2) else 0.3, b, y[t]),
        ),
    ),
    "JMV": (
        crgof.Multistate(
            p="~previous:state",
            fixed={"phi": rules("state", BY_STATE), "p": [[0.5, 0.2], [0.7, 0.4]], "psi": PSI_RULES},
        ),
        2,
        (
            "12",
            lambda h, e: h == e,
            lambda a, b, step: BY_STATE[a] * PSI[a][b],
            lambda a, b, y, t: seen([[0.5, 0.2], [0.7, 0.4]][int(a) - 1][int(b) - 1], b, y[t]),
        ),
    ),
    "Memory": (
        crgof.Memory(
            fixed={
                "phi": 0.8,
                "p": rules("state", BY_STATE),
                "pi": [[0.9, 0.1], [0.35, 0.65]],
                "psi": [[[0.8, 0.2], [0.7, 0.3]], [[0.4, 0.6], [0.1, 0.9]]],
            }
        ),
        2,
        (
            PAIRS,
            lambda h, e: (h[1] == e) * {"11": 0.9, "21": 0.1, "12": 0.35, "22": 0.65}[h[0] + h[1]],
            lambda a, b, step: (
                0.8 * (a[1] == b[0]) * abs((b[1] == "2") - {"11": 0.8, "12": 0.7, "21": 0.4, "22": 0.1}[a[0] + a[1]])
            ),
            lambda a, b, y, t: seen(BY_STATE[b[1]], b[1], y[t]),
        ),
    ),
    "MoverStayer": (
        crgof.MoverStayer(
            pi="~1",
            fixed={
                "phi": 0.8,
                "p": 0.5,
                "pi": [0.25, 0.75],
                "psi": [[[0.9, 0.1], [0.1, 0.9]], [[0.4, 0.6], [0.6, 0.4]]],
            },
        ),
        2,
        (
            CLASSES,
            lambda h, e: (h[1] == e) * {1: 0.25, 2: 0.75}[h[0]],
            lambda a, b, step: 0.8 * (a[0] == b[0]) * abs((a[1] != b[1]) - {1: 0.9, 2: 0.4}[a[0]]),
            lambda a, b, y, t: seen(0.5, b[1], y[t]),
        ),
    ),
    "TemporaryEmigration": (
        crgof.TemporaryEmigration(fixed={"phi": 0.8, "p": 0.6, "emigration": 0.3, "immigration": 0.4}),
        1,
        (
            "12",
            lambda h, e: h == "1",
            lambda a, b, step: 0.8 * PSI[a][b],
            lambda a, b, y, t: seen(0.6 * (b == "1"), "1", y[t]),
        ),
    ),
    "UncertainStates": (
        crgof.UncertainStates(
            3, fixed={"phi": 0.8, "p": 0.7, "psi": PSI_RULES, "delta": rules("state", BY_STATE), "pi": [0.45, 0.55]}
        ),
        3,
        (
            "12",
            lambda h, e: {"1": 0.45, "2": 0.55}[h] * (1 - BY_STATE[h] if e == "3" else BY_STATE[h] * (e == h)),
            lambda a, b, step: 0.8 * PSI[a][b],
            lambda a, b, y, t: (
                0.3 if y[t] == "0" else 0.7 * (1 - BY_STATE[b] if y[t] == "3" else BY_STATE[b] * (y[t] == b))
            ),
        ),
    ),
}
FREE = [
    (crgof.CJS("~time + mass", "~sex * new", intervals=LENGTHS), 1),
    (crgof.Mixture("~mixture", classes=3), 1),
    (crgof.TrapAware(p="~C(since) + state", lasts=2), 2),
    (crgof.Multistate(p="~previous:state"), 2),
    (crgof.Memory(), 2),
    (crgof.MoverStayer(strict=True), 2),
    (crgof.TemporaryEmigration(random=True), 1),
    (crgof.UncertainStates(3), 3),
    (
        crgof.Multievent(
            states=["a", "b", "dead"],
            initial="* pi",
            transitions="phi x *; y phi *; - - *",
            events="* u v; * v u; * - -",
            survival=(),
        ),
        2,
    ),
]


def with_gaps(frame):
    return frame.with_columns(
        pl.when((pl.col("state") > 0) | ((pl.col("id") + pl.col("occasion")) % 4 > 0)).then("state")
    )


def problem_of(frame, model):
    return Fitter(frame, [model]).problem(model)


def probabilities(problem, point):
    return np.exp(log_probabilities(problem.chain, problem.design.data, problem.coefficients(point)))


@pytest.mark.parametrize("name", CASES)
def test_deviance_and_decoding_against_all_paths(name):
    model, states, definition = CASES[name]
    frame = with_gaps(random_histories(1, 40, 4, states, losses=0.15))
    fit, table = crgof.fit(frame, model), crgof.to_strings(frame)
    assert fit.n_params == 0
    assert fit.deviance == pytest.approx(
        paths.deviance(table.select("ch", "freq", "lost").rows(), *definition), abs=1e-9
    )
    decoded = fit.decode()
    for animal, ch in table.filter(~pl.col("lost")).select("id", "ch").rows():
        chances = paths.path_probabilities(ch.lstrip("0."), *definition)
        alive = np.array([[state != paths.DEAD for state in path] for path in chances])
        own = decoded.filter(id=animal)
        assert own["p_alive"].to_list() == pytest.approx(np.average(alive, 0, list(chances.values())))
        assert own["path_alive"].to_list() == alive[np.argmax(list(chances.values()))].tolist()


@pytest.mark.parametrize("name", CASES)
def test_simulation_follows_the_likelihood(name):
    model, states, definition = CASES[name]
    frame = crgof.simulate(model, releases=[30_000, 0, 0], occasions=3, states=min(states, 2), seed=1)
    counts = crgof.to_strings(frame)["ch"].value_counts()
    share = 1 if name == "UncertainStates" else 1 / states
    expected = np.array(
        [30_000 * share * sum(paths.path_probabilities(ch, *definition).values()) for ch in counts["ch"]]
    )
    assert expected.sum() == pytest.approx(30_000)
    assert (np.abs(counts["count"].to_numpy() - expected) < 4.5 * np.sqrt(expected)).all()


@pytest.mark.parametrize(("model", "states"), FREE, ids=lambda value: type(value).__name__)
def test_probabilities_of_all_histories_sum_to_one(model, states):
    symbols = "0123"[: states + 1]
    strings = ["".join(each) for each in product(symbols[1:], symbols, symbols, symbols)]
    problem = problem_of(histories(*strings).with_columns(mass=3.0, sex=pl.lit("f")), model)
    for seed in range(5):
        coefficients = np.random.default_rng(seed).normal(size=(1, len(problem.design.names)))
        total = probabilities(problem, problem.design.preconditioner.from_beta(coefficients)[0]).sum()
        assert total == pytest.approx(1 if problem.chain.conditioning.counts_first_event else states, abs=1e-12)


def test_latent_probabilities_sum_to_one():
    outcomes = [None, 0.5, 1.5, 2.5]
    rows = [
        (i, t, int(x is not None), x)
        for i, path in enumerate(product([1.5], outcomes, outcomes))
        for t, x in enumerate(path)
    ]
    frame = pl.DataFrame(rows, ["id", "occasion", "state", "mass"], orient="row")
    problem = problem_of(frame, crgof.LatentCovariate("mass", p="~mass", bins=3, limits=(0, 3)))
    assert probabilities(
        problem, problem.design.preconditioner.from_beta(np.full((1, len(problem.design.names)), 0.3))[0]
    ).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "states"),
    [
        FREE[0],
        FREE[5],
        (
            crgof.Multistate(
                intervals=LENGTHS,
                fixed={
                    "psi": [{"state": 1, "to": 3, "value": 0}, {"state": 2, "to": 2, "value": 0.4}],
                    "phi": {"state": 3, "value": 1},
                },
            ),
            3,
        ),
    ],
    ids=["covariates", "strict", "fixed"],
)
def test_gradient_and_hessian_are_exact(model, states):
    frame = with_gaps(random_histories(2, 120, 4, states, losses=0.1))
    possible = crgof.to_strings(frame).filter(~pl.col("ch").str.contains("13"))["id"]
    problem = problem_of(frame.filter(pl.col("id").is_in(possible.implode())), model)
    objective, size = problem.objective(), problem.design.preconditioner.size
    point, steps = np.random.default_rng(0).normal(size=size), 1e-5 * np.eye(size)
    (value,), (gradient,) = objective.evaluate(point[None])
    assert value == pytest.approx(-np.log(probabilities(problem, point)) @ problem.design.data.weight, abs=1e-9)
    (above, rising), (below, falling) = objective.evaluate(point + steps), objective.evaluate(point - steps)
    assert gradient == pytest.approx((above - below) / 2e-5, abs=1e-6)
    assert objective.hessian(point) == pytest.approx((rising - falling) / 2e-5, abs=1e-6)


def test_unequal_intervals_raise_survival_to_their_length():
    frame = crgof.from_strings(pl.DataFrame({"ch": ["101", "110"]}), occasions=[2000, 2001, 2004])
    expected = 0.8**4 * 0.4 * 0.6 * 0.8 * 0.6 * (1 - 0.8**3 * 0.6)
    assert crgof.fit(frame, crgof.CJS(fixed={"phi": 0.8, "p": 0.6})).deviance == pytest.approx(-2 * math.log(expected))


def test_a_gap_of_hundreds_of_occasions_does_not_underflow():
    fit = crgof.fit(histories("1" + "0" * 598 + "1"), crgof.CJS(fixed={"phi": 0.5, "p": 0.9}))
    assert fit.deviance == pytest.approx(-2 * (599 * math.log(0.5) + 598 * math.log(0.1) + math.log(0.9)), rel=1e-13)
    assert fit.decode()["p_alive"].min() == 1
