"""Allocated code as lines of assembly: its frame, its literal pools, and branches that reach their labels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from firmgen.backend.instruction_set import Instruction, InstructionSet
from firmgen.backend.machine import SPILLS, Op

_LONGEST_BRANCH = 6


@dataclass(eq=False, slots=True)
class Placed:
    """An operation and the instructions that carry it out."""

    op: Op
    instructions: list[Instruction] = field(default_factory=list)
    address: int = 0

    @property
    def size(self) -> int:
        return sum(item.size for item in self.instructions)


def laid_out(code: Sequence[Op], isa: InstructionSet, buffer_bytes: int) -> tuple[list[Placed], int]:
    """With the bytes of stack that it uses."""
    blocks = [(block[-1].rare, isa.finished(block)) for block in _blocks(code)]
    ops = [op for _, block in blocks for op in block]
    slots = [op.memory.offset + 4 for op in ops if op.memory and op.memory.area == SPILLS]
    stack_bytes = max([buffer_bytes, *slots])
    prologue, epilogue = isa.frame({register for op in ops for register in op.outputs}, stack_bytes)
    usual, rare = (
        [item for is_rare, block in blocks if is_rare == wanted for item in _encoded(block, isa)]
        for wanted in (False, True)
    )
    rare += [
        Placed(Op("aside", weight=0), [*line.aside])
        for item in (*usual, *rare)
        for line in item.instructions
        if line.aside
    ]
    placed = _with_pools([Placed(Op("enter"), prologue), *usual, Placed(Op("return"), epilogue), *rare], isa)
    _fit_branches(placed, isa)
    return placed, stack_bytes + 4 * sum(item.registers for item in prologue)


def _encoded(block: Sequence[Op], isa: InstructionSet) -> list[Placed]:
    placed, flags_live = [], False
    for op in reversed(block):
        placed.append(
            Placed(op, [] if op.name in ("label", "branch", "comment") else isa.encoded(op, flags_live))
        )
        flags_live = bool(op.condition or op.flags_from) or (flags_live and not op.sets_flags)
    return placed[::-1]


def _blocks(code: Sequence[Op]) -> Iterator[list[Op]]:
    start = 0
    for end, op in enumerate(code, 1):
        if op.name in ("label", "branch"):
            yield list(code[start:end])
            start = end


def _with_pools(placed: Sequence[Placed], isa: InstructionSet) -> list[Placed]:
    """A pool stands at the end, unless that is out of reach. Then the code jumps over it."""
    result: list[Placed] = []
    literals: dict[str, None] = {}
    distance = 0
    for item in placed:
        size = _LONGEST_BRANCH if item.op.name == "branch" else item.size
        if literals and distance + size + 4 * len(literals) + 2 * _LONGEST_BRANCH > isa.literal_reach:
            jump = Instruction("b", "b 1f", extra_cycles=isa.timings.refill("b"))
            result.append(
                Placed(
                    Op("pool", weight=result[-1].op.weight),
                    [jump, *_pool(literals), Instruction("", "1:", 0)],
                )
            )
            literals = {}
        distance = distance + size if literals else size
        literals |= dict.fromkeys(line.literal for line in item.instructions if line.literal)
        result.append(item)
    return [*result, Placed(Op("pool"), _pool(literals))] if literals else result


def _pool(literals: dict[str, None]) -> list[Instruction]:
    words = [Instruction("", text, 4) for text in literals if ":" in text]
    numbers = (
        [Instruction("", ".ltorg", 4 * (len(literals) - len(words)))] if len(words) < len(literals) else []
    )
    return [Instruction("", ".balign 4", 2), *words, *numbers]


def _fit_branches(placed: Sequence[Placed], isa: InstructionSet) -> None:
    branches = [item for item in placed if item.op.name == "branch"]
    targets = {item.op.immediate for item in branches}
    labels = {
        item.op.immediate: item for item in placed if item.op.name == "label" and item.op.immediate in targets
    }
    order = {item: index for index, item in enumerate(placed)}
    for number, label in labels.items():
        label.instructions = [Instruction("", f"{number}:", 0)]
    grown = True
    while grown:
        for item, address in zip(placed, accumulate((item.size for item in placed), initial=0), strict=False):
            item.address = address
        before = sum(item.size for item in branches)
        for item in branches:
            label = labels[item.op.immediate]
            name = f"{item.op.immediate}{'f' if order[label] > order[item] else 'b'}"
            item.instructions = isa.branch(item.op, name, abs(label.address - item.address))
        grown = sum(item.size for item in branches) > before
