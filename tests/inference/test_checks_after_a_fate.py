"""Checks of a fit where animals are lost or found dead, against a list of every history that they could have had."""

import itertools

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import crgof
from crgof import CJS, CrgofWarning, KnownFate, LiveDead, ModelError, Recoveries, TrapAware

pytestmark = pytest.mark.filterwarnings("error::crgof.CrgofWarning")

N_OCCASIONS = 6
GAP = 3
NULL, MISSED, LIVE, DEAD = -1, 0, 1, 2
JOINT = LiveDead(fidelity=None)


class Study:
    """Simulated animals at two sites, of which the second has no live survey at the place `gap`."""

    def __init__(self, r, loss, gap=GAP, p=0.5):
        rng = np.random.default_rng(1)
        self.gap = gap
        self.has_one_rate_of_loss = np.ndim(loss) == 0
        loss = np.broadcast_to(loss, 2)
        self.first, self.site = np.arange(600) % 3, np.arange(600) % 2
        self.events = np.zeros((600, N_OCCASIONS), dtype=int)
        self.lost = np.zeros(600, dtype=bool)
        self.end = np.full(600, N_OCCASIONS - 1)
        for animal, (events, first) in enumerate(zip(self.events, self.first, strict=True)):
            events[first] = LIVE
            for place in range(first + 1, N_OCCASIONS):
                is_alive = rng.random() < 0.75
                events[place] = LIVE * (rng.random() < p) if is_alive else DEAD * (rng.random() < r)
                if events[place] == LIVE and (self.site[animal], place) == (1, gap):
                    events[place] = MISSED
                self.lost[animal] = (
                    events[place] == LIVE and place < N_OCCASIONS - 1 and rng.random() < loss[animal % 2]
                )
                if self.lost[animal] or events[place] == DEAD:
                    self.end[animal] = place
                if self.lost[animal] or not is_alive:
                    break

    def frame(self, when_gone="as the site", live="1"):
        places = np.arange(N_OCCASIONS)
        is_gone = places > self.end[:, None]
        events = np.where((self.site[:, None] == 1) & (places == self.gap) & (self.events == 0), NULL, self.events)
        if when_gone in ("0", "null"):
            events[is_gone] = MISSED if when_gone == "0" else NULL
        rows = {
            "id": np.repeat(np.arange(600), N_OCCASIONS),
            "occasion": np.tile(places + 1, 600),
            "state": [["0", live, "dead", None][event] for event in events.ravel()],
            "lost": (self.lost[:, None] & (places == self.end[:, None])).ravel(),
            "site": np.repeat(self.site, N_OCCASIONS),
        }
        return pl.DataFrame(rows).filter(~is_gone.ravel() | (when_gone != "absent"))

    def chance(self, site, first, later, phi, p, r):
        """That of the events after marking, as far as they go."""
        alive_found_or_gone = np.array([1.0, 0, 0])
        for place, event in enumerate(later, first + 1):
            alive, found, gone = alive_found_or_gone
            own = 0 if (site, place) == (1, self.gap) else p
            arrived = [alive * phi, alive * (1 - phi) * r, alive * (1 - phi) * (1 - r) + found + gone]
            alive_found_or_gone = np.multiply(arrived, [[1 - own, 0, 1], [own, 0, 0], [0, 1, 0]][event])
        return alive_found_or_gone.sum()

    def fletcher_c_hat(self, *values):
        """From the values of phi, p and any r."""
        phi, p, r = (*values, 0)[:3]
        stop = np.where(self.lost, self.end, N_OCCASIONS - 1)
        is_recapture = (self.events == LIVE) & (np.arange(N_OCCASIONS) > self.first[:, None])
        rates = [
            np.bincount(stop[own], self.lost[own], N_OCCASIONS) / np.maximum(is_recapture[own].sum(axis=0), 1)
            for own in ([self.site >= 0] if self.has_one_rate_of_loss else [self.site == 0, self.site == 1])
        ]
        counts = []
        cohorts = list(itertools.product(range(2), range(3)))
        for site, first in cohorts:
            is_own = (self.site == site) & (self.first == first)
            losses = rates[site % len(rates)]
            for last in range(first + 1, N_OCCASIONS):
                is_lost = last < N_OCCASIONS - 1
                for later in itertools.product((MISSED, LIVE, DEAD), repeat=last - first):
                    released = [place for place, event in enumerate(later[:-1], first + 1) if event == LIVE]
                    ending = losses[last] * (later[-1] == LIVE) if is_lost else 1
                    chance = self.chance(site, first, later, phi, p, r) * np.prod(1 - losses[released]) * ending
                    has_it = is_own & (stop == last) & (self.events[:, first + 1 : last + 1] == later).all(axis=1)
                    counts += [(has_it.sum(), chance * is_own.sum())] * bool(chance > 0)
        observed, expected = np.array(counts).T
        free = len(counts) - len(cohorts)
        pearson = ((observed - expected) ** 2 / expected).sum() / (free - len(values) - np.count_nonzero(rates))
        return pearson / (((observed / expected).sum() - len(cohorts)) / free)


