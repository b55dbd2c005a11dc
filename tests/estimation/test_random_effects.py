"""Random effects, against MARK, marked, and integrals that share no code with crgof."""

import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from helpers import random_histories, real, row
from judge import LIMIT, Judge, frame_of, simulated
from polars.testing import assert_frame_equal
from scipy import integrate, optimize, special, stats
from scipy.special import expit

import crgof
from crgof import CJS, CrgofWarning, ModelError, Multistate, TrapAware
from crgof._estimation.problem import Problem
from crgof._estimation.quadrature import deviance_at
from crgof._hmm.forward import log_probabilities
from crgof._models.conventions import Conventions
from crgof._results.fit import solution_of
from crgof._results.fitting import Fitter


def by_animal(seed, sd_phi=0.0, sd_p=0.0, releases=80, occasions=7, n_states=1):
    rng = np.random.default_rng(seed)
    size = releases * (occasions - 1)
    phi, p = (special.expit(mean + sd * rng.normal(size=size)) for mean, sd in ((1.5, sd_phi), (0, sd_p)))
    return simulated(rng, releases, occasions, phi, p[:, None], n_states)


def by_year(seed, sd=0.6, releases=40, occasions=8):
    rng = np.random.default_rng(seed)
    return simulated(rng, releases, occasions, special.expit(1 + sd * rng.normal(size=(1, occasions))), 0.6)


def probabilities(events, phi, p, aware=0.0, moves=0.0):
    """Of each history, given the logits. `aware` is added to that of p after a capture."""
    first = (events > 0).argmax(axis=1)
    n_states = events.max()
    stay = np.eye(n_states)
    psi = stay if n_states == 1 else stay * (1 - moves) + (1 - stay) * moves
    alive = stay[events[np.arange(len(events)), first] - 1]
    dead = np.zeros(len(events))
    for occasion in range(1, events.shape[1]):
        seen = events[:, occasion]
        capture = special.expit(p + aware * (events[:, occasion - 1] > 0))[:, None]
        emitted = np.where(seen[:, None] > 0, capture * stay[seen - 1], 1 - capture)
        now_dead = (dead + alive.sum(axis=1) * special.expit(-phi)) * (seen == 0)
        now_alive = alive @ psi * special.expit(phi) * emitted
        alive, dead = (
            np.where((first < occasion)[:, None], now_alive, alive),
            np.where(first < occasion, now_dead, dead),
        )
    return alive.sum(axis=1) + dead


def integrated_deviance(of_deviate):
    found, _ = integrate.quad_vec(lambda z: of_deviate(z) * stats.norm.pdf(z), -9, 9)
    return -2 * np.log(found).sum()


@pytest.mark.parametrize(
    ("file", "model", "settled", "with_15_nodes", "sd"),
    [
        ("gimenez_dataset1", CJS(p="~(1 | id)"), 306.252672, 306.25667, 1.863),
        ("gimenez_frailty", CJS("~1 + (1 | id)"), None, 3610.261554, 0.835),
        ("gimenez_frailty", CJS("~age + (1 | id)"), None, 3608.924864, 1.216),
    ],
    ids=str,
)
def test_marks_fits_with_individual_effects(file, model, settled, with_15_nodes, sd):
    fit = crgof.fit(crgof.read(real(f"families/{file}.inp")), model)
    assert fit.variances()["sd"].item() == pytest.approx(sd, abs=0.005)
    assert settled is None or fit.deviance == pytest.approx(settled, abs=1e-3)
    solution = solution_of(fit)
    coarse = Problem(model, solution.problem.histories, Conventions(nodes=15))
    assert deviance_at(coarse, solution.beta) == pytest.approx(with_15_nodes, abs=1e-3)


