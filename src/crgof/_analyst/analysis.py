"""`analyse`, and what it gives."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from html import escape
from typing import Any

import polars as pl

from crgof._analysis.diagnosis import Diagnosis
from crgof._analysis.outcome import conclusion, tables
from crgof._analysis.outcome.effects import effects_table
from crgof._analysis.outcome.outcome import Options, Outcome
from crgof._analysis.outcome.script import script
from crgof._analysis.search.closed_sessions import Sessions
from crgof._analysis.search.study import Study
from crgof._analyst.screen import sections
from crgof._display import html_table, progress_bar, text_table
from crgof._errors import OptionError, check_count, check_share, each_warning_once, listing, warn
from crgof._histories import columns
from crgof._histories.columns import By, Frame
from crgof._histories.deaths import with_dead_as
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.sessions import SESSION, has_sessions, pool_sessions
from crgof._io.writing import check_writable
from crgof._report.page import write_page
from crgof._selection.comparison import Comparison
from crgof._waiting import check_executor


class Analysis:
    """The answer of `crgof.analyse`, and all that led to it. Printing it shows the conclusion first.

    Examples:
        >>> import crgof
        >>> analysis = crgof.analyse(crgof.example("simulated-transience"))
        >>> print(analysis.conclusion)
        Apparent survival of established animals is 0.8...
        >>> analysis.effects.filter("kept")["term"].to_list()
        ['transience']
    """

    def __init__(self, outcome: Outcome, reading: str | None = None) -> None:
        self._outcome = outcome
        self._reading = reading

    @cached_property
    def _conclusion(self) -> str:
        return conclusion.conclusion(self._outcome)

    @property
    def conclusion(self) -> str:
        """A few plain sentences: survival, what affects it, what the model allows for, and what cannot be told."""
        return self._conclusion

    @property
    def diagnosis(self) -> Diagnosis:
        """The tests, run within the groups that matter."""
        return self._outcome.diagnosis

    @property
    def comparison(self) -> Comparison:
        """The best model, the rivals that rank close behind it, and the plain model."""
        return self._outcome.comparison

    @property
    def effects(self) -> pl.DataFrame:
        """What was tried, and what was kept.

        There is a row for each `parameter` and `term`, the kept ones first. A term is a column's name, or one of
        "time", "trend", "state", "age", "transience", "trap", "heterogeneity", "emigration", "memory", "mover-stayer"
        and "hidden-state"; `kind` tells a column from a term of the same name. `form` is the variant that was kept, or
        that came nearest. Its evidence is in `test`, `statistic`, `df` and `p_value`, which are null if it was not
        tried. `kept` says whether the best model has it, and `note` says why not where that needs saying.
        """
        return effects_table(self._outcome)

    @property
    def columns(self) -> pl.DataFrame:
        """What each `column` of the frame was taken for.

        Its `kind` is "group", "individual covariate", "occasion covariate", "changing covariate" or "left out". The
        `note` says why it was left out, or what stands for its missing values.
        """
        return tables.columns(self._outcome)

    @property
    def survival_by_model(self) -> pl.DataFrame:
        """How much the answer depends on the model.

        There is a row for each `model` in the average and for the plain one, with its `role`, its `weight` in the
        average, and the columns of `survival`. A model whose role is "hint" is ahead of the best by AICc, through a
        term that is not significant. It gets the weight of the best, and is not in `comparison`.
        """
        return tables.survival_by_model(self._outcome)

    @property
    def notes(self) -> list[str]:
        """What was left out, filled in or skipped, and why."""
        return list(conclusion.notes(self._outcome))

    @property
    def script(self) -> str:
        """A short Python program that fits the best model again, to the histories in the variable `frame`."""
        return script(self._outcome, self._reading)

    def survival(self, by: str | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """The model-averaged survival of established animals: residents, in the oldest age class.

        It is per unit of time, as a mean over the intervals that can be estimated and over the marked animals, with
        their numeric covariates at the mean. States count by the releases in them.

        Args:
            by: A column that the analysis used, or "time" or "state", for a row for each of its values. If the best
                model lacks that effect, the model with it joins the average.
            level: That of the intervals.

        Returns:
            `estimate`, `se`, `lower`, `upper`, `status` and `interval_method`, after the column `by` if there is one.

        Examples:
            >>> import crgof
            >>> crgof.analyse(crgof.example()).survival(by="sex")["sex"].to_list()
            ['female', 'male']
        """
        check_share("level", level)
        study = self._outcome.study
        known = list(dict.fromkeys([*study.covariates, "time", "state"]))
        if by is not None and by not in known:
            reason = next((f" It was left out, as {each.note}." for each in study.columns if each.name == by), "")
            raise OptionError(f"Survival can be given by {listing(known)}, and not by {by!r}.{reason}")
        return tables.survival(self._outcome, by, level)

    def abundance(self, total: bool = False, *, level: float = 0.95) -> pl.DataFrame:
        """The model-averaged number of animals, from models that carry over the structure which the analysis found.

        They are `JollySeber` models, which are fitted when first needed; or `RobustDesign` or `Closed` ones. A warning
        says what they cannot allow for.

        Args:
            total: Count all the animals that were ever present, which the robust design cannot.
            level: That of the intervals.

        Returns:
            The columns of `Comparison.abundance`.

        Examples:
            >>> import crgof
            >>> truth = {"phi": 0.8, "p": 0.5, "entry": [0.4, 0.15, 0.15, 0.15, 0.15]}
            >>> frame = crgof.simulate(crgof.JollySeber(), truth, releases=500, occasions=5)
            >>> crgof.analyse(frame).abundance()["time"].to_list()
            [1, 2, 3, 4, 5]
        """
        census = self._outcome.census
        if cautions := list(census.cautions()):
            warn(" ".join(cautions))
        return census.comparison.abundance(total, level=level)

    @property
    def abundance_models(self) -> Comparison:
        """The models behind `abundance`, ranked."""
        return self._outcome.census.comparison

    def report(self, path: str | os.PathLike[str], *, title: str = "Capture–recapture analysis") -> None:
        """Write the analysis as one HTML page, which opens with the conclusion and a figure of survival.

        Args:
            path: The file to write. It needs no other file, and no network.
            title: The page's heading.

        Examples:
            >>> import crgof
            >>> crgof.analyse(crgof.example("dolphins")).report("dolphins.html")
        """
        check_writable(path)
        write_page(path, self.diagnosis, self.comparison, title, outcome=self._outcome, script=self.script)

    def __repr__(self) -> str:
        parts = sections(self._outcome, everything=False)
        return "\n\n".join(f"{title}\n{body if isinstance(body, str) else text_table(body)}" for title, body in parts)

    def _repr_html_(self) -> str:
        return "".join(
            f"<h4>{escape(title)}</h4>"
            + (f'<p style="white-space: pre-line">{escape(body)}</p>' if isinstance(body, str) else html_table(body))
            for title, body in sections(self._outcome, everything=False)
        )


def outcome_of(analysis: Analysis) -> Outcome:
    """What lies behind an analysis, for the rest of crgof."""
    return analysis._outcome


@takes_pandas
def analyse(
    frame: Frame,
    covariates: str | Sequence[str] | None = None,
    *,
    by: By = None,
    alpha: float = 0.05,
    unknown: Any = None,
    intervals: Sequence[float] | None = None,
    starts: int | None = None,
    seed: int = 0,
    device: Any = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    dead: Any = None,
    known_fate: bool | None = None,
    abundance: bool = False,
    closed: bool = False,
    session: str | None = "session",
) -> Analysis:
    """Find the model that the data call for, check it, and say what survival is.

    It looks at every column, and searches among transients, age classes, trap responses, heterogeneity, temporary
    emigration and the kinds of movement, and among the effects of groups, covariates and time. No animal is dropped.

    Args:
        frame: The histories. A lazy frame is collected.
        covariates: The columns to try, whatever they look like; by default all that look like groups or covariates.
            One that is measured at captures counts by its value at marking.
        by: Group columns, which are tried as factors, and within which the tests are run. By default the tests are run
            within the groups that the best model tells apart.
        alpha: About how often sound data may get a term that they do not need: of structure, or of any one column.
        unknown: The code of captures whose state was not recorded.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        starts: The starting points for each kind of model; by default as many as its kind needs.
        seed: That of the random starts, and of the tests' calibration. Equal seeds give equal results.
        device: Where to compute, as in `crgof.fit`.
        progress: Show a progress bar, as in `crgof.fit`.
        executor: Where to fit the best model's rivals, as in `compare`. The search goes step by step, and runs here.
        dead: The state that means found dead, if it is not "dead". With recoveries the search is among the models of
            the dead, and survival is true survival.
        known_fate: Whether every death is found while an animal is watched, so that one which vanishes is censored. By
            default that is guessed, with a warning if it matters.
        abundance: Say in the conclusion how many animals there are.
        closed: No animal came or went during the study. The models and the conclusion are then those of its size.
        session: The column of a robust design's sessions, if the frame has one that cuts the occasions into runs of two
            or more. The tests are then of the sessions pooled, `intervals` are those between them, and the models
            are those of the robust design. None treats every occasion as open.

    Returns:
        The conclusion, with the survival, the tests and the models behind it.

    Examples:
        >>> import crgof
        >>> survival = crgof.analyse(crgof.example("simulated-heterogeneity")).survival()
        >>> survival["lower"].item() < 0.85 < survival["upper"].item()
        True
    """
    check_share("alpha", alpha)
    check_executor(executor)
    schema = columns.check_columns(frame)
    groups = None if by is None else columns.group_columns(schema, by)
    starts = None if starts is None else check_count("starts", starts)
    options = Options(groups, alpha, intervals, starts, check_count("seed", seed, 0), device)
    names = None if covariates is None else columns.names_in(covariates)
    with each_warning_once(), progress_bar(None, "searching", progress, " rounds") as bar:
        frame = frame.lazy().collect() if dead is None else with_dead_as(frame.lazy().collect(), dead)
        sessions = Sessions(frame, None) if closed else None
        if not closed and session is not None and (session != SESSION or has_sessions(frame, session)):
            sessions = Sessions(frame, session)
            frame = pool_sessions(frame, session)
        study = Study(frame, names, groups or [], unknown, intervals, known_fate)
        options = replace(options, dead=dead, sessions=sessions, abundance=abundance or sessions is not None)
        outcome = Outcome(study, options, bar.update, executor)
        if options.abundance:
            outcome.census.headline()
    if cautions := conclusion.cautions(outcome):
        warn("\n".join(cautions))
    return Analysis(outcome)
