"""The rules that lead from the tests to findings, and to what the candidate models must allow for."""

from collections.abc import Sequence
from statistics import NormalDist

from crgof._analysis import advice
from crgof._analysis.evidence import BY_OCCASION
from crgof._analysis.reading import Reading
from crgof._gof.association import POSITIVE_ASSOCIATION
from crgof._gof.carothers import CAROTHERS
from crgof._gof.catalogue import CJS_SUITE, JMV_SUITE
from crgof._gof.kappa import KAPPA
from crgof._gof.movement import MOVEMENT_ASSOCIATION
from crgof._gof.time_variation import TIME_VARIATION
from crgof._gof.uncertainty import HIDDEN_STATES, PARTIAL_OBSERVATIONS

# The signed tests and kappa are second looks at tables that are tested already, so they get these shares of alpha.
_SIGNED_AMONG = 10
_KAPPA_AMONG = 5

_ADAPTED = "WBWA.adapted"


def _directional(reading: Reading, test: str) -> bool:
    """Whether the signed test rejects. It is often more powerful than the χ² test of the same tables."""
    critical = -NormalDist().inv_cdf(reading.alpha / _SIGNED_AMONG)
    return abs(reading.evidence.z(test)) > critical


def _transience(reading: Reading, test: str) -> list[str]:
    """Gives the test back if it failed in a way that transience does not explain."""
    significant = reading.significant(test)
    if reading.evidence.z(test) > 0 and (significant or _directional(reading, test)):
        reading.add("transience", [test], advice.TRANSIENCE)
        reading.needs.add("new")
        reading.modelled.add(test)
        return []
    if not significant:
        return []
    reading.notes.append(
        f"{test} is significant, but new animals return more often than old ones, which is not transience."
    )
    reading.needs.add("new")
    return [test]


def _trap_response(reading: Reading, test: str, shy: bool) -> None:
    if shy:
        reading.add("trap-shyness", [test], advice.TRAP_SHYNESS)
    else:
        reading.add("trap-happiness", [test], advice.TRAP_HAPPINESS)
    reading.needs.add("aware")
    reading.modelled.add(test)


def _heterogeneity(reading: Reading) -> None:
    direct = [POSITIVE_ASSOCIATION] if reading.significant(POSITIVE_ASSOCIATION) else []
    if reading.significant(TIME_VARIATION):
        robust = [test for test in (BY_OCCASION, CAROTHERS) if reading.significant(test, among=2)]
        if direct:
            reading.notes.append(
                "Capture varies over time, which can fool the global test of positive association, so the tests by "
                f"occasion and Carothers' test decide; they {'confirm' if robust else 'do not confirm'} it."
            )
        direct = robust
    symptoms = ["3.SR", "2.CT"] if reading.significant("3.SR") and reading.significant("2.CT") else []
    if direct or symptoms:
        words = advice.HETEROGENEITY if direct else advice.HETEROGENEITY_BY_ITS_SYMPTOMS
        reading.add("heterogeneity", direct + symptoms, words)
        reading.needs.add("mixture")


def _why_undecided(reading: Reading, n_states: int) -> str:
    if n_states < 3:
        return "that needs three or more states"
    if not reading.evidence.tested(MOVEMENT_ASSOCIATION):
        return "too few animals have five or more captures"
    if not reading.evidence.tested(_ADAPTED):
        return "too few animals move twice in a row"
    return "neither adapted test is significant"


