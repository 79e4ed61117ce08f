"""The arithmetic inside a stage: for each section, the cheapest precision that keeps the error in budget."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import numpy as np

from firmgen.dataflow.bounds import Proof, prove
from firmgen.dataflow.doubled import doubled, noisiest
from firmgen.dataflow.gains import gain
from firmgen.dataflow.graph import INPUT, Graph, Span, Word
from firmgen.dataflow.loops import groups
from firmgen.dataflow.rational import denominator
from firmgen.errors import UnmetError
from firmgen.quantize.reference import reference_error
from firmgen.quantize.words_layout import Precision, fits, laid_out, narrowed
from firmgen.quantize.words_low import with_low_words

_WIDE = Precision("32-bit state and 64-bit sums", "no feedback", 32, 64, nearest=True, aligned=True)
_ONE_WORD = (
    Precision("16-bit state", "truncation", 16, 32, nearest=False, aligned=True),
    Precision("16-bit state rounded to nearest", "16-bit state", 16, 32, nearest=True),
    # With two spare bits, a value times a coefficient below 2 is the top word of one multiply.
    Precision("32-bit state and 32-bit sums", "32-bit sums", 30, 32, nearest=False),
    _WIDE,
)
PRECISIONS = (
    *_ONE_WORD,
    replace(
        _WIDE,
        name="32-bit state, 64-bit sums and integer error feedback",
        mark="integer feedback",
        feedback="integer",
    ),
    replace(_WIDE, name="32-bit state, 64-bit sums and full error feedback", aligned=False, feedback="full"),
)
CASCADE_PRECISIONS = (
    *_ONE_WORD,
    replace(_WIDE, name="32-bit state, 64-bit sums and error feedback", mark="one word", low="feedback"),
    replace(_WIDE, name="two words of state, of 32 and 16 bits", mark="a short second word", low="short"),
    replace(_WIDE, name="two 32-bit words of state", low="long"),
)
"""For direct-form I sections, which have quicker ways to the same accuracy."""
LINK_PRECISIONS = tuple(
    Precision(f"a link of {bits} bits between the two filters", f"{bits} bits", bits, 64, nearest=True)
    for bits in (16, 31, 32, 36)
)
"""For FIRs in series. Their sums stay exact, as the FIR kernels need."""
_QUICK_PRECISIONS = {"cascade": CASCADE_PRECISIONS, "complement": LINK_PRECISIONS}
_MAX_RESCALINGS = 8
_FEEDBACK_BITS = 32
_ZEROS_AT_DC_OR_NYQUIST = ((1.0,), (-1.0,), (2.0, -1.0), (-2.0, -1.0))


def choose(graph: Graph, span: Span, output: Word, budget: float) -> tuple[Graph, tuple[str, ...]]:
    """Give a graph its words, and say why. `graph.input` is set, and the input stays within `span`.

    The inner error is brought within `budget` if any arithmetic can; the caller judges the result.
    """
    if graph.input.bits > 32 and not all(row.exact for row in graph.rows[:-1]):
        graph = doubled(graph, [INPUT])
    if graph.structure in _QUICK_PRECISIONS:
        with suppress(UnmetError):
            chosen, notes = _cheapest(graph, span, output, budget, _QUICK_PRECISIONS[graph.structure])
            if prove(chosen, span).inner_error <= budget:
                return chosen, notes
    chosen, notes = _cheapest(graph, span, output, budget, PRECISIONS)
    proof = prove(chosen, span)
    if proof.inner_error <= budget or not (rows := noisiest(chosen, proof, budget)):
        return chosen, notes
    wide, wide_notes = _cheapest(doubled(graph, rows), span, output, budget, PRECISIONS)
    # Down a long FIR lattice of doubled rows, the doubt about its taps can outgrow what they save.
    peak = span.peak * graph.input.lsb
    doubt = reference_error(wide, peak) - reference_error(chosen, peak)
    if prove(wide, span).inner_error + doubt > proof.inner_error / 2:
        return chosen, notes
    names = ", ".join(graph.rows[row].name for row in rows)
    times = _times(proof.inner_error / max(budget, 1e-300))
    return wide, (*wide_notes, f"Two words for {names}; with one the error bound is {times} the limit.")


def _cheapest(
    graph: Graph, span: Span, output: Word, budget: float, choices: Sequence[Precision]
) -> tuple[Graph, tuple[str, ...]]:
    steps = dict.fromkeys(sorted({row.section for row in graph.rows[:-1] if not row.exact}), 0)
    reasons: dict[int, float | None] = {}
    while True:
        precisions = {section: choices[step] for section, step in steps.items()}
        unfinished = [section for section, step in steps.items() if step < len(choices) - 1]
        chosen, proof = _scaled(graph, span, output, precisions, budget if unfinished else np.inf)
        raised = _worst(chosen, proof, unfinished, budget)
        reason: float | None = proof.inner_error / max(budget, 1e-300)
        if not raised and not fits(chosen, proof, precisions):
            if not unfinished:
                raise UnmetError(
                    "its signals do not fit 32-bit words", "lower its gain, or use another structure"
                )
            lowest = min(steps[section] for section in unfinished)
            raised, reason = [section for section in unfinished if steps[section] == lowest], None
        if not raised:
            chosen, proof = _lightened(graph, span, output, precisions, budget) or (chosen, proof)
            return narrowed(chosen, proof), tuple(_notes(steps, reasons, choices))
        for section in raised:
            steps[section] += 1
            reasons[section] = reason


def _lightened(
    graph: Graph, span: Span, output: Word, precisions: Mapping[int, Precision], budget: float
) -> tuple[Graph, Proof] | None:
    """With error feedback that takes one multiply in place of two, if there is any and the budget allows."""
    light = {
        section: replace(kind, low="light feedback") if kind.low == "feedback" else kind
        for section, kind in precisions.items()
    }
    if light == precisions:
        return None
    chosen, proof = _scaled(graph, span, output, light, budget)
    return (chosen, proof) if proof.inner_error <= budget and fits(chosen, proof, light) else None


def _scaled(
    graph: Graph, span: Span, output: Word, precisions: Mapping[int, Precision], budget: float
) -> tuple[Graph, Proof]:
    """Lay the graph out for the input's reach, then again with room for its own roundings, while that is of use."""
    scale = span.peak * graph.input.lsb
    peaks = [*(gain(graph, INPUT).total * scale).tolist(), scale]
    feedback = _feedback(graph, precisions)
    ends = {row.section: index for index, row in enumerate(graph.rows[:-1])}
    lows = {ends[section]: kind.low for section, kind in precisions.items() if kind.low}
    for attempt in range(_MAX_RESCALINGS):
        candidate = with_low_words(laid_out(graph, peaks, output, precisions, feedback), lows)
        proof = prove(candidate, span)
        if fits(candidate, proof, precisions) or proof.inner_error > 2 * budget:
            break
        values = {
            row.name: span.peak * row.word.lsb
            for row, span in zip(candidate.rows, proof.values, strict=False)
        }
        reached = [values[row.name] for row in graph.rows]
        peaks[:-1] = (np.maximum(peaks[:-1], reached) * (1 + 4.0**attempt / 8192)).tolist()
    return candidate, proof


