"""The terms that are worth trying on a study, and which of them can stand in one model."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from crgof._analysis.search import terms as names
from crgof._analysis.search.columns import GROUP, INDIVIDUAL, OCCASION
from crgof._analysis.search.study import Covariate, Study
from crgof._analysis.search.terms import CALENDAR, STATE, STRUCTURE, Term, Terms, literal, quoted

# Terms that look for the same thing share alpha: about five kinds of structure, or a column's two parameters.
_AMONG_STRUCTURES = 5
_AMONG_EFFECTS = 2
# Transience is common and is tested in one direction only, so it is asked for no more than a column is.
_AMONG_TRANSIENCE = 2
_MOST_AGE_CLASSES = 4
# A column with more levels than this is no age at marking; and whole numbers with more values are no labels.
_MOST_LEVELS_OF_AGE = 4
_MOST_NUMBERED_LEVELS = 12
# A variance cannot be told from fewer intervals than this.
_FEWEST_RANDOM_INTERVALS = 6
# With fewer intervals than this, each of these explanations is confounded with survival or with another.
_FEWEST_INTERVALS = {names.TRANSIENCE: 2, names.TRAP: 3, names.HETEROGENEITY: 3, names.EMIGRATION: 4}

# By the kind of study with the dead: the parameters, and those that age may change. With recoveries alone, an effect
# of age on reporting could not be told from one on survival.
_PARAMETERS = {
    None: ("phi", "p"),
    "known fate": ("phi",),
    "recoveries": ("phi", "r"),
    "joint": ("phi", "p", "r", "fidelity"),
}
_WITH_AGE = {**_PARAMETERS, "recoveries": ("phi",)}
# These can mimic each other, so the search swaps one for another.
OF_CAPTURE = (names.TRAP, names.HETEROGENEITY, names.EMIGRATION)
OF_MOVEMENT = (names.MEMORY, names.MOVER_STAYER)
NO_SECOND_RELEASE = "no animal was released again after a recapture"


def _explanations_in_age(parameter: str, classes: int) -> int:
    """Two classes in the survival of all animals are transience, and age in their capture brings that with it."""
    if parameter == "p":
        return 2
    return 1 if classes == 2 else classes


class Repertoire:
    """The terms for one study.

    Attributes:
        structures: The explanations of a lack of fit.
        out_of_reach: Those that no data of this design could support, each with the reason.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._n_states = len(study.states)
        self._n_moves = self._n_states * (self._n_states - 1)
        self.out_of_reach: dict[Term, str] = {}
        self.structures = self._within_reach()

    def _sizes(self) -> dict[str, int]:
        """The parameters that can have effects, each with its number of values when they differ by state."""
        names = _PARAMETERS[self._study.of_dead]
        sizes = {name: self._n_states for name in names if name != "fidelity" or not self._n_moves}
        return sizes | ({"psi": self._n_moves} if self._n_moves else {})

    @cached_property
    def of_states(self) -> Terms:
        """Those by which the plain multistate model differs from one with a single value of each parameter."""
        if not self._study.is_multistate:
            return frozenset()
        sizes = self._sizes() | ({} if self._study.unknown is None else {"delta": self._n_states})
        return frozenset(
            Term(STATE, name, "state", "", "state:to" if name == "psi" else "state", size - 1, _AMONG_EFFECTS)
            for name, size in sizes.items()
        )

    @cached_property
    def of_few_moves(self) -> list[Term]:
        """Forms of movement for data that cannot bear a value for each move."""
        if self._n_states < 3:
            return []
        n_levels = self._n_states - 1
        return [
            Term(STATE, "psi", "state", "by destination", "to", n_levels, _AMONG_EFFECTS),
            Term(STATE, "psi", "state", "by origin and by destination", "state + to", 2 * n_levels, _AMONG_EFFECTS),
        ]

    def _age(self, parameter: str, classes: int, young: tuple[Covariate, Any] | None, n_choices: int) -> Term:
        study = self._study
        unit = study.typical_interval
        multiples = study.lengths / unit
        # Where the intervals are uneven, an age is rounded to the nearest whole one.
        early = 0 if np.allclose(multiples, multiples.round()) else 0.5
        first = 2 if parameter == "p" else 1
        breaks = [f"{(first + place - early) * unit:.12g}" for place in range(classes - 1)]
        age = "age"
        form = f"{classes} classes"
        if young is not None:
            column, level = young
            age = f"age + {breaks[-1]} * ({quoted(column.variable)} != {literal(level)})"
            form += f", where {column.name} is {level}"
        addend = f"cut({age}, [{', '.join(breaks)}])"
        named = young and (young[0].name, young[1])
        among = _AMONG_STRUCTURES * n_choices
        counts_as = 1 if young else _explanations_in_age(parameter, classes)
        return Term(STRUCTURE, parameter, names.AGE, form, addend, classes - 1, among, classes, named, counts_as)

    def _ages(self) -> Iterator[Term]:
        study = self._study
        groups = [each for each in study.covariates.values() if each.kind in (GROUP, INDIVIDUAL)]
        was_released = study.histories.first < study.histories.stop
        few = [each for each in groups if len(each.levels) <= _MOST_LEVELS_OF_AGE]
        released = [(each, each.values.filter(was_released).unique().sort()) for each in few]
        levels = [(each, level) for each, own in released if len(own) > 1 for level in own]
        # The oldest class needs two intervals, or its survival is confounded with capture.
        for classes in range(2, min(_MOST_AGE_CLASSES, study.n_intervals - 1) + 1):
            for parameter in (name for name in _WITH_AGE[study.of_dead] if name in self._sizes()):
                yield self._age(parameter, classes, None, 1)
                yield from (self._age(parameter, classes, young, len(levels)) for young in levels)

    def _explanations(self) -> Iterator[Term]:
        def structure(parameter: str, name: str, form: str, addend: str = "", df: int = 1) -> Term:
            among = _AMONG_TRANSIENCE if name == names.TRANSIENCE else _AMONG_STRUCTURES
            # With one state, each larger form is a trap response or transience, with something more.
            counts_as = 2 if df > 1 and not self._study.is_multistate else 1
            return Term(STRUCTURE, parameter, name, form, addend, df, among, counts_as=counts_as)

        study = self._study
        n_states = self._n_states
        if study.of_dead:
            # If all were marked at once, age is time.
            if np.ptp(study.histories.first):
                yield from self._ages()
            if study.of_dead == "joint":
                yield structure("p", names.HETEROGENEITY, names.RANDOM, "(1 | id)")
            return
        # Over unequal intervals, the first one's own survival is no share of transients.
        if study.has_equal_intervals:
            yield structure("phi", names.TRANSIENCE, "the first interval apart", "new")
        yield structure("phi", names.TRANSIENCE, names.SHARE)
        yield from self._ages()
        if study.unknown is not None:
            yield structure("p", names.EMIGRATION, "unobservable", df=2 * n_states)
            yield structure("p", names.HIDDEN_STATE, "unrecorded", df=2 * n_states + 3)
            return
        yield structure("p", names.TRAP, "for one occasion", "aware")
        yield structure("p", names.HETEROGENEITY, names.RANDOM, "(1 | id)")
        yield structure("p", names.EMIGRATION, "Markovian", df=2 * n_states)
        if study.is_multistate:
            yield structure("psi", names.MEMORY, "", "previous:state:to", self._n_moves * n_states - n_states + 1)
            yield structure("psi", names.MOVER_STAYER, "", "mixture:state:to", self._n_moves + n_states)
            yield structure("p", names.HETEROGENEITY, names.OF_MOVERS, "mixture")
            return
        yield structure("p", names.TRAP, names.LASTING, "since", 2)
        yield structure("p", names.TRAP, "by occasion", "aware * time", study.n_intervals - 1)
        yield structure("p", names.HETEROGENEITY, names.CLASSES, "mixture", 2)
        yield structure("phi", names.HETEROGENEITY, names.CLASSES, "mixture")

    def _within_reach(self) -> list[Term]:
        study = self._study
        found = []
        for term in self._explanations():
            if not (study.has_second_releases or study.of_dead) and not term.explains(names.TRAP, names.EMIGRATION):
                self.out_of_reach[term] = NO_SECOND_RELEASE
            elif study.n_intervals < _FEWEST_INTERVALS.get(term.name, 0):
                self.out_of_reach[term] = "the study has too few occasions"
            else:
                found.append(term)
        return found

    def _of_column(self, column: Covariate, parameter: str) -> Iterator[Term]:
        def form(name: str, addend: str, df: int, among: int = _AMONG_EFFECTS) -> Term:
            return Term(column.kind, parameter, column.name, name, addend, df, among)

        variable = quoted(column.variable)
        n_levels = len(column.levels)
        factor = f"C({variable})" if column.values.dtype.is_numeric() else variable
        if column.is_factor:
            yield form("by level", factor, n_levels - 1)
            if parameter == "psi" and self._n_moves > 1:
                yield form("by level and move", f"state:to:{factor}", (n_levels - 1) * self._n_moves)
            return
        # A few whole numbers may be codes, such as those of sites.
        may_be_codes = n_levels <= _MOST_NUMBERED_LEVELS and all(level % 1 == 0 for level in column.levels)
        may_be_codes &= column.kind == INDIVIDUAL
        yield form("linear", variable, 1, _AMONG_EFFECTS * (1 + may_be_codes))
        if may_be_codes:
            yield form("by level", factor, n_levels - 1, 2 * _AMONG_EFFECTS)

    @cached_property
    def of_animals(self) -> list[Term]:
        """The effects of groups and of the animals' covariates."""
        columns = [each for each in self._study.covariates.values() if each.kind != OCCASION]
        return [term for column in columns for name in self._sizes() for term in self._of_column(column, name)]

    def of_occasions(self, parameter: str) -> list[Term]:
        """The effects that would explain some of a parameter's variation in time."""
        if self._study.n_intervals < 3:
            return []
        columns = [each for each in self._study.covariates.values() if each.kind == OCCASION]
        trend = Term(CALENDAR, parameter, names.TREND, "linear", "elapsed", 1, _AMONG_EFFECTS)
        return [*(next(self._of_column(column, parameter)) for column in columns), trend]

    def time(self, parameter: str) -> Term:
        """A value for each occasion."""
        return Term(CALENDAR, parameter, names.TIME, "fixed", "time", self._study.n_intervals - 1, _AMONG_EFFECTS)

    def random_time(self, parameter: str) -> Term | None:
        if parameter == "psi" or self._study.n_intervals < _FEWEST_RANDOM_INTERVALS:
            return None
        return Term(CALENDAR, parameter, names.TIME, names.RANDOM, "(1 | time)", 1, _AMONG_EFFECTS)

    def effect_on_survival(self, variable: str) -> Term | None:
        """The plainest term by which survival would depend on a variable of the study's frame, or on "time"."""
        for column in self._study.covariates.values():
            if column.variable == variable:
                return next(self._of_column(column, "phi"))
        if variable == "time":
            return self.time("phi")
        return next((term for term in self.of_states if (term.parameter, term.name) == ("phi", variable)), None)

    @property
    def parameters(self) -> list[str]:
        return list(self._sizes())

    def of_time(self, terms: Terms) -> Iterator[Term]:
        """Time alone, and with each state or group that a model has."""
        if self._study.n_intervals < 2:
            return
        for parameter, n_values in self._sizes().items():
            plain = self.time(parameter)
            yield plain
            for other in sorted(terms):
                if other.parameter == parameter and (
                    other in self.of_states or (other.kind, other.form) == (GROUP, "by level")
                ):
                    n_levels = n_values if other.kind == STATE else other.df + 1
                    addend = f"{other.addend}:time"
                    yield Term(
                        CALENDAR,
                        parameter,
                        names.TIME,
                        f"by {other.name}",
                        addend,
                        plain.df * n_levels,
                        2 * plain.among,
                    )

    def _clash(self, one: Term, other: Term) -> bool:
        """Whether no model has both, or the second would add nothing to the first."""
        if one.slot == other.slot:
            return True
        if one.explains(names.TRANSIENCE) and other.explains(names.AGE):
            return other.parameter == "phi" and other.young is None
        if self._study.is_multistate:
            kinds = (names.TRAP, names.EMIGRATION, names.HIDDEN_STATE, *OF_MOVEMENT)
            # Nothing tells the survival of animals that are never seen, so all states then share theirs.
            shares_survival = one.explains(names.EMIGRATION) and (other.kind, other.parameter) == (STATE, "phi")
            # A quadrature over the many hidden states of these would take minutes.
            is_too_costly = (
                one.explains(*OF_MOVEMENT) and other.explains(names.HETEROGENEITY) and other.form == names.RANDOM
            )
            return shares_survival or is_too_costly or (one.explains(*kinds) and other.explains(*kinds))
        is_classes = other.explains(names.HETEROGENEITY) and other.form == names.CLASSES
        if one.explains(names.EMIGRATION):
            return is_classes
        if one.explains(names.TRAP):
            is_plain = one.addend == "aware"
            return (is_classes and (other.parameter == "phi" or not is_plain)) or (
                other.explains(names.EMIGRATION) and not is_plain
            )
        return False

    def with_term(self, terms: Terms, term: Term) -> Terms:
        """The terms with one more, which pushes out those that clash with it."""
        kept = {other for other in terms if not (self._clash(term, other) or self._clash(other, term))}
        return self.tidied(frozenset({*kept, term}))

    def tidied(self, terms: Terms) -> Terms:
        """Without those that build on a term which is absent."""

        def has_its_footing(term: Term) -> bool:
            if term.explains(names.HETEROGENEITY) and term.parameter == "phi":
                return any(other.parameter == "p" and other.form == names.CLASSES for other in terms)
            if term.form == names.OF_MOVERS:
                return any(other.explains(names.MOVER_STAYER) for other in terms)
            if term.kind == CALENDAR and term.form.startswith("by "):
                return any((other.parameter, f"by {other.name}") == (term.parameter, term.form) for other in terms)
            return True

        return frozenset(
            term if has_its_footing(term) else self.time(term.parameter)
            for term in terms
            if has_its_footing(term) or term.kind == CALENDAR
        )
