"""The rules that lead from the tests to findings, and to what the candidate models must allow for.

Where several tests can lead to one finding they share alpha, so that sound data give each finding about that often.
"""

from collections.abc import Sequence

from crgof._analysis import advice, dead, notes
from crgof._analysis.evidence import ADAPTED_WBWA, BY_OCCASION
from crgof._analysis.reading import Reading
from crgof._gof.association import POSITIVE_ASSOCIATION
from crgof._gof.carothers import CAROTHERS
from crgof._gof.catalogue import CJS_SUITE, JMV_SUITE, JOINT_TESTS
from crgof._gof.kappa import KAPPA
from crgof._gof.movement import MOVEMENT_ASSOCIATION
from crgof._gof.uncertainty import HIDDEN_STATES, PARTIAL_OBSERVATIONS

# A signed test alone is a second look at tables that are tested already, so it gets one part in so many of alpha.
_SIGNED_AMONG = 5
# Beyond this ĉ the lack of fit is taken to lie in the model's structure (Lebreton et al. 1992).
LARGEST_USABLE_C_HAT = 3
# A ĉ is shown with this many decimals, and one that shows as 1 is no overdispersion.
_C_HAT_DECIMALS = 2

_HETEROGENEITY_TESTS = (POSITIVE_ASSOCIATION, BY_OCCASION, CAROTHERS)
# Old animals are easier to catch than new ones, on average, and captured ones than missed ones. So they return sooner.
_SIGNS_UNDER_HETEROGENEITY = {"3.Sm": 1, "2.CL": -1}


def _departs(reading: Reading, test: str) -> bool:
    """Whether the χ² test rejects, or else its signed test, which is often more powerful."""
    return reading.significant(test) or reading.direction(test, among=_SIGNED_AMONG) != 0


def _transience(reading: Reading, test: str) -> None:
    """Without a direction the test is left to `_overdispersion`, as no constant effect of being new explains it."""
    direction = reading.direction(test)
    if not (direction and _departs(reading, test)):
        return
    reading.needs.add("new")
    reading.modelled.add(test)
    if direction > 0:
        reading.needs.add("transients")
        reading.add("transience", [test], advice.TRANSIENCE)
    else:
        reading.notes.append(advice.NEW_RETURN_MORE.format(evidence=reading.cite([test])))


def _trap_response(reading: Reading, test: str) -> None:
    if not _departs(reading, test):
        return
    reading.needs.add("aware")
    reading.modelled.add(test)
    direction = reading.direction(test)
    if direction > 0:
        reading.add("trap-shyness", [test], advice.TRAP_SHYNESS)
    elif direction < 0:
        reading.add("trap-happiness", [test], advice.TRAP_HAPPINESS)
    else:
        reading.needs.add("aware by time")
        reading.add("trap-response", [test], advice.TRAP_RESPONSE if test == "2.CT" else advice.TRAP_RESPONSE_IN_STATES)


def _fits_heterogeneity(reading: Reading, test: str) -> bool:
    """Whether the test departs in the direction that heterogeneity predicts, and that is most of its departure."""
    if reading.direction(test) != _SIGNS_UNDER_HETEROGENEITY[test]:
        return False
    row = reading.evidence.overall[test]
    return bool(row["z"] ** 2 > (row["statistic"] - row["null_mean"]) / 2)


def _heterogeneity(reading: Reading) -> None:
    has_symptoms = reading.found("transience") and reading.found("trap-happiness")
    direct = reading.any_significant(_HETEROGENEITY_TESTS)
    if not (direct or has_symptoms):
        return
    supporting = [test for test in _HETEROGENEITY_TESTS if reading.significant(test)]
    symptoms = ["3.SR", "2.CT"] if has_symptoms else []
    words = advice.HETEROGENEITY if direct else advice.HETEROGENEITY_BY_ITS_SYMPTOMS
    reading.add("heterogeneity", supporting + symptoms, words)
    reading.needs.add("mixture")
    if explained := [test for test in _SIGNS_UNDER_HETEROGENEITY if _fits_heterogeneity(reading, test)]:
        reading.modelled.update(explained)
        reading.notes.append(advice.EXPLAINED_BY_HETEROGENEITY.format(evidence=reading.cite(explained)))


def _why_undecided(reading: Reading, n_states: int) -> str:
    if n_states < 3:
        return "that needs three or more states"
    for test in (MOVEMENT_ASSOCIATION, ADAPTED_WBWA):
        if not reading.evidence.tested(test):
            return f"{test} could not be tested, as {reading.evidence.overall[test]['note']}"
    return f"neither {ADAPTED_WBWA} nor {MOVEMENT_ASSOCIATION} is significant at {reading.alpha / 2:g}"