def _worst(graph: Graph, proof: Proof, unfinished: Sequence[int], budget: float) -> list[int]:
    """The fewest sections that, if they made no error, would bring the total within budget."""
    shares = dict.fromkeys(unfinished, 0.0)
    for row, error in zip(graph.rows[:-1], proof.errors, strict=False):
        if row.section in shares:
            shares[row.section] += error
    worst, excess = [], proof.inner_error - budget
    for section in sorted(shares, key=lambda section: -shares[section]):
        if excess > 0 and shares[section]:
            worst.append(section)
            excess -= shares[section]
    return worst


def _feedback(graph: Graph, precisions: Mapping[int, Precision]) -> dict[int, tuple[float, ...]]:
    """For each rounding in a loop whose precision has error feedback, the taps that leave the least at the output."""
    chosen = {}
    for group in groups(graph):
        for index in group.rows:
            row = graph.rows[index]
            if group.looped and not row.exact and (kind := precisions[row.section].feedback):
                candidates = dict.fromkeys([(), *_shapes(graph, group.rows, full=kind == "full")])
                errors = [gain(graph, index, taps).total[-1] for taps in candidates]
                chosen[index] = list(candidates)[int(np.argmin(errors))]
    return chosen


def _shapes(graph: Graph, loop: tuple[int, ...], *, full: bool) -> Iterator[tuple[float, ...]]:
    """Dropped bits that are fed back through a loop's own denominator cancel its gain. Integers come close."""
    if len(loop) > 1:
        yield from _ZEROS_AT_DC_OR_NYQUIST
    if sum(not graph.rows[row].exact for row in loop) > 1:
        return
    poles = -np.array([*denominator(graph, loop)[1:], 0], float)
    step = 2.0 ** (int(np.frexp(np.abs(poles).max())[1]) + 1 - _FEEDBACK_BITS)
    for grid in (1.0, step) if full else (1.0,):
        yield tuple(np.trim_zeros(np.round(poles / grid) * grid + 0.0, "b").tolist())


def _notes(
    steps: Mapping[int, int], reasons: Mapping[int, float | None], choices: Sequence[Precision]
) -> Iterator[str]:
    numbers = {section: number for number, section in enumerate(steps, 1)}
    for step, members in groupby(sorted(steps, key=lambda section: steps[section]), steps.get):
        assert step is not None
        sections = list(members)
        text = (
            f"{sections_named([numbers[section] for section in sections], len(steps))}: {choices[step].name}"
        )
        if not step:
            yield f"{text}, which the error limit allows."
        elif ratios := [ratio for section in sections if (ratio := reasons[section])]:
            yield f"{text}; with {choices[step - 1].mark} the error bound is {_times(min(ratios))} the limit."
        else:
            yield f"{text}; with {choices[step - 1].mark} its roundings overflow."


def _times(ratio: float) -> str:
    if ratio < 1.1:
        return "just over"
    return "far over" if ratio > 1e6 else f"{float(f'{ratio:.2g}'):g} times"


def sections_named(numbers: Sequence[int], count: int) -> str:
    """Some of `count` sections, by ascending number, as in "Sections 1-3, 5"."""
    if count == 1:
        return "Throughout"
    runs = (
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    )
    listed = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"Section{'s' * (len(numbers) > 1)} {listed}"
