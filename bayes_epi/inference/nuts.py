"""nutpie's No-U-Turn sampler, driven by a Density."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np
import nutpie
import pyarrow
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from numpy.typing import NDArray
from nutpie import _lib
from nutpie.sample import CompiledModel
from scipy import linalg

from bayes_epi.core.threads import thread_count
from bayes_epi.engine.jit import REORDERING, compile_source
from bayes_epi.engine.tape.machine import DOUBLES, INTEGERS, shift, view
from bayes_epi.inference.density import Density
from bayes_epi.inference.whitening import Whitening

# Both take a table: the addresses of the density, its context, the centre, and the packed rows of the triangular scale.
_POSITION = """
def routine(size, expanded, white, position, table):
    unwhiten(np.int64(size), view(table[2], np.float64), view(table[3], np.float32), white, position)
    return 0
"""
_DENSITY = """
def routine(size, white, gradient, value, table):
    n, rows = np.int64(size), view(table[3], np.float32)
    memory = np.empty(2 * n)
    position = view(memory.ctypes.data, np.float64)
    unwhiten(n, view(table[2], np.float64), rows, white, position)
    failed = call_density(table[0], size, position, shift(position, n), value, table[1])
    for j in range(n):
        gradient[j] = 0.0
    for i in range(n - 1, -1, -1):
        slope, row = memory[n + i], shift(rows, i * (i + 1) // 2)
        for j in range(i + 1):
            gradient[j] += row[j] * slope
    return failed
"""
# nutpie's names, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@numba.njit(**REORDERING)
def _unwhiten(size: int, centre: Any, rows: Any, white: Any, position: Any) -> None:
    for i in range(size):
        total, row = 0.0, shift(rows, i * (i + 1) // 2)
        for j in range(i + 1):
            total += row[j] * white[j]
        position[i] = centre[i] + total


@intrinsic
def _call_density(context: Any, address: Any, size: Any, position: Any, gradient: Any, value: Any, data: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [argument.type for argument in given[1:]])
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), given[1:])

    return types.int64(address, size, position, gradient, value, data), generate


@cache
def _routines() -> tuple[CFunc, CFunc]:
    helpers = {"view": view, "shift": shift, "call_density": _call_density, "unwhiten": _unwhiten}
    density = types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, INTEGERS)
    position = types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, INTEGERS)
    return (
        compile_source(_DENSITY, "routine", __file__, density, **helpers),
        compile_source(_POSITION, "routine", __file__, position, **helpers),
    )


@dataclass(frozen=True)
class _Whitened(CompiledModel):
    """The density of `white`, where position = centre + lower @ white.

    `lower` is triangular and in single precision, so that it stays in the processor's cache. That loses nothing: any
    fixed matrix is a valid change of coordinates, and the sums are in double precision.
    """

    density: Density
    centre: NDArray[np.float64]
    lower: NDArray[np.float32]
    starts: NDArray[np.float64]

    @property
    def n_dim(self) -> int:
        return self.density.size

    def _initial(self, seed: int) -> NDArray[np.float64]:
        start = self.starts[np.random.default_rng(seed).integers(len(self.starts))]
        return linalg.solve_triangular(self.lower.astype(float), start - self.centre, lower=True)

    def _make_sampler(self, settings: Any, _: Any, cores: int, *reporting: Any) -> Any:
        size, sizes = self.n_dim, {"element": self.n_dim}
        arrays = [np.ascontiguousarray(self.centre), self.lower[np.tril_indices(size)]]
        table = np.array(
            [self.density.address, self.density.context, *(array.ctypes.data for array in arrays)], np.int64
        )
        density, position = _routines()
        keep_alive = (self.density, arrays, table)
        model = _lib.PyMcModel(
            _lib.LogpFunc(density.address, table.ctypes.data, keep_alive),
            _lib.ExpandFunc(size, size, position.address, table.ctypes.data, keep_alive),
            _lib.PyVariable.new_variables(["position"], ["float64"], [(size,)], sizes, {"position": ["element"]}),
            size,
            sizes,
            {},
            self._initial,
            lambda *_args, **_kwargs: None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *reporting)


@dataclass(frozen=True)
class Chains:
    positions: NDArray[np.float64]
    """[chain, draw, parameter], on the unbounded scale."""
    statistics: dict[str, NDArray[Any]]


def sample_nuts(
    density: Density,
    whitening: Whitening,
    starts: NDArray[np.float64],
    *,
    chains: int,
    tune: int,
    draws: int,
    target_accept: float,
    max_depth: int,
    seed: int,
    deadline: float = np.inf,
    on_progress: Callable[[float], None] = lambda done: None,
) -> Chains:
    """Each chain begins at one of `starts`. Raises TimeoutError once `time.monotonic()` passes `deadline`."""
    lower = np.linalg.qr(whitening.scale.T, mode="r").T.astype(np.float32)
    sampler = nutpie.sample(
        _Whitened(None, density, whitening.centre, lower, starts),
        chains=chains,
        tune=tune,
        draws=draws,
        cores=min(chains, thread_count()),
        seed=seed,
        target_accept=target_accept,
        progress_bar=False,
        progress_callback=lambda states: on_progress(sum(state.finished_draws for state in states)),
        return_raw_trace=True,
        blocking=False,
        adaptation="diag",
        maxdepth=max_depth,
    )
    trace: Any = None
    try:
        while trace is None:
            try:
                trace = sampler.wait(timeout=0.25)
            except TimeoutError:
                if time.monotonic() > deadline:
                    raise
    except BaseException:
        with suppress(ValueError, RuntimeError):  # if it has already stopped with an error of its own
            sampler.cancel()
        raise
    positions, statistics = trace.get_arrow_trace()

    def column(batches: Sequence[pyarrow.RecordBatch], name: str) -> NDArray[Any]:
        arrays = [pyarrow.array(batch.column(name))[tune:] for batch in batches]
        return np.stack([(a.flatten() if hasattr(a, "flatten") else a).to_numpy(zero_copy_only=False) for a in arrays])

    return Chains(
        column(positions, "position").reshape(chains, draws, density.size),
        {ours: column(statistics, theirs) for theirs, ours in _STATISTICS.items()},
    )
