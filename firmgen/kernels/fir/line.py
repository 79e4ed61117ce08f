"""The delay line of an FIR, which keeps every window in one piece.

For blocks it is straight: inputs are appended, and the history slides back to the front when the line is
full. For single samples it is a ring that holds each sample twice, so that every call takes the same time.

Either may deal its samples out to several rows in turn. The samples that meet a sparse filter's taps are
then neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import lcm

from firmgen.backend.functions import Builder, Function
from firmgen.backend.types import FLOAT, INT16, INT32, SIZE, Field, Scalar, Struct, narrowest
from firmgen.backend.values import Constant, Pointer, PointerVariable, Value, Variable, choice, constant
from firmgen.dataflow.graph import Span
from firmgen.dataflow.linear_stage import LinearStage
from firmgen.kernels.fir.shape import Fir
from firmgen.kernels.kernel import Site

_LEAST_BLOCK = 4
_USUAL_CHUNK = 128
_OUTPUTS_A_SLIDE = 48
"""For each lane of a multiply. Sliding then takes a few per cent of the time."""
_COUNTS = 1 << 15
"""Counts stay below this, so that they suit a 16-bit size_t and can be divided by multiplying."""


def quotient(code: Builder, value: Value, divisor: int) -> Value:
    """Of a count. Not every core can divide."""
    if divisor.bit_count() == 1:
        return value >> divisor.bit_length() - 1
    shift = 15 + divisor.bit_length()
    dividend = code.let("dividend", value, Span(0, _COUNTS - 1), note=f"to be divided by {divisor}")
    return dividend * -(-(1 << shift) // divisor) >> shift


def _move(code: Builder, cells: Sequence[Pointer], samples: Sequence[Value]) -> None:
    """Four loads and then four stores, since loads in a row overlap."""
    for start in range(0, len(samples), 4):
        loaded = {k: code.let(f"x{k}", samples[k]) for k in range(start, min(start + 4, len(samples)))}
        for k, sample in loaded.items():
            code.store(cells[k], 0, sample)


def _rounded_up(value: int, step: int) -> int:
    return -(-value // step) * step


@dataclass(frozen=True)
class Line:
    """A position counts inputs from the front of the line. Its cell is in row `position % rows`."""

    site: Site[LinearStage]
    fir: Fir

    @cached_property
    def cell(self) -> Scalar:
        """Thumb-1 loads a word more quickly than a signed halfword, and dot products take no bytes."""
        site, least = self.site, narrowest(self.site.source.span)
        if site.small or site.target.family == "portable":
            return least
        return max(least, INT32 if site.target.family == "thumb1" else INT16, key=lambda type: type.size)

    @cached_property
    def lanes(self) -> int:
        return self.site.target.lanes(8 * self.cell.size)

    @cached_property
    def chunk(self) -> int:
        """The most inputs that are appended at a time, or 0 for a ring."""
        site, fir = self.site, self.fir
        if site.small or site.block < max(_LEAST_BLOCK, 2 * fir.down if fir.up > 1 else 0):
            return 0
        longest = _rounded_up(_USUAL_CHUNK, 8 * fir.down * self.rows)
        return max(min(site.block, longest, (_COUNTS // 4 - fir.down) // fir.up), 0)

    @cached_property
    def rows(self) -> int:
        fir, runs = self.fir, self.fir.runs
        if self.site.small or fir.up > 1 or not runs or runs[0].first or fir.length >= _COUNTS // 4:
            return 1
        if fir.down == 1:
            return runs[0].spacing if len(runs) == 1 and runs[0].length > 3 else 1
        return (
            2
            if fir.half_band and fir.down == 2 and (self.lanes == 2 or self.site.target.family == "thumb1")
            else 1
        )

    @property
    def period(self) -> int:
        """Outputs that are so far apart have the same phase and row."""
        return self.rows if self.fir.up == self.fir.down == 1 else self.fir.up

    @property
    def step(self) -> int:
        """The cells between the windows of two outputs that are a period apart."""
        return max(self.fir.down // self.rows, 1)

    @property
    def usual_outputs(self) -> int:
        """Those of one phase or row that a chunk gives."""
        return -(-self.chunk * self.fir.up // (self.fir.down * self.period))

    @cached_property
    def _unit(self) -> int:
        """The line slides by a multiple of this, which keeps a decimator's windows on whole words."""
        return max(self.rows, 2 - self.fir.down % 2)

    @cached_property
    def _needed(self) -> int:
        """The cells of a row that must survive a slide."""
        return -(-(self.fir.length + self._unit - 2) // self.rows)

    @cached_property
    def _kept(self) -> int:
        """The cells of a row that a slide moves."""
        return _rounded_up(self._needed, self._slide_group)

    @cached_property
    def _slide_group(self) -> int:
        """The cells that a turn of the slide's loop moves: few turns, and few cells that are not needed."""
        if self._needed <= self._group:
            return 4
        sizes = [self._group] if self.lanes > 2 else range(self._group, self._group // 2, -4)
        return min(sizes, key=lambda size: _rounded_up(self._needed, size))

    @cached_property
    def _group(self) -> int:
        """The samples that one iteration of a copying loop moves."""
        return 4 if self.site.target.family == "portable" else 16

    @cached_property
    def _room(self) -> int:
        """The inputs that a ring holds, or that a straight line takes between slides."""
        if not self.chunk:
            return _rounded_up(self.fir.length, self.rows)
        history = self.fir.length - 1
        most = max(history, min((1 + self.lanes) * history, _USUAL_CHUNK * min(self.lanes, 2)))
        room = min(most, _OUTPUTS_A_SLIDE * self.lanes * self.fir.down * self.rows, _COUNTS // 4)
        return _rounded_up(max(room, 1), self.chunk) + self._unit - 1

    @cached_property
    def row_cells(self) -> int:
        columns = -(-self._room // self.rows)
        return _rounded_up(columns + self._kept, 2) if self.chunk else 2 * columns

    def fields(self, margin: int) -> list[Field]:
        """With `margin` spare cells at the end."""
        if self.chunk:
            head, line = "where the next input's window starts", "recent inputs, the oldest first"
        else:
            head, line = "where the next input goes", "the window, twice over"
        if self.rows > 1:
            line += f", dealt out to {self.rows} rows"
        cells = self.rows * self.row_cells + margin
        return [
            Field("head", SIZE, note=head, span=Span(0, self._room)),
            Field("line", self.cell, cells, line, self.site.source.span),
        ]

    @property
    def first_head(self) -> int:
        return 0 if self.chunk else (self.fir.length - 1) % self.rows

    def offset(self, position: int) -> int:
        return position % self.rows * self.row_cells + position // self.rows

    def located(self, code: Builder, s: Pointer, position: Value) -> tuple[Pointer, Value]:
        """A position's cell, and its row."""
        if self.rows == 1:
            return s.member("line") + position, constant(0)
        column = code.let("column", quotient(code, position, self.rows), type=SIZE)
        row = code.let("row", position - column * self.rows, Span(0, self.rows - 1), SIZE)
        return s.member("line") + (row * self._row_length + column), row

    @cached_property
    def _row_length(self) -> Constant:
        return self.site.constant("row", self.row_cells, "the cells in a row of the line")

    @cached_property
    def _history(self) -> Constant:
        return self.site.constant("history", self.fir.length - 1, "the earlier inputs that an output needs")

    @cached_property
    def _room_constant(self) -> Constant:
        note = "the inputs that the line takes before it slides" if self.chunk else "the inputs that it holds"
        return self.site.constant("room", self._room, note)

    def push(self, code: Builder, s: Pointer, sample: Value) -> Pointer:
        """Add one sample, and give the window that it ends."""
        sample = code.let("sample", sample)
        if self.chunk:
            head = self.reserve(code, s, constant(1))
            place, age = head + self._history, self.fir.length - 1
        else:
            place = code.let("head", s.member("head")[0], Span(0, self._room - 1), SIZE)
            code.store(s.member("head"), 0, choice((place + 1).equals(self._room_constant), 0, place + 1))
            head, age = place + (self._room - self.fir.length + 1), self.fir.length - 1 - self._room
        cell = code.pointer("cell", self.located(code, s, place)[0])
        code.store(cell, 0, sample)
        if not self.chunk:
            code.store(cell, self.row_cells // 2, sample)
        window = self.located(code, s, head)[0] if age % self.rows else cell + -age // self.rows
        return code.pointer("window", window)

    def reserve(self, code: Builder, s: Pointer, count: Value) -> Value:
        """Make room for `count` inputs in a straight line, and give the position of the first one's window."""
        head = code.let("head", s.member("head")[0], Span(0, self._room), SIZE)
        with code.when(head + count > self._room_constant, share=1 / (self._room // self.chunk)):
            columns = quotient(code, head, self._unit) * (self._unit // self.rows)
            columns = code.let("columns", columns, type=SIZE) if self._unit > 1 else head
            if self._kept:
                code.call(self._slide, s.member("line"), columns)
            code.assign(head, head - columns * self.rows if self._unit > 1 else 0)
        code.store(s.member("head"), 0, head + count)
        return head

    @cached_property
    def _slide(self) -> Function:
        code = Builder(f"{self.site.prefix}_slide", "Move the history back to the front of the line.")
        to, columns = code.pointer_parameter("to", self.cell), code.parameter("columns", SIZE)
        with code.times("row", self.rows):
            source = code.pointer("from", to + columns)
            with code.times("k", self._kept // self._slide_group):
                self._copy(code, to, source, self._slide_group)
                code.advance(to, self._slide_group)
                code.advance(source, self._slide_group)
            if self.rows > 1:
                code.advance(to, self.row_cells - self._kept)
        return code.finish()

    def _copy(self, code: Builder, to: Pointer, source: Pointer, count: int) -> None:
        if self.site.target.family == "portable":
            _move(code, [to + k for k in range(count)], [source[k] for k in range(count)])
        else:
            code.copy(to, source, count)

    def append(self, state: Struct) -> Function:
        """Thumb-1 takes an aligned input a word at a time, since it has no quick load of a signed halfword."""
        by_words = self._append(state, by_words=True) if self.site.target.family == "thumb1" else None
        return self._append(state, by_words=False).tuned_as(by_words)

    def _append(self, state: Struct, *, by_words: bool) -> Function:
        source, rows, usual = self.site.source, self.rows, self.chunk
        code = Builder(f"{self.site.prefix}_append", "Put inputs in the line, after the window at `head`.")
        s, head = code.pointer_parameter("s", state), code.parameter("head", SIZE, Span(0, self._room))
        inputs = code.pointer_parameter("in", source.type, source.element_span, read_only=True)
        left = code.parameter("left", SIZE, Span(0, self.chunk))
        cell, row = self.located(code, s, head + self._history)
        to = code.pointer("to", cell)
        columns = 1 if source.type == FLOAT else min(self._group, 1 << usual.bit_length() - 1) // rows
        if source.conversion:
            columns = min(columns, 4)
        group = columns * rows

        def in_groups(start: PointerVariable, group: int) -> None:
            # Thumb-1's stores cannot reach from one row to the next.
            far = rows == 2 and self.site.target.family == "thumb1"
            second = code.pointer("second", to + self._row_length) if far else None
            cells = [second + k // 2 if second and k % 2 else to + self.offset(k) for k in range(group)]
            with code.loop(left >= group, usual // group):
                if rows == 1 and source.plain and source.type == self.cell:
                    self._copy(code, to, start, group)
                else:
                    _move(code, cells, [source.read(start, k) for k in range(group)])
                code.advance(to, group // rows)
                if second:
                    code.advance(second, group // rows)
                code.advance(start, group * source.stride)
                code.add(left, -group)

        def groups() -> None:
            if not (by_words and source.type.size == 2 and source.stride == 1 and group % 4 == 0):
                in_groups(inputs, group)
                return
            with code.when(inputs.misalignment.equals(0), share=1):
                in_groups(words := code.pointer("words", inputs, aligned=True), group)
                code.point(inputs, words)
            with code.otherwise():
                in_groups(inputs, lcm(4, rows))

        def one() -> None:
            code.store(to, 0, source.read(inputs, 0))
            code.advance(inputs, source.stride)
            code.add(left, -1)
            if not isinstance(row, Variable):
                code.advance(to, 1)
                return
            with code.when(row < rows - 1):
                code.advance(to, self._row_length)
                code.add(row, 1)
            with code.otherwise():
                code.advance(to, 1 - (rows - 1) * self.row_cells)
                code.assign(row, 0)

        if rows == 1 and group > 1:
            groups()
        with code.loop(left > 0, usual % group + rows - 1 if group > 1 else usual):
            if rows == 1 or not group:
                one()
            else:
                with code.when(row.equals(0)):
                    groups()
                with code.when(left > 0):
                    one()
        return code.finish()
