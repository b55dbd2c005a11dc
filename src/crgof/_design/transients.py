"""Transients: a share of the newly marked animals leaves for good at once, however long the next interval is."""

from dataclasses import replace

from crgof._design.formulas import parse
from crgof._errors import ModelError
from crgof._hmm.links import MultinomialLogitLink
from crgof._hmm.steps import ONE, Step
from crgof._models.structure import Cell, Labels, ModelStructure, Parameter, ParameterTable, Timing

_NAME = "transients"
# Starts lie around a quarter of the new animals.
_START = -1.0


def with_transients(structure: ModelStructure, formula: str | None) -> ModelStructure:
    """The structure with one more step, before all others, in which the transients go where the dead are."""
    if formula is None:
        return structure
    chain = structure.chain
    gone = chain.n_hidden - 1
    if not chain.absorbing[gone]:
        raise ModelError("Transients need a last state from which no animal is seen again, such as dead. Add one.")
    if _NAME in structure.parameter_names:
        raise ModelError(f"The patterns have a parameter {_NAME!r} already. Rename it, or leave out {_NAME}=.")

    variables = parse(formula).variables
    rows: list[Labels] = []
    entries = []
    for state, labels in enumerate(structure.hidden):
        if labels is None or not labels.get("alive", True):
            entries.append((state, state, ONE))
            continue
        own = {name: value for name, value in labels.items() if name in variables}
        if own not in rows:
            rows.append(own)
        leaves = 2 * rows.index(own)
        entries += [(state, gone, leaves), (state, state, leaves + 1)]

    link = MultinomialLogitLink(_NAME, len(rows), 2)
    cells = tuple(cell for labels in rows for cell in (Cell(_NAME, labels), Cell(None, labels)))
    table = ParameterTable(link, Timing.FIRST_INTERVAL, (Parameter(_NAME, formula, _START),), cells)
    n_tables = len(structure.tables)
    chain = replace(
        chain,
        links=(*chain.links[:n_tables], link, *chain.links[n_tables:]),
        transitions=(Step((chain.n_hidden, chain.n_hidden), tuple(entries), _NAME), *chain.transitions),
    )
    return replace(structure, chain=chain, tables=(*structure.tables, table))
