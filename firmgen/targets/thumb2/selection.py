"""Selection for Thumb-2: three operands, a free shift of the last, and long multiplies."""

from collections.abc import Sequence

from firmgen.backend import values as v
from firmgen.backend.emitter import Operand, Pair
from firmgen.backend.machine import Op, Register, Shift
from firmgen.backend.selection import Selector
from firmgen.backend.sums import is_signed_word, is_word, power_of_two
from firmgen.backend.types import INT32, holds
from firmgen.dataflow.graph import Span, Word


def is_immediate(number: int) -> bool:
    """Whether an instruction can hold it: a byte anywhere in the word, or a byte repeated."""
    bits = number & 0xFFFF_FFFF
    repeated = (bits & 0xFF) * 0x01010101, (bits & 0xFF) * 0x00010001, (bits & 0xFF00) * 0x00010001
    return bits in repeated or bits // (bits & -bits) < 256


class Thumb2Selector(Selector):
    @property
    def multiplies_slowly(self) -> bool:
        return self.timings.cycles("smlal") > 1

    def operand(self, register: Register, shift: Shift | None = None) -> Operand:
        if (
            shift is None
            or not 0 < shift.bits < (64 if shift.kind == "asr" else 32)
            or register.constant is not None
        ):
            return super().operand(register, shift)
        return Operand(register, shift._replace(bits=min(shift.bits, 31)))

    def form(self, name: str, left: Register, right: Operand) -> Op:
        number = right.register.constant
        if (
            number is not None
            and name in ("add", "sub", "cmp")
            and is_immediate(abs(number))
            and number != INT32.span.low
        ):
            return Op("add" if name == "sub" else name, (), (left,), -number if name == "sub" else number)
        if number is not None and name in ("and", "orr", "eor", "adc", "sbc") and is_immediate(number):
            return Op(name, (), (left,), number & 0xFFFF_FFFF)
        return Op(name, (), (left, right.register), shift=right.shift)

    def binary(self, name: str, left: Register, right: Register | Operand) -> Register:
        number = (right.register if isinstance(right, Operand) else right).constant
        if left.constant is None and number and name in ("add", "sub") and abs(number) < 4096:
            return self.result("add", left, immediate=number if name == "add" else -number)
        if left.constant is None and number is not None and name == "and" and is_immediate(~number):
            return self.result("bic", left, immediate=~number & 0xFFFF_FFFF)
        return super().binary(name, left, right)

    def select(self, test: Op, condition: str, chosen: Register, otherwise: Register) -> Register:
        if chosen.constant is None or not (is_immediate(chosen.constant) or is_immediate(~chosen.constant)):
            return super().select(test, condition, chosen, otherwise)
        move = Op("constant if", (), (otherwise,), chosen.constant, tied=1, condition=condition)
        return self.flagged(move, self.flagged(test.on((), test.inputs, 1))).outputs[0]

    def extend(self, register: Register, bits: int, signed: bool) -> Register:
        source, shift = self.unshifted(register)
        if shift and shift.kind != "lsl" and shift.bits + bits <= 32:
            return self.result("sbfx" if signed else "ubfx", source, immediate=bits, shift=shift)
        if bits in (8, 16) or register.constant is not None:
            return super().extend(register, bits, signed)
        return self.result("sbfx" if signed else "ubfx", register, immediate=bits, shift=Shift("lsr", 0))

    def copy_widths(self, aligned: bool, size: int) -> tuple[int, ...]:
        if not aligned:
            self.needs["defined(__ARM_FEATURE_UNALIGNED)"] = None
        return (4,)

    def clamp(self, value: v.Value, limits: Span) -> Register:
        bits, signed = min(limits.high.bit_length(), 31), limits == Word(limits.bits, 0).span
        if (
            holds(limits, value.span)
            or not is_signed_word(value)
            or not (signed or limits == (0, (1 << bits) - 1))
        ):
            return super().clamp(value, limits)
        source, shift = self.unshifted(register := self.word(value))
        if shift and shift.kind == "lsr":
            source, shift = register, None
        return self.result(
            "ssat" if signed else "usat", source, immediate=limits.bits if signed else bits, shift=shift
        )

    def saturated(self, value: v.Value) -> Register:
        low, above, bits = self.low_and_above(value)
        return self.result("saturate", low, above, shift=Shift("asr", bits), tied=1)

    def leading_zeros(self, value: v.Value) -> Register:
        return self.result("clz", self.word(value))

    def divide(self, dividend: Register, divisor: Register) -> Register:
        return self.result("udiv", dividend, divisor)

    def most_shifts(self, total: Register | None) -> int:
        return self.timings.cycles("mla") if total else 1

    def is_better_subtracted(self, factor: int) -> bool:
        return not self.has_constant(factor) and (factor < 0 or self.has_constant(-factor))

    def multiply_add(
        self, total: Register | None, left: Register, right: Register, negative: bool
    ) -> Register:
        if (
            total is None
            or total.constant == 0
            or 0 in (left.constant, right.constant)
            or self.has("mul", left, right)
        ):
            return super().multiply_add(total, left, right, negative)
        return self.result("mls" if negative else "mla", left, right, total)

    def add_top(
        self, total: Register | None, left: v.Value, right: v.Value, bits: int, negative: bool
    ) -> Register | None:
        if is_word(left * right):
            return None
        if self.multiplies_slowly and sum(map(len, self.columns(left, right, 64).values())) <= 2:
            return super().add_top(total, left, right, bits, negative)
        if not (factors := self.scaled(left, right, 32 - bits, INT32.span)):
            return None
        top = self.results(2, "smull", factors[0], self.factor_register(factors[1], right))[1]
        return self.add_register(total, top, negative, Shift("asr", max(bits - 32, 0)))

    def scaled(self, left: v.Value, right: v.Value, bits: int, room: Span) -> tuple[Register, v.Value] | None:
        """Two factors whose product is up by `bits`, if that is positive: a signed word, and one in `room`."""
        raised = next(
            (step for step in range(max(bits, 0), -1, -1) if holds(room, right.span.times(1 << step))), None
        )
        if (
            raised is None
            or (raised < bits and not is_signed_word(left << bits - raised))
            or not is_signed_word(left)
        ):
            return None
        if raised and self.known(right) is None and is_signed_word(left << bits):
            raised = 0
        return self.word(left << max(bits - raised, 0)), right << raised

    def factor_register(self, value: v.Value, original: v.Value) -> Register:
        return self.word(value) if (number := self.known(value)) is None else self.factor(original, number)

    def runs(self, addends: Sequence[v.Value]) -> list[v.Value]:
        return super().runs(addends) if self.multiplies_slowly else list(addends)

    def add_scaled(self, total: Pair | None, value: v.Value, bits: int, negative: bool) -> Pair:
        if (
            self.multiplies_slowly
            or bits > 30
            or not bits
            or not is_signed_word(value)
            or self.known(value) is not None
        ):
            return super().add_scaled(total, value, bits, negative)
        return self.multiply_long(
            total, "s", self.word(value), self.constant(-1 << bits if negative else 1 << bits)
        )

    def add_long_product(self, total: Pair | None, left: v.Value, right: v.Value, negative: bool) -> Pair:
        if self.known(left) is not None:
            left, right = right, left
        number, named = self.known(right), right
        if number is not None and (not number or power_of_two(number) is not None):
            return super().add_long_product(total, left, v.constant(number), negative)
        if self.multiplies_slowly and is_word(left * right):
            return self.add_scaled(total, left * right, 0, negative)
        if number is not None and negative:
            right, number, negative = v.constant(-number), -number, False
        if negative:
            low, high = self.add_long_product(None, left, right, False)
            return self.add_pair(
                total or Pair(self.constant(0), self.constant(0)), Operand(low), Operand(high), True
            )
        if is_signed_word(left) and is_signed_word(right):
            return self.multiply_long(total, "s", self.word(left), self.factor_register(right, named))
        if (
            not is_word(left)
            and isinstance(left, v.Sum)
            and all(is_signed_word(_unsigned(item)) for item in left.addends)
        ):
            return self._add_fold(total, left.addends, right, named)
        if number is not None and is_signed_word(left):
            upper = number + (1 << 31) >> 32
            low, high = self.multiply_long(total, "s", self.word(left), self.constant(number))
            return Pair(low, self.add_product(high, left, v.constant(upper), False))
        first, second = self.pair(left), self.pair(right)
        low, high = self.multiply_long(total, "u", first.low, second.low)
        for word, top in ((first.low, second.high), (second.low, first.high)):
            high = (
                self.binary("sub", high, word)
                if top.constant == -1
                else self.multiply_add(high, word, top, False)
            )
        return Pair(low, high)

    def multiply_long(self, total: Pair | None, sign: str, left: Register, right: Register) -> Pair:
        if total is None or total.low.constant == total.high.constant == 0:
            return Pair(*self.results(2, f"{sign}mull", left, right))
        return Pair(*self.results(2, f"{sign}mlal", *total, left, right, tied=2))

    def _add_fold(self, total: Pair | None, addends: Sequence[v.Value], tap: v.Value, named: v.Value) -> Pair:
        """A tap times a sum of words, which has more than 32 bits."""
        number, signs = self.known(tap), [isinstance(item, v.Negation) for item in addends]
        if (
            total
            and self.multiplies_slowly
            and number
            and is_signed_word(tap)
            and signs in ([False, False], [False, True])
        ):
            # The sum's low word is taken as unsigned, and the flags say when that is 2^32 too much.
            first, second, factor = (
                *(self.word(_unsigned(item)) for item in addends),
                self.factor(named, number),
            )
            fold = self.flagged(Op("sub" if signs[1] else "add", (), (first, second)))
            high = self.flagged(
                Op("sub", (), (total.high, total.high, factor), tied=1, condition="lt"), fold
            ).outputs[0]
            high = high if number > 0 else self.binary("sub", high, fold.outputs[0])
            return self.multiply_long(Pair(total.low, high), "u", fold.outputs[0], factor)
        for addend, negative in zip(addends, signs, strict=True):
            total = self.add_long_product(total, _unsigned(addend), tap, negative)
        assert total
        return total


def _unsigned(addend: v.Value) -> v.Value:
    """Without its minus sign."""
    return addend.operand if isinstance(addend, v.Negation) else addend
