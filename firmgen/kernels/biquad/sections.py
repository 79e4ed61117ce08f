"""A cascade's Graph as the kernels see it: for each section, integer products of its input and its output."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from firmgen.backend.values import Value
from firmgen.dataflow.graph import INPUT, Graph, Product, Row, Span
from firmgen.dataflow.linear_stage import LinearStage
from firmgen.kernels.rows import Resting

Signal = Literal["x", "x_low", "y", "y_low"]
"""A section's input and output. A low word holds what rounding dropped from the word above it."""

INPUT_OF: dict[Signal, Signal] = {"y": "x", "y_low": "x_low"}
"""What a section's words are to the next section."""
_MAX_DELAY = 2


class Tap(NamedTuple):
    """floor(odd * signal[n - delay] / 2^shift). The shift may be negative."""

    signal: Signal
    delay: int
    odd: int
    shift: int
    gain: float
    """The coefficient that it stands for."""

    @property
    def label(self) -> str:
        """Such as "b0" or "a1_low"."""
        return f"{'b' if self.signal.startswith('x') else 'a'}{self.delay}{self.signal[1:]}"


class Low(NamedTuple):
    """A low word is (dropped + half) >> shift, where a negative shift scales up."""

    shift: int
    half: int


@dataclass(frozen=True)
class Section:
    number: int
    taps: tuple[Tap, ...]
    total: Span
    """Of the sum, and so of every partial sum."""
    rounding: Row
    """The row that rounds the sum to y."""
    rounded: Span
    """Of the whole sum, with the half that rounds it."""
    low: Low | None
    rows: Mapping[Signal, int]
    """Each signal's row in the Graph. What error feedback reads has none."""
    spans: Mapping[Signal, Span]
    passes_low: bool = False
    """Whether the next section, or the output, reads its low word."""

    @property
    def wide(self) -> bool:
        return self.total.bits > 32

    @property
    def depth(self) -> int:
        return max(tap.delay for tap in self.taps)

    def reads(self, signal: Signal) -> bool:
        return any(tap.signal == signal for tap in self.taps)

    def at_rest(self, resting: Resting, signal: Signal) -> Value:
        return resting.value(self.rows[signal]) if signal in self.rows else resting.dropped(self.rows["y"])


def bits(value: int) -> int:
    return Span(value, value).bits


def sections_of(stage: LinearStage) -> tuple[Section, ...] | None:
    """None unless the stage is a chain of direct-form I sections, of whose last the output is a copy."""
    graph = stage.graph
    if graph.structure != "cascade":
        return None
    sections: list[Section] = []
    inputs: dict[Signal, int] = {"x": INPUT} if graph.input.bits <= 32 else {"x": 0, "x_low": 1}
    index = max(inputs.values()) + 1
    while index < len(graph.rows) - 1:
        if (section := _section(stage, len(sections) + 1, index, inputs)) is None:
            return None
        if sections and "x_low" in inputs:
            section = replace(section, spans={**section.spans, "x_low": sections[-1].spans["y_low"]})
        sections.append(section)
        inputs = {INPUT_OF[signal]: row for signal, row in section.rows.items() if signal in INPUT_OF}
        index = max(inputs.values()) + 1
    copied = all(term.source in inputs.values() and term.delays == (0,) for term in graph.products[-1])
    if not (sections and copied) or graph.rows[-1].feedback:
        return None
    return tuple(_with_low_if_read(graph, item) for item in sections)


def _with_low_if_read(graph: Graph, section: Section) -> Section:
    low = section.rows.get("y_low")
    if low is not None and any(term.source == low for row in graph.rows[low + 1 :] for term in row.terms):
        return replace(section, passes_low=True)
    return section if section.reads("y_low") else replace(section, low=None)


def _section(stage: LinearStage, number: int, index: int, inputs: Mapping[Signal, int]) -> Section | None:
    """A section is one row, or with two words three: the exact sum, y, and the sum less y."""
    graph, proof, row = stage.graph, stage.proof, stage.graph.rows[index]
    rows: dict[Signal, int] = {**inputs, "y": index}
    low = Low(0, 0) if row.feedback and row.shift > 0 else None
    if row.exact:
        rows |= {"y": index + 1, "y_low": index + 2}
        if (low := _low_word(graph, index)) is None:
            return None
    signals = {source: signal for signal, source in rows.items()}
    if any(term.source not in signals or len(term.delays) > 1 for term in row.terms):
        return None
    taps = [
        _tap(signals[term.source], product, term.gain)
        for term, product in zip(row.terms, graph.products[index], strict=True)
    ]
    spans = {signal: proof.values[source] for signal, source in rows.items()}
    rounding = graph.rows[rows["y"]]
    if low:
        taps += _feedback_taps(row)
        dropped = Span(rounding.dropped.low + low.half, rounding.dropped.high + low.half)
        spans["y_low"] = dropped.times(1 << max(-low.shift, 0), max(low.shift, 0))
    section = Section(
        number, tuple(taps), proof.sums[index], rounding, proof.sums[rows["y"]], low, rows, spans
    )
    fitting = all(span.bits <= 32 for span in spans.values()) and all(bits(tap.odd) <= 32 for tap in taps)
    if not (fitting and section.reads("x") and section.depth <= _MAX_DELAY and rounding.shift >= 0):
        return None
    return section


def _low_word(graph: Graph, index: int) -> Low | None:
    """None unless the two rows after an exact sum round it, and then keep what that dropped."""
    if index + 3 >= len(graph.rows):
        return None
    whole, high, low = graph.rows[index : index + 3]
    up = low.sum_fraction - whole.sum_fraction
    if (
        whole.shift
        or whole.sum_fraction != high.sum_fraction
        or whole.feedback
        or high.feedback
        or low.feedback
        or up < 0
        or high.shift <= 0
    ):
        return None
    difference = Product(index, (0,), 1 << up, 0), Product(index + 1, (0,), -1 << high.shift + up, 0)
    if graph.products[index + 1] != (Product(index, (0,), 1, 0),) or graph.products[index + 2] != difference:
        return None
    return Low(low.shift - up, low.half >> up)


def _feedback_taps(row: Row) -> Iterator[Tap]:
    for product in row.feedback_products:
        yield _tap("y_low", product, row.feedback[product.delays[0] - 1])


def _tap(signal: Signal, product: Product, gain: float) -> Tap:
    zeros = (product.multiplier & -product.multiplier).bit_length() - 1
    return Tap(signal, product.delays[0], product.multiplier >> zeros, product.shift - zeros, gain)
