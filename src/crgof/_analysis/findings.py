"""Reading the tests: what is wrong with the plain model, in plain words, and which models would mend it."""

from dataclasses import dataclass, field
from statistics import NormalDist

from crgof._analysis.evidence import BY_OCCASION, Evidence
from crgof._display import cell_text
from crgof._gof.suite import CJS_SUITE, JMV_SUITE
from crgof._gof.time_variation import TIME_VARIATION
from crgof._histories.plan import Row

_ADVICE = {
    "transience": "Newly marked animals are seen again less often than those marked earlier, as when some only pass "
    "through. This biases survival downwards: give the first interval its own survival, and report the later one.",
    "trap-happiness": "Animals that were just captured are more likely to be captured at the next occasion. This "
    "biases survival downwards: let capture depend on the occasion before. Temporary emigration looks the same.",
    "trap-shyness": "Animals that were just captured are less likely to be captured at the next occasion. This biases "
    "survival upwards: let capture depend on the occasion before.",
    "heterogeneity": "Some animals are consistently easier to capture than others. This biases survival downwards, and "
    "can mimic transience and trap-happiness, as trap-happiness can mimic it: compare a mixture with those models.",
    "memory": "Where an animal goes next depends on where it was before: it tends to return. Fit a memory model.",
    "mover-stayer": "Some animals move often and others seldom. Fit a mixture of movers and stayers.",
    "movement-heterogeneity": "Animals differ in where they go, though not in how often they move. Fit a mixture of "
    "two classes with their own movement.",
}
_UNDECIDED = (
    "Where an animal goes next depends on its past. Memory, a mix of movers and stayers, and other differences in "
    "movement can all cause that, and these data cannot tell them apart: {}."
)


