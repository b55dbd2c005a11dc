"""From the structure that an analysis found to the number of animals: in an open population, or in sessions."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from weakref import WeakKeyDictionary, proxy

import polars as pl

from crgof._analysis.outcome import words
from crgof._analysis.outcome.outcome import Outcome
from crgof._analysis.search import terms as names
from crgof._analysis.search.columns import GROUP, INDIVIDUAL, OCCASION
from crgof._analysis.search.terms import CALENDAR, Term, quoted, structure_of
from crgof._errors import ModelError
from crgof._models.base import Model
from crgof._models.jolly_seber import JollySeber
from crgof._models.robust_design import RobustDesign
from crgof._results.fit import Fit
from crgof._results.fitting import Fitter
from crgof._selection.comparison import Comparison

_BIASES = {
    names.TRANSIENCE: "too high, as transients count as members of the population",
    names.AGE: "biased, as the age of an unmarked animal is not known",
    names.TRAP: "too low if animals are trap-happy, and too high if they are shy",
    names.EMIGRATION: "biased, as it mixes the animals that are present with some that are away",
}
_UNEQUAL_CAPTURE = "too low, as the animals that are hardest to catch are overlooked"
_INDIVIDUAL_EFFECT = "(1 | id)"
# A sentence lists up to this many numbers.
_MOST_LISTED = 4


def _formula(*addends: str) -> str:
    return "~" + (" + ".join(dict.fromkeys(filter(None, addends))) or "1")


def _addends(terms: list[Term], parameter: str) -> list[str]:
    return sorted((term.addend for term in terms if term.parameter == parameter), key=lambda each: "|" in each)


class Census:
    """The models of abundance that carry over an analysis's structure.

    Attributes:
        comparison: Their ranking.
        left_out: The terms that they could not carry over.
    """

    def __init__(self, outcome: Outcome) -> None:
        by_occasion, session = outcome.options.sessions or (None, None)
        if outcome.study.of_dead:
            raise ModelError("Abundance is not estimated from studies with the dead. Recode those as not seen.")
        # The outcome is the key under which this is kept.
        self._outcome: Outcome = proxy(outcome)
        self._session = session
        self._is_unequal = any(term.explains(names.HETEROGENEITY) and term.parameter == "p" for term in outcome.winner)
        carried = [term for term in sorted(outcome.winner) if self._can_carry(term)]
        self.left_out = sorted(
            term for term in structure_of(outcome.winner) if term not in carried and not self._is_tried_anew(term)
        )
        fits = self._of_open_population(carried) if by_occasion is None else self._of_sessions(by_occasion, carried)
        self.comparison = Comparison(fits)

    def _can_carry(self, term: Term) -> bool:
        if term.parameter not in ("phi", "p") or term.form == "by state":
            return False
        if self._session is None:
            return term.kind in (GROUP, INDIVIDUAL, OCCASION, CALENDAR)
        by_marking = term.parameter == "phi" and term.explains(names.AGE, names.TRANSIENCE) and bool(term.addend)
        return term.kind in (GROUP, INDIVIDUAL) or (term.parameter == "phi" and term.kind == CALENDAR) or by_marking

    def _is_tried_anew(self, term: Term) -> bool:
        of_sessions = self._session is not None and term.explains(names.EMIGRATION)
        return of_sessions or (term.explains(names.HETEROGENEITY) and term.parameter == "p")

    def _fits(self, frame: pl.DataFrame, models: list[Model]) -> list[Fit]:
        options = self._outcome.options
        fitter = Fitter(frame, models, options.starts, options.seed, self._outcome.c_hat, options.device)
        return fitter.fit_all(list(dict.fromkeys(models)), progress=False)

    def _groups(self, carried: list[Term]) -> list[str]:
        covariates = self._outcome.study.covariates
        named = [*(self._outcome.options.by or []), *(term.name for term in carried if term.kind == GROUP)]
        return list(
            dict.fromkeys(
                covariates[name].variable for name in named if name in covariates and covariates[name].kind == GROUP
            )
        )

    def _of_open_population(self, carried: list[Term]) -> list[Fit]:
        groups = self._groups(carried)
        every_group = " * ".join(f"C({quoted(name)})" for name in groups)
        has_measurements = any(term.kind == INDIVIDUAL for term in carried)
        plain = JollySeber(
            _formula(*_addends(carried, "phi")),
            _formula(*_addends(carried, "p"), _INDIVIDUAL_EFFECT * self._is_unequal),
            unseen=None if has_measurements else _formula(every_group),
            by=groups or None,
            intervals=self._outcome.study.intervals,
        )
        entries = [_formula(time, own) for time, own in product(["", "time"], dict.fromkeys(["", every_group]))]
        return self._fits(self._outcome.study.frame, [replace(plain, entry=entry) for entry in entries])

    def _of_sessions(self, frame: pl.DataFrame, carried: list[Term]) -> list[Fit]:
        """Capture gains one term at a time, for as long as that ranks better; then each kind of emigration is tried."""
        assert self._session is not None
        study = self._outcome.study
        variables = [each.variable for each in study.covariates.values() if each.kind in (GROUP, INDIVIDUAL)]
        for_life = study.frame.select("id", *variables).unique("id")
        frame = frame.select(
            name for name in frame.columns if name in ("id", "occasion", "state", "freq", "lost", self._session)
        )
        frame = frame.join(for_life, on="id", maintain_order="left")
        plain = RobustDesign(
            _formula(*_addends(carried, "phi")),
            session=self._session,
            by=self._groups(carried) or None,
            intervals=self._outcome.options.intervals,
            random=True,
        )
        kept = _addends(carried, "p")
        further = [quoted(self._session), "time", "recapture", _INDIVIDUAL_EFFECT]
        (best,) = self._fits(frame, [replace(plain, p=_formula(*kept))])
        while further:
            tried = self._fits(frame, [replace(plain, p=_formula(*kept, addend)) for addend in further])
            place = min(range(len(tried)), key=lambda place: tried[place].qaicc)
            # An added term must pay twice its due, since each changes the estimate of abundance much.
            if tried[place].qaicc + 2 * (tried[place].n_params - best.n_params) >= best.qaicc:
                break
            best = tried[place]
            kept.append(further.pop(place))
        chosen = replace(plain, p=_formula(*kept))
        return [
            best,
            *self._fits(frame, [replace(chosen, random=False), replace(chosen, random=False, emigration=None)]),
        ]

    def cautions(self) -> Iterator[str]:
        """Why the numbers may be biased."""
        for term in self.left_out:
            bias = _BIASES.get(term.name, _UNEQUAL_CAPTURE)
            yield f"The models of abundance cannot allow for {words.explanation(term)}, so it may be {bias}."
        if self._outcome.study.is_multistate:
            yield f"They ignore the states; if capture differs by state, abundance is {_UNEQUAL_CAPTURE}."
        if "|" in self.comparison.best.model._formulas()["p"].replace("| time", ""):
            yield "Abundance rests on the normal shape of the animals' differences in capture, which no data can check."

    def _of_robust_design(self) -> Iterator[str]:
        best = self.comparison.best
        model = best.model
        assert isinstance(model, RobustDesign)
        kind = "no" if model.emigration is None else "random" if model.random else "Markovian"
        survival = best.estimates(compact=True).filter(parameter="phi")["estimate"].drop_nulls().sort()
        values = " to ".join(dict.fromkeys(map(words.probability, (*survival.head(1), *survival.tail(1)))))
        yield f"The robust design finds {kind} temporary emigration" + (
            f", and a survival of {values}." if values else "."
        )

    def sentences(self) -> Iterator[str]:
        """What the conclusion says of abundance."""
        if self._session is not None:
            yield from self._of_robust_design()
        numbers = self.comparison.abundance(total=self._session is None)
        labels = numbers.columns[: numbers.columns.index("estimate")]
        known = numbers.drop_nulls("estimate")
        subject = (
            "The number of animals present in a session" if self._session else "The number of animals ever present"
        )
        if known.is_empty():
            yield f"{subject} cannot be estimated, as it is confounded with capture at the first or last occasion."
        elif numbers.height > _MOST_LISTED:
            groups = ", by group," * (len(labels) > bool(self._session))
            yield f"{subject}{groups} runs from {known['estimate'].min():,.0f} to {known['estimate'].max():,.0f}."  # type: ignore[str-bytes-safe]
        else:
            listed = [
                f"{row['estimate']:,.0f} ({row['lower']:,.0f} to {row['upper']:,.0f})"
                + "".join(f" for {name} {row[name]}" for name in labels)
                for row in known.iter_rows(named=True)
            ]
            yield f"{subject} is {words.joined(listed)}."
        yield from self.cautions()


_censuses: WeakKeyDictionary[Outcome, Census] = WeakKeyDictionary()


def census_of(outcome: Outcome) -> Census:
    """That of an analysis, which is made once."""
    if outcome not in _censuses:
        _censuses[outcome] = Census(outcome)
    return _censuses[outcome]
