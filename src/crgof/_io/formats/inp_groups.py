"""Which number columns of an .inp file count the animals of a group, and which are covariates.

The format does not say. The user's options do, or else the numbers must leave no doubt.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import DataError, OptionError, listing
from crgof._histories.columns import table_of

Groups = Mapping[str, Sequence[Any]]

_COUNT = r"^[+-]?[0-9]{1,12}$"
_STATED_GROUPS = re.compile(r"(?i)\bgroups\s*=\s*([0-9]{1,4})\b")
# A statement of the number of groups stands among a file's opening comments.
_OPENING_CHARACTERS = 20_000


def _most_groups(numbers: list[pl.Series]) -> int:
    """How many columns from the first on hold only whole numbers. The first is a count in any case."""
    for place in range(1, len(numbers)):
        if not numbers[place].str.contains(_COUNT).fill_null(False).all():
            return place
    return len(numbers)


def _count_groups(numbers: list[pl.Series], text: str) -> int:
    """How many of the number columns are groups, if the file leaves no doubt."""
    most = _most_groups(numbers)
    if most == 1:
        return 1
    stated = {int(number) for number in _STATED_GROUPS.findall(text[:_OPENING_CHARACTERS])}
    if len(stated) == 1 and 1 <= min(stated) <= most:
        return stated.pop()

    columns = [column.cast(pl.Float64, strict=False).to_numpy() for column in numbers[:most]]
    counts = np.abs(np.stack(columns, axis=1))
    # Each record stands for some animal, so its first number that is not 0 is a count.
    fewest = int((counts > 0).argmax(axis=1).max()) + 1
    if fewest == most:
        return fewest
    # Where each record is one animal in one of several groups, a further number beside it is its covariate.
    one_animal_each = (counts[:, :fewest].sum(axis=1) == 1).all()
    if one_animal_each and fewest > 1 and counts[:, fewest].any():
        return fewest
    raise DataError(
        f"The {len(numbers)} number columns could be counts of groups or covariates. Say which, as in "
        "groups={'sex': ['male', 'female']} with a label per count column, or covariates=['mass'], "
        "or covariates=[] if all are groups."
    )


def _are_lists_of_one_length(groups: object) -> bool:
    if not isinstance(groups, Mapping):
        return False
    if not all(isinstance(labels, list | tuple) and labels for labels in groups.values()):
        return False
    return len({len(labels) for labels in groups.values()}) == 1


def _given_labels(groups: Groups) -> pl.DataFrame:
    if not _are_lists_of_one_length(groups):
        raise OptionError(
            "groups takes a list of labels per name, one for each count column, as in {'sex': ['m', 'f']}."
        )
    return pl.DataFrame(dict(groups), strict=False)


def _numbered_labels(n_groups: int) -> pl.DataFrame:
    """A column `group` that counts from 1; a single group needs no column."""
    labels = pl.Series("group", map(str, range(1, n_groups + 1)))
    return table_of([labels] if n_groups > 1 else [], n_groups)


def name_columns(
    numbers: list[pl.Series], groups: Groups | None, covariates: Sequence[str] | None, text: str
) -> tuple[pl.DataFrame, list[str]]:
    """A row of labels per count column, and the names of the covariates that follow those."""
    if groups:
        labels = _given_labels(groups)
    elif covariates is None:
        labels = _numbered_labels(_count_groups(numbers, text))
    else:
        labels = _numbered_labels(max(len(numbers) - len(covariates), 1))
    n_groups = labels.height
    n_covariates = len(numbers) - n_groups

    may_lack_a_group = groups and covariates is None and n_covariates > 0
    if may_lack_a_group and numbers[n_groups].str.contains(r"^[+-]?[0-9]+$").all():
        raise DataError(
            f"groups names {n_groups} of the {len(numbers)} number columns. List a label for each count column "
            "(with several names, repeat the labels so that each list is that long), or name the rest with covariates=."
        )
    if covariates is None:
        covariates = [f"covariate_{number + 1}" for number in range(n_covariates)]
    if len(covariates) != n_covariates:
        raise DataError(
            f"The file has {len(numbers)} number columns, but {n_groups} for counts and {len(covariates)} for "
            "covariates were given."
        )
    names = [*labels.columns, *covariates]
    if len(set(names) - {"id", "freq", "lost"}) < len(names):
        raise OptionError(f"The names {listing(names)} must differ from each other and from id, freq and lost.")
    return labels, list(covariates)
