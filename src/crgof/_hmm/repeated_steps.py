"""Steps of a chain whose hidden states are repeated, as at each node of a quadrature. No animal changes its copy."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

from crgof._arrays import Array, ArrayLibrary
from crgof._hmm.steps import ONE, Step, TableValues


@dataclass(frozen=True, kw_only=True)
class RepeatedStep(Step):
    """A step that is taken within each copy. Row i of the `base` step is row i × `copies` + k in copy k.

    It has entries like any step, but applies the base step to all the copies at once, which costs in proportion to
    their number and not to its square.

    Attributes:
        base: The step within one copy.
        copies: How many there are.
        table_cells: If the table has its cells once for each copy, copy after copy: how many each has. Else 0.
        shares_rows: The rows are not repeated, and each leads into every copy.
        shares_columns: The columns are not repeated, and every copy leads into them.
    """

    base: Step
    copies: int
    table_cells: int
    shares_rows: bool
    shares_columns: bool
    # These follow from the rest, and are slow to compare.
    entries: tuple[tuple[int, int, int], ...] = field(compare=False)

    @classmethod
    def of(
        cls, base: Step, copies: int, table_cells: int = 0, *, shares_rows: bool = False, shares_columns: bool = False
    ) -> "RepeatedStep":
        entries = tuple(
            (
                row if shares_rows else row * copies + copy,
                column if shares_columns else column * copies + copy,
                ONE if cell == ONE else cell + copy * table_cells,
            )
            for row, column, cell in base.entries
            for copy in range(copies)
        )
        return cls(
            shape=(base.shape[0] * (1 if shares_rows else copies), base.shape[1] * (1 if shares_columns else copies)),
            entries=entries,
            table=base.table,
            base=base,
            copies=copies,
            table_cells=table_cells,
            shares_rows=shares_rows,
            shares_columns=shares_columns,
        )

    @cached_property
    def transposed(self) -> "RepeatedStep":
        return RepeatedStep.of(
            self.base.transposed,
            self.copies,
            self.table_cells,
            shares_rows=self.shares_columns,
            shares_columns=self.shares_rows,
        )

    def apply(
        self, vector: Annotated[Array, "row #animal"], tables: TableValues, xp: ArrayLibrary
    ) -> Annotated[Array, "column #animal"]:
        table = None if self.table is None else tables[self.table]
        n_animals = max(vector.shape[-1], 1 if table is None else table.shape[-1])

        def side_by_side(by_copy: Annotated[Array, "row #copy #animal"]) -> Annotated[Array, "row copy*animal"]:
            return xp.broadcast_to(by_copy, (len(by_copy), self.copies, n_animals)).reshape(len(by_copy), -1)

        if table is not None and self.table_cells:
            table = side_by_side(table.reshape(self.copies, self.table_cells, -1).swapaxes(0, 1))
        elif table is not None and table.shape[-1] > 1:
            table = side_by_side(table[:, None])
        folded = side_by_side(vector.reshape(self.base.shape[0], -1, vector.shape[-1]))
        result = self.base.apply(folded, {self.table or "": table}, xp).reshape(-1, self.copies, n_animals)
        return result.sum(axis=1) if self.shares_columns else result.reshape(-1, n_animals)