def test_an_effect_on_capture_maximises_the_integral_and_has_its_profile():
    events = by_animal(0, sd_p=1.2)
    fit = crgof.fit(frame_of(events), CJS(p="~(1 | id)"))

    def deviance(phi, p, sd):
        return integrated_deviance(lambda z: probabilities(events, phi, p + sd * z))

    estimates = fit.coefficients()["estimate"].to_numpy()
    assert (fit.deviance, fit.n_params) == (pytest.approx(deviance(*estimates), abs=0.005), 3)
    assert np.abs(optimize.approx_fprime(estimates, lambda each: deviance(*each), 1e-5)).max() < 0.05
    found = row(fit.variances(), parameter="p", group="id")
    for limit in (found["lower"], found["upper"]):
        held = optimize.minimize(lambda each, limit=limit: deviance(*each, limit), estimates[:2], tol=1e-3)
        assert held.fun - fit.deviance == pytest.approx(LIMIT, abs=0.02)

    median, mean = (row(fit.estimates(random=kind), parameter="p") for kind in ("median", "mean"))
    animals = special.expit(estimates[1] + estimates[2] * stats.norm.ppf(np.arange(0.5, 1e5) / 1e5))
    assert median["estimate"] == pytest.approx(special.expit(estimates[1]))
    assert (mean["estimate"], mean["process_sd"]) == pytest.approx((animals.mean(), animals.std()), abs=1e-4)
    assert "median animal" in repr(fit)

    def mean_at(coefficients):
        return integrate.quad(
            lambda z: special.expit(coefficients[1] + coefficients[2] * z) * stats.norm.pdf(z), -9, 9
        )[0]

    slopes = optimize.approx_fprime(estimates, mean_at, 1e-6)
    hessian = optimize.approx_fprime(
        estimates, lambda at: optimize.approx_fprime(at, lambda each: deviance(*each) / 2, 1e-4), 1e-4
    )
    assert mean["se"] == pytest.approx(np.sqrt(slopes @ np.linalg.solve(hessian, slopes)), rel=0.01)


def test_an_individual_effect_combines_with_trap_awareness_and_states():
    events = by_animal(1, sd_phi=1.0, releases=60, occasions=5, n_states=2)
    fit = crgof.fit(frame_of(events), TrapAware("~(1 | id)", psi="~1"), starts=1)
    phi, sd, psi, p, aware = fit.coefficients()["estimate"]
    expected = integrated_deviance(lambda z: probabilities(events, phi + sd * z, p, aware, special.expit(psi)))
    assert fit.deviance == pytest.approx(expected, abs=0.005)


def test_effects_on_survival_and_capture_are_independent():
    events = by_animal(2, sd_phi=1.0, sd_p=1.0, releases=100, occasions=6)
    fit = crgof.fit(frame_of(events), CJS("~(1 | id)", "~(1 | id)"))
    phi, sd_phi, p, sd_p = fit.coefficients()["estimate"]
    grid = np.linspace(-6, 6, 41)
    weights = stats.norm.pdf(grid) / stats.norm.pdf(grid).sum()
    pairs = [(a, b, u * v) for a, u in zip(grid, weights, strict=True) for b, v in zip(grid, weights, strict=True)]
    averaged = sum(weight * probabilities(events, phi + sd_phi * a, p + sd_p * b) for a, b, weight in pairs)
    assert fit.deviance == pytest.approx(-2 * np.log(averaged).sum(), abs=0.005)


def test_a_long_study_gets_more_nodes():
    events = by_animal(3, sd_p=2.5, releases=6, occasions=30)
    fit = crgof.fit(frame_of(events), CJS(p="~(1 | id)"))
    phi, p, sd = fit.coefficients()["estimate"]
    assert solution_of(fit).problem.model_frame.conventions.nodes > 41
    assert fit.deviance == pytest.approx(
        integrated_deviance(lambda z: probabilities(events, phi, p + sd * z)), abs=0.005
    )


def test_decoding_gives_each_animals_deviate():
    events = by_animal(0, sd_p=1.2)
    fit = crgof.fit(frame_of(events), CJS(p="~(1 | id)"))
    phi, p, sd = fit.coefficients()["estimate"]
    moments, _ = integrate.quad_vec(
        lambda z: np.outer([1, z], probabilities(events, phi, p + sd * z)) * stats.norm.pdf(z), -9, 9
    )
    decoded = fit.decode().join(frame_of(events), on=["id", "occasion"])
    deviates = decoded.unique("id").sort("id")["mean_deviate_p"].to_numpy()
    assert deviates == pytest.approx(moments[1] / moments[0], abs=1e-4)
    assert decoded.filter(state=1)["path_alive"].all() and not decoded["path_alive"].all()


