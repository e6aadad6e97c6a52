"""The daily step with binomial flows, compiled and threaded over paths."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from bayes_epi.core.threads import in_parallel
from bayes_epi.engine.binomial import binomials
from bayes_epi.engine.dynamics import Dynamics
from bayes_epi.engine.jit import compile_source
from bayes_epi.engine.source import LANES, stochastic_source
from bayes_epi.engine.tape.machine import shift, view

_PATH_DAYS_PER_TASK = 50_000


@cache
def _compiled(dynamics: Dynamics) -> tuple[Callable[..., Any], int]:
    source, flows = stochastic_source(dynamics)
    helpers = {"binomials": binomials, "shift": shift, "view": view}
    return compile_source(source, "advance", inspect.getfile(binomials.py_func), **helpers), flows


class Simulator:
    """Random futures for a set of draws. A path is one draw under one sequence of actions.

    `values` holds each state as [draw], each input as [draw, day], and each parameter as a number, [draw] or
    [draw, action]: an action is a choice among sets of parameters. States are rounded to whole people, keeping their
    total. All noise is drawn here, by draw and day, so paths of one draw share it and threads cannot change a result.
    """

    def __init__(self, dynamics: Dynamics, values: Mapping[str, ArrayLike], rng: np.random.Generator) -> None:
        self.dynamics = dynamics
        self._kernel, flows = _compiled(dynamics)
        self.inputs = np.stack(np.broadcast_arrays(*(values[name] for name in dynamics.inputs)), axis=-1, dtype=float)
        self.draws, self.days = self.inputs.shape[:2]

        def by_draw(name: str) -> NDArray[np.float64]:
            value: Any = np.asarray(values[name], dtype=float)
            value = value.reshape(value.shape + (1,) * (2 - value.ndim))
            return np.broadcast_to(value, (self.draws, value.shape[1]))

        parameters = np.stack(np.broadcast_arrays(*map(by_draw, dynamics.parameters)), axis=-1)
        self.parameters, self.inputs = np.ascontiguousarray(parameters), np.ascontiguousarray(self.inputs)
        # Systematic rounding: unbiased in every compartment, and exact for any leading run whose total is whole.
        running = np.cumsum(np.hstack([by_draw(name) for name in dynamics.states]).clip(min=0.0), axis=1).round(4)
        self.initial = np.diff(np.floor(running + rng.random((self.draws, 1))), axis=1, prepend=0.0)
        self.normal = rng.standard_normal((self.draws, self.days, flows))
        self.uniform = ndtr(self.normal)

    def advance(
        self,
        state: NDArray[Any],
        draw: ArrayLike,
        action: ArrayLike,
        first: int,
        days: int,
        record: Sequence[str],
        multiples: Mapping[str, ArrayLike] | None = None,
    ) -> tuple[NDArray[np.float64], dict[str, NDArray[np.float64]]]:
        """Move each path on from day `first`. Returns new states [path, state] and the recorded series [path, day].

        `multiples` [path, day] scale some of the parameters.
        """
        state = np.array(state, dtype=float, order="C")
        paths = len(state)
        draw, action = (np.array(np.broadcast_to(index, paths), dtype=np.int64) for index in (draw, action))
        # The kernel checks no bounds.
        if state.shape[1:] != self.initial.shape[1:] or not 0 <= first <= first + days <= self.days:
            raise IndexError(
                f"Cannot simulate days {first} to {first + days} of {self.days} from {state.shape} states."
            )
        for name, index, size in (("draw", draw, self.draws), ("action", action, self.parameters.shape[1])):
            if paths and not 0 <= index.min() <= index.max() < size:
                raise IndexError(f"Every {name} must be between 0 and {size - 1}.")
        wanted = np.array([self.dynamics.series.index(name) for name in record], dtype=np.int64)
        out = np.empty((len(wanted), paths, days))
        scaled = np.array([self.dynamics.parameters.index(name) for name in multiples or {}], dtype=np.int64)
        scales = np.empty((len(scaled), paths, days))
        for scale, multiple in zip(scales, (multiples or {}).values(), strict=True):
            scale[:] = multiple
        by_draw = (self.parameters, self.inputs, self.normal, self.uniform)
        arguments = (state, draw, action, *by_draw, scaled, scales, first, wanted, out)
        size = LANES * max(1, _PATH_DAYS_PER_TASK // max(days, 1) // LANES)
        in_parallel(lambda at: self._kernel(*arguments, at, min(at + size, paths)), range(0, paths, size))
        return state, dict(zip(record, out, strict=True))

    def run(self, record: Sequence[str], action: int = 0) -> dict[str, NDArray[np.float64]]:
        """Every draw from start to end under one action."""
        return self.advance(self.initial, np.arange(self.draws), action, 0, self.days, record)[1]
