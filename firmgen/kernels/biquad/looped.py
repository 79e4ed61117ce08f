"""The kernel for size: direct form I, in a loop over a table with a row for each section."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from firmgen.backend.functions import Builder, Function
from firmgen.backend.types import Field, narrowest
from firmgen.backend.values import (
    Constant,
    Pointer,
    PointerVariable,
    Value,
    Variable,
    constant,
    table,
    wrapped,
)
from firmgen.dataflow.graph import Span
from firmgen.dataflow.linear_stage import LinearStage
from firmgen.kernels import rows
from firmgen.kernels.biquad.arithmetic import Sample, input_words, output
from firmgen.kernels.biquad.sections import Section, Signal, Tap, bits
from firmgen.kernels.kernel import Site


class _Column(NamedTuple):
    """One product of each of some sections, as (signal * multiplier) >> shift."""

    tap: Tap
    multipliers: list[int]
    shift: int
    span: Span


class Looped:
    """Its state is the last two values of the input and of each section's output, with any low words."""

    def __init__(self, site: Site[LinearStage], sections: Sequence[Section]) -> None:
        self._site, self._sections, first = site, sections, sections[0]
        # Sections share their code, so a product that one of them truncates is a top word in all.
        taps = [tap for section in sections for tap in section.taps]
        truncated = {tap.label for tap in taps if tap.shift > 0}
        taps = [tap for tap in taps if tap.label in truncated]
        spare = min(32 - section.spans["y"].bits for section in sections)
        self._lead = max(0, min(spare, max((bits(tap.odd) - tap.shift for tap in taps), default=0)))
        """How far the outputs are shifted up, so that their products are the top words of multiplies."""
        scale = first.rounding.word.fraction + self._lead - site.stage.graph.word(first.rows["x"]).fraction
        self._input_lead = max(0, min(scale, 32 - first.spans["x"].bits))
        """It makes the input look like another section's output."""
        outputs = (section.spans["y"].times(1 << self._lead) for section in sections)
        self._span = _union([first.spans["x"].times(1 << self._input_lead), *outputs])
        lows = [
            span for section in sections for signal, span in section.spans.items() if signal.endswith("low")
        ]
        self._low_span, self._stride = _union([Span(-1, 0), *lows]), 4 if lows else 2
        note = "the last two values of the input and of each section" + (
            ", then of its low word" if lows else ""
        )
        type = narrowest(_union([self._span, self._low_span]))
        self.state = site.state(Field("history", type, self._stride * (len(sections) + 1), note))

    def settle(self) -> Function:
        code, s, x = self._site.settle(self.state)
        resting = rows.Resting(code, self._site, x)
        inputs = self._sections[0].rows
        values = [resting.value(inputs["x"]) << self._input_lead]
        if self._stride > 2:
            values.append(resting.value(inputs["x_low"]) if "x_low" in inputs else constant(0))
        for section in self._sections:
            values.append(resting.value(section.rows["y"]) << self._lead)
            if self._stride > 2:
                values.append(section.at_rest(resting, "y_low"))
        for place, value in enumerate(values):
            for delay in range(2):
                code.store(s.member("history"), 2 * place + delay, value)
        return code.finish(resting.output(), shared=True)

    def step(self, *, shared: bool) -> Function:
        code, s, element = self._site.step(self.state, "step" if shared else "sample")
        past = code.pointer("past", s.member("history"))
        words = input_words(code, self._site, self._site.source.decode(element))
        x: dict[Signal, Variable] = {"x": code.let("value", words["x"] << self._input_lead, self._span)}
        if self._stride > 2:
            x["x_low"] = code.let("low", words.get("x_low", 0), self._low_span)
        start = 0
        while start < len(self._sections):
            end = start + 1
            while end < len(self._sections) and self._alike(self._sections[start : end + 1]):
                end += 1
            self._run(code, self._sections[start:end], past, x)
            start = end
        code.comment()
        _push(code, past, x)
        last = self._sections[-1]
        y: Sample = {"y": (x["x"] >> self._lead).within(last.spans["y"])}
        if last.low:
            y["y_low"] = x["x_low"].within(last.spans["y_low"])
        return code.finish(
            self._site.sink.encode(output(self._site, last, y)), self._site.sink.raw, shared=shared
        )

    def _run(
        self, code: Builder, run: Sequence[Section], past: PointerVariable, x: dict[Signal, Variable]
    ) -> None:
        """Sections that share their code. What differs between them comes from a table."""
        products, number = self._columns(run), run[0].number
        columns = {f"{column.tap.label} {place}": column.multipliers for place, column in enumerate(products)}
        columns |= _rounding(run)
        varied = list(dict.fromkeys(tuple(values) for values in columns.values() if len(set(values)) > 1))
        row: Pointer | None = None
        span = _union(section.total for section in run)
        code.comment(
            f"Section{f's {number} to {run[-1].number}' if run[1:] else f' {number}'}: {rows.range_note(span)}."
        )
        if varied:
            heads = [next(key for key, values in columns.items() if tuple(values) == item) for item in varied]
            note = f"For each section from {number}: {', '.join(head.split()[0] for head in heads)}."
            values = (value for line in zip(*varied, strict=True) for value in line)
            row = code.pointer(
                "row", table(f"{self._site.prefix}_sections{number}", values, note, columns=len(varied))
            )

        def entry(values: list[int]) -> Value:
            if row is None or len(set(values)) == 1:
                return constant(values[0])
            return row[varied.index(tuple(values))].within(Span(min(values), max(values)))

        def operand(tap: Tap) -> Value:
            if not tap.delay:
                return x[tap.signal]
            low = tap.signal.endswith("low")
            place = self._stride * tap.signal.startswith("y") + 2 * low + tap.delay - 1
            return past[place].within(self._low_span if low else self._span)

        with code.times("k", len(run)):
            shift = entry(columns["shift"])
            if not isinstance(shift, Constant):
                shift = code.let("shift", shift)
            half = entry(columns["half"]) if "half" in columns else constant(1) << shift - 1
            acc = code.let("acc", half, _union([span, *(section.rounded for section in run)]))
            for column in products:
                code.add(
                    acc, (operand(column.tap) * entry(column.multipliers) >> column.shift).within(column.span)
                )
            _push(code, past, x)
            y = (acc >> shift).within(_union(section.spans["y"] for section in run))
            code.assign(x["x"], y << self._lead)
            if "down" in columns:
                up = entry(columns["up"]) if "up" in columns else 32 - shift
                top = wrapped(wrapped(acc - half, signed=False) << up)
                code.assign(x["x_low"], top >> entry(columns["down"]))
            elif self._stride > 2:
                code.assign(x["x_low"], 0)
            code.advance(past, self._stride)
            if isinstance(row, PointerVariable):
                code.advance(row, len(varied))

    def _alike(self, run: Sequence[Section]) -> bool:
        numbers = [value for column in self._columns(run) for value in column.multipliers]
        return all(bits(value) <= 32 for value in (*numbers, *(item.rounding.half for item in run)))

    def _columns(self, run: Sequence[Section]) -> list[_Column]:
        slots: dict[tuple[Signal, int, int], dict[int, Tap]] = {}
        for place, section in enumerate(run):
            for index, tap in enumerate(section.taps):
                earlier = sum(other.label == tap.label for other in section.taps[:index])
                lead = self._input_lead if (section.number, tap.signal) == (1, "x") else self._lead
                lead = 0 if tap.signal.endswith("low") else lead
                slots.setdefault((tap.signal, tap.delay, earlier), {})[place] = tap._replace(
                    shift=tap.shift + lead
                )
        columns = [_column(run, taps) for _, taps in sorted(slots.items())]
        return [part for column in columns for part in _in_words(column)] if run[1:] else columns


