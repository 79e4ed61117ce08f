"""Expressions over exact integers, and the pointers that they are loaded through.

A value is a mathematical integer with a `span` that is known to hold it. Nothing overflows or wraps unless
`wrapped` says so: the back end gives each operation as many bits as its span needs. Python's operators build
the expressions and work out their spans, and `within` states a tighter span that the proof has established.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Literal

from firmgen.backend.types import INT, Field, Scalar, Struct, narrowest
from firmgen.dataflow.graph import Span, Word

Operator = Literal["*", "/", "<<", ">>", "&", "|", "^"]
Relation = Literal["<", "<=", ">", ">=", "==", "!="]

_OPERATORS: dict[Operator, Callable[[int, int], int]] = {
    "*": operator.mul, "/": operator.floordiv, "<<": operator.lshift, ">>": operator.rshift,
    "&": operator.and_, "|": operator.or_, "^": operator.xor,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Value:
    span: Span

    def within(self, span: Span) -> Value:
        """The same value, on the caller's word that it lies in `span`. Of a sum, so must every partial sum."""
        return replace(self, span=_both(self.span, span))

    def __add__(self, other: Value | int) -> Value:
        return total([self, other])

    def __radd__(self, other: int) -> Value:
        return total([other, self])

    def __sub__(self, other: Value | int) -> Value:
        return total([self, -other])

    def __rsub__(self, other: int) -> Value:
        return total([other, -self])

    def __neg__(self) -> Value:
        return Negation(self.span.times(-1), self)

    def __mul__(self, other: Value | int) -> Value:
        return _binary("*", self, other)

    def __floordiv__(self, other: Value | int) -> Value:
        """Of two values that are not negative."""
        return _binary("/", self, other)

    def __lshift__(self, bits: Value | int) -> Value:
        return _binary("*", self, 1 << bits) if isinstance(bits, int) else _binary("<<", self, bits)

    def __rshift__(self, bits: Value | int) -> Value:
        """Rounds down. A negative constant shifts up."""
        return self << -bits if isinstance(bits, int) and bits < 0 else _binary(">>", self, bits)

    def __and__(self, other: Value | int) -> Value:
        return _binary("&", self, other)

    def __or__(self, other: Value | int) -> Value:
        return _binary("|", self, other)

    def __xor__(self, other: Value | int) -> Value:
        return _binary("^", self, other)

    def __lt__(self, other: Value | int) -> Condition:
        return Condition("<", self, as_value(other))

    def __le__(self, other: Value | int) -> Condition:
        return Condition("<=", self, as_value(other))

    def __gt__(self, other: Value | int) -> Condition:
        return Condition(">", self, as_value(other))

    def __ge__(self, other: Value | int) -> Condition:
        return Condition(">=", self, as_value(other))

    def equals(self, other: Value | int) -> Condition:
        return Condition("==", self, as_value(other))

    def differs(self, other: Value | int) -> Condition:
        return Condition("!=", self, as_value(other))


@dataclass(frozen=True, eq=False)
class Constant(Value):
    name: str = ""
    """If it has one, the C defines it as a macro."""
    note: str = ""
    opaque: bool = False
    """The C hides it from the compiler, which then keeps it in a register and multiplies by it as it is."""

    @property
    def value(self) -> int:
        return self.span.low

    def __neg__(self) -> Value:
        return super().__neg__() if self.name else constant(-self.value)


@dataclass(frozen=True, eq=False)
class Variable(Value):
    name: str
    type: Scalar

    def within(self, span: Span) -> Value:
        return Sum(self.span, (self,), self.span).within(span)


@dataclass(frozen=True, eq=False)
class Feature(Variable):
    """1 or 0, from a macro that tells what the compiler's core has. Only portable C can ask."""


SHORT_MULTIPLY = Feature(Span(0, 1), "short_multiply", INT)


