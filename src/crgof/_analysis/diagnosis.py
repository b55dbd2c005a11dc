"""From the tests to the models that they point to."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from typing import Any

import polars as pl

from crgof._analysis import candidates, findings
from crgof._analysis.evidence import gather, missed_return_sooner
from crgof._display import html_table, text_table, without_empty_columns
from crgof._errors import OptionError, check_share, listing
from crgof._histories import columns
from crgof._histories.columns import By, Frame
from crgof._histories.counts import summary
from crgof._histories.plan import Plan, place_of_state, require_captures
from crgof._models.base import Model
from crgof._selection.comparison import Comparison, compare

NOTHING_FOUND = (
    "No test found a departure from the model's assumptions. In a small study that is weak evidence: see crgof.power."
)


class Diagnosis:
    """What the tests found and which models follow, from `crgof.diagnose`."""

    def __init__(
        self, frame: pl.DataFrame, by: list[str], reading: findings.Reading, models: list[Model], unknown: Any
    ) -> None:
        self._frame, self._by, self._reading, self._models, self._unknown = frame, by, reading, models, unknown

    @property
    def tests(self) -> pl.DataFrame:
        """Every test that was run, in each group."""
        return self._reading.evidence.frame

    @property
    def findings(self) -> pl.DataFrame:
        """A row per `finding`, with its `evidence` (summed over the groups) and `advice`."""
        return pl.DataFrame(self._reading.findings, schema=dict.fromkeys(("finding", "evidence", "advice"), pl.String))

    @property
    def notes(self) -> list[str]:
        """What could not be tested, and what was set aside."""
        return list(self._reading.notes)

    @property
    def models(self) -> list[Model]:
        """The candidates, beside the plain model, each constant and time-dependent."""
        return list(self._models)

    @property
    def c_hat(self) -> float:
        """1, unless overdispersion was found."""
        return self._reading.c_hat

    def fit(
        self, *extra: Model, starts: int | None = None, seed: int = 0, device: Any = None, progress: bool | None = None
    ) -> Comparison:
        """Fit and rank the candidates, and any `extra` models, with this ĉ. The options are those of `crgof.fit`."""
        # The candidates' own variables, such as `time`, must not be mistaken for columns of the same name.
        clashing = [name for name in candidates.VARIABLES if name in self._frame.columns and name not in self._by]
        frame = self._frame if extra else self._frame.drop(clashing)
        return compare(
            frame, *self._models, *extra, c_hat=self.c_hat, starts=starts, seed=seed, device=device, progress=progress
        )

    def _in_words(self) -> str:
        def paragraph(text: str, indent: str = "") -> str:
            return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=indent or "  ")

        parts = [
            f"{paragraph(f'{finding} ({evidence})')}\n{paragraph(advice, '    ')}"
            for finding, evidence, advice in self.findings.iter_rows()
        ]
        return "\n".join([*(parts or [paragraph(NOTHING_FOUND)]), *(paragraph(f"Note: {note}") for note in self.notes)])

    def __repr__(self) -> str:
        tests = text_table(without_empty_columns(self.tests), 60)
        return f"{tests}\n\n{self._in_words()}\n\n{len(self._models)} candidate models; fit() ranks them."

    def _findings_html(self) -> str:
        items = [
            f"<li><b>{escape(finding)}.</b> {escape(advice)}<br><small>{escape(evidence)}</small></li>"
            for finding, evidence, advice in self.findings.iter_rows()
        ]
        notes = "".join(f"<p>Note: {escape(note)}</p>" for note in self.notes)
        return (f"<ul>{''.join(items)}</ul>" if items else f"<p>{escape(NOTHING_FOUND)}</p>") + notes

    def _repr_html_(self) -> str:
        return html_table(without_empty_columns(self.tests)) + self._findings_html()


def diagnose(
    frame: Frame, *, by: By = None, alpha: float = 0.05, unknown: Any = None, intervals: Sequence[float] | None = None
) -> Diagnosis:
    """Test the histories, say what is wrong with the plain model, and propose models that allow for it.

    Args:
        by: Groups. They are tested apart and the evidence is summed; the candidates come with and without them.
        alpha: The level at which a test counts as significant.
        unknown: The code of captures whose state was not recorded.
        intervals: The lengths of the intervals in the candidates; by default the differences between the occasions.
    """
    check_share("alpha", alpha)
    schema = columns.check_columns(frame)
    groups = columns.group_columns(schema, by)
    terms = candidates.group_terms(schema, groups)
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    study = Plan(frame, groups).study()
    require_captures(study.states)
    if unknown is not None:
        unknown = study.states[place_of_state(study.states, unknown, "unknown")]
    known = [state for state in study.states if state != unknown]
    if unknown is not None and len(known) < 2:
        raise OptionError(
            f"Beside unknown={unknown!r} there is only {listing(known) or 'nothing'}. Merge them with crgof.recode."
        )
    reading = findings.Reading(gather(frame, study, groups, unknown), alpha)
    if unknown is not None:
        findings.read_uncertain(reading)
        models = candidates.uncertain_models(reading.needs, terms, known, unknown)
    elif len(known) > 1:
        findings.read_multistate(
            reading, len(known), reading.significant("M.ITEC") and missed_return_sooner(frame, groups)
        )
        models = candidates.multistate_models(reading.needs, terms)
    else:
        findings.read_single_state(reading)
        models = candidates.single_state_models(
            reading.needs, terms, summary(frame)["releases"].item() / len(study.occasions)
        )
    return Diagnosis(frame, groups, reading, [replace(model, intervals=intervals) for model in models], unknown)
