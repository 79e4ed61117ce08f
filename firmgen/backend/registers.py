"""The core's registers and the stack while code is allocated: what each holds, and the moves between them.

When a register is needed and none is free, it is taken from the value whose next use is furthest off for
what it costs to get back (Belady's rule, with weights).
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from math import inf
from typing import NamedTuple

from firmgen.backend.instruction_set import SP, InstructionSet
from firmgen.backend.liveness import Liveness
from firmgen.backend.machine import SPILLS, Memory, Op, Register, UnsupportedError, overwrites

_FAR = 1 << 20
_ADDITIONS_AHEAD = 4
_BASE_WORTH = 3
"""A pointer that is loaded through is soon needed again, and again."""
_HOISTING_REACH = 32
_HIGH_REGISTER_REACH = 96
"""A value that waits for more operations than this leaves the high registers to others."""


class Loop(NamedTuple):
    start: int = 0
    end: int = _FAR
    kept: frozenset[Register] = frozenset()
    """The values that its next turn, or the code after it, needs as they are."""


class Registers:
    def __init__(self, isa: InstructionSet, live: Liveness, first_slot: int) -> None:
        self.isa, self.live = isa, live
        self.code: list[Op] = []
        self.now, self.weight, self.loop = 0, 1.0, Loop()
        self.contents: dict[Register, Register] = {}
        """The value in each place."""
        self.places: dict[Register, list[Register]] = defaultdict(list)
        self.pinned: set[Register] = set()
        """Values that must stay in their registers."""
        self.reserved: Iterable[Register] = ()
        """Places that nothing may be spilled to."""
        self.hints: dict[Register, Register] = {}
        """The place that a value should end in."""
        self.wanted_at: dict[Register, list[int]] = defaultdict(list)
        """When values that have a hint for a register are made."""
        self.evictions: list[tuple[Register, int]] = []
        self.floor = 0
        """No load is moved up past this place in the code, since what follows may yet be taken back."""
        self.hoisting = True
        """False while values must land in given registers."""
        self.used: set[Register] = set()
        self._touched: dict[Register, int] = defaultdict(int)
        self._slots: dict[int, Register] = {}
        self._first_slot = first_slot
        self._shorter: dict[Register, bool] = {}

    def restore(self, contents: Mapping[Register, Register]) -> None:
        self.contents, self.places = {}, defaultdict(list)
        for place, value in contents.items():
            self.put(value, place)

    def put(self, value: Register, place: Register) -> None:
        self.clear(place)
        self.contents[place] = value
        self.places[value].append(place)

    def clear(self, place: Register) -> None:
        if old := self.contents.pop(place, None):
            self.places[old].remove(place)

    def place_in(self, value: Register, bank: str) -> Register | None:
        for place in self.places[value]:
            if place.bank == bank:
                return place
        return None

    def resident(self, value: Register) -> Register | None:
        return self.place_in(value, value.bank)

    def is_live(self, value: Register) -> bool:
        """After the operation at hand."""
        return self.live.deaths[value] > self.now or value in self.loop.kept

    def is_free(self, place: Register) -> bool:
        value = self.contents.get(place)
        return value is None or not (
            self.live.deaths[value] >= self.now or value in self.loop.kept or value in self.pinned
        )

    def emit(self, op: Op, outputs: Sequence[Register] = (), inputs: Sequence[Register] = ()) -> Op:
        self.code.append(op := op.on(tuple(outputs), tuple(inputs), self.weight))
        self.used.update(outputs)
        for register in (*outputs, *inputs):
            self._touched[register] = len(self.code)
        return op

    def move(self, value: Register, place: Register) -> None:
        """Puts a copy there, from the nearest place that has one. Only a core register can take any."""
        source = min(
            self.places[value], key=lambda item: (item.bank == "stack", item.bank == "high"), default=None
        )
        if source is None or (value.remade and source.bank == "stack"):
            self._remake(value, place)
            return
        if place.bank == "stack":
            self.emit(Op("store", memory=Memory(4 * place.number, 4, SPILLS)), (), (source, SP))
        elif source.bank == "stack":
            self.emit(Op("load", memory=Memory(4 * source.number, 4, SPILLS)), (place,), (SP,))
        else:
            self.emit(Op("mov"), (place,), (source,))
        self.put(value, place)
        if source.bank == "stack":
            self.hoist()

    def fetch(self, value: Register) -> Register:
        """Brings a value to a register, and pins it."""
        self.pinned.add(value)
        if not self.resident(value):
            definition = value.definition if value.remade and not self.places[value] else None
            bases = {*definition.inputs} - self.pinned if definition else set()
            for base in bases:
                self.fetch(base)
            place = self.take(
                value, self.isa.banks[value.bank], loaded=not definition or self.isa.is_load(definition)
            )
            self.pinned -= bases
            self.move(value, place)
        return self.resident(value) or value

    def free(self, choices: Iterable[Register]) -> list[Register]:
        return [place for place in choices if self.is_free(place)]

    def take(self, value: Register, choices: Sequence[Register], *, loaded: bool = False) -> Register:
        """An empty register for a value that is about to be made."""
        if not (free := self.free(choices)):
            free = [self.victim(choices)]
            self.evict(free[0])
        if (hint := self.hints.get(value)) in free:
            return hint
        if len(free) == 1:
            return free[0]
        if value.constant is not None:
            for place in free:
                old = self.contents[place].constant if place in self.contents else None
                if old is not None and self.isa.is_near(old, value.constant):
                    return place
        now, death, low = self.now, self.live.deaths[value], self._is_shorter_in_low(value)
        last_load = self._last_load() if loaded else 0

        def drawbacks(place: Register) -> tuple[int, ...]:
            """The worst first."""
            touched, old = self._touched[place], self.contents.get(place)
            holds_back_load = touched > last_load > 0
            return (
                any(now < birth < death for birth in self.wanted_at[place]),
                place in self.isa.scarce,
                holds_back_load and self.isa.loads_early,
                self.weight <= 1 and place not in self.used and place not in self.isa.scratch,
                holds_back_load,
                (place.number < 8) != low,
                old is not None and old.constant is not None,
                -touched,
            )

        return min(free, key=drawbacks)

    def victim(self, choices: Sequence[Register]) -> Register:
        if not (unpinned := [place for place in choices if self.contents.get(place) not in self.pinned]):
            raise UnsupportedError("too few registers")
        return max(unpinned, key=lambda place: self.spare(self.contents[place]))

    def spare(self, value: Register) -> float:
        """How well a value can do without its register."""
        distance, op = self._next_use(value)
        high = self.place_in(value, "high")
        if op and op.name == "load":
            distance /= _BASE_WORTH
        if high or (not value.remade and self._high_for(distance)):
            return self._needed_low_in(value, distance, op) / (1 if high else 1.5)
        if value.remade and value.definition:
            return distance / self.isa.remake_cycles(value.definition)
        reload = self.isa.remake_cycles(Op("load"))
        return distance / (reload if len(self.places[value]) > 1 else reload + self.isa.timings.store)

    def evict(self, place: Register, *, to_stack: bool = False) -> None:
        self.save(place, to_stack=to_stack)
        self.clear(place)

    def save(self, place: Register, *, to_stack: bool = False) -> None:
        """Before a place is overwritten: spills its value, if that is the only copy and cannot be made again."""
        value = self.contents[place]
        self.evictions.append((value, self.now))
        if len(self.places[value]) == 1 and not value.remade:
            self.move(value, self._spill_place(value, to_stack))

    def _spill_place(self, value: Register, to_stack: bool) -> Register:
        if value.bank != "core":
            raise UnsupportedError("too few vector registers")
        hint = self.hints.get(value)
        if (
            hint
            and hint.bank in ("high", "stack")
            and hint not in self.reserved
            and self.is_free(hint)
            and not to_stack
        ):
            return hint
        if not to_stack and (high := self._high_for(self._next_use(value)[0])):
            return high
        slots = (
            self._slots.setdefault(number, Register("stack", number)) for number in count(self._first_slot)
        )
        return next(slot for slot in slots if self._can_spill_to(slot))

    def hoist(self) -> None:
        """Moves the load that was just written up to an earlier one, where the two are quicker together."""
        code, load = self.code, self.code[-1]
        pipelined, target = self.isa.is_load(load), load.outputs[0]
        if not pipelined and not (
            self.hoisting and load.memory and load.memory.size == 4 and target not in load.inputs
        ):
            return
        for index in range(len(code) - 2, max(len(code) - _HOISTING_REACH, self.floor - 1), -1):
            other = code[index]
            if other.name in ("label", "branch") or target in other.outputs:
                return
            if any(output in load.inputs for output in other.outputs):
                return
            if self.isa.is_load(other) if pipelined else _is_next_word(code, index, load):
                code.insert(index + 1, code.pop())
                if not pipelined:
                    self._sort_run(index + 1)
                return
            if target in other.inputs or (other.name == "store" and load.memory and overwrites(other, load)):
                return

    def _remake(self, value: Register, place: Register) -> None:
        definition, inputs = value.definition, []
        assert definition and value.remade, "a live value was lost"
        for base in definition.inputs:
            if not self.resident(base):
                self.move(base, place)
            inputs.append(self.resident(base) or base)
        self.emit(definition, (place,), inputs)
        self.put(value, place)
        self.hoist()

    def _sort_run(self, last: int) -> None:
        """A multiple load fills registers in order, so the run's values trade places from there on."""
        run = _run_of_loads(self.code[self.floor :], last - self.floor)
        renamed = dict(zip(
            (op.outputs[0] for op in sorted(run, key=_offset)),
            sorted((op.outputs[0] for op in run), key=lambda register: register.number),
            strict=True,
        ))  # fmt: skip
        self.code[last + 1 - len(run) : last + 1] = sorted(run, key=_offset)
        for op in self.code[last + 1 - len(run) :]:
            op.outputs, op.inputs = (
                tuple(renamed.get(item, item) for item in side) for side in (op.outputs, op.inputs)
            )
        self._touched.update({new: self._touched[old] for old, new in renamed.items()})
        self.restore({renamed.get(place, place): value for place, value in self.contents.items()})

    def _next_use(self, value: Register) -> tuple[float, Op | None]:
        """How far off it is, round the loop if need be."""
        now, (start, end, kept) = self.now, self.loop
        stretches = [(now - 1, end, 0), (start, now, end - start), (end, _FAR, 0)]
        for first, last, detour in stretches if value in kept else stretches[::2]:
            for position, op, through in self.live.uses_in(value, first, last):
                if op and not (through and self.resident(through)):
                    return position + detour - now + 0.5, op
        return inf, None

    def _needed_low_in(self, value: Register, distance: float, use: Op | None) -> float:
        """A running sum can stay in a high register from one addition to the next."""
        for _ in range(_ADDITIONS_AHEAD):
            if not use or not use.outputs or not self.isa.takes_high(use) or len(self.live.uses[value]) > 1:
                break
            position, use = self.live.uses[value := use.outputs[0]][0][:2]
            distance = position - self.now
        return distance * (2 if use and self.isa.takes_high(use) else 1)

    def _high_for(self, distance: float) -> Register | None:
        """One that must be saved is worth it only in a loop, or in long code."""
        worth_saving = self.weight > 1 or self.live.end > 2 * _HIGH_REGISTER_REACH
        free = [
            place
            for place in self.isa.banks.get("high", ())
            if (worth_saving or place in self.used or place in self.isa.scratch) and self._can_spill_to(place)
        ]
        return free[0] if free and (distance < _HIGH_REGISTER_REACH or len(free) > 4) else None

    def _can_spill_to(self, place: Register) -> bool:
        return self.is_free(place) and place not in self.reserved

    def _last_load(self) -> int:
        recent = range(len(self.code), max(len(self.code) - _HOISTING_REACH, 0), -1)
        return next(
            (
                end
                for end in recent
                if self.code[end - 1].name == "load" or self.isa.is_load(self.code[end - 1])
            ),
            0,
        )

    def _is_shorter_in_low(self, value: Register) -> bool:
        if value not in self._shorter:
            ops = [op for op in (value.definition, *(use.op for use in self.live.uses[value])) if op]
            self._shorter[value] = 3 * sum(map(self.isa.is_shorter_in_low, ops)) > len(ops)
        return self._shorter[value]


def _offset(op: Op) -> int:
    return op.memory.offset if op.memory else 0


def _run_of_loads(code: Sequence[Op], last: int) -> list[Op]:
    """The loads of neighbouring words that end with this one, in order."""
    run, offsets = [code[last]], {_offset(code[last])}
    for op in reversed(code[max(last - 8, 0) : last]):
        if not _is_word_load(op, code[last]) or _offset(op) in offsets:
            break
        run.insert(0, op)
        offsets.add(_offset(op))
    return run


def _is_word_load(op: Op, like: Op) -> bool:
    return (
        op.name == "load"
        and op.inputs == like.inputs
        and op.memory is not None
        and op.memory.size == 4
        and op.outputs[0] not in op.inputs
    )


def _is_next_word(code: Sequence[Op], index: int, load: Op) -> bool:
    if len(load.inputs) > 1 or load.inputs[0] is SP or not _is_word_load(code[index], load):
        return False
    return any(abs(_offset(op) - _offset(load)) == 4 for op in _run_of_loads(code, index))
