"""From the tests to the models that they point to."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import polars as pl

from crgof._analysis import advice, candidates, findings, notes
from crgof._analysis import dead as of_dead
from crgof._analysis.evidence import gather
from crgof._analysis.gaps import Calendar, needs_every_occasion
from crgof._analysis.reading import Reading
from crgof._display import html_table, text_table, without_empty_columns
from crgof._errors import OptionError, check_count, check_share, listing, warn
from crgof._histories import columns
from crgof._histories.columns import By, Frame
from crgof._histories.deaths import with_dead_as
from crgof._histories.encoded import EncodedHistories
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.plan import TestPlan, place_of_state, require_captures
from crgof._histories.sessions import SESSION, has_sessions
from crgof._models.base import Model
from crgof._models.found_dead import with_the_dead
from crgof._selection.comparison import Comparison, compare

_LINE_WIDTH = 100
_MOST_ROWS_SHOWN = 60


@dataclass(frozen=True)
class Inputs:
    """What a diagnosis was made from."""

    frame: pl.DataFrame
    by: list[str]
    alpha: float
    unknown: Any
    seed: int
    calendar: Calendar


class Diagnosis:
    """What the tests found and which models follow, from `crgof.diagnose`.

    Printing it shows the tests, and then the findings in words.

    Examples:
        >>> import crgof
        >>> diagnosis = crgof.diagnose(crgof.example("simulated-transience"))
        >>> "transience" in diagnosis.findings["finding"]
        True
        >>> crgof.CJS(phi="~new") in diagnosis.models
        True
    """

    def __init__(self, inputs: Inputs, reading: Reading, models: list[Model]) -> None:
        self._inputs = inputs
        self._reading = reading
        self._models = models

    @property
    def tests(self) -> pl.DataFrame:
        """Every test that was run, in each group, with calibrated p-values.

        Returns:
            A row per group and test, with the groups, `test`, `statistic`, `df`, `p_value`, `z`, `n`, `note`,
                `null_mean` and `calibration`, as from `gof(calibrate=True)`.
        """
        return self._reading.evidence.frame

    @property
    def findings(self) -> pl.DataFrame:
        """What is wrong with the plain model.

        Returns:
            A row per `finding`, with its `evidence` (summed over the groups) and `advice`.
        """
        schema = dict.fromkeys(("finding", "evidence", "advice"), pl.String)
        return pl.DataFrame(self._reading.findings, schema=schema)

    @property
    def notes(self) -> list[str]:
        """What could not be tested, and what was set aside.

        Returns:
            A sentence or two for each.
        """
        return list(self._reading.notes)

    @property
    def models(self) -> list[Model]:
        """The candidates.

        Returns:
            The plain model and those that the findings point to, each constant and time-dependent.
        """
        return list(self._models)

    @property
    def c_hat(self) -> float:
        """The overdispersion factor with which `fit` ranks the models and widens their errors.

        Returns:
            1, unless overdispersion was found.
        """
        return self._reading.c_hat

    def fit(
        self, *extra: Model, starts: int | None = None, seed: int = 0, device: Any = None, progress: bool | None = None
    ) -> Comparison:
        """Fit and rank the candidates, with this diagnosis's ĉ.

        An occasion that nobody surveyed is left out for every model, and the intervals around it are joined.
        It stays, with a warning, if one of your own models fixes values by rule or has a covariate that varies in time.

        Args:
            *extra: Models of your own, to rank beside the candidates.
            starts: The number of starting points for each model; by default, as many as its kind needs.
            seed: The seed of the random starting points.
            device: Where to compute, as in `crgof.fit`.
            progress: Whether to show a progress bar; by default, for long work on a terminal or in a notebook.

        Returns:
            The ranked models, as from `crgof.compare`.

        Examples:
            >>> import crgof
            >>> comparison = crgof.diagnose(crgof.example("simulated-transience")).fit()
            >>> comparison.best.model.phi
            '~new'
        """
        frame = self._inputs.frame
        models = [*self._models, *extra]
        calendar = self._inputs.calendar
        # Anything that is no model is left for `compare` to refuse.
        if calendar.unsurveyed and all(isinstance(model, Model) for model in extra):
            if keeping := [model for model in extra if needs_every_occasion(model, frame)]:
                warn(advice.GAPS_KEPT.format(model=keeping[0], occasions=listing(calendar.unsurveyed)))
            else:
                frame = calendar.closed_frame(frame)
                models = [calendar.closed_model(model) for model in models]
        if not extra:
            # The candidates' own variables, such as `time`, must not be mistaken for columns of the same name.
            clashing = [name for name in candidates.VARIABLES if name in frame.columns and name not in self._inputs.by]
            frame = frame.drop(clashing)
        return compare(frame, *models, c_hat=self.c_hat, starts=starts, seed=seed, device=device, progress=progress)

    def __repr__(self) -> str:
        tests = text_table(shown_tests(self), _MOST_ROWS_SHOWN)
        return f"{tests}\n\n{findings_text(self)}\n\n{len(self._models)} candidate models; fit() ranks them."

    def _repr_html_(self) -> str:
        return html_table(shown_tests(self)) + findings_html(self)


def inputs_of(diagnosis: Diagnosis) -> Inputs:
    """The frame and options behind a diagnosis, for a report of it."""
    return diagnosis._inputs


def needs_of(diagnosis: Diagnosis) -> set[str]:
    """What the findings say that a model must allow for."""
    return diagnosis._reading.needs


def shown_tests(diagnosis: Diagnosis) -> pl.DataFrame:
    """The table of tests as people see it: without empty columns, and with the long notes last."""
    return without_empty_columns(diagnosis.tests.select(pl.exclude("note"), "note"))


def combined_tests(diagnosis: Diagnosis) -> pl.DataFrame:
    """Each test once, with its evidence summed over the groups."""
    names = ("statistic", "df", "p_value", "z")
    rows = [(test, *map(row.get, names)) for test, row in diagnosis._reading.evidence.overall.items()]
    schema = {"test": pl.String, **dict.fromkeys(names, pl.Float64), "df": pl.Int64}
    return pl.DataFrame(rows, schema=schema, orient="row")


def in_place_of_findings(diagnosis: Diagnosis) -> str:
    """What to say if there is no finding."""
    return notes.in_place_of_findings(diagnosis._reading)


def caution(diagnosis: Diagnosis) -> str | None:
    """What must stand beside any estimates from the candidates, if anything."""
    if diagnosis.c_hat <= findings.LARGEST_USABLE_C_HAT:
        return None
    return advice.DO_NOT_REPORT.format(c_hat=diagnosis.c_hat)


def _paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(text, _LINE_WIDTH, initial_indent=indent, subsequent_indent=indent or "  ")


def findings_text(diagnosis: Diagnosis) -> str:
    """The findings and notes, for a terminal."""
    paragraphs = []
    for finding, evidence, words in diagnosis.findings.iter_rows():
        paragraphs.append(_paragraph(f"{finding} ({evidence})"))
        paragraphs.append(_paragraph(words, indent="    "))
    if not paragraphs:
        paragraphs.append(_paragraph(in_place_of_findings(diagnosis)))
    paragraphs += [_paragraph(f"Note: {note}") for note in diagnosis.notes]
    return "\n".join(paragraphs)


def findings_html(diagnosis: Diagnosis) -> str:
    """The findings and notes, for a page."""
    items = "".join(
        f"<li><b>{escape(finding)}.</b> {escape(words)}<br><small>{escape(evidence)}</small></li>"
        for finding, evidence, words in diagnosis.findings.iter_rows()
    )
    found = f"<ul>{items}</ul>" if items else f"<p>{escape(in_place_of_findings(diagnosis))}</p>"
    return found + "".join(f"<p>Note: {escape(note)}</p>" for note in diagnosis.notes)


@takes_pandas
def diagnose(
    frame: Frame,
    *,
    by: By = None,
    alpha: float = 0.05,
    unknown: Any = None,
    intervals: Sequence[float] | None = None,
    seed: int = 0,
    dead: Any = None,
    known_fate: bool | None = None,
) -> Diagnosis:
    """Test the histories, say what is wrong with the plain model, and propose models that allow for it.

    The tests are calibrated, and those that look for the same thing share `alpha`.

    Args:
        frame: The histories. A lazy frame is collected.
        by: Group columns. The groups are tested apart and the evidence is summed; the candidates come with and
            without them.
        alpha: About how often each kind of finding may appear in sound data.
        unknown: The code of captures whose state was not recorded.
        intervals: The lengths of the intervals in the candidates; by default the differences between the occasions.
        seed: The seed of any draws that the calibration needs.
        dead: The state that means found dead, if it is not "dead". The candidates are then models of the dead.
        known_fate: Whether every death is found while an animal is watched; by default that is guessed.

    Returns:
        The tests, the findings and the candidate models. Print it, or call its `fit` to rank the candidates.

    Examples:
        >>> import crgof
        >>> diagnosis = crgof.diagnose(crgof.example("simulated-transience"), by="sex")
        >>> diagnosis.findings["finding"].to_list()
        ['transience']
    """
    check_share("alpha", alpha)
    seed = check_count("seed", seed, 0)
    schema = columns.check_columns(frame)
    groups = columns.group_columns(schema, by)
    terms = candidates.group_terms(schema, groups)
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if dead is not None:
        frame = with_dead_as(frame, dead)
    plan = TestPlan(frame, groups, uses_the_dead=True)
    study = plan.study()
    require_captures(study.states)

    if unknown is not None:
        unknown = study.states[place_of_state(study.states, unknown, "unknown")]
    known = [state for state in study.states if state != unknown]
    if unknown is not None and len(known) < 2:
        raise OptionError(
            f"Beside unknown={unknown!r} there is only {listing(known) or 'nothing'}. Merge them with crgof.recode."
        )

    kind = None
    is_a_guess = False
    if study.has_recoveries or known_fate:
        if unknown is not None:
            raise OptionError("No candidate has both unknown states and the dead. Write a Multievent model with dead=.")
        histories = with_the_dead(EncodedHistories.of(HistoryMatrix(frame, []), []), columns.DEAD)
        kind, is_a_guess = of_dead.kind_of(histories, known_fate)
    # The dead are found at occasions without a survey too.
    calendar = Calendar(study.occasions, [] if kind else plan.unsurveyed())
    evidence = gather(plan, study, unknown, seed, kind)
    reading = Reading(evidence, alpha)
    if is_a_guess:
        reading.notes.append(of_dead.EITHER_KIND[kind == "known fate"])
    if has_sessions(frame, SESSION):
        reading.notes.append(advice.SESSIONS)
    if kind:
        findings.read_with_the_dead(reading, kind, len(known))
        models = of_dead.models(kind, reading.needs, terms, has_states=len(known) > 1)
    elif unknown is not None:
        findings.read_uncertain(reading)
        models = candidates.uncertain_models(reading.needs, terms, known, unknown, evidence.n_releases)
    elif len(known) > 1:
        findings.read_multistate(reading, len(known))
        models = candidates.multistate_models(reading.needs, terms, len(known), evidence.n_releases)
    else:
        findings.read_single_state(reading)
        models = candidates.single_state_models(reading.needs, terms, evidence.n_releases / calendar.n_surveyed)
    models = [replace(model, intervals=intervals) for model in models]
    if "transients" in reading.needs and not kind and not calendar.has_equal_intervals(models[0]):
        models = list(map(candidates.with_transients_for_new, models))
    return Diagnosis(Inputs(frame, groups, alpha, unknown, seed, calendar), reading, models)
