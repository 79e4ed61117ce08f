"""The products of a tile: several outputs at once, in an order that lets them share their loads."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from math import gcd
from typing import Literal, NamedTuple

import numpy as np

from firmgen.arrays import Integers
from firmgen.backend.functions import Builder
from firmgen.backend.types import INT16, Scalar, narrowest
from firmgen.backend.values import Pointer, PointerVariable, Table, Value, constant, table
from firmgen.dataflow.graph import Span
from firmgen.kernels.fir.line import Line
from firmgen.kernels.fir.shape import Run, runs_of

Order = Literal["taps", "samples", "checkered"]

_MOST_WIDENED_TAPS = 512


@dataclass(frozen=True)
class Plan:
    """One way to write an FIR's sums. Every plan gives the same bits."""

    outputs: int = 1
    """Of a tile."""
    written: int = 64
    """The most multiplies that a tile writes out. If it has more, it loops over a table."""
    fold: bool = False
    """Whether the two samples of a mirrored pair of taps are added first, and multiplied once."""
    lanes: int = 1
    """The products of one multiply instruction."""
    sums: Literal["whole", "digits", "halves", "either"] = "whole"
    """How a sum that needs more than 32 bits is kept. With "either", C's preprocessor knows if it must be halves."""
    order: Order = "taps"
    spread: int = 1
    """A tile takes every so many outputs, so that their windows lie whole vectors apart."""
    two_ends: bool = False
    """Whether each end of a mirrored run has a pointer of its own, for cores whose loads do not reach far."""
    batch: int = 1
    """The products whose samples are loaded together, for cores that load several words with one instruction."""

    def margin(self, line: Line) -> int:
        """The cells past a window that may be read, for an output that is dropped or under a zero tap."""
        return (self.outputs - 1) * self.spread * line.step + (2 * self.lanes if self.lanes > 1 else 0)


class Product(NamedTuple):
    """One multiply instruction's work."""

    rank: int
    """The index of its first tap, counted from the end of the run that it belongs to."""
    output: int
    back: bool
    """Whether that is the newest end, which only the mirrored half of a symmetric run is counted from."""
    lanes: int

    @property
    def indices(self) -> range:
        return range(self.rank, self.rank + self.lanes)


Add = Callable[[int, Sequence[Value], Sequence[Sequence[Value]]], None]
"""Adds to an output's sum. It takes a sample for each lane, and for each digit a tap for each lane.
A folded pair is two samples, the second negated if need be, for one lane of taps."""


@dataclass
class Tables:
    """A stage's tables of taps. Sums that need the same one share it."""

    prefix: str
    made: dict[tuple[Scalar, bytes], Table] = field(default_factory=dict)

    def of(self, taps: Integers, type: Scalar, note: str) -> Table:
        if (key := (type, taps.tobytes())) not in self.made:
            name = f"{self.prefix}_taps{len(self.made) + 1 if self.made else ''}"
            self.made[key] = table(name, taps.ravel(), note, type)
        return self.made[key]


@dataclass(frozen=True)
class Tile:
    line: Line
    plan: Plan
    tables: Tables
    x: Pointer
    """The first output's window."""
    phase: Value | None
    """The row of taps to use, if there are several."""

    @property
    def step(self) -> int:
        """The cells from one of its windows to the next."""
        return self.line.step * self.plan.spread

    def accumulate(self, code: Builder, taps: Integers, add: Add, share: float = 1) -> None:
        """Hand every product to `add`, in no more than this share of the code that the plan allows."""
        rows = self.line.rows
        for row in np.unique(Run(0, 1, taps).used % rows).tolist():
            for run in runs_of(taps[:, row::rows], dense=self.plan.lanes > 2):
                _Sweep(self, run, self.line.offset(row) + run.first, add).write(
                    code, self.plan.written * share
                )