@pytest.mark.parametrize("when_gone", ["as the site", "0", "null", "absent"])
@pytest.mark.parametrize("gap", [None, GAP, N_OCCASIONS - 1])
@pytest.mark.parametrize(
    ("model", "r", "loss"), [(CJS(), 0, 0.2), (JOINT, 0.4, 0), (JOINT, 0.4, 0.2), (JOINT, 0.4, (0.4, 0))], ids=str
)
def test_c_hat_is_that_of_every_possible_history(model, r, loss, gap, when_gone):
    study = Study(r, loss, gap)
    fit = crgof.fit(study.frame(when_gone), model)
    assert fit.fletcher_c_hat(by="site") == pytest.approx(study.fletcher_c_hat(*fit.estimates()["estimate"]))


@pytest.mark.parametrize(("model", "r", "p"), [(CJS(), 0, 0.5), (JOINT, 0.4, 0.5), (Recoveries(), 0.4, 0)], ids=str)
def test_no_check_depends_on_the_rows_of_an_animal_that_is_gone(model, r, p):
    study = Study(r, 0.2, GAP if p else None, p)

    def checks(frame):
        fit = crgof.fit(frame, model)
        return fit.expected_histories(), fit.expected_marray(), fit.residuals(), fit.bootstrap(2), crgof.simulate(fit)

    expected = checks(study.frame())
    for when_gone in ("0", "null", "absent"):
        for found, own in zip(checks(study.frame(when_gone)), expected, strict=True):
            assert_frame_equal(found, own, check_dtypes=False, abs_tol=1e-4)


def test_a_recovery_is_no_loss_whatever_the_live_state_is_called():
    study = Study(0.4, 0.2)
    frame = study.frame(live="east").with_columns(pl.col("lost") | pl.col("state").eq_missing("dead"))
    fit = crgof.fit(frame, JOINT)
    assert fit.fletcher_c_hat(by="site") == pytest.approx(study.fletcher_c_hat(*fit.estimates()["estimate"]))
    simulated = crgof.simulate(fit, replicates=50)
    assert simulated["lost"].sum() / 50 == pytest.approx(study.lost.sum(), rel=0.08)
    assert simulated.filter(state="east", occasion=GAP + 1)["id"].is_in(list(range(2, 30_001, 2))).sum() == 0
    residuals = crgof.fit(simulated.with_columns(site=pl.col("id") % 2), JOINT).residuals()["survival_residual"]
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.02)


def test_without_the_site_the_rows_must_show_the_gaps():
    study = Study(0, 0.2)
    right = crgof.fit(study.frame(), CJS()).fletcher_c_hat()
    assert crgof.fit(study.frame().drop("site"), CJS()).fletcher_c_hat() == pytest.approx(right)
    for when_gone in ("0", "null"):
        with pytest.warns(CrgofWarning, match="At occasion 4 only some animals were surveyed"):
            crgof.fit(study.frame(when_gone).drop("site"), CJS()).fletcher_c_hat()


def test_a_covariate_of_the_site_goes_on_after_a_recovery():
    effort = (pl.col("occasion") * (1 + 2 * pl.col("site"))).sin()
    whole, short = (
        crgof.fit(Study(0.4, 0, None).frame(each).with_columns(effort=effort), LiveDead(p="~effort", fidelity=None))
        for each in ("0", "absent")
    )
    assert short.fletcher_c_hat() == pytest.approx(whole.fletcher_c_hat())


