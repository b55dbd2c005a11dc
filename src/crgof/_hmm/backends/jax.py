"""The JAX back end: compiling the likelihood, with its exact gradient and Hessian, and running it on devices."""

from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from itertools import product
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
from crgof._waiting import n_cores, result_of

Kernel = Callable[[Array, Arrays, Arrays], Any]

# An accelerator is idle on small data, so this many starts go to it together. A CPU is busy with one.
_STARTS_PER_ACCELERATOR_CALL = 16
_HISTORIES_THAT_FILL_AN_ACCELERATOR = 100_000
# From here on, one evaluation is worth sharing among a CPU's cores.
_FEWEST_HISTORIES_TO_SHARE = 50_000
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
    return ThreadPoolExecutor(n_cores(), thread_name_prefix="crgof")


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


def _part(place: int, n_parts: int, chunks: Array) -> Array:
    return np.split(chunks, n_parts)[place]


class JaxLikelihood:
    """A `Likelihood` whose data are placed on JAX devices. `batch` is how many points go to them in one call.

    On one CPU, large data are cut into a part for each core; `data` is the first, and all have its shapes.
    """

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
        on_cpu = devices[0].platform == "cpu"
        is_large = data.n_histories >= _FEWEST_HISTORIES_TO_SHARE
        n_parts = n_cores() if on_cpu and len(devices) == 1 and is_large else 1
        packed = PackedData(chain, data, len(devices) * n_parts)
        self.shape = packed.shape
        self._coefficient_places = packed.coefficient_places
        self._history_places = packed.history_places
        self.mesh = Mesh(np.array(devices), ("chunks",))
        with jax.enable_x64(True):
            shared = jax.device_put(packed.shared, NamedSharding(self.mesh, PartitionSpec()))
            by_chunk = NamedSharding(self.mesh, PartitionSpec("chunks"))
            self._parts = [
                (jax.device_put(jax.tree.map(partial(_part, place, n_parts), packed.chunks), by_chunk), shared)
                for place in range(n_parts)
            ]
        self.data = self._parts[0]

        has_room = not on_cpu and starts > 1 and data.n_histories <= _HISTORIES_THAT_FILL_AN_ACCELERATOR
        self._batch = batch or (_STARTS_PER_ACCELERATOR_CALL if has_room else 1)
        # The curvature kernel gives gradients too, at twice the price: for a short search, less than compiling both.
        short_search = packed.is_small and starts == 1
        self._gradient = None
        if not (short_search or scores_only):
            self._gradient = _compile(gradient_kernel, self._batch, self.mesh, self.shape, self.data)
        self._of_curvature: Future[Any] | None = None
        # A large fit seldom needs this kernel. For any other, it is compiled while the search goes on.
        if self._gradient is None or not is_large:
            self._curvature()
        shares_cores = on_cpu and len(devices) == 1 and not short_search
        self._threads = n_cores() if shares_cores else 1

    def _curvature(self) -> "Future[Any]":
        self._of_curvature = self._of_curvature or _compile(curvature_kernel, 2, self.mesh, self.shape, self.data)
        return self._of_curvature

    def _run(self, kernel: "Future[Any]", calls: Floats, keep: Callable[[Any], Floats]) -> Floats:
        """Call the kernel on each part of the data with each item of `calls`, and `keep` some of each result."""
        compiled = result_of(kernel)

        def run(data: tuple[Arrays, Arrays], some_calls: Floats) -> list[Floats]:
            results = []
            with jax.enable_x64(True):
                for points in some_calls:
                    padded = np.zeros((len(points), self.shape.size))
                    padded[:, self._coefficient_places] = points
                    results.append(compiled(padded, *data))
                # All are dispatched before any is awaited, so that the device never waits for Python.
                return list(map(keep, results))

        n_shares = min(self._threads // len(self._parts), len(calls)) or 1
        jobs = list(product(self._parts, np.array_split(calls, n_shares)))
        found = [run(*jobs[0])] if len(jobs) == 1 else _workers().map(run, *zip(*jobs, strict=True))
        results = np.stack([result for some in found for result in some])
        return results.reshape(len(self._parts), len(calls), *results.shape[1:])

    def _along(self, points: Floats, directions: Floats, output: int) -> Floats:
        """One output of the curvature kernel, by part and then by direction."""
        pairs = np.stack(np.broadcast_arrays(points, directions), axis=1)
        return self._run(self._curvature(), pairs, lambda found: np.asarray(found[output]).ravel())

    def log_likelihood_and_gradient(self, coefficients: Floats) -> tuple[Floats, Floats]:
        n_points, size = coefficients.shape
        if self._gradient is None:
            results = self._along(coefficients, np.zeros(size), 0).sum(axis=0)
        else:
            # The last call is filled up with repeats.
            calls = np.resize(coefficients, (-(-n_points // self._batch), self._batch, size))
            results = np.concatenate(self._run(self._gradient, calls, np.asarray).sum(axis=0))[:n_points]
        return results[:, 0], results[:, 1 + self._coefficient_places]

    def hessian_products(self, coefficients: Floats, directions: Floats) -> Floats:
        return self._along(coefficients, directions, 1).sum(axis=0)[:, 1 + self._coefficient_places]

    def scores(self, coefficients: Floats, directions: Floats) -> Floats:
        return np.hstack(list(self._along(coefficients, directions, 2)))[:, self._history_places]
