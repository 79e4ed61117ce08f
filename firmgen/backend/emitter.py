"""Writes operations on virtual registers, and never the same one twice."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import add as plus
from operator import and_, mul, or_, sub, xor
from typing import Any, NamedTuple

from firmgen.backend.machine import COMMUTATIVE, Memory, Op, Region, Register, Shift, overwrites, signed_word
from firmgen.backend.timings import Timings
from firmgen.backend.values import Table

_FOLDED: dict[str, Callable[[int, int], int]] = {
    "add": plus,
    "sub": sub,
    "mul": mul,
    "and": and_,
    "orr": or_,
    "eor": xor,
}


class Pair(NamedTuple):
    low: Register
    high: Register


class Address(NamedTuple):
    base: Register
    offset: int
    area: object
    subscript: "Operand | None" = None
    """An index that is yet to be added to the base."""


class Operand(NamedTuple):
    """The second input of an operation, which some instruction sets can shift on the way."""

    register: Register
    shift: Shift | None = None


class Emitter:
    """An instruction set overrides what it does better than these plain forms."""

    reach = range(-255, 4096)
    """The offsets that a load or a store may be given."""

    def __init__(self, timings: Timings) -> None:
        self.timings = timings
        self.code: list[Op | Region] = []
        self._outermost = self.code
        self.needs: dict[str, None] = {}
        """Conditions for C's preprocessor, beyond those of the instruction set itself."""
        self._made: dict[Any, tuple[Register, ...]] = {}
        self._loads: dict[Any, Register] = {}
        self._table_vectors: dict[Any, Register] = {}
        self._constants: dict[Any, Register] = {}

    def emit(self, op: Op) -> Op:
        for output in op.outputs:
            output.definition = op
        self.code.append(op)
        return op

    def results(self, count: int, name: str, *inputs: Register, **details: Any) -> tuple[Register, ...]:
        key = (name, inputs, *(item for item in details.items() if item[1]))
        if key not in self._made:
            op = Op(name, tuple(Register() for _ in range(count)), inputs, **details)
            op.note = ", ".join(
                item.definition.note
                for item in inputs
                if item.constant and item.definition and item.definition.note
            )
            self._made[key] = self.emit(op).outputs
        return self._made[key]

    def result(self, name: str, *inputs: Register, **details: Any) -> Register:
        return self.results(1, name, *inputs, **details)[0]

    def has(self, name: str, *inputs: Register) -> bool:
        """Whether an operation's result is at hand."""
        return (name, inputs) in self._made

    def has_constant(self, value: int) -> bool:
        return ("constant", signed_word(value), None) in self._constants

    def forget(self, registers: set[Register]) -> None:
        """All that was computed from some registers, which are about to change."""
        for key, outputs in list(self._made.items()):
            if not registers.isdisjoint(key[1]):
                registers = registers | {*outputs}
                del self._made[key]

    def remade(
        self, name: str, immediate: int | None = None, table: Table | None = None, note: str = ""
    ) -> Register:
        """A value that needs no other, and so has no place in the code until it is used."""
        register = Register(remade=True)
        register.definition = Op(name, (register,), immediate=immediate, table=table, note=note)
        return self._constants.setdefault((name, immediate, table), register)

    def constant(self, value: int, note: str = "") -> Register:
        return self.remade("constant", signed_word(value), note=note)

    @contextmanager
    def arm(self, *, loop: bool) -> Iterator[list[Op | Region]]:
        """Collects code that may be skipped or repeated."""
        code, made, loads = self.code, self._made, self._loads
        self.code, self._made, self._loads = [], dict(made), {} if loop else dict(loads)
        yield self.code
        kept = {key: register for key, register in loads.items() if self._loads.get(key) is register}
        self.code, self._made, self._loads = code, made, kept

    def shift(self, register: Register, shift: Shift | None) -> Register:
        if shift is None or not shift.bits:
            return register
        kind, bits = shift
        if kind != "asr" and bits > 31:
            return self.constant(0)
        if (known := register.constant) is not None:
            known = known & 0xFFFF_FFFF if kind == "lsr" else known
            return self.constant(known << bits if kind == "lsl" else known >> bits)
        return self.result(kind, register, immediate=min(bits, 31))

    def operand(self, register: Register, shift: Shift | None = None) -> Operand:
        return Operand(self.shift(register, shift))

    def form(self, name: str, left: Register, right: Operand) -> Op:
        """An operation on two inputs, with the immediate or the tie that the instruction set has for it."""
        raise NotImplementedError

    def binary(self, name: str, left: Register, right: Register | Operand) -> Register:
        right = right if isinstance(right, Operand) else Operand(right)
        if name == "add" and left.constant == 0:
            return self.shift(*right)
        if name in COMMUTATIVE and left.constant is not None and not right.shift:
            left, right = right.register, Operand(left)
        if (known := right.register.constant) is not None and name in _FOLDED:
            if left.constant is not None:
                return self.constant(_FOLDED[name](left.constant, known))
            if known == 0:
                return right.register if name in ("and", "mul") else left
        op = self.form(name, left, right)
        return self.result(op.name, *op.inputs, immediate=op.immediate, shift=op.shift, tied=op.tied)

    def negated(self, register: Register) -> Register:
        known = register.constant
        return self.result("rsb", register, immediate=0) if known is None else self.constant(-known)

    def flagged(self, op: Op, reads: Op | None = None) -> Op:
        """Writes an operation that sets the flags, or that reads those of the one just before."""
        op.outputs = () if op.name == "cmp" else (Register(),)
        op.sets_flags, op.flags_from = reads is None, reads
        return self.emit(op)

    def add_pair(self, total: Pair, low: Operand, high: Operand, negative: bool) -> Pair:
        first, second = ("sub", "sbc") if negative else ("add", "adc")
        if low.register.constant == 0:
            return Pair(total.low, self.binary(first, total.high, high))
        if total.low.constant == 0 and not negative:
            return Pair(self.shift(*low), self.binary(first, total.high, high))
        carry = self.flagged(self.form(first, total.low, low))
        return Pair(carry.outputs[0], self.flagged(self.form(second, total.high, high), carry).outputs[0])

    def select(self, test: Op, condition: str, chosen: Register, otherwise: Register) -> Register:
        """`test` is a comparison that has not been written yet."""
        flags = self.flagged(test.on((), test.inputs, 1))
        return self.flagged(Op("mov", (), (otherwise, chosen), tied=1, condition=condition), flags).outputs[0]

    def extend(self, register: Register, bits: int, signed: bool) -> Register:
        """The low bits of a register."""
        if bits in (8, 16) and register.constant is None:
            return self.result(f"{'s' if signed else 'u'}xt{'b' if bits == 8 else 'h'}", register)
        top = self.shift(register, Shift("lsl", 32 - bits))
        return self.shift(top, Shift("asr" if signed else "lsr", 32 - bits))

    def settled(self, address: Address) -> Address:
        """With any index added to its base."""
        if address.subscript is None:
            return address
        return Address(self.binary("add", address.base, address.subscript), address.offset, address.area)

    def pointer(self, address: Address) -> Register:
        address = self.settled(address)
        return self.binary("add", address.base, self.constant(address.offset))

    def copy_widths(self, aligned: bool, size: int) -> tuple[int, ...]:
        """The bytes that one load may take from an array of smaller elements, the most first."""
        return (4,) if aligned else ()

    def load(self, address: Address, size: int, signed: bool = False, aligned: bool = True) -> Register:
        op = self._access("load", (), address, Memory(0, size, address.area, signed and size < 4, aligned))
        key = (op.inputs, op.shift, op.memory)
        if size > 4 and isinstance(address.area, Table) and op.inputs[0].remade:
            # It stands before any loop, so that the allocator may keep it in a register from turn to turn.
            if key not in self._table_vectors:
                op.outputs = (self._table_vectors.setdefault(key, Register("vector", definition=op)),)
                self._outermost.append(op)
            return self._table_vectors[key]
        if key not in self._loads:
            op.outputs = (Register("vector" if size > 4 else "core"),)
            self._loads[key] = self.emit(op).outputs[0]
        return self._loads[key]

    def loaded(self, register: Register) -> Address | None:
        """Where a register was loaded from, if that still holds its value."""
        op = register.definition
        if op and op.memory and self._loads.get((op.inputs, op.shift, op.memory)) is register:
            index = Operand(op.inputs[1], op.shift) if op.inputs[1:] else None
            return Address(op.inputs[0], op.memory.offset, op.memory.area, index)
        return None

    def already_loaded(self, address: Address, size: int) -> Register | None:
        """A word that holds two halfwords."""
        memory = Memory(address.offset, size, address.area, aligned=False)
        return None if address.subscript else self._loads.get(((address.base,), None, memory))

    def store(self, address: Address, size: int, register: Register, aligned: bool = True) -> None:
        op = self.emit(
            self._access("store", (register,), address, Memory(0, size, address.area, False, aligned))
        )
        self._loads = {
            key: held
            for key, held in self._loads.items()
            if held.definition and not overwrites(op, held.definition)
        }

    def _access(self, name: str, stored: tuple[Register, ...], address: Address, memory: Memory) -> Op:
        index = address.subscript
        if index and not address.offset and memory.size <= 4 and (not index.shift or index.shift.bits <= 3):
            return Op(name, (), (*stored, address.base, index.register), shift=index.shift, memory=memory)
        base, offset, _, _ = self.settled(address)
        if offset not in self.reach:
            near = offset % 256
            base, offset = self.binary("add", base, self.constant(offset - near)), near
        return Op(name, (), (*stored, base), memory=memory._replace(offset=offset))
