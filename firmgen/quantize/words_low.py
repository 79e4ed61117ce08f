"""Low words for a cascade that has been laid out: what a section's rounding drops, kept for later sums.

A low word is so small that its own top 16 bits, times coefficients of about 16 bits, are nearly always enough.
Each such product is one short multiply, where a whole second word would take a long one.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import ldexp
from typing import Literal

from firmgen.dataflow.graph import INPUT, Graph, Row, Term, Word

LowWord = Literal["light feedback", "feedback", "short", "long"]
"""Only its own section reads a word for feedback. What follows reads the others too."""

_SHORT_BITS = 16
_LONG_BITS = 30
_GAIN_FRACTION = 14


def with_low_words(graph: Graph, kinds: Mapping[int, LowWord]) -> Graph:
    """Each row in `kinds` becomes three: its exact sum, its value, and its low word."""
    kinds = {index: kind for index, kind in kinds.items() if graph.rows[index].shift > 0}
    places, count = {INPUT: INPUT}, 0
    for index in range(len(graph.rows)):
        places[index] = count + 1 if index in kinds else count
        count += 3 if index in kinds else 1
    fractions = {index: _low_fraction(graph.rows[index], kind) for index, kind in kinds.items()}

    rows: list[Row] = []
    for index, row in enumerate(graph.rows):
        terms = [term._replace(source=places[term.source]) for term in row.terms]
        grid = row.sum_fraction
        for source in dict.fromkeys(term.source for term in row.terms):
            if source not in kinds or (kinds[source].endswith("feedback") and source != index):
                continue
            if index == len(graph.rows) - 1:
                grid = fractions[source]
            low = [term._replace(source=places[source] + 1) for term in row.terms if term.source == source]
            if kinds[source] == "light feedback":
                low = _on_unit_circle(low)
            terms += (
                low
                if kinds[source] == "long"
                else _rounded(low, min(grid - fractions[source], _GAIN_FRACTION))
            )
        if index not in kinds:
            rows.append(replace(row, terms=tuple(terms), sum_fraction=grid))
            continue
        whole = Term(len(rows), (0,), 1.0)
        rest = whole, Term(places[index], (0,), -1.0)
        rows += [
            replace(row, name=f"{row.name}_sum", terms=tuple(terms), exact=True, word=Word(64, grid)),
            replace(row, terms=(whole,)),
            replace(row, name=f"{row.name}_low", terms=rest, word=Word(32, fractions[index]), nearest=False),
        ]
    return replace(graph, rows=tuple(rows))


def _low_fraction(row: Row, kind: LowWord) -> int:
    """A short word shares the bits that rounding drops with the coefficients that multiply it."""
    bits = min(row.shift, _LONG_BITS) if kind == "long" else min(row.shift // 2 + 1, _SHORT_BITS)
    return row.word.fraction + bits


def _on_unit_circle(terms: list[Term]) -> list[Term]:
    """Feedback whose zeros lie next to two complex poles, and whose second tap is -1, which takes no multiply."""
    first, second = (sum(term.gain for term in terms if term.delays == (delay,)) for delay in (1, 2))
    if first**2 + 4 * second >= 0:
        return terms
    return [Term(terms[0].source, (1,), 2 * first / (1 - second)), Term(terms[0].source, (2,), -1.0)]


def _rounded(terms: list[Term], fraction: int) -> list[Term]:
    """One term for each delay, with a gain that has so many fraction bits."""
    gains = {term.delays: sum(other.gain for other in terms if other.delays == term.delays) for term in terms}
    steps = {delays: round(ldexp(gain, fraction)) for delays, gain in gains.items()}
    return [
        Term(terms[0].source, delays, ldexp(count, -fraction)) for delays, count in steps.items() if count
    ]
