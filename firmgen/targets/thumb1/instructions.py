"""Thumb-1, of the Cortex-M0 and M0+: 16-bit instructions on r0 to r7. Only ADD, CMP and MOV reach the others."""

from collections.abc import Collection, Iterable, Sequence
from typing import ClassVar

from firmgen.backend.instruction_set import CORE, LR, PC, SP, Instruction, InstructionSet
from firmgen.backend.machine import COMMUTATIVE, OPPOSITE, Op, Register, UnsupportedError
from firmgen.backend.selection import Selector
from firmgen.backend.timings import Flash, Timings
from firmgen.backend.values import Table
from firmgen.targets.thumb1.addressing import with_moved_bases
from firmgen.targets.thumb1.selection import Thumb1Selector

_NAMES = {SP: "sp", LR: "lr", PC: "pc"}
_SUFFIXES = {1: "b", 2: "h", 4: ""}
_LONGEST_WITHOUT_CALLS = 400
"""In longer code a branch may have to be a BL, which overwrites lr."""


def named(register: Register) -> str:
    return (
        f"q{register.number}"
        if register.bank == "vector"
        else _NAMES.get(CORE[register.number], f"r{register.number}")
    )


def line(name: str, *operands: Register | str | int, suffix: str = "", size: int = 2) -> Instruction:
    texts = (
        named(item) if isinstance(item, Register) else f"#{item}" if isinstance(item, int) else item
        for item in operands
    )
    return Instruction(name, f"{name + suffix:7} {', '.join(texts)}".rstrip(), size)


def listed(name: str, registers: Iterable[Register], *before: str) -> Instruction:
    ordered = sorted(registers, key=lambda register: register.number)
    instruction = line(name, *before, f"{{{', '.join(map(named, ordered))}}}")
    instruction.registers = len(ordered)
    return instruction


def literal(register: Register, number: int) -> Instruction:
    instruction = line("ldr", register, f"={number}")
    instruction.literal, instruction.flash_bytes = str(number), 4
    return instruction


