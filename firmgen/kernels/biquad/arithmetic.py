"""A section's arithmetic as operations, in the forms that suit a core.

A section runs transposed: each sample adds its products to the sums of this sample and the next two. Every
product is truncated by itself, so the bits are those of the direct form.
"""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from math import log2
from typing import NamedTuple

from firmgen.backend.functions import Builder
from firmgen.backend.values import Constant, Value, Variable, constant, dot, total, wrapped
from firmgen.dataflow.graph import INPUT, Span
from firmgen.dataflow.linear_stage import LinearStage
from firmgen.kernels.biquad.sections import INPUT_OF, Section, Signal, Tap, bits
from firmgen.kernels.kernel import Site

Sample = dict[Signal, Value]
"""The words of one sample."""


class Product(NamedTuple):
    """A tap as ((operand >> drop) * multiplier) >> shift, where the operand is its signal, shifted up."""

    tap: Tap
    drop: int
    multiplier: Value
    shift: int

    def of(self, words: Sample) -> Value:
        operand = words[self.tap.signal] >> self.drop
        return operand * self.multiplier >> self.shift


class Arithmetic:
    """One section, with the multipliers that it is computed with."""

    def __init__(self, site: Site[LinearStage], section: Section, leads: Mapping[Signal, int]) -> None:
        """`leads` are how far each signal is shifted up, so that its products are the top words of multiplies."""
        self.section, self.leads, self._site = section, leads, site
        self._dual = _is_dual(site)
        self.products: list[Product] = []
        for tap in section.taps:
            self.products.append(self._product(tap))
        first, last = (
            [(item.tap.signal, item.tap.odd, item.tap.shift) for item in self._inputs(delay)]
            for delay in (0, 2)
        )
        self.mirrored = bool(first) and first == last
        """Whether b2 is b0."""

    def span(self, signal: Signal) -> Span:
        """Of a signal as it is read here."""
        return self.section.spans[signal].times(1 << self.leads[signal])

    def with_held_multipliers(self, code: Builder) -> "Arithmetic":
        """For a loop in C: the same section, with its multipliers in variables."""
        held, variables = copy(self), {}
        for item in self.products:
            if (
                isinstance(item.multiplier, Constant)
                and item.multiplier.name
                and item.multiplier.span not in variables
            ):
                name = f"s{self.section.number}_{item.tap.label}"
                variables[item.multiplier.span] = code.let(name, replace(item.multiplier, opaque=True))
        held.products = [
            item._replace(multiplier=variables.get(item.multiplier.span, item.multiplier))
            for item in self.products
        ]
        return held

    def advance(self, code: Builder, sums: Sequence[Variable], x: Sample) -> tuple[Sample, Sample]:
        """Take one input into the partial sums. Gives the output's words, as they are and shifted up."""
        section, name, words = self.section, f"y{self.section.number}", dict(x)
        now, later = self._addends(self._inputs(0), words), [item for item in self.products if item.tap.delay]
        starts: list[list[Value]] = [
            list(sums[delay : delay + 1]) for delay in range(1, max(len(sums), 1) + 1)
        ]
        if self.mirrored and not self._dual:
            now = starts[1] = [code.let(f"{name}_b0", total(now).within(section.total))]
            later = [item for item in later if item not in self._inputs(2)]
        acc = total([*sums[:1], *now]).within(section.total)
        rounds = section.rounding.shift > 0
        acc = code.let(f"{name}_sum", acc) if rounds else code.let(name, acc, section.spans["y"])
        # The M3 fetches code while it makes a long product, so one had best stand amid the short operations.
        late = section.wide and self._site.target.family == "thumb2"
        y: Sample = {"y": acc}
        if rounds and not late:
            y = _rounded(code, section, acc)

        # The input's products come first, which frees its registers, unless they can pair with the output's.
        early = [item for item in later if item.tap.signal == "x" and not self._pairs(item)]
        for delay, partial in enumerate(sums if early else (), 1):
            addends = self._addends((item for item in early if item.tap.delay == delay), words)
            if addends or (starts[delay - 1] and delay < len(sums)):
                code.assign(partial, total([*starts[delay - 1], *addends]))
                starts[delay - 1] = [partial]

        if rounds and late:
            y = _rounded(code, section, acc)
        for signal, word in y.items():
            lead = self.leads[signal]
            words[signal] = code.let(f"{name}{signal[1:]}_up", word << lead) if lead else word
        for delay, partial in enumerate(sums, 1):
            products = (item for item in later if item.tap.delay == delay and item not in early)
            if (value := total([*starts[delay - 1], *self._addends(products, words)])) is not partial:
                code.assign(partial, value)
        return y, {signal: words[signal] for signal in y}

    def resting(self, rest: Sample, delay: int) -> list[Value]:
        """The products at one delay, of signals that hold still."""
        words = {signal: word << self.leads[signal] for signal, word in rest.items()}
        return [
            item.of(words)
            for item in self.products
            if item.tap.delay == delay and not isinstance(rest[item.tap.signal], Constant)
        ]

    def _inputs(self, delay: int) -> list[Product]:
        return [item for item in self.products if item.tap.delay == delay and item.tap.signal[0] == "x"]

    def _pairs(self, item: Product) -> bool:
        """Whether the core can make it and another such product with one instruction."""
        short = self.section.spans[item.tap.signal].bits <= 16 and item.multiplier.span.bits <= 16
        return self._dual and short and not (item.shift or item.drop or self.leads[item.tap.signal])

    def _addends(self, products: Iterable[Product], words: Sample) -> list[Value]:
        items = list(products)
        pair = [item for item in items if self._pairs(item)]
        if len(pair) == 2:
            both = dot([words[item.tap.signal] for item in pair], [item.multiplier for item in pair])
            return [*(item.of(words) for item in items if item not in pair), both]
        return sorted((item.of(words) for item in items), key=lambda addend: addend.span.bits <= 32)

    def _product(self, tap: Tap) -> Product:
        lead, width = self.leads[tap.signal], bits(tap.odd)
        drop, multiplier, shift = 0, tap.odd, tap.shift + lead
        portable = self._site.target.family == "portable"
        mere_shift = tap.odd == 1 or (tap.odd == -1 and tap.shift <= 0)
        # Where a long sum takes a product in one instruction, that is quicker than a shift of two words.
        multiplied = self.section.wide and (self._dual or (portable and tap.signal.endswith("low")))
        if mere_shift and (shift > 0 or not multiplied):
            return Product(tap, max(shift, 0), constant(tap.odd << max(-shift, 0)), 0)
        if shift <= 0:
            multiplier, shift = multiplier << -shift, 0
        elif not _wants_top_word(self._site, self.section, tap):
            drop, multiplier, shift = lead, multiplier << max(-tap.shift, 0), max(tap.shift, 0)
        elif width <= shift <= 16 and (self._dual or not self._site.target.long_multiply or portable):
            multiplier, shift = multiplier << 16 - shift, 16
        elif width <= shift <= 32 and (width > 16 or (self._site.target.long_multiply and not portable)):
            multiplier, shift = multiplier << 32 - shift, 32
        if (excess := bits(multiplier) - 32) > (0 if portable else 2):
            multiplier, shift = multiplier >> excess, shift - excess
        return Product(tap, drop, self._named(tap, multiplier), shift)

    def _named(self, tap: Tap, multiplier: int) -> Constant:
        earlier = sum(item.tap.label == tap.label for item in self.products)
        name = f"s{self.section.number}_{tap.label}" + (f"_{earlier + 1}" if earlier else "")
        meaning = f"{'more of ' if earlier else ''}{'-' if tap.signal[0] == 'y' else ''}{tap.label[:2]}"
        note = f"{meaning} = {tap.gain:.10g}, times 2^{round(log2(multiplier / tap.gain))}"
        return self._site.constant(name, multiplier, note)


