"""Record a PyTensor graph on a tape. Whatever does not depend on the inputs is computed once, here."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from bayes_epi.engine.tape.machine import CODES
from bayes_epi.engine.tape.recorder import Tape, Unsupported, Value

# Ops that only move elements, and the inputs whose elements they move. Running one on slot numbers gives its result.
_MOVES = {
    **dict.fromkeys(
        ("DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape", "Alloc"), slice(1)
    ),
    **dict.fromkeys(("SpecifyShape", "Split", "Repeat", "ExtractDiag", "SplitDims", "JoinDims"), slice(1)),
    **dict.fromkeys(("MakeVector", "Join"), slice(None)),
    **dict.fromkeys(("IncSubtensor", "AdvancedIncSubtensor"), slice(2)),
}
_UNCHANGED = ("ViewOp", "DeepCopyOp", "ScalarFromTensor", "TensorFromScalar")
_COMPOSED: dict[str, Callable[..., Any]] = {
    "Identity": lambda f, x: x,
    "Neg": lambda f, x: f("Mul", x, -1.0),
    "Sqr": lambda f, x: f("Mul", x, x),
    "Reciprocal": lambda f, x: f("TrueDiv", 1.0, x),
    "Abs": lambda f, x: f("Maximum", x, f("Mul", x, -1.0)),
    "Minimum": lambda f, x, y: f("Switch", f("LE", y, x), y, x),
    "Clip": lambda f, x, low, high: f("Switch", f("LT", high, x), high, f("Maximum", x, low)),
    "Erf": lambda f, x: f("Sub", 1.0, f("Erfc", x)),
    "Log1mexp": lambda f, x: f("Log", f("Mul", f("Expm1", x), -1.0)),
    "GT": lambda f, x, y: f("LT", y, x),
    "GE": lambda f, x, y: f("LE", y, x),
    "NEQ": lambda f, x, y: f("Sub", 1.0, f("EQ", x, y)),
    "IsNan": lambda f, x: f("Sub", 1.0, f("EQ", x, x)),
    "IsInf": lambda f, x: f("Add", f("EQ", x, np.inf), f("EQ", x, -np.inf)),
    "AND": lambda f, x, y: f("Mul", x, y),
    "OR": lambda f, x, y: f("Maximum", x, y),
    "Invert": lambda f, x: f("Sub", 1.0, x),
}


def perform(node: Apply, arguments: Sequence[Any]) -> list[Any]:
    """One op's own Python implementation."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, list(arguments), storage)
    return [cell[0] for cell in storage]


def _elementwise(tape: Tape, name: str, operands: Sequence[Any]) -> Any:
    if name == "Pow" and not isinstance(operands[1], Value) and np.array_equal(np.ravel(operands[1]), [2]):
        name, operands = "Sqr", operands[:1]
    if name in _COMPOSED:
        return _COMPOSED[name](tape.apply, *operands)
    if name in ("Add", "Mul"):
        return reduce(lambda x, y: tape.apply(name, x, y), operands)
    if name in CODES:
        return tape.apply(name, *operands)
    raise Unsupported(name)


def _elemwise(tape: Tape, node: Apply, operands: Sequence[Any]) -> Any:
    name = type(node.op.scalar_op).__name__
    if name == "Second":
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
        return _rearranged(operands[1], lambda array: np.broadcast_to(array, shape))
    if name == "Cast" and (node.outputs[0].dtype.startswith("float") or node.inputs[0].dtype == "bool"):
        return operands[0]
    if name in ("AND", "OR", "Invert") and node.outputs[0].dtype != "bool":
        raise Unsupported(f"bitwise {name}")
    return _elementwise(tape, name, operands)


def _rearranged(operand: Any, change: Callable[[Any], Any]) -> Any:
    return Value(np.asarray(change(operand.slots))) if isinstance(operand, Value) else change(operand)


def _reduce(tape: Tape, name: str, operand: Value, axes: Sequence[int] | None) -> Value:
    axes = list(range(len(operand.shape)) if axes is None else axes)
    moved = np.moveaxis(operand.slots, axes, range(-len(axes), 0))
    slots = moved.reshape(*moved.shape[: moved.ndim - len(axes)], -1)
    if name == "Add" and slots.shape[-1] > 1:
        slots = tape.linear(np.ones((1, slots.shape[-1])), Value(slots)).slots
    while half := slots.shape[-1] // 2:
        paired = _elementwise(tape, name, [Value(slots[..., :half]), Value(slots[..., half : 2 * half])])
        slots = np.concatenate([paired.slots, slots[..., 2 * half :]], axis=-1)
    return Value(slots[..., 0])