@pytest.mark.parametrize(("model", "p"), [(JOINT, 0.5), (Recoveries(), 0)], ids=str)
def test_a_year_without_any_survey_is_known_as_one_though_the_dead_have_no_null(model, p):
    is_gap = pl.col("occasion") == GAP + 1
    was_found = pl.col("state").eq_missing("dead").cum_max().over("id")
    frame = Study(0.4, 0, None, p).frame().filter(~(is_gap & (pl.col("state") == "dead")).any().over("id"))
    all_null, dead_0 = (frame.with_columns(pl.when(each).then("state")) for each in (~is_gap, ~is_gap | was_found))
    assert crgof.fit(dead_0, model).deviance == pytest.approx(crgof.fit(all_null, model).deviance)
    assert_frame_equal(crgof.gof(dead_0), crgof.gof(all_null))


def test_nulls_after_a_recovery_are_no_gap_for_the_tests():
    study = Study(0.4, 0, None)
    assert_frame_equal(crgof.gof(study.frame("null")), crgof.gof(study.frame("0")))


def test_awareness_lasts_over_the_gap_of_one_site_as_over_that_of_a_study():
    frame = Study(0, 0).frame()
    apart = sum(crgof.fit(own, TrapAware()).deviance for own in frame.partition_by("site"))
    assert crgof.fit(frame, TrapAware("~C(site)", "~aware * C(site)")).deviance == pytest.approx(apart)


@pytest.mark.parametrize(("code", "dead"), [("dead", 2), ("dead", "Dead"), ("D", "dead")])
def test_known_fates_with_death_under_another_name_are_refused(code, dead):
    frame = crgof.simulate(KnownFate(), {"phi": 0.8}, releases=[40, 0, 0], occasions=4)
    with pytest.raises(ModelError, match="No animal has the state"):
        crgof.fit(frame.with_columns(pl.col("state").replace("dead", code)), KnownFate(dead=dead))
    survivors = frame.filter((pl.col("state") != "dead").all().over("id"))
    assert crgof.fit(survivors, KnownFate()).estimates()["estimate"].item() == 1


def test_nulls_after_a_loss_are_no_gaps_where_the_sites_take_turns():
    is_off_year = (pl.col("occasion") + pl.col("site")) % 2 == 0
    is_marking = (pl.col("state") == "1").fill_null(False).cum_sum().over("id").eq(1) & pl.col("state").eq("1")
    found = []
    for when_gone in ("absent", "null"):
        frame = Study(0, 0.2, None).frame(when_gone).filter(~(pl.col("lost") & is_off_year).any().over("id"))
        frame = frame.with_columns(pl.when(is_marking | ~is_off_year).then("state"))
        found.append(crgof.fit(frame, CJS()).fletcher_c_hat())
    assert found[1] == pytest.approx(found[0])


@pytest.mark.parametrize("padding", [0, None, pl.col("effort").shift().over("id")], ids=["0", "null", "shifted"])
def test_what_pads_a_covariate_after_a_recovery_changes_nothing(padding):
    frame = Study(0.4, 0, None, p=0).frame().with_columns(effort=(pl.col("occasion") * (1 + 2 * pl.col("site"))).sin())
    is_gone = (pl.col("state") == "dead").shift(fill_value=False).cum_max().over("id")
    padded = frame.with_columns(effort=pl.when(is_gone).then(padding).otherwise("effort"))
    whole, other = (crgof.fit(each, Recoveries("~scale(effort)")) for each in (frame, padded))
    assert other.fletcher_c_hat() == pytest.approx(whole.fletcher_c_hat(), rel=1e-5)
    assert other.coefficients()["estimate"].to_list() == pytest.approx(whole.coefficients()["estimate"], rel=1e-4)
    assert crgof.likelihood_ratio(other, crgof.fit(padded, Recoveries("~time * C(site)")))["note"].item() is None


def test_a_level_that_only_the_dead_have_is_no_parameter():
    is_gone = (pl.col("state") == "dead").cum_max().over("id")
    frame = Study(0.4, 0, None).frame().with_columns(plot=pl.when(is_gone).then(pl.lit("none")).otherwise("site"))
    assert crgof.fit(frame, LiveDead("~plot", fidelity=None)).n_params == 4


