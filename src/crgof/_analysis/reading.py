"""What has been concluded from the tests so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

from crgof._analysis.evidence import Evidence
from crgof._display import cell_text
from crgof._histories.plan import Row


@dataclass
class Reading:
    """The rules in `findings` fill this in, one after another.

    Attributes:
        findings: What is wrong with the plain model.
        notes: What could not be tested, and what was set aside.
        needs: What the candidate models must allow for.
        modelled: The tests that those models answer.
        discussed: The tests that a finding or a note speaks of.
    """

    evidence: Evidence
    alpha: float
    findings: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    needs: set[str] = field(default_factory=set)
    modelled: set[str] = field(default_factory=set)
    discussed: set[str] = field(default_factory=set)
    c_hat: float = 1.0

    def significant(self, test: str, among: int = 1) -> bool:
        """Whether the test rejects, with Bonferroni's correction for being one `among` several."""
        return self.evidence.p(test) < self.alpha / among

    def any_significant(self, tests: Sequence[str]) -> list[str]:
        """Those that reject, with the correction for looking at all of these tests that could be run."""
        tested = [test for test in tests if self.evidence.tested(test)]
        return [test for test in tested if self.significant(test, among=len(tested))]

    def direction(self, test: str, among: int = 1) -> int:
        """The sign of z if the two-sided signed test rejects, and otherwise 0."""
        critical = -NormalDist().inv_cdf(self.alpha / among / 2)
        z = self.evidence.z(test)
        return int(z > critical) - int(z < -critical)

    def found(self, finding: str) -> bool:
        return any(each["finding"] == finding for each in self.findings)

    def _quote(self, test: str) -> str:
        if not self.evidence.tested(test):
            return f"{test} not testable"
        row = self.evidence.overall[test]
        parts = []
        if row.get("df"):
            parts.append(f"{row['statistic']:.2f} on {row['df']} df")
        parts.append(f"p = {cell_text('p_value', row['p_value'])}".replace("= <", "< "))
        if row.get("z") is not None:
            parts.append(f"z = {row['z']:.2f}")
        return f"{test}: {', '.join(parts)}"

    def cite(self, tests: Sequence[str]) -> str:
        """The tests' results, for a sentence that discusses them."""
        self.discussed.update(tests)
        quotes = "; ".join(self._quote(test) for test in tests)
        return quotes if self.evidence.n_groups == 1 else f"over all groups, {quotes}"

    def add(self, finding: str, tests: Sequence[str], advice: str) -> None:
        self.findings.append({"finding": finding, "evidence": self.cite(tests), "advice": advice})
