"""Cutting the data into chunks of a few standard shapes, so that compiled kernels can be used again."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from crgof._arrays import Array, Ints, distinct_rows
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData

# Named arrays, which JAX takes as one argument.
Arrays = dict[str, Any]

# Animals in a chunk: enough to fill the vector units, and few enough for the forward pass to stay in the cache.
_NARROWEST_CHUNK = 128
_WIDEST_CHUNK = 2048
# A chunk skips the occasions before its cohorts, so even small data gain from being cut up.
_FEWEST_CHUNKS = 4
# The chunks are padded to a power of two, or where that would waste much memory to one of more sizes.
_MOST_CHUNKS_DOUBLED = 64
_SIZES_PER_DOUBLING = 16
# 32 MB of float64: the most that one chunk may store, however many states and occasions it has.
_VALUES_PER_CHUNK = 2**22
# Studies of similar length share a kernel.
_OCCASIONS_ROUNDED_TO = 8

# Up to this many hidden states, looking up a whole matrix for each step is quicker than applying its factors.
_MOST_TABULATED_STATES = 5
# 2 MB of float64: a larger list of matrices leaves the cache.
_MOST_TABULATED_VALUES = 2**18
# The list has room for the steps of the usual formulas, so that they all share a kernel.
_FEWEST_TABULATED_STEPS = 128
_TABULATED_STEPS_PER_OCCASION = 8

# Up to this size, a whole search takes less time than one more compilation.
_MOST_STATES_OF_SMALL = 3
_MOST_CELLS_OF_SMALL_CHUNK = 16 * _NARROWEST_CHUNK


def _power_of_two(size: int, least: int) -> int:
    """The first power of two that holds both numbers."""
    return 1 << (max(size, least) - 1).bit_length()


def _divide_up(size: int, parts: int) -> int:
    return -(-size // parts)


@dataclass(frozen=True)
class KernelShape:
    """All that a kernel is compiled for, beyond the shapes of its arrays.

    Attributes:
        chain: The model's matrices.
        coefficients: Each table's padded shape, as (design row, 1 + covariate, predictor).
        has_gaps: Whether some animal was not surveyed at some occasion.
        tabulated: Whether each distinct step's matrix is worked out once, and looked up.
    """

    chain: Chain
    coefficients: tuple[tuple[int, int, int], ...]
    has_gaps: bool
    tabulated: bool

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for shape in self.coefficients)


class PackedData:
    """The data as a kernel reads them.

    Attributes:
        chunks: Arrays whose first axis runs over chunks, and whose last runs over a chunk's animals.
        shared: The arrays that all chunks read.
        shape: What the kernel is compiled for.
        coefficient_places: Where each of the data's coefficients goes in the kernel's padded vector.
        history_places: Where each history goes among the animals of all the chunks.
    """

    def __init__(self, chain: Chain, data: ChainData, n_devices: int = 1) -> None:
        self._chain = chain
        self._data = data
        self._n_occasions = _divide_up(data.n_occasions, _OCCASIONS_ROUNDED_TO) * _OCCASIONS_ROUNDED_TO
        self._width = self._chunk_width()
        self._deal_out(n_devices)

        # The padding animals start after the end and stop before the start, so they are never active.
        first = self._chunked(data.first, fill=self._n_occasions, dtype=np.int32)
        stop = self._chunked(data.stop, fill=-1, dtype=np.int32)
        self.chunks: Arrays = {
            "weight": self._chunked(data.weight, dtype=np.float64),
            "span": np.stack([first.min(axis=1), stop.max(axis=1) + 1], axis=1),
        }
        self.shared: Arrays = {"design_row": {}, "fixed": {}, "constants": dict(data.constants)}
        tabulated = self._pack_tabulated()
        n_design_rows = tabulated or self._pack_by_animal(first, stop)
        shapes = self._pad_coefficients(n_design_rows)
        self.shape = KernelShape(chain, shapes, has_gaps=bool((data.events < 0).any()), tabulated=bool(tabulated))

    @property
    def is_small(self) -> bool:
        """Whether a search from one start takes less time than a compilation."""
        few_states = self._chain.n_hidden <= _MOST_STATES_OF_SMALL
        few_cells = self._width * self._n_occasions <= _MOST_CELLS_OF_SMALL_CHUNK
        return self.shape.tabulated and few_states and few_cells

    def _chunk_width(self) -> int:
        chain = self._chain
        most_entries = max(len(step.entries) for step in (*chain.transitions, *chain.events))
        values_per_animal = max(self._n_occasions * chain.n_hidden, most_entries)
        affordable = _power_of_two(_VALUES_PER_CHUNK // values_per_animal, 2 * _NARROWEST_CHUNK) // 2
        wanted = _power_of_two(_divide_up(self._data.n_histories, _FEWEST_CHUNKS), _NARROWEST_CHUNK)
        return min(wanted, _WIDEST_CHUNK, affordable)

    def _deal_out(self, n_devices: int) -> None:
        """Give each history its chunk, and its lane in that chunk."""
        data = self._data
        needed = _divide_up(data.n_histories, self._width * n_devices)
        per_device = _power_of_two(needed, max(_FEWEST_CHUNKS // n_devices, 1))
        if per_device > _MOST_CHUNKS_DOUBLED:
            per_device = _divide_up(needed, per_device // _SIZES_PER_DOUBLING) * (per_device // _SIZES_PER_DOUBLING)
        self._n_chunks = per_device * n_devices
        # A cohort's animals go together, so that a chunk skips the occasions before it.
        rank = np.argsort(np.lexsort((data.stop, data.first)))
        chunk, self._lane = np.divmod(rank, self._width)
        # The devices take chunks in turn, so that each gets early and late cohorts.
        turn, device = np.divmod(chunk, n_devices)
        self._chunk = device * per_device + turn
        self.history_places: Annotated[Ints, "history"] = self._chunk * self._width + self._lane

    def _chunked(
        self, array: Annotated[Array, "history ..."], fill: float = 0, dtype: Any = None
    ) -> Annotated[Array, "chunk ... lane"]:
        by_occasion = array.ndim > 1 and array.shape[1] > 1
        inner = (self._n_occasions, *array.shape[2:]) if by_occasion else array.shape[1:]
        chunked = np.full((self._n_chunks, *inner, self._width), fill, dtype=dtype or array.dtype)
        unpadded = chunked[:, : array.shape[1]] if by_occasion else chunked
        np.moveaxis(unpadded, -1, 1)[self._chunk, self._lane] = array
        return chunked

    def _pad_coefficients(self, n_design_rows: dict[str, int]) -> tuple[tuple[int, int, int], ...]:
        """Place the coefficients and pad the fixed values, and give each table's padded shape."""
        shapes = []
        places = []
        start = 0
        for link in self._chain.links:
            n_terms, n_predictors, n_used = self._data.coefficient_shape(link)
            n_padded = n_design_rows[link.name]
            fixed = self._data.inputs[link.name].fixed
            if fixed is not None:
                self.shared["fixed"][link.name] = np.pad(fixed, ((0, 0), (0, 0), (0, n_padded - n_used)), mode="edge")
            # The kernel looks up whole design rows, so there they are the first axis.
            per_row = n_terms * n_predictors
            places.append((start + np.arange(per_row)[:, None] + np.arange(n_used) * per_row).ravel())
            shapes.append((n_padded, n_terms, n_predictors))
            start += n_padded * per_row
        self.coefficient_places: Annotated[Ints, "coefficient"] = np.concatenate(places).astype(np.intp)
        return tuple(shapes)

    def _pack_tabulated(self) -> dict[str, int]:
        """List the distinct steps that animals take, if they are few, and give each table's padded design rows.

        Step 0 is that of an animal outside its history. The kernel is then the same whatever the formulas.
        """
        data = self._data
        n_hidden = self._chain.n_hidden
        if n_hidden > _MOST_TABULATED_STATES or data.has_continuous_covariates:
            return {}

        occasions = np.arange(data.n_occasions)
        active = (data.first[:, None] <= occasions) & (occasions <= data.stop[:, None])
        lengths, length_code = np.unique(data.intervals, return_inverse=True)
        observed = {
            "event": data.events,
            "enters": occasions == data.first[:, None],
            "seen_later": occasions < data.last_seen[:, None],
        }
        design_rows = {name: inputs.design_row for name, inputs in data.inputs.items()}
        keys = [*observed.values(), length_code, *design_rows.values()]
        examples, step = distinct_rows((np.broadcast_to(key, active.shape)[active] for key in keys), int(active.sum()))
        fewest = max(_FEWEST_TABULATED_STEPS, _TABULATED_STEPS_PER_OCCASION * self._n_occasions)
        n_steps = _power_of_two(1 + len(examples), fewest)
        if n_steps * n_hidden**2 > _MOST_TABULATED_VALUES:
            return {}

        steps = np.zeros(active.shape, dtype=np.int32)
        steps[active] = 1 + step
        self.chunks["step"] = self._chunked(steps)
        example_cells = np.unravel_index(np.flatnonzero(active)[examples], active.shape)

        def listed(key: Array) -> Array:
            """One entry for each step and each hidden state that it can start from."""
            by_step = np.broadcast_to(key, active.shape)[example_cells]
            if by_step.dtype.kind == "i":
                by_step = by_step.astype(np.int32)
            padded = np.pad(by_step, (1, n_steps - 1 - len(by_step)), mode="edge")
            return np.repeat(padded, n_hidden)

        self.shared |= {name: listed(key) for name, key in observed.items()}
        self.shared["design_row"] = {name: listed(key) for name, key in design_rows.items()}
        if (lengths != 1).any():
            self.shared["intervals"] = listed(data.intervals)
        return {name: _power_of_two(inputs.n_design_rows, n_steps) for name, inputs in data.inputs.items()}

    def _pack_by_animal(self, first: Array, stop: Array) -> dict[str, int]:
        """Keep each animal's own events and inputs, and give each table's padded design rows."""
        data = self._data
        padding = (0, self._n_occasions - data.n_occasions)
        self.chunks |= {
            "events": self._chunked(data.events),
            "first": first,
            "stop": stop,
            "last_seen": self._chunked(data.last_seen, dtype=np.int32),
            "design_row": {},
            "covariates": {},
        }
        if (data.intervals != 1).any():
            self.shared["intervals"] = np.pad(data.intervals, padding, constant_values=1)
        n_design_rows = {}
        for name, inputs in data.inputs.items():
            if inputs.covariates is not None:
                self.chunks["covariates"][name] = self._chunked(inputs.covariates)
            # The room is that of the usual formulas, ~time and ~sex * time, so that simpler ones share their kernel.
            if inputs.varies_by_animal:
                self.chunks["design_row"][name] = self._chunked(inputs.design_row, dtype=np.int32)
                n_design_rows[name] = _power_of_two(inputs.n_design_rows, 2 * self._n_occasions)
            else:
                self.shared["design_row"][name] = np.pad(inputs.design_row[0], padding).astype(np.int32)[:, None]
                n_design_rows[name] = max(self._n_occasions, inputs.n_design_rows)
        return n_design_rows