def test_removals_at_one_site_are_simulated_there_alone():
    frame = Study(0, 0.3, None).frame().with_columns(pl.col("lost") & (pl.col("site") == 1))
    simulated = crgof.simulate(crgof.fit(frame, CJS("~C(site)")), replicates=40)
    assert simulated.filter(site=0)["lost"].sum() == 0
    assert simulated["lost"].sum() / 40 == pytest.approx(frame["lost"].sum(), rel=0.15)


def test_a_year_of_ringing_alone_has_no_rate_of_recovery():
    is_earlier = (pl.col("state") == "1").shift(fill_value=False).cum_max().over("id")
    is_gap = pl.col("occasion") == 3
    frame = Study(0.4, 0, None, p=0).frame().filter(~(is_gap & (pl.col("state") == "dead")).any().over("id"))
    with_nulls = crgof.fit(frame.with_columns(pl.when(~(is_gap & is_earlier)).then("state")), Recoveries())
    fixed = crgof.fit(frame, Recoveries(fixed={"r": {"time": 2, "value": 0}}))
    assert with_nulls.deviance == pytest.approx(fixed.deviance)


def two_causes(events, **options):
    states = ["alive", "shot", "other", "dead"]
    steps = "* shot other -; - - - *; - - - *; - - - *"
    return crgof.Multievent(states=states, initial="* - -", transitions=steps, events=events, **options)


def test_a_pattern_expects_no_recovery_where_nobody_looked():
    is_gap = pl.col("occasion") == GAP + 1
    frame = Study(0.4, 0, None).frame().filter(~(is_gap & (pl.col("state") == "dead")).any().over("id"))
    frame = frame.with_columns(pl.when(~is_gap).then("state"))
    written = crgof.fit(frame, two_causes("* p -; - - *; * - -; * - -", dead="dead"))
    ready_made = crgof.fit(frame, JOINT)
    assert written.deviance == pytest.approx(ready_made.deviance)
    assert written.decode()["p_alive"].to_list() == pytest.approx(ready_made.decode()["p_alive"], abs=1e-4)


def test_each_cause_of_death_must_be_named():
    is_other = (pl.col("state") == "dead") & (pl.col("id") % 3 == 0)
    frame = Study(0.4, 0, None).frame().with_columns(state=pl.when(is_other).then(pl.lit("road")).otherwise("state"))
    events = "* p - -; * - r -; * - - r; * - - -"
    named = crgof.fit(frame, two_causes(events, dead=["dead", "road"]))
    assert named.n_releases == frame.filter(pl.col("occasion") < N_OCCASIONS, state="1").height
    for dead in (None, "dead"):
        with pytest.warns(CrgofWarning, match="list it in dead="):
            crgof.fit(frame, two_causes(events, dead=dead))


def test_the_end_of_a_watch_is_the_same_whether_it_is_a_loss_or_a_null():
    frame = crgof.simulate(KnownFate(), {"phi": 0.75}, releases=[200, 0, 0, 0], occasions=5)
    fails = ((pl.col("occasion") == 3) & (pl.col("state") == "1") & (pl.col("id") % 2 == 0)).any().over("id")
    is_later = fails & (pl.col("occasion") > 3)
    by_loss = frame.with_columns(lost=fails & (pl.col("occasion") == 3)).filter(~is_later)
    fits = [crgof.fit(each, KnownFate()) for each in (by_loss, frame.with_columns(pl.when(~is_later).then("state")))]
    refits = [crgof.fit(crgof.simulate(fit, replicates=50), KnownFate()) for fit in fits]
    survival = [fit.estimates()["estimate"].item() for fit in (*fits, *refits)]
    assert survival == pytest.approx([survival[0]] * 4, abs=0.012)
    decoded = frame.with_columns(is_later=is_later).join(fits[1].decode(), on=["id", "occasion"])
    assert decoded["p_alive"].is_null().equals(decoded["is_later"])


@pytest.mark.parametrize("when_gone", ["as the site", "0", "absent"])
def test_a_recovery_in_a_gap_gives_that_gap_no_parameter_of_capture(when_gone):
    model = LiveDead(p="~time * C(site)", fidelity=None)
    # Survival, reporting, and capture at five occasions at one site and four at the other.
    assert crgof.fit(Study(0.4, 0).frame(when_gone), model).n_params == 11


def test_nulls_of_one_region_are_warned_of_in_recoveries_alone():
    with pytest.warns(CrgofWarning, match="only some animals are null"):
        crgof.fit(Study(0.4, 0, p=0).frame(), Recoveries())
