"""Drop what a tape's outputs do not need, and run independent instructions of one kind as one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_epi.engine.tape.machine import CODES


@dataclass(eq=False)
class Instruction:
    """Fills the slots `outputs`. A Linear one has among its `details` the `lengths` of its sums and their
    `weights`; a Call has its `routines` (two addresses) and `sizes`."""

    name: str
    outputs: NDArray[np.int64]
    operands: Sequence[NDArray[np.int64]]
    details: Mapping[str, NDArray[Any]]

    def only(self, needed: NDArray[np.bool_]) -> "Instruction":
        """What fills the `needed` outputs. A Call cannot be split."""
        if self.name == "Call" or needed.all():
            return self
        if self.name != "Linear":
            return replace(self, outputs=self.outputs[needed], operands=[slots[needed] for slots in self.operands])
        terms = np.repeat(needed, self.details["lengths"])
        details = {"lengths": self.details["lengths"][needed], "weights": self.details["weights"][terms]}
        return Instruction(self.name, self.outputs[needed], [self.operands[0][terms]], details)


@dataclass
class _Pool:
    """Arrays laid end to end."""

    dtype: type
    parts: list[ArrayLike] = field(default_factory=list)
    size: int = 0

    def add(self, *arrays: ArrayLike) -> int:
        start = self.size
        self.parts += arrays
        self.size += sum(map(np.size, arrays))
        return start

    def array(self) -> NDArray[Any]:
        return np.concatenate([np.zeros(0, int), *self.parts]).astype(self.dtype)


def _groups(instructions: Sequence[Instruction], wanted: NDArray[np.int64], span: int) -> list[list[Instruction]]:
    """The instructions that `wanted` needs, by how many steps follow them. Constants index from the end."""
    height = np.zeros(span, dtype=np.int64)
    height[wanted] = 1
    groups = defaultdict(list)
    for number, whole in reversed(list(enumerate(instructions))):
        if level := int(height[whole.outputs].max(initial=0)):
            step = whole.only(height[whole.outputs] > 0)
            for operand in step.operands:
                height[operand] = np.maximum(height[operand], level + 1)
            varies = tuple(bool(operand.max(initial=-1) >= 0) for operand in step.operands)
            groups[-level, step.name, varies, number if step.name == "Call" else 0].append(step)
    return [groups[key] for key in sorted(groups)]


def assemble(
    instructions: Sequence[Instruction], wanted: NDArray[np.int64], inputs: int, slots: int, constants: int
) -> tuple[list[NDArray[Any]], int]:
    """The program, index, weights, call arguments and output slots, renumbered; and the number of slots in use."""
    place = np.r_[np.arange(slots), np.arange(-constants, 0)]
    index, weights, arguments = _Pool(np.int32), _Pool(np.float64), _Pool(np.int64)
    program, used = [], inputs
    for group in _groups(instructions, wanted, slots + constants):
        lead, first = group[0], used
        operands = [place[np.concatenate(parts)] for parts in zip(*(step.operands for step in group), strict=True)]
        for step in group:
            place[step.outputs] = np.arange(used, used + len(step.outputs))
            used += len(step.outputs)
        if lead.name == "Call":
            places = [*(operand[0] for operand in operands), first]
            fields = [arguments.add(lead.details["routines"], places, lead.details["sizes"])]
        elif lead.name == "Linear":
            starts = np.r_[0, np.cumsum(np.concatenate([step.details["lengths"] for step in group]))]
            factors = [step.details["weights"] for step in group]
            fields = [index.add(starts), index.add(operands[0]), weights.add(*factors)]
        else:
            fields = [index.add(operand) for operand in operands]
        varies = sum(1 << side for side, operand in enumerate(operands[:2]) if operand.max(initial=-1) >= 0)
        program.append((CODES[lead.name], first, used - first, *(fields + fields[:1] * 2)[:3], varies))
    arrays = [np.array(program, dtype=np.int64), index.array(), weights.array(), arguments.array()]
    return [*arrays, place[wanted].astype(np.int32)], used
