"""Sets of models from all combinations of formulas."""

import dataclasses
from itertools import product
from typing import Any

from crgof._errors import ModelError, listing
from crgof._models.base import Model


def candidates(model: type[Model] | Model, **arguments: Any) -> list[Model]:
    """A model for every combination of some formulas, like RMark's `create.model.list`.

    Args:
        model: A kind of model, such as `CJS`; or one model, whose other arguments all the candidates keep.
        **arguments: For each parameter, a list of formulas to try, or one formula. Any other argument of the model,
            such as `intervals` or `fixed`, goes to all the candidates as it is.

    Returns:
        The models, for `compare`. The last parameter's formula changes fastest.

    Examples:
        >>> import crgof
        >>> models = crgof.candidates(crgof.CJS, phi=["~1", "~new"], p=["~1", "~time"])
        >>> crgof.compare(crgof.example(), models).table.select("phi", "p").row(0)
        ('~new', '~1')
    """
    kind = type(model) if isinstance(model, Model) else model
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise ModelError(f"Expected a kind of model, as in candidates(crgof.CJS, phi=['~1', '~time']), not {model!r}.")
    known = [each.name for each in dataclasses.fields(kind)]
    if unknown := [name for name in arguments if name not in known]:
        raise ModelError(f"{kind.__name__} has no argument {listing(unknown)}; it has {listing(known)}.")

    choices = {}
    for name, given in arguments.items():
        is_a_choice = name in (*kind._formula_fields, "transients", "formulas") and isinstance(given, list | tuple)
        choices[name] = list(given) if is_a_choice else [given]
        if not choices[name]:
            raise ModelError(f"{name} needs at least one formula, as in {name}=['~1', '~time'].")
    combinations = [dict(zip(choices, each, strict=True)) for each in product(*choices.values())]
    if isinstance(model, Model):
        return [dataclasses.replace(model, **each) for each in combinations]
    return [kind(**each) for each in combinations]
