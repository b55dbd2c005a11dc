"""Cutting a sample into chunks of a few standard shapes, so that compiled kernels can be used again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crgof._hmm.chain import Array, Chain
from crgof._hmm.sample import Sample

_SMALLEST_CHUNK, _LARGEST_CHUNK = 128, 2048
_FEWEST_CHUNKS = 4
_CHUNK_VALUES = 2**22
_FEWEST_CONTEXTS = 128


def _round_up(size: int, least: int) -> int:
    return max(least, 1 << max(size - 1, 0).bit_length())


@dataclass(frozen=True)
class Shape:
    """All that a kernel is compiled for, beyond the shapes of its arrays."""

    chain: Chain
    coefficients: tuple[tuple[int, int, int], ...]
    has_gaps: bool

    @property
    def size(self) -> int:
        return sum(int(np.prod(each)) for each in self.coefficients)


@dataclass(frozen=True)
class Packed:
    """`chunks` holds arrays with a leading axis of chunks, and `shared` those that all chunks read.

    `places` puts the sample's coefficients into the kernel's padded vector, and `slots` its animals into the chunks.
    """

    shape: Shape
    chunks: dict[str, Any]
    shared: dict[str, Any]
    places: Array
    slots: Array

    @property
    def is_small(self) -> bool:
        return len(self.slots) * self.shape.chain.n_hidden <= 3 * _SMALLEST_CHUNK * _FEWEST_CHUNKS


def pack(chain: Chain, sample: Sample, devices: int = 1) -> Packed:
    n, k = sample.events.shape
    occasions = -(-k // 8) * 8
    entries = max(len(step.entries) for step in (*chain.transitions, *chain.events))
    room = _round_up(_CHUNK_VALUES // max(occasions * chain.n_hidden, entries), 2 * _SMALLEST_CHUNK) // 2
    width = min(_round_up(-(-n // _FEWEST_CHUNKS), _SMALLEST_CHUNK), _LARGEST_CHUNK, room)
    per_device = _round_up(-(-n // (width * devices)), max(_FEWEST_CHUNKS // devices, 1))
    count = per_device * devices
    # Animals of a cohort go together, so that a chunk skips the occasions before it. Chunks are dealt out in turn.
    chunk, lane = np.divmod(np.argsort(np.lexsort((sample.stop, sample.first))), width)
    chunk = chunk % devices * per_device + chunk // devices

    def chunked(array: Array, fill: float = 0, dtype: Any = None) -> Array:
        """[chunk, ..., lane], with the occasions padded."""
        by_occasion = array.ndim > 1 and array.shape[1] > 1
        inner = (occasions, *array.shape[2:]) if by_occasion else array.shape[1:]
        result = np.full((count, *inner, width), fill, dtype=dtype or array.dtype)
        np.moveaxis(result[:, :k] if by_occasion else result, -1, 1)[chunk, lane] = array
        return result

    first, stop = chunked(sample.first, occasions, np.int32), chunked(sample.stop, -1, np.int32)
    chunks: dict[str, Any] = {
        "events": chunked(sample.events),
        "first": first,
        "stop": stop,
        "last_seen": chunked(sample.last_seen, dtype=np.int32),
        "weight": chunked(sample.weight, dtype=np.float64),
        "span": np.stack([first.min(axis=1), stop.max(axis=1) + 1], axis=1),
        "context": {},
        "covariates": {},
    }
    shared: dict[str, Any] = {"context": {}, "held": {}, "constants": dict(sample.constants)}
    if (sample.intervals != 1).any():
        shared["intervals"] = np.pad(sample.intervals, (0, occasions - k), constant_values=1)
    # A small fit spends its time compiling, so it takes the general form of kernel, which suits every formula.
    general = chain.n_hidden <= 3 and n <= _SMALLEST_CHUNK * _FEWEST_CHUNKS
    shapes: list[tuple[int, int, int]] = []
    places = [np.zeros(0, dtype=np.intp)]
    for link in chain.links:
        inputs, (channels, cells, contexts) = sample.inputs[link.name], sample.coefficient_shape(link)
        if len(inputs.context) > 1 or general:
            chunks["context"][link.name] = chunked(np.broadcast_to(inputs.context, (n, k)), dtype=np.int32)
            padded = _round_up(contexts, _FEWEST_CONTEXTS if general else 2 * occasions)
        else:
            shared["context"][link.name] = np.pad(inputs.context[0], (0, occasions - k)).astype(np.int32)[:, None]
            padded = max(occasions, contexts)
        if inputs.covariates is not None:
            chunks["covariates"][link.name] = chunked(inputs.covariates)
        if inputs.held is not None:
            shared["held"][link.name] = np.pad(inputs.held, ((0, 0), (0, 0), (0, padded - contexts)), mode="edge")
        start = sum(int(np.prod(shape)) for shape in shapes)
        places.append((start + np.arange(channels * cells)[:, None] + np.arange(contexts) * channels * cells).ravel())
        shapes.append((padded, channels, cells))
    shape = Shape(chain, tuple(shapes), bool((sample.events < 0).any()))
    return Packed(shape, chunks, shared, np.concatenate(places), chunk * width + lane)
