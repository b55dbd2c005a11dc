"""What has been concluded from the tests so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field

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
    """

    evidence: Evidence
    alpha: float
    findings: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    needs: set[str] = field(default_factory=set)
    modelled: set[str] = field(default_factory=set)
    c_hat: float = 1.0

    def significant(self, test: str, among: int = 1) -> bool:
        """Whether the test rejects, with Bonferroni's correction for being one `among` several."""
        return self.evidence.p(test) < self.alpha / among

    def quote(self, test: str) -> str:
        """The test's result, for a sentence."""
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

    def add(self, finding: str, tests: Sequence[str], advice: str) -> None:
        evidence = "; ".join(self.quote(test) for test in tests)
        self.findings.append({"finding": finding, "evidence": evidence, "advice": advice})