class Laplace:
    """The approximation for yearly survival, by numerical differences of the m-array's likelihood."""

    def __init__(self, events):
        self.judge = Judge(events, "time", "1")

    def penalised(self, effects, phi, p, sd):
        values = special.expit(np.append(phi + effects, p))
        deviance, gradient = self.judge.with_gradient(values)
        return (deviance + effects @ effects / sd**2) / 2, (gradient * values * (1 - values))[:-1] / 2 + effects / sd**2

    def deviance(self, phi, p, sd):
        size = self.judge.n_steps
        mode = optimize.root(lambda effects: self.penalised(effects, phi, p, sd)[1], np.zeros(size), tol=1e-12).x
        steps = 1e-4 * np.eye(size)
        hessian = [
            (self.penalised(mode + each, phi, p, sd)[1] - self.penalised(mode - each, phi, p, sd)[1]) / 2e-4
            for each in steps
        ]
        self.yearly = special.expit(phi + mode)
        return 2 * self.penalised(mode, phi, p, sd)[0] + np.linalg.slogdet(np.array(hessian) * sd**2)[1]


def test_a_year_effect_maximises_the_laplace_approximation():
    events = by_year(0)
    laplace = Laplace(events)
    fit = crgof.fit(frame_of(events), CJS("~1 + (1 | time)"))
    best = optimize.minimize(lambda each: laplace.deviance(*each), [1, 0.4, 0.5], method="Nelder-Mead", tol=1e-6)
    found = row(fit.variances(), parameter="phi", group="time")
    assert (fit.deviance, fit.n_params, fit.converged) == (pytest.approx(best.fun, abs=1e-4), 3, True)
    assert [*fit.coefficients()["estimate"], found["sd"]] == pytest.approx(best.x, abs=1e-3)
    assert fit.estimates().filter(parameter="phi")["estimate"].to_numpy() == pytest.approx(laplace.yearly, abs=1e-3)
    assert row(fit.estimates(random="median"), parameter="phi")["estimate"] == pytest.approx(
        special.expit(best.x[0]), abs=1e-3
    )

    for limit in (found["lower"], found["upper"]):
        held = optimize.minimize(
            lambda each, limit=limit: laplace.deviance(*each, max(limit, 1e-3)), best.x[:2], tol=1e-3
        )
        assert held.fun - best.fun == pytest.approx(LIMIT, abs=0.03) or (limit == 0 and held.fun - best.fun < LIMIT)


def deviance_over_years(events):
    """That of the intercept, capture and the sd, by quasi-Monte Carlo. At a large sd, Laplace's has false dips."""
    n_steps = events.shape[1] - 1
    deviates = stats.norm.ppf(stats.qmc.Sobol(n_steps, seed=0).random(8192))
    again, never = np.zeros((n_steps, n_steps)), np.zeros(n_steps + 1)
    for captures in map(np.flatnonzero, events):
        again[captures[:-1], captures[1:] - 1] += 1
        never[captures[-1]] += 1

    def deviance(phi, p, sd):
        survival, capture = expit(phi + sd * deviates), expit(p)
        total = 0
        for release in range(n_steps):
            returns = survival[:, release:].cumprod(axis=1) * (1 - capture) ** np.arange(n_steps - release) * capture
            total += np.log(returns) @ again[release, release:] + never[release] * np.log1p(-returns.sum(axis=1))
        return -2 * special.logsumexp(total)

    return deviance


@pytest.mark.parametrize("seed", range(4))
def test_the_limits_of_the_median_and_the_mean_year_are_near_those_of_the_integrals_profile(seed):
    events = by_year(seed, releases=12, occasions=6)
    deviance = deviance_over_years(events)
    least = optimize.minimize(lambda each: deviance(*each), [1, 0.4, 0.5], tol=1e-3).fun
    fit = crgof.fit(frame_of(events), CJS("~(1 | time)"))
    deviates = stats.norm.ppf(np.arange(0.5, 500) / 500)
    intercepts = {
        "median": lambda value, sd: special.logit(value),
        "mean": lambda value, sd: optimize.brentq(lambda phi: expit(phi + sd * deviates).mean() - value, -30, 30),
    }

    def rise(kind, value):
        def held(each):
            return deviance(intercepts[kind](value, each[1]), *each)

        fits = [optimize.minimize(held, [0.4, sd], bounds=[(-3, 5), (0, 5)], tol=1e-5) for sd in (0.1, 1)]
        return min(each.fun for each in fits) - least

    for kind in intercepts:
        found = row(fit.estimates(random=kind), parameter="phi")
        slack = 0.03 * (found["upper"] - found["lower"])
        for limit, outwards in ((found["lower"], -slack), (found["upper"], slack)):
            # Student's t on four degrees of freedom reaches a rise of 5.4.
            assert rise(kind, limit - outwards) < 5.4
            assert limit + outwards > 1 or rise(kind, limit + outwards) > LIMIT


