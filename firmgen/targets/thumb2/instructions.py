"""Thumb-2, of the Cortex-M3: 32-bit instructions on any register, and Thumb-1's where they fit."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import ClassVar

from firmgen.backend.instruction_set import CORE, LR, SP, Instruction
from firmgen.backend.machine import Memory, Op, Register
from firmgen.backend.timings import Flash, Timings
from firmgen.targets.thumb1.addressing import base_of, with_moved_bases
from firmgen.targets.thumb1.instructions import Thumb1, line, literal
from firmgen.targets.thumb2.selection import Thumb2Selector, is_immediate

_SHORTER_IN_LOW = frozenset(
    ("add", "sub", "mul", "lsl", "lsr", "asr", "and", "orr", "eor", "adc", "sxth", "uxth", "cmp")
)
_MOST_OFFSETS_CHANGED = 3
"""Of accesses that have a 16-bit form, which they may lose."""


def _is_short_constant(number: int) -> bool:
    """Whether one instruction can make it."""
    return 0 <= number < 1 << 16 or is_immediate(number) or is_immediate(~number)


def _literals(code: Sequence[Op], flashes: Sequence[Flash]) -> set[int]:
    """The constants to load from a pool. MOVW and MOVT make the other long ones, and take a cycle more.

    Literals that only just overflow a data cache would all miss it, so the excess is made in that way. Far
    more are better loaded even so, since each miss brings in several.
    """
    numbers = [op.immediate or 0 for op in code if op.name == "constant"]
    numbers = [number for number in numbers if not _is_short_constant(number)]
    room = min(
        ((flash.data_lines - 1) * flash.line_bytes for flash in flashes if flash.wait_states), default=None
    )
    if room is None:
        return {*numbers}
    if room < 0:
        return set()
    tables = {op.table for op in code if op.table}
    fitting = (room - sum(table.size + 4 for table in tables)) // 4
    return {*(numbers[:fitting] if len(numbers) <= 2 * fitting else numbers)}


class Thumb2(Thumb1):
    selector = Thumb2Selector
    needs: ClassVar[tuple[str, ...]] = ("__ARM_ARCH_ISA_THUMB >= 2",)
    literal_reach = 3000

    def __init__(self, timings: Timings, flashes: Sequence[Flash], code: Sequence[Op]) -> None:
        super().__init__(timings, flashes, code)
        self.banks = {"core": [CORE[number] for number in (0, 1, 2, 3, 12, 4, 5, 6, 7, 14, 8, 10, 11, 9)]}
        self.scratch = {*CORE[:4], CORE[12]}
        self._literals = _literals(code, flashes)

    def takes_high(self, op: Op) -> bool:
        return False

    def is_shorter_in_low(self, op: Op) -> bool:
        if op.memory:
            return not op.memory.signed and op.memory.offset in super().offsets(op)
        return (
            op.name in _SHORTER_IN_LOW and not op.shift
            if op.name != "constant"
            else not 255 < (op.immediate or 0) < 1 << 16
        )

    def is_load(self, op: Op) -> bool:
        return op.name == "load" or (op.name == "constant" and op.immediate in self._literals)

    def is_near(self, first: int, second: int) -> bool:
        return False

    def remake_cycles(self, op: Op) -> float:
        if op.name == "constant" and not self.is_load(op):
            return 1 if _is_short_constant(op.immediate or 0) else 2
        return 3 if op.name == "table" else 1.4

    def offsets(self, op: Op) -> range:
        return range(-255, 4096)

    def finished(self, block: list[Op]) -> list[Op]:
        if any(base_of(op) and op.memory and op.memory.offset not in self.offsets(op) for op in block):
            block = list(with_moved_bases(block, self.offsets, multiples=False))
        for op in [
            op
            for op in block
            if op.name == "add" and op.immediate and op.inputs == op.outputs and not op.sets_flags
        ]:
            self._write_back(block, op)
        return self.with_counter_tested(list(_with_pairs(block)))

    def encoded(self, op: Op, keep_flags: bool) -> list[Instruction]:
        if op.name in ("table", "load", "store"):
            return super().encoded(op, keep_flags)
        if op.name == "saturate":
            return self._saturate(op)
        guard = [line("it", op.condition)] if op.condition else []
        if op.name in ("constant", "constant if"):
            return guard + self._constant(op, keep_flags)
        if op.condition and op.name != "mov":
            op.inputs, op.tied = op.inputs[1:], 0
        narrow = self.narrow(op, op.condition or "s")
        if narrow and op.condition and not narrow[1]:
            return [*guard, line(op.name, *op.outputs, *op.inputs[op.tied :], suffix=op.condition)]
        if narrow and (op.condition or op.sets_flags or not (keep_flags and narrow[1])):
            return [*guard, narrow[0]]
        return [*guard, self.wide(op)]

    def wide(self, op: Op) -> Instruction:
        name, number, inputs = op.name, op.immediate, op.inputs[op.tied :]
        shift = [f"{op.shift.kind} #{op.shift.bits}"] if op.shift else []
        match op:
            case Op(name="ssat" | "usat", immediate=int(bits)):
                return line(name, *op.outputs, bits, *inputs, *shift, size=4)
            case Op(name="sbfx" | "ubfx", immediate=int(bits)) if op.shift:
                return line(name, *op.outputs, *inputs, op.shift.bits, bits, size=4)
            case Op(name="buffer", immediate=int(offset)):
                return line("add", *op.outputs, SP, offset, size=4)
            case Op(name="ldrd"):
                instruction = self.plain_access(op, signed=False, name=name)
                instruction.size = 4
                return instruction
            case Op(name="add" | "cmp", immediate=int(number)) if number < 0:
                name, number = "sub" if name == "add" else "cmn", -number
        suffix = op.condition or ("s" if op.sets_flags and op.outputs else "")
        return line(
            name, *op.outputs, *inputs, *([] if number is None else [number]), *shift, suffix=suffix, size=4
        )

    def access(self, op: Op) -> list[Instruction]:
        assert op.memory
        instruction = self.plain_access(op, signed=op.memory.signed)
        low = all(register.number < 8 or register is SP for register in (*op.outputs, *op.inputs))
        offsets = range(0, 1024, 4) if op.address[0] is SP else super().offsets(op)
        fits = not op.shift if op.address[1:] else not op.memory.signed and op.memory.offset in offsets
        instruction.size = 2 if low and fits and op.immediate is None else 4
        return [instruction]

    def branch(self, op: Op, label: str, distance: int) -> list[Instruction]:
        jump = line(
            "b", label, suffix=op.condition, size=2 if distance < (250 if op.condition else 2040) else 4
        )
        jump.extra_cycles = op.taken * self.timings.refill("b")
        return [jump]

    def frame(
        self, used: Collection[Register], stack_bytes: int
    ) -> tuple[list[Instruction], list[Instruction]]:
        saved = [register for register in CORE[4:12] if register in used]
        enter, leave = ([line(name, SP, stack_bytes)] if stack_bytes else [] for name in ("sub", "add"))
        enter, leave = self.saving(saved if saved or LR in used else None, enter, leave)
        if any(register.number > 7 for register in saved):
            enter[0].size = leave[-1].size = 4
        return enter, leave

    def _saturate(self, op: Op) -> list[Instruction]:
        """The limit takes its sign from the word above."""
        (low, above), there, back = op.inputs, next(self.labels), next(self.labels)
        jump = line("b", f"{there}f", suffix="ne", size=4)
        jump.aside = [
            Instruction("", f"{there}:", 0),
            line("mvn", low, 1 << 31, size=4),
            line("eor", low, low, above, "asr #31", size=4),
            line("b", f"{back}b", size=4),
        ]
        return [self.wide(Op("cmp", (), (above, low), shift=op.shift)), jump, Instruction("", f"{back}:", 0)]

    def _constant(self, op: Op, keep_flags: bool) -> list[Instruction]:
        target, number = op.outputs[0], op.immediate or 0
        if 0 <= number < 256 and target.number < 8 and (op.condition or not keep_flags):
            return [line("mov", target, number, suffix=op.condition or "s")]
        if is_immediate(number) or is_immediate(~number):
            name, number = ("mov", number) if is_immediate(number) else ("mvn", ~number)
            return [line(name, target, number & 0xFFFF_FFFF, suffix=op.condition, size=4)]
        if self.is_load(op):
            instruction = literal(target, number)
            instruction.size = 2 if target.number < 8 else 4
            return [instruction]
        halves = [
            line("movw", target, number & 0xFFFF, size=4),
            line("movt", target, number >> 16 & 0xFFFF, size=4),
        ]
        return halves[:1] if _is_short_constant(number) else halves

    def _write_back(self, block: list[Op], step: Op) -> None:
        """Has an access move its own base, in place of a later addition."""
        base, amount = step.outputs[0], step.immediate or 0
        later: list[tuple[Op, Memory]] = []
        for op in reversed(block[: block.index(step)]):
            if base not in (*op.inputs, *op.outputs):
                continue
            if base_of(op) is not base or base in op.outputs or op.immediate is not None or not op.memory:
                return
            if op.memory.offset in (0, amount) and abs(amount) < 256 and amount in self.offsets(op):
                op.immediate = amount
                for other, memory in later:
                    other.memory = memory
                block.remove(step)
                return
            later.append((op, op.memory._replace(offset=op.memory.offset - amount)))
            short = sum(self.is_shorter_in_low(other) for other, _ in later)
            if short > _MOST_OFFSETS_CHANGED or later[-1][1].offset not in self.offsets(op):
                return


def _with_pairs(block: Sequence[Op]) -> Iterator[Op]:
    """LDRD takes as long as two loads that stand alone, and is shorter."""
    for loads, group in groupby(block, lambda op: op.name in ("load", "constant")):
        ops = list(group)
        ordered = sorted(ops, key=lambda op: op.memory.offset if op.memory else 0)
        match ordered if loads else []:
            case [Op(memory=first, immediate=None) as low, Op(memory=second, immediate=None) as high] if (
                first and second and first.size == second.size == 4 and first.aligned and second.aligned
                and second.offset == first.offset + 4 < 1020 and len(low.inputs) == 1 and low.inputs == high.inputs
                and ops[0].outputs not in (ops[0].inputs, ops[1].outputs)
            ):  # fmt: skip
                yield Op(
                    "ldrd",
                    (*low.outputs, *high.outputs),
                    low.inputs,
                    memory=first._replace(size=8),
                    note=low.note,
                    weight=low.weight,
                )
            case _:
                yield from ops


INSTRUCTION_SET = Thumb2
