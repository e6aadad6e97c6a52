"""Infections as a convolution of earlier infections, with depletion, as one differentiable PyTensor op."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_epi.engine.jit import OPTIONS, compile_source, version_of
from bayes_epi.engine.tape import Tape, Value
from bayes_epi.engine.tape.machine import ROUTINE, shift

# `given` is the susceptible count, then a value for each day: infections for the first len(weights), then contact.
# `weights` runs from the oldest cohort to yesterday's. `path` holds infections, and the susceptible after them.


@numba.njit(cache=True, **OPTIONS)
def _forward(given: Any, weights: Any, path: Any) -> None:
    past = len(weights)
    for day in range(past):
        path[0, day], path[1, day] = given[1 + day], given[0]
    for day in range(past, path.shape[1]):
        pressure = 0.0
        for k in range(past):
            pressure += weights[k] * path[0, day - past + k]
        path[0, day] = -path[1, day - 1] * math.expm1(-given[1 + day] * pressure)
        path[1, day] = path[1, day - 1] - path[0, day]


@numba.njit(cache=True, **OPTIONS)
def _reverse(given: Any, weights: Any, path: Any, d_path: Any, d_given: Any) -> None:
    """Adds to `d_given`, and uses up `d_path`."""
    past = len(weights)
    for day in range(path.shape[1] - 1, past - 1, -1):
        pressure = 0.0
        for k in range(past):
            pressure += weights[k] * path[0, day - past + k]
        d_infections = d_path[0, day] - d_path[1, day]
        d_path[1, day - 1] += d_path[1, day] - d_infections * math.expm1(-given[1 + day] * pressure)
        d_force = d_infections * path[1, day]
        d_given[1 + day] += d_force * pressure
        d_pressure = d_force * given[1 + day]
        for k in range(past):
            d_path[0, day - past + k] += d_pressure * weights[k]
    for day in range(past):
        d_given[1 + day] += d_path[0, day]
        d_given[0] += d_path[1, day]


_ON_TAPE = """
def routine(w, g, at):
    given, weights = carray(shift(w, at[0]), at[3] + 1), carray(shift(w, at[1]), at[4])
    path = carray(shift(w, at[2]), (2, at[3]))
    {}
"""
_CALLS = (
    "forward(given, weights, path)",
    "reverse(given, weights, path, carray(shift(g, at[2]), (2, at[3])), carray(shift(g, at[0]), at[3] + 1))",
)


@cache
def _routines() -> list[Any]:
    helpers = {"shift": shift, "forward": _forward, "reverse": _reverse}
    return [compile_source(_ON_TAPE.format(call), "routine", __file__, ROUTINE, **helpers) for call in _CALLS]


class Renewal(Op):
    __props__ = ()

    def make_node(self, given: Any, weights: Any) -> Apply:
        return Apply(self, [given, weights], [pt.tensor(dtype="float64", shape=(2, None))])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list[Any]]) -> None:
        storage[0][0] = np.empty((2, len(inputs[0]) - 1))
        _forward(np.array(inputs[0]), np.array(inputs[1]), storage[0][0])

    def record(self, tape: Tape, given: Any, weights: Any) -> list[Value]:
        days = given.shape[0] - 1
        forward, reverse = _routines()
        return [tape.call(forward, reverse, [given, weights], (2, days), days, len(weights))]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [RenewalGradient()(*inputs, outputs[0], cotangents[0]), disconnected_type()]


class RenewalGradient(Op):
    __props__ = ()

    def make_node(self, *arrays: Any) -> Apply:
        return Apply(self, arrays, [arrays[0].type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list[Any]]) -> None:
        storage[0][0] = np.zeros(len(inputs[0]))
        _reverse(*(np.array(array, order="C") for array in inputs), storage[0][0])


@register_funcify_default_op_cache_key(Renewal)
def _compile_forward(op: Renewal, node: Apply, **_: Any) -> tuple[Callable[..., Any], int]:
    @numba_njit
    def renewal(given: Any, weights: Any) -> Any:
        path = np.empty((2, len(given) - 1))
        _forward(given, weights, path)
        return path

    return renewal, version_of(__file__)


@register_funcify_default_op_cache_key(RenewalGradient)
def _compile_reverse(op: RenewalGradient, node: Apply, **_: Any) -> tuple[Callable[..., Any], int]:
    @numba_njit
    def renewal_gradient(given: Any, weights: Any, path: Any, d_path: Any) -> Any:
        d_given = np.zeros(len(given))
        _reverse(given, weights, path, d_path.copy(), d_given)
        return d_given

    return renewal_gradient, version_of(__file__)


def renew(susceptible: Any, history: Any, contact: Any, profile: NDArray[np.float64]) -> tuple[Any, Any]:
    """Mean daily infections, and the people still susceptible after them, over the days of `history` and `contact`.

    A day infects the share 1 - exp(-contact × Σ profile[k] × infections k + 1 days ago) of the susceptible.
    `history` holds the infections of the len(profile) days before the first of `contact`, oldest first.
    """
    given = pt.concatenate([pt.as_tensor(part).astype("float64") for part in ([susceptible], history, contact)])
    path = Renewal()(given, pt.constant(np.array(profile[::-1], dtype=float)))
    return path[0], path[1]