@pytest.mark.parametrize("seed", range(8))
def test_an_effect_that_is_estimated_as_0_never_shortens_an_interval(seed):
    histories = frame_of(by_year(seed, sd=0, releases=12, occasions=5))
    fit = crgof.fit(histories, CJS("~(1 | time)"))
    constant = crgof.fit(histories, CJS())
    # The constant model is a part of this one, and has as much less of the rise as it fits worse.
    level = stats.chi2.cdf(LIMIT - (constant.deviance - fit.deviance), 1)
    lower, upper = constant.profile("phi", level=level).select("lower", "upper").row(0)
    for kind in ("each", "median", "mean"):
        found = fit.estimates(random=kind).filter(parameter="phi")
        assert found["lower"].max() < lower + 0.02 * (upper - lower)
        assert found["upper"].min() > upper - 0.02 * (upper - lower)


def test_a_false_peak_of_the_approximation_does_not_open_an_interval():
    histories = frame_of(by_year(1, releases=150, occasions=15)).with_columns(colony=pl.col("id") % 20)
    fit = crgof.fit(histories, CJS("~(1 | time) + (1 | colony)", "~(1 | time)"))
    # Capture is 0.6 in every year, and some 300 animals a year show it.
    assert row(fit.variances(), parameter="p")["upper"] < 0.3
    capture = fit.profile("p", {"time": [3, 9]})
    assert capture["lower"].min() > 0.5 and capture["upper"].max() < 0.7


def test_intervals_are_said_to_be_rough_where_the_data_allow_a_huge_sd():
    fit = crgof.fit(frame_of(by_year(113, sd=1.3, releases=25, occasions=6)), CJS("~(1 | time)"))
    for use in (fit.variances, fit.estimates):
        with pytest.warns(CrgofWarning, match="so large an sd by 'time'"):
            use()


def test_a_function_of_a_yearly_value_has_that_function_of_its_limits():
    fit = crgof.fit(frame_of(by_year(0, releases=150)), CJS("~(1 | time)"))
    limits = fit.estimates().filter(parameter="phi").select("lower", "upper").to_numpy()
    assert fit.profile("phi").select("lower", "upper").to_numpy() == pytest.approx(limits)
    assert fit.derive(lambda phi: 1 / (1 - phi)).select("lower", "upper").to_numpy() == pytest.approx(
        1 / (1 - limits), rel=0.02
    )


def test_the_mean_is_right_however_large_the_variance():
    fit = crgof.fit(frame_of(by_year(0, releases=150)), CJS("~(1 | time)", intervals=[1 / 365] * 7))
    intercept, sd = fit.coefficients()["estimate"][0], fit.variances()["sd"].item()
    years = special.expit(intercept + sd * stats.norm.ppf(np.arange(0.5, 1e6) / 1e6))
    found = row(fit.estimates(random="mean"), parameter="phi")
    assert sd > 20 and (found["estimate"], found["process_sd"]) == pytest.approx((years.mean(), years.std()), abs=1e-4)


@pytest.mark.parametrize(
    ("model", "n_states"),
    [
        (crgof.Mixture("~(1 | id)"), 1),
        (crgof.TemporaryEmigration("~(1 | id)", transients="~1"), 1),
        (crgof.Memory("~(1 | id)", "~1"), 2),
        (crgof.UncertainStates(3, phi="~(1 | id)", p="~1"), 3),
        (crgof.LatentCovariate("mass", phi="~(1 | id)", bins=4), 1),
    ],
    ids=lambda each: type(each).__name__,
)
def test_any_models_likelihood_is_the_average_of_its_own_over_the_deviates(model, n_states):
    frame = random_histories(1, 30, 4, n_states)
    problem = Fitter(frame, [model]).problem(model)
    plain = Fitter(frame, [model]).problem(replace(model, phi="~1"))
    beta = problem.design.preconditioner.scaling @ problem.design.starting_values.generic_point()
    named = dict(zip(problem.design.names, beta, strict=True))

    def probabilities_of(problem, named):
        flat = problem.design.preconditioner.design @ np.array([named[name] for name in problem.design.names])
        return np.exp(
            log_probabilities(problem.chain, problem.design.data, problem.design.data.split(problem.chain, flat))
        )

    deviates, weights = special.roots_hermitenorm(25)
    shifted = [named | {("phi", "Intercept"): named["phi", "Intercept"] + named["phi", "sd(id)"] * z} for z in deviates]
    expected = np.average([probabilities_of(plain, each) for each in shifted], axis=0, weights=weights)
    assert probabilities_of(problem, named) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_the_search_for_a_variance_settles_in_sparse_data(seed):
    rng = np.random.default_rng(seed)
    events = simulated(rng, 20, 9, special.expit(1 + 0.3 * rng.normal(size=(1, 9))), 0.3)
    fit = crgof.fit(frame_of(events), CJS("~(1 | time)"))
    estimates = [*fit.coefficients()["estimate"], max(fit.variances()["sd"].item(), 1e-3)]
    laplace = Laplace(events)
    assert fit.converged and fit.deviance == pytest.approx(laplace.deviance(*estimates), abs=1e-3)
    assert all(
        laplace.deviance(*estimates[:2], abs(estimates[2] + step)) > fit.deviance - 1e-3 for step in (-0.03, 0.03)
    )


