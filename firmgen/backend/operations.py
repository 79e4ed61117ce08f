"""Gives one operation its registers, and moves a set of values to the places where they are wanted."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

from firmgen.backend.machine import COMMUTATIVE, Op, Register
from firmgen.backend.registers import Registers

_SOON = 12
"""Operations. A sum that must be in a low register within so many is not left in a high one."""


class Operations(Registers):
    @cached_property
    def _readers(self) -> dict[Op, Op]:
        """Of each operation's flags."""
        return {op.flags_from: op for op in self.live.positions if isinstance(op, Op) and op.flags_from}

    def hint(self, value: Register, place: Register) -> None:
        """Also for the values that it replaces in their register."""
        self.hints[value] = place
        while (op := value.definition) and value in op.outputs[: op.tied]:
            source = op.inputs[op.outputs.index(value)]
            if source.remade or self.live.births[source] <= self.now:
                break
            self.hints[value := source] = place
        self.wanted_at[place].append(self.live.births[value])

    def arrange(self, wanted: Mapping[Register, Register]) -> None:
        """Moves values to their places, all as if at once."""
        self.reserved, loop = wanted, self.loop
        self.loop = loop._replace(kept=loop.kept | {*wanted.values()})
        for place, value in wanted.items():
            if place.bank in ("high", "stack") and self.contents.get(place) is not value:
                if place.bank == "stack" or not self.place_in(value, "high"):
                    self.fetch(value)
                if not self.is_free(place) and len(self.places[self.contents[place]]) == 1:
                    self.fetch(self.contents[place])
                self.move(value, place)
                self.pinned = set()
        while pending := {
            place: value for place, value in wanted.items() if self.contents.get(place) is not value
        }:
            needed = {*pending.values()}
            needed |= {
                base
                for value in needed
                if not self.places[value] and value.definition
                for base in value.definition.inputs
            }

            def is_needed(place: Register, needed: Collection[Register] = needed) -> bool:
                return self.contents.get(place) in needed and len(self.places[self.contents[place]]) == 1

            place = min(pending, key=lambda place: (is_needed(place), not self.places[pending[place]]))
            if is_needed(place):
                spare = [
                    item for item in self.isa.banks[place.bank] if item not in wanted and not is_needed(item)
                ]
                spare = [item for item in spare if item in self.used or item in self.isa.scratch]
                if spare:
                    self.move(self.contents[place], spare[0])
                else:
                    self.evict(place)
            self.clear(place)
            self.hoisting = False
            self.move(pending[place], place)
        self.reserved, self.loop, self.hoisting = (), loop, True

    def operation(self, op: Op) -> None:
        if op.outputs and (value := op.outputs[0]).remade:
            if self.resident(op.inputs[0]) and self.free(self.isa.banks[value.bank]):
                self.fetch(value)
        elif op.name == "comment":
            self.emit(op)
        elif not self._in_place(op):
            self._in_registers(op)
        self.pinned = set()

    def _in_place(self, op: Op) -> bool:
        """Does without the core registers, where a copy or an addition can."""
        if op.name == "copy" and not self.is_live(op.inputs[0]) and self.places[op.inputs[0]]:
            for place in [*self.places[op.inputs[0]]]:
                self.put(op.outputs[0], place)
            return True
        if not op.outputs or not self.isa.takes_high(op):
            return False
        for first, second in (op.inputs, op.inputs[::-1]):
            high = self.place_in(first, "high")
            if high and not self.resident(first) and not self.is_live(first):
                if (
                    self.resident(second)
                    and not self.is_live(second)
                    and self._soon_needed_low(op.outputs[0])
                ):
                    break
                self.pinned.add(first)
                self.emit(op, (high,), (high, self.place_in(second, "high") or self.fetch(second)))
                self.put(op.outputs[0], high)
                return True
        for first, second in (op.inputs, op.inputs[::-1]):
            if (
                (high := self.place_in(second, "high"))
                and not self.resident(second)
                and not self.is_live(first)
            ):
                self.pinned.add(second)
                place = self.fetch(first)
                self.emit(op, (place,), (place, high))
                self.put(op.outputs[0], place)
                return True
        return False

    def _soon_needed_low(self, value: Register) -> bool:
        position, use, _ = self.live.uses[value][0]
        return (
            use is not None
            and not self.isa.takes_high(use)
            and use.name != "copy"
            and position - self.now <= _SOON
        )

    def _worth_keeping(self, value: Register) -> tuple[bool, bool, bool]:
        """Of two inputs, the lesser is overwritten. The next constant may be made from an old one."""
        return self.is_live(value), value.constant is not None, bool(self.resident(value))

    def _in_registers(self, op: Op) -> None:
        inputs = op.inputs
        if op.tied and op.name in COMMUTATIVE and len(inputs) == 2:
            inputs = tuple(sorted(inputs, key=self._worth_keeping))
        absent = [value for value in inputs if not self.resident(value)]
        # Making a constant or an address may change the flags, so all that their reader needs comes first.
        later = (
            [value for value in self._readers[op].inputs if value not in op.outputs]
            if op.sets_flags and op in self._readers
            else []
        )
        self.pinned = {*inputs, *later}
        for index, value in enumerate(inputs[: op.tied]):
            # An input that will be overwritten had best come straight to a register that the output may have.
            if self.isa.scarce and value in absent and (free := self.free(self.isa.allowed(op, index))):
                self.hints[value] = free[0]
        for value in (*inputs, *later):
            self.fetch(value)
        places = [self.resident(value) or value for value in inputs]
        outputs: list[Register] = []
        for index, output in enumerate(op.outputs):
            choices = [place for place in self.isa.allowed(op, index) if place not in outputs]
            if index < op.tied:
                places[index] = self._own_copy(inputs[index], output, choices, inputs[index] in absent, later)
                outputs.append(places[index])
                self.pinned.add(output)
                if self.contents.get(places[index]) is not inputs[index]:
                    self.put(output, places[index])
                continue
            self.pinned = {*later, *op.outputs}
            self.now += 1
            outputs.append(self.take(output, choices, loaded=op.name == "load"))
            self.now -= 1
        if op.name != "copy":
            self.emit(op, outputs, places)
        for output, place in zip(op.outputs, outputs, strict=True):
            self.put(output, place)
        if op.name == "load":
            self.hoist()

    def _own_copy(
        self,
        value: Register,
        output: Register,
        choices: Sequence[Register],
        fetched: bool,
        later: Collection[Register],
    ) -> Register:
        """A register with this value in it, for an operation to overwrite."""
        place = self.resident(value) or value
        if place in choices and value not in later:
            if not self.is_live(value):
                return place
            if self._can_lose_its_register(value, choices, fetched):
                self.save(place)
                return place
        copy = self.take(output, choices)
        self.clear(copy)
        self.emit(Op("mov"), (copy,), (place,))
        return copy

    def _can_lose_its_register(self, value: Register, choices: Sequence[Register], fetched: bool) -> bool:
        """Whether that costs no more than a copy would."""
        remade = value.definition if value.remade else None
        if fetched and (self.place_in(value, "high") or (remade and self.isa.remake_cycles(remade) <= 1)):
            return True
        if self.free(choices):
            return False
        others = [self.contents[place] for place in choices if self.contents[place] not in self.pinned]
        self.now += 1
        cheapest = not others or self.spare(value) >= max(map(self.spare, others))
        self.now -= 1
        return cheapest
