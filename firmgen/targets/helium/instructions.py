"""The DSP instructions with Helium, of the Cortex-M55: dot products of 16 bytes of memory, and vectors of words."""

from collections.abc import Collection, Iterator, Sequence

from firmgen.backend import values as v
from firmgen.backend.emitter import Pair
from firmgen.backend.instruction_set import Instruction
from firmgen.backend.machine import Op, Register
from firmgen.backend.sums import before_rounding
from firmgen.backend.timings import Flash, Timings
from firmgen.backend.types import INT16, INT32
from firmgen.backend.vectors import VectorOperation
from firmgen.targets.dsp.instructions import Dsp, DspSelector
from firmgen.targets.thumb1.instructions import line

_VECTOR_BYTES = 16
_VECTORS = tuple(Register("vector", number) for number in range(8))
_SCRATCH_VECTORS = 4

_Lanes = tuple[Sequence[v.Value], Sequence[v.Value]]


class HeliumSelector(DspSelector):
    def copy_widths(self, aligned: bool, size: int) -> tuple[int, ...]:
        return (*([_VECTOR_BYTES] if aligned or size > 1 else []), *super().copy_widths(aligned, size))

    def add_dot(
        self, total: Register | None, left: Sequence[v.Value], right: Sequence[v.Value], negative: bool
    ) -> Register:
        for lanes, vectors, bits in self._vectors(left, right, negative):
            if not vectors:
                total = super().add_dot(total, *lanes, negative)
            elif total is None or total.constant == 0:
                total = self.result(f"vmladav.s{bits}", *vectors)
            else:
                total = self.result(f"vmladava.s{bits}", total, *vectors, tied=1)
        return total or self.constant(0)

    def add_long_dot(
        self, total: Pair | None, left: Sequence[v.Value], right: Sequence[v.Value], negative: bool
    ) -> Pair:
        for lanes, vectors, bits in self._vectors(left, right, negative):
            if not vectors:
                total = super().add_long_dot(total, *lanes, negative)
            elif total is None or total.low.constant == total.high.constant == 0:
                total = Pair(*self.results(2, f"vmlaldav.s{bits}", *vectors))
            else:
                total = Pair(*self.results(2, f"vmlaldava.s{bits}", *total, *vectors, tied=2))
        assert total
        return total

    def saturated(self, value: v.Value) -> Register:
        if (
            isinstance(value, v.Binary)
            and value.operator == ">>"
            and 0 < (bits := self.known(value.right) or 0) < 32
        ):
            if whole := before_rounding(value.left, bits):
                rounded = self.results(2, "srshrl", *self.pair(whole), immediate=bits, tied=2)
                return self.results(2, "sqshll", *rounded, immediate=32, tied=2)[1]
            return self.results(2, "sqshll", *self.pair(value.left), immediate=32 - bits, tied=2)[1]
        return super().saturated(value)

    def _word(self, value: v.Value) -> Register | Pair:
        if not isinstance(value, VectorOperation):
            return super()._word(value)
        if isinstance(words := value.operands[0], v.Pointer):
            return self.load(self.settled(self.address(words)), _VECTOR_BYTES)
        inputs = tuple(self.word(operand) for operand in value.operands if isinstance(operand, v.Value))
        vector, number = (Register("vector"),), value.number
        match value.name:
            case "add" | "top":
                op = Op("vadd.i32" if value.name == "add" else "vmulh.s32", vector, inputs)
            case "shift" if inputs[1:]:
                op = Op("vshl.s32", vector, inputs)
            case "shift":
                op = Op("vshl.i32" if number > 0 else "vshr.s32", vector, inputs, abs(number))
            case "push":
                op = Op("vshlc", (*vector, Register()), inputs, 32, tied=2)
            case "insert":
                op = Op("insert", vector, inputs, number, tied=1)
            case _:
                op = Op("extract", (Register(),), inputs, number)
        return self.emit(op).outputs[0]

    def _vectors(
        self, left: Sequence[v.Value], right: Sequence[v.Value], negative: bool
    ) -> Iterator[tuple[_Lanes, list[Register], int]]:
        """The lanes in groups. A group that is 16 bytes of memory on each side has those, and the bits of a lane."""
        type = left[0].pointer.type if isinstance(left[0], v.Load) else None
        if negative or type is None or type not in (INT16, INT32):
            yield (left, right), [], 0
            return
        count = _VECTOR_BYTES // type.size
        for start in range(0, len(left), count):
            lanes = left[start : start + count], right[start : start + count]
            loads = [
                [lane for lane in side if isinstance(lane, v.Load) and lane.pointer.type == type]
                for side in lanes
            ]
            sides = [
                [self.settled(self.address(lane.pointer, lane.index)) for lane in side] for side in loads
            ]
            whole = all(
                len(side) == count
                and all(
                    at == side[0]._replace(offset=side[0].offset + lane * type.size)
                    for lane, at in enumerate(side)
                )
                for side in sides
            )
            yield (
                lanes,
                [self.load(side[0], _VECTOR_BYTES, aligned=type == INT32) for side in sides if whole],
                8 * type.size,
            )