class Thumb1(InstructionSet):
    selector: ClassVar[type[Selector]] = Thumb1Selector
    needs: ClassVar[tuple[str, ...]] = ("defined(__thumb__)",)
    literal_reach = 1016

    def __init__(self, timings: Timings, flashes: Sequence[Flash], code: Sequence[Op]) -> None:
        super().__init__(timings, flashes, code)
        self._is_long = len(code) > _LONGEST_WITHOUT_CALLS
        high = [Register("high", number) for number in (12, *(() if self._is_long else (14,)), 8, 10, 11, 9)]
        self.banks = {"core": CORE[:8], "high": high}
        self.scratch = {*CORE[:4], *high[:-4]}

    def takes_high(self, op: Op) -> bool:
        return len(op.inputs) == 2 and (op.name == "cmp" or (op.name == "add" and not op.sets_flags))

    def is_shorter_in_low(self, op: Op) -> bool:
        return True

    def is_load(self, op: Op) -> bool:
        return False

    def is_near(self, first: int, second: int) -> bool:
        return abs(first - second) < 256 and not 0 <= second < 256

    def remake_cycles(self, op: Op) -> float:
        if op.name == "constant":
            return 1 if op.immediate in range(256) else 2
        return 3 if op.name == "table" or (op.memory and op.memory.signed) else 2

    def offsets(self, op: Op) -> range:
        """Those that a load or a store can have."""
        assert op.memory
        return range(0, 32 * op.memory.size, op.memory.size)

    def finished(self, block: list[Op]) -> list[Op]:
        block = self.with_counter_tested(list(with_moved_bases(block, self.offsets, multiples=True)))
        held: dict[Register, int] = {}
        for op in block:
            number, old = (
                op.immediate if op.name == "constant" else None,
                held.get(op.outputs[0]) if op.outputs else None,
            )
            for register in op.outputs:
                held.pop(register, None)
            if number is not None:
                held[op.outputs[0]] = number
                if old is not None and self.is_near(old, number):
                    op.name, op.inputs, op.immediate = "add", op.outputs, number - old
        return block

    def with_counter_tested(self, block: list[Op]) -> list[Op]:
        """An addition whose result is compared with 0 takes the comparison's place."""
        conditions = {"eq": "eq", "ne": "ne", "ge": "pl", "lt": "mi"}
        if block[-1].condition not in conditions or block[-2].immediate != 0:
            return block
        touched: set[Register] = set()
        for index in range(len(block) - 3, -1, -1):
            op = block[index]
            if block[-2].inputs[0] in op.outputs:
                plain = op.name in ("add", "sub") and not op.sets_flags and abs(op.immediate or 0) < 256
                if (
                    not plain
                    or touched & {*op.outputs, *op.inputs}
                    or any(item.bank == "high" for item in op.inputs)
                ):
                    break
                op.sets_flags, block[-1].condition = True, conditions[block[-1].condition]
                return [*block[:index], *block[index + 1 : -2], op, block[-1]]
            touched |= {*op.outputs, *op.inputs}
        return block

    def encoded(self, op: Op, keep_flags: bool) -> list[Instruction]:
        target = op.outputs[0] if op.outputs else SP
        match op:
            case Op(name="constant", immediate=int(number)):
                return self.constant(target, number)
            case Op(name="table", table=Table(name=name)):
                label, word = next(self.labels), next(self.labels)
                load = line("ldr", target, f"{word}f")
                load.literal, load.flash_bytes = f"{word}: .word {name} - ({label}b + 4)", 4
                op.note = name
                return [load, Instruction("", f"{label}:", 0), line("add", target, PC)]
            case Op(name="buffer", immediate=int(offset)):
                return [line("add", target, SP, self._on_stack(offset))]
            case Op(name="load" | "store"):
                return self.access(op)
            case Op(name="ldm" | "stm"):
                instruction = listed(op.name, op.outputs or op.inputs[:-1], f"{named(op.inputs[-1])}!")
                instruction.flash_bytes = (
                    4 * instruction.registers if op.memory and isinstance(op.memory.area, Table) else 0
                )
                return [instruction]
            case Op(name="saturate", immediate=int(limit)):
                probe, expected = op.inputs[1:]
                rare = [
                    line("asr", probe, expected, 31, suffix="s"),
                    literal(target, limit),
                    line("eor", target, probe, suffix="s"),
                ]
                return [line("cmp", probe, expected), *self._skipped("eq", rare, 0)]
            case Op(name="saturating double"):
                # The sum has wrapped to the wrong sign. From -1 comes the largest word, and from 0 the least.
                rare = [
                    line("asr", target, target, 31, suffix="s"),
                    line("lsr", target, target, 1, suffix="s"),
                    line("b", "1f", suffix="ne"),
                    line("mov", target, 1, suffix="s"),
                    line("lsl", target, target, 31, suffix="s"),
                ]
                return [line("add", target, target, target, suffix="s"), *self._skipped("vc", rare, 0)]
            case Op(name="mov", condition=condition) if condition:
                return self._skipped(OPPOSITE[condition], [line("mov", target, op.inputs[1])], 0.5)
            case Op(name="add", immediate=int(number)) if abs(number) > 255:
                steps = [*[255] * (abs(number) // 255), abs(number) % 255]
                return [
                    line("add" if number > 0 else "sub", target, step, suffix="s") for step in steps if step
                ]
        narrow = self.narrow(op)
        assert narrow, op
        return [narrow[0]]

    def narrow(self, op: Op, suffix: str = "s") -> tuple[Instruction, bool] | None:
        """The 16-bit form of an operation on registers, if it has one, and whether that sets the flags."""
        name, inputs, number = op.name, op.inputs, op.immediate
        registers = (*op.outputs, *inputs)
        low = all(register.number < 8 for register in registers)
        if op.shift:
            return None
        if name in COMMUTATIVE and inputs[1:] == op.outputs:
            inputs = inputs[::-1]
        in_place = inputs[:1] == op.outputs
        if name in ("mov", "cmp") and number is None:
            return line(name, *op.outputs, *inputs[op.tied :]), name == "cmp"
        if name == "add" and number is None and in_place and not op.sets_flags:
            return line(name, *inputs), False
        if not low:
            return None
        if name in ("sxtb", "sxth", "uxtb", "uxth"):
            return line(name, *registers), False
        if name == "cmp" and number in range(256):
            return line(name, inputs[0], number or 0), True
        if name == "add" and number is not None and abs(number) < (256 if in_place else 8):
            operands = registers[:1] if in_place else registers
            return line("add" if number >= 0 else "sub", *operands, abs(number), suffix=suffix), True
        if number is not None:
            fits = name in ("lsl", "lsr", "asr") or (name == "rsb" and number == 0)
            return (line(name, *registers, number, suffix=suffix), True) if fits else None
        if name in ("add", "sub"):
            return line(name, *registers, suffix=suffix), True
        if name in ("and", "orr", "eor", "adc", "sbc", "mul", "lsl", "lsr", "asr") and in_place:
            return line(name, *inputs, *(inputs[:1] if name == "mul" else ()), suffix=suffix), True
        return None

    def constant(self, target: Register, number: int) -> list[Instruction]:
        zeros = (number & -number).bit_length() - 1
        if 0 <= number < 256:
            return [line("mov", target, number, suffix="s")]
        if -256 < number < 0:
            return [line("mov", target, -number, suffix="s"), line("rsb", target, target, 0, suffix="s")]
        if (byte := (number & 0xFFFF_FFFF) >> zeros) < 256:
            return [line("mov", target, byte, suffix="s"), line("lsl", target, target, zeros, suffix="s")]
        if 255 < number < 511:
            return [line("mov", target, 255, suffix="s"), line("add", target, number - 255, suffix="s")]
        return [literal(target, number)]

    def access(self, op: Op) -> list[Instruction]:
        assert op.memory
        if op.address[0] is SP:
            self._on_stack(op.memory.offset)
        if op.memory.signed and len(op.address) == 1:
            extend = line(f"sxt{_SUFFIXES[op.memory.size]}", *op.outputs, *op.outputs)
            return [self.plain_access(op, signed=False), extend]
        return [self.plain_access(op, signed=op.memory.signed)]

    def plain_access(self, op: Op, *, signed: bool, name: str = "") -> Instruction:
        assert op.memory
        offset, size, area, _, aligned = op.memory
        parts = [
            *map(named, op.address),
            *([f"#{offset}"] if offset else []),
            *([f"lsl #{op.shift.bits}"] if op.shift else []),
        ]
        address = f"[{', '.join(parts)}]"
        if op.immediate is not None:
            address = f"{address}!" if offset else f"{address}, #{op.immediate}"
        name = name or f"{'ldr' if op.outputs else 'str'}{'s' if signed else ''}{_SUFFIXES[size]}"
        instruction = line(name, *(op.outputs or op.inputs[: -len(op.address)]), address)
        instruction.flash_bytes = size if isinstance(area, Table) else 0
        instruction.extra_cycles = 0 if aligned or offset % 4 == 0 else 1
        return instruction

    def branch(self, op: Op, label: str, distance: int) -> list[Instruction]:
        far = distance > 2040
        if far and not self._is_long:
            raise UnsupportedError("a branch is out of reach")
        jump = line("bl", label, size=4) if far else line("b", label)
        jump.extra_cycles = op.taken * self.timings.refill(jump.name)
        if not op.condition:
            return [jump]
        if distance < 250:
            jump.text = line("b", label, suffix=op.condition).text
            return [jump]
        return self._skipped(OPPOSITE[op.condition], [jump], op.taken)

    def frame(
        self, used: Collection[Register], stack_bytes: int
    ) -> tuple[list[Instruction], list[Instruction]]:
        numbers = {register.number for register in used}
        high = [register for register in CORE[8:12] if register.number in numbers]
        low = [
            register
            for register in CORE[4:8]
            if register.number in numbers or register.number < 4 + len(high)
        ]
        steps = [min(508, stack_bytes - done) for done in range(0, stack_bytes, 508)]
        enter, leave = [line("sub", SP, step) for step in steps], [line("add", SP, step) for step in steps]
        if high:
            enter = [
                *(line("mov", *both) for both in zip(low, high, strict=False)),
                listed("push", low[: len(high)]),
                *enter,
            ]
            leave += [
                listed("pop", low[: len(high)]),
                *(line("mov", *both) for both in zip(high, low, strict=False)),
            ]
        return self.saving(low if low or LR.number in numbers or self._is_long else None, enter, leave)

    def saving(
        self, registers: Sequence[Register] | None, enter: list[Instruction], leave: list[Instruction]
    ) -> tuple[list[Instruction], list[Instruction]]:
        """With lr and these registers saved around them, unless that is None."""
        back = line("bx", LR) if registers is None else listed("pop", [*registers, PC])
        back.extra_cycles = self.timings.refill(back.name)
        return enter if registers is None else [listed("push", [*registers, LR]), *enter], [*leave, back]

    def _on_stack(self, offset: int) -> int:
        if offset > 1020:
            raise UnsupportedError("too much stack")
        return offset

    def _skipped(self, condition: str, instructions: list[Instruction], share: float) -> list[Instruction]:
        """They are jumped over if the condition holds, and run `share` of the times."""
        skip = line("b", "1f", suffix=condition)
        skip.extra_cycles = (1 - share) * self.timings.refill("b")
        for instruction in instructions:
            instruction.share = share
        return [skip, *instructions, Instruction("", "1:", 0)]


INSTRUCTION_SET = Thumb1
