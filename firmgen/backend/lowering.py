"""A function's statements as operations on virtual registers. Every call is replaced by the function's body."""

from collections.abc import Iterable, Iterator, Sequence

from firmgen.backend import values as v
from firmgen.backend.emitter import Address, Pair
from firmgen.backend.functions import (
    Assign,
    Call,
    Comment,
    Copy,
    Function,
    If,
    Name,
    Repeat,
    Statement,
    Store,
    While,
    assigned,
    walk,
)
from firmgen.backend.machine import ANYWHERE, CALLER, Carried, Op, Region, Register, Routine, UnsupportedError
from firmgen.backend.selection import Held, Selector
from firmgen.backend.sums import is_word
from firmgen.backend.types import SIZE, Scalar
from firmgen.dataflow.graph import Span

_ARGUMENT_REGISTERS = 4
_COPIED_AT_ONCE = 4


def lowered(function: Function, selector: Selector) -> Routine:
    parameters: dict[int, Register] = {}
    for name in function.parameters:
        number, low = max(parameters, default=-1) + 1, Register()
        if isinstance(name, v.PointerVariable):
            selector.variables[name] = Address(low, 0, CALLER)
        elif name.type.size == 8:
            number += number % 2
            parameters[number + 1] = Register()
            selector.variables[name] = low if is_word(name) else Pair(low, parameters[number + 1])
        else:
            selector.variables[name] = low
        parameters[number] = low
    if max(parameters, default=0) >= _ARGUMENT_REGISTERS:
        raise UnsupportedError("arguments on the stack")
    _Lowering(selector).block(function.body)
    results: tuple[Register, ...] = ()
    if function.result and function.returns:
        selector.selected = {}
        results = (
            selector.pair(function.result)
            if function.returns.size == 8
            else (selector.word(function.result),)
        )
    return Routine(parameters, selector.code, results, selector.buffer_bytes)


