"""Selection for Thumb-1, where most instructions overwrite an input and a multiply keeps only 32 bits."""

from firmgen.backend import values as v
from firmgen.backend.emitter import Operand
from firmgen.backend.machine import Op, Register, Shift
from firmgen.backend.selection import InRegister, Selector
from firmgen.backend.sums import is_signed_word
from firmgen.backend.types import INT32, UINT32
from firmgen.dataflow.graph import Span, Word


class Thumb1Selector(Selector):
    reach = range(-255, 510)
    folded_offsets = range(1)

    def form(self, name: str, left: Register, right: Operand) -> Op:
        number = right.register.constant
        if number is not None and name in ("add", "sub") and abs(number) < 256:
            return Op("add", (), (left,), number if name == "add" else -number, tied=int(abs(number) > 7))
        if number is not None and name == "cmp" and 0 <= number < 256:
            return Op(name, (), (left,), number)
        return Op(name, (), (left, right.register), tied=int(name not in ("add", "sub", "cmp")))

    def clamp(self, value: v.Value, limits: Span) -> Register:
        register = self.word(value)
        both_ends = value.span.low < limits.low and value.span.high > limits.high
        whole_bits = limits.bits < 32 and limits == Word(limits.bits, 0).span and is_signed_word(value)
        source, shift = self.unshifted(register)
        if whole_bits and shift == Shift("asr", 31 - limits.bits):
            return self.shift(
                self.result("saturating double", source, tied=1), Shift("asr", 32 - limits.bits)
            )
        if whole_bits and (both_ends or limits.bits in (8, 16)):
            return self._saturated(register, self.extend(register, limits.bits, True), register, limits)
        return super().clamp(value, limits)

    def saturated(self, value: v.Value) -> Register:
        low, above, bits = self.low_and_above(value)
        if bits == 1:
            return self.result("saturating double", above, tied=1)
        return self._saturated(low, self.shift(low, Shift("asr", bits)), above, INT32.span)

    def leading_zeros(self, value: v.Value) -> Register:
        """A binary search."""
        rest, zeros = self.word(value), self.constant(0)
        for bits in (16, 8, 4, 2):
            top = self.shift(rest, Shift("lsr", 32 - bits))
            step = self.select(
                *self.test(InRegister(UINT32.span, top).differs(0)), self.constant(0), self.constant(bits)
            )
            rest, zeros = self.binary("lsl", rest, step), self.binary("add", zeros, step)
        return self.word(InRegister(INT32.span, zeros) + (InRegister(INT32.span, rest) >> 31) + 1)

    def _saturated(self, register: Register, probe: Register, expected: Register, limits: Span) -> Register:
        """The register if the probe is as expected. Otherwise the limit on the side of `expected`'s sign."""
        return self.results(2, "saturate", register, probe, expected, immediate=limits.high, tied=2)[0]
