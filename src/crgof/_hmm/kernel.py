"""Compiling the likelihood, with its exact gradient and Hessian, and running it on devices."""

import os
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from threading import Lock
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from crgof._errors import OptionError
from crgof._hmm.chain import Array, Chain
from crgof._hmm.packing import Packed, Shape
from crgof._hmm.passes import Data, score
from crgof._hmm.sample import Sample

_ACCELERATOR_BATCH = 16
_KEPT_KERNELS = 64
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}


def _across(mesh: Mesh, shape: Shape) -> Callable[..., tuple[Array, Array]]:
    if mesh.size == 1:
        return partial(score, shape)

    def own_share(flat: Array, chunks: Data, shared: Data) -> tuple[Array, Array]:
        own, log_probabilities = score(shape, flat, chunks, shared)
        return jax.lax.psum(own, "chunks"), log_probabilities

    whole, split = PartitionSpec(), PartitionSpec("chunks")
    return jax.shard_map(
        own_share, mesh=mesh, in_specs=(whole, split, whole), out_specs=(whole, split), check_vma=False
    )


def gradient_kernel(mesh: Mesh, shape: Shape) -> Callable[..., Array]:
    def gradient(points: Array, chunks: Data, shared: Data) -> Array:
        def at(flat: Array) -> Array:
            return _across(mesh, shape)(flat, chunks, shared)[0]

        return at(points[0])[None] if len(points) == 1 else jax.vmap(at)(points)

    return gradient


def curvature_kernel(mesh: Mesh, shape: Shape) -> Callable[..., Any]:
    def curvature(point_and_direction: Array, chunks: Data, shared: Data) -> Any:
        point, direction = point_and_direction
        (value, _), slopes = jax.jvp(lambda flat: _across(mesh, shape)(flat, chunks, shared), (point,), (direction,))
        return value, *slopes

    return curvature


def find_devices(device: Any) -> list[Any]:
    if device is None:
        default = jax.default_device.value
        return find_devices(default)[:1] if default else jax.local_devices()[:1]
    if isinstance(device, str):
        try:
            return jax.local_devices(backend=device)
        except RuntimeError as error:
            raise OptionError(
                f"JAX finds no {device!r} device. For an NVIDIA GPU, install crgof with its cuda extra."
            ) from error
    devices = list(device) if isinstance(device, list | tuple) else [device]
    if not devices or not all(isinstance(each, jax.Device) for each in devices):
        raise OptionError(f"device must be a platform such as 'gpu', a JAX device or a list of them, not {device!r}.")
    return devices


def cache_compilations(folder: str) -> None:
    """For the command line only, as it changes JAX's settings for the whole process."""
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


_kernels: OrderedDict[Any, "Future[Any]"] = OrderedDict()
_kernels_lock = Lock()


@cache
def _workers() -> ThreadPoolExecutor:
    """XLA runs a kernel of this size on one core, and releases the interpreter while it does."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="crgof")


def _compile(kernel: Callable[[Mesh, Shape], Any], rows: int, mesh: Mesh, shape: Shape, data: Any) -> "Future[Any]":
    """Trace now and compile in the background, unless that was done before."""
    leaves, tree = jax.tree.flatten(data)
    key = (kernel, rows, shape, mesh, tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))
    with _kernels_lock:
        if key not in _kernels:
            with jax.enable_x64(True), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                points = jax.ShapeDtypeStruct(
                    (rows, shape.size), np.float64, sharding=NamedSharding(mesh, PartitionSpec())
                )
                lowered = jax.jit(kernel(mesh, shape)).lower(points, *data)
            pool = ThreadPoolExecutor(1)
            _kernels[key] = pool.submit(_finish_compiling, lowered, mesh.devices[0].platform == "cpu")
            pool.shutdown(wait=False)
            if len(_kernels) > _KEPT_KERNELS:
                _kernels.popitem(last=False)
        _kernels.move_to_end(key)
        return _kernels[key]


def _finish_compiling(lowered: Any, on_cpu: bool) -> Any:
    if on_cpu:
        # These options halve the compile time. XLA may retire them, and then its defaults do.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(_CPU_OPTIONS)
    return lowered.compile()


class Likelihood:
    """A sample placed on its devices. The methods take and give the coefficients of `Sample.split`, in NumPy."""

    def __init__(
        self,
        chain: Chain,
        sample: Sample,
        device: Any = None,
        starts: int = 1,
        batch: int | None = None,
        slopes_only: bool = False,
    ) -> None:
        devices = find_devices(device)
        packed = Packed(chain, sample, len(devices))
        self.shape, self._places, self._slots = packed.shape, packed.places, packed.slots
        self.mesh = Mesh(np.array(devices), ("chunks",))
        on_cpu = devices[0].platform == "cpu"
        # An accelerator is idle on a small sample, so starts go to it together. A CPU is busy with one.
        self.batch = batch or (1 if on_cpu or starts == 1 or len(packed.slots) > 100_000 else _ACCELERATOR_BATCH)
        with jax.enable_x64(True):
            self.data = (
                jax.device_put(packed.chunks, NamedSharding(self.mesh, PartitionSpec("chunks"))),
                jax.device_put(packed.shared, NamedSharding(self.mesh, PartitionSpec())),
            )
        # The curvature kernel gives gradients too, at twice the price: for a short search, less than compiling both.
        brief = packed.is_small and starts == 1
        self._gradient = (
            None if brief or slopes_only else _compile(gradient_kernel, self.batch, self.mesh, self.shape, self.data)
        )
        self._curvature = _compile(curvature_kernel, 2, self.mesh, self.shape, self.data)
        self.threads = (os.cpu_count() or 1) if on_cpu and len(devices) == 1 and not brief else 1

    def _run(self, kernel: "Future[Any]", batches: Array, keep: Callable[[Any], Array]) -> list[Array]:
        compiled = kernel.result()

        def run(some: Array) -> list[Array]:
            results = []
            with jax.enable_x64(True):
                for batch in some:
                    padded = np.zeros((len(batch), self.shape.size))
                    padded[:, self._places] = batch
                    results.append(compiled(padded, *self.data))
                # All are dispatched before any is awaited, so that the device never waits for Python.
                return list(map(keep, results))

        if min(self.threads, len(batches)) == 1:
            return run(batches)
        return [
            each
            for part in _workers().map(run, np.array_split(batches, min(self.threads, len(batches))))
            for each in part
        ]

    def gradients(self, points: Array) -> tuple[Array, Array]:
        """The log-likelihood and its gradient at each row of `points`."""
        if self._gradient is None:
            pairs = np.stack([points, np.zeros_like(points)], axis=1)
            results = np.stack(self._run(self._curvature, pairs, lambda found: np.asarray(found[0])))
        else:
            filled = np.resize(points, (-(-len(points) // self.batch), self.batch, points.shape[1]))
            results = np.concatenate(self._run(self._gradient, filled, np.asarray))[: len(points)]
        return results[:, 0], results[:, 1 + self._places]

    def _along(self, point: Array, directions: Array, keep: Callable[[Any], Array]) -> Array:
        return np.stack(self._run(self._curvature, np.stack(np.broadcast_arrays(point, directions), axis=1), keep))

    def hessian_products(self, point: Array, directions: Array) -> Array:
        return self._along(point, directions, lambda found: np.asarray(found[1])[1 + self._places])

    def slopes(self, point: Array, directions: Array) -> Array:
        """[direction, history]: the derivative of each history's log-probability."""
        return self._along(point, directions, lambda found: np.asarray(found[2]).ravel()[self._slots])
