"""The planner takes the cheapest arithmetic that keeps the budget, for any Graph."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from firmgen.dataflow import model
from firmgen.dataflow.bounds import overflows, prove
from firmgen.dataflow.graph import INPUT, Graph, Row, Term, Word, tapped
from firmgen.quantize import words
from firmgen.structures import cascade

Q15, Q31 = Word(16, 15), Word(32, 31)


def sections(*cutoffs):
    sos = np.vstack([signal.butter(2, cutoff, output="sos") for cutoff in cutoffs])
    return np.round(sos * 2**29) / 2**29


def chosen(graph, budget_lsb, word=Q15):
    result, notes = words.choose(replace(graph, input=word), word.span, word, budget_lsb * word.lsb)
    proof = prove(result, word.span)
    assert not overflows(result, proof) and proof.inner_error <= budget_lsb * word.lsb
    return result, notes


@pytest.mark.parametrize(
    ("structure", "least", "precisions"),
    [("cascade", 2**-12, words.CASCADE_PRECISIONS), ("another", 2, words.PRECISIONS)],
)
def test_each_tighter_budget_takes_a_precision_that_keeps_it(structure, least, precisions):
    sos = sections(0.02)
    samples = np.random.default_rng(0).integers(-(2**30), 2**30, 3000)
    reached = []
    for budget in np.geomspace(2**26, least, 50):
        graph, (note,) = chosen(replace(cascade.graph(sos.tolist()), structure=structure), budget, Q31)
        assert np.abs(model.run(graph, samples) - signal.sosfilt(sos, samples)).max() <= budget + 0.501
        reached.append(note.partition(": ")[2].partition(";")[0].partition(", which")[0])
    assert list(dict.fromkeys(reached)) == [precision.name for precision in precisions]


def test_only_the_section_that_needs_it_is_widened_and_the_notes_say_why():
    graph, notes = chosen(cascade.graph(sections(0.3, 0.001).tolist()), 0.49)
    assert [row.name for row in graph.rows] == ["y1", "y2_sum", "y2", "y2_low", "y"]
    assert notes[0].startswith(
        "Section 1: 32-bit state and 32-bit sums; with 16-bit state the error bound is"
    )
    assert notes[1].startswith("Section 2: 32-bit state, 64-bit sums and error feedback; with no feedback")


def test_feedback_takes_one_multiply_until_the_budget_is_too_tight_for_that():
    sos, samples = sections(0.02), np.random.default_rng(0).integers(-(2**30), 2**30, 3000)
    second_taps = []
    for budget in np.geomspace(200, 1, 30):
        graph, (note,) = chosen(cascade.graph(sos.tolist()), budget, Q31)
        if "and error feedback" in note:
            assert np.abs(model.run(graph, samples) - signal.sosfilt(sos, samples)).max() <= budget + 0.501
            second_taps += [
                term.gain for term in graph.rows[0].terms if (term.source, term.delays) == (2, (2,))
            ]
    assert list(dict.fromkeys(second_taps)) == [-1, pytest.approx(-sos[0, 5], abs=2**-14)]


def test_a_short_second_word_meets_only_exact_products_of_16_bits_by_16():
    graph, _ = chosen(cascade.graph(sections(0.2, 0.1).tolist()), 0.49, Q31)
    lows = [index for index, row in enumerate(graph.rows) if row.name.endswith("_low")]
    products = [product for row in graph.products[:-1] for product in row if product.source in lows]
    assert len(products) == 2 + 3 + 2 and not any(product.shift for product in products)
    assert all(
        abs(term.gain * 2**14) % 1 == 0 for row in graph.rows for term in row.terms if term.source in lows
    )
    assert all(graph.rows[low].word.fraction - graph.rows[low - 1].word.fraction <= 16 for low in lows)


def test_exact_rows_lose_nothing_in_whatever_order_they_read_one_another():
    taps = [0.25, 2.0**-20, -0.375]
    rows = (
        Row("s1", (Term(INPUT, (0,), taps[1]), Term(1, (1,), 1.0)), exact=True),
        Row("s2", (Term(INPUT, (0,), taps[2]),), exact=True),
        Row("y", (Term(INPUT, (0,), taps[0]), Term(0, (1,), 1.0))),
    )
    graph, notes = chosen(Graph("transposed", rows), 0)
    samples = np.random.default_rng(1).integers(*Q15.span, 500)
    assert np.array_equal(model.run(graph, samples), np.floor(signal.lfilter(taps, 1, samples) + 0.5))
    assert not notes


@pytest.mark.parametrize("word", [Q15, Q31])
@pytest.mark.parametrize(
    "rows",
    [
        (Row("y", ()),),
        (Row("w", ()), Row("y", tapped(0, [1.0]) + tapped(INPUT, [0.5]))),
        (Row("w", tapped(0, [0.5], 1)), Row("y", tapped(0, [1.0]))),
        (Row("w", tapped(INPUT, [1.0]) + tapped(0, [0.5], 1)), Row("y", ())),
        (
            Row("w", tapped(INPUT, [2.0**-90]) + tapped(0, [0.5], 1)),
            Row("y", tapped(0, [1.0]) + tapped(INPUT, [0.5])),
        ),
    ],
    ids=["no terms", "an empty row", "unreachable", "unread", "every bit dropped"],
)
def test_degenerate_graphs_get_words_too(rows, word):
    graph, _ = chosen(Graph("odd", rows), 0.49, word)
    gain = sum(term.gain for term in rows[-1].terms if term.source == INPUT)
    samples = np.array([word.span.low, word.span.high, 0, 7])
    assert np.abs(model.run(graph, samples) - gain * samples).max() <= 1


def test_runs_of_sections_are_named_briefly():
    assert words.sections_named([1, 2, 3, 5], 6) == "Sections 1-3, 5"