class Helium(Dsp):
    selector = HeliumSelector
    needs = (*Dsp.needs, "defined(__ARM_FEATURE_MVE)")
    loads_early = True

    def __init__(self, timings: Timings, flashes: Sequence[Flash], code: Sequence[Op]) -> None:
        super().__init__(timings, flashes, code)
        # The FPU's conversions use s0, which is a part of q0.
        converts = any("float" in op.name for op in code)
        self.banks = {**self.banks, "vector": _VECTORS[converts:]}
        self.scratch = {*self.scratch, *_VECTORS[:_SCRATCH_VECTORS]}
        if sums := [op for op in code if op.name.startswith("vmla")]:
            # There are eight even registers and six odd ones.
            parity = max(len(op.outputs) for op in sums) - 1
            self.scarce = [item for item in self.banks["core"] if item.number % 2 == parity]

    def allowed(self, op: Op, output: int) -> Sequence[Register]:
        """A vector's sum goes to an even register, and the top of a long one to an odd register."""
        choices = super().allowed(op, output)
        if op.name.startswith(("vmla", "sqshll", "srshrl")):
            return [item for item in choices if item.number % 2 == output]
        return choices

    def is_load(self, op: Op) -> bool:
        """Vector loads overlap with multiplies, and not with each other."""
        return super().is_load(op) and not _is_vector_access(op)

    def offsets(self, op: Op) -> range:
        if not op.memory or not _is_vector_access(op):
            return super().offsets(op)
        step = 4 if op.memory.aligned else 2
        return range(-127 * step, 128 * step, step)

    def encoded(self, op: Op, keep_flags: bool) -> list[Instruction]:
        if op.name == "insert":
            return [line("vmov.32", f"q{op.outputs[0].number}[{op.immediate}]", op.inputs[1], size=4)]
        if op.name == "extract":
            return [line("vmov.32", *op.outputs, f"q{op.inputs[0].number}[{op.immediate}]", size=4)]
        if op.name == "mov" and op.outputs[0].bank == "vector":
            return [line("vmov", *op.outputs, *op.inputs, size=4)]
        return super().encoded(op, keep_flags)

    def access(self, op: Op) -> list[Instruction]:
        if not op.memory or not _is_vector_access(op):
            return super().access(op)
        name = f"v{'ldr' if op.outputs else 'str'}{'w.32' if op.memory.aligned else 'h.16'}"
        instruction = self.plain_access(op, signed=False, name=name)
        instruction.size, instruction.extra_cycles = 4, 0
        return [instruction]

    def frame(
        self, used: Collection[Register], stack_bytes: int
    ) -> tuple[list[Instruction], list[Instruction]]:
        enter, leave = super().frame(used, stack_bytes)
        if saved := [vector.number for vector in _VECTORS[_SCRATCH_VECTORS:] if vector in used]:
            push, pop = (
                line(name, f"{{d{2 * saved[0]}-d{2 * saved[-1] + 1}}}", size=4) for name in ("vpush", "vpop")
            )
            push.registers = pop.registers = 4 * (saved[-1] - saved[0] + 1)
            enter.insert(len(enter) - bool(stack_bytes), push)
            leave.insert(-1, pop)
        return enter, leave


def _is_vector_access(op: Op) -> bool:
    return op.memory is not None and op.memory.size == _VECTOR_BYTES


INSTRUCTION_SET = Helium