def _movement(reading: Reading, n_states: int) -> None:
    """Jeyam's thesis, Table 3.24, with Bonferroni's correction for reading two tests together."""
    returns = reading.significant(_ADAPTED, among=2)
    persists = reading.significant(MOVEMENT_ASSOCIATION, among=2)
    general = ["WBWA", KAPPA] if reading.significant(KAPPA, among=_KAPPA_AMONG) else ["WBWA"]
    if not (returns or persists or any(map(reading.significant, general))):
        return
    reading.needs.add("movement")
    reading.modelled.add("WBWA")

    tests = [*general, _ADAPTED, MOVEMENT_ASSOCIATION]
    both_tested = reading.evidence.tested(_ADAPTED) and reading.evidence.tested(MOVEMENT_ASSOCIATION)
    if returns and persists:
        reading.add("memory", tests, advice.MEMORY)
    elif persists and both_tested:
        reading.add("mover-stayer", tests, advice.MOVER_STAYER)
    elif returns and both_tested:
        reading.add("movement-heterogeneity", tests, advice.MOVEMENT_HETEROGENEITY)
    else:
        reason = _why_undecided(reading, n_states)
        remedy = "Compare the memory and mixture models."
        reading.add("memory", tests, advice.UNDECIDED_MOVEMENT.format(reason=reason, remedy=remedy))
        if persists:
            reading.add(
                "mover-stayer", [MOVEMENT_ASSOCIATION], "This is as likely a cause as memory: see that finding."
            )


def _unseen_states(reading: Reading) -> None:
    if reading.significant(PARTIAL_OBSERVATIONS):
        reading.add("hidden-state", [PARTIAL_OBSERVATIONS], advice.UNRECORDED_STATE)
        reading.needs.add("unrecorded")
    if reading.significant(HIDDEN_STATES) or reading.significant("M.ITEC"):
        reading.add("hidden-state", [HIDDEN_STATES, "M.ITEC"], advice.UNOBSERVABLE_STATE)
        reading.needs.add("unobservable")
        reading.modelled |= {"M.ITEC", "M.LTEC"}
    if reading.significant("WBWA"):
        remedy = "No candidate allows for it; write one as a Multievent model."
        reading.add(
            "memory", ["WBWA"], advice.UNDECIDED_MOVEMENT.format(reason="some states are unknown", remedy=remedy)
        )


def _overdispersion(reading: Reading, suite: Sequence[str], watched: Sequence[str]) -> None:
    signs = [test for test in watched if reading.significant(test) and test not in reading.modelled]
    if reading.significant("total") and not any(map(reading.significant, suite)):
        signs = ["total"]
    rest = [test for test in suite if test not in reading.modelled and reading.evidence.tested(test)]
    if not (signs and rest):
        return
    statistic = sum(reading.evidence.overall[test]["statistic"] for test in rest)
    df = sum(reading.evidence.overall[test]["df"] for test in rest)
    reading.c_hat = max(1.0, statistic / df)
    reading.add("overdispersion", signs, advice.OVERDISPERSION.format(c_hat=reading.c_hat, tests=", ".join(rest)))


def _note_untested(reading: Reading, suite: Sequence[str]) -> None:
    for test in suite:
        if not reading.evidence.tested(test):
            reason = reading.evidence.overall[test]["note"]
            reading.notes.append(f"{test} could not be tested ({reason}), so what it looks for is not ruled out.")


def read_single_state(reading: Reading) -> None:
    unexplained = _transience(reading, "3.SR")
    if reading.significant("2.CT") or _directional(reading, "2.CT"):
        _trap_response(reading, "2.CT", shy=reading.evidence.z("2.CT") > 0)
    _heterogeneity(reading)
    _overdispersion(reading, CJS_SUITE, [*unexplained, "3.Sm", "2.CL"])
    _note_untested(reading, CJS_SUITE)
    if not (reading.evidence.tested(POSITIVE_ASSOCIATION) or reading.evidence.tested(CAROTHERS)):
        reading.notes.append("Too few animals have long histories to test directly for heterogeneity in capture.")


def read_multistate(reading: Reading, n_states: int) -> None:
    unexplained = _transience(reading, "3G.SR")
    if reading.significant("M.ITEC"):
        _trap_response(reading, "M.ITEC", shy=reading.evidence.missed_return_sooner)
    _movement(reading, n_states)
    _overdispersion(reading, JMV_SUITE, [*unexplained, "3G.Sm", "M.LTEC"])
    _note_untested(reading, JMV_SUITE)


def read_uncertain(reading: Reading) -> None:
    unexplained = _transience(reading, "3G.SR")
    _unseen_states(reading)
    _overdispersion(reading, JMV_SUITE, [*unexplained, "3G.Sm", "WBWA", "M.LTEC"])
    _note_untested(reading, JMV_SUITE)