def can_loop(sections: Sequence[Section]) -> bool:
    """Whether every low word is some of the top bits of what rounding to nearest drops from one word."""
    return all(
        section.rounding.nearest
        and not section.low.half
        and -section.low.shift <= 32 - section.rounding.shift >= 0
        for section in sections
        if section.low
    )


def _column(run: Sequence[Section], taps: dict[int, Tap]) -> _Column:
    least = max(0, *(tap.shift for tap in taps.values()))
    width = max(bits(tap.odd << least - tap.shift) for tap in taps.values())
    shift = next((top for top in (16, 32) if width <= least <= top), least)
    multipliers = [
        taps[place].odd << shift - taps[place].shift if place in taps else 0 for place in range(len(run))
    ]
    span = _union([Span(0, 0), *(run[place].total for place in taps)])
    return _Column(next(iter(taps.values())), multipliers, shift, span)


def _in_words(column: _Column) -> list[_Column]:
    """An exact product by 33 bits is two products by half as much, so that its sections can still share code."""
    if column.shift or max(map(bits, column.multipliers)) != 33:
        return [column]
    halves = [multiplier >> 1 for multiplier in column.multipliers]
    rests = [multiplier - half for multiplier, half in zip(column.multipliers, halves, strict=True)]
    return [column._replace(multipliers=halves), column._replace(multipliers=rests)]


def _rounding(run: Sequence[Section]) -> dict[str, list[int]]:
    """The low word is the sum's own, shifted up to its top and then down. Nothing reads that of a section with none.

    Where every section rounds within its sum's low word, the shift gives the half and the way up.
    """
    columns = {"shift": [item.rounding.shift for item in run]}
    downs = {item.number: min(32 - item.rounding.shift + item.low.shift, 31) for item in run if item.low}
    if not all(item.rounding.half and item.rounding.shift < 32 for item in run):
        columns["half"] = [item.rounding.half for item in run]
        if downs:
            columns["up"] = [32 - item.rounding.shift if item.low else 0 for item in run]
    if downs:
        columns["down"] = [downs.get(item.number, max(downs.values())) for item in run]
    return columns


def _push(code: Builder, past: Pointer, x: dict[Signal, Variable]) -> None:
    for place, word in enumerate(x.values()):
        code.store(past, 2 * place + 1, past[2 * place])
        code.store(past, 2 * place, word)


def _union(spans: Iterable[Span]) -> Span:
    lows, highs = zip(*spans, strict=True)
    return Span(min(lows), max(highs))
