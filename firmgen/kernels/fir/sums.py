"""An FIR's outputs from the products of a tile, with sums that cannot overflow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from firmgen.arrays import Integers
from firmgen.backend.functions import Builder, Function
from firmgen.backend.types import INT32, SIZE, holds
from firmgen.backend.values import (
    SHORT_MULTIPLY,
    Negation,
    PointerVariable,
    Value,
    Variable,
    choice,
    constant,
    dot,
    total,
    wrapped,
)
from firmgen.dataflow.graph import Span
from firmgen.kernels import rows
from firmgen.kernels.fir.line import Line
from firmgen.kernels.fir.shape import runs_of, sum_span
from firmgen.kernels.fir.tile import Plan, Tables, Tile

_NOTHING = Span(0, 0)
_USUAL_CARRY = 1 << 22
_WIDEST_DIGIT = 22
_LEAST_SHARE = 0.2
"""Of the code, for a digit that only the few largest taps have. It then needs no loop."""


class _Digit(NamedTuple):
    taps: Integers
    weight: int
    """The power of two that they count in."""

    @property
    def multiplies(self) -> int:
        return int(np.count_nonzero(self.taps.any(axis=0)))


@dataclass(frozen=True, eq=False)
class Job:
    """The phases that one function computes."""

    line: Line
    taps: Integers
    suffix: str = ""

    @cached_property
    def wide(self) -> bool:
        """Whether its sum needs more than 32 bits."""
        site = self.line.site
        return sum_span(self.taps, site.source.span, Span(0, site.stage.graph.rows[0].half)).bits > 32

    @cached_property
    def foldable(self) -> bool:
        runs = runs_of(self.taps[:, :, None])
        return self.line.site.stage.structure != "direct" and any(run.symmetry for run in runs)

    def suits(self, plan: Plan) -> bool:
        return bool(self.digits(plan))

    def digits(self, plan: Plan) -> list[_Digit]:
        """The taps, cut into the widest signed digits that suit a plan, the lowest first. Empty if none do."""
        digits, taps, weight = [], self.taps, 0
        while not self._fits(taps, plan):
            for width in range(_WIDEST_DIGIT, 1, -1):
                upper = np.sign(taps) * (np.abs(taps) + (1 << width - 1) >> width)
                if self._fits(lower := taps - (upper << width), plan):
                    break
            else:
                return []
            digits.append(_Digit(lower, weight))
            taps, weight = upper, weight + width
        return [*digits, _Digit(taps, weight)]

    def _fits(self, taps: Integers, plan: Plan) -> bool:
        site, sample = self.line.site, self.line.site.source.span
        if plan.lanes > 1 and not holds(self.line.cell.span, Span(int(taps.min()), int(taps.max()))):
            return False
        if plan.sums == "digits":
            start = Span(-_USUAL_CARRY, site.stage.graph.rows[0].half + _USUAL_CARRY)
            return sum_span(taps, sample, start).bits <= 32
        if plan.sums == "whole":
            return True
        _, upper, lower = _halves(sample)
        rest = sum_span(taps, lower, _NOTHING)
        return (
            sample.bits <= 32
            and sum_span(taps, upper, _NOTHING).bits <= 32
            and rest.high - rest.low < 1 << 32
        )


def _halves(sample: Span) -> tuple[int, Span, Span]:
    """The bit where a sample is cut, and the spans of its upper and lower parts, with room for a fold's carry."""
    cut = sample.bits // 2
    return cut, Span((sample.low >> cut) - 1, (sample.high >> cut) + 1), Span(0, (1 << cut) - 1)


def single(job: Job, plan: Plan, tables: Tables) -> Function:
    """The function of a window, and of a phase if the job has several, that gives one output."""
    site = job.line.site
    code = Builder(
        f"{site.prefix}_output{job.suffix}", "The output for the window x, whose oldest sample is x[0]."
    )
    x = code.pointer_parameter("x", job.line.cell, site.source.span, read_only=True)
    (value,) = _values(code, job, Tile(job.line, plan, tables, x, _phase(code, job)))
    return code.finish(
        site.sink.encode(value.within(site.stage.output_span)), site.sink.raw, shared=site.small
    )


