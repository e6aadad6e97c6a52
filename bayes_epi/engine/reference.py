"""The same step through `pytensor.scan`: slow and plain, the yardstick for tests and benchmarks."""

from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.tensor.variable import TensorVariable

from bayes_epi.engine.dynamics import Dynamics


def scan_path(dynamics: Dynamics, initial: Any, parameters: Any, inputs: Any) -> TensorVariable:
    """[series, day] from initial[state], parameters[parameter] and inputs[input, day]."""
    daily = len(dynamics.inputs)
    states = len(dynamics.states)

    def day(*values: Any) -> list[Any]:
        return dynamics.apply([*values[daily:], *values[:daily]])

    series = pytensor.scan(
        day,
        sequences=[inputs[k] for k in range(daily)],
        outputs_info=[initial[k] for k in range(states)] + [None] * len(dynamics.outputs),
        non_sequences=[parameters[k] for k in range(len(dynamics.parameters))],
        return_updates=False,
    )
    return pt.stack(series if isinstance(series, list) else [series])
