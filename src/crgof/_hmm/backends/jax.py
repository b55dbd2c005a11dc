"""The JAX back end: compiling the likelihood, with its exact gradient and Hessian, and running it on devices."""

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

from crgof._arrays import Array, Floats
from crgof._errors import OptionError
from crgof._hmm.backends.forward_backward import log_likelihood_and_gradient
from crgof._hmm.backends.packing import Arrays, KernelShape, PackedData
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData

Kernel = Callable[[Array, Arrays, Arrays], Any]

# An accelerator is idle on small data, so this many starts go to it together. A CPU is busy with one.
_STARTS_PER_ACCELERATOR_CALL = 16
_HISTORIES_THAT_FILL_AN_ACCELERATOR = 100_000
# Several times what a whole analysis uses; the oldest go, as each holds a few MB.
_KEPT_KERNELS = 64
# These halve the compile time.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}


def _across_devices(mesh: Mesh, shape: KernelShape) -> Kernel:
    """`log_likelihood_and_gradient`, with the chunks shared among the mesh's devices."""
    if mesh.size == 1:
        return partial(log_likelihood_and_gradient, shape)

    def own_share(flat: Array, chunks: Arrays, shared: Arrays) -> tuple[Array, Array]:
        own, log_probabilities = log_likelihood_and_gradient(shape, flat, chunks, shared)
        return jax.lax.psum(own, "chunks"), log_probabilities

    whole = PartitionSpec()
    split = PartitionSpec("chunks")
    return jax.shard_map(
        own_share, mesh=mesh, in_specs=(whole, split, whole), out_specs=(whole, split), check_vma=False
    )


def gradient_kernel(mesh: Mesh, shape: KernelShape) -> Kernel:
    """The kernel that gives the log-likelihood and its gradient at each of several points."""

    def gradient(points: Array, chunks: Arrays, shared: Arrays) -> Array:
        def at(flat: Array) -> Array:
            return _across_devices(mesh, shape)(flat, chunks, shared)[0]

        return at(points[0])[None] if len(points) == 1 else jax.vmap(at)(points)

    return gradient


def curvature_kernel(mesh: Mesh, shape: KernelShape) -> Kernel:
    """The kernel that gives those at one point, then their derivatives and the histories' scores along a direction."""

    def curvature(point_and_direction: Array, chunks: Arrays, shared: Arrays) -> tuple[Array, Array, Array]:
        def at(flat: Array) -> tuple[Array, Array]:
            return _across_devices(mesh, shape)(flat, chunks, shared)

        point, direction = point_and_direction
        (value_and_gradient, _), (derivatives, scores) = jax.jvp(at, (point,), (direction,))
        return value_and_gradient, derivatives, scores

    return curvature


def first_device() -> Any:
    """The one that JAX uses unless it is told otherwise."""
    return jax.local_devices()[0]


def find_devices(device: Any) -> list[Any]:
    """The JAX devices that the argument `device` of `crgof.fit` stands for."""
    if device is None:
        default = jax.default_device.value
        return find_devices(default)[:1] if default else [first_device()]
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


# The keys hold shapes and types, and never data.
_kernels: OrderedDict[Any, "Future[Any]"] = OrderedDict()
_kernels_lock = Lock()


