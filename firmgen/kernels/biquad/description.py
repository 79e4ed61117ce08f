"""What a reviewer needs to check a cascade's code against its design."""

from collections.abc import Sequence

from firmgen.kernels.biquad.sections import Section

_COEFFICIENTS = ("b0", "b1", "b2", "a1", "a2")
_EQUATION = (
    "Each section takes the y of the one before as its x, and computes",
    "",
    "    y[n] = b0 x[n] + b1 x[n-1] + b2 x[n-2] - a1 y[n-1] - a2 y[n-2]",
)
_TRANSPOSED = (
    "It is summed in transposed form, which gives the same bits. d1 and d2 are partial sums:",
    "",
    "    sum = d1 + b0 x      y = sum, rounded      d1 = d2 + b1 x - a1 y      d2 = b2 x - a2 y",
    "",
    "A signal named _up has been shifted up, so that its products are the top words of multiplies.",
)
_LOW_WORDS = (
    "A low word holds what rounding dropped from a sum. It joins its own section's next sums",
    '("feedback"), and perhaps those of what follows too ("two words").',
)


def description(sections: Sequence[Section], *, transposed: bool) -> tuple[str, ...]:
    coefficients = [
        ("section", *_COEFFICIENTS),
        *(
            (str(item.number), *(f"{_coefficient(item, name):.10g}" for name in _COEFFICIENTS))
            for item in sections
        ),
    ]
    words = [("section", "y", "sum", "rounding", "low word"), *map(_words, sections)]
    paragraphs = [
        _EQUATION,
        _table(coefficients),
        (
            "Qm.n has m integer bits, the sign among them, and n fraction bits. Full scale is 1. Any bits of",
            "a product that are finer than its sum are dropped.",
        ),
        _table(words),
        _LOW_WORDS if any(item.low for item in sections) else (),
        _TRANSPOSED if transposed else (),
    ]
    return tuple(line for paragraph in paragraphs if paragraph for line in ("", *paragraph))[1:]


def _coefficient(section: Section, name: str) -> float:
    gain = sum(tap.gain for tap in section.taps if tap.label == name)
    return 0 - gain if name.startswith("a") else gain


def _words(section: Section) -> tuple[str, ...]:
    row = section.rounding
    rounding = "none" if not row.shift else "to nearest" if row.nearest else "down"
    return (
        str(section.number),
        f"Q{row.word.bits - row.word.fraction}.{row.word.fraction}",
        f"Q{(64 if section.wide else 32) - row.sum_fraction}.{row.sum_fraction}",
        rounding,
        "none" if not section.low else "two words" if section.passes_low else "feedback",
    )


def _table(lines: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  " + "".join(f"  {cell:>{width}}" for cell, width in zip(line, widths, strict=True))
        for line in lines
    ]
