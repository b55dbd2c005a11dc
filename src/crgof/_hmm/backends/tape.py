"""Reverse-mode derivatives of NumPy code, for the operations that links and steps use.

A `Traced` array passes for a NumPy array, and notes on its `Tape` how it was made. Every rule holds for complex values
too, so a complex step through a gradient gives exact second derivatives. Libraries that do this in general spend
several times longer on each operation than NumPy does on the small arrays here.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from crgof._arrays import Array

# Takes the gradient in an operation's result, and adds its share to those of the operands.
PullBack = Callable[[Array], None]


class Tape:
    """The operations so far, in order."""

    def __init__(self) -> None:
        self._operations: list[tuple[Traced, PullBack]] = []

    def variable(self, value: Array) -> "Traced":
        """An array whose gradient is wanted."""
        return Traced(value, self)

    def note(self, value: Array, pull_back: PullBack) -> "Traced":
        result = Traced(value, self)
        self._operations.append((result, pull_back))
        return result

    def run_backwards(self) -> None:
        """Carry the gradients that were added to any results back to the variables. This uses the tape up."""
        while self._operations:
            result, pull_back = self._operations.pop()
            if result.gradient is not None:
                pull_back(result.gradient)


def value_of(array: Array) -> Array:
    """The numbers of an array, whether it is traced or not."""
    return array.value if isinstance(array, Traced) else array


def add_gradient(array: Array, gradient: Array) -> None:
    """Add to an array's gradient, summing over the axes along which it was broadcast. A constant has none."""
    if not isinstance(array, Traced):
        return
    shape = array.value.shape
    if gradient.shape != shape:
        n_added = gradient.ndim - len(shape)
        stretched = [axis for axis, size in enumerate(shape, n_added) if size == 1]
        gradient = gradient.sum(axis=(*range(n_added), *stretched)).reshape(shape)
    # The first is only borrowed, as other arrays may have been given the same one.
    array.owns_gradient = array.gradient is not None
    array.gradient = gradient if array.gradient is None else array.gradient + gradient


def _log_add_exp(one: Array, other: Array) -> Array:
    """NumPy's own takes no complex numbers."""
    is_larger = np.real(one) > np.real(other)
    larger: Array = np.where(is_larger, one, other)
    smaller: Array = np.where(is_larger, other, one)
    exponent = smaller - larger
    if not np.iscomplexobj(exponent):
        return larger + np.log1p(np.exp(exponent))
    # NumPy's complex log1p also loses the digits of a small argument. The imaginary part is a step, and so is linear.
    odds = np.exp(exponent.real)
    return larger + np.log1p(odds) + 1j * exponent.imag * odds / (1 + odds)


# For each operand, its gradient from that of the result, the result itself and the operands.
_RULES: dict[Any, tuple[Callable[..., Array], ...]] = {
    np.add: (lambda gradient, *_: gradient,) * 2,
    np.subtract: (lambda gradient, *_: gradient, lambda gradient, *_: -gradient),
    np.negative: (lambda gradient, *_: -gradient,),
    np.multiply: (lambda gradient, _, x, y: gradient * y, lambda gradient, _, x, y: gradient * x),
    np.divide: (lambda gradient, _, x, y: gradient / y, lambda gradient, result, x, y: -gradient * result / y),
    np.matmul: (lambda gradient, _, x, y: gradient @ y.T, lambda gradient, _, x, y: x.T @ gradient),
    np.exp: (lambda gradient, result, x: gradient * result,),
    np.expm1: (lambda gradient, _, x: gradient * np.exp(x),),
    np.log: (lambda gradient, _, x: gradient / x,),
    np.logaddexp: (
        lambda gradient, result, x, y: gradient * np.exp(x - result),
        lambda gradient, result, x, y: gradient * np.exp(y - result),
    ),
}
_COMPARISONS = (np.greater, np.greater_equal, np.less, np.less_equal)