@dataclass
class Reading:
    """`needs` names what the candidate models must allow for, and `modelled` the tests that they then answer."""

    evidence: Evidence
    alpha: float
    findings: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    needs: set[str] = field(default_factory=set)
    modelled: set[str] = field(default_factory=set)
    c_hat: float = 1.0

    def significant(self, test: str, among: int = 1) -> bool:
        return self.evidence.p(test) < self.alpha / among

    def directional(self, test: str) -> bool:
        """The signed test is often the more powerful. As a second look at the same tables, its level is strict."""
        return abs(self.evidence.z(test)) > -NormalDist().inv_cdf(self.alpha / 10)

    def quote(self, test: str) -> str:
        row = self.evidence.overall[test]
        if row.get("p_value") is None:
            return f"{test} not testable"
        parts = [f"{row['statistic']:.2f} on {row['df']} df"] if row.get("df") else []
        parts += [f"p = {cell_text('p_value', row['p_value'])}".replace("= <", "< ")]
        return f"{test}: " + ", ".join(parts + ([] if row.get("z") is None else [f"z = {row['z']:.2f}"]))

    def add(self, finding: str, tests: list[str], advice: str | None = None) -> None:
        self.findings.append(
            {"finding": finding, "evidence": "; ".join(map(self.quote, tests)), "advice": advice or _ADVICE[finding]}
        )

    def transience(self, test: str) -> list[str]:
        """Gives the test back if it failed in a way that transience does not explain."""
        if self.evidence.z(test) > 0 and (self.significant(test) or self.directional(test)):
            self.add("transience", [test])
            self.modelled.add(test)
        elif not self.significant(test):
            return []
        else:
            self.notes.append(
                f"{test} is significant, but new animals return more often than old ones, which is not transience."
            )
        self.needs.add("new")
        return [] if test in self.modelled else [test]

    def trap_response(self, test: str, shy: bool) -> None:
        self.add("trap-shyness" if shy else "trap-happiness", [test])
        self.needs.add("aware")
        self.modelled.add(test)

    def heterogeneity(self) -> None:
        signs = [test for test in ("positive association",) if self.significant(test)]
        if self.significant(TIME_VARIATION):
            robust = [test for test in (BY_OCCASION, "Carothers") if self.significant(test, among=2)]
            if signs:
                self.notes.append(
                    "Capture varies over time, which can fool the global test of positive association, so the tests by "
                    f"occasion and Carothers' test decide; they {'confirm' if robust else 'do not confirm'} it."
                )
            signs = robust
        if self.significant("3.SR") and self.significant("2.CT"):
            signs += ["3.SR", "2.CT"]
        if signs:
            advice = _ADVICE["heterogeneity"]
            if signs[0] == "3.SR":
                advice = (
                    "3.SR and 2.CT are both significant, which one cause can explain: that some animals are easier "
                    "to capture than others. Compare a mixture with the other models."
                )
            self.add("heterogeneity", signs, advice)
            self.needs.add("mixture")

    def movement(self, n_states: int) -> None:
        """Jeyam's thesis, Table 3.24, with Bonferroni's correction for reading two tests together."""
        tests = ["WBWA.adapted", "movement association"]
        returns, persists = (self.significant(test, among=2) for test in tests)
        general = ["WBWA", *(["kappa"] if self.significant("kappa", among=5) else [])]
        if not (returns or persists or any(map(self.significant, general))):
            return
        if (returns or persists) and all(map(self.evidence.tested, tests)):
            self.add(
                "memory" if returns and persists else "mover-stayer" if persists else "movement-heterogeneity",
                [*general, *tests],
            )
        else:
            if n_states < 3:
                reason = "that needs three or more states"
            elif not self.evidence.tested(tests[1]):
                reason = "too few animals have five or more captures"
            else:
                reason = (
                    "neither adapted test is significant"
                    if self.evidence.tested(tests[0])
                    else "too few animals move twice in a row"
                )
            self.add(
                "memory", [*general, *tests], _UNDECIDED.format(reason) + " Compare the memory and mixture models."
            )
            if persists:
                self.add("mover-stayer", tests[1:], "This is as likely a cause as memory: see that finding.")
        self.needs.add("movement")
        self.modelled.add("WBWA")

    def unseen_states(self) -> None:
        if self.significant("partial observations"):
            advice = (
                "Animals seen in an unknown state behave like none of the known states, nor any mix of them. Give "
                "the model a further state that is always recorded as unknown."
            )
            self.add("hidden-state", ["partial observations"], advice)
            self.needs.add("unrecorded")
        if self.significant("hidden states") or self.significant("M.ITEC"):
            advice = (
                "Animals that were missed behave like no mix of those that were seen. Give the model a state in "
                "which animals are never seen; a trap response looks the same."
            )
            self.add("hidden-state", ["hidden states", "M.ITEC"], advice)
            self.needs.add("unobservable")
            self.modelled |= {"M.ITEC", "M.LTEC"}
        if self.significant("WBWA"):
            self.add(
                "memory",
                ["WBWA"],
                _UNDECIDED.format("some states are unknown")
                + " No candidate allows for it; write one as a Multievent model.",
            )

    def overdispersion(self, suite: tuple[str, ...], watched: list[str]) -> None:
        signs = [test for test in watched if self.significant(test) and test not in self.modelled]
        if self.significant("total") and not any(map(self.significant, suite)):
            signs = ["total"]
        rest = [test for test in suite if test not in self.modelled and self.evidence.tested(test)]
        if signs and rest:
            statistic, df = (sum(self.evidence.overall[test][name] for test in rest) for name in ("statistic", "df"))
            self.c_hat = max(1.0, statistic / df)
            advice = (
                "Some lack of fit has no cause that the candidates model. Errors are inflated, and models ranked, "
                f"with c-hat = {self.c_hat:.2f} from {', '.join(rest)}."
            )
            self.add("overdispersion", signs, advice)
        for test in suite:
            if not self.evidence.tested(test):
                self.notes.append(
                    f"{test} could not be tested ({self.evidence.overall[test]['note']}), so what it looks for is "
                    "not ruled out."
                )


def read_single_state(reading: Reading) -> None:
    unexplained = reading.transience("3.SR")
    if reading.significant("2.CT") or reading.directional("2.CT"):
        reading.trap_response("2.CT", shy=reading.evidence.z("2.CT") > 0)
    reading.heterogeneity()
    reading.overdispersion(CJS_SUITE, [*unexplained, "3.Sm", "2.CL"])
    if not (reading.evidence.tested("positive association") or reading.evidence.tested("Carothers")):
        reading.notes.append("Too few animals have long histories to test directly for heterogeneity in capture.")


def read_multistate(reading: Reading, n_states: int, shy: bool) -> None:
    unexplained = reading.transience("3G.SR")
    if reading.significant("M.ITEC"):
        reading.trap_response("M.ITEC", shy)
    reading.movement(n_states)
    reading.overdispersion(JMV_SUITE, [*unexplained, "3G.Sm", "M.LTEC"])


def read_uncertain(reading: Reading) -> None:
    unexplained = reading.transience("3G.SR")
    reading.unseen_states()
    reading.overdispersion(JMV_SUITE, [*unexplained, "3G.Sm", "WBWA", "M.LTEC"])