def several(job: Job, plan: Plan, tables: Tables) -> Function:
    """The function that gives the first of `count` outputs, and every later one of the same phase and row."""
    line, site = job.line, job.line.site
    code, x, out, count = _start_several(job)
    tile, gap = Tile(line, plan, tables, x, _phase(code, job)), line.period * plan.spread
    turns = -(-line.usual_outputs // (plan.spread * plan.outputs))
    partly = line.usual_outputs % (plan.spread * plan.outputs) > 0

    def one_tile(moved: int) -> None:
        """It then moves on by so many outputs."""
        values = [
            code.let(
                _name("out", plan, output),
                site.sink.encode(value.within(site.stage.output_span)),
                type=site.sink.raw,
            )
            for output, value in enumerate(_values(code, job, tile))
        ]
        code.advance(x, moved * line.step)
        code.comment("Outputs past the last are dropped." if plan.outputs > 1 else "")
        code.store(out, 0, values[0])
        # The first store can also move the pointer, if the other outputs then still lie ahead of it.
        early = line.period if plan.spread > 1 else 0
        if early:
            code.advance(out, early * site.sink.stride)

        def store(outputs: Iterable[int]) -> None:
            for output in outputs:
                code.store(out, (output * gap - early) * site.sink.stride, values[output])

        if plan.outputs > 1:
            with code.when(count > (plan.outputs - 1) * gap, share=1 - partly / turns):
                store(range(1, plan.outputs))
        if plan.outputs > 2:
            with code.otherwise():
                for output in range(1, plan.outputs - 1):
                    with code.when(count > output * gap):
                        store([output])
        if not early:
            code.advance(out, moved * line.period * site.sink.stride)
        code.add(count, -moved * line.period)

    with code.loop(count > 0, turns, at_least_once=True):
        if plan.spread == 1:
            one_tile(plan.outputs)
        else:
            last = code.let("last", choice(count > gap, count - gap, 0))
            with code.loop(count > last, plan.spread, at_least_once=True):
                one_tile(1)
            _move_on(code, line, (x, out, count), (plan.outputs - 1) * plan.spread)
    return code.finish()


def _move_on(
    code: Builder, line: Line, place: tuple[PointerVariable, PointerVariable, Variable], outputs: int
) -> None:
    x, out, count = place
    code.advance(x, outputs * line.step)
    code.advance(out, outputs * line.period * line.site.sink.stride)
    code.add(count, -outputs * line.period)


def one_by_one(job: Job, output: Function) -> Function:
    """As `several`, by a function from `single`."""
    code, x, out, count = _start_several(job)
    phase = _phase(code, job)
    with code.loop(count > 0, at_least_once=True):
        code.store(out, 0, output(x) if phase is None else output(x, phase))
        _move_on(code, job.line, (x, out, count), 1)
    return code.finish()


def _start_several(job: Job) -> tuple[Builder, PointerVariable, PointerVariable, Variable]:
    line, site = job.line, job.line.site
    which = (
        f"Of the next `count` outputs, one in {line.period}"
        if line.period > 1
        else "The next `count` outputs"
    )
    code = Builder(f"{site.prefix}_outputs{job.suffix}", f"{which}. The first one's window is x.")
    return (
        code,
        code.pointer_parameter("x", line.cell, site.source.span, read_only=True),
        code.pointer_parameter("out", site.sink.type),
        code.parameter("count", INT32, Span(-(1 << 28), 1 << 28)),
    )


def _phase(code: Builder, job: Job) -> Value | None:
    return code.parameter("phase", SIZE, Span(0, len(job.taps) - 1)) if len(job.taps) > 1 else None


def _values(code: Builder, job: Job, tile: Tile) -> list[Value]:
    """The tile's outputs, rounded but not yet saturated."""
    if tile.plan.sums != "either":
        return (_by_halves if tile.plan.sums == "halves" else _by_digits)(code, job, tile)
    site, plan = job.line.site, tile.plan
    span = site.stage.proof.sums[0].times(1, max(site.stage.graph.rows[0].shift, 0))
    values = [code.let(_name("y", plan, output), 0, span) for output in range(plan.outputs)]

    def compute(other: Plan) -> None:
        for variable, value in zip(values, _values(code, job, replace(tile, plan=other)), strict=True):
            code.assign(variable, value)

    with code.when(SHORT_MULTIPLY.differs(0)):
        compute(replace(plan, written=plan.written // 2, fold=job.foldable, sums="halves", order="taps"))
    with code.otherwise():
        compute(replace(plan, sums="whole"))
    return list(values)


def _by_digits(code: Builder, job: Job, tile: Tile) -> list[Value]:
    """One sweep for each digit of the taps, whose sum starts from what the last one carries."""
    site, plan = job.line.site, tile.plan
    row, sample = site.stage.graph.rows[0], site.source.span
    digits = job.digits(plan)
    counts = [digit.multiplies for digit in digits]
    # Helium rounds a long sum with one instruction, and would take two to start it from a half.
    late_half = row.half if plan.lanes > 2 and plan.sums == "whole" and job.wide and len(digits) == 1 else 0
    starts: Sequence[Value] = [constant(row.half - late_half)] * plan.outputs
    parts: list[list[Value]] = [[] for _ in starts]
    for (taps, weight), count, above in zip(digits, counts, [*digits[1:], None], strict=True):
        span = sum_span(taps, sample, Span(min(starts[0].span.low, 0), starts[0].span.high))
        which = f"The taps' digits of weight 2^{weight}: " if len(digits) > 1 else ""
        code.comment(f"{which}{rows.range_note(span)}.")
        sums = [code.let(_name("acc", plan, output), value, span) for output, value in enumerate(starts)]

        tile.accumulate(
            code, taps[:, :, None], partial(_add, code, sums), max(count / max(sum(counts), 1), _LEAST_SHARE)
        )
        if above and above.weight <= row.shift:
            starts = [acc >> above.weight - weight for acc in sums]
        else:
            starts = [constant(0)] * plan.outputs
            for part, acc in zip(parts, sums, strict=True):
                part.append(acc + late_half >> row.shift - weight)
    return [code.let("y", total(part)) if len(part) > 1 else part[0] for part in parts]


def _add(
    code: Builder,
    sums: Sequence[Variable],
    output: int,
    samples: Sequence[Value],
    digits: Sequence[Sequence[Value]],
) -> None:
    (taps,) = digits
    code.add(sums[output], dot(samples, taps) if len(taps) > 1 else total(samples) * taps[0])


def _by_halves(code: Builder, job: Job, tile: Tile) -> list[Value]:
    """Wide samples with no long multiply: two 32-bit sums for each digit of the taps.

    One is over the samples' upper halves. The other is over whole samples and wraps, but its difference from
    the first is the sum over the lower halves, which is known to within 2^32.
    """
    site, plan = job.line.site, tile.plan
    row, sample = site.stage.graph.rows[0], site.source.span
    digits, (cut, upper, lower) = job.digits(plan), _halves(sample)
    code.comment(
        f"Each `top` sums the samples without their low {cut} bits, and cannot overflow. Each `acc` sums them "
        "whole and wraps. The two together give the exact sum."
    )
    sums = [
        [
            (
                code.let(_name("acc", plan, output), 0, INT32.span),
                code.let(_name("top", plan, output), 0, sum_span(digit.taps, upper, _NOTHING)),
            )
            for digit in digits
        ]
        for output in range(plan.outputs)
    ]

    def add(output: int, samples: Sequence[Value], taps: Sequence[Sequence[Value]]) -> None:
        whole = total(samples)
        if whole.span.bits > 32:
            halves = [-(x.operand >> cut) if isinstance(x, Negation) else x >> cut for x in samples]
            top, whole = code.let("upper", total(halves)), code.let("pair", wrapped(whole))
        else:
            whole = code.let("pair", whole)
            top = code.let("upper", whole >> cut)
        for (acc, top_sum), (tap,) in zip(sums[output], taps, strict=True):
            if tap.span != _NOTHING:
                code.assign(acc, wrapped(acc + whole * tap))
                code.add(top_sum, top * tap)

    tile.accumulate(code, np.stack([digit.taps for digit in digits], axis=2), add)
    values = []
    for pairs in sums:
        parts: list[Value] = []
        for (acc, top), (taps, weight) in zip(pairs, digits, strict=True):
            least = sum_span(taps, lower, _NOTHING).low
            rest = code.let("rest", wrapped(acc - (top << cut) - least, signed=False))
            parts += [top << cut + weight, rest << weight, constant(least << weight)]
        exact = wrapped(total([*parts, row.half]), 64).within(site.stage.proof.sums[0])
        values.append(code.let("sum", exact) >> row.shift)
    return values


def _name(stem: str, plan: Plan, output: int) -> str:
    return f"{stem}{output}" if plan.outputs > 1 else stem