@dataclass(frozen=True)
class _Sweep:
    """A tile's way along one run: a loop over its outer taps if it is long, and the others written out."""

    tile: Tile
    run: Run
    first: int
    """The cell of the run's first sample."""
    add: Add

    @cached_property
    def lanes(self) -> int:
        return self.tile.plan.lanes if self.run.length > 1 and self.run.spacing <= 2 else 1

    @cached_property
    def on_words(self) -> bool:
        """Whether lanes follow the words of the line, so that all outputs share them. Else they follow the taps."""
        return self.lanes == 2 and self.tile.plan.outputs * self.tile.step % 2 == 0

    @cached_property
    def folded(self) -> bool:
        return self.tile.plan.fold and self.run.symmetry != 0

    @cached_property
    def mirrored(self) -> bool:
        """Whether the run is taken from both ends at once, so that a tap is loaded once for both."""
        words_differ = self.on_words and self.tile.step % 2 == 0 and self.run.length % 2
        shares = self.run.symmetry > 0 and self.lanes <= 2 and not words_differ
        return self.folded or (shares and self.tile.line.site.stage.structure != "direct")

    def write(self, code: Builder, written: float) -> None:
        run, lanes = self.run, self.lanes
        ranks = range(-self.on_words, (run.length + 1) // 2 if self.mirrored else run.length)
        each = self.tile.plan.outputs * (2 if self.mirrored and not self.folded else 1) / lanes
        front = self.tile.x + self.first
        turn, turns = self._loop(ranks, int(written / each))
        if turns < 2 or len(ranks) * each * len(run.used) / run.length <= written:
            back = front
            if self.mirrored and self.tile.plan.two_ends:
                far = run.length * run.spacing // 2
                back = code.pointer("back", front + far) + -far
            self._multiply(code, ranks, front, back, self._table() if self._tabled else None)
            return
        # The pointers from the two ends meet as the loop ends, which saves a register for its test.
        moved, top = turn * run.spacing, 2 * turns * turn * run.spacing
        back = code.pointer("back", front + top) if self.mirrored else front
        front, start, looped = code.pointer("front", front), self._table(), turn * turns * self._digits
        rewinds = (
            self._wide and self._has_data_cache and self.tile.plan.outputs > 1 and self.tile.phase is None
        )
        taps = code.early_pointer("taps", start) if rewinds else code.pointer("taps", start)
        if self.mirrored:
            unfinished = front.differs(back)
        else:
            unfinished = taps.differs(code.pointer("end", taps + looped) if rewinds else start + looped)
        with code.loop(unfinished, turns, at_least_once=True):
            if isinstance(back, PointerVariable) and self.mirrored:
                code.advance(back, -moved)
            self._multiply(
                code,
                range(ranks.start, ranks.start + turn),
                front,
                back + (moved - top),
                taps,
                skip_zeros=False,
            )
            code.advance(front, moved)
            code.advance(taps, turn * self._digits)
        origin, rest = front + -turns * moved, taps + -looped
        self._multiply(
            code, ranks[turns * turn :], origin, origin, rest if self._tabled or self._wide else None
        )
        if rewinds:
            code.advance(taps, -looped)

    @property
    def _wide(self) -> bool:
        """A table of such taps soon fills a data cache, so its loop reads no literal: neither a tap nor its address."""
        return bool(np.abs(self.run.taps).max() > INT16.span.high)

    @property
    def _has_data_cache(self) -> bool:
        return any(chip.flash.data_lines > 1 for chip in self.tile.line.site.target.chips)

    @property
    def _tabled(self) -> bool:
        """Whether even the taps that are written out come from a table."""
        return self.tile.phase is not None or self.lanes > 2

    @property
    def _digits(self) -> int:
        return int(self.run.taps.shape[2])

    def _loop(self, ranks: range, most: int) -> tuple[int, int]:
        """The ranks in an iteration, and the fewest iterations that leave no more than `most` written out."""
        lanes = self.lanes
        count = len(ranks) + -len(ranks) % lanes
        if self.mirrored:
            count = self.run.length // 2 - lanes + 1 - ranks.start
        turns = range(lanes, max(min(most, count // 2), lanes) + 1, lanes)
        turn = max((turn for turn in turns if turn + count % turn <= most), default=lanes)
        turn = min((other for other in turns if count // other == count // turn), key=lambda n: count % n)
        return turn, count // turn

    def _table(self) -> Pointer:
        """At the first tap of the phase. Zeros stand where lanes reach past the run."""
        run, lanes, line = self.run, self.lanes, self.tile.line
        taps = run.taps[:, : (run.length + 1) // 2 + lanes - 1] if self.mirrored else run.taps
        lead = 2 if lanes == 2 else 0
        taps = np.pad(taps, ((0, 0), (lead, lead + -taps.shape[1] % lanes), (0, 0)))
        type = narrowest(Span(int(taps.min()), int(taps.max())))
        widened = line.site.target.family == "thumb1" and taps.size <= _MOST_WIDENED_TAPS
        if not line.site.small:
            type = max(type, line.cell if lanes > 1 or widened else INT16, key=lambda item: item.size)
        note = "The outer half of the taps" if self.mirrored else "The taps"
        note += " of each phase" if len(taps) > 1 else ""
        note += f", each as {self._digits} digits" if self._digits > 1 else ""
        note += " and without the zeros between them" if run.spacing * line.rows > 1 else ""
        start = self.tile.tables.of(taps, type, f"{note}, the oldest sample's first.") + lead
        return start if self.tile.phase is None else start + self.tile.phase * taps[0].size

    def _products(self, ranks: Iterable[int]) -> Iterator[Product]:
        length, lanes = self.run.length, self.lanes
        for rank in ranks:
            for output in range(self.tile.plan.outputs):
                if self.on_words or lanes == 1:
                    base, other = (
                        (self.first + output * self.tile.step) // self.run.spacing,
                        length - lanes - rank,
                    )
                    if (base + rank) % lanes == 0 and (rank <= other or not self.mirrored):
                        yield Product(rank, output, False, lanes)
                    if (base + other) % lanes == 0 and rank < other and self.mirrored and not self.folded:
                        yield Product(rank, output, True, lanes)
                elif rank % lanes == 0:
                    left = length - 2 * rank if self.mirrored else lanes
                    yield Product(rank, output, False, min(lanes, left))
                    if left > lanes:
                        yield Product(rank, output, True, min(lanes, left - lanes))

    def _place(self, product: Product) -> tuple[int, ...]:
        """Its place in the order. A decimator's outputs meet a sample again only `period` taps later."""
        plan, (rank, output, back, _) = self.tile.plan, product
        period = self.tile.step // gcd(self.tile.step, self.run.spacing) if plan.outputs > 1 else 1
        column = rank // period
        if plan.order == "samples":
            return (
                rank % period,
                rank + period * (plan.outputs - 1 - output if back else output),
                back,
                output,
            )
        if plan.order == "checkered":
            # The folded pairs on the squares of one colour use only every other sample, so half as many are live.
            # The pair that is the last to use a sample comes first, and leaves its register to the others.
            colour = (column + output) % 2
            return rank % period, colour, column, -output if output % 2 else output
        return rank % period, column, back, output

    def _multiply(
        self,
        code: Builder,
        ranks: range,
        front: Pointer,
        back: Pointer,
        table: Pointer | None,
        *,
        skip_zeros: bool = True,
    ) -> None:
        """Each pointer is at the run's start, or would be in a loop's first iteration."""
        run, digits, used = self.run, self._digits, set(self.run.used.tolist())

        def tap(index: int, digit: int) -> Value:
            if table:
                return table[index * digits + digit]
            return constant(int(run.taps[0, index, digit]) if index in used else 0)

        products = sorted(self._products(ranks), key=self._place)
        products = [item for item in products if not (skip_zeros and used.isdisjoint(item.indices))]
        size = self.tile.plan.batch
        for batch in (products[start : start + size] for start in range(0, len(products), size)):
            cells = [self._cells(product, front, back) for product in batch]
            loaded: dict[tuple[Pointer, int], Value] = {}
            for pointer, index in sorted(chain(*cells), key=lambda cell: cell[1]):
                loaded[pointer, index] = code.let("x", pointer[index]) if size > 1 else pointer[index]
            for product, own in zip(batch, cells, strict=True):
                samples = [loaded[cell] for cell in own]
                if len(samples) > product.lanes:
                    samples[-1] *= run.symmetry
                taps = [[tap(index, digit) for index in product.indices] for digit in range(digits)]
                self.add(product.output, samples, taps)

    def _cells(self, product: Product, front: Pointer, back: Pointer) -> list[tuple[Pointer, int]]:
        """Those of a product's lanes, and then that of any sample that is folded in."""
        base, spacing, last = product.output * self.tile.step, self.run.spacing, self.run.length - 1
        if product.back:
            return [(back, base + (last - index) * spacing) for index in product.indices]
        cells = [(front, base + index * spacing) for index in product.indices]
        if self.folded and 2 * product.rank < last:
            cells.append((back, base + (last - product.rank) * spacing))
        return cells