def arithmetic_of(site: Site[LinearStage], sections: Sequence[Section]) -> list[Arithmetic]:
    """A signal has one lead, for its own section and the next, unless the next has no use for it."""
    result: list[Arithmetic] = []
    for index, section in enumerate(sections):
        leads: dict[Signal, int] = {}
        for output, signal in INPUT_OF.items():
            own = _leads(site, section, signal)
            leads[signal] = result[-1].leads[output] if own and result else max(own, default=0)
            following = [
                lead for other in sections[index + 1 : index + 2] for lead in _leads(site, other, signal)
            ]
            leads[output] = max(_leads(site, section, output) + following, default=0)
        result.append(Arithmetic(site, section, leads))
    return result


def input_words(code: Builder, site: Site[LinearStage], x: Value) -> Sample:
    """The stage's input. The Graph's first two rows split one that is wider than a word."""
    x = x if isinstance(x, Variable) else code.let("sample", x)
    if site.stage.input.bits <= 32:
        return {"x": x}
    high = code.let("x_high", _row(site, 0, {INPUT: x}))
    return {"x": high, "x_low": code.let("x_low", _row(site, 1, {INPUT: x, 0: high}))}


def output(site: Site[LinearStage], last: Section, y: Sample) -> Value:
    """The stage's output from its last section's, before any saturation."""
    words = {last.rows[signal]: word for signal, word in y.items() if signal in last.rows}
    return _row(site, len(site.stage.graph.rows) - 1, words)