@dataclass(frozen=True, eq=False)
class Sum(Value):
    addends: tuple[Value, ...]
    reach: Span
    """Covers the sum of the first two addends, of the first three, and so on."""

    def within(self, span: Span) -> Value:
        return Sum(_both(self.span, span), self.addends, _both(self.reach, span))


@dataclass(frozen=True, eq=False)
class Negation(Value):
    operand: Value

    def __neg__(self) -> Value:
        return self.operand


@dataclass(frozen=True, eq=False)
class Binary(Value):
    operator: Operator
    left: Value
    right: Value


@dataclass(frozen=True, eq=False)
class Wrapped(Value):
    """A value modulo 2^bits."""

    operand: Value
    bits: int
    signed: bool


@dataclass(frozen=True, eq=False)
class Clamped(Value):
    operand: Value
    limits: Span


@dataclass(frozen=True, eq=False)
class LeadingZeros(Value):
    """Of an unsigned 32-bit value that is not 0."""

    operand: Value


@dataclass(frozen=True, eq=False)
class Choice(Value):
    """Assembly computes both arms, so only C may have one that calls a function for its effect."""

    condition: Condition
    chosen: Value
    otherwise: Value


@dataclass(frozen=True, eq=False)
class Dot(Value):
    """A sum of products, lane by lane, that a core may have one instruction for.

    Lanes that are neighbours in memory, or constants, come into a register together.
    """

    left: tuple[Value, ...]
    right: tuple[Value, ...]


@dataclass(frozen=True, eq=False)
class Load(Value):
    pointer: Pointer
    index: Value


@dataclass(frozen=True, eq=False)
class Misalignment(Value):
    """The bytes by which a pointer lies past a multiple of four."""

    pointer: Pointer


@dataclass(frozen=True, eq=False)
class Condition:
    relation: Relation
    left: Value | Pointer
    right: Value | Pointer


@dataclass(frozen=True, eq=False, kw_only=True)
class Pointer:
    """The address of some elements. Indexing it loads one."""

    type: Scalar | Struct
    span: Span | None = None
    """Of the elements, where that is less than their type's."""
    read_only: bool = False

    def __getitem__(self, index: Value | int) -> Load:
        assert isinstance(self.type, Scalar)
        return Load(self.span or self.type.span, self, as_value(index))

    def __add__(self, count: Value | int) -> Pointer:
        if isinstance(count, int) and not count:
            return self
        return Offset(self, as_value(count), type=self.type, span=self.span, read_only=self.read_only)

    def member(self, name: str) -> Member:
        assert isinstance(self.type, Struct)
        field = self.type.field(name)
        return Member(self, field, type=field.type, span=field.span, read_only=self.read_only)

    @property
    def misalignment(self) -> Value:
        return Misalignment(Span(0, 3), self)

    def __lt__(self, other: Pointer) -> Condition:
        return Condition("<", self, other)

    def __le__(self, other: Pointer) -> Condition:
        return Condition("<=", self, other)

    def differs(self, other: Pointer) -> Condition:
        return Condition("!=", self, other)


@dataclass(frozen=True, eq=False)
class PointerVariable(Pointer):
    name: str
    aligned: bool = False
    """It always lies on a multiple of four bytes, so a core may load two halfwords at once."""


@dataclass(frozen=True, eq=False)
class Buffer(Pointer):
    """An array on the stack."""

    name: str
    count: int


@dataclass(frozen=True, eq=False)
class Table(Pointer):
    """A constant array in flash."""

    name: str
    values: tuple[int, ...]
    note: str = ""
    columns: int = 0
    """The values on a line of the C, where they form rows."""
    alignment: int = 0
    """In bytes, where it is quicker to read with more than its type needs."""

    @property
    def size(self) -> int:
        """In bytes."""
        return len(self.values) * self.type.size


@dataclass(frozen=True, eq=False)
class Offset(Pointer):
    base: Pointer
    count: Value


