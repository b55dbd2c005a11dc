"""From the structure that an analysis found to the number of animals, and the words for it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import polars as pl

from crgof._analysis.outcome import words
from crgof._analysis.search import terms as names
from crgof._analysis.search.closed_sessions import UNEQUAL, formula_of
from crgof._analysis.search.columns import GROUP, INDIVIDUAL, OCCASION
from crgof._analysis.search.study import Study
from crgof._analysis.search.terms import CALENDAR, Term, Terms, quoted, structure_of
from crgof._models.base import Model, has_individual_effect
from crgof._models.closed import Closed
from crgof._models.jolly_seber import JollySeber
from crgof._selection.comparison import Comparison

_BIASES = {
    names.TRANSIENCE: "too high, as transients count as members of the population",
    names.AGE: "biased, as the age of an unmarked animal is not known",
    names.TRAP: "too low if animals are trap-happy, and too high if they are shy",
    names.EMIGRATION: "biased, as it mixes the animals that are present with some that are away",
}
_UNEQUAL_CAPTURE = "too low, as the animals that are hardest to catch are overlooked"
# A sentence lists up to this many numbers.
_MOST_LISTED = 4
# An upper limit of this many times the estimate says that the data hardly bound it.
_UNBOUNDED = 10


def groups_to_count(study: Study, by: list[str] | None, terms: Terms) -> list[str]:
    """The variables of the user's groups, and of those that a model tells apart."""
    named = [*(by or []), *(term.name for term in sorted(terms) if term.kind == GROUP)]
    known = [study.covariates[name] for name in named if name in study.covariates]
    return list(dict.fromkeys(each.variable for each in known if each.kind == GROUP))


def _is_unequal_capture(term: Term) -> bool:
    return term.explains(names.HETEROGENEITY) and term.parameter == "p"


def open_models(study: Study, winner: Terms, groups: list[str]) -> tuple[list[Model], list[Term]]:
    """The Jolly–Seber models with the winner's effects and each form of entry; and the terms that they leave out."""
    carried = frozenset(
        term
        for term in winner
        if term.parameter in ("phi", "p")
        and term.form != "by state"
        and term.kind in (GROUP, INDIVIDUAL, OCCASION, CALENDAR)
    )
    carried |= {UNEQUAL} if any(map(_is_unequal_capture, winner)) else set()
    every_group = " * ".join(f"C({quoted(name)})" for name in groups)
    has_measurements = any(term.kind == INDIVIDUAL for term in carried)
    plain = JollySeber(
        formula_of(carried, "phi"),
        formula_of(carried, "p"),
        unseen=None if has_measurements else f"~{every_group or 1}",
        by=groups or None,
        intervals=study.intervals,
    )
    entries = [" + ".join(filter(None, pair)) for pair in product(["", "time"], dict.fromkeys(["", every_group]))]
    left_out = sorted(term for term in structure_of(winner) if not _is_unequal_capture(term))
    return [replace(plain, entry=f"~{entry or 1}") for entry in entries], left_out


def _is_unbounded(numbers: pl.DataFrame) -> bool:
    return (numbers["upper"] > _UNBOUNDED * numbers["estimate"]).any()


class Census:
    """The models of abundance, and what they say.

    Attributes:
        comparison: Their ranking.
    """

    def __init__(self, comparison: Comparison, left_out: list[Term], *, has_states: bool) -> None:
        """`left_out` are the explanations that the models could not carry over."""
        self.comparison = comparison
        self._left_out = left_out
        self._has_states = has_states
        self._model = comparison.best.model
        self._numbers: dict[bool, pl.DataFrame] = {}

    def numbers(self, *, total: bool = False) -> pl.DataFrame:
        """Their average, with 95% intervals."""
        if total not in self._numbers:
            self._numbers[total] = self.comparison.abundance(total)
        return self._numbers[total]

    def headline(self) -> pl.DataFrame:
        """The numbers that the conclusion gives."""
        return self.numbers(total=isinstance(self._model, JollySeber))

    def shown(self) -> pl.DataFrame:
        """Those by occasion, unless even their total is not bounded."""
        return self.headline() if _is_unbounded(self.headline()) else self.numbers()

    def cautions(self) -> Iterator[str]:
        """Why the numbers may be biased."""
        for term in self._left_out:
            bias = _BIASES.get(term.name, _UNEQUAL_CAPTURE)
            yield f"The models of abundance cannot allow for {words.explanation(term)}, so it may be {bias}."
        if self._has_states:
            yield f"They ignore the states; if capture differs by state, abundance is {_UNEQUAL_CAPTURE}."
        if has_individual_effect(self._model._formulas()["p"]):
            yield "Abundance takes the differences in capture to be normal on the logit, which no data can check."

    def _of_numbers(self) -> Iterator[str]:
        is_open = isinstance(self._model, JollySeber)
        is_closed = isinstance(self._model, Closed)
        numbers = self.headline()
        labels = numbers.columns[: numbers.columns.index("estimate")]
        known = numbers.drop_nulls("estimate")
        subject = "The number of animals" + (
            " ever present" if is_open else "" if is_closed else " present in a session"
        )
        if known.is_empty():
            reason = "it is confounded with capture at the first or last occasion" if is_open else "others fit as well"
            yield f"{subject} cannot be estimated, as {reason}."
            return
        if numbers.height > _MOST_LISTED:
            groups = ", by group," * (len(labels) > (not is_open and not is_closed))
            least, most = known["estimate"].sort()[[0, -1]]
            yield f"{subject}{groups} runs from {least:,.0f} to {most:,.0f}."
        else:
            listed = [
                f"{row['estimate']:,.0f} ({row['lower']:,.0f} to {row['upper']:,.0f})".replace("inf", "no limit")
                + "".join(f" for {name} {row[name]}" for name in labels)
                for row in known.iter_rows(named=True)
            ]
            yield f"{subject} is {words.joined(listed)}."
        if _is_unbounded(known):
            yield "The data put hardly any upper limit on it, so report no more than the lower one."

    def sentences(self) -> Iterator[str]:
        """What the conclusion says of abundance."""
        yield from self._of_numbers()
        yield from self.cautions()
        if isinstance(self._model, JollySeber):
            yield "Abundance takes marked and unmarked animals to be caught alike, which an open study cannot check."
