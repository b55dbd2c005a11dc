"""What a diagnosis says beside its findings: what could not be tested, and why a significant test was set aside."""

from collections.abc import Sequence

from crgof._analysis import advice
from crgof._analysis.reading import Reading
from crgof._gof.time_variation import TIME_VARIATION

_READ_BY_THEIR_SIGN = ("3.SR", "2.CT", "3G.SR", "M.ITEC")


def _tests_of_assumptions(reading: Reading) -> list[str]:
    return [test for test in reading.evidence.overall if test != TIME_VARIATION]


def _looks_significant(reading: Reading, test: str) -> bool:
    """Whether a reader of the table would take the test for significant, by its p-value or by its signed z."""
    return reading.significant(test) or (test in _READ_BY_THEIR_SIGN and reading.direction(test) != 0)


def note_untested(reading: Reading, tests: Sequence[str]) -> None:
    for test in tests:
        if not reading.evidence.tested(test):
            reason = reading.evidence.overall[test]["note"]
            reading.notes.append(f"{test} could not be tested ({reason}), so what it looks for is not ruled out.")


def note_set_aside(reading: Reading) -> None:
    """Account for every significant result in the table that nothing has spoken of yet."""
    undiscussed = [test for test in _tests_of_assumptions(reading) if test not in reading.discussed]
    if set_aside := [test for test in undiscussed if _looks_significant(reading, test)]:
        reading.notes.append(
            "Significant alone, but not after allowing for the several tests that look for the same thing, and so no "
            f"finding ({reading.cite(set_aside)})."
        )
    in_a_group = [test for test in undiscussed if reading.evidence.smallest_p[test] < reading.alpha]
    if in_a_group_only := [test for test in in_a_group if test not in set_aside]:
        reading.notes.append(
            f"Significant in a single group, as happens by chance among several, and so no finding "
            f"({reading.cite(in_a_group_only)})."
        )
    if reading.significant(TIME_VARIATION):
        reading.notes.append(
            f"Capture varies over time ({reading.cite([TIME_VARIATION])}). That breaks no assumption: the tests allow "
            "for it, and so do the candidates with time in p."
        )
    elif reading.evidence.smallest_p.get(TIME_VARIATION, 1.0) < reading.alpha:
        reading.notes.append("Capture may vary over time in one group. That breaks no assumption of the tests.")


def in_place_of_findings(reading: Reading) -> str:
    """What to say when there is no finding."""
    tests = _tests_of_assumptions(reading)
    if not any(reading.evidence.tested(test) for test in tests):
        return advice.NOTHING_TESTED
    if any(_looks_significant(reading, test) or reading.evidence.smallest_p[test] < reading.alpha for test in tests):
        return advice.NOTHING_CONCLUDED
    return advice.NOTHING_FOUND