def test_the_dippers_year_effect_is_that_of_marked():
    """From marked 1.3.0: crm(dipper, model.parameters = list(Phi = list(formula = ~1 + (1|time))), use.tmb = TRUE)."""
    fit = crgof.fit(crgof.read(real("ed.inp")), CJS("~1 + (1 | time)"))
    assert fit.deviance == pytest.approx(666.6990318, abs=1e-5)
    assert [*fit.coefficients()["estimate"], *fit.variances()["sd"]] == pytest.approx(
        [0.240544, 2.223078, 0.120211], abs=1e-4
    )
    # marked differentiates the log-determinant twice, and crgof does not.
    assert [*fit.coefficients()["se"], *fit.variances()["se"]] == pytest.approx([0.11466, 0.32591, 0.18669], rel=0.01)


@pytest.mark.parametrize("term", ["(1 | id)", "(1 | time)"])
def test_a_variance_of_0_is_a_boundary_with_an_upper_limit(term):
    # Every cohort has exactly the counts that a constant survival of a half gives.
    strings = ["1111", "1110", "1100", "1000", "0111", "0110", "0100", "0011", "0010"]
    frame = crgof.from_strings(pl.DataFrame({"ch": strings, "freq": [9, 11, 20, 40, 19, 21, 40, 40, 40]}))
    plain, mixed = (crgof.fit(frame, CJS(phi, fixed={"p": 1})) for phi in ("~1", f"~{term}"))
    found = mixed.variances().row(0, named=True)
    assert (found["sd"], found["se"], found["lower"], found["status"]) == (0, None, 0, "boundary")
    assert 0.05 < found["upper"] < 2 and mixed.deviance == pytest.approx(plain.deviance, abs=1e-4)
    with pytest.warns(CrgofWarning, match="halve the p-value"):
        assert crgof.likelihood_ratio(plain, mixed)["df"].item() == 1


def test_a_model_with_random_effects_is_ranked_saved_averaged_and_simulated(tmp_path):
    frame = random_histories(1, 200, 6, states=2).with_columns(colony=pl.col("id") % 7)
    model = Multistate("~state + (1 | colony)", "~(1 | time)")
    ranking = crgof.compare(frame, model, Multistate(p="~1"), starts=1)
    fit = next(each for each in ranking.fits if each.model == model)
    assert fit.n_params == 7 and fit.variances()["group"].to_list() == ["colony", "time"]
    assert ranking.average("phi").select("state", "colony").n_unique() == 14

    fit.save(tmp_path / "fit.crgof")
    for copy in (crgof.load(tmp_path / "fit.crgof"), pickle.loads(pickle.dumps(fit))):
        assert copy.deviance == fit.deviance
        assert_frame_equal(copy.variances(), fit.variances(), abs_tol=1e-4)
        assert_frame_equal(copy.estimates(), fit.estimates(), abs_tol=1e-4)
    with pytest.raises(ModelError, match="not nested"):
        crgof.likelihood_ratio(fit, crgof.fit(frame, Multistate("~state + C(colony)", "~time"), starts=1))


