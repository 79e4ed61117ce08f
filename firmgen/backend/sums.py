"""Selects instructions for sums of products, in one register or in two.

Every sum here is taken modulo 2^32 or 2^64, which gives the exact value wherever its span fits.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from firmgen.backend import values as v
from firmgen.backend.emitter import Emitter, Operand, Pair
from firmgen.backend.machine import Op, Register, Shift
from firmgen.backend.types import INT16, INT32, UINT16, UINT32, holds

_DIGIT = 16


def is_signed_word(value: v.Value) -> bool:
    return holds(INT32.span, value.span)


def is_word(value: v.Value) -> bool:
    """Whether one register holds it exactly."""
    return is_signed_word(value) or holds(UINT32.span, value.span)


def down(value: v.Value, bits: int) -> Shift:
    return Shift("asr" if value.span.low < 0 else "lsr", bits)


def power_of_two(number: int) -> int | None:
    """Its exponent, whatever its sign."""
    return abs(number).bit_length() - 1 if abs(number).bit_count() == 1 else None


class Sums(Emitter):
    """A `total` of None is a sum that has no addend yet. `negative` subtracts."""

    def word(self, value: v.Value) -> Register:
        """Its low 32 bits."""
        raise NotImplementedError

    def pair(self, value: v.Value) -> Pair:
        raise NotImplementedError

    def known(self, value: v.Value) -> int | None:
        raise NotImplementedError

    def add(self, total: Register | None, value: v.Value, negative: bool = False) -> Register:
        match value:
            case v.Negation():
                return self.add(total, value.operand, not negative)
            case v.Sum() if total is None or not all(
                isinstance(item, v.Variable | v.Load) for item in value.addends
            ):
                for addend in self._ordered(value.addends) if total is None else value.addends:
                    total = self.add(total, addend, negative)
                assert total
                return total
            case v.Dot():
                return self.add_dot(total, value.left, value.right, negative)
            case v.Binary(operator="*"):
                return self.add_product(total, value.left, value.right, negative)
            case v.Binary(operator=">>") if (bits := self.known(value.right)) is not None:
                return self._add_shifted(total, value.left, bits, negative)
        return self.add_register(total, self.word(value), negative)

    def add_register(
        self, total: Register | None, register: Register, negative: bool, shift: Shift | None = None
    ) -> Register:
        if total is None or total.constant == 0:
            register = self.shift(register, shift)
            return self.negated(register) if negative else register
        return self.binary("sub" if negative else "add", total, self.operand(register, shift))

    def add_product(self, total: Register | None, left: v.Value, right: v.Value, negative: bool) -> Register:
        if self.known(left) is not None:
            left, right = right, left
        if (number := self.known(right)) is None:
            return self.multiply_add(total, self.word(left), self.word(right), negative)
        digits = signed_digits(number)
        if len(digits) <= self.most_shifts(total):
            for bits, sign in sorted(digits, key=lambda digit: ((digit[1] < 0) != negative, digit[0])):
                total = self.add_register(total, self.word(left), negative != (sign < 0), Shift("lsl", bits))
            return total or self.constant(0)
        number = -number if negative else number
        subtract = total is not None and self.is_better_subtracted(number)
        return self.multiply_add(
            total, self.word(left), self.factor(right, -number if subtract else number), subtract
        )

    def is_better_subtracted(self, factor: int) -> bool:
        """Whether a product by this constant is quicker as the opposite product, taken away."""
        return False

    def factor(self, constant: v.Value, number: int) -> Register:
        """The register for a constant, which may have been negated or scaled to give `number`."""
        return self.constant(number, scaled_name(constant, number))

    def most_shifts(self, total: Register | None) -> int:
        """How many shifted addends are as quick as a multiply by a constant."""
        return 1

    def multiply_add(
        self, total: Register | None, left: Register, right: Register, negative: bool
    ) -> Register:
        return self.add_register(total, self.binary("mul", left, right), negative)

    def add_dot(
        self, total: Register | None, left: Sequence[v.Value], right: Sequence[v.Value], negative: bool
    ) -> Register:
        for first, second in zip(left, right, strict=True):
            total = self.add_product(total, first, second, negative)
        return total or self.constant(0)

    def add_top(
        self, total: Register | None, left: v.Value, right: v.Value, bits: int, negative: bool
    ) -> Register | None:
        """Adds (left * right) >> bits by long multiplication, a column of digits at a time. None if it need not."""
        if is_word(left * right):
            return None
        columns = self.columns(left, right, bits + 32)
        addends: list[v.Value] = []
        carries: list[v.Value] = []
        for weight in range(0, max(*columns, bits) + 1, _DIGIT):
            column, carries = [*carries, *columns[weight]], []
            if weight >= bits:
                addends += [item << weight - bits for item in column]
            elif column:
                step, rest = min(_DIGIT, bits - weight), column[0]
                shifted = carries if step == _DIGIT else addends
                for item in column[1:]:
                    if not is_word(rest + item):
                        shifted.append(rest >> step)
                        rest &= (1 << step) - 1
                    rest += item
                shifted.append(rest >> step)
        return self.add(total, v.total(addends), negative)

    def add_rounded(
        self, total: Register | None, value: v.Value, bits: int, negative: bool
    ) -> Register | None:
        """Adds a long value over 2^bits, to nearest. The last bit that a shift drops is left in the carry."""
        if bits >= 32:
            return None
        low, high = self.pair(value)
        top = self.operand(high, Shift("lsl", 32 - bits))
        shift = self.flagged(Op("lsr", (), (low,), bits))
        return self.add_register(
            total, self.flagged(self.form("adc", shift.outputs[0], top), shift).outputs[0], negative
        )

    def columns(self, left: v.Value, right: v.Value, width: int) -> dict[int, list[v.Value]]:
        """A product modulo 2^width, as products that each need only one register, by their weight in bits."""

        def parts(left: v.Value, right: v.Value, weight: int) -> Iterator[tuple[int, v.Value]]:
            if is_word(product := left * right) or weight + 32 >= width:
                yield weight, product
                return
            if _digit_count(left) < _digit_count(right):
                left, right = right, left
            if isinstance(left, v.Constant):
                high = v.constant(left.value + (1 << _DIGIT - 1) >> _DIGIT)
                yield from parts(v.constant(left.value - (high.value << _DIGIT)), right, weight)
                yield from parts(high, right, weight + _DIGIT)
            else:
                yield from parts(v.wrapped(left, _DIGIT, signed=False), right, weight)
                yield from parts(left >> _DIGIT, right, weight + _DIGIT)

        columns = defaultdict(list)
        for weight, product in parts(left, right, 0):
            columns[weight].append(product)
        return columns

    def add_long(self, total: Pair | None, value: v.Value, negative: bool = False) -> Pair:
        match value:
            case v.Negation():
                return self.add_long(total, value.operand, not negative)
            case v.Dot():
                return self.add_long_dot(total, value.left, value.right, negative)
            case v.Binary(operator="*"):
                return self.add_long_product(total, value.left, value.right, negative)
            case v.Sum() if not is_word(value):
                for addend in self.runs(self._ordered(value.addends) if total is None else value.addends):
                    total = self.add_long(total, addend, negative)
                assert total
                return total
        return self.add_scaled(total, value, 0, negative)

    def add_scaled(self, total: Pair | None, value: v.Value, bits: int, negative: bool) -> Pair:
        """Adds value << bits."""
        total = total or Pair(self.constant(0), self.constant(0))
        if bits >= 32:
            return Pair(total.low, self.add(total.high, value << bits - 32, negative))
        if is_word(value) and (known := self.known(value)) is None:
            low = self.word(value)
            high = self.operand(low, down(value, 32 - bits))
        elif (known := self.known(value)) is not None:
            low, high = self.constant(known), Operand(self.constant(known << bits >> 32))
        else:
            low, top = self.pair(value)
            high = Operand(self.window(Pair(low, top), 32 - bits))
        return self.add_pair(total, self.operand(low, Shift("lsl", bits)), high, negative)

    def add_long_product(self, total: Pair | None, left: v.Value, right: v.Value, negative: bool) -> Pair:
        if (number := self.known(right)) is not None and (bits := power_of_two(number)) is not None:
            return self.add_scaled(total, left, bits, negative != (number < 0))
        # A constant that is one digit, shifted up, takes half the multiplies.
        zeros = (number & -number).bit_length() - 1 if number else 0
        if (
            number
            and zeros
            and not _digit_count(digit := v.constant(number >> zeros))
            and _digit_count(right)
        ):
            right = v.constant(digit.value, scaled_name(right, digit.value))
        else:
            zeros = 0
        for weight, column in sorted(self.columns(left, right, 64 - zeros).items()):
            for addend in self.runs(column):
                total = self.add_scaled(total, addend, weight + zeros, negative)
        assert total
        return total

    def add_long_dot(
        self, total: Pair | None, left: Sequence[v.Value], right: Sequence[v.Value], negative: bool
    ) -> Pair:
        return self.add_long(total, v.total(a * b for a, b in zip(left, right, strict=True)), negative)

    def runs(self, addends: Sequence[v.Value]) -> list[v.Value]:
        """The addends of a long sum, with neighbours joined for as long as one register holds them."""
        runs = [addends[0]]
        for addend in addends[1:]:
            if is_word(runs[-1]) and is_word(addend) and is_word(joined := runs[-1] + addend):
                runs[-1] = joined
            else:
                runs.append(addend)
        return runs

    def window(self, pair: Pair, bits: int) -> Register:
        """The 32 bits from this one up, for `bits` of at most 32."""
        if bits == 32:
            return pair.high
        low = self.shift(pair.low, Shift("lsr", bits))
        return self.binary("orr", low, self.operand(pair.high, Shift("lsl", 32 - bits)))

    def _add_shifted(self, total: Register | None, value: v.Value, bits: int, negative: bool) -> Register:
        if factors := factors_of(value):
            number = self.known(factors[1])
            if (
                number is not None
                and (exponent := power_of_two(number)) is not None
                and (number > 0 or is_word(-factors[0]))
            ):
                return self.add(
                    total, (factors[0] if number > 0 else -factors[0]) >> bits - exponent, negative
                )
            if top := self.add_top(total, *factors, bits, negative):
                return top
        if is_word(value):
            return self.add_register(total, self.word(value), negative, down(value, bits))
        if (whole := before_rounding(value, bits)) and (
            rounded := self.add_rounded(total, whole, bits, negative)
        ):
            return rounded
        pair = self.pair(value)
        if bits >= 32:
            return self.add_register(total, pair.high, negative, down(value, bits - 32))
        if total is None:
            return self.add_register(total, self.window(pair, bits), negative)
        total = self.add_register(total, pair.low, negative, Shift("lsr", bits))
        return self.add_register(total, pair.high, negative, Shift("lsl", 32 - bits))

    def _ordered(self, addends: Sequence[v.Value]) -> list[v.Value]:
        """A sum starts from a value that is at hand, so that its first product can be added as it is made."""
        for kind in (v.Variable | v.Load, v.Constant):
            for place, addend in enumerate(addends):
                if isinstance(addend, kind):
                    return [addend, *addends[:place], *addends[place + 1 :]]
        return sorted(addends, key=lambda addend: isinstance(addend, v.Negation))


def factors_of(value: v.Value) -> tuple[v.Value, v.Value] | None:
    match value:
        case v.Binary(operator="*"):
            return value.left, value.right
        case v.Sum(addends=(only,)):
            return factors_of(only)
        case v.Negation(operand=v.Binary(operator="*", left=left, right=v.Constant() as right)):
            return left, v.constant(-right.value, scaled_name(right, -right.value))
    return None


def before_rounding(value: v.Value, bits: int) -> v.Value | None:
    """Of a sum that is about to lose so many bits: its first addend, if the other is the half that rounds it."""
    if isinstance(value, v.Sum) and len(value.addends) == 2 and bits:
        whole, half = value.addends
        return whole if half.span == (1 << bits - 1, 1 << bits - 1) else None
    return None


def scaled_name(constant: v.Value, number: int) -> str:
    """For a comment on a number that is a named constant, perhaps negated or shifted up."""
    if not isinstance(constant, v.Constant) or not constant.name or not constant.value:
        return ""
    bits = abs(number).bit_length() - abs(constant.value).bit_length()
    sign = "-" if (number < 0) != (constant.value < 0) else ""
    return sign + constant.name + (f" {'<<' if bits > 0 else '>>'} {abs(bits)}" if bits else "")


def signed_digits(number: int) -> list[tuple[int, int]]:
    """The fewest powers of two that add up to a number modulo 2^32, each as its exponent and its sign."""
    digits = []
    for bits in range(32):
        if number & 1:
            sign = 2 - (number & 3)
            digits.append((bits, sign))
            number -= sign
        number >>= 1
        if not number:
            break
    return digits


def _digit_count(value: v.Value) -> int:
    """Orders factors by their need to be cut."""
    return 0 if holds(INT16.span, value.span) or holds(UINT16.span, value.span) else value.span.bits
