"""A block goes through a cascade in one or more passes, each of a few sections.

Between passes, a chunk of samples waits in a buffer on the stack.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

from firmgen.backend.functions import Builder, Function
from firmgen.backend.types import INT32, SIZE
from firmgen.backend.values import Condition, Pointer, PointerVariable, choice
from firmgen.kernels.biquad.arithmetic import Arithmetic, Sample
from firmgen.kernels.biquad.sections import INPUT_OF
from firmgen.kernels.biquad.unrolled import Unrolled, load_sums, store_sums

_BUFFER_WORDS = 64
_LEAST_CHUNK = 8


class Stream(NamedTuple):
    """The samples of one pass. An index counts from the first of the turn at hand."""

    read: Callable[[int], Sample]
    write: Callable[[int, Sample], None]
    advance: Callable[[], None]
    has: Callable[[int], Condition]
    """Whether so many turns are left, given that one fewer is."""
    turns: float


class Pass(Protocol):
    @property
    def group(self) -> Sequence[Arithmetic]: ...

    def write(self, code: Builder, s: Pointer, kernel: Unrolled, stream: Stream, turn: int) -> None: ...


class Tiles(NamedTuple):
    """A pass in which a tile of samples stays in registers from section to section."""

    group: Sequence[Arithmetic]
    samples: int
    """In a tile."""
    held: bool
    """Whether the partial sums stay in registers for the whole pass. If not, each tile loads and stores them."""

    def write(self, code: Builder, s: Pointer, kernel: Unrolled, stream: Stream, turn: int) -> None:
        group = self.group
        if kernel.site.target.family == "portable":
            group = [item.with_held_multipliers(code) for item in group]
        sums = {item: load_sums(code, s, item) for item in group if self.held}
        with code.loop(stream.has(1), stream.turns, at_least_once=True):
            for start in range(0, turn, self.samples):
                samples: Iterable[Sample] = map(stream.read, range(start, start + self.samples))
                # Loads in a row overlap, but on Thumb-1 they would only crowd its few registers.
                if kernel.site.target.family != "thumb1":
                    samples = list(samples)
                for index, y in enumerate(kernel.tile(code, s, group, samples, sums), start):
                    stream.write(index, y)
            stream.advance()
        for item, partials in sums.items():
            store_sums(code, s, item, partials)


class Schedule(NamedTuple):
    passes: Sequence[Pass]
    turn: int
    """The samples in each turn of a pass's loop."""


def in_passes(kernel: Unrolled, schedule: Schedule) -> Function:
    site, (passes, turn) = kernel.site, schedule
    note = f"For an n that is a multiple of {turn}, and not 0." if turn > 1 else "For an n that is not 0."
    code, s, inputs, outputs, n = site.process(kernel.state, "blocks", note)

    def read(index: int) -> Sample:
        return kernel.entered(code, site.source.read(inputs, index))

    def write(index: int, y: Sample) -> None:
        site.sink.write(code, outputs, index, kernel.output(y))

    def advance(*, first: bool = True, last: bool = True) -> None:
        if first:
            code.advance(inputs, turn * site.source.stride)
        if last:
            code.advance(outputs, turn * site.sink.stride)

    def before(end: Pointer, pointer: Pointer, stride: int) -> Callable[[int], Condition]:
        return lambda count: (pointer + (count - 1) * turn * stride).differs(end)

    if len(passes) == 1:
        has = before(code.pointer("end", inputs + n * site.source.stride), inputs, site.source.stride)
        passes[0].write(code, s, kernel, Stream(read, write, advance, has, site.block // turn), turn)
        return code.finish(n, SIZE)

    words = 2 if any(item.group[0].section.reads("x_low") for item in passes[1:]) else 1
    most = min(max(site.block, _LEAST_CHUNK), _BUFFER_WORDS // words) // turn * turn
    chunks, buffer = -(-site.block // most), code.buffer("between", INT32, most * words)

    def between(at: PointerVariable, end: Pointer, number: int) -> Stream:
        first, last, reader = number == 0, number == len(passes) - 1, passes[number].group[0]

        def take(index: int) -> Sample:
            return {
                signal: code.let(signal, at[index * words + place], reader.span(signal))
                for place, signal in enumerate(INPUT_OF.values())
                if reader.section.reads(signal)
            }

        def put(index: int, y: Sample) -> None:
            for place, word in enumerate(y.values()):
                code.store(at, index * words + place, word)

        def move_on() -> None:
            advance(first=first, last=last)
            code.advance(at, turn * words)

        turns = site.block / chunks // turn
        return Stream(read if first else take, write if last else put, move_on, before(end, at, words), turns)

    left = code.let("left", n, type=SIZE)
    with code.loop(left > 0, chunks, at_least_once=True):
        count = code.let("count", choice(left < most, left, most), type=SIZE)
        code.add(left, -count)
        end, at = code.pointer("end", buffer + count * words), code.pointer("at", buffer)
        for number, item in enumerate(passes):
            code.comment(f"Pass {number + 1} of {len(passes)}.")
            if number:
                code.point(at, buffer)
            item.write(code, s, kernel, between(at, end, number), turn)
    return code.finish(n, SIZE)


def process(kernel: Unrolled, blocks: Function, turn: int, step: Function) -> Function:
    """A call of the usual length goes straight to the assembly, if it is whole turns."""
    site = kernel.site
    if not blocks.assembly or site.block % turn:
        return _any_length(kernel, blocks, turn, step, "process")
    other = _any_length(kernel, blocks, turn, step, "any_length")
    block = site.constant("block", site.block, "the usual number of inputs")
    return site.process_by_either(kernel.state, lambda n: n.equals(block), blocks, other)


def _any_length(kernel: Unrolled, blocks: Function, turn: int, step: Function, name: str) -> Function:
    """Whole turns, and then what is left a sample at a time."""
    site = kernel.site
    code, s, inputs, outputs, n = site.process(kernel.state, name)
    whole = code.let("whole", n // turn * turn, type=SIZE) if turn > 1 else n
    with code.when(whole > 0):
        code.call(blocks, s, inputs, outputs, whole)
    if turn > 1:
        with code.loop(whole < n):
            code.store(outputs, whole * site.sink.stride, step(s, inputs[whole * site.source.stride]))
            code.add(whole, 1)
    return code.finish(n, SIZE)