def test_simulation_draws_new_effects_with_the_fitted_variance():
    fit = crgof.fit(frame_of(by_year(1, releases=300, occasions=10)), CJS("~(1 | time)", fixed={"p": 0.6}))
    copies = crgof.simulate(fit, replicates=12, seed=1).partition_by("replicate")
    yearly = [crgof.fit(each, CJS("~0 + time", fixed={"p": 0.6})).coefficients()["estimate"] for each in copies]
    logits = np.array(yearly, dtype=float)
    # Within a year, the data sets differ by the whole standard deviation.
    assert np.sqrt(np.nanvar(logits, axis=0, ddof=1).mean()) == pytest.approx(fit.variances()["sd"].item(), rel=0.3)


def test_simulation_gives_each_animal_its_own_effect():
    fit = crgof.fit(frame_of(by_animal(0, sd_p=1.2, releases=400)), CJS(p="~(1 | id)"))
    again = crgof.fit(crgof.simulate(fit, replicates=5, seed=1), fit.model).variances().row(0, named=True)
    assert again["sd"] == pytest.approx(fit.variances()["sd"].item(), abs=3 * again["se"])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (CJS("~(mass | id)"), r"malformed random effect.*\(1 \| id\)"),
        (CJS("~1 | time"), "malformed random effect"),
        (CJS("~sex:(1 | time)"), "malformed random effect"),
        (CJS("~(1 | sex/time)"), "join them in a column"),
        (CJS("~(1 | colony)"), "not a column"),
        (CJS("~(1 | nothing)"), "needs 2 to"),
        (crgof.Mixture(pi="~(1 | cohort)"), "pi cannot have a random effect"),
    ],
    ids=str,
)
def test_malformed_random_effects(model, message):
    with pytest.raises(ModelError, match=message):
        crgof.fit(random_histories(1).with_columns(nothing=0), model)


def test_a_bar_inside_a_call_is_still_or():
    assert crgof.fit(random_histories(1), CJS("~I((age == 1) | (age == 3))")).n_params == 3


def test_the_mean_of_shrunken_years_lies_inside_its_interval():
    """In a thin study a large variance is possible, and with it both ways of moving the years lower their mean."""
    frame = frame_of(simulated(np.random.default_rng(1), 4, 20, 0.95, 0.5))
    mean = crgof.fit(frame, crgof.CJS("~(1 | time)")).derive(lambda phi: phi.mean(), link="logit").row(0, named=True)
    assert mean["lower"] < mean["estimate"] - mean["se"] and mean["estimate"] + mean["se"] < mean["upper"]


def caught_unequally(seed, occasions, mean):
    rng = np.random.default_rng(seed)
    chance = rng.random((90, occasions))
    events = (chance < expit(mean + 1.5 * rng.normal(size=(90, 1)))).astype(int)
    return frame_of(events[events.any(axis=1)])


@pytest.mark.parametrize(
    ("seed", "occasions", "mean", "sd", "abundance"), [(1, 8, -0.8, 2.86, 164.5), (4, 8, -1.2, 3.334, 302.4)]
)
def test_upper_limits_under_an_individual_effect_are_exact(seed, occasions, mean, sd, abundance):
    """The exact limits are those of a sum over 901 deviates."""
    fit = crgof.fit(caught_unequally(seed, occasions, mean), crgof.Closed("~(1 | id)"))
    assert fit.variances()["upper"].item() == pytest.approx(sd, abs=2e-3)
    assert fit.abundance()["upper"].item() == pytest.approx(abundance, abs=0.1)


def test_a_very_large_sd_at_a_limit_is_exact():
    """Adaptive integration puts the limit at 10.578."""
    recovered = [[14, 4, 2, 1, 1], [10, 4, 2, 1], [14, 3, 1], [9, 3], [11]]
    fit = crgof.fit(crgof.from_recoveries([150] * 5, recovered), crgof.Recoveries("~(1 | id)"))
    assert fit.variances()["upper"].item() == pytest.approx(10.578, abs=5e-3)


def test_a_limit_beyond_the_nodes_is_said_to_be_rough():
    fit = crgof.fit(caught_unequally(1, 8, -0.8), crgof.Closed("~(1 | id)"))
    with pytest.warns(CrgofWarning, match="as rough"):
        fit.with_c_hat(8).variances()


def test_an_unknown_number_of_a_random_group_is_refused():
    fit = crgof.fit(crgof.example().with_columns(site=pl.col("id") % 5), CJS("~(1 | site)"))
    with pytest.raises(crgof.OptionError, match="no estimate at site = 99"):
        fit.estimates({"site": 99})