class Traced(NDArrayOperatorsMixin):
    """An array on a tape. Once that has run backwards, `gradient` holds its gradient, or None if that is 0."""

    __slots__ = ("gradient", "owns_gradient", "tape", "value")

    def __init__(self, value: Array, tape: Tape) -> None:
        self.value = value
        self.tape = tape
        self.gradient: Array = None
        self.owns_gradient = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.value.shape)

    @property
    def real(self) -> Array:
        """A constant, for comparisons."""
        return self.value.real

    def __len__(self) -> int:
        return len(self.value)

    def __pow__(self, power: int) -> "Traced":
        return self if power == 1 else self * self ** (power - 1)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Array) -> Array:
        values = [value_of(each) for each in operands]
        if ufunc in _COMPARISONS:
            return ufunc(*map(np.real, values))
        rules = _RULES[ufunc]
        result = _log_add_exp(*values) if ufunc is np.logaddexp else ufunc(*values)

        def pull_back(gradient: Array) -> None:
            for operand, rule in zip(operands, rules, strict=True):
                if isinstance(operand, Traced):
                    add_gradient(operand, rule(gradient, result, *values))

        return self.tape.note(result, pull_back)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> "Traced":
        return self.tape.note(*_FUNCTIONS[function](*arguments, **options))

    def __getitem__(self, index: Any) -> "Traced":
        def pull_back(gradient: Array) -> None:
            if not self.owns_gradient:
                so_far = self.gradient
                self.gradient = np.zeros(self.shape, gradient.dtype) if so_far is None else so_far.copy()
                self.owns_gradient = True
            if isinstance(index, np.ndarray):
                # Rows may be picked several times, and a product sums them far quicker than `np.add.at`.
                picks = (np.arange(len(self))[:, None] == index.ravel() % len(self)).astype(float)
                self.gradient += (picks @ gradient.reshape(index.size, -1)).reshape(self.shape)
            else:
                self.gradient[index] += gradient

        return self.tape.note(self.value[index], pull_back)

    def reshape(self, *shape: int) -> "Traced":
        return self.tape.note(self.value.reshape(shape), lambda each: add_gradient(self, each.reshape(self.shape)))

    def swapaxes(self, one: int, other: int) -> "Traced":
        swapped = self.value.swapaxes(one, other)
        return self.tape.note(swapped, lambda each: add_gradient(self, each.swapaxes(one, other)))

    def sum(self, axis: int, keepdims: bool = False) -> "Traced":
        def pull_back(gradient: Array) -> None:
            add_gradient(self, np.broadcast_to(gradient if keepdims else np.expand_dims(gradient, axis), self.shape))

        return self.tape.note(self.value.sum(axis, keepdims=keepdims), pull_back)

    def min(self, axis: int, keepdims: bool = False) -> "Traced":
        places = self.real.argmin(axis, keepdims=True)
        is_least = np.indices(self.shape, sparse=True)[axis] == places
        return np.where(is_least, self, 0).sum(axis, keepdims=keepdims)  # type: ignore[call-overload]


def _where(condition: Array, chosen: Array, otherwise: Array) -> tuple[Array, PullBack]:
    def pull_back(gradient: Array) -> None:
        if isinstance(chosen, Traced):
            add_gradient(chosen, np.where(condition, gradient, 0))
        if isinstance(otherwise, Traced):
            add_gradient(otherwise, np.where(condition, 0, gradient))

    return np.where(condition, value_of(chosen), value_of(otherwise)), pull_back


def _stack(rows: Sequence[Array]) -> tuple[Array, PullBack]:
    def pull_back(gradient: Array) -> None:
        for row, own in zip(rows, gradient, strict=True):
            add_gradient(row, own)

    return np.array([value_of(row) for row in rows]), pull_back


def _concatenate(parts: Sequence[Array], axis: int = 0) -> tuple[Array, PullBack]:
    def pull_back(gradient: Array) -> None:
        start = 0
        for part in parts:
            stop = start + part.shape[axis]
            add_gradient(part, gradient[(*[slice(None)] * axis, slice(start, stop))])
            start = stop

    return np.concatenate([value_of(part) for part in parts], axis), pull_back


def _broadcast_to(array: Traced, shape: tuple[int, ...]) -> tuple[Array, PullBack]:
    return np.broadcast_to(array.value, shape), lambda gradient: add_gradient(array, gradient)


_FUNCTIONS: dict[Any, Callable[..., tuple[Array, PullBack]]] = {
    np.where: _where,
    np.stack: _stack,
    np.concatenate: _concatenate,
    np.broadcast_to: _broadcast_to,
}