def _dot(tape: Tape, left: Any, right: Any) -> Value:
    if not isinstance(right, Value) and right.ndim == 2:
        return tape.linear(right.T, left)
    rows, columns = _rearranged(left, lambda a: a[..., None]), _rearranged(right, lambda a: a[..., None, :, :])
    return _reduce(tape, "Add", tape.apply("Mul", rows, columns), [-2])


def _move(tape: Tape, node: Apply, operands: Sequence[Any], moved: slice) -> list[Value]:
    if any(isinstance(operand, Value) for operand in operands[len(operands[moved]) :]):
        raise Unsupported(f"{node.op} at a position that depends on a parameter")
    if not getattr(node.op, "set_instead_of_inc", True) and type(node.op).__name__ != "IncSubtensor":
        raise Unsupported(str(node.op))
    arguments = list(operands)
    # Join's first input is its axis in some versions of PyTensor.
    arguments[moved] = [
        operand
        if type(node.op).__name__ == "Join" and np.ndim(getattr(operand, "slots", operand)) == 0
        else np.array(tape.slots(operand), dtype=float)
        for operand in operands[moved]
    ]
    if getattr(node.op, "set_instead_of_inc", True):
        return [Value(np.asarray(result).astype(np.int64)) for result in perform(node, arguments)]
    zero = tape.slots(0.0)
    [placed] = perform(node, [np.full(arguments[0].shape, float(zero)), arguments[1] - zero, *arguments[2:]])
    return [tape.apply("Add", operands[0], Value(placed.astype(np.int64)))]


def _node(tape: Tape, node: Apply, operands: Sequence[Any]) -> Sequence[Any]:
    op, name = node.op, type(getattr(node.op, "core_op", node.op)).__name__
    if isinstance(op, OpFromGraph):
        return record(tape, op.inner_outputs, dict(zip(op.inner_inputs, operands, strict=True)))
    if isinstance(op, CheckAndRaise) or name in _UNCHANGED:
        return operands[:1]
    if name in ("Shape", "Shape_i"):
        return perform(node, [getattr(operands[0], "slots", operands[0])])
    if not any(isinstance(operand, Value) for operand in operands):
        if hasattr(op, "inner_outputs"):
            raise Unsupported(name)
        return perform(node, operands)
    if hasattr(op, "record"):
        return op.record(tape, *operands)
    if isinstance(op, Elemwise):
        return [_elemwise(tape, node, operands)]
    if isinstance(op, CAReduce):
        return [_reduce(tape, type(op.scalar_op).__name__, operands[0], op.axis)]
    if name == "Dot":
        return [_dot(tape, *operands)]
    if type(op).__name__ in _MOVES:
        return _move(tape, node, operands, _MOVES[name])
    if type(op).__name__ == "CumOp" and op.mode == "add":
        along = Value(np.swapaxes(operands[0].slots, op.axis, -1))
        return [Value(np.swapaxes(tape.linear(np.tri(along.shape[-1]), along).slots, op.axis, -1))]
    raise Unsupported(str(op))


def record(tape: Tape, outputs: Sequence[Variable], known: dict[Variable, Any]) -> list[Any]:
    """Record `outputs`, given the Values or arrays in `known`, which gains every variable on the way.

    Checks of parameters are dropped, as in a model with `check_bounds=False`. An op may define `record` itself.
    """

    def value(variable: Variable) -> Any:
        if variable in known:
            return known[variable]
        if isinstance(variable, Constant | SharedVariable):
            return variable.data if isinstance(variable, Constant) else variable.get_value(borrow=True)
        raise Unsupported(f"the free input {variable}")

    order = list(toposort(outputs, blockers=list(known)))
    needed = set(outputs)
    for node in reversed(order):
        if needed.intersection(node.outputs):
            needed.update(node.inputs[:1] if isinstance(node.op, CheckAndRaise) else node.inputs)
    for node in order:
        if needed.intersection(node.outputs):
            inputs = node.inputs[:1] if isinstance(node.op, CheckAndRaise) else node.inputs
            known.update(zip(node.outputs, _node(tape, node, [value(x) for x in inputs]), strict=True))
    return [value(output) for output in outputs]