def _movement(reading: Reading, n_states: int) -> None:
    """Once any test of movement rejects, the two adapted ones are read together as in Jeyam's thesis, Table 3.24."""
    tests = [test for test in ("WBWA", KAPPA, ADAPTED_WBWA, MOVEMENT_ASSOCIATION) if test in reading.evidence.overall]
    if not reading.any_significant(tests):
        return
    reading.needs.add("movement")
    reading.modelled.add("WBWA")

    returns = reading.significant(ADAPTED_WBWA, among=2)
    persists = reading.significant(MOVEMENT_ASSOCIATION, among=2)
    both_tested = reading.evidence.tested(ADAPTED_WBWA) and reading.evidence.tested(MOVEMENT_ASSOCIATION)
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
            reading.add("mover-stayer", [MOVEMENT_ASSOCIATION], advice.AS_LIKELY_AS_MEMORY)


def _unseen_states(reading: Reading) -> None:
    of_missed_animals = [HIDDEN_STATES, "M.ITEC"]
    rejected = reading.any_significant([PARTIAL_OBSERVATIONS, *of_missed_animals])
    if PARTIAL_OBSERVATIONS in rejected:
        reading.add("hidden-state", [PARTIAL_OBSERVATIONS], advice.UNRECORDED_STATE)
        reading.needs.add("unrecorded")
    if any(test in rejected for test in of_missed_animals):
        reading.add("hidden-state", of_missed_animals, advice.UNOBSERVABLE_STATE)
        reading.needs.add("unobservable")
        reading.modelled |= {"M.ITEC", "M.LTEC"}
    if reading.significant("WBWA"):
        remedy = "No candidate allows for it; write one as a Multievent model."
        words = advice.UNDECIDED_MOVEMENT.format(reason="some states are unknown", remedy=remedy)
        reading.add("memory", ["WBWA"], words)


def _overdispersion(reading: Reading, suite: Sequence[str], watched: Sequence[str]) -> None:
    """`watched` are the tests of the suite that no other rule is sure to have dealt with."""
    unmodelled = [test for test in suite if test not in reading.modelled and reading.evidence.tested(test)]
    looked_at = [test for test in watched if test in unmodelled]
    if reading.modelled:
        # The total holds a test that has its explanation, so it tells nothing more.
        reading.discussed.add("total")
    elif len(unmodelled) > 1:
        looked_at.append("total")
    if not reading.any_significant(looked_at):
        return

    signs = [test for test in looked_at if reading.significant(test)]
    rows = [reading.evidence.overall[test] for test in unmodelled]
    c_hat = sum(row["statistic"] for row in rows) / sum(row["null_mean"] for row in rows)
    sources = ", ".join(unmodelled)
    if round(c_hat, _C_HAT_DECIMALS) <= 1:
        reading.notes.append(advice.NOT_OVERDISPERSED.format(evidence=reading.cite(signs), tests=sources))
        return
    reading.c_hat = c_hat
    words = advice.WRONG_STRUCTURE if c_hat > LARGEST_USABLE_C_HAT else advice.OVERDISPERSION
    reading.add("overdispersion", signs, words.format(c_hat=f"{c_hat:.{_C_HAT_DECIMALS}f}", tests=sources))


def read_single_state(reading: Reading) -> None:
    _transience(reading, "3.SR")
    _trap_response(reading, "2.CT")
    _heterogeneity(reading)
    _overdispersion(reading, CJS_SUITE, ["3.SR", "3.Sm", "2.CL"])
    notes.note_set_aside(reading)
    notes.note_untested(reading, CJS_SUITE)
    if not any(reading.evidence.tested(test) for test in _HETEROGENEITY_TESTS):
        reading.notes.append("Too few animals have long histories to test directly for heterogeneity in capture.")


def read_with_the_dead(reading: Reading, kind: dead.Kind, n_states: int) -> None:
    if kind == "known fate":
        reading.notes.append(dead.NO_TESTS)
    elif kind == "recoveries":
        dead.read_recoveries(reading, ["R.direct", "R.cohort"])
        _overdispersion(reading, ["Brownie"], ["Brownie"])
        reading.notes += [dead.ONLY_YOUNG] * reading.found("age")
        notes.note_set_aside(reading)
        notes.note_untested(reading, ["Brownie"])
    else:
        dead.read_recoveries(reading, JOINT_TESTS)
        if n_states > 1:
            read_multistate(reading, n_states)
        else:
            read_single_state(reading)
        if reading.needs - {"new", "transients"}:
            reading.notes.append("No model of the dead allows for all these findings. Write one as a Multievent model.")


def read_multistate(reading: Reading, n_states: int) -> None:
    _transience(reading, "3G.SR")
    _trap_response(reading, "M.ITEC")
    _movement(reading, n_states)
    _overdispersion(reading, JMV_SUITE, ["3G.SR", "3G.Sm", "M.LTEC"])
    notes.note_set_aside(reading)
    notes.note_untested(reading, JMV_SUITE)


def read_uncertain(reading: Reading) -> None:
    _transience(reading, "3G.SR")
    _unseen_states(reading)
    _overdispersion(reading, JMV_SUITE, ["3G.SR", "3G.Sm", "WBWA", "M.LTEC"])
    notes.note_set_aside(reading)
    notes.note_untested(reading, [*JMV_SUITE, PARTIAL_OBSERVATIONS, HIDDEN_STATES])
