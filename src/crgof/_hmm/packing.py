"""Cutting a sample into chunks of a few standard shapes, so that compiled kernels can be used again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crgof._hmm.chain import Array, Chain
from crgof._hmm.sample import Sample, distinct_rows

_SMALLEST_CHUNK, _LARGEST_CHUNK = 128, 2048
_FEWEST_CHUNKS = 4
_CHUNK_VALUES = 2**22
# Up to this many hidden states, looking up a whole matrix for each step is quicker than applying its factors.
_MOST_TABULATED_STATES = 5
_MOST_TABULATED_VALUES = 2**18


def _round_up(size: int, least: int) -> int:
    return 1 << (max(size, least) - 1).bit_length()


@dataclass(frozen=True)
class Shape:
    """All that a kernel is compiled for, beyond the shapes of its arrays.

    Each table's coefficients are padded to [context, channel, predictor].
    """

    chain: Chain
    coefficients: tuple[tuple[int, int, int], ...]
    has_gaps: bool
    tabulated: bool

    @property
    def size(self) -> int:
        return sum(int(np.prod(each)) for each in self.coefficients)


class Packed:
    """`chunks` holds arrays of shape [chunk, ..., animal], and `shared` those that all chunks read.

    `places` puts the sample's coefficients into the kernel's padded vector, and `slots` its animals into the chunks.
    """

    def __init__(self, chain: Chain, sample: Sample, devices: int = 1) -> None:
        self._chain, self._sample = chain, sample
        n, k = sample.events.shape
        self._occasions = -(-k // 8) * 8
        entries = max(len(step.entries) for step in (*chain.transitions, *chain.events))
        room = _round_up(_CHUNK_VALUES // max(self._occasions * chain.n_hidden, entries), 2 * _SMALLEST_CHUNK) // 2
        self._width = min(_round_up(-(-n // _FEWEST_CHUNKS), _SMALLEST_CHUNK), _LARGEST_CHUNK, room)
        per_device = _round_up(-(-n // (self._width * devices)), max(_FEWEST_CHUNKS // devices, 1))
        self._count = per_device * devices
        # A cohort's animals go together, so that a chunk skips the occasions before it. Chunks are dealt out in turn.
        chunk, self._lane = np.divmod(np.argsort(np.lexsort((sample.stop, sample.first))), self._width)
        self._chunk = chunk % devices * per_device + chunk // devices
        self.slots = self._chunk * self._width + self._lane

        first, stop = self._chunked(sample.first, self._occasions, np.int32), self._chunked(sample.stop, -1, np.int32)
        self.chunks: dict[str, Any] = {
            "weight": self._chunked(sample.weight, dtype=np.float64),
            "span": np.stack([first.min(axis=1), stop.max(axis=1) + 1], axis=1),
        }
        self.shared: dict[str, Any] = {"context": {}, "held": {}, "constants": dict(sample.constants)}
        tabulated = self._tabulate()
        padded = tabulated or self._by_animal(first, stop)
        shapes: list[tuple[int, int, int]] = []
        places = []
        for link in chain.links:
            (channels, cells, contexts), held = sample.coefficient_shape(link), sample.inputs[link.name].held
            if held is not None:
                self.shared["held"][link.name] = np.pad(
                    held, ((0, 0), (0, 0), (0, padded[link.name] - contexts)), mode="edge"
                )
            start = sum(map(np.prod, shapes))
            places.append(
                (start + np.arange(channels * cells)[:, None] + np.arange(contexts) * channels * cells).ravel()
            )
            shapes.append((padded[link.name], channels, cells))
        self.places = np.concatenate(places).astype(np.intp)
        self.shape = Shape(chain, tuple(shapes), bool((sample.events < 0).any()), bool(tabulated))

    @property
    def is_small(self) -> bool:
        return (
            self.shape.tabulated and self._chain.n_hidden <= 3 and self._width * self._occasions <= 16 * _SMALLEST_CHUNK
        )

    def _chunked(self, array: Array, fill: float = 0, dtype: Any = None) -> Array:
        by_occasion = array.ndim > 1 and array.shape[1] > 1
        inner = (self._occasions, *array.shape[2:]) if by_occasion else array.shape[1:]
        result = np.full((self._count, *inner, self._width), fill, dtype=dtype or array.dtype)
        np.moveaxis(result[:, : array.shape[1]] if by_occasion else result, -1, 1)[self._chunk, self._lane] = array
        return result

    def _tabulate(self) -> dict[str, int]:
        """List the distinct steps that animals take, if they are few, and give each table's padded size.

        Step 0 is that of an animal outside its history. The kernel is then the same whatever the formulas.
        """
        sample, size = self._sample, self._chain.n_hidden
        if size > _MOST_TABULATED_STATES or any(each.channels > 1 for each in sample.inputs.values()):
            return {}
        places = np.arange(sample.events.shape[1])
        active = (sample.first[:, None] <= places) & (places <= sample.stop[:, None])
        lengths, length = np.unique(sample.intervals, return_inverse=True)
        facts = {
            "event": sample.events,
            "enters": places == sample.first[:, None],
            "seen_later": places < sample.last_seen[:, None],
        }
        keys = [*facts.values(), length, *(each.context for each in sample.inputs.values())]
        example, kind = distinct_rows((np.broadcast_to(key, active.shape)[active] for key in keys), int(active.sum()))
        count = _round_up(1 + len(example), max(128, 8 * self._occasions))
        if count * size**2 > _MOST_TABULATED_VALUES:
            return {}
        steps = np.zeros(active.shape, dtype=np.int32)
        steps[active] = 1 + kind
        self.chunks["step"] = self._chunked(steps)
        cells = np.unravel_index(np.flatnonzero(active)[example], active.shape)

        def listed(key: Array) -> Array:
            """One entry for each step and each hidden state that it can start from."""
            own = np.broadcast_to(key, active.shape)[cells]
            return np.repeat(
                np.pad(own.astype(np.int32) if own.dtype.kind == "i" else own, (1, count - 1 - len(own)), mode="edge"),
                size,
            )

        self.shared |= {name: listed(fact) for name, fact in facts.items()}
        self.shared["context"] = {name: listed(each.context) for name, each in sample.inputs.items()}
        if (lengths != 1).any():
            self.shared["intervals"] = listed(sample.intervals)
        return {name: _round_up(each.n_contexts, count) for name, each in sample.inputs.items()}

    def _by_animal(self, first: Array, stop: Array) -> dict[str, int]:
        sample, padded = self._sample, {}
        extra = self._occasions - sample.events.shape[1]
        self.chunks |= {
            "events": self._chunked(sample.events),
            "first": first,
            "stop": stop,
            "last_seen": self._chunked(sample.last_seen, dtype=np.int32),
            "context": {},
            "covariates": {
                name: self._chunked(each.covariates) for name, each in sample.inputs.items() if each.channels > 1
            },
        }
        if (sample.intervals != 1).any():
            self.shared["intervals"] = np.pad(sample.intervals, (0, extra), constant_values=1)
        for name, inputs in sample.inputs.items():
            if len(inputs.context) > 1:
                self.chunks["context"][name] = self._chunked(inputs.context, dtype=np.int32)
                padded[name] = _round_up(inputs.n_contexts, 2 * self._occasions)
            else:
                self.shared["context"][name] = np.pad(inputs.context[0], (0, extra)).astype(np.int32)[:, None]
                padded[name] = max(self._occasions, inputs.n_contexts)
        return padded