def _row(site: Site[LinearStage], index: int, words: Mapping[int, Value]) -> Value:
    """A row that has no delays, from the values of the rows that it reads."""
    graph, proof = site.stage.graph, site.stage.proof
    row, terms = graph.rows[index], graph.products[index]
    # A term that is whole after the row's shift is added after it, which spares a long sum.
    whole = [
        term for term in terms if row.shift > 0 and not term.shift and not term.multiplier % (1 << row.shift)
    ]
    rest = total(
        [
            *(words[term.source] * term.multiplier >> term.shift for term in terms if term not in whole),
            row.half,
        ]
    )
    value = total(
        [
            *(words[term.source] * (term.multiplier >> row.shift) for term in whole),
            rest.within(proof.sums[index]) >> row.shift,
        ]
    )
    return value.within(proof.values[index])


def _rounded(code: Builder, section: Section, acc: Value) -> Sample:
    name, row = f"y{section.number}", section.rounding
    y: Sample = {
        "y": code.let(name, (acc + row.half).within(section.rounded) >> row.shift, section.spans["y"])
    }
    if section.low:
        if section.low.half or not 0 <= section.low.shift < row.shift <= 32:
            low = wrapped(acc, row.shift, signed=row.nearest) + section.low.half >> section.low.shift
        else:
            low = wrapped(
                wrapped(acc) >> section.low.shift, row.shift - section.low.shift, signed=row.nearest
            )
        y["y_low"] = code.let(f"{name}_low", low, section.spans["y_low"])
    return y


def _is_dual(site: Site[LinearStage]) -> bool:
    """Whether the core adds any product in one instruction, and two short ones together."""
    return site.target.family in ("dsp", "helium")


def _wants_top_word(site: Site[LinearStage], section: Section, tap: Tap) -> bool:
    long = section.spans[tap.signal].times(tap.odd).bits > 32
    return tap.shift > 0 and tap.odd != 1 and (long or _is_dual(site))


def _leads(site: Site[LinearStage], section: Section, signal: Signal) -> list[int]:
    """The least lead for each of a signal's truncated products, where the signal has the bits to spare."""
    taps = [tap for tap in section.taps if tap.signal == signal and _wants_top_word(site, section, tap)]
    leads = [max(bits(tap.odd) - tap.shift, 0) for tap in taps]
    return [lead for lead in leads if lead <= 32 - section.spans[signal].bits]
