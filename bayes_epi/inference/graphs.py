"""Evaluate a PyMC model's graphs for many draws, without waiting for a compiler."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from numpy.typing import ArrayLike, NDArray
from pymc.distributions.distribution import support_point
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.tensor.random.op import RandomVariable

from bayes_epi.engine.tape import Tape, Unsupported, record
from bayes_epi.engine.tape.translate import perform


class Evaluator:
    """Runs each op's own Python implementation in order. Random variables all draw from the `rng` given."""

    def __init__(self, outputs: Sequence[Variable], inputs: Sequence[Variable] = ()) -> None:
        self.outputs, self.inputs = outputs, inputs
        self.nodes = list(toposort(outputs, blockers=inputs))
        self.inner = {
            node: Evaluator(node.op.inner_outputs, node.op.inner_inputs)
            for node in self.nodes
            if isinstance(node.op, OpFromGraph)
        }
        self.fixed = {
            root: root.data if isinstance(root, Constant) else root.get_value(borrow=True)
            for root in graph_inputs(outputs, blockers=inputs)
            if isinstance(root, Constant | SharedVariable)
        }

    def __call__(self, values: Sequence[Any], rng: np.random.Generator) -> list[Any]:
        known = self.fixed | dict(zip(self.inputs, values, strict=True))
        for node in self.nodes:
            arguments = [known[variable] for variable in node.inputs]
            if node in self.inner:
                results = self.inner[node](arguments, rng)
            elif isinstance(node.op, RandomVariable):
                size = None if arguments[1] is None else tuple(arguments[1])
                results = [rng, np.asarray(node.op.rng_fn(rng, *arguments[2:], size), dtype=node.op.dtype)]
            else:
                results = perform(node, arguments)
            known.update(zip(node.outputs, results, strict=True))
        return [known[output] for output in self.outputs]


def over_draws(outputs: Sequence[Variable], given: Mapping[Variable, NDArray[Any]]) -> list[NDArray[Any]]:
    """Each output as [draw, ...], with the variables in `given` replaced by their values [draw, ...]."""
    if not outputs:
        return []
    arrays = list(given.values())
    tape = Tape([array.shape[1:] for array in arrays])
    try:
        tape.finish(record(tape, outputs, dict(zip(given, tape.inputs, strict=True))))
    except Unsupported:
        inputs = {variable: variable.type() for variable in given}
        function = pytensor.function(list(inputs.values()), clone_replace(outputs, inputs), on_unused_input="ignore")
        return [np.stack(column) for column in zip(*map(function, *arrays), strict=True)]
    return tape.run(np.hstack([array.reshape(len(array), -1) for array in arrays]))


def draw_prior(model: pm.Model, draws: int, rng: np.random.Generator) -> dict[Variable, NDArray[Any]]:
    evaluate = Evaluator(model.free_RVs)
    columns = zip(*(evaluate((), rng) for _ in range(draws)), strict=True)
    return {variable: np.stack(column) for variable, column in zip(model.free_RVs, columns, strict=True)}


def draw_given(variable: Variable, given: Mapping[Variable, NDArray[Any]], rng: np.random.Generator) -> NDArray[Any]:
    """One value of a random variable for each draw of those it depends on."""
    parameters = list(dict.fromkeys(variable.owner.op.dist_params(variable.owner)))
    values = [array.astype(p.dtype) for p, array in zip(parameters, over_draws(parameters, given), strict=True)]
    first = {other: array[0] for other, array in given.items() if other not in parameters}
    # The size can only depend on shapes, which every draw shares.
    others = [x for x in variable.owner.inputs if x not in parameters and x.owner is not None]
    sizes = Evaluator(others, list(first))(list(first.values()), rng)
    evaluate = Evaluator([variable], [*parameters, *others])
    return np.stack([evaluate([*map(np.asarray, row), *sizes], rng)[0] for row in zip(*values, strict=True)])


def starting_point(model: pm.Model, chosen: Mapping[str, ArrayLike]) -> tuple[dict[Variable, Any], dict[str, Any]]:
    """Each free variable as `chosen`, or at its prior's centre: on its own scale, and by name on an unbounded one."""
    values: dict[Variable, NDArray[Any]] = {}
    point = {}

    def evaluate(graph: Variable) -> NDArray[Any]:
        return np.asarray(Evaluator([graph], list(values))(list(values.values()), np.random.default_rng(0))[0])

    for variable in model.free_RVs:
        value = evaluate(support_point(variable))
        values[variable] = np.array(np.broadcast_to(chosen.get(variable.name, value), value.shape), dtype=float)
        transform = model.rvs_to_transforms[variable]
        point[variable.name] = evaluate(transform.forward(variable, *variable.owner.inputs) if transform else variable)
    return values, point