@cache
def _workers() -> ThreadPoolExecutor:
    """XLA runs a kernel of this size on one core, and releases the interpreter while it does."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="crgof")


def _compile(
    build: Callable[[Mesh, KernelShape], Kernel], n_points: int, mesh: Mesh, shape: KernelShape, data: Any
) -> "Future[Any]":
    """Trace now and compile in the background, unless that was done before."""
    leaves, tree = jax.tree.flatten(data)
    key = (build, n_points, shape, mesh, tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))
    with _kernels_lock:
        if key not in _kernels:
            with jax.enable_x64(True), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                on_every_device = NamedSharding(mesh, PartitionSpec())
                points = jax.ShapeDtypeStruct((n_points, shape.size), np.float64, sharding=on_every_device)
                lowered = jax.jit(build(mesh, shape)).lower(points, *data)
            pool = ThreadPoolExecutor(1)
            _kernels[key] = pool.submit(_finish_compiling, lowered, mesh.devices[0].platform == "cpu")
            pool.shutdown(wait=False)
            if len(_kernels) > _KEPT_KERNELS:
                _kernels.popitem(last=False)
        _kernels.move_to_end(key)
        return _kernels[key]


def _finish_compiling(lowered: Any, on_cpu: bool) -> Any:
    if on_cpu:
        # XLA may retire these options, and then its defaults do.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(_CPU_OPTIONS)
    return lowered.compile()


class JaxLikelihood:
    """A `Likelihood` whose data are placed on JAX devices. `batch` is how many points go to them in one call."""

    def __init__(
        self,
        chain: Chain,
        data: ChainData,
        device: Any = None,
        *,
        starts: int = 1,
        batch: int | None = None,
        scores_only: bool = False,
    ) -> None:
        devices = find_devices(device)
        packed = PackedData(chain, data, len(devices))
        self.shape = packed.shape
        self._coefficient_places = packed.coefficient_places
        self._history_places = packed.history_places
        self.mesh = Mesh(np.array(devices), ("chunks",))
        with jax.enable_x64(True):
            self.data = (
                jax.device_put(packed.chunks, NamedSharding(self.mesh, PartitionSpec("chunks"))),
                jax.device_put(packed.shared, NamedSharding(self.mesh, PartitionSpec())),
            )

        on_cpu = devices[0].platform == "cpu"
        has_room = not on_cpu and starts > 1 and data.n_histories <= _HISTORIES_THAT_FILL_AN_ACCELERATOR
        self._batch = batch or (_STARTS_PER_ACCELERATOR_CALL if has_room else 1)
        # The curvature kernel gives gradients too, at twice the price: for a short search, less than compiling both.
        short_search = packed.is_small and starts == 1
        self._gradient = None
        if not (short_search or scores_only):
            self._gradient = _compile(gradient_kernel, self._batch, self.mesh, self.shape, self.data)
        self._curvature = _compile(curvature_kernel, 2, self.mesh, self.shape, self.data)
        shares_cores = on_cpu and len(devices) == 1 and not short_search
        self._threads = (os.cpu_count() or 1) if shares_cores else 1

    def _run(self, kernel: "Future[Any]", calls: Floats, keep: Callable[[Any], Floats]) -> list[Floats]:
        """Call the kernel on each item of `calls`, and `keep` a part of each result."""
        compiled = kernel.result()

        def run(some_calls: Floats) -> list[Floats]:
            results = []
            with jax.enable_x64(True):
                for points in some_calls:
                    padded = np.zeros((len(points), self.shape.size))
                    padded[:, self._coefficient_places] = points
                    results.append(compiled(padded, *self.data))
                # All are dispatched before any is awaited, so that the device never waits for Python.
                return list(map(keep, results))

        threads = min(self._threads, len(calls))
        if threads == 1:
            return run(calls)
        parts = _workers().map(run, np.array_split(calls, threads))
        return [result for part in parts for result in part]

    def _along(self, points: Floats, directions: Floats, keep: Callable[[Any], Floats]) -> Floats:
        pairs = np.stack(np.broadcast_arrays(points, directions), axis=1)
        return np.stack(self._run(self._curvature, pairs, keep))

    def log_likelihood_and_gradient(self, coefficients: Floats) -> tuple[Floats, Floats]:
        n_points, size = coefficients.shape
        if self._gradient is None:
            results = self._along(coefficients, np.zeros(size), lambda found: np.asarray(found[0]))
        else:
            # The last call is filled up with repeats.
            calls = np.resize(coefficients, (-(-n_points // self._batch), self._batch, size))
            results = np.concatenate(self._run(self._gradient, calls, np.asarray))[:n_points]
        return results[:, 0], results[:, 1 + self._coefficient_places]

    def hessian_products(self, coefficients: Floats, directions: Floats) -> Floats:
        return self._along(coefficients, directions, lambda found: np.asarray(found[1])[1 + self._coefficient_places])

    def scores(self, coefficients: Floats, directions: Floats) -> Floats:
        return self._along(coefficients, directions, lambda found: np.asarray(found[2]).ravel()[self._history_places])