@dataclass(frozen=True, eq=False)
class Member(Pointer):
    struct: Pointer
    field: Field


def constant(value: int, name: str = "", note: str = "") -> Constant:
    return Constant(Span(value, value), name, note)


def as_value(value: Value | int) -> Value:
    return value if isinstance(value, Value) else constant(int(value))


def table(
    name: str, values: Iterable[int], note: str = "", type: Scalar | None = None, columns: int = 0
) -> Table:
    numbers = tuple(map(int, values))
    span = Span(min(numbers), max(numbers))
    return Table(name, numbers, note, columns, type=type or narrowest(span), span=span, read_only=True)


def total(addends: Iterable[Value | int]) -> Value:
    """A sum, taken from the left."""
    values = [value for value in map(as_value, addends) if not _is_number(value, 0)]
    if all(_is_number(value) for value in values):
        return constant(sum(value.span.low for value in values))
    if len(values) == 1:
        return values[0]
    lows, highs = (list(accumulate(ends))[1:] for ends in zip(*(value.span for value in values), strict=True))
    return Sum(Span(lows[-1], highs[-1]), tuple(values), Span(min(lows), max(highs)))


def wrapped(value: Value, bits: int = 32, *, signed: bool = True) -> Value:
    """A value's low bits. A sum or a product inside needs no more bits than that, however large it may be."""
    return Wrapped(Word(bits, 0).span if signed else Span(0, (1 << bits) - 1), value, bits, signed)


def clamped(value: Value, limits: Span) -> Value:
    if limits.low <= value.span.low and value.span.high <= limits.high:
        return value
    return Clamped(Span(*(min(max(end, limits.low), limits.high) for end in value.span)), value, limits)


def leading_zeros(value: Value) -> Value:
    return LeadingZeros(Span(32 - value.span.high.bit_length(), 31), value)


def choice(condition: Condition, chosen: Value | int, otherwise: Value | int) -> Value:
    first, second = as_value(chosen), as_value(otherwise)
    span = Span(min(first.span.low, second.span.low), max(first.span.high, second.span.high))
    return Choice(span, condition, first, second)


def dot(left: Sequence[Value | int], right: Sequence[Value | int]) -> Value:
    first, second = tuple(map(as_value, left)), tuple(map(as_value, right))
    return Dot(total(a * b for a, b in zip(first, second, strict=True)).span, first, second)


def _both(first: Span, second: Span) -> Span:
    return Span(max(first.low, second.low), min(first.high, second.high))


def _is_number(value: Value, number: int | None = None) -> bool:
    """Whether it is a constant with no name to keep."""
    return isinstance(value, Constant) and not value.name and number in (None, value.value)


def _binary(symbol: Operator, left: Value, other: Value | int) -> Value:
    right, apply = as_value(other), _OPERATORS[symbol]
    if _is_number(left) and _is_number(right):
        return constant(apply(left.span.low, right.span.low))
    if symbol == "*" and isinstance(left, Constant) and not isinstance(right, Constant):
        left, right = right, left
    if _is_number(right, 1 if symbol in ("*", "/") else 0) and symbol != "&":
        return left
    if symbol in ("*", "&") and _is_number(right, 0):
        return right
    if symbol == "*" and _is_number(right, -1):
        return -left
    if symbol in ("&", "|", "^"):
        return Binary(_bitwise_span(symbol, left.span, right.span), symbol, left, right)
    ends = [apply(a, max(b, 1) if symbol == "/" else b) for a in left.span for b in right.span]
    return Binary(Span(min(ends), max(ends)), symbol, left, right)


def _bitwise_span(symbol: Operator, left: Span, right: Span) -> Span:
    masks = [span.high for span in (left, right) if span.low >= 0]
    if symbol == "&" and masks:
        return Span(0, min(masks))
    if len(masks) == 2:
        return Span(0, (1 << max(masks).bit_length()) - 1)
    return Word(max(left.bits, right.bits), 0).span
