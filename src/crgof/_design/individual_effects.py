"""The random effect `(1 | id)`: each animal keeps a normal deviate for life, and the likelihood averages over it.

The nodes of a Gauss–Hermite rule become copies of the model's hidden states. The deviate is then a label of the
table's cells like any other, and the standard deviation is its coefficient.
"""

from dataclasses import replace
from itertools import product
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._design.formulas import INDIVIDUAL, parse
from crgof._errors import ModelError, listing
from crgof._hmm.conditioning import FromTheStart, GivenFirstCapture
from crgof._hmm.repeated_steps import RepeatedStep
from crgof._hmm.steps import Step, Steps
from crgof._models.structure import ModelStructure, ParameterTable

# The nodes for each effect in the successive rules, by the number of effects. MARK's own rule has 101. The last is too
# slow to fit with, and only checks the one before it.
_RULES = {1: (41, 101, 301, 1001, 3001), 2: (15, 31, 61, 121)}
# Nodes of less weight change no deviance, and are over half of a large rule.
_LEAST_WEIGHT = 1e-12
_WEIGHTS = "weights of the nodes"


def with_individual_effect(structure: ModelStructure) -> list[str]:
    """The parameters that have one."""
    parameters = (parameter for table in structure.tables for parameter in table.parameters)
    return [parameter.name for parameter in parameters if parse(parameter.formula).has_individual_effect]


def rules_of(structure: ModelStructure) -> tuple[int, ...]:
    """The numbers of nodes to try, in turn; none if the model has no individual effect."""
    names = with_individual_effect(structure)
    if names and len(names) not in _RULES:
        raise ModelError(f"At most two parameters can have (1 | id), and {listing(names)} have it.")
    return _RULES.get(len(names), ())


def _quadrature(n_nodes: int, n_effects: int) -> tuple[Annotated[Floats, "node effect"], Annotated[Floats, "node"]]:
    """The deviates and the weights, for independent effects."""
    from scipy.special import roots_hermitenorm

    deviates, weights = roots_hermitenorm(n_nodes)
    places = np.array(list(product(range(n_nodes), repeat=n_effects)))
    joint = (weights / weights.sum())[places].prod(axis=1)
    kept = joint > _LEAST_WEIGHT
    return deviates[places[kept]], joint[kept] / joint[kept].sum()


def _repeated_table(table: ParameterTable, deviates: list[dict[str, float]]) -> ParameterTable:
    link = table.link
    copies = len(deviates)
    cells = tuple(
        replace(cell, labels={**cell.labels, INDIVIDUAL: of_node.get(cell.parameter or "", 0.0)})
        for of_node in deviates
        for cell in table.cells
    )
    link = replace(link, rows=link.rows * copies, per_time=link.per_time * copies, detection=link.detection * copies)
    return replace(table, link=link, cells=cells)


def over_nodes(structure: ModelStructure, n_nodes: int | None) -> ModelStructure:
    """The structure with a copy of its hidden states at each node; by default those of the first rule."""
    rules = rules_of(structure)
    if not rules:
        return structure
    names = with_individual_effect(structure)
    nodes, weights = _quadrature(n_nodes or rules[0], len(names))
    deviates = [dict(zip(names, node, strict=True)) for node in nodes.tolist()]
    copies = len(deviates)
    affected = [table for table in structure.tables if any(each.name in names for each in table.parameters)]
    repeated = {table.name: _repeated_table(table, deviates) for table in affected}
    n_cells = {table.name: len(table.cells) for table in affected}

    def in_each_copy(steps: Steps, *, ends_in_events: bool = False) -> Steps:
        return tuple(
            RepeatedStep.of(
                step, copies, n_cells.get(step.table or "", 0), shares_columns=ends_in_events and place == len(steps)
            )
            for place, step in enumerate(steps, 1)
        )

    chain = structure.chain
    into_copies = tuple(
        (state, state * copies + copy, copy) for state in range(chain.n_hidden) for copy in range(copies)
    )
    conditioning = chain.conditioning
    if isinstance(conditioning, GivenFirstCapture):
        conditioning = GivenFirstCapture(in_each_copy(conditioning.first_events, ends_in_events=True))
    elif isinstance(conditioning, FromTheStart):
        conditioning = FromTheStart(in_each_copy(conditioning.arrival), in_each_copy(chain.events, ends_in_events=True))
    chain = replace(
        chain,
        links=tuple(repeated[link.name].link if link.name in repeated else link for link in chain.links),
        initial=(*chain.initial, Step((chain.n_hidden, chain.n_hidden * copies), into_copies, _WEIGHTS)),
        transitions=in_each_copy(chain.transitions),
        events=in_each_copy(chain.events, ends_in_events=True),
        conditioning=conditioning,
        copies=copies,
    )
    hidden = [
        {"alive": False, **of_node} if labels is None else {**labels, **of_node}
        for labels in structure.hidden
        for of_node in ({f"deviate_{name}": value for name, value in each.items()} for each in deviates)
    ]
    return replace(
        structure,
        chain=chain,
        tables=tuple(repeated.get(table.name, table) for table in structure.tables),
        hidden=hidden,
        constants={**structure.constants, _WEIGHTS: weights[:, None]},
        for_life=tuple(f"deviate_{name}" for name in names),
    )
