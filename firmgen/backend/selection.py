"""Selects instructions for values, pointers and conditions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from firmgen.backend import values as v
from firmgen.backend.emitter import Address, Operand, Pair
from firmgen.backend.functions import Call, Name
from firmgen.backend.machine import Op, Register, Shift, UnsupportedError
from firmgen.backend.sums import Sums, down, factors_of, is_signed_word, is_word, power_of_two
from firmgen.backend.timings import Timings
from firmgen.backend.types import INT32, UINT32, Scalar, Struct, holds
from firmgen.dataflow.graph import Span

Held = Register | Pair | Address

_BITWISE = {"&": "and", "|": "orr", "^": "eor"}
_SIGNED = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_UNSIGNED = _SIGNED | {"<": "lo", "<=": "ls", ">": "hi", ">=": "hs"}


@dataclass(frozen=True, eq=False)
class InRegister(v.Value):
    """Lets selection write a value in terms of a result that it already has."""

    register: Register


class Test(NamedTuple):
    """A comparison that is yet to be written, and the condition on its flags."""

    op: Op
    condition: str


class Selector(Sums):
    folded_offsets = range(-128, 128)
    """A pointer that is declared this near to another shares its register."""

    def __init__(self, timings: Timings, *, fpu: bool) -> None:
        super().__init__(timings)
        self.fpu = fpu
        self.variables: dict[Name, Held] = {}
        self.selected: dict[v.Value, Register | Pair] = {}
        """The parts of the statement at hand that have their registers."""
        self.buffers: dict[v.Buffer, int] = {}
        self.buffer_bytes = 0
        self.inline: Callable[[Call], Register | Pair | None]

    def value(self, value: v.Value) -> Register | Pair:
        return self.word(value) if is_word(value) else self.pair(value)

    def known(self, value: v.Value) -> int | None:
        if value.span.low == value.span.high and not isinstance(value, Call):
            return value.span.low
        if isinstance(value, v.Variable) and isinstance(held := self.variables[value], Register):
            return (
                held.constant
                if held.constant is None or is_signed_word(value)
                else held.constant & 0xFFFF_FFFF
            )
        return None

    def word(self, value: v.Value) -> Register:
        if value not in self.selected:
            self.selected[value] = self._word(value)
        held = self.selected[value]
        return held.low if isinstance(held, Pair) else held

    def pair(self, value: v.Value) -> Pair:
        if is_word(value):
            return Pair(low := self.word(value), self.shift(low, down(value, 32)))
        if not isinstance(held := self.selected.get(value), Pair):
            held = self.selected[value] = self._pair(value)
        return held

    def address(self, pointer: v.Pointer, index: v.Value | None = None) -> Address:
        address = self._base(pointer)
        if index is None:
            return address
        size = pointer.type.size
        number, rest = self._split(index)
        address = address._replace(offset=address.offset + number * size)
        if rest is None:
            return address
        if isinstance(rest, v.Binary) and rest.operator == "*" and (factor := self.known(rest.right)):
            rest, size = rest.left, size * factor
        if size > 0 and (bits := power_of_two(size)) is not None and not isinstance(rest, v.Negation):
            return self.settled(address)._replace(subscript=self.operand(self.word(rest), Shift("lsl", bits)))
        address = self.settled(address)
        return address._replace(base=self.add(address.base, rest * size))

    def test(self, condition: v.Condition) -> Test:
        left, right, relation = condition.left, condition.right, condition.relation
        if isinstance(left, v.Pointer) and isinstance(right, v.Pointer):
            first, second = (self.pointer(self.address(side)) for side in (left, right))
            return Test(self.form("cmp", first, Operand(second)), _UNSIGNED[relation])
        assert isinstance(left, v.Value) and isinstance(right, v.Value)
        if relation == ">" and left.span.low >= 0 and self.known(right) == 0:
            relation = "!="
        for type, codes in ((INT32, _SIGNED), (UINT32, _UNSIGNED)):
            if holds(type.span, left.span) and holds(type.span, right.span):
                return Test(self.form("cmp", self.word(left), Operand(self.word(right))), codes[relation])
        if relation in (">", "<="):
            left, right, relation = right, left, "<" if relation == ">" else ">="
        difference = left - right
        if difference.span.bits > 64 and relation in ("<", ">="):
            difference = (left >> 1) - (right >> 1) + (((left & 1) - (right & 1)) >> 1)
        low, high = self.pair(difference)
        top = self.binary("orr", low, high) if relation in ("==", "!=") else high
        return Test(self.form("cmp", top, Operand(self.constant(0))), _SIGNED[relation])

    def clamp(self, value: v.Value, limits: Span) -> Register:
        """Of a value in one register."""
        register = self.word(value)
        held = InRegister(value.span, register)
        if value.span.high > limits.high:
            register = self.select(*self.test(held > limits.high), self.constant(limits.high), register)
            held = InRegister(Span(min(value.span.low, limits.high), limits.high), register)
        if value.span.low < limits.low:
            register = self.select(*self.test(held < limits.low), self.constant(limits.low), register)
        return register

    def saturated(self, value: v.Value) -> Register:
        """A long value, clamped to a signed word."""
        raise NotImplementedError

    def raised_word(self, value: v.Value) -> tuple[Register, int] | None:
        """The signed word and the count, if a value is one that is shifted up by less than 32 bits."""
        factors = factors_of(value)
        if factors and is_signed_word(factors[0]) and 1 < (factor := self.known(factors[1]) or 0) < 1 << 32:
            return (self.word(factors[0]), bits) if (bits := power_of_two(factor)) else None
        return None

    def low_and_above(self, value: v.Value) -> tuple[Register, Register, int]:
        """Two words and a count. A long value fits the first if that, shifted down by the count, is the second."""
        if raised := self.raised_word(value):
            word, bits = raised
            return self.shift(word, Shift("lsl", bits)), word, bits
        return *self.pair(value), 31

    def leading_zeros(self, value: v.Value) -> Register:
        raise NotImplementedError

    def divide(self, dividend: Register, divisor: Register) -> Register:
        raise UnsupportedError("division")

    def intrinsic(self, call: Call) -> Register | None:
        """The result of a call, where the core has instructions for what the function computes."""
        return None

    def _word(self, value: v.Value) -> Register | Pair:
        if (number := self.known(value)) is not None:
            return self.constant(number, value.name if isinstance(value, v.Constant) else "")
        match value:
            case InRegister():
                return value.register
            case v.Variable():
                held = self.variables[value]
                assert not isinstance(held, Address)
                return held
            case v.Load(
                pointer=v.PointerVariable(aligned=True, type=Scalar(size=2) as type),
                index=v.Constant(value=index),
            ):
                word = self.load(self.address(value.pointer, v.constant(index - index % 2)), 4)
                return (
                    self.shift(word, down(v.Value(type.span), 16))
                    if index % 2
                    else self.extend(word, 16, type.signed)
                )
            case v.Misalignment():
                return self.extend(self.pointer(self.address(value.pointer)), 2, False)
            case v.Load(pointer=v.Pointer(type=Scalar() as type)):
                return self.load(self.address(value.pointer, value.index), min(type.size, 4), type.signed)
            case v.Binary(operator="&", right=v.Constant(value=mask)) if mask > 0 and power_of_two(mask + 1):
                return self.word(v.wrapped(value.left, mask.bit_length(), signed=False))
            case v.Binary(operator="&" | "|" | "^"):
                return self._bitwise(value)
            case v.Binary(operator="/"):
                if (bits := power_of_two(self.known(value.right) or 0)) is not None:
                    return self.word(value.left >> bits)
                if not is_word(value.left) or not is_word(value.right):
                    raise UnsupportedError("long division")
                return self.divide(self.word(value.left), self.word(value.right))
            case v.Binary(operator="<<"):
                return self._shift_by("lsl", self.word(value.left), value.right)
            case v.Binary(operator=">>") if self.known(value.right) is None:
                if not is_word(value.left):
                    return self._pair(value)
                return self._shift_by(down(value.left, 0).kind, self.word(value.left), value.right)
            case v.Wrapped():
                register = self.word(value.operand)
                if value.bits >= 32 or holds(
                    v.wrapped(value, value.bits, signed=value.signed).span, value.operand.span
                ):
                    return register
                return self.extend(register, value.bits, value.signed)
            case v.Clamped() if is_word(value.operand):
                return self.clamp(value.operand, value.limits)
            case v.Clamped() if holds(INT32.span, value.limits):
                return self.clamp(InRegister(INT32.span, self.saturated(value.operand)), value.limits)
            case v.Clamped():
                return self._pair(value)
            case v.LeadingZeros():
                return self.leading_zeros(value.operand)
            case v.Choice():
                chosen, otherwise = self.word(value.chosen), self.word(value.otherwise)
                return self.select(*self.test(value.condition), chosen, otherwise)
            case Call():
                result = self.intrinsic(value) or self.inline(value)
                assert result
                return result
        return self.add(None, value)

    def _pair(self, value: v.Value) -> Pair:
        if (number := self.known(value)) is not None:
            return Pair(self.constant(number), self.constant(number >> 32))
        match value:
            case v.Variable() | Call():
                held = self._word(value)
                assert isinstance(held, Pair)
                return held
            case v.Load():
                address = self.settled(self.address(value.pointer, value.index))
                return Pair(self.load(address, 4), self.load(address._replace(offset=address.offset + 4), 4))
            case v.Binary(operator="&" | "|" | "^"):
                left, right, name = self.pair(value.left), self.pair(value.right), _BITWISE[value.operator]
                return Pair(self.binary(name, left.low, right.low), self.binary(name, left.high, right.high))
            case v.Binary(operator=">>") if self.known(value.right) is not None:
                return Pair(self.word(value), self.word(value.left >> (self.known(value.right) or 0) + 32))
            case v.Binary(operator=">>" | "<<"):
                return self._shift_pair_by(value)
            case v.Wrapped():
                low, high = self.pair(value.operand)
                return Pair(
                    low, high if value.bits >= 64 else self.extend(high, value.bits - 32, value.signed)
                )
            case v.Clamped(operand=operand, limits=limits):
                below = v.choice(operand > limits.high, limits.high, operand)
                return self.pair(v.choice(operand < limits.low, limits.low, below))
            case v.Choice():
                arms, test = (
                    zip(self.pair(value.chosen), self.pair(value.otherwise), strict=True),
                    self.test(value.condition),
                )
                return Pair(*(self.select(*test, chosen, otherwise) for chosen, otherwise in arms))
            case v.Sum() | v.Negation() | v.Dot() | v.Binary(operator="*"):
                return self.add_long(None, value)
        raise UnsupportedError("long division")

    def _bitwise(self, value: v.Binary) -> Register:
        left, right = self.word(value.left), self.word(value.right)
        if isinstance(value.left, v.Binary) and not isinstance(value.right, v.Binary | v.Constant):
            left, right, value = right, left, v.Binary(value.span, value.operator, value.right, value.left)
        shifted = self.unshifted(right) if isinstance(value.right, v.Binary) else Operand(right)
        return self.binary(_BITWISE[value.operator], left, self.operand(*shifted))

    def unshifted(self, register: Register) -> Operand:
        """The register and the shift that a result came from, so that the shift can join its use."""
        match register.definition:
            case Op(name="lsl" | "lsr" | "asr" as kind, inputs=(source,), immediate=int(bits)):
                return Operand(source, Shift(kind, bits))
        return Operand(register)

    def _shift_by(self, kind: str, register: Register, bits: v.Value) -> Register:
        """The core reads a count's low byte, so one from -224 to -1 shifts everything out, as 32 to 255 do."""
        if bits.span.high > 255:
            bits = v.clamped(bits, Span(0, 32))
        return self.binary(kind, register, self.word(bits))

    def _shift_pair_by(self, value: v.Binary) -> Pair:
        (low, high), bits = self.pair(value.left), v.clamped(value.right, Span(0, 64))
        if value.operator == "<<":
            carried = self.binary(
                "orr", self._shift_by("lsl", high, bits), self._shift_by("lsr", low, 32 - bits)
            )
            if bits.span.high > 32:
                carried = self.binary("orr", carried, self._shift_by("lsl", low, bits - 32))
            return Pair(self._shift_by("lsl", low, bits), carried)
        kind = down(value.left, 0).kind
        carried = self.binary("orr", self._shift_by("lsr", low, bits), self._shift_by("lsl", high, 32 - bits))
        if bits.span.high > 32:
            far = self._shift_by(kind, high, bits - 32)
            carried = self.select(*self.test(bits > 32), far, carried)
        return Pair(carried, self._shift_by(kind, high, bits))

    def _base(self, pointer: v.Pointer) -> Address:
        match pointer:
            case v.Offset():
                return self.address(pointer.base, pointer.count)
            case v.Member(struct=v.Pointer(type=Struct() as struct)):
                address = self.address(pointer.struct)
                return address._replace(
                    offset=address.offset + struct.offsets[pointer.field], area=pointer.field
                )
            case v.Table():
                return Address(self.remade("table", table=pointer), 0, pointer)
            case v.Buffer():
                if pointer not in self.buffers:
                    self.buffers[pointer] = self.buffer_bytes
                    self.buffer_bytes += -(-pointer.count * pointer.type.size // 4) * 4
                return Address(self.remade("buffer", self.buffers[pointer]), 0, pointer)
        assert isinstance(pointer, v.PointerVariable)
        held = self.variables[pointer]
        assert isinstance(held, Address)
        return held

    def _split(self, index: v.Value) -> tuple[int, v.Value | None]:
        """An index as a number and what is left."""
        if (number := self.known(index)) is not None:
            return number, None
        match index:
            case v.Sum():
                numbers, rests = zip(*map(self._split, index.addends), strict=True)
                left = [rest for rest in rests if rest]
                return sum(numbers), v.total(left) if left else None
            case v.Negation():
                number, rest = self._split(index.operand)
                return -number, rest and -rest
            case v.Binary(operator="*") if (factor := self.known(index.right)) is not None:
                number, rest = self._split(index.left)
                return number * factor, rest and rest * factor
        return 0, index
