"""The mean-field path of a daily step as one differentiable PyTensor op."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.variable import TensorVariable

from bayes_epi.engine.dynamics import Dynamics
from bayes_epi.engine.jit import compile_source, digest, version_of
from bayes_epi.engine.source import forward_loop, reverse_loop
from bayes_epi.engine.tape import Tape, Value, machine

_FORWARD = """
def forward(initial, parameters, inputs):
    path = np.empty((inputs.shape[0], {series}, inputs.shape[2])){loop}
    return path
"""
_REVERSE = """
def reverse(initial, parameters, inputs, path, weights):
    d_initial, d_parameters = np.empty(initial.shape), np.empty(parameters.shape)
    d_inputs = np.empty(inputs.shape){loop}
    return d_initial, d_parameters, d_inputs
"""
_ON_TAPE = """
def routine(w, g, at):
    initial, d_initial = carray(shift(w, at[0]), (at[4], at[5])), carray(shift(g, at[0]), (at[4], at[5]))
    parameters, d_parameters = carray(shift(w, at[1]), (at[4], at[6])), carray(shift(g, at[1]), (at[4], at[6]))
    inputs, d_inputs = carray(shift(w, at[2]), (at[4], at[7], at[9])), carray(shift(g, at[2]), (at[4], at[7], at[9]))
    path, weights = carray(shift(w, at[3]), (at[4], at[8], at[9])), carray(shift(g, at[3]), (at[4], at[8], at[9])){loop}
"""


class _Loop(Op):
    """A generated loop. Leading axes, such as regions, are flattened into its unit axis."""

    __props__ = ("key",)
    template: str

    def __init__(self, dynamics: Dynamics, loop: str) -> None:
        self.dynamics, self.loop = dynamics, loop
        self.key = digest(loop)

    @cached_property
    def kernel(self) -> Callable[..., Any]:
        source = self.template.format(loop=self.loop, series=len(self.dynamics.series))
        return compile_source(source, type(self).__name__.lower(), __file__)

    @cached_property
    def routine(self) -> Any:
        source = _ON_TAPE.format(loop=self.loop)
        return compile_source(source, "routine", machine.__file__, machine.ROUTINE, shift=machine.shift)

    def _run(self, arrays: Sequence[np.ndarray]) -> Any:
        core_axes = zip(arrays, (1, 1, 2, 2, 2), strict=False)
        return self.kernel(*(np.array(array.reshape(-1, *array.shape[-axes:]), order="C") for array, axes in core_axes))


class Forward(_Loop):
    template = _FORWARD

    def make_node(self, *arrays: Any) -> Apply:
        arrays = tuple(pt.as_tensor(array).astype("float64") for array in arrays)
        return Apply(self, arrays, [pt.tensor(dtype="float64", shape=(None,) * arrays[2].ndim)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list[Any]]) -> None:
        path = self._run(inputs)
        storage[0][0] = path.reshape(inputs[2].shape[:-2] + path.shape[1:])

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return _reverse(self.dynamics)(*inputs, outputs[0], cotangents[0])

    def record(self, tape: Tape, initial: Any, parameters: Any, inputs: Any) -> list[Value]:
        *units, daily, days = inputs.shape
        series = len(self.dynamics.series)
        sizes = (math.prod(units), initial.shape[-1], parameters.shape[-1], daily, series, days)
        routines = (self.routine, _reverse(self.dynamics).routine)
        return [tape.call(*routines, [initial, parameters, inputs], (*units, series, days), *sizes)]


class Reverse(_Loop):
    template = _REVERSE

    def make_node(self, *arrays: Any) -> Apply:
        return Apply(self, arrays, [array.type() for array in arrays[:3]])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list[Any]]) -> None:
        for cell, gradient, array in zip(storage, self._run(inputs), inputs, strict=False):
            cell[0] = gradient.reshape(array.shape)


@cache
def _forward(dynamics: Dynamics) -> Forward:
    return Forward(dynamics, forward_loop(dynamics))


@cache
def _reverse(dynamics: Dynamics) -> Reverse:
    return Reverse(dynamics, reverse_loop(dynamics))


@numba_njit
def _rows(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape((-1, array.shape[-1]))


@numba_njit
def _sheets(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape((-1, array.shape[-2], array.shape[-1]))


@register_funcify_default_op_cache_key(Forward)
def _compile_forward(op: Forward, node: Apply, **_: Any) -> tuple[Callable[..., Any], int]:
    kernel = op.kernel

    @numba_njit
    def forward(initial: np.ndarray, parameters: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        path = kernel(_rows(initial), _rows(parameters), _sheets(inputs))
        return path.reshape(inputs.shape[:-2] + path.shape[1:])

    return forward, version_of(__file__)


@register_funcify_default_op_cache_key(Reverse)
def _compile_reverse(op: Reverse, node: Apply, **_: Any) -> tuple[Callable[..., Any], int]:
    kernel = op.kernel

    @numba_njit
    def reverse(initial: Any, parameters: Any, inputs: Any, path: Any, weights: Any) -> tuple[Any, Any, Any]:
        a, b, c = kernel(_rows(initial), _rows(parameters), _sheets(inputs), _sheets(path), _sheets(weights))
        return a.reshape(initial.shape), b.reshape(parameters.shape), c.reshape(inputs.shape)

    return reverse, version_of(__file__)


def integrate(dynamics: Dynamics, values: Mapping[str, Any]) -> dict[str, TensorVariable]:
    """Every state and output, day by day, with flows at their means.

    `values` holds each state on the eve of the first day, each parameter, and each input with days on its last
    axis. Inputs share one shape. When they have leading axes, such as regions, the rest is broadcast to those.
    """
    if missing := [name for name in dynamics.arguments if name not in values]:
        raise ValueError(f"No value was given for {', '.join(missing)}.")
    inputs = pt.stack([values[name] for name in dynamics.inputs], axis=-2)

    def pack(names: tuple[str, ...]) -> TensorVariable:
        columns = [pt.as_tensor(values[name]).astype("float64") for name in names]
        if inputs.ndim == 2:
            return pt.stack(columns)
        return pt.stack([pt.broadcast_to(column, tuple(inputs.shape)[:-2]) for column in columns], axis=-1)

    path = _forward(dynamics)(pack(dynamics.states), pack(dynamics.parameters), inputs)
    return {name: path[..., k, :] for k, name in enumerate(dynamics.series)}
