"""Thumb-2 with the DSP extension, of the Cortex-M4 and up: products of halfwords, and the tops of products."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from firmgen.backend import values as v
from firmgen.backend.emitter import Pair
from firmgen.backend.functions import Call
from firmgen.backend.instruction_set import Instruction
from firmgen.backend.machine import Op, Register, Shift, signed_word
from firmgen.backend.sums import factors_of, is_signed_word, power_of_two, scaled_name
from firmgen.backend.timings import Timings
from firmgen.backend.types import INT16, INT32, holds
from firmgen.dataflow.graph import Span
from firmgen.targets.thumb1.instructions import line
from firmgen.targets.thumb2.instructions import Thumb2
from firmgen.targets.thumb2.selection import Thumb2Selector

_CONVERSIONS = {"float to fixed": ".s32.f32", "fixed to float": ".f32.s32"}


class _Half(NamedTuple):
    register: Register
    side: str
    """ "b" for the bottom 16 bits, and "t" for the top."""


def _is_half(value: v.Value) -> bool:
    return holds(INT16.span, value.span)


class DspSelector(Thumb2Selector):
    def __init__(self, timings: Timings, *, fpu: bool) -> None:
        super().__init__(timings, fpu=fpu)
        self._halves: dict[int, _Half] = {}
        self._half_full: Register | None = None

    def add_product(self, total: Register | None, left: v.Value, right: v.Value, negative: bool) -> Register:
        is_shift = power_of_two(self.known(right) or 0) is not None
        if is_shift or not (halves := self._halves_of(left, right, negative)):
            return super().add_product(total, left, right, negative)
        return self._multiply(
            "smul", "smla", halves[0].side + halves[1].side, halves[0].register, halves[1].register, total
        )

    def add_long_product(self, total: Pair | None, left: v.Value, right: v.Value, negative: bool) -> Pair:
        if not total or not (halves := self._halves_of(left, right, negative)):
            return super().add_long_product(total, left, right, negative)
        first, second = halves
        return Pair(
            *self.results(
                2, f"smlal{first.side}{second.side}", *total, first.register, second.register, tied=2
            )
        )

    def add_top(
        self, total: Register | None, left: v.Value, right: v.Value, bits: int, negative: bool
    ) -> Register | None:
        if _is_half(left) and not _is_half(right) and self.known(right) is None:
            left, right = right, left
        start = None if negative else total
        options = [(16, INT16.span), (32, INT32.span)][bits > 16 :]
        # Shifting a constant up is free, and shifting the other factor is not.
        options.sort(key=lambda option: not holds(option[1], right.span.times(1 << max(option[0] - bits, 0))))
        for width, room in options:
            if factors := self.scaled(left, right, width - bits, room):
                first, second = factors
                if width == 16:
                    half = self._half(second, right)
                    top = self._multiply("smulw", "smlaw", half.side, first, half.register, start)
                else:
                    top = self._multiply(
                        "smmul",
                        "smmla",
                        "",
                        first,
                        self.factor_register(second, right),
                        start if bits <= 32 else None,
                    )
                if start and bits <= 32:
                    return top
                return self.add_register(total, top, negative, Shift("asr", max(bits - 32, 0)))
        return None

    def add_rounded(
        self, total: Register | None, value: v.Value, bits: int, negative: bool
    ) -> Register | None:
        factors = factors_of(value)
        if (
            factors
            and bits <= 32
            and not negative
            and (scaled := self.scaled(*factors, 32 - bits, INT32.span))
        ):
            return self._multiply(
                "smmul", "smmla", "r", scaled[0], self.factor_register(scaled[1], factors[1]), total
            )
        return super().add_rounded(total, value, bits, negative)

    def add_dot(
        self, total: Register | None, left: Sequence[v.Value], right: Sequence[v.Value], negative: bool
    ) -> Register:
        for lanes, packed in self._paired(left, right, negative):
            if packed:
                total = self._multiply("smuad", "smlad", *packed, total)
            else:
                total = super().add_dot(total, *lanes, negative)
        return total or self.constant(0)

    def add_long_dot(
        self, total: Pair | None, left: Sequence[v.Value], right: Sequence[v.Value], negative: bool
    ) -> Pair:
        total = total or Pair(self.constant(0), self.constant(0))
        for lanes, packed in self._paired(left, right, negative):
            if packed:
                total = Pair(*self.results(2, f"smlald{packed[0]}", *total, *packed[1:], tied=2))
            else:
                total = super().add_long_dot(total, *lanes, negative)
        return total

    def saturated(self, value: v.Value) -> Register:
        """QADD doubles a word, or adds two, and saturates."""
        if isinstance(value, v.Binary) and value.operator == ">>" and self.known(value.right) in (30, 31):
            (low, high), bits = self.pair(value.left), self.known(value.right) or 0
            if bits == 30:
                high = self.result("qadd", high, high)
                return self.result(
                    "qadd", high, self.result("qadd", high, self.shift(low, Shift("lsr", bits)))
                )
            if value.left.span.high >> 32 < INT32.span.high:
                return self.result(
                    "qadd", high, self.binary("add", high, self.operand(low, Shift("lsr", bits)))
                )
        if (raised := self.raised_word(value)) and raised[1] <= 3:
            register, bits = raised
            for _ in range(bits):
                register = self.result("qadd", register, register)
            return register
        if isinstance(value, v.Sum) and len(value.addends) == 2 and all(map(is_signed_word, value.addends)):
            return self.result("qadd", *map(self.word, value.addends))
        if isinstance(value, v.Sum) and len(value.addends) == 2 and _is_half(value.addends[1]):
            factors = factors_of(value.addends[0])
            if factors and is_signed_word(factors[0]) and (factor := self.known(factors[1])) in (2, 4, 8):
                # If half of the large addend saturates, so does the whole sum.
                half = self.word(v.clamped(factors[0] * (factor // 2), INT32.span))
                return self.result("qadd", half, self.result("qadd", half, self.word(value.addends[1])))
        return super().saturated(value)

    def intrinsic(self, call: Call) -> Register | None:
        """These two conversions round in one way, whatever the FPU's mode."""
        name, fraction = call.function.intrinsic or ("", 0)
        if not self.fpu or name not in _CONVERSIONS or not 1 <= fraction <= 32:
            return None
        self.needs["defined(__ARM_FP)"] = None
        (argument,) = call.arguments
        assert isinstance(argument, v.Value)
        return self.result(name, self.word(argument), immediate=fraction)

    def _multiply(
        self, plain: str, adding: str, suffix: str, left: Register, right: Register, total: Register | None
    ) -> Register:
        if total is None or total.constant == 0:
            return self.result(plain + suffix, left, right)
        return self.result(adding + suffix, left, right, total)

    def _halves_of(self, left: v.Value, right: v.Value, negative: bool) -> tuple[_Half, _Half] | None:
        """The factors of a product to add, where each is half of a register."""
        number = self.known(right)
        factor = v.constant(-number) if negative and number is not None else right
        if (
            not (_is_half(left) and _is_half(factor))
            or self.known(left) is not None
            or (negative and number is None)
        ):
            return None
        if number == 0:
            return None
        return self._half(left, left), self._half(factor, right)

    def _half(self, value: v.Value, original: v.Value) -> _Half:
        if (number := self.known(value)) is not None:
            return self._half_constant(number, scaled_name(original, number))
        register = self.word(value)
        if packed := self._in_a_pack(register):
            return packed
        match register.definition:
            case Op(name="sxth", inputs=(source,)):
                return _Half(source, "b")
            case Op(name="asr", inputs=(source,), immediate=16):
                return _Half(source, "t")
            case Op(name="load", memory=memory) if (
                memory and memory.size == 2 and (address := self.loaded(register))
            ):
                for side, back in (("b", 0), ("t", 2)):
                    if word := self.already_loaded(address._replace(offset=address.offset - back), 4):
                        return _Half(word, side)
        return _Half(register, "b")

    def _half_constant(self, number: int, name: str) -> _Half:
        """Two constants share a register."""
        if number not in self._halves:
            if self._half_full and (op := self._half_full.definition):
                op.immediate = signed_word((op.immediate or 0) | number << 16)
                op.note = ", ".join(filter(None, (op.note, name)))
                self._halves[number], self._half_full = _Half(self._half_full, "t"), None
            else:
                self._half_full = register = Register(remade=True)
                register.definition = Op("constant", (register,), immediate=number & 0xFFFF, note=name)
                self._halves[number] = _Half(register, "b")
        return self._halves[number]

    def _paired(
        self, left: Sequence[v.Value], right: Sequence[v.Value], negative: bool
    ) -> Iterator[tuple[tuple[Sequence[v.Value], Sequence[v.Value]], tuple[str, Register, Register] | None]]:
        """Each two lanes. Where one instruction can multiply them, also its suffix and its two inputs."""
        for start in range(0, len(left), 2):
            lanes = first, second = left[start : start + 2], right[start : start + 2]
            if all(self.known(lane) is not None for lane in first):
                first, second = second, first
            numbers = [
                -number if negative else number for lane in second if (number := self.known(lane)) is not None
            ]
            constants = len(numbers) == 2 and holds(INT16.span, Span(min(numbers), max(numbers)))
            if (
                len(first) < 2
                or not all(map(_is_half, (*first, *second)))
                or (negative and not constants)
                or numbers == [0, 0]
            ):
                yield lanes, None
                continue
            samples, swapped = self._packed(first)
            if constants:
                bottom, top = numbers[::-1] if swapped else numbers
                names = [scaled_name(lane, number) for lane, number in zip(second, numbers, strict=True)]
                crossed = self.has_constant(bottom << 16 | top & 0xFFFF) and bottom != top
                bottom, top = (top, bottom) if crossed else (bottom, top)
                taps = self.constant(
                    top << 16 | bottom & 0xFFFF, ", ".join(filter(None, names)) or f"{bottom}, {top}"
                )
            else:
                taps, taps_swapped = self._packed(second)
                crossed = swapped != taps_swapped
            yield lanes, ("x" if crossed else "", samples, taps)

    def _packed(self, lanes: Sequence[v.Value]) -> tuple[Register, bool]:
        """Two values in one register, and whether the first is its top half."""
        first, second = registers = [self.word(lane) for lane in lanes]
        sizes = [
            item.definition.memory.size for item in registers if item.definition and item.definition.memory
        ]
        here, there = self.loaded(first), self.loaded(second)
        if here and there and sizes == [2, 2]:
            here, there = self.settled(here), self.settled(there)
            if here.base is there.base and abs(here.offset - there.offset) == 2:
                self.needs["defined(__ARM_FEATURE_UNALIGNED)"] = None
                return self.load(
                    min(here, there, key=lambda item: item.offset), 4, aligned=False
                ), here.offset > there.offset
        for key, swapped in (((first, second), False), ((second, first), True)):
            if self.has("pack", *key):
                return self._made["pack", key][0], swapped
        pack, swapped = self._pack(first, second)
        self._made["pack", (second, first) if swapped else (first, second)] = (pack,)
        for register, side in zip(registers, "tb" if swapped else "bt", strict=True):
            self._made.setdefault((side, (register,)), (pack,))
        return pack, swapped

    def _in_a_pack(self, register: Register) -> _Half | None:
        """A value that was cut from a word and packed is then read from there, and need not be cut at all."""
        cut = register.definition and register.definition.name in ("asr", "sbfx")
        sides = [side for side in "bt" if cut and self.has(side, register)]
        return _Half(self._made[sides[0], (register,)][0], sides[0]) if sides else None

    def _pack(self, first: Register, second: Register) -> tuple[Register, bool]:
        bottom, top = self._field(first), self._field(second)
        if bottom[0] is top[0] and {bottom[1], top[1]} == {0, 16}:
            return bottom[0], bottom[1] == 16
        for low, high, swapped in ((bottom, top, False), (top, bottom, True)):
            if low[1] == 0 and high[1] <= 16:
                return self.result(
                    "pkhbt", low[0], high[0], shift=Shift("lsl", 16 - high[1]) if high[1] < 16 else None
                ), swapped
            if high[1] == 16:
                return self.result("pkhtb", high[0], low[0], shift=Shift("asr", low[1])), swapped
        if top[1] > 16:
            top = second, 0
        return self.result("pkhbt", first, top[0], shift=Shift("lsl", 16 - top[1])), False

    def _field(self, register: Register) -> tuple[Register, int]:
        """The register that has this one's low 16 bits, and how far up."""
        if packed := self._in_a_pack(register):
            return packed.register, 16 if packed.side == "t" else 0
        match register.definition:
            case Op(name="sxth", inputs=(source,)):
                return self._field(source)
            case Op(name="asr", inputs=(source,), immediate=int(bits)):
                return source, bits
            case Op(name="sbfx", inputs=(source,), immediate=16, shift=Shift(bits=bits)):
                return source, bits
        return register, 0


class Dsp(Thumb2):
    selector = DspSelector
    needs = (*Thumb2.needs, "defined(__ARM_FEATURE_DSP)")

    def encoded(self, op: Op, keep_flags: bool) -> list[Instruction]:
        if op.name not in _CONVERSIONS:
            return super().encoded(op, keep_flags)
        convert = line("vcvt", "s0", "s0", op.immediate or 0, suffix=_CONVERSIONS[op.name], size=4)
        return [line("vmov", "s0", *op.inputs, size=4), convert, line("vmov", *op.outputs, "s0", size=4)]


INSTRUCTION_SET = Dsp
