"""Each realised stage's word lengths, headroom and cost, read from its Graph and its proof."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import frexp, log2

from firmgen.backend.c_printer import definitions
from firmgen.backend.values import Table
from firmgen.dataflow.graph import Row, Span, Word, dyadic
from firmgen.dataflow.linear_stage import LinearStage
from firmgen.dataflow.pdm import PdmStage
from firmgen.kernels.kernel import Kernel
from firmgen.kernels.program import lower
from firmgen.quantize.build import Build
from firmgen.report.kinds import Cost

_SUMS = ("cic", "running_sum")


@dataclass(frozen=True)
class Gauge:
    """How much of a word the proved range fills."""

    label: str
    bits: int
    used: float

    @property
    def headroom(self) -> float:
        return self.bits - self.used


@dataclass(frozen=True)
class Box:
    """One realised stage."""

    number: int
    output_rate: float
    output: Word
    coefficient_bits: int
    gauges: tuple[Gauge, ...]
    cost: Cost


def boxes(build: Build) -> list[Box]:
    numbered = enumerate(zip(build.stages, lower(build).kernels, strict=True), 1)
    return [
        _box(number, stage, kernel) for number, (stage, kernel) in numbered if isinstance(stage, LinearStage)
    ]


def _box(number: int, stage: LinearStage, kernel: Kernel) -> Box:
    graph, proof = stage.graph, stage.proof
    widest = max(proof.sums, key=lambda span: span.peak)
    stored = [
        index for index in range(len(graph.rows) - 1) if graph.depths[index] and not graph.rows[index].exact
    ]
    states = [_gauge("state", graph.rows[index].word.bits, proof.values[index]) for index in stored]
    gauges = [
        _gauge("accumulator", max(_container(widest.bits), 32), widest),
        *_tightest(states),
        _gauge("output", graph.output.bits, proof.output),
    ]
    rows = graph.rows
    if graph.structure in _SUMS:
        # The boxcars are additions. What is left is one multiplier for each output.
        rows = (replace(rows[0], terms=rows[0].terms[:1]),)
    # A row whose gains are all powers of two only shifts and adds.
    rows = tuple(row for row in rows if any(abs(frexp(term.gain)[0]) != 0.5 for term in row.terms))
    products = sum(len(row.terms) for row in rows)
    phases = graph.up if graph.structure in _SUMS else 1
    table_bytes = sum(len(row.terms) * _container(_coefficient_bits(row)) // 8 for row in rows)
    if isinstance(stage, PdmStage):
        tables = [entry.item for entry in definitions([kernel.process]) if isinstance(entry.item, Table)]
        products, table_bytes = 0, sum(item.size for item in tables)
    return Box(
        number,
        stage.rate * graph.up / graph.down,
        graph.output,
        max(map(_coefficient_bits, rows), default=0),
        tuple(gauges),
        Cost(kernel.routine, products * phases / graph.down, kernel.state.size, table_bytes),
    )


def _gauge(label: str, bits: int, span: Span) -> Gauge:
    return Gauge(label, bits, log2(max(-span.low, span.high + 1, 1)) + 1)


def _tightest(gauges: Iterable[Gauge]) -> list[Gauge]:
    """The fullest of each width."""
    return list(
        {gauge.bits: gauge for gauge in sorted(gauges, key=lambda item: (item.bits, item.used))}.values()
    )


def _container(bits: int) -> int:
    return next((size for size in (16, 32) if bits <= size), 64)


def _coefficient_bits(row: Row) -> int:
    """The narrowest word that holds the gains from each of a row's sources, at one binary point."""
    widths = [1]
    for source in {term.source for term in row.terms}:
        gains = [term.gain for term in row.terms if term.source == source]
        shift = max(dyadic(gain)[1] for gain in gains)
        widths.append(Span(int(min(gains) * 2**shift), int(max(gains) * 2**shift)).bits)
    return max(widths)
