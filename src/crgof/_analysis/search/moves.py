"""The models that are one step from another, among which the search looks for a better."""

from collections.abc import Collection, Iterator
from functools import reduce
from typing import NamedTuple

from crgof._analysis.search import terms as names
from crgof._analysis.search.columns import GROUP
from crgof._analysis.search.repertoire import OF_CAPTURE, OF_MOVEMENT, Repertoire
from crgof._analysis.search.terms import Term, Terms, structure_of

# Where no age classes are known yet, up to this many are tried. Further ones come a class at a time.
_CLASSES_AT_FIRST = 3


class Move(NamedTuple):
    """A step `to` other terms, which brings in the term `added`, or only takes out the term `dropped`."""

    to: Terms
    added: Term | None = None
    dropped: Term | None = None

    def is_like(self, other: "Move") -> bool:
        """Whether it is the same step, perhaps from another model."""
        return self.to == other.to or (self[1:] == other[1:] and self[1:] != (None, None))


def _is_next_age(term: Term, terms: Terms) -> bool:
    ages = {other.parameter: other for other in terms if other.explains(names.AGE)}
    if (present := ages.get(term.parameter)) is not None:
        is_one_class_off = term.young == present.young and abs(term.classes - present.classes) == 1
        return is_one_class_off or term.classes == present.classes
    if term.young is None or any(other.young == term.young for other in ages.values()):
        return term.classes <= max([_CLASSES_AT_FIRST, *(other.classes for other in ages.values())])
    # Where only some animals are marked young, that shows first among all the animals, or as an effect of their group.
    has_a_sign = any(other.explains(names.AGE, names.TRANSIENCE) or other.name == term.young[0] for other in terms)
    return has_a_sign and term.classes == 2


def _is_next(term: Term, terms: Terms, needs: Collection[str], repertoire: Repertoire) -> bool:
    """Whether an explanation is worth a try now. The costly ones, and the refinements, wait for a sign."""
    present = {other.name for other in structure_of(terms)}
    if term.explains(names.AGE):
        return _is_next_age(term, terms)
    if term.explains(names.TRANSIENCE):
        is_the_only_form = sum(other.slot == term.slot for other in repertoire.structures) == 1
        has_other_survival = any(other.parameter == "phi" and other.slot != term.slot for other in terms)
        return term.form != names.SHARE or is_the_only_form or has_other_survival
    if term.explains(names.TRAP):
        return (
            term.addend == "aware" or (term.name in present and term.form == names.LASTING) or "aware by time" in needs
        )
    if term.explains(*OF_MOVEMENT):
        return "movement" in needs and any(other.parameter == "psi" for other in terms & repertoire.of_states)
    if term.form in ("unobservable", "unrecorded"):
        return term.form in needs
    if repertoire.of_states:
        # These are costly, and show in the tests as a trap response. What they find in movement has the first turn.
        return term.form == names.OF_MOVERS or ("aware" in needs and "movement" not in needs)
    return True


def _can_mimic(term: Term, other: Term) -> bool:
    if term.slot == other.slot:
        return False
    # Animals that are hard to catch vanish soon after marking, as the young and the transients do.
    is_of_the_new = term.explains(names.TRANSIENCE, names.AGE) and term.parameter == "phi" and term.young is None
    if other.explains(names.TRANSIENCE) and term.explains(names.AGE):
        return term.parameter == "phi" and term.young is not None and term.classes > 2
    return term.explains(*OF_CAPTURE) or (is_of_the_new and other.explains(names.HETEROGENEITY, names.EMIGRATION))


def drops(terms: Terms, droppable: Collection[Term], repertoire: Repertoire) -> Iterator[Move]:
    """Each of these terms taken out, where the model has it."""
    for term in sorted(terms):
        if term in droppable:
            yield Move(repertoire.tidied(terms - {term}), dropped=term)


def additions(terms: Terms, candidates: Collection[Term], repertoire: Repertoire) -> Iterator[Move]:
    """Each of these terms put in, where the model lacks it and can have it."""
    for term in candidates:
        if term not in terms and term in (larger := repertoire.with_term(terms, term)):
            yield Move(larger, added=term)


def groups_for_ages(terms: Terms, repertoire: Repertoire) -> Iterator[Move]:
    """A lasting effect of a group in place of age classes in that group alone, or the other way round."""
    for old in sorted(terms):
        if old.kind == GROUP:
            young = {term.young for term in terms if term.young and term.young[0] == old.name}
            own = [each for each in repertoire.structures if each.parameter == old.parameter and each.young in young]
            yield from (Move(move.to) for move in additions(terms - {old}, own, repertoire))
        elif old.young is not None:
            own = [
                each for each in repertoire.of_animals if (each.parameter, each.name) == (old.parameter, old.young[0])
            ]
            yield from (Move(move.to) for move in additions(terms - {old}, own[:1], repertoire))


def _by_its_symptoms(terms: Terms, candidates: Collection[Term], repertoire: Repertoire) -> Iterator[Move]:
    """Heterogeneity mimics transience and a trap response together, so it may beat each alone and yet be absent."""
    unequal = {term for term in terms if term.explains(names.HETEROGENEITY) and term.parameter == "p"}
    symptoms = [
        next((term for term in candidates if term.explains(name)), None) for name in (names.TRANSIENCE, names.TRAP)
    ]
    if unequal and all(symptoms) and not any(term.explains(names.TRANSIENCE, names.TRAP) for term in terms):
        yield Move(reduce(repertoire.with_term, filter(None, symptoms), repertoire.tidied(terms - unequal)))


def of_structure(terms: Terms, needs: Collection[str], repertoire: Repertoire) -> Iterator[Move]:
    """An explanation more, one fewer, or one or two in place of another that can mimic them."""
    structure = structure_of(terms)
    yield from drops(terms, structure, repertoire)
    candidates = [term for term in repertoire.structures if _is_next(term, terms, needs, repertoire)]
    yield from additions(terms, candidates, repertoire)
    yield from _by_its_symptoms(terms, candidates, repertoire)
    for old in sorted(structure):
        if old.explains(*OF_CAPTURE, names.TRANSIENCE) or (old.explains(names.AGE) and old.parameter == "p"):
            rest = repertoire.tidied(terms - {old})
            mimics = [term for term in candidates if _can_mimic(term, old)]
            yield from (Move(move.to) for move in additions(rest, mimics, repertoire))
