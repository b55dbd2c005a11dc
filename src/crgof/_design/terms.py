"""The terms of a formula. Those of names joined by `+`, `*` and `:` are read here, as formulaic is slow to import."""

import re
from dataclasses import dataclass
from functools import reduce

_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_PRODUCT = rf"{_NAME}(?:\s*[*:]\s*{_NAME})*"
_PLAIN_FORMULA = re.compile(rf"\s*(?:[01]|{_PRODUCT})(?:\s*\+\s*{_PRODUCT})*\s*")


@dataclass(frozen=True, order=True)
class Factor:
    """Such as `sex` or `log(mass)`. `method` is formulaic's way to evaluate it: "lookup", "python" or "literal"."""

    expr: str
    method: str = "lookup"


# A product of factors, which is the intercept if it is empty.
Term = tuple[Factor, ...]


def _joined(one: Term, other: Term) -> Term:
    return tuple(dict.fromkeys((*one, *other)))


def _crossed(terms: list[Term], term: Term) -> list[Term]:
    return [*terms, term, *(_joined(each, term) for each in terms)]


def _plain_terms(code: str) -> tuple[Term, ...]:
    first, *others = summands = "".join(code.split()).split("+")
    terms: list[Term] = [] if first == "0" else [()]
    for summand in others if first in ("0", "1") else summands:
        operands = [_joined((), tuple(map(Factor, operand.split(":")))) for operand in summand.split("*")]
        terms += reduce(_crossed, operands, list[Term]())
    distinct: dict[frozenset[Factor], Term] = {}
    for term in terms:
        distinct.setdefault(frozenset(term), term)
    return tuple(sorted(distinct.values(), key=len))


def by_formulaic(code: str) -> tuple[Term, ...]:
    """The terms of any formula."""
    import formulaic

    if "`" in code:
        raise SyntaxError("a backtick is not closed")
    formula = formulaic.Formula(code)
    if not isinstance(formula, formulaic.SimpleFormula):
        raise SyntaxError("it has several parts")
    return tuple(
        tuple(Factor(factor.expr, factor.eval_method.value) for factor in term.factors if factor.expr != "1")
        for term in formula
    )


def terms_of(code: str) -> tuple[Term, ...]:
    """The intercept, the main effects and then the interactions, each in the order in which they were written."""
    return _plain_terms(code) if _PLAIN_FORMULA.fullmatch(code) else by_formulaic(code)