class _Lowering:
    def __init__(self, selector: Selector) -> None:
        self._select = selector
        selector.inline = self._inline
        self._carried: dict[Name, list[Carried]] = {}
        """By the innermost region that changes each."""

    def block(self, statements: Iterable[Statement]) -> None:
        select = self._select
        for statement in statements:
            select.selected = {}
            match statement:
                case Comment():
                    select.emit(Op("comment", note=statement.text))
                case Assign():
                    self._assign(statement)
                case Store():
                    self._store(statement)
                case Copy():
                    self._copy_elements(statement)
                case Call():
                    self._inline(statement)
                case If():
                    self._branch(statement)
                case While():
                    self._loop(statement)
                case Repeat():
                    self.block(_counted(statement))

    def _held(self, name: Name, value: v.Value | v.Pointer) -> Held:
        if isinstance(value, v.Pointer):
            return self._select.settled(self._select.address(value))
        assert isinstance(name, v.Variable)
        return self._select.word(value) if is_word(name) else self._select.pair(value)

    def _assign(self, statement: Assign) -> None:
        select, start = self._select, len(self._select.code)
        held = self._held(statement.target, statement.value)
        if isinstance(held, Address) and statement.declares and held.offset not in select.folded_offsets:
            held = Address(select.pointer(held), 0, held.area)
        select.variables[statement.target] = held
        if select.code[start:] and not isinstance(held, Address):
            for item, register in zip(
                self._carried.get(statement.target, ()), self._registers(statement.target), strict=False
            ):
                item.versions.append(register)
        if select.code[start:] and isinstance(last := select.code[-1], Op) and not last.note:
            last.note = statement.target.name

    def _store(self, statement: Store) -> None:
        select, type = self._select, statement.pointer.type
        assert isinstance(type, Scalar)
        words = select.pair(statement.value) if type.size == 8 else (select.word(statement.value),)
        address = select.address(statement.pointer, statement.index)
        for place, word in enumerate(words):
            select.store(address._replace(offset=address.offset + 4 * place), min(type.size, 4), word)

    def _copy_elements(self, copy: Copy) -> None:
        select, size = self._select, copy.source.type.size
        source, destination = (
            select.settled(select.address(side)) for side in (copy.source, copy.destination)
        )
        aligned, pieces, done = copy.aligned or size >= 4, [], 0
        for width in (*select.copy_widths(aligned, size), min(size, 4)):
            while done + width <= copy.count * size:
                pieces.append((done, width))
                done += width
        for first in range(0, len(pieces), _COPIED_AT_ONCE):
            group = pieces[first : first + _COPIED_AT_ONCE]
            words = [
                select.load(
                    source._replace(offset=source.offset + start), width, aligned=aligned or width <= size
                )
                for start, width in group
            ]
            for (start, width), word in zip(group, words, strict=True):
                select.store(
                    destination._replace(offset=destination.offset + start),
                    width,
                    word,
                    aligned or width <= size,
                )

    def _inline(self, call: Call) -> Register | Pair | None:
        select, function = self._select, call.function.tuned or call.function
        arguments = [self._held(*both) for both in zip(function.parameters, call.arguments, strict=True)]
        select.variables.update(zip(function.parameters, arguments, strict=True))
        selected = select.selected
        self.block(function.body)
        select.selected, result = {}, None
        if function.result:
            result = select.word(function.result) if is_word(call) else select.pair(function.result)
        select.selected = selected
        return result

    def _branch(self, statement: If) -> None:
        select, arms = self._select, [statement.body, statement.otherwise][: 2 if statement.otherwise else 1]
        for name in self._carried:
            # A loop's pointer moves now, so that an access before the branch may do it.
            if isinstance(select.variables.get(name), Address):
                self._bind(name, self._registers(name))
        carried = self._carry(statement.body + statement.otherwise)
        turns = [statement.share, 1 - statement.share]
        region = Region(
            *select.test(statement.condition),
            [item for items in carried.values() for item in items],
            [],
            turns,
        )
        before = dict(select.variables)
        for statements in arms:
            with select.arm(loop=False) as code:
                self.block(statements)
                self._end(carried)
            region.arms.append(code)
            select.variables = dict(before)
        self._leave(region, carried)

    def _loop(self, statement: While) -> None:
        select, carried = self._select, self._carry(statement.body)
        test, condition = select.test(statement.condition)
        items = [item for items in carried.values() for item in items]
        select.forget({item.inner for item in items})
        before = dict(select.variables)
        with select.arm(loop=True) as code:
            self.block(statement.body)
            self._end(carried)
            select.selected = {}
            again = select.test(statement.condition).op
        select.variables = before
        inputs = []
        for first, end in zip(test.inputs, again.inputs, strict=True):
            if first is not end and not any(item.inner is first and item.ends == [end] for item in items):
                items.append(self._copy(first))
                items[-1].ends.append(end)
                first = items[-1].inner
            inputs.append(first)
        test.inputs = tuple(inputs)
        self._leave(
            Region(test, condition, items, [code], [statement.turns], True, statement.at_least_once), carried
        )

    def _carry(self, statements: Sequence[Statement]) -> dict[Name, list[Carried]]:
        """Gives the variables that some statements change registers of their own."""
        select, carried = self._select, {}
        declared = {item.target for item in _assignments(statements) if item.declares}
        for name in assigned(statements):
            if name in select.variables and name not in declared:
                carried[name] = [self._copy(register, name.name) for register in self._registers(name)]
                if isinstance(held := select.variables[name], Address) and not self._stays(
                    statements, name, held.area
                ):
                    select.variables[name] = held._replace(area=ANYWHERE)
                self._bind(name, [item.inner for item in carried[name]])
        self._carried = self._carried | carried
        return carried

    def _stays(self, statements: Sequence[Statement], name: Name, area: object) -> bool:
        """Whether a pointer is only ever moved within its own area."""
        for node in _assignments(statements):
            if node.target is name:
                root = node.value
                while isinstance(root, v.Offset):
                    root = root.base
                held = self._select.variables.get(root) if isinstance(root, v.PointerVariable) else None
                fixed = root is name or root not in assigned(statements)
                found = (
                    root.field
                    if isinstance(root, v.Member)
                    else held.area
                    if isinstance(held, Address)
                    else root
                )
                if found is not area or not fixed:
                    return False
        return True

    def _copy(self, register: Register, note: str = "") -> Carried:
        inner, outer = Register(register.bank), Register(register.bank)
        self._select.emit(Op("copy", (inner,), (register,), tied=1, note=note))
        outer.definition = Op("copy", (outer,), (inner,), tied=1)
        return Carried(inner, outer)

    def _registers(self, name: Name) -> tuple[Register, ...]:
        held = self._select.variables[name]
        if isinstance(held, Address):
            return (self._select.pointer(held),)
        return held if isinstance(held, Pair) else (held,)

    def _bind(self, name: Name, registers: Sequence[Register]) -> None:
        held = self._select.variables[name]
        if isinstance(held, Address):
            self._select.variables[name] = Address(registers[0], 0, held.area)
        else:
            self._select.variables[name] = Pair(*registers) if isinstance(held, Pair) else registers[0]

    def _end(self, carried: dict[Name, list[Carried]]) -> None:
        for name, items in carried.items():
            for item, register in zip(items, self._registers(name), strict=True):
                item.ends.append(register)

    def _leave(self, region: Region, carried: dict[Name, list[Carried]]) -> None:
        region.test.sets_flags = True
        self._select.code.append(region)
        for name, items in carried.items():
            self._bind(name, [item.outer for item in items])


def _assignments(statements: Sequence[Statement]) -> Iterator[Assign]:
    for item in statements:
        if isinstance(item, Assign):
            yield item
        elif isinstance(item, If | While | Repeat):
            yield from _assignments(item.body + item.otherwise if isinstance(item, If) else item.body)


def _counted(repeat: Repeat) -> tuple[Statement, ...]:
    """It counts down to 0, unless the body reads the index."""
    count, body = repeat.count, repeat.body
    if any(node is repeat.index for node in walk(body)):
        counter = v.Variable(Span(0, count.span.high), repeat.index.name, SIZE)
        start, step, condition = (
            v.as_value(0),
            1,
            counter.differs(count) if count.span.low >= 0 else counter < count,
        )
        body = (Assign(repeat.index, counter, declares=True), *body)
    else:
        counter = v.Variable(Span(min(count.span.low, 0), count.span.high), "turns left", SIZE)
        start, step, condition = count, -1, counter > 0
    body = (*body, Assign(counter, counter + step))
    return Assign(counter, start, declares=True), While(condition, body, count.span.low > 0, repeat.turns)
